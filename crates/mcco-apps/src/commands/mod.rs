//! The commands of the `mcco` program and the Python package, with their options.

mod options;
mod plans;
mod runnable;
mod shards;
mod strategies;

use mcco_estimate::{Diagnosis, Error, InvalidInput, Settings, VectorEstimate};

use mcco_gradient::{Differentiable, Gradient, Optimum, Search};

use mcco_estimate::engine::{Session, drive};
use mcco_guided::GuidedEstimate;
pub use options::{Method, Options, parse_count, parse_level};

pub use plans::Quantity;
pub use runnable::Runnable;
pub use shards::{Merged, Part, merge, shard, work};
use strategies::{guided_strategy, with_strategy};

/// Estimates F(x).
pub fn estimate(
    subject: &dyn Runnable,
    options: &Options,
    settings: &Settings,
) -> Result<GuidedEstimate, Error> {
    with_strategy(subject, Quantity::Value, options, |strategy| {
        drive(strategy, &mut Session::new(&options.apply(settings))?)
    })
    .and_then(|(estimate, guide)| Ok(GuidedEstimate::new(estimate.try_into()?, guide)))
}

/// Estimates ∇F(x).
pub fn gradient(
    subject: &dyn Runnable,
    options: &Options,
    settings: &Settings,
) -> Result<Gradient, Error> {
    let (estimate, _) = with_strategy(subject, Quantity::Gradient, options, |strategy| {
        drive(strategy, &mut Session::new(&options.apply(settings))?)
    })?;
    Ok(estimate.into())
}

/// Minimises F over the problem's feasible set.
pub fn optimize(
    subject: &dyn Runnable,
    options: &Options,
    settings: &Settings,
) -> Result<Optimum, Error> {
    options.refuse(&["tolerance", "independent"], "optimize, which runs on a budget")?;
    require_nested(options, "optimize")?;
    let (problem, set) = (differentiable(subject)?, subject.feasible_set()?);
    let search = options
        .steps
        .into_iter()
        .fold(Search::over(&*set).optimizer(options.optimizer.unwrap_or_default()), Search::steps);
    let search = match plans::goal(problem, Quantity::Gradient, options)?.plan() {
        Some(plan) => search.plan(plan.clone()),
        None => search.family(plans::family(problem, Quantity::Gradient, options, false)?),
    };
    mcco_gradient::optimize(problem, &search, &options.apply(settings))
}

/// The first step of a control problem.
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct Action {
    /// For finite control, the allowed action with the least Q-value.
    pub best_action: Option<usize>,
    /// A regulator's action, or the Q-value of each action.
    #[serde(flatten)]
    pub estimate: VectorEstimate,
}

/// Estimates the first action of a control problem whose noise starts at `state`.
pub fn action(
    subject: &dyn Runnable,
    state: &[f64],
    options: &Options,
    settings: &Settings,
) -> Result<Action, Error> {
    options.refuse(&["independent", "optimizer", "steps"], "action")?;
    require_nested(options, "action")?;
    let problem = subject.first_step(state)?;
    let estimate = mcco_estimate::estimate_vector(
        &*problem,
        plans::goal(&*problem, Quantity::Value, options)?,
        &options.apply(settings),
    )?;
    Ok(Action { best_action: subject.best_action(state, &estimate.values), estimate })
}

/// Shows what tuning finds: the rungs that the guided estimator tries, and where nested sampling is
/// in reach or asked for, each stage's levels and the plan that it would use.
pub fn diagnose(
    subject: &dyn Runnable,
    options: &Options,
    settings: &Settings,
) -> Result<Diagnosis, Error> {
    options.refuse(&["trees", "independent", "optimizer", "steps"], "diagnose")?;
    let (problem, settings) = (subject.problem(), options.apply(settings));
    let goal = plans::goal(problem, Quantity::Value, options)?;
    match guided_strategy(subject, options)? {
        Some(strategy) => strategy.diagnose(&mut Session::new(&settings)?),
        None => mcco_estimate::diagnose(problem, goal, &settings),
    }
}

fn require_nested(options: &Options, command: &str) -> Result<(), InvalidInput> {
    options.refuse(&["max_degree", "fan"], command)?;
    if options.method == Method::Guided {
        return Err(InvalidInput::new(
            "method",
            "guided",
            format!("auto, mlmc, coupled or saa for {command}"),
        ));
    }
    Ok(())
}

fn differentiable(subject: &dyn Runnable) -> Result<&dyn Differentiable, InvalidInput> {
    let lack =
        if subject.problem().decision().is_empty() { "decision variables" } else { "derivatives" };
    subject.differentiable().ok_or_else(|| {
        InvalidInput::because("the problem", format!("has no {lack}, so there is no gradient"))
    })
}
