//! Tells the kinds of table apart by their first bytes.

use std::fs::File;
use std::io::Read;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use crate::error::Refusal;
use crate::{FileError, Frame, Wanted, read_csv, workbook};

/// Reads the wanted columns of a CSV file, a workbook or a Parquet file. `runs.xlsx#PSA` names a sheet.
pub fn read_table(path: &Path, wanted: &[Wanted]) -> Result<Frame, FileError> {
    let (location, sheet) = without_sheet(path);
    let unreadable = |error| Refusal::unreadable(error).in_file(path);
    let mut file = File::open(location).map_err(unreadable)?;
    let mut start = Vec::new();
    file.by_ref().take(4).read_to_end(&mut start).map_err(unreadable)?;
    match (&start[..], sheet) {
        (b"PK\x03\x04", _) => guarded(|| workbook::read(file, sheet, wanted)),
        (_, Some(_)) => Err("only an .xlsx workbook has sheets, and this file is none".into()),
        #[cfg(feature = "parquet")]
        (b"PAR1", _) => guarded(|| crate::parquet::read(file, wanted)),
        #[cfg(not(feature = "parquet"))]
        (b"PAR1", _) => Err("this is a Parquet file, which needs the feature `parquet`".into()),
        _ => return read_csv(start.chain(file), path, wanted),
    }
    .map_err(|refusal| refusal.in_file(path))
}

/// A `#` may also be a part of the file's own name, or of the sheet's.
fn without_sheet(path: &Path) -> (PathBuf, Option<&str>) {
    let text = path.to_str().filter(|_| !path.exists()).unwrap_or_default();
    let mut splits = text.match_indices('#').map(|(at, _)| (&text[..at], &text[at + 1..]));
    let found = splits.find(|(file, _)| Path::new(file).is_file());
    found.map_or((path.into(), None), |(file, sheet)| (file.into(), Some(sheet)))
}

/// The decoders of these formats panic on some damaged files.
fn guarded(read: impl FnOnce() -> Result<Frame, Refusal>) -> Result<Frame, Refusal> {
    catch_unwind(AssertUnwindSafe(read)).unwrap_or_else(|_| Err("the file is damaged".into()))
}
