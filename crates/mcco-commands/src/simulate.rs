//! Fresh paths that follow the fitted policy.

use mcco_choice::{SHOWN_POWER, Stage};
use mcco_engine::{Batch, Error, InvalidInput, Purpose, check};
use mcco_estimate::Settings;
use mcco_guided::GuidedEstimate;
use serde::Serialize;

use crate::choices::{Header, beside, outputs, paths, solve};
use crate::{Abilities, Cell, Options, PolicyKind, PolicyTable, Runnable};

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

/// Fits the policy, and follows it on [`Options::paths`] fresh paths, or else on 10. Those of an endless problem go on until it
/// discounts to about 5%, for at most 1,000 stages.
///
/// # Errors
/// If the problem has no policy to follow, the table would be too large, or the run fails.
pub fn simulate(
    subject: &dyn Runnable,
    options: &Options,
    settings: &Settings,
) -> Result<Simulation, Error> {
    let mut header = Header::default();
    let count = |stages: usize, header: &Header| {
        let count = usize::try_from(options.paths.unwrap_or(DEFAULT_PATHS)).unwrap_or(usize::MAX);
        check::count("paths", count, 1, (MOST_CELLS / (stages * (header.names.len() + 2))).max(1))
    };
    let (value, stages): (_, Vec<(Batch, Vec<usize>)>) = match subject.abilities() {
        Abilities { choose: Some(model), .. } => {
            let (staged, model) = (model.staged(), model.staged().at(&[]).shown());
            // Without choices, the inner values are the rule.
            let rule = |stage: &Stage| {
                if staged.has_choices() { Vec::new() } else { outputs(staged, &stage.choice) }
            };
            let places = Vec::from_iter(
                staged
                    .stages
                    .iter()
                    .map(|stage| header.places(stage.listing.after.iter().chain(&rule(stage)))),
            );
            let count = count(model.len, &header)?;
            let solution = solve(staged, options, &["paths"], "simulate", settings)?;
            let with_places = |(stage, [_, rule, after]): (usize, [Batch; 3])| {
                (beside(&after, &rule), places[model.place(stage)].clone())
            };
            let stages =
                paths(staged, &solution, count)?.into_iter().enumerate().map(with_places).collect();
            (solution.estimate, stages)
        }
        Abilities { stationary: Some(rule), .. } => {
            header.names = rule.columns();
            let stages =
                ((SHOWN_POWER / (1.0 - rule.discount())).ceil() as usize).min(check::MAX_STAGES);
            let count = count(stages, &header)?;
            let value =
                crate::estimate(subject, &Options { paths: None, ..options.clone() }, settings)?;
            let paths = rule.paths(
                count,
                stages,
                Purpose::Probe.noise(value.estimate.run.seed, [4, 0], 0),
            )?;
            (value, paths.into_iter().map(|own| (own, (0..header.names.len()).collect())).collect())
        }
        _ => {
            let lack = "has no choices to follow: it must be a model with `maximize` or `minimize` in a stage, or have no end";
            return Err(InvalidInput::because("the problem", lack).into());
        }
    };
    let mut rows = Vec::new();
    for path in 0..stages[0].0.view().rows() {
        for (stage, (after, places)) in stages.iter().enumerate() {
            let numbers = [path, stage].map(|index| Cell::Whole(index as u64 + 1));
            rows.push([&numbers[..], &header.cells(places, after.view().row(path))].concat());
        }
    }
    let columns = ["path".into(), "stage".into()].into_iter().chain(header.names);
    Ok(Simulation { table: PolicyTable::new(PolicyKind::Paths, columns, rows), value })
}
