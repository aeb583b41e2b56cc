//! Finds the header of a table: the first row that names every wanted column.

use csv::ByteRecord;
use encoding_rs::{
    BIG5, EUC_KR, Encoding, GBK, MACINTOSH, SHIFT_JIS, WINDOWS_1250, WINDOWS_1251, WINDOWS_1252,
    WINDOWS_1253, WINDOWS_1254, WINDOWS_1257,
};

use super::bare;
use crate::Wanted;
use crate::error::Refusal;
use crate::text::decode_cell;

/// How far down the header may stand.
pub(crate) const TITLE_ROWS: usize = 50;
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

#[derive(Clone)]
pub(crate) struct Header {
    /// Counted from 1.
    pub line: usize,
    pub code_page: &'static Encoding,
    pub names: Vec<String>,
    /// The place of each wanted column among those.
    pub places: Vec<usize>,
}

impl Header {
    /// The same for rows that start with a name for which it has no cell, as R writes them.
    pub fn with_row_names(mut self) -> Self {
        self.names.insert(0, String::new());
        self.places.iter_mut().for_each(|place| *place += 1);
        self
    }
}

pub(crate) struct HeaderSearch<'a> {
    wanted: &'a [Wanted],
    /// Of the row that came nearest: how many wanted names and how many cells it has, and what it lacks.
    nearest: ([usize; 2], Refusal),
}

impl<'a> HeaderSearch<'a> {
    pub fn new(wanted: &'a [Wanted]) -> Self {
        Self { wanted, nearest: ([0; 2], wanted[0].missing(&[]).into()) }
    }

    /// A row whose cells may be just the words of a title is `doubtful`.
    pub fn offer(
        &mut self,
        row: &ByteRecord,
        line: usize,
        is_doubtful: bool,
    ) -> Result<Option<Header>, Refusal> {
        let is_unicode = str::from_utf8(row.as_slice()).is_ok();
        for &code_page in &CODE_PAGES[..if is_unicode { 1 } else { CODE_PAGES.len() }] {
            let names = Vec::from_iter(row.iter().map(|name| decode_cell(bare(name), code_page)));
            let found = self.wanted.iter().map(|wanted| wanted.find(&names));
            let found: Vec<_> =
                found.collect::<Result<_, _>>().map_err(|cause| Refusal::at(line, cause))?;
            let places = Vec::from_iter(found.iter().flatten().copied());
            let Some(missing) = found.iter().position(Option::is_none) else {
                return Ok(Some(Header { line, code_page, names, places }));
            };
            let likeness = [places.len(), if is_doubtful { 0 } else { names.len() }];
            if likeness > self.nearest.0 {
                self.nearest = (likeness, Refusal::at(line, self.wanted[missing].missing(&names)));
            }
        }
        Ok(None)
    }

    /// How near the nearest row came.
    pub fn likeness(&self) -> [usize; 2] {
        self.nearest.0
    }

    pub fn into_refusal(self) -> Refusal {
        self.nearest.1
    }
}
