//! Minimises F within a budget, choosing plans and step sizes along the way.

mod descent;
mod search;

use mcco_engine::{Error, Plan, Problem, Status};
use mcco_estimate::internal::{Outcome, Prepared, Sampling, Session, Subject, Warning, drive};
use mcco_estimate::{FORMAT, Family, Settings};
use mcco_optim::Iterate;
use serde::{Deserialize, Serialize};

use crate::Differentiable;
pub use descent::GradientSource;
use descent::{Descent, tune};
pub use search::{Optimizer, Search};

/// What [`optimize`] found.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Optimum {
    /// The mean of the later half of the iterates.
    pub x: Vec<f64>,
    /// A fresh estimate of F at `x`, unless the run was stopped before it.
    pub value: Option<f64>,
    /// Its standard error.
    pub std_error: Option<f64>,
    /// The estimated size of its bias.
    pub bias: Option<f64>,
    /// The steps taken.
    pub steps: u64,
    /// The update rule.
    pub optimizer: Optimizer,
    /// Where the gradients came from: `nested` or `guided`.
    #[serde(default)]
    pub method: String,
    /// Complete, also when a budget ended the run, or else interrupted.
    pub status: Status,
    /// Reasons to doubt the result, and repairs that were made.
    pub warnings: Vec<String>,
    /// The plan of the last step.
    pub plan: Plan,
    /// Leaves drawn, pilots and the final estimate included.
    pub scenarios: u64,
    /// Computing time.
    pub seconds: f64,
    /// The seed.
    pub seed: u64,
    /// The iterates, with the scenarios so far as their cost, if the settings ask for a trace.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub trace: Vec<Iterate>,
    /// The version of the JSON form.
    pub format: u32,
    /// The version of MCCO.
    pub version: String,
}

/// Minimises F from the decision of `settings`, which is projected if it is not feasible.
///
/// The run spends its budget: 10⁸ scenarios unless `settings` give another, or the plan is fixed.
/// The path of iterates depends on the seed alone, unless a time budget binds. So a run that goes on
/// from a checkpoint, with the same budget, ends where an unbroken one would.
///
/// # Errors
/// If the problem, the search or a setting is refused, or a stage fails or gives a number that is not finite.
pub fn optimize(
    problem: &dyn Differentiable,
    search: &Search<'_>,
    settings: &Settings,
) -> Result<Optimum, Error> {
    optimize_from(problem, search, None, settings)
}

/// [`optimize`], with estimates from `source` if there is one.
#[doc(hidden)]
pub fn optimize_from<'a>(
    problem: &'a dyn Differentiable,
    search: &'a Search<'a>,
    source: Option<&'a mut dyn GradientSource>,
    settings: &Settings,
) -> Result<Optimum, Error> {
    let (mut descent, mut session) = Descent::new(problem, search, source, settings)?;
    let limits = session.limits;
    session.reserve(descent.value_share);
    let (_, status) = drive(&mut descent, &mut session)?;
    let found = descent.finish(&mut session)?;

    session.limits = limits;
    let share = session.spent.scenarios as f64 * descent.value_share / (1.0 - descent.value_share);
    let fresh = match &descent.source {
        Some(source) => source.value(&found.x, share, &mut session),
        None => fresh_value(problem, &found.x, share, &mut session),
    };
    let (mut value, mut std_error, mut bias) = (None, None, None);
    if !matches!(fresh, Err(Error::Stopped { .. })) {
        let Outcome { estimate, warnings, .. } = fresh?;
        let (own, error) = (estimate.values[0], estimate.std_errors[0]);
        (value, std_error, bias) = (Some(own), error.is_finite().then_some(error), estimate.bias);
        session.warn_all(warnings);
        if bias.is_some_and(|bias| bias > 2.0 * error + 1e-3 * own.abs()) {
            session.warn(Warning::RoughValue);
        }
    }
    let was_interrupted =
        [Some(status), session.must_stop(session.spent)].contains(&Some(Status::Interrupted));
    Ok(Optimum {
        value,
        std_error,
        bias,
        x: found.x,
        steps: found.steps,
        optimizer: search.optimizer,
        method: if descent.source.is_some() { "guided" } else { "nested" }.into(),
        status: if was_interrupted { Status::Interrupted } else { Status::Complete },
        plan: descent.plan,
        scenarios: session.spent.scenarios,
        seconds: session.seconds(),
        seed: session.seed(),
        trace: if session.wants_trace() { found.trace } else { Vec::new() },
        warnings: session.warnings.into_iter().map(String::from).collect(),
        format: FORMAT,
        version: env!("CARGO_PKG_VERSION").into(),
    })
}

fn fresh_value(
    problem: &dyn Problem,
    x: &[f64],
    scenarios: f64,
    session: &mut Session,
) -> Result<Outcome, Error> {
    let subject = Subject::new(problem);
    let scenarios = scenarios.max(1e5).min(session.scenarios_left());
    let end = session.spent.scenarios as f64 + scenarios;
    let tuning = tune(problem, x, &Family::Coupled, scenarios, 9, session)?;
    let trees =
        0.95 * (end - session.spent.scenarios as f64) / tuning.plan.expected_scenarios_per_tree();
    let plan = tuning.plan.with_trees((trees as u64).max(2))?;
    let mut sampling = Sampling::start(subject, Prepared { plan, ..tuning.into() }, x, 0, session)?;
    sampling.forest.open_ended = true;
    session.begin("value", Some(scenarios));
    match sampling.finish(subject, session) {
        Err(Error::Stopped { .. }) if sampling.trees() > 0 => {}
        drawn => _ = drawn?,
    }
    sampling.outcome(subject, Status::Complete, session)
}
