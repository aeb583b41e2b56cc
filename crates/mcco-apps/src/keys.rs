//! Keys and errors that several kinds of file share.

use mcco_document::{Table, Value};
use mcco_engine::{Error, check};
use mcco_oracle::{GaussianVar, nalgebra};
use mcco_table::FileError;

pub(crate) fn stages(table: &Table<'_>) -> Result<usize, FileError> {
    table.required("stages")?.whole(1, check::MAX_STAGES)
}

/// The discount, if the stages have no end.
pub(crate) fn endless(table: &Table<'_>) -> Result<Option<f64>, FileError> {
    let stages = table.required("stages")?;
    if !stages.is_infinite() {
        return Ok(None);
    }
    if let Some(aversion) = table.get("risk_aversion") {
        return Err(aversion.error("`risk_aversion` needs a last stage, since a discount changes its best rule from stage to stage"));
    }
    let stated = table
        .get("discount")
        .ok_or_else(|| stages.error("`stages = inf` needs a `discount` below 1, such as 0.95"))?;
    // Closer to 1, rounding would spoil the value.
    let discount = Some(stated.number()?).filter(|own| (0.0..=1.0 - 1e-9).contains(own));
    discount
        .map(Some)
        .ok_or_else(|| stated.must_be("from 0 to 0.999999999 when the stages have no end"))
}

pub(crate) fn locate(table: &Table<'_>, error: Error) -> FileError {
    match error {
        Error::Invalid(invalid) => table.locate(invalid),
        other => FileError::new(table.source.path, None, other),
    }
}

pub(crate) fn gaussian_noise(table: &Table<'_>, dim: usize) -> Result<GaussianVar, FileError> {
    let noise = table.required("noise")?.table()?;
    noise.allow_only(&[
        "initial_mean",
        "initial_covariance",
        "mean",
        "transition",
        "covariance",
    ])?;
    let vector = |key| {
        Ok::<_, FileError>(noise.optional(key, Value::numbers)?.unwrap_or_else(|| vec![0.0; dim]))
    };
    let matrix = |key| {
        let stated = noise.optional(key, Value::matrix)?;
        Ok::<_, FileError>(stated.unwrap_or_else(|| nalgebra::DMatrix::zeros(dim, dim)))
    };
    let process = GaussianVar::builder(dim)
        .initial_mean(&vector("initial_mean")?)
        .initial_covariance(matrix("initial_covariance")?)
        .mean(&vector("mean")?)
        .transition(matrix("transition")?)
        .covariance(matrix("covariance")?);
    process.build().map_err(|error| noise.locate(error))
}
