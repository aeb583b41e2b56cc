//! The commands of the `mcco` program and the Python package, with their options.

mod options;
mod plans;
mod runnable;

use mcco_estimate::{Error, Estimate, Settings};

pub use options::{Method, Options, parse_count, parse_level};
pub use runnable::Runnable;

/// Estimates F(x).
pub fn estimate(
    subject: &dyn Runnable,
    options: &Options,
    settings: &Settings,
) -> Result<Estimate, Error> {
    mcco_estimate::estimate_with(
        subject.problem(),
        &plans::plan(subject.problem(), options)?,
        &options.apply(settings),
    )
}
