//! The CSV file of context weights, as spreadsheets save it.

use std::path::Path;

use super::FileError;
use super::table::{excerpt, normalized};
use crate::bandit::{CONTEXT_LEVELS, context_index};

const COLUMNS: [&str; 7] = ["c1", "c2", "c3", "c4", "c5", "c6", "weight"];
/// How far down the header may stand.
const TITLE_LINES: usize = 50;

struct Layout {
    delimiter: u8,
    /// The index of the header's line.
    header: usize,
    width: usize,
    columns: [usize; 7],
}

fn records(text: &str, delimiter: u8) -> csv::StringRecordsIntoIter<&[u8]> {
    csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .trim(csv::Trim::All)
        .from_reader(text.as_bytes())
        .into_records()
}

/// The header is the first line that names every column. Its delimiter is the file's.
fn find_layout(text: &str, path: &Path) -> Result<Layout, FileError> {
    let mut nearest = (0, None, COLUMNS[0]);
    for (header, line) in text.lines().enumerate().take(TITLE_LINES) {
        for delimiter in *b",;\t|" {
            let names: Vec<String> = records(line, delimiter)
                .flatten()
                .next()
                .iter()
                .flatten()
                .map(|name| normalized(name.trim_matches('"')))
                .collect();
            if let Some(twice) =
                COLUMNS.iter().find(|column| names.iter().filter(|name| name == column).count() > 1)
            {
                return Err(FileError::new(
                    path,
                    Some(header + 1),
                    format!("the column {twice} appears twice"),
                ));
            }
            let found = COLUMNS.map(|column| names.iter().position(|name| name == column));
            let Some(missing) = found.iter().position(Option::is_none) else {
                return Ok(Layout {
                    delimiter,
                    header,
                    width: names.len(),
                    columns: found.map(Option::unwrap_or_default),
                });
            };
            nearest =
                nearest.max((found.iter().flatten().count(), Some(header + 1), COLUMNS[missing]));
        }
    }
    let (found, line, missing) = nearest;
    let missing = if found > 0 { missing } else { COLUMNS[0] };
    Err(FileError::new(
        path,
        line.filter(|_| found > 0),
        format!("the column {missing} is missing: a header must name {}", COLUMNS.join(", ")),
    ))
}

/// Whether this could be a whole number with one mark between its thousands, such as `1,234`.
fn looks_grouped(cell: &str, mark: char) -> bool {
    let digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    cell.split_once(mark).is_some_and(|(head, tail)| {
        (1..=3).contains(&head.len())
            && !head.starts_with('0')
            && tail.len() == 3
            && digits(head)
            && digits(tail)
    })
}

/// Reads the weights, which must agree on one decimal mark. A file in which every such mark could
/// as well separate thousands is refused, unless it is the plain point of a comma-separated file.
fn parse_weights(
    cells: &[(usize, String)],
    delimiter: u8,
    path: &Path,
) -> Result<Vec<f64>, FileError> {
    let refuse = |(line, cell): &(usize, String), why: &str| {
        FileError::new(path, Some(*line), format!("the weight `{}` {why}", excerpt(cell)))
    };
    let [point, comma] = ['.', ','].map(|mark| cells.iter().find(|(_, cell)| cell.contains(mark)));
    if let (Some(point), Some(comma)) = (point, comma) {
        return Err(refuse(
            point.max(comma),
            "mixes points and commas with itself or an earlier weight; use one decimal mark, and none between thousands",
        ));
    }
    for (mark, first) in [('.', point.filter(|_| delimiter == b';')), (',', comma)] {
        if let Some(first) = first.filter(|_| {
            cells.iter().all(|(_, cell)| !cell.contains(mark) || looks_grouped(cell, mark))
        }) {
            return Err(refuse(
                first,
                &format!(
                    "is ambiguous: `{mark}` could mark decimals or thousands; drop the separator, or add a fourth decimal"
                ),
            ));
        }
    }
    let parse = |entry: &(usize, String)| {
        let weight = entry
            .1
            .replace(',', ".")
            .parse()
            .ok()
            .filter(|weight: &f64| weight.is_finite() && *weight >= 0.0);
        weight.ok_or_else(|| refuse(entry, "must be a plain finite number, 0 or more"))
    };
    cells.iter().map(parse).collect()
}

/// The weight of each context. One that is not listed has none.
pub(super) fn read(text: &str, path: &Path) -> Result<Vec<f64>, FileError> {
    let Layout { delimiter, header, width, columns } = find_layout(text, path)?;
    let mut lines_of = vec![None; CONTEXT_LEVELS.iter().product()];
    let (mut contexts, mut cells) = (Vec::new(), Vec::new());
    let body = text.splitn(header + 2, '\n').nth(header + 1).unwrap_or_default();
    let (mut counted, mut line) = (0, header + 2);
    for record in records(body, delimiter) {
        let record = record.map_err(|error| FileError::new(path, None, error))?;
        // The reader places a record before the empty lines that precede it.
        let start = record.position().map_or(counted, |position| position.byte() as usize);
        let start =
            start + body.as_bytes()[start..].iter().take_while(|&&byte| byte == b'\n').count();
        line += body.as_bytes()[counted..start].iter().filter(|&&byte| byte == b'\n').count();
        counted = start;
        let refuse = |cause: String| FileError::new(path, Some(line), cause);
        if record.iter().all(str::is_empty) {
            continue;
        }
        if record.iter().skip(width).any(|cell| !cell.is_empty()) {
            return Err(refuse(format!(
                "the row has {} cells, but the header has {width}; a decimal comma needs semicolons between cells",
                record.len()
            )));
        }
        let cell = |i: usize| record.get(columns[i]).unwrap_or_default().trim_matches('"').trim();
        let mut features = [0; 6];
        for (i, levels) in CONTEXT_LEVELS.into_iter().enumerate() {
            let feature =
                (0..levels).find(|&level| cell(i).replace(',', ".").parse() == Ok(level as f64));
            features[i] = feature.ok_or_else(|| {
                refuse(format!(
                    "{} is `{}`, but must be a whole number from 0 to {}",
                    COLUMNS[i],
                    excerpt(cell(i)),
                    levels - 1
                ))
            })?;
        }
        let context = context_index(features).unwrap_or_default();
        if let Some(earlier) = lines_of[context].replace(line) {
            return Err(refuse(format!(
                "the context {features:?} was already given on line {earlier}"
            )));
        }
        contexts.push(context);
        cells.push((line, cell(6).to_owned()));
    }
    let mut weights = vec![0.0; lines_of.len()];
    contexts
        .into_iter()
        .zip(parse_weights(&cells, delimiter, path)?)
        .for_each(|(context, weight)| weights[context] = weight);
    if weights.iter().all(|&weight| weight == 0.0) {
        return Err(FileError::new(
            path,
            Some(header + 1),
            "no row below the header has a weight above 0",
        ));
    }
    Ok(weights)
}
