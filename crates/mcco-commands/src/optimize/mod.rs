//! The best decision.

mod closing;
mod descent;
mod judge;
mod progress;
mod report;
mod rounds;
mod sampled;
mod samples;
mod value;

use mcco_engine::{Error, InvalidInput, check_scalar};
use mcco_estimate::internal::{Checkpoint, Session, Task, drive, run_task};
use mcco_estimate::{Settings, Tolerance};
use mcco_gradient::{Optimizer, Optimum, Sloped};
use mcco_guided::Mode;
use mcco_optim::MAX_CONSTRAINTS;

use crate::adapters::with_slopes;
use crate::estimator::{Estimator, configured, with_strategy};
use crate::nesting::Nesting;
use crate::{Options, PolicyTable, Quantity, Runnable};
use rounds::Rounds;
use samples::Frozen;

/// Finds the best feasible decision nearby, and its value, to a tolerance. With a budget and no tolerance it
/// does as well as that allows. An `optimizer`, `steps` or `trees` asks for a descent by steps.
///
/// # Errors
/// As [`estimate`](crate::estimate), and if the problem has no decision or nothing meets its constraints.
pub fn optimize(
    subject: &dyn Runnable,
    options: &Options,
    settings: &Settings,
) -> Result<Optimum, Error> {
    let mut optimum = search(subject, options, settings)?;
    let decide = subject.abilities().decide;
    optimum.held_out = decide.and_then(|own| own.held_out(&optimum.x, optimum.seed));
    Ok(optimum)
}

fn search(
    subject: &dyn Runnable,
    options: &Options,
    settings: &Settings,
) -> Result<Optimum, Error> {
    match subject.abilities().choose {
        Some(model) => {
            crate::choices::mode(model.staged(), options, &["optimizer", "steps"], "optimize")
                .map(drop)
        }
        None => options.check(subject, &["optimizer", "steps"], "optimize"),
    }?;
    check_scalar(subject.problem())?;
    let dim = subject.problem().decision().len();
    if dim == 0 {
        let complaint = "has no decision variables, so there is nothing to optimize";
        return Err(InvalidInput::because("the problem", complaint).into());
    }
    let (set, settings) = (subject.feasible_set()?, options.apply(settings));
    if let Some(own) = set.dim().filter(|&own| own != dim) {
        return Err(InvalidInput::new(
            "the start's dimension",
            dim,
            format!("{own}, that of the feasible set"),
        )
        .into());
    }
    let mut region = set.region(dim).filter(|own| own.constraints.len() <= MAX_CONSTRAINTS);
    if let Some((region, decide)) = region.as_mut().zip(subject.abilities().decide) {
        decide.constrain(region);
    }
    let is_by_steps = options.optimizer.is_some_and(|own| own != Optimizer::QuasiNewton)
        || options.steps.or(options.trees).is_some()
        || Checkpoint::description(&settings).is_some_and(|own| own.get("steps").is_some());
    let Some(region) = region.take_if(|_| !is_by_steps) else {
        options.check(subject, &["optimizer", "steps"], "a descent by steps")?;
        return descent::descend(subject, (&*set, region), options, &settings);
    };
    let mut session = Session::new(&settings)?;
    let tolerance = options.tolerance.or((!session.has_budget()).then(Tolerance::default));
    if tolerance.map(Tolerance::checked).transpose()?.is_some() {
        session.limit_time_by_default();
    }
    // Without this, forecasts would assume the minute of a run to a tolerance.
    session.settings = settings.max_seconds(session.limits.seconds);
    with_frozen(subject, options, |frozen| {
        let mut rounds = Rounds::new(subject, options, frozen, &region, tolerance, &session);
        let (progress, status) = drive(&mut rounds, &mut session)?;
        rounds.report(progress, status, &mut session)
    })
}

/// Lends `work` the samples that the options ask for.
fn with_frozen<T>(
    subject: &dyn Runnable,
    options: &Options,
    work: impl FnOnce(&Frozen<'_>) -> Result<T, Error>,
) -> Result<T, Error> {
    if let Some(model) = subject.abilities().choose {
        return work(&Frozen::Staged(mcco_choice::Frozen::new(model.staged(), options.fan)?));
    }
    let (family, mode): (_, fn(Tolerance) -> Mode) =
        match Estimator::new(subject.problem(), Quantity::Value, options)? {
            Estimator::Guided(Mode::Auto(_)) => (None, Mode::Auto),
            Estimator::Guided(_) => (None, Mode::Tolerance),
            Estimator::Nested(_) => {
                match Nesting::new(subject.problem(), Quantity::Value, options)? {
                    Nesting::Tuned(family) => (Some(family), Mode::Auto),
                    Nesting::Fixed(_) => {
                        return Err(
                            InvalidInput::because("trees", "asks for a descent by steps").into()
                        );
                    }
                }
            }
        };
    with_slopes(subject, |plain| {
        let differentiable = subject.differentiable();
        let problem = differentiable.map_or(plain, |own| own as &dyn Sloped);
        work(&Frozen::Nest(mcco_guided::Frozen::new(
            configured(problem, subject.features(), options),
            differentiable,
            family,
            mode,
        )?))
    })
}

/// Does on a worker a part of a sample, or of the final value.
pub(crate) fn work(subject: &dyn Runnable, options: &Options, text: &str) -> Result<String, Error> {
    let task = Task::parse(text)?;
    if mcco_guided::Frozen::is_own(&task) {
        return with_frozen(subject, options, |frozen| match frozen {
            Frozen::Nest(own) => own.work(task),
            Frozen::Staged(_) => unreachable!("its readings send out no tasks"),
        });
    }
    Ok(with_strategy(subject, Quantity::Value, options, |own| run_task(own, text))?.0)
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
    let optimum = optimize(subject, options, settings)?;
    let table = subject.abilities().decide.and_then(|decide| decide.table(&optimum.x));
    Ok(Optimized { optimum, table })
}
