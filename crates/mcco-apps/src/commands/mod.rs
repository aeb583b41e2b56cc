//! The commands of the `mcco` program and the Python package, with their options.

mod action;
mod onward;
mod options;
mod plans;
mod policy;
mod risk;
mod runnable;
mod sensitivity;
mod setup;
mod shards;
mod strategies;

use mcco_engine::{Error, InvalidInput};
use mcco_estimate::internal::{Session, Warning, estimate_by};
use mcco_estimate::{Diagnosis, Settings, VectorEstimate};
use mcco_gradient::{Coupled, Differentiable, Gradient, Optimum, Search};
use mcco_guided::{GuidedEstimate, GuidedSource};

pub use action::{Action, action};
pub use options::{Method, Options, parse_count, parse_level};
use strategies::{configured, guided_strategy, with_slopes, with_strategy};

#[doc(hidden)]
pub use action::Situation;
pub(crate) use onward::Onward;
pub use plans::Quantity;
#[doc(hidden)]
pub use policy::PolicyKind;
pub(crate) use policy::visited_states;
pub use policy::{Cell, Policy, PolicyTable, policy};
pub use risk::risk;
pub use runnable::{Runnable, Solvable};
#[doc(hidden)]
pub use sensitivity::Offer;
pub use sensitivity::sensitivity;
#[doc(hidden)]
pub use setup::set_up;
pub use shards::{Merged, Part, merge, shard, work};

/// Estimates F(x).
///
/// # Errors
/// If the problem is refused, an option is out of range or would be ignored, a stage fails or gives a
/// number that is not finite, or the run stops before any tree finishes.
pub fn estimate(
    subject: &dyn Runnable,
    options: &Options,
    settings: &Settings,
) -> Result<GuidedEstimate, Error> {
    let settings = options.apply(settings);
    if let Some(paths) = subject.stored_paths() {
        if options.method != Method::Auto {
            options.check(subject, &[], &format!("method {}", options.method))?;
        }
        options.refuse_others(&[], "estimate")?;
        options.refuse(
            &["trees", "rate", "max_level", "branching", "fan", "max_degree"],
            "a model with `data`, which uses each row once",
        )?;
        return GuidedEstimate::new(
            mcco_guided::cross_fit(paths, options.tolerance, &settings)?,
            None,
        );
    }
    let (mut estimate, guide) = with_strategy(subject, Quantity::Value, options, |strategy| {
        estimate_by(strategy, &mut Session::new(&settings)?)
    })?;
    let doubt = subject.decision_warning(&estimate.estimate.run.at);
    estimate.warnings.extend(doubt.map(Warning::Stated));
    GuidedEstimate::new(estimate, guide)
}

/// Estimates ∇F(x).
///
/// # Errors
/// As [`estimate`], and if the problem has no decision or no derivatives.
pub fn gradient(
    subject: &dyn Runnable,
    options: &Options,
    settings: &Settings,
) -> Result<Gradient, Error> {
    let (estimate, _) = with_strategy(subject, Quantity::Gradient, options, |strategy| {
        estimate_by(strategy, &mut Session::new(&options.apply(settings))?)
    })?;
    Ok(VectorEstimate::from(estimate).into())
}

/// Minimises F over the problem's feasible set.
///
/// # Errors
/// As [`gradient`], and if F has no minimum.
pub fn optimize(
    subject: &dyn Runnable,
    options: &Options,
    settings: &Settings,
) -> Result<Optimum, Error> {
    options.refuse(&["tolerance"], "optimize, which runs on a budget")?;
    options.check(subject, &["optimizer", "steps"], "optimize")?;
    let (problem, set) = (differentiable(subject)?, subject.feasible_set()?);
    let mut search =
        subject.adapt(Search::over(&*set).optimizer(options.optimizer.unwrap_or_default()));
    if let Some(steps) = options.steps {
        search = search.steps(steps);
    }
    let coupled = Coupled::new(problem)?;
    let mut source = GuidedSource::new(
        configured(subject.sloped().unwrap_or(problem), subject.features(), options),
        &configured(&coupled, None, options),
    )?;
    if options.method == Method::Guided
        || (options.method == Method::Auto && source.is_better_than_nesting())
    {
        options.refuse(&["trees", "rate", "max_level", "branching"], "a guided descent")?;
        return mcco_gradient::optimize_from(
            problem,
            &search,
            Some(&mut source),
            &options.apply(settings),
        );
    }
    options.refuse(&["max_degree", "fan"], "nested sampling")?;
    let search = match plans::goal(problem, Quantity::Gradient, options)?.plan() {
        Some(plan) => search.plan(plan.clone()),
        None => search.family(plans::family(problem, Quantity::Gradient, options, false)?),
    };
    mcco_gradient::optimize(problem, &search, &options.apply(settings))
}

/// What `optimize` prints: the optimum, and the same as a table if the problem has such a form.
#[doc(hidden)]
#[derive(serde::Serialize)]
pub struct Optimized {
    #[serde(flatten)]
    pub optimum: Optimum,
    #[serde(flatten)]
    pub table: Option<PolicyTable>,
}

#[doc(hidden)]
pub fn optimize_with_table(
    subject: &dyn Runnable,
    options: &Options,
    settings: &Settings,
) -> Result<Optimized, Error> {
    optimize(subject, options, settings)
        .map(|optimum| Optimized { table: subject.decision_table(&optimum.x), optimum })
}

/// Shows what tuning finds: the rungs that the guided estimator tries, and where nested sampling is
/// in reach or asked for, each stage's levels and the plan that it would use.
///
/// # Errors
/// As [`estimate`].
pub fn diagnose(
    subject: &dyn Runnable,
    options: &Options,
    settings: &Settings,
) -> Result<Diagnosis, Error> {
    options.refuse(&["trees"], "diagnose")?;
    options.check(subject, &[], "diagnose")?;
    let (problem, settings) = (subject.problem(), options.apply(settings));
    let goal = plans::goal(problem, Quantity::Value, options)?;
    let mut diagnosis = with_slopes(subject, |sloped| {
        match guided_strategy(sloped, subject.features(), options)? {
            Some(strategy) => strategy.diagnose(&mut Session::new(&settings)?),
            None => mcco_estimate::diagnose(problem, goal, &settings),
        }
    })?;
    diagnosis.inferred = subject.inferences();
    Ok(diagnosis)
}

fn differentiable(subject: &dyn Runnable) -> Result<&dyn Differentiable, InvalidInput> {
    if let Some(why) = subject.why_not_differentiable() {
        return Err(InvalidInput::because("the decision", format!("has no gradient: {why}")));
    }
    let lack =
        if subject.problem().decision().is_empty() { "decision variables" } else { "derivatives" };
    subject.differentiable().filter(|problem| !problem.decision().is_empty()).ok_or_else(|| {
        InvalidInput::because("the problem", format!("has no {lack}, so there is no gradient"))
    })
}
