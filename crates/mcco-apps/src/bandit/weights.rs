//! The weights of the contexts of the paper's bandit.

use std::path::Path;

use mcco_table::{FileError, Frame, Wanted};

use crate::bandit::{CONTEXT_LEVELS, context_index};

const COLUMNS: [&str; 7] = ["c1", "c2", "c3", "c4", "c5", "c6", "weight"];

pub(super) fn columns() -> [Wanted; 7] {
    COLUMNS.map(Wanted::number)
}

/// The weight of each context. One that is not listed has none.
pub(super) fn read(frame: &Frame, path: &Path) -> Result<Vec<f64>, FileError> {
    let mut rows_of = vec![None; CONTEXT_LEVELS.iter().product()];
    let mut weights = vec![0.0; rows_of.len()];
    let line = |row: usize| frame.lines.get(row).map(|&line| line as usize);
    for row in 0..frame.rows() {
        let refuse = |cause: String| FileError::new(path, line(row), cause);
        let cell = |column: usize| frame.columns[column].numbers[row];
        let mut features = [0; 6];
        for (i, levels) in CONTEXT_LEVELS.into_iter().enumerate() {
            let feature = (0..levels).find(|&level| level as f64 == cell(i));
            features[i] = feature.ok_or_else(|| {
                let (name, found, most) = (COLUMNS[i], cell(i), levels - 1);
                refuse(format!("{name} is `{found}`, but must be a whole number from 0 to {most}"))
            })?;
        }
        let context = context_index(features).unwrap_or_default();
        if let Some(earlier) = rows_of[context].replace(row) {
            let line = line(earlier).unwrap_or(earlier + 2);
            return Err(refuse(format!(
                "the context {features:?} was already given on line {line}"
            )));
        }
        if cell(6) < 0.0 {
            return Err(refuse(format!("the weight is `{}`, but must be 0 or more", cell(6))));
        }
        weights[context] = cell(6);
    }
    if weights.iter().all(|&weight| weight == 0.0) {
        return Err(FileError::new(path, None, "no row below the header has a weight above 0"));
    }
    Ok(weights)
}
