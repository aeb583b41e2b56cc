//! A table that people have laid out, in a text file or on a sheet: titles, a header, rows, and perhaps totals.

mod header;
mod totals;

use csv::ByteRecord;

use crate::error::Refusal;
use crate::gather::{Gathering, check_size};
use crate::numbers::Numbers;
use crate::{Frame, Wanted};
pub(crate) use header::{Header, HeaderSearch, TITLE_ROWS};
use totals::Labelled;
pub(crate) use totals::find as find_totals;

pub(crate) const TOTALS: &str = "this is a row of totals or means, which must not count as data; delete it. If it is data, move it among the other rows";

/// A cell without the blanks around it, or the quotes that a blank before them has left on.
#[inline]
pub(crate) fn bare(cell: &[u8]) -> &[u8] {
    match cell.trim_ascii() {
        [b'"', inside @ .., b'"'] => inside.trim_ascii(),
        cell => cell,
    }
}

pub(crate) fn is_blank(record: &ByteRecord) -> bool {
    record.iter().all(|cell| bare(cell).is_empty())
}

/// The rows below a header, so far.
pub(crate) struct Rows<'a> {
    pub header: Header,
    gathering: Gathering<'a>,
    lines: Vec<u32>,
    labelled: Vec<Labelled>,
}

impl<'a> Rows<'a> {
    pub fn new(header: Header, wanted: &'a [Wanted], numbers: Numbers) -> Self {
        let gathering = Gathering::new(wanted, numbers);
        Self { header, gathering, lines: Vec::new(), labelled: Vec::new() }
    }

    pub fn push(&mut self, record: &ByteRecord, line: usize) -> Result<(), Refusal> {
        let refuse = |cause| Refusal::at(line, cause);
        check_size(self.lines.len() + 1, self.header.places.len()).map_err(refuse)?;
        for (index, &place) in self.header.places.iter().enumerate() {
            let cell = bare(record.get(place).unwrap_or_default());
            self.gathering.push_text(index, cell, line).map_err(refuse)?;
        }
        self.labelled.extend(Labelled::of(record, self.lines.len()));
        self.lines.push(line.min(u32::MAX as usize) as u32);
        Ok(())
    }

    pub fn finish(self) -> Result<Frame, Refusal> {
        if self.lines.is_empty() {
            return Err(Refusal::at(self.header.line, "no row follows the header"));
        }
        let frame = self.gathering.finish(self.header.code_page)?;
        match find_totals(&frame, &self.labelled) {
            Some(row) => Err(Refusal::at(self.lines[row] as usize, TOTALS)),
            None => Ok(Frame { lines: self.lines, ..frame }),
        }
    }
}
