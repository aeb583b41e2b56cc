//! Parquet files. Only the wanted columns are unpacked, a page at a time.

mod limits;

use std::fs::File;

use mcco_oracle::excerpt;
use parquet::basic::ConvertedType;
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::DataType;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;

use crate::error::Refusal;
use crate::gather::{Gathering, check_size};
use crate::grid::{TOTALS, find_totals};
use crate::numbers::Numbers;
use crate::{Frame, Wanted};
use limits::{LimitedFile, LimitedPages};

/// Rows are decoded so many at a time.
const BATCH: usize = 4096;

fn damaged(error: impl std::fmt::Display) -> Refusal {
    let said =
        String::from_iter(error.to_string().chars().take(160).filter(|own| !own.is_control()));
    format!("the Parquet file is damaged or cannot be unpacked: {said}").into()
}

pub(crate) fn read(file: File, wanted: &[Wanted]) -> Result<Frame, Refusal> {
    let reader = SerializedFileReader::new(LimitedFile(file)).map_err(damaged)?;
    let (schema, groups) =
        (reader.metadata().file_metadata().schema_descr(), reader.metadata().row_groups());
    let names = Vec::from_iter(schema.columns().iter().map(|own| own.path().string()));
    let counts = groups.iter().map(|own| usize::try_from(own.num_rows()).unwrap_or(usize::MAX));
    let counts = Vec::from_iter(counts);
    let rows = counts.iter().fold(0, |sum: usize, &own| sum.saturating_add(own));
    check_size(rows, wanted.len())?;
    let mut gathering = Gathering::new(wanted, Numbers::with_points());
    for (index, own) in wanted.iter().enumerate() {
        let place = own.find(&names)?.ok_or_else(|| own.missing(&names))?;
        let mut sink = Sink { gathering: &mut gathering, index, row: 0, end: 0 };
        for (group, count) in counts.iter().enumerate() {
            let pages =
                reader.get_row_group(group).and_then(|own| own.get_column_page_reader(place));
            let pages = Box::new(LimitedPages(pages.map_err(damaged)?));
            sink.end += count;
            sink.take_column(
                get_column_reader(schema.column(place), pages),
                &schema.column(place),
            )?;
        }
    }
    if rows == 0 {
        return Err("the table has no rows".into());
    }
    let frame = gathering.finish(encoding_rs::WINDOWS_1252).map_err(|own| match own.line {
        Some(row) => in_row(row, own.cause),
        None => own,
    })?;
    find_totals(&frame, &[]).map_or(Ok(frame), |row| Err(in_row(row, TOTALS.into())))
}

fn in_row(row: usize, cause: String) -> Refusal {
    format!("in row {row}, counted from 0, {cause}").into()
}

enum Cell<'a> {
    Number(f64),
    Text(&'a [u8]),
}

/// Where the cells of one wanted column go.
struct Sink<'g, 'a> {
    gathering: &'g mut Gathering<'a>,
    index: usize,
    /// The next row, and the one after those of the present group.
    row: usize,
    end: usize,
}

/// A decimal's digits, which are in two's complement with the highest byte first.
fn from_bytes(bytes: &[u8]) -> f64 {
    let is_negative = bytes.first().is_some_and(|&first| first >= 0x80);
    let flip = if is_negative { 0xff } else { 0 };
    let size = bytes.iter().fold(0.0, |size, byte| 256.0 * size + f64::from(byte ^ flip));
    if is_negative { -size - 1.0 } else { size }
}

impl Sink<'_, '_> {
    fn take_column(
        &mut self,
        reader: ColumnReader,
        column: &ColumnDescriptor,
    ) -> Result<(), Refusal> {
        use ConvertedType::{
            DATE, DECIMAL, TIME_MICROS, TIME_MILLIS, TIMESTAMP_MICROS, TIMESTAMP_MILLIS,
        };
        let kind = column.converted_type();
        let unit = if kind == DECIMAL { 10f64.powi(column.type_scale()) } else { 1.0 };
        let scaled = |digits: f64| Cell::Number(digits / unit);
        let is_time = [DATE, TIME_MICROS, TIME_MILLIS, TIMESTAMP_MICROS, TIMESTAMP_MILLIS]
            .contains(&kind)
            || matches!(column.logical_type_ref(), Some(parquet::basic::LogicalType::Timestamp(_)));
        let full = column.max_def_level();
        match reader {
            _ if is_time || column.max_rep_level() > 0 => None,
            ColumnReader::BoolColumnReader(own) => {
                Some(self.take(own, full, |&x| scaled(x.into())))
            }
            ColumnReader::FloatColumnReader(own) => {
                Some(self.take(own, full, |&x| scaled(x.into())))
            }
            ColumnReader::DoubleColumnReader(own) => Some(self.take(own, full, |&x| scaled(x))),
            ColumnReader::Int32ColumnReader(own) => Some(self.take(own, full, |&x| {
                scaled(if kind == ConvertedType::UINT_32 { (x as u32).into() } else { x.into() })
            })),
            ColumnReader::Int64ColumnReader(own) => Some(self.take(own, full, |&x| {
                scaled(if kind == ConvertedType::UINT_64 { x as u64 as f64 } else { x as f64 })
            })),
            ColumnReader::ByteArrayColumnReader(own) => {
                Some(self.take(own, full, |x| match kind {
                    DECIMAL => Cell::Number(from_bytes(x.data()) / unit),
                    _ => Cell::Text(x.data().trim_ascii()),
                }))
            }
            ColumnReader::FixedLenByteArrayColumnReader(own) if kind == DECIMAL => {
                Some(self.take(own, full, |x| Cell::Number(from_bytes(x.data()) / unit)))
            }
            _ => None,
        }
        .unwrap_or_else(|| {
            let name = excerpt(&column.path().string());
            Err(format!(
                "the column {name} holds times, lists or the like, but must hold numbers or text"
            )
            .into())
        })
    }

    /// A cell has a value if its level is `full`.
    fn take<T: DataType>(
        &mut self,
        mut reader: ColumnReaderImpl<T>,
        full: i16,
        as_cell: impl for<'v> Fn(&'v T::T) -> Cell<'v>,
    ) -> Result<(), Refusal> {
        while self.row < self.end {
            let (mut levels, mut values) = (Vec::new(), Vec::new());
            let most = BATCH.min(self.end - self.row);
            let (rows, ..) =
                reader.read_records(most, Some(&mut levels), None, &mut values).map_err(damaged)?;
            if rows == 0 {
                return Err(damaged("a column ends too soon"));
            }
            for at in 0..rows {
                let value =
                    values.get(at).filter(|_| levels.get(at).is_none_or(|&own| own == full));
                match value.map_or(Cell::Text(b""), &as_cell) {
                    Cell::Number(number) => self.gathering.push_number(self.index, number),
                    Cell::Text(text) => self.gathering.push_text(self.index, text, self.row),
                }
                .map_err(|cause| in_row(self.row, cause))?;
                self.row += 1;
            }
        }
        Ok(())
    }
}
