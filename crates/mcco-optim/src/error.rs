//! What can go wrong.

/// Why an optimiser could not start or go on.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A parameter is not allowed.
    #[error("{name} is {value}, but must be {allowed}")]
    #[non_exhaustive]
    Invalid {
        /// The parameter.
        name: &'static str,
        /// Its value.
        value: String,
        /// What is allowed.
        allowed: String,
    },
    /// A gradient, a value or an iterate was infinite or NaN.
    #[error("the {what} is not finite at step {step}: coordinate {coordinate} is {value}")]
    #[non_exhaustive]
    NonFinite {
        /// Which of them.
        what: &'static str,
        /// The step, counted from 1.
        step: u64,
        /// The coordinate, counted from 1.
        coordinate: usize,
        /// Its value.
        value: f64,
    },
}

pub(crate) fn require(
    holds: bool,
    name: &'static str,
    value: impl std::fmt::Debug,
    allowed: impl Into<String>,
) -> Result<(), Error> {
    if holds {
        Ok(())
    } else {
        Err(Error::Invalid { name, value: format!("{value:?}"), allowed: allowed.into() })
    }
}

pub(crate) fn require_finite(what: &'static str, step: u64, values: &[f64]) -> Result<(), Error> {
    let fault = values.iter().position(|value| !value.is_finite());
    fault.map_or(Ok(()), |i| {
        Err(Error::NonFinite { what, step, coordinate: i + 1, value: values[i] })
    })
}

/// A list that holds one number for all coordinates, or one for each.
pub(crate) fn require_one_or_each(
    name: &'static str,
    values: &[f64],
    dim: usize,
) -> Result<(), Error> {
    let fits = values.len() == 1 || values.len() == dim;
    require(fits, name, values, format!("one number, or {dim} of them"))
}
