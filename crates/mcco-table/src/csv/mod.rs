//! CSV files, as R, pandas and spreadsheets save them. The file streams by, and only the wanted columns are kept.

mod header;
mod numbers;
mod stream;

use std::collections::HashMap;
use std::io::Read;
use std::path::Path;

use csv::ByteRecord;
use mcco_oracle::excerpt;

use super::FileError;
use super::frame::{Column, Frame, Wanted};
use header::Header;
use numbers::Numbers;

/// The most cells of the wanted columns.
const MOST_CELLS: usize = 200_000_000;

fn reader<R: Read>(source: R, delimiter: u8) -> csv::Reader<R> {
    csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(source)
}

/// A cell without the blanks around it, or the quotes that a blank before them has left on.
fn bare(cell: &[u8]) -> &[u8] {
    let cell = cell.trim_ascii();
    cell.strip_prefix(b"\"")
        .and_then(|rest| rest.strip_suffix(b"\""))
        .map_or(cell, <[u8]>::trim_ascii)
}

pub fn read_csv(source: impl Read, path: &Path, wanted: &[Wanted]) -> Result<Frame, FileError> {
    let unreadable = |error: &dyn std::fmt::Display| {
        FileError::new(path, None, format!("cannot read the file: {error}"))
    };
    let mut source = stream::open(source).map_err(|error| unreadable(&error))?;
    let top = header::top_lines(&mut source).map_err(|error| unreadable(&error))?;
    let header =
        Header::find(&top, wanted).map_err(|(line, cause)| FileError::new(path, line, cause))?;
    let body = top[header.line..].concat();
    let mut records = reader(body.as_slice().chain(source), header.delimiter);
    let mut record = ByteRecord::new();
    let mut rows = Rows::new(&header, wanted);
    while records.read_byte_record(&mut record).map_err(|error| unreadable(&error))? {
        let breaks = record.as_slice().iter().filter(|&&byte| byte == b'\n').count();
        let line = (header.line + records.position().line() as usize)
            .saturating_sub(1 + breaks)
            .max(header.line + 1);
        rows.push(&record, line, breaks > 0)
            .map_err(|cause| FileError::new(path, Some(line), cause))?;
    }
    rows.finish().map_err(|(line, cause)| FileError::new(path, Some(line), cause))
}

/// The index of each label of a column.
type Labels = HashMap<Vec<u8>, usize>;

/// The rows so far.
struct Rows<'a> {
    header: &'a Header,
    wanted: &'a [Wanted],
    columns: Vec<Vec<f64>>,
    labels: Vec<Labels>,
    lines: Vec<u32>,
    numbers: Numbers,
}

impl<'a> Rows<'a> {
    fn new(header: &'a Header, wanted: &'a [Wanted]) -> Self {
        Self {
            header,
            wanted,
            columns: vec![Vec::new(); wanted.len()],
            labels: vec![HashMap::new(); wanted.len()],
            lines: Vec::new(),
            numbers: Numbers::new(if header.width > 1 { header.delimiter } else { b',' }),
        }
    }

    fn push(&mut self, record: &ByteRecord, line: usize, spans_lines: bool) -> Result<(), String> {
        let Header { delimiter, width, places, has_row_names, .. } = self.header;
        // With one column, pandas writes a missing value as an empty pair of quotes.
        if record.iter().all(|cell| bare(cell).is_empty())
            && (*width > 1 || record.len() > 1 || !record.as_slice().is_empty())
        {
            return Ok(());
        }
        if record.iter().skip(*width).any(|cell| !bare(cell).is_empty())
            || *has_row_names && record.len() < *width
        {
            return Err(format!(
                "the row has {} cells, but the header calls for {width}; a decimal comma needs semicolons between cells",
                record.len()
            ));
        }
        let is_row =
            |text: &[u8]| text.iter().filter(|&byte| byte == delimiter).count() + 1 >= *width;
        if spans_lines
            && record.iter().any(|cell| cell.split(|&byte| byte == b'\n').skip(1).any(is_row))
        {
            return Err("a quote is not closed, so a cell runs on over later rows".into());
        }
        if !places.contains(&0)
            && [&b"total"[..], b"grand total"]
                .iter()
                .any(|word| bare(&record[0]).eq_ignore_ascii_case(word))
        {
            return Err("this is a row of totals, which must not count as data; delete it".into());
        }
        if (self.lines.len() + 1) * self.wanted.len() > MOST_CELLS {
            return Err("the named columns are too large: they may hold 200,000,000 cells".into());
        }
        for (((wanted, &place), column), labels) in
            self.wanted.iter().zip(places).zip(&mut self.columns).zip(&mut self.labels)
        {
            let cell = bare(record.get(place).unwrap_or_default());
            if cell.is_empty() || [&b"NA"[..], b"#N/A"].contains(&cell) {
                return Err(format!(
                    "the {} is missing. Every row must have it",
                    excerpt(&wanted.name)
                ));
            }
            column.push(match labels.get(cell) {
                _ if !wanted.is_label => self.numbers.read(cell, &wanted.name, line)?,
                Some(&index) => index as f64,
                None => {
                    labels.insert(cell.to_vec(), labels.len());
                    (labels.len() - 1) as f64
                }
            });
        }
        self.lines.push(line.min(u32::MAX as usize) as u32);
        Ok(())
    }

    fn finish(self) -> Result<Frame, (usize, String)> {
        self.numbers.check()?;
        if self.lines.is_empty() {
            return Err((self.header.line, "no row follows the header".into()));
        }
        let is_foreign =
            self.labels.iter().flat_map(HashMap::keys).any(|label| str::from_utf8(label).is_err());
        let column = |((numbers, labels), wanted): ((Vec<f64>, Labels), &Wanted)| {
            let mut names = vec![String::new(); labels.len()];
            for (label, index) in labels {
                names[index] = stream::decode(&label, self.header.code_page);
            }
            Column { numbers: numbers.into(), labels: wanted.is_label.then_some(names) }
        };
        let warning = format!(
            "The table is not UTF-8, so its labels were read as {}. If they look wrong, save it as UTF-8.",
            self.header.code_page.name()
        );
        Ok(Frame {
            names: self.wanted.iter().map(|wanted| wanted.name.clone()).collect(),
            columns: self
                .columns
                .into_iter()
                .zip(self.labels)
                .zip(self.wanted)
                .map(column)
                .collect(),
            lines: self.lines,
            warnings: Vec::from_iter(is_foreign.then_some(warning)),
        })
    }
}
