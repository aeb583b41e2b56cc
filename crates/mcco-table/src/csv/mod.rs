//! CSV files, as R, pandas, NumPy and spreadsheets save them. The file streams by, and only the wanted columns are kept.

mod layout;
mod records;
mod stream;

use std::io::Read;
use std::path::Path;

use csv::ByteRecord;

use crate::error::Refusal;
use crate::grid::{Header, Rows, bare, is_blank};
use crate::numbers::{Numbers, is_number};
use crate::{FileError, Frame, Holds, Wanted};
use layout::{Layout, RowNames};
use records::{Place, Records, squeezed};

pub fn read_csv(source: impl Read, path: &Path, wanted: &[Wanted]) -> Result<Frame, FileError> {
    read(source, wanted).map_err(|refusal| refusal.in_file(path))
}

fn read(source: impl Read, wanted: &[Wanted]) -> Result<Frame, Refusal> {
    let mut source = stream::open(source).map_err(Refusal::unreadable)?;
    let top = layout::top(&mut source).map_err(Refusal::unreadable)?;
    let layout = Layout::find(&top, wanted)?;
    let reading = |has_row_names| Reading::new(&layout, wanted, has_row_names);
    let mut first = reading(layout.row_names == RowNames::Present);
    let mut second = matches!(layout.row_names, RowNames::Possible { .. }).then(|| reading(true));
    let mut records = Records::new(top.as_slice().chain(source), layout.delimiter);
    let mut record = ByteRecord::new();
    while let Some(place) = records.next(&mut record)? {
        if place.line <= layout.header.line || layout.skips(&record) {
            continue;
        }
        first.push(&record, place);
        second.iter_mut().for_each(|own| own.push(&record, place));
        if first.rows.is_err() && second.as_ref().is_none_or(|own| own.rows.is_err()) {
            break;
        }
    }
    match second.filter(|own| own.rows.is_ok()) {
        Some(second) if second.fills_last_cell => second.rows?.finish(),
        Some(_) if layout.row_names == (RowNames::Possible { is_likely: true }) => {
            Err(Refusal::at(
                layout.header.line,
                "the rows have one cell more than the header. Either they start with row names, as R writes them, or they end in a spare delimiter; give the header one more cell at that end",
            ))
        }
        _ => first.rows?.finish(),
    }
}

/// The rows, if they start with names or if they do not.
struct Reading<'a> {
    delimiter: u8,
    wanted: &'a [Wanted],
    has_row_names: bool,
    fills_last_cell: bool,
    rows: Result<Rows<'a>, Refusal>,
}

impl<'a> Reading<'a> {
    fn new(layout: &Layout, wanted: &'a [Wanted], has_row_names: bool) -> Self {
        let (header, delimiter) = (layout.header.clone(), layout.delimiter);
        let header = if has_row_names { header.with_row_names() } else { header };
        let between = if layout.has_decimal_commas { b';' } else { delimiter };
        let numbers = Numbers::between(if header.names.len() > 1 { between } else { b'\n' });
        let rows = Ok(Rows::new(header, wanted, numbers));
        Self { delimiter, wanted, has_row_names, fills_last_cell: false, rows }
    }

    fn push(&mut self, record: &ByteRecord, place: Place) {
        if let Err(refusal) = self.try_push(record, place) {
            self.rows = Err(refusal);
        }
    }

    fn try_push(&mut self, record: &ByteRecord, place: Place) -> Result<(), Refusal> {
        let Ok(rows) = &mut self.rows else { return Ok(()) };
        let width = rows.header.names.len();
        let aligned = (self.delimiter == b' ' && record.len() != width).then(|| squeezed(record));
        // A gap could stand for any of the cells.
        let needs_all =
            self.has_row_names || aligned.as_ref().is_some_and(|own| own.len() < record.len());
        let record = aligned.as_ref().unwrap_or(record);
        if place.spans_lines && swallows_rows(record, self.delimiter, &rows.header, self.wanted) {
            let cause = "a quote is not closed, so a cell runs on over later rows";
            return Err(Refusal::at(place.line, cause));
        }
        if record.len() != width
            && (needs_all || record.iter().skip(width).any(|cell| !bare(cell).is_empty()))
        {
            let cells = record.len();
            let cause = format!(
                "the row has {cells} cells, but the header calls for {width}; a decimal comma needs semicolons between cells"
            );
            return Err(Refusal::at(place.line, cause));
        }
        self.fills_last_cell |= self.has_row_names && !bare(&record[width - 1]).is_empty();
        rows.push(record, place.line)
    }
}

/// Whether a line within a quoted cell has all that a row would have there, and not only as many delimiters.
fn swallows_rows(record: &ByteRecord, delimiter: u8, header: &Header, wanted: &[Wanted]) -> bool {
    let is_row = |line: &[u8], columns: std::ops::Range<usize>| {
        let cells = Vec::from_iter(line.split(|&byte| byte == delimiter));
        let places = header.places.iter().zip(wanted);
        let mut places = places
            .filter(|(place, own)| own.holds == Holds::Numbers && columns.contains(place))
            .peekable();
        cells.len() >= columns.len()
            && places.peek().is_some()
            && places.all(|(place, _)| is_number(bare(cells[place - columns.start])))
    };
    record.iter().enumerate().any(|(column, cell)| {
        let width = header.names.len();
        match Vec::from_iter(cell.split(|&byte| byte == b'\n'))[..] {
            [first, ref middle @ .., last] => {
                (column + 1 < width && is_row(first, column..width))
                    || middle.iter().any(|line| is_row(line, 0..width))
                    || is_row(last, 0..width.min(column + 1))
            }
            _ => false,
        }
    })
}

impl Layout {
    fn skips(&self, record: &ByteRecord) -> bool {
        // With one column, pandas writes a missing value as an empty pair of quotes.
        let is_missing = self.header.names.len() == 1 && record.len() == 1 && record[0].is_empty();
        (is_blank(record) && !is_missing) || (self.has_comments && record[0].starts_with(b"#"))
    }
}
