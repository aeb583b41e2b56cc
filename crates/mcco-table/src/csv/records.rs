//! The records of a text file, each with its line.

use std::io::Read;

use csv::ByteRecord;

use crate::error::Refusal;

#[derive(Clone, Copy)]
pub(super) struct Place {
    /// That on which a record starts, from 1.
    pub line: usize,
    pub spans_lines: bool,
}

/// Its source must end every line with a line feed.
pub(super) struct Records<R>(csv::Reader<R>);

impl<R: Read> Records<R> {
    pub fn new(source: R, delimiter: u8) -> Self {
        let mut builder = csv::ReaderBuilder::new();
        builder.delimiter(delimiter).has_headers(false).flexible(true).buffer_capacity(1 << 16);
        Self(builder.from_reader(source))
    }

    pub fn next(&mut self, record: &mut ByteRecord) -> Result<Option<Place>, Refusal> {
        let before = self.0.position().line() as usize;
        if !self.0.read_byte_record(record).map_err(Refusal::unreadable)? {
            return Ok(None);
        }
        // The reader passes over empty lines, so only the end of a record is known.
        let after = self.0.position().line() as usize;
        let breaks = match after - before {
            1 => 0,
            _ => record.as_slice().iter().filter(|&&byte| byte == b'\n').count(),
        };
        Ok(Some(Place {
            line: after.saturating_sub(1 + breaks).max(before),
            spans_lines: breaks > 0,
        }))
    }
}

/// The record of a table whose columns are lined up with spaces.
pub(super) fn squeezed(record: &ByteRecord) -> ByteRecord {
    record.iter().filter(|cell| !cell.is_empty()).collect()
}
