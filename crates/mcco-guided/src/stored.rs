//! An estimate from stored paths, where no fan can be drawn.
//!
//! The tangent needs only the path itself. The rows are dealt into folds, and each fold is judged by
//! fits to the others, since a fit finds value in the very noise that it has seen. That leaves the loss
//! from the fits' errors. A richer fit that is judged on its own rows errs the other way, so the
//! distance between the two stands for the bias.

use mcco_engine::{
    Batch, Calls, Columns, ColumnsMut, Error, Guard, InvalidInput, Nodes, Purpose, Status,
    can_pool, check, check_finite, check_scalar, plan_of_paths,
};
use mcco_estimate::internal::{Moments, Outcome, Sampling, Session, Subject, Warning};
use mcco_estimate::{Settings, Tolerance, VectorEstimate};
use mcco_fit::{Fit, Richness, Rows, Stepwise};
use mcco_gradient::Sloped;
use mcco_simd::add_scaled;

use crate::paths::{AT_THE_FIT, tangent};

const FOLDS: usize = 5;
const FEWEST_ROWS: usize = 20;
/// The most numbers that the states of all rows may take.
const MOST_NUMBERS: usize = 400_000_000;
/// Rows are kept this many to a batch, so that their work stays in the cache.
const CHUNK: usize = 512;

/// A problem that cannot be sampled, with the paths that there are of it.
#[doc(hidden)]
pub trait StoredPaths: Sync {
    fn problem(&self) -> &dyn Sloped;

    fn rows(&self) -> usize;

    /// For these rows, a batch for each stage: any further inputs for its fit, and then its state.
    fn inputs(&self, rows: &[u32], decision: &[f64]) -> Result<Vec<Batch>, Error>;

    /// Moves fitted values into the range where true ones are known to lie.
    fn restrict(&self, stage: usize, fitted: ColumnsMut<'_>);
}

/// Some rows of one fold.
struct Chunk {
    fold: usize,
    /// For each stage, the terms and then the state.
    inputs: Vec<Batch>,
}

struct Folds<'a> {
    paths: &'a dyn StoredPaths,
    calls: Calls<'a>,
    chunks: Vec<Chunk>,
}

/// The rows in a random order, since a table may be sorted.
fn shuffled(rows: usize, seed: u64) -> Vec<u32> {
    let mut order = Vec::from_iter(0..rows as u32);
    let mut noise = Purpose::Fit.noise(seed, [0, 0], 0);
    for last in (1..rows).rev() {
        order.swap(last, ((noise.uniform() * (last + 1) as f64) as usize).min(last));
    }
    order
}

impl Folds<'_> {
    /// Fits backwards on the rows outside the `fold`, and returns the tangents of those in it. The fold
    /// after the last stands for all rows, on both sides.
    fn tangents(&self, fold: usize, guard: &mut dyn Guard) -> Result<Vec<Batch>, Error> {
        let calls = self.calls;
        let problem = self.paths.problem();
        let last = calls.last_stage();
        let leaves = |chunk| {
            let states = self.states(chunk, last);
            calls.values(last, states, Columns::empty(states.rows()))
        };
        let mut tangents = self.chunks.iter().map(leaves).collect::<Result<Vec<_>, _>>()?;
        let richness = if fold == FOLDS { Richness::Lavish } else { Richness::Sure };
        for stage in (usize::from(can_pool(problem))..last).rev() {
            let mut training = Vec::new();
            for (chunk, below) in
                self.chunks.iter().zip(&tangents).filter(|(own, _)| own.fold != fold)
            {
                let inputs = chunk.inputs[stage].view();
                let targets = below.view();
                training.push(Rows { inputs, targets, weights: &[1.0; CHUNK][..inputs.rows()] });
            }
            let fit = Stepwise::train(&training, richness, &mut || guard.count(0, false))?;
            for (chunk, below) in self.chunks.iter().zip(&mut tangents) {
                let states = self.states(chunk, stage);
                guard.count(states.rows(), false)?;
                let mut fitted = Batch::zeros(states.rows(), below.view().width());
                fit.predict(chunk.inputs[stage].view(), fitted.view_mut());
                self.paths.restrict(stage, fitted.view_mut());
                add_scaled(below.view_mut().as_mut_slice(), -1.0, fitted.view().as_slice());
                let nodes = Nodes::new(stage, states, fitted.view(), calls.at);
                let [mut values, change] = tangent(problem, nodes, below.view())?;
                add_scaled(values.view_mut().as_mut_slice(), 1.0, change.view().as_slice());
                check_finite(nodes, AT_THE_FIT, values.view())?;
                *below = values;
            }
        }
        let judged =
            self.chunks.iter().zip(tangents).filter(|(own, _)| fold == own.fold || fold == FOLDS);
        Ok(judged.map(|(_, tangents)| tangents).collect())
    }

    fn states<'c>(&self, chunk: &'c Chunk, stage: usize) -> Columns<'c> {
        let inputs = chunk.inputs[stage].view();
        inputs.split(inputs.width() - self.calls.state_dim(stage)).1
    }
}

fn moments(tangents: &[Vec<Batch>]) -> Moments {
    let (mut total, mut scratch) = (Moments::default(), Vec::new());
    tangents.iter().flatten().for_each(|chunk| total.add(total.trees, chunk.view(), &mut scratch));
    total
}

/// Estimates F from all rows. A tolerance only decides the status.
#[doc(hidden)]
pub fn cross_fit(
    paths: &dyn StoredPaths,
    tolerance: Option<Tolerance>,
    settings: &Settings,
) -> Result<Outcome, Error> {
    let problem = paths.problem();
    let count = paths.rows();
    let mut session = Session::new(settings)?;
    let at = session.decision(problem)?;
    let tolerance = tolerance.map(Tolerance::checked).transpose()?;
    check_scalar(problem)?;
    session.refuse_storage("a model with `data`")?;
    session.refuse_executor("a model with `data`")?;
    let width: usize = (0..problem.stages()).map(|stage| problem.oracle().state_dim(stage)).sum();
    check::count("the number of rows", count, FEWEST_ROWS, MOST_NUMBERS / width.max(1))?;
    if count as f64 > session.scenarios_left() {
        let complaint = format!("is below the {count} rows, all of which are used");
        return Err(InvalidInput::because("max_scenarios", complaint).into());
    }
    session.begin("fitting", None);
    let order = shuffled(count, session.seed());
    let pieces = |fold: usize| {
        order[fold * count / FOLDS..(fold + 1) * count / FOLDS]
            .chunks(CHUNK)
            .map(move |rows| (fold, rows))
    };
    let pieces: Vec<(usize, &[u32])> = (0..FOLDS).flat_map(pieces).collect();
    let read = |(): &mut (), index: usize, guard: &mut dyn Guard| {
        let (fold, rows) = pieces[index];
        guard.count(rows.len(), true)?;
        Ok(Chunk { fold, inputs: paths.inputs(rows, &at)? })
    };
    let chunks = session.collect_tasks(pieces.len(), || (), read)?;
    let folds = Folds { paths, calls: Calls { problem, at: &at }, chunks };
    let tangents =
        session.collect_tasks(FOLDS + 1, || (), |(), fold, guard| folds.tangents(fold, guard))?;

    let subject = Subject::new(problem);
    let [honest, hopeful] = [&tangents[..FOLDS], &tangents[FOLDS..]].map(moments);
    let mut sampling =
        Sampling::start(subject, plan_of_paths(problem, count as u64)?.into(), &at, 0, &session)?;
    let value =
        |total: &Moments| sampling.readout(subject).value(&total.mean()).map(|values| values[0]);
    sampling.bias = Some((value(&hopeful)? - value(&honest)?).abs());
    sampling.tally.push(0, honest);
    let mut outcome = sampling.outcome(subject, Status::Complete, &session)?;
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
