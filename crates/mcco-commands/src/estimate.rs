//! Estimates of F and of its gradient, and what their tuning finds.

use crate::choices::{solve, solver};
use mcco_engine::{Error, Status};
use mcco_estimate::internal::{Outcome, Session, Warning, estimate_by};
use mcco_estimate::{Diagnosis, Settings, VectorEstimate};
use mcco_gradient::Gradient;
use mcco_guided::{Guide, GuidedEstimate, GuidedStrategy, estimate_by_paths};

use crate::adapters::{hides_a_jump, with_slopes};
use crate::estimator::{Estimator, check_request, configured, with_strategy};
use crate::options::{GUIDED, NESTED};
use crate::{Describe, Method, Options, Quantity, Runnable};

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
    if let Some(own) = subject.abilities().choose {
        return Ok(solve(own.staged(), options, &[], "estimate", settings)?.estimate);
    }
    let settings = options.apply(settings);
    if let Some(paths) = subject.abilities().stored_paths {
        if options.method != Method::Auto {
            options.check(subject, &[], &format!("method {}", options.method))?;
        }
        options.refuse_others(&[], "estimate")?;
        if paths.rows().is_some() {
            options.refuse(
                &[&["trees"], NESTED, GUIDED].concat(),
                "a model with `data`, which uses each row once",
            )?;
        }
        options.refuse(&[NESTED, GUIDED].concat(), "a model with `hidden` names")?;
        if options.trees.is_some() {
            options.refuse(&["tolerance"], "a fixed number of trees")?;
        }
        let outcome = estimate_by_paths(paths, (options.tolerance, options.trees), &settings)?;
        return Ok(GuidedEstimate::new(outcome, None));
    }
    let (mut outcome, guide) = run(subject, Quantity::Value, options, &settings)?;
    let decide = subject.abilities().decide;
    outcome.warnings.extend(decide.and_then(|decide| decide.doubt(&outcome.estimate.run.at)));
    Ok(GuidedEstimate::new(outcome, guide))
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
    let (mut outcome, _) = run(subject, Quantity::Gradient, options, &options.apply(settings))?;
    let run = &mut outcome.estimate.run;
    if hides_a_jump(subject, &run.at) {
        outcome.warnings.push(Warning::Jump);
        if run.status == Status::Converged {
            run.status = Status::Budget;
        }
    }
    Ok(VectorEstimate::from(outcome).into())
}

fn run(
    subject: &dyn Runnable,
    quantity: Quantity,
    options: &Options,
    settings: &Settings,
) -> Result<(Outcome, Option<Guide>), Error> {
    check_request(subject, quantity, options)?;
    with_strategy(subject, quantity, options, |strategy| {
        estimate_by(strategy, &mut Session::new(settings)?)
    })
}

/// Shows what tuning finds: the fits and fans that the guided estimator tries, and where nested sampling is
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
    let settings = options.apply(settings);
    let mut diagnosis = match subject.abilities().choose {
        Some(own) => solver(own.staged(), &[], options, &[], "diagnose")?
            .diagnose(&mut Session::new(&settings)?),
        None => diagnose_nest(subject, options, &settings),
    }?;
    diagnosis.inferred = subject.abilities().describe.map_or(Vec::new(), Describe::inferences);
    Ok(diagnosis)
}

fn diagnose_nest(
    subject: &dyn Runnable,
    options: &Options,
    settings: &Settings,
) -> Result<Diagnosis, Error> {
    options.check(subject, &[], "diagnose")?;
    let problem = subject.problem();
    match Estimator::new(problem, Quantity::Value, options)? {
        Estimator::Nested(goal) => mcco_estimate::diagnose(problem, goal, settings),
        Estimator::Guided(mode) => with_slopes(subject, |problem| {
            let guided = configured(problem, subject.features(), options);
            GuidedStrategy::new(&guided, mode)?.diagnose(&mut Session::new(settings)?)
        }),
    }
}
