//! Excel workbooks. A sheet streams by as the rows of a text file do.

use std::fs::File;
use std::io::{BufReader, Read, Seek, Write};

use calamine::{DataRef, Reader, SheetType, Xlsx};
use csv::ByteRecord;
use mcco_oracle::{excerpt, normalized, unknown_name};

use crate::error::Refusal;
use crate::grid::{Header, HeaderSearch, Rows, TITLE_ROWS, is_blank};
use crate::numbers::Numbers;
use crate::{Frame, Wanted};

/// A workbook may unpack to so many bytes, and beyond the first few to so many times its own size. Real sheets shrink
/// to a tenth or so.
const MOST_BYTES: u64 = 4_000_000_000;
const FREE_BYTES: u64 = 20_000_000;
const MOST_SHRINKAGE: u64 = 100;
/// Only sheets stream by. Other parts are held in memory, and so is each tag or text of a sheet.
const MOST_HELD: u64 = 200_000_000;
const LONGEST_TEXT: usize = 16_000_000;
/// As in Excel.
const MOST_COLUMNS: usize = 16_384;

type Workbook = Xlsx<BufReader<File>>;

fn damaged(error: impl std::fmt::Display) -> Refusal {
    format!("the file is no .xlsx workbook, or is damaged: {}", excerpt(&error.to_string())).into()
}

/// Reads the named `sheet`, or else the only one that has the wanted columns.
pub(crate) fn read(
    mut file: File,
    sheet: Option<&str>,
    wanted: &[Wanted],
) -> Result<Frame, Refusal> {
    check_parts(&file)?;
    file.rewind().map_err(Refusal::unreadable)?;
    let mut workbook = Xlsx::new(BufReader::new(file)).map_err(damaged)?;
    let all = workbook.sheets_metadata().iter().filter(|own| own.typ == SheetType::WorkSheet);
    let mut names = Vec::from_iter(all.map(|own| own.name.clone()));
    if let Some(sheet) = sheet {
        let found = names.iter().find(|own| *own == sheet);
        let found = found.or(names.iter().find(|own| normalized(own) == normalized(sheet)));
        let known = Vec::from_iter(names.iter().map(String::as_str));
        names = vec![
            found.ok_or_else(|| format!("the sheet {}", unknown_name(sheet, &known)))?.clone(),
        ];
    }
    let (name, header) = find_sheet(&mut workbook, &names, wanted)?;
    let (first, width) = (header.line, header.names.len());
    let mut rows = Rows::new(header, wanted, Numbers::with_points());
    let push = |row: &ByteRecord, line| match line > first {
        true => rows.push(row, line).map(|()| true),
        false => Ok(true),
    };
    each_row(&mut workbook, name, width, push)
        .and_then(|()| rows.finish())
        .map_err(|refusal| on_sheet(name, refusal))
}

fn on_sheet(name: &str, refusal: Refusal) -> Refusal {
    Refusal { cause: format!("on the sheet `{}`, {}", excerpt(name), refusal.cause), ..refusal }
}

fn find_sheet<'n>(
    workbook: &mut Workbook,
    names: &'n [String],
    wanted: &[Wanted],
) -> Result<(&'n str, Header), Refusal> {
    let (mut found, mut lacking) = (Vec::new(), Vec::new());
    for name in names {
        let (mut search, mut header, mut seen) = (HeaderSearch::new(wanted), None, 0);
        let offer = |row: &ByteRecord, line| {
            (header, seen) = (search.offer(row, line, false)?, seen + 1);
            Ok(header.is_none() && seen < TITLE_ROWS)
        };
        each_row(workbook, name, MOST_COLUMNS, offer).map_err(|own| on_sheet(name, own))?;
        match header {
            Some(header) => found.push((&name[..], header)),
            None => lacking.push((name, search)),
        }
    }
    if let [(first, _), (second, _), ..] = found[..] {
        let [first, second] = [first, second].map(excerpt);
        return Err(format!("the sheets `{first}` and `{second}` both have these columns. Name one after the file, as in `runs.xlsx#{first}`").into());
    }
    found.pop().ok_or_else(|| match lacking.into_iter().rev().max_by_key(|own| own.1.likeness()) {
        Some((name, search)) => on_sheet(name, search.into_refusal()),
        None => "the workbook has no sheet".into(),
    })
}

/// Shows `take` the first so many cells of each row that has any, and its number, for as long as it asks for more.
fn each_row(
    workbook: &mut Workbook,
    sheet: &str,
    width: usize,
    mut take: impl FnMut(&ByteRecord, usize) -> Result<bool, Refusal>,
) -> Result<(), Refusal> {
    let mut cells = workbook.worksheet_cells_reader(sheet).map_err(damaged)?;
    let (mut row, mut line) = (ByteRecord::new(), 0);
    loop {
        let cell = cells.next_cell().map_err(damaged)?;
        let place = cell.as_ref().map(|own| own.get_position());
        if place.is_none_or(|(own, _)| own as usize + 1 != line) {
            if !is_blank(&row) && !take(&row, line)? {
                return Ok(());
            }
            row.clear();
        }
        let Some((cell, (own, column))) = cell.zip(place) else { return Ok(()) };
        line = own as usize + 1;
        if (column as usize) < row.len() {
            return Err(damaged("its cells are out of order"));
        }
        if (column as usize) < width && *cell.get_value() != DataRef::Empty {
            (row.len()..column as usize).for_each(|_| row.push_field(b""));
            row.push_field(as_text(cell.get_value()).as_bytes());
            if row.as_slice().len() > LONGEST_TEXT {
                return Err(Refusal::at(line, "the row has over 16 MB"));
            }
        }
    }
}

fn as_text(cell: &DataRef<'_>) -> String {
    match cell {
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(truth) => truth.to_string(),
        DataRef::SharedString(text) => (*text).into(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            text.clone()
        }
        DataRef::DateTime(moment) => format!("date {}", moment.as_f64()),
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => String::new(),
    }
}

/// Unpacks every part into nothing, since the sizes that an archive declares may be false.
fn check_parts(file: &File) -> Result<(), Refusal> {
    let size = file.metadata().map_err(Refusal::unreadable)?.len();
    let mut left = (FREE_BYTES + MOST_SHRINKAGE * size).min(MOST_BYTES);
    let mut archive = zip::ZipArchive::new(BufReader::new(file)).map_err(damaged)?;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(damaged)?;
        let name = String::from_utf8_lossy(part.name_raw()).to_lowercase();
        let most = if name.contains("worksheets/") { left } else { left.min(MOST_HELD) };
        let mut runs =
            Runs { length: 0, is_xml: name.ends_with(".xml") || name.ends_with(".rels") };
        let unpacked = match part.size() {
            declared if declared > most => declared,
            _ => std::io::copy(&mut part.take(most + 1), &mut runs).map_err(damaged)?,
        };
        if unpacked > most {
            return Err(format!(
                "the workbook unpacks to too much: 4 GB and {MOST_SHRINKAGE} times its size are allowed, and 200 MB for a part that is no sheet. Save the table as CSV or Parquet"
            ).into());
        }
        left -= unpacked;
    }
    Ok(())
}

/// Refuses XML that goes on for too long without a tag.
struct Runs {
    length: usize,
    is_xml: bool,
}

impl Write for Runs {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.length = if bytes.contains(&b'<') { 0 } else { self.length + bytes.len() };
        match self.is_xml && self.length > LONGEST_TEXT {
            true => Err(std::io::Error::other("it unpacks to a text of over 16 MB")),
            false => Ok(bytes.len()),
        }
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}
