//! The commands of the `mcco` program and the Python package, with their options.

mod options;
mod plans;
mod runnable;

use mcco_estimate::{Diagnosis, Error, Estimate, InvalidInput, Settings};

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
        plans::goal(subject.problem(), options)?,
        &options.apply(settings),
    )
}

/// Measures each stage level by level, and finds the plan that nested sampling would use.
pub fn diagnose(
    subject: &dyn Runnable,
    options: &Options,
    settings: &Settings,
) -> Result<Diagnosis, Error> {
    options.refuse(&["trees", "checkpoint"], "diagnose")?;
    if options.method == Method::Guided {
        return Err(InvalidInput::new(
            "method",
            "guided",
            "one with levels to diagnose: auto, mlmc, coupled or saa",
        )
        .into());
    }
    mcco_estimate::diagnose(
        subject.problem(),
        plans::goal(subject.problem(), options)?,
        &options.apply(settings),
    )
}
