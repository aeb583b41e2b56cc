//! What the top of a text file shows: its delimiter, its header, and whether rows have names.

use std::io::BufRead;

use csv::ByteRecord;

use super::records::{Records, squeezed};
use crate::Wanted;
use crate::error::Refusal;
use crate::grid::{Header, HeaderSearch, TITLE_ROWS, bare, is_blank};
use crate::numbers::{has_decimal_comma, is_number};

/// With one column, the first of these lets a comma be a decimal mark.
const DELIMITERS: &[u8] = b";,\t| ";
/// So many rows show whether they have names.
const SAMPLE_ROWS: usize = 5;
/// A header may have a line break in every cell, so the top is this long even if its lines are short.
const LEAST_TOP: usize = 1 << 16;
/// The words that head a column of the rows' own names or numbers.
const IDENTIFIERS: &[&str] = &[
    "case",
    "draw",
    "id",
    "idx",
    "index",
    "iter",
    "iteration",
    "key",
    "label",
    "n",
    "name",
    "no",
    "nr",
    "num",
    "number",
    "obs",
    "path",
    "patient",
    "person",
    "record",
    "rep",
    "row",
    "run",
    "sample",
    "scenario",
    "sim",
    "simulation",
    "subject",
    "trial",
];

/// Whether rows start with a name for which the header has no cell.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum RowNames {
    Absent,
    Present,
    /// The first rows are one cell too long, but that is empty. Only a later row that fills it can tell.
    Possible {
        is_likely: bool,
    },
}

pub(super) struct Layout {
    pub delimiter: u8,
    pub header: Header,
    pub row_names: RowNames,
    /// Whether the header stands after a `#`, as NumPy writes it.
    pub has_comments: bool,
    /// Whether any column shows one, so that a point may well part thousands.
    pub has_decimal_commas: bool,
}

/// The whole lines among which the header must be, and some after them.
pub(super) fn top(source: &mut impl BufRead) -> std::io::Result<Vec<u8>> {
    let (mut top, mut lines) = (Vec::new(), 0);
    while (lines < TITLE_ROWS + SAMPLE_ROWS || top.len() < LEAST_TOP)
        && source.read_until(b'\n', &mut top)? > 0
    {
        lines += 1;
    }
    Ok(top)
}

#[derive(Clone)]
struct Row<'a> {
    line: usize,
    cells: ByteRecord,
    /// Its first line, with the quotes.
    text: &'a [u8],
}

/// The top as one delimiter would split it, as far as that has been needed.
struct Split<'a> {
    delimiter: u8,
    lines: &'a [&'a [u8]],
    records: Records<&'a [u8]>,
    rows: Vec<Row<'a>>,
}

impl<'a> Split<'a> {
    /// The row with this index, and the sample after it.
    fn at(&mut self, index: usize) -> Result<Option<(&Row<'a>, &[Row<'a>])>, Refusal> {
        let mut cells = ByteRecord::new();
        while self.rows.len() <= index + SAMPLE_ROWS
            && let Some(place) = self.records.next(&mut cells)?
        {
            let text = self.lines.get(place.line - 1).copied().unwrap_or_default();
            self.rows.extend((!is_blank(&cells)).then(|| Row {
                line: place.line,
                cells: cells.clone(),
                text,
            }));
        }
        Ok(self.rows.get(index..).and_then(<[_]>::split_first))
    }
}

impl Layout {
    pub fn find(top: &[u8], wanted: &[Wanted]) -> Result<Self, Refusal> {
        let lines = &Vec::from_iter(top.split(|&byte| byte == b'\n'));
        let split = |&delimiter| Split {
            delimiter,
            lines,
            records: Records::new(top, delimiter),
            rows: Vec::new(),
        };
        let mut splits = Vec::from_iter(DELIMITERS.iter().map(split));
        let mut search = HeaderSearch::new(wanted);
        for index in 0..TITLE_ROWS {
            let mut found = Vec::new();
            for split in &mut splits {
                let delimiter = split.delimiter;
                let Some((row, sample)) = split.at(index)? else { continue };
                let aligned = (delimiter == b' ').then(|| without_gaps(row, sample));
                let (row, sample) = aligned.as_ref().map_or((row, sample), |own| (&own.0, &own.1));
                found.extend(Self::headed_by(row, sample, delimiter, &mut search)?);
            }
            // A header of one cell fits every delimiter, but only one of them sets row names apart.
            let is_named = |own: &Self| own.row_names == RowNames::Present && own.delimiter != b',';
            let is_single = found.first().is_some_and(|own| own.header.names.len() == 1);
            let best = found.iter().position(is_named).filter(|_| is_single).unwrap_or(0);
            if let Some(layout) = found.into_iter().nth(best) {
                return Ok(layout);
            }
        }
        Err(search.into_refusal())
    }

    fn headed_by(
        row: &Row<'_>,
        sample: &[Row<'_>],
        delimiter: u8,
        search: &mut HeaderSearch<'_>,
    ) -> Result<Option<Self>, Refusal> {
        let is_comment = |own: &Row<'_>| own.text.starts_with(b"#");
        let width = sample.iter().find(|own| !is_comment(own)).map(|own| own.cells.len());
        // A column may itself be called `#`, or `# of visits`.
        let uncommented = is_comment(row).then(|| {
            let first = row.cells[0][1..].trim_ascii();
            let first = Some(first).filter(|own| !own.is_empty());
            ByteRecord::from_iter(first.into_iter().chain(row.cells.iter().skip(1)))
        });
        // NumPy takes its header as it is typed, whatever parts the numbers.
        let as_typed = is_comment(row).then(|| {
            let names = row.text[1..].split(|byte| DELIMITERS.contains(byte));
            ByteRecord::from_iter(names.filter(|name| !name.is_empty()))
        });
        let mut uncommented = Vec::from_iter([uncommented, as_typed].into_iter().flatten());
        uncommented.retain(|own| Some(own.len()) == width);
        for cells in uncommented.iter().chain([&row.cells]) {
            // Any title has spaces, so they part a header only if it is quoted or fits the rows.
            let fits = |width| (cells.len()..=cells.len() + 1).contains(&width);
            if delimiter == b' ' && !row.text.starts_with(b"\"") && !width.is_some_and(fits) {
                continue;
            }
            let Some(header) = search.offer(cells, row.line, delimiter == b' ')? else { continue };
            let row_names = row_names(&header, row, sample, delimiter);
            let is_one_cell = cells.len() > 1 && width == Some(1) && is_comment(row);
            if is_one_cell
                || delimiter == b' ' && width > Some(cells.len()) && row_names != RowNames::Present
            {
                continue;
            }
            let has_comments = !uncommented.is_empty() && !sample.first().is_some_and(is_comment);
            let mut cells = sample.iter().flat_map(|row| &row.cells);
            let has_decimal_commas =
                delimiter != b',' && cells.any(|cell| has_decimal_comma(bare(cell)));
            return Ok(Some(Self {
                delimiter,
                header,
                row_names,
                has_comments,
                has_decimal_commas,
            }));
        }
        Ok(None)
    }
}

/// Spaces may line the columns up, or else each parts two cells, of which some may be empty.
fn without_gaps<'a>(header: &Row<'a>, sample: &[Row<'a>]) -> (Row<'a>, Vec<Row<'a>>) {
    let squeeze = |row: &Row<'a>| Row { cells: squeezed(&row.cells), ..*row };
    let (names, width) = (squeeze(header), sample.first().map_or(0, |row| row.cells.len()));
    // An empty last column is one only after R's row numbers. Otherwise the lines just end in a space.
    let is_column = |place: usize| {
        sample.iter().any(|row| !row.cells[place].is_empty())
            || (place + 1 == width && are_counted(sample) && !header.text.ends_with(b" "))
    };
    let are_even =
        sample.iter().all(|row| row.cells.len() == width) && width <= names.cells.len() + 1;
    let is_quoted = header.text.starts_with(b"\"") && !header.text.ends_with(b" ");
    let are_cells = is_quoted || (are_even && (0..width).all(is_column));
    (names, if are_cells { sample.to_vec() } else { sample.iter().map(squeeze).collect() })
}

fn is_whole(cell: &[u8]) -> bool {
    !cell.is_empty() && cell.iter().all(u8::is_ascii_digit)
}

/// Whether the rows start with 1, 2, 3 and so on.
fn are_counted(sample: &[Row<'_>]) -> bool {
    let number = |row: &Row<'_>| str::from_utf8(bare(&row.cells[0])).ok()?.parse::<f64>().ok();
    sample.iter().zip(1..).all(|(row, at)| number(row) == Some(at.into()))
}

/// A row that is one cell too long could also hold a decimal comma, or end in a delimiter.
fn row_names(header: &Header, top: &Row<'_>, sample: &[Row<'_>], delimiter: u8) -> RowNames {
    let width = header.names.len();
    let all = |holds: &dyn Fn(&Row<'_>) -> bool| sample.iter().all(holds);
    if sample.is_empty() || !all(&|row| row.cells.len() == width + 1) {
        return RowNames::Absent;
    }
    let first = |row: &Row<'_>| bare(&row.cells[0]).to_vec();
    let are_distinct =
        (1..sample.len()).all(|at| sample[..at].iter().all(|own| first(own) != first(&sample[at])));
    let are_quoted = all(&|row| row.text.starts_with(b"\""));
    let are_words = all(&|row| first(row).first().is_some_and(u8::is_ascii_alphabetic));
    let are_whole = all(&|row| is_whole(&first(row)));
    let are_counted = are_counted(sample);
    let is_indented = delimiter == b' ' && top.text.starts_with(b" ");
    // With one column, a space may as well part thousands.
    let are_numbered = are_counted || (are_whole && delimiter != b',' && width > 1);
    if !are_distinct || !(are_quoted || are_words || are_numbered || is_indented) {
        return RowNames::Absent;
    }
    let heading = header.names[0].to_lowercase();
    let mut words = heading.split(|letter: char| !letter.is_alphabetic());
    let has_own_names =
        heading.ends_with("id") || heading == "#" || words.any(|word| IDENTIFIERS.contains(&word));
    if !all(&|row| bare(&row.cells[width]).is_empty()) {
        let could_be_decimal_commas = delimiter == b','
            && all(&|row| !row.text.contains(&b'.') && is_whole(bare(&row.cells[1])));
        let is_doubtful = has_own_names && !are_quoted && could_be_decimal_commas;
        return if is_doubtful { RowNames::Absent } else { RowNames::Present };
    }
    // Only R quotes the number of a row and no other.
    let has_bare_cell = |row: &Row<'_>| row.text.split(|&byte| byte == delimiter).any(is_number);
    if are_quoted && are_whole && all(&has_bare_cell) {
        return RowNames::Present;
    }
    RowNames::Possible { is_likely: (are_counted || (are_quoted && !are_whole)) && !has_own_names }
}
