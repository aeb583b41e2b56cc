//! The entry points.

use mcco_engine::check_scalar;

use super::{Nested, estimate_by};
use crate::sampling::{BlockSampler, Forest, Subject};
use crate::session::Session;
use crate::{Error, Estimate, Goal, InvalidInput, Plan, Problem, Settings, VectorEstimate};

/// Estimates F(x) to a tolerance or by a fixed plan, with default [`Settings`].
///
/// Look at the result's [`status`](crate::Run::status): a run that is out of budget still returns
/// what it has.
///
/// # Errors
/// If the problem, the goal or a setting is refused, a stage fails or gives a number that is not finite,
/// or the run stops before any tree finishes.
pub fn estimate(problem: &dyn Problem, goal: impl Into<Goal>) -> Result<Estimate, Error> {
    estimate_with(problem, goal, &Settings::new())
}

/// Estimates F(x) to a tolerance or by a fixed plan.
///
/// # Errors
/// As [`estimate`].
pub fn estimate_with(
    problem: &dyn Problem,
    goal: impl Into<Goal>,
    settings: &Settings,
) -> Result<Estimate, Error> {
    check_scalar(problem)?;
    Ok(estimate_vector(problem, goal, settings)?.try_into()?)
}

/// Estimates a nest whose outermost integrand may be a vector.
///
/// # Errors
/// As [`estimate`].
pub fn estimate_vector(
    problem: &dyn Problem,
    goal: impl Into<Goal>,
    settings: &Settings,
) -> Result<VectorEstimate, Error> {
    let mut strategy = Nested { subject: Subject::new(problem), goal: goal.into() };
    Ok(estimate_by(&mut strategy, &mut Session::new(settings)?)?.into())
}

/// The value of each tree that [`estimate_with`] would average, tree after tree. A budget ends the
/// list early.
///
/// # Errors
/// If the plan does not fit the problem or has over 10⁹ trees, or a stage fails.
pub fn tree_values(
    problem: &dyn Problem,
    plan: &Plan,
    settings: &Settings,
) -> Result<Vec<f64>, Error> {
    let subject = Subject::new(problem);
    let mut session = Session::new(settings)?;
    let at = session.decision(problem)?;
    if plan.trees() > 1_000_000_000 {
        let allowed = "at most 1e9 when every value is kept";
        return Err(InvalidInput::new("trees", plan.trees(), allowed).into());
    }
    session.check_size(plan)?;
    let forest = Forest::new(problem, plan.clone(), session.seed(), at)?;
    let root = forest.root(problem)?;
    let mut all = Vec::new();
    let outcome = session.run_tasks(
        forest.blocks(),
        || BlockSampler::new(subject, &forest, &root),
        |sampler, block, guard| {
            let mut values = Vec::new();
            sampler.grow(block, guard, |_, batch| {
                values.extend((0..batch.rows()).flat_map(|i| batch.row(i)))
            })?;
            Ok(values)
        },
        |_, values, _| {
            all.extend(values);
            Ok(())
        },
    );
    match outcome {
        Ok(()) | Err(Error::Stopped { .. }) => Ok(all),
        Err(error) => Err(error),
    }
}
