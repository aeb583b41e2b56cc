//! Why a theorem does not apply.

/// Why a formula cannot be evaluated.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A constant that the formula needs was not given.
    #[error("{0} was not given")]
    Missing(&'static str),
    /// A value lies outside what the theorems assume.
    #[error("{name} is {value}, but {assumption} needs {allowed}")]
    #[non_exhaustive]
    Assumption {
        /// The constant or argument.
        name: &'static str,
        /// Its value.
        value: String,
        /// The assumption that it breaks.
        assumption: &'static str,
        /// What that allows.
        allowed: String,
    },
}

pub(crate) fn assume(
    holds: bool,
    name: &'static str,
    value: impl std::fmt::Debug,
    assumption: &'static str,
    allowed: impl Into<String>,
) -> Result<(), Error> {
    if holds {
        Ok(())
    } else {
        Err(Error::Assumption {
            name,
            value: format!("{value:?}"),
            assumption,
            allowed: allowed.into(),
        })
    }
}

pub(crate) fn checked_epsilon(epsilon: f64) -> Result<crate::Magnitude, Error> {
    let is_valid = epsilon > 0.0 && epsilon.is_finite();
    assume(is_valid, "epsilon", epsilon, "every theorem", "a finite number above 0")?;
    Ok(crate::Magnitude::of(epsilon))
}

pub(crate) fn checked_length<T>(
    name: &'static str,
    values: &[T],
    expected: usize,
) -> Result<(), Error> {
    let allowed = format!("a list of {expected}");
    let found = format!("a list of {}", values.len());
    assume(values.len() == expected, name, found, "the number of stages", allowed)
}

pub(crate) fn check_beta(beta: f64) -> Result<(), Error> {
    let allowed = "a number strictly between 0 and 1";
    assume(beta > 0.0 && beta < 1.0, "beta", beta, "a failure probability", allowed)
}
