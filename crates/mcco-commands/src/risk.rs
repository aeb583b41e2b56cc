//! The tail of a loss.

use mcco_engine::Error;
use mcco_estimate::Settings;
use mcco_guided::{Risk, Tail, TailStrategy};

use crate::adapters::with_slopes;
use crate::estimator::{configured, guided_mode};
use crate::{Options, Runnable};

/// Estimates the tail of the first stage's value, at the level or the threshold of the options.
///
/// # Errors
/// If the first stage is not random, the level is not between 0 and 1, or the run fails.
pub fn risk(subject: &dyn Runnable, options: &Options, settings: &Settings) -> Result<Risk, Error> {
    with_tail(subject, options, |strategy| strategy.run(&options.apply(settings)))
}

pub(crate) fn with_tail<T>(
    subject: &dyn Runnable,
    options: &Options,
    work: impl FnOnce(TailStrategy<'_>) -> Result<T, Error>,
) -> Result<T, Error> {
    options.check(subject, &["level", "threshold"], "risk")?;
    options.refuse(&["fan"], "risk, which gives each state the fan that it needs")?;
    let tail = Tail::new(options.level, options.threshold)?;
    let mode = guided_mode(options, "risk")?;
    with_slopes(subject, |problem| {
        work(TailStrategy::new(&configured(problem, subject.features(), options), tail, mode)?)
    })
}
