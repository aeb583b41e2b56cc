//! Input checks shared by the MCCO crates. Only [`InvalidInput`] is part of the stable interface.

use std::fmt::Display;

use nalgebra::{DMatrix, SymmetricEigen};

/// The most stages that a problem may have.
pub const MAX_STAGES: usize = 1000;

/// A parameter that is not allowed. The message names it, its value and what is allowed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{name} {complaint}")]
pub struct InvalidInput {
    name: String,
    complaint: String,
}

impl InvalidInput {
    /// Reads "`name` is `value`, but must be `allowed`".
    pub fn new(name: impl Display, value: impl Display, allowed: impl Display) -> Self {
        Self::because(name, format!("is {value}, but must be {allowed}"))
    }

    /// Reads "`name` `complaint`".
    pub fn because(name: impl Display, complaint: impl Display) -> Self {
        Self { name: name.to_string(), complaint: complaint.to_string() }
    }

    /// The parameter at fault.
    pub fn name(&self) -> &str {
        &self.name
    }
}

type Checked<T = ()> = Result<T, InvalidInput>;

/// Passes on a number that `is_allowed`. The debug form keeps 1e300 short.
pub fn number(name: &str, value: f64, is_allowed: bool, allowed: &str) -> Checked<f64> {
    if is_allowed { Ok(value) } else { Err(InvalidInput::new(name, format!("{value:?}"), allowed)) }
}

pub fn finite(name: &str, value: f64) -> Checked<f64> {
    number(name, value, value.is_finite(), "a finite number")
}

pub fn positive(name: &str, value: f64) -> Checked<f64> {
    number(name, value, value.is_finite() && value > 0.0, "a finite number above 0")
}

pub fn non_negative(name: &str, value: f64) -> Checked<f64> {
    number(name, value, value.is_finite() && value >= 0.0, "a finite number, 0 or more")
}

pub fn each(name: &str, values: &[f64], check: fn(&str, f64) -> Checked<f64>) -> Checked {
    values.iter().try_for_each(|&value| check(name, value).map(drop))
}

pub fn all_finite(name: &str, values: &[f64]) -> Checked {
    each(name, values, finite)
}

pub fn count(name: &str, value: usize, least: usize, most: usize) -> Checked<usize> {
    if (least..=most).contains(&value) {
        return Ok(value);
    }
    Err(InvalidInput::new(name, value, format!("from {least} to {most}")))
}

pub fn length(name: &str, found: usize, expected: usize, one_per: &str) -> Checked {
    if found == expected {
        return Ok(());
    }
    let entries = if found == 1 { "entry" } else { "entries" };
    let complaint = format!("has {found} {entries}, but must have {expected}, one per {one_per}");
    Err(InvalidInput::because(name, complaint))
}

/// Spreads a single value over `count` places, or passes on a list of that length.
pub fn one_or_each<T: Clone>(
    name: &str,
    values: &[T],
    count: usize,
    one_per: &str,
) -> Checked<Vec<T>> {
    if let [value] = values {
        return Ok(vec![value.clone(); count]);
    }
    length(name, values.len(), count, &format!("{one_per}, or a single one for all"))?;
    Ok(values.to_vec())
}

pub fn probabilities(name: &str, values: &[f64]) -> Checked {
    each(name, values, non_negative)?;
    let total: f64 = values.iter().sum();
    if (total - 1.0).abs() > 1e-9 {
        return Err(InvalidInput::because(name, format!("sums to {total}, but must sum to 1")));
    }
    Ok(())
}

pub fn matrix(name: &str, matrix: &DMatrix<f64>, rows: usize, columns: usize) -> Checked {
    if matrix.shape() != (rows, columns) {
        let found = format!("{} × {}", matrix.nrows(), matrix.ncols());
        return Err(InvalidInput::new(name, found, format!("{rows} × {columns}")));
    }
    all_finite(name, matrix.as_slice())
}

/// A matrix L with L·Lᵀ = `square`, which must be symmetric and positive semidefinite. L has one
/// column for each eigenvalue above rounding, so a singular covariance draws fewer normals.
pub fn semidefinite_root(name: &str, square: &DMatrix<f64>, size: usize) -> Checked<DMatrix<f64>> {
    matrix(name, square, size, size)?;
    // Judging on a unit diagonal keeps a coordinate of small scale from passing as rounding.
    let scales = square.diagonal().map(|d| if d == 0.0 { 1.0 } else { d.abs().sqrt() });
    let scaled = DMatrix::from_fn(size, size, |i, j| square[(i, j)] / scales[i] / scales[j]);
    for (i, j) in (0..size).flat_map(|i| (0..i).map(move |j| (i, j))) {
        if (scaled[(i, j)] - scaled[(j, i)]).abs() > 1e-9 {
            let (below, above, i, j) = (square[(i, j)], square[(j, i)], i + 1, j + 1);
            let complaint = format!(
                "must be symmetric, but has {below} in row {i}, column {j} and {above} in row {j}, column {i}"
            );
            return Err(InvalidInput::because(name, complaint));
        }
    }
    let rounding = 1e-12 * size as f64;
    if let Some(cholesky) = scaled.clone().cholesky()
        && cholesky.l_dirty().diagonal().iter().all(|pivot| pivot * pivot > rounding)
    {
        return Ok(cholesky.l().map_with_location(|i, _, entry| entry * scales[i]));
    }
    let indefinite = |detail: String| {
        InvalidInput::because(name, format!("is not positive semidefinite: {detail}"))
    };
    let eigen = (scaled.amax() < 1e100)
        .then(|| SymmetricEigen::try_new(scaled, f64::EPSILON, 100 * size))
        .flatten()
        .ok_or_else(|| indefinite("its diagonal is too small for its other entries".into()))?;
    let least = eigen.eigenvalues.min();
    if least < -rounding {
        return Err(indefinite(format!(
            "scaled to a unit diagonal, it has the eigenvalue {least:.3e}"
        )));
    }
    let kept: Vec<usize> = (0..size).filter(|&k| eigen.eigenvalues[k] > rounding).collect();
    Ok(DMatrix::from_fn(size, kept.len(), |i, k| {
        scales[i] * eigen.eigenvectors[(i, kept[k])] * eigen.eigenvalues[kept[k]].sqrt()
    }))
}

/// Refuses a number of stages beyond an oracle's `limit`, or beyond what any nest may have.
pub fn horizon(limit: Option<usize>, stages: usize) -> Checked {
    count("stages", stages, 1, limit.unwrap_or(MAX_STAGES).min(MAX_STAGES)).map(drop)
}
