//! The exposure at each stage.

use mcco_engine::Error;
use mcco_estimate::internal::{Session, estimate_by};
use mcco_estimate::{Answer, Run, Settings};
use mcco_guided::{ExposureStrategy, Exposures};
use serde::Serialize;

use crate::adapters::with_slopes;
use crate::estimator::{configured, guided_mode};
use crate::{Cell, Options, PolicyKind, PolicyTable, Runnable};

const FIGURES: [&str; 3] = ["mean", "positive_mean", "quantile"];

/// What is still held at each stage, in today's money.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Profile {
    /// A row for each stage: its number, `mean`, `positive_mean` and `quantile`, then the standard error of
    /// each, and then the bias of each.
    #[serde(flatten)]
    pub table: PolicyTable,
    /// The level of the quantile.
    pub level: f64,
    /// Counts and status. A tree is a few thousand paths.
    #[serde(flatten)]
    pub run: Run,
}

/// Estimates the exposure at each stage, with its quantile at [`Options::level`] or else at 0.95. The
/// tolerance applies to each figure, and a relative one is a share of the largest.
///
/// # Errors
/// If the problem is no plain nest of means, the level is out of range, or the run fails.
pub fn profile(
    subject: &dyn Runnable,
    options: &Options,
    settings: &Settings,
) -> Result<Profile, Error> {
    let Exposures { level, stages, run } = with_exposure(subject, options, |mut strategy| {
        let outcome = estimate_by(&mut strategy, &mut Session::new(&options.apply(settings))?)?;
        Ok(strategy.exposures(outcome))
    })?;
    let names =
        ["", "_std_error", "_bias"].map(|ending| FIGURES.map(|name| name.to_owned() + ending));
    let row = |(figures, stage): ([Answer; 3], u64)| {
        let numbers = [
            figures.map(|own| own.value),
            figures.map(|own| own.std_error),
            figures.map(|own| own.bias),
        ];
        [Cell::Whole(stage)]
            .into_iter()
            .chain(numbers.concat().into_iter().map(Cell::finite))
            .collect()
    };
    let columns = ["stage".into()].into_iter().chain(names.concat());
    let table = PolicyTable::new(
        PolicyKind::Exposures,
        columns,
        stages.into_iter().zip(1..).map(row).collect(),
    );
    Ok(Profile { table, level, run })
}

pub(crate) fn with_exposure<T>(
    subject: &dyn Runnable,
    options: &Options,
    work: impl FnOnce(ExposureStrategy<'_>) -> Result<T, Error>,
) -> Result<T, Error> {
    options.check(subject, &["level"], "profile")?;
    let mode = guided_mode(options, "profile")?;
    with_slopes(subject, |problem| {
        work(ExposureStrategy::new(
            &configured(problem, subject.features(), options),
            options.level,
            mode,
        )?)
    })
}
