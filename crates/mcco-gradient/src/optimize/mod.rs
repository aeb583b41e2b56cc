//! Minimises F within a budget, choosing plans and step sizes along the way.

mod descent;
mod optimum;
mod search;

use mcco_engine::{Error, Problem, Status};
use mcco_estimate::internal::{Outcome, Prepared, Sampling, Session, Subject, Warning, drive};
use mcco_estimate::{Family, Settings};

use crate::Differentiable;
pub use descent::GradientSource;
use descent::{Descent, tune};
pub use optimum::{Limit, Optimum};
pub use search::{Optimizer, Search};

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
    let fresh = match fresh {
        Err(Error::Stopped { .. }) => None,
        fresh => Some(fresh?),
    };
    if let Some(Outcome { estimate, warnings, .. }) = &fresh {
        session.warn_all(warnings.iter().cloned());
        let noise = 2.0 * estimate.std_errors[0] + 1e-3 * estimate.values[0].abs();
        if estimate.bias.is_some_and(|bias| bias > noise) {
            session.warn(Warning::RoughValue);
        }
    }
    let was_interrupted =
        [Some(status), session.must_stop(session.spent)].contains(&Some(Status::Interrupted));
    Ok(Optimum {
        steps: found.steps,
        optimizer: search.optimizer,
        method: if descent.source.is_some() { "guided" } else { "nested" }.into(),
        status: if was_interrupted { Status::Interrupted } else { Status::Complete },
        trace: if session.wants_trace() { found.trace } else { Vec::new() },
        ..Optimum::new(found.x, descent.plan, fresh.as_ref().map(|own| &own.estimate), &session)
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
