//! The entry points.

use crate::engine::{Grower, Sampling, Session, Subject};
use crate::{Error, Estimate, InvalidInput, Plan, Problem, Settings, Status, VectorEstimate};

/// Estimates F(x) with default [`Settings`].
pub fn estimate(problem: &dyn Problem, plan: &Plan) -> Result<Estimate, Error> {
    estimate_with(problem, plan, &Settings::new())
}

/// Estimates F(x).
pub fn estimate_with(
    problem: &dyn Problem,
    plan: &Plan,
    settings: &Settings,
) -> Result<Estimate, Error> {
    Ok(estimate_vector(problem, plan, settings)?.try_into()?)
}

/// Estimates a nest whose outermost integrand may be a vector.
pub fn estimate_vector(
    problem: &dyn Problem,
    plan: &Plan,
    settings: &Settings,
) -> Result<VectorEstimate, Error> {
    let (subject, mut session) = (Subject::new(problem), Session::new(settings)?);
    let at = session.decision(problem)?;
    let mut sampling = Sampling::fixed(subject, plan, at, &session)?;
    session.begin("sampling", Some(plan.trees() as f64 * plan.expected_scenarios_per_tree()));
    let stopped = sampling.advance(subject, sampling.forest.blocks().end, &mut session)?;
    sampling.result(subject, stopped.unwrap_or(Status::Complete), None, &session)
}

/// The value of each tree that [`estimate_with`] would average, tree after tree. A budget ends the
/// list early.
pub fn tree_values(
    problem: &dyn Problem,
    plan: &Plan,
    settings: &Settings,
) -> Result<Vec<f64>, Error> {
    let (subject, mut session) = (Subject::new(problem), Session::new(settings)?);
    let at = session.decision(problem)?;
    if plan.trees() > 1_000_000_000 {
        return Err(InvalidInput::new(
            "trees",
            plan.trees(),
            "at most 1e9 when every value is kept",
        )
        .into());
    }
    let forest = Sampling::fixed(subject, plan, at, &session)?.forest;
    let root = forest.root(problem)?;
    let mut all = Vec::new();
    let outcome = session.run_tasks(
        forest.blocks(),
        || Grower::new(subject, &forest, &root),
        |grower, block, guard| {
            let mut values = Vec::new();
            grower.grow(block, guard, |_, batch| {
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
