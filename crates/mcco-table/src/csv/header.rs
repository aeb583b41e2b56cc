//! Finds the header of a table, and with it the delimiter.

use std::io::BufRead;

use encoding_rs::{
    BIG5, EUC_KR, Encoding, GBK, MACINTOSH, SHIFT_JIS, WINDOWS_1250, WINDOWS_1251, WINDOWS_1252,
    WINDOWS_1253, WINDOWS_1254, WINDOWS_1257,
};

use super::{bare, reader, stream};
use crate::frame::Wanted;

/// How far down the header may stand.
const TITLE_LINES: usize = 50;
/// With one column, the first of these lets a comma be a decimal mark.
const DELIMITERS: &[u8] = b";,\t| ";
/// A header that is not UTF-8 is in the first of these in which it has the wanted names.
static CODE_PAGES: [&Encoding; 11] = [
    WINDOWS_1252,
    WINDOWS_1250,
    WINDOWS_1251,
    WINDOWS_1253,
    WINDOWS_1254,
    WINDOWS_1257,
    MACINTOSH,
    SHIFT_JIS,
    GBK,
    BIG5,
    EUC_KR,
];

pub(super) struct Header {
    /// Its line, from 1.
    pub line: usize,
    pub delimiter: u8,
    pub code_page: &'static Encoding,
    /// The cells of a row, and the place of each wanted column among them.
    pub width: usize,
    pub places: Vec<usize>,
    /// Whether rows start with a name for which the header has no cell, as R writes them.
    pub has_row_names: bool,
}

/// The lines among which the header must be, and the two after them.
pub(super) fn top_lines(source: &mut impl BufRead) -> std::io::Result<Vec<Vec<u8>>> {
    let mut lines = vec![Vec::new(); TITLE_LINES + 2];
    lines.iter_mut().try_for_each(|line| source.read_until(b'\n', line).map(drop))?;
    Ok(lines)
}

fn cells(line: &[u8], delimiter: u8) -> Vec<Vec<u8>> {
    let record = reader(line, delimiter).into_byte_records().flatten().next().unwrap_or_default();
    record.iter().map(|cell| bare(cell).to_vec()).collect()
}

/// A row that is one cell too long could also hold a decimal comma, so its first must look like a name.
fn has_row_names(rows: &[Vec<u8>], delimiter: u8, width: usize) -> bool {
    let is_named = |(line, number): (&Vec<u8>, usize)| {
        let cells = cells(line, delimiter);
        let is_name = || {
            line.starts_with(b"\"")
                || cells[0] == number.to_string().as_bytes()
                || cells[0].first().is_some_and(u8::is_ascii_alphabetic)
        };
        cells.len() == width + 1 && !cells[width].is_empty() && is_name()
    };
    let mut rows =
        rows.iter().filter(|line| !line.trim_ascii().is_empty()).zip(1..).take(5).peekable();
    rows.peek().is_some() && rows.all(is_named)
}

impl Header {
    /// It is the first line that names every wanted column. An error comes with its line.
    pub fn find(lines: &[Vec<u8>], wanted: &[Wanted]) -> Result<Self, (Option<usize>, String)> {
        let mut nearest = ((0, 0), None, wanted[0].missing(&[]));
        for (line, text) in (1..).zip(&lines[..TITLE_LINES]) {
            let code_pages =
                if str::from_utf8(text).is_ok() { &CODE_PAGES[..1] } else { &CODE_PAGES[..] };
            for (&delimiter, &code_page) in DELIMITERS
                .iter()
                .flat_map(|delimiter| code_pages.iter().map(move |page| (delimiter, page)))
            {
                let names: Vec<String> = cells(text, delimiter)
                    .iter()
                    .map(|name| stream::decode(name, code_page))
                    .collect();
                // Any title has spaces, so they part a header only if it is quoted throughout or holds nothing else.
                if delimiter == b' '
                    && !text.starts_with(b"\"")
                    && names.len() != cells(&lines[line], delimiter).len()
                {
                    continue;
                }
                let found = wanted
                    .iter()
                    .map(|wanted| wanted.find(&names))
                    .collect::<Result<Vec<_>, _>>()
                    .map_err(|cause| (Some(line), cause))?;
                let Some(missing) = found.iter().position(Option::is_none) else {
                    let has_row_names = has_row_names(&lines[line..], delimiter, names.len());
                    let width = names.len() + usize::from(has_row_names);
                    let places = found
                        .iter()
                        .flatten()
                        .map(|place| place + usize::from(has_row_names))
                        .collect();
                    return Ok(Self { line, delimiter, code_page, width, places, has_row_names });
                };
                let likeness = (
                    found.iter().flatten().count(),
                    if delimiter == b' ' { 0 } else { names.len() },
                );
                if likeness > nearest.0 {
                    nearest = (likeness, Some(line), wanted[missing].missing(&names));
                }
            }
        }
        Err((nearest.1, nearest.2))
    }
}
