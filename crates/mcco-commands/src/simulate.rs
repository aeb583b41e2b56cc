//! Fresh paths that follow the fitted policy.

use mcco_engine::{Error, InvalidInput, check};
use mcco_estimate::Settings;
use mcco_guided::GuidedEstimate;
use serde::Serialize;

use crate::choices::{Header, paths, solve};
use crate::{Cell, Options, PolicyKind, PolicyTable, Runnable};

const DEFAULT_PATHS: u64 = 10;
const MOST_CELLS: usize = 20_000_000;

/// Paths of a policy, with the value that it earns.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Simulation {
    /// A row for each path and stage, with the model's names as the stage's `update` left them.
    #[serde(flatten)]
    pub table: PolicyTable,
    /// The value.
    #[serde(flatten)]
    pub value: GuidedEstimate,
}

/// Fits the policy of a model with choices, and follows it on [`Options::paths`] fresh paths, or else on 10.
///
/// # Errors
/// If the problem has no choices, the table would be too large, or the run fails.
pub fn simulate(
    subject: &dyn Runnable,
    options: &Options,
    settings: &Settings,
) -> Result<Simulation, Error> {
    let lack =
        "has no choices to follow: it must be a model with `maximize` or `minimize` in a stage";
    let staged = subject
        .abilities()
        .choose
        .ok_or_else(|| InvalidInput::because("the problem", lack))?
        .staged();
    let mut header = Header::default();
    let places =
        Vec::from_iter(staged.stages.iter().map(|stage| header.places(&stage.listing.after)));
    let most = MOST_CELLS / (places.len() * (header.names.len() + 2));
    let count = usize::try_from(options.paths.unwrap_or(DEFAULT_PATHS)).unwrap_or(usize::MAX);
    let count = check::count("paths", count, 1, most.max(1))?;
    let solution = solve(staged, options, &["paths"], "simulate", settings)?;
    let stages = paths(staged, &solution, count)?;
    let mut rows = Vec::new();
    for path in 0..count {
        for (stage, ([_, _, after], places)) in stages.iter().zip(&places).enumerate() {
            let numbers = [path, stage].map(|index| Cell::Whole(index as u64 + 1));
            rows.push([&numbers[..], &header.cells(places, after.view().row(path))].concat());
        }
    }
    let columns = ["path".into(), "stage".into()].into_iter().chain(header.names);
    Ok(Simulation {
        table: PolicyTable::new(PolicyKind::Paths, columns, rows),
        value: solution.estimate,
    })
}
