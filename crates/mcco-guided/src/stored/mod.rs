//! An estimate from whole paths, where no fan can be drawn: the rows of a table, or draws with hidden names.
//!
//! The tangent needs only the path itself, and a regression on what is known stands in for each inner mean.

mod folds;
mod fresh;

use mcco_engine::{
    Batch, Calls, ColumnsMut, Error, InvalidInput, Noise, Status, check, check_scalar,
    plan_of_paths,
};
use mcco_estimate::internal::{Outcome, Sampling, Session, Subject, Warning, estimate_by};
use mcco_estimate::{Settings, Tolerance, VectorEstimate};
use mcco_gradient::Sloped;

use folds::Folds;
use fresh::Fresh;

const FEWEST_ROWS: usize = 20;
/// The most numbers that the states of all rows may take.
const MOST_NUMBERS: usize = 400_000_000;

/// A problem whose nodes cannot be given fresh children, with the paths that there are of it.
#[doc(hidden)]
pub trait StoredPaths: Sync {
    fn problem(&self) -> &dyn Sloped;

    /// Their number, unless any number can be drawn.
    fn rows(&self) -> Option<usize>;

    /// For these rows, a batch for each stage. It starts with the inputs of its fit, and ends with its state.
    fn inputs(
        &self,
        rows: &[u32],
        decision: &[f64],
        noise: &mut Noise,
    ) -> Result<Vec<Batch>, Error>;

    /// The number of those inputs.
    fn known(&self, stage: usize) -> usize;

    /// Whether a stage that is fitted jumps in its inner values.
    fn jumps(&self) -> bool;

    /// Moves fitted values into the range where true ones are known to lie.
    fn restrict(&self, stage: usize, fitted: ColumnsMut<'_>);
}

fn most_rows(problem: &dyn Sloped) -> usize {
    let width: usize = (0..problem.stages()).map(|stage| problem.oracle().state_dim(stage)).sum();
    MOST_NUMBERS / width.max(1)
}

/// Estimates F from all rows, where a tolerance only decides the status. Without rows it draws so many
/// `trees`, or as many as the tolerance needs.
#[doc(hidden)]
pub fn estimate_by_paths(
    paths: &dyn StoredPaths,
    (tolerance, trees): (Option<Tolerance>, Option<u64>),
    settings: &Settings,
) -> Result<Outcome, Error> {
    let mut session = Session::new(settings)?;
    check_scalar(paths.problem())?;
    let tolerance = tolerance.map(Tolerance::checked).transpose()?;
    let kind =
        if paths.rows().is_some() { "a model with `data`" } else { "a model with `hidden` names" };
    session.refuse_storage(kind)?;
    session.refuse_executor(kind)?;
    match paths.rows() {
        Some(count) => cross_fit(paths, count, tolerance, &mut session),
        None => estimate_by(&mut Fresh::new(paths, tolerance, trees), &mut session),
    }
}

fn cross_fit(
    paths: &dyn StoredPaths,
    count: usize,
    tolerance: Option<Tolerance>,
    session: &mut Session,
) -> Result<Outcome, Error> {
    let problem = paths.problem();
    let at = session.decision(problem)?;
    check::count("the number of rows", count, FEWEST_ROWS, most_rows(problem))?;
    if count as f64 > session.scenarios_left() {
        let complaint = format!("is below the {count} rows, all of which are used");
        return Err(InvalidInput::because("max_scenarios", complaint).into());
    }
    let judged =
        Folds::deal(paths, Calls { problem, at: &at }, (count, 0), session)?.judge(session)?;
    let (subject, plan) = (Subject::new(problem), plan_of_paths(problem, count as u64)?);
    let mut sampling = Sampling::start(subject, plan.into(), &at, 0, session)?;
    sampling.bias = Some(judged.bias);
    sampling.tally.push(0, judged.tangents);
    let mut outcome = sampling.outcome(subject, Status::Complete, session)?;
    if let Some(warning) = tolerance.and_then(|tolerance| shortfall(&outcome.estimate, tolerance)) {
        outcome.estimate.run.status = Status::Budget;
        outcome.warnings.push(warning);
    }
    outcome.estimate.run.method = "cross-fitted".into();
    outcome.estimate.run.tolerance = tolerance;
    Ok(outcome)
}

fn shortfall(estimate: &VectorEstimate, tolerance: Tolerance) -> Option<Warning> {
    let error = libm::hypot(estimate.std_errors[0], estimate.bias.unwrap_or(0.0));
    let rows = estimate.run.trees;
    let needed = rows as f64 * (error / tolerance.for_size(estimate.values[0])).powi(2);
    (needed > rows as f64).then_some(Warning::FewRows { tolerance, rows, error, needed })
}
