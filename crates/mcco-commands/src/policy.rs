//! The whole rule, as a table.

use crate::choices::{Header, beside, outputs, paths, solve};
use mcco_choice::{Solution, Staged};
use mcco_engine::{Batch, Calls, Columns, Error, InvalidInput, Problem, Purpose, check_scalar};
use mcco_estimate::internal::{Session, estimate_by};
use mcco_estimate::{Settings, Tolerance};
use mcco_guided::{Coordinates, Guide, GuidedEstimate, GuidedStrategy, Mode};
use serde::Serialize;

use crate::adapters::with_slopes;
use crate::estimator::{configured, guided_mode};
use crate::{Cell, Options, PolicyKind, PolicyTable, Runnable};

/// A rule is more sensitive to the fit than its value is.
const DEFAULT_TOLERANCE: Tolerance = Tolerance::Relative(0.001);
/// The paths whose states a table shows.
const VISITS: usize = 200;

/// A rule, with the value that it earns.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Policy {
    /// The rule.
    #[serde(flatten)]
    pub table: PolicyTable,
    /// The value, and the fit behind the rule.
    #[serde(flatten)]
    pub value: GuidedEstimate,
    /// For a model with choices, what a decision rule is made from.
    #[doc(hidden)]
    #[serde(skip)]
    pub choices: Option<mcco_choice::Policy>,
}

/// Fits the rule that earns F. The tolerance is that of F, and 0.1% by default.
///
/// # Errors
/// If the problem has one stage, the options ask for nested sampling, or the run fails.
pub fn policy(
    subject: &dyn Runnable,
    options: &Options,
    settings: &Settings,
) -> Result<Policy, Error> {
    if let Some(own) = subject.abilities().choose {
        let tolerance = options.tolerance.or(options.trees.is_none().then_some(DEFAULT_TOLERANCE));
        let solution = solve(
            own.staged(),
            &Options { tolerance, ..options.clone() },
            &[],
            "policy",
            settings,
        )?;
        let table = of_choices(own.staged(), &solution)?;
        return Ok(Policy {
            table,
            value: solution.estimate,
            choices: own.staged().has_choices().then_some(solution.policy),
        });
    }
    options.check(subject, &[], "policy")?;
    check_scalar(subject.problem())?;
    if subject.problem().stages() < 2 {
        let allowed = "2 or more for there to be a policy";
        return Err(InvalidInput::new("the number of stages", 1, allowed).into());
    }
    let mode = match guided_mode(options, "policy")? {
        Mode::Tolerance(_) => Mode::Tolerance(options.tolerance.unwrap_or(DEFAULT_TOLERANCE)),
        fixed => fixed,
    };
    with_slopes(subject, |problem| {
        let mut strategy =
            GuidedStrategy::new(&configured(problem, subject.features(), options), mode)?.refined();
        let outcome = estimate_by(&mut strategy, &mut Session::new(&options.apply(settings))?)?;
        let Some(guide) = strategy.into_guide() else {
            unreachable!("a guided run that has trees has a fit")
        };
        let at = &outcome.estimate.run.at;
        let table = match subject.abilities().tabulate {
            Some(own) => own.policy(&guide, at)?,
            None => of_visited_states(subject, &guide, at)?,
        };
        Ok(Policy { table, value: GuidedEstimate::new(outcome, Some(guide)), choices: None })
    })
}

/// The distinct rows of the paths, in lexical order. They take their turns among the `rounds`.
fn distinct(rounds: &[Batch]) -> Batch {
    let mut rows = Vec::from_iter(
        (0..VISITS).map(|row| Vec::from_iter(rounds[row % rounds.len()].view().row(row))),
    );
    rows.sort_by(|left, right| left.partial_cmp(right).unwrap_or(std::cmp::Ordering::Equal));
    rows.dedup();
    Batch::stacked(rows.iter().map(|row| Columns::single(row)))
}

/// The rule in the states that it visits. That of an endless part is listed once, under the stages of its first round.
fn of_choices(staged: &Staged, solution: &Solution) -> Result<PolicyTable, Error> {
    let [mut states, mut choices] = [(); 2].map(|()| Header::default());
    let mut stages = Vec::new();
    let model = staged.at(&[]).shown();
    let visits = paths(staged, solution, VISITS)?;
    for stage in 0..staged.cycle.map_or(model.len, |cycle| cycle.first + model.round()) {
        let rounds = match staged.cycle.filter(|cycle| stage >= cycle.first) {
            Some(cycle) => Vec::from_iter(
                (stage + cycle.start - cycle.first..model.len).step_by(model.round()),
            ),
            None => vec![stage],
        };
        let choice = &model.stage(rounds[0]).choice;
        let outputs = outputs(staged, choice);
        if !outputs.is_empty() {
            let places = [states.places(&choice.known), choices.places(&outputs)];
            let rounds = Vec::from_iter(
                rounds.iter().take(VISITS).map(|&own| beside(&visits[own][0], &visits[own][1])),
            );
            stages.push((Cell::Whole(stage as u64 + 1), places, distinct(&rounds)));
        }
    }
    let mut rows = Vec::new();
    for (stage, places, visits) in &stages {
        let (known, chosen) = visits.view().split(places[0].len());
        let row = |row| {
            [
                vec![stage.clone()],
                states.cells(&places[0], known.row(row)),
                choices.cells(&places[1], chosen.row(row)),
            ]
            .concat()
        };
        rows.extend((0..known.rows()).map(row));
    }
    let kind = if staged.has_choices() {
        PolicyKind::Choices(1 + states.names.len())
    } else {
        PolicyKind::InnerValues
    };
    let known = states.names.iter().map(|name| {
        if choices.names.contains(name) { format!("earlier {name}") } else { name.clone() }
    });
    Ok(PolicyTable::new(
        kind,
        ["stage".into()].into_iter().chain(known).chain(choices.names.clone()),
        rows,
    ))
}

/// The distinct states of some sample paths at each stage, in lexical order.
pub fn visited_states(problem: &dyn Problem, at: &[f64]) -> Result<Vec<Batch>, Error> {
    let noise = Purpose::Probe.noise(0, [3, 0], 0);
    let paths = Calls { problem, at }.probe_paths(problem.stages(), VISITS, noise)?;
    Ok(paths.chunks(1).map(distinct).collect())
}

/// The fitted inner values at the visited states. A stage leaves empty the columns that it lacks.
fn of_visited_states(
    subject: &dyn Runnable,
    guide: &Guide,
    at: &[f64],
) -> Result<PolicyTable, Error> {
    let problem = subject.problem();
    let mut names = Vec::<String>::new();
    let mut rows = Vec::new();
    let paths = visited_states(problem, at)?;
    let nests = 0..problem.stages() - 1;
    let mut known = std::collections::HashMap::new();
    let mut place = |name: String| {
        *known.entry(name).or_insert_with_key(|name| {
            names.push(name.clone());
            names.len() - 1
        })
    };
    let places_of = |stage| state_names(subject, stage).into_iter().map(&mut place).collect();
    let places: Vec<Vec<usize>> = nests.clone().map(places_of).collect();
    let widest = nests.clone().map(|stage| problem.value_dim(stage + 1)).max().unwrap_or(1);
    for (stage, states) in nests.zip(&paths) {
        let mut inner = rule_values(subject, guide, stage, states.view())?;
        for value in inner.view_mut().as_mut_slice() {
            *value = problem.summary(stage).shown(*value)[0];
        }
        for row in 0..states.view().rows() {
            let mut cells = vec![Cell::Missing; 1 + names.len() + widest];
            cells[0] = Cell::Whole(stage as u64 + 1);
            let state = places[stage].iter().copied().zip(states.view().row(row));
            let own = state.chain((names.len()..).zip(inner.view().row(row)));
            own.for_each(|(place, number)| cells[1 + place] = Cell::Number(number));
            rows.push(cells);
        }
    }
    let inner = (0..widest)
        .map(|entry| if widest > 1 { format!("inner[{entry}]") } else { "inner".into() });
    let columns = ["stage".into()].into_iter().chain(names).chain(inner);
    Ok(PolicyTable::new(PolicyKind::InnerValues, columns, rows))
}

fn state_names(subject: &dyn Runnable, stage: usize) -> Vec<String> {
    let numbers = 1..=subject.problem().oracle().state_dim(stage);
    match subject.abilities().describe {
        Some(own) => own.state_names(stage),
        None => numbers.map(|number| format!("state_{number}")).collect(),
    }
}

/// What a fit says of these states: their inner values, unless the problem has a plainer form.
pub fn rule_values(
    subject: &dyn Runnable,
    guide: &Guide,
    stage: usize,
    states: Columns<'_>,
) -> Result<Batch, InvalidInput> {
    let own =
        subject.abilities().tabulate.map_or(Ok(None), |own| own.values(guide, stage, states))?;
    let features = subject.features().unwrap_or(&Coordinates);
    own.map_or_else(|| guide.continuations(features, stage, states), Ok)
}
