//! An estimate from stored paths, where no fan can be drawn.
//!
//! The tangent needs only the path itself. The rows are dealt into folds, and each fold is judged by
//! fits to the others, since a fit finds value in the very noise that it has seen. That leaves the loss
//! from the fits' errors. A richer fit that is judged on its own rows errs the other way, so the
//! distance between the two stands for the bias.

mod cells;
mod search;
mod stepwise;

use mcco_estimate::engine::{
    Calls, Guard, Purpose, Sampling, Session, Subject, Summary, can_pool, check_finite,
    check_scalar, plan_of_paths,
};
use mcco_estimate::{
    Columns, ColumnsMut, Error, Estimate, InvalidInput, Nodes, Settings, Status, Tolerance,
};
use mcco_gradient::Sloped;
use mcco_oracle::{Batch, check};
use mcco_simd::add_scaled;

use search::Richness;
use stepwise::Fit;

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

    /// The states of these rows, at each stage.
    fn states(&self, rows: &[u32], decision: &[f64]) -> Result<Vec<Batch>, Error>;

    /// Inputs for the fit besides the state itself.
    fn terms(&self, stage: usize, states: Columns<'_>) -> Batch;

    /// Moves fitted values into the range where true ones are known to lie.
    fn restrict(&self, stage: usize, fitted: ColumnsMut<'_>);
}

/// Some rows of one fold.
struct Chunk {
    fold: usize,
    states: Vec<Batch>,
}

struct Rows<'a> {
    paths: &'a dyn StoredPaths,
    calls: Calls<'a>,
    chunks: Vec<Chunk>,
}

/// The rows in a random order, since a table may be sorted.
fn shuffled(rows: usize, seed: u64) -> Vec<u32> {
    let (mut order, mut noise) =
        (Vec::from_iter(0..rows as u32), Purpose::Fit.noise(seed, [0, 0], 0));
    for last in (1..rows).rev() {
        order.swap(last, ((noise.uniform() * (last + 1) as f64) as usize).min(last));
    }
    order
}

impl Rows<'_> {
    /// Fits backwards on the rows outside the `fold`, and returns the tangents of those in it. The fold
    /// after the last stands for all rows, on both sides.
    fn tangents(&self, fold: usize, guard: &mut Guard<'_>) -> Result<Vec<Batch>, Error> {
        let (calls, problem) = (self.calls, self.paths.problem());
        let leaves = |chunk: &Chunk| {
            let (states, mut values) = (chunk.states[calls.last_stage()].view(), Batch::default());
            calls
                .evaluate(
                    calls.last_stage(),
                    states,
                    Columns::empty(states.rows()),
                    values.reshape(states.rows(), problem.value_dim(calls.last_stage())),
                )
                .map(|()| values)
        };
        let mut tangents = self.chunks.iter().map(leaves).collect::<Result<Vec<_>, _>>()?;
        let [mut fitted, mut products] = <[Batch; 2]>::default();
        for stage in (usize::from(can_pool(problem))..calls.last_stage()).rev() {
            let terms: Vec<Batch> = self
                .chunks
                .iter()
                .map(|chunk| self.paths.terms(stage, chunk.states[stage].view()))
                .collect();
            let inputs = |index: usize| {
                Vec::from_iter(
                    terms[index]
                        .view()
                        .iter()
                        .chain(self.chunks[index].states[stage].view().iter()),
                )
            };
            let training: Vec<_> = (0..self.chunks.len())
                .filter(|&index| self.chunks[index].fold != fold)
                .map(|index| (inputs(index), tangents[index].view()))
                .collect();
            let fit = Fit::new(
                &training,
                if fold == FOLDS { Richness::Lavish } else { Richness::Sure },
                guard,
            )?;
            for (index, (chunk, below)) in self.chunks.iter().zip(&mut tangents).enumerate() {
                let (states, dim, mut values) =
                    (chunk.states[stage].view(), problem.value_dim(stage), Batch::default());
                guard.count(states.rows(), false)?;
                fit.write(&inputs(index), fitted.reshape(states.rows(), below.view().width()));
                self.paths.restrict(stage, fitted.view_mut());
                add_scaled(below.view_mut().as_mut_slice(), -1.0, fitted.view().as_slice());
                let nodes = Nodes::new(stage, states, fitted.view(), calls.at);
                problem
                    .push_forward(
                        nodes,
                        values.reshape(states.rows(), dim),
                        below.view(),
                        1,
                        products.reshape(states.rows(), dim),
                    )
                    .map_err(Error::call(stage))?;
                add_scaled(values.view_mut().as_mut_slice(), 1.0, products.view().as_slice());
                check_finite(nodes, "integrand or its slope, at the fitted value,", values.view())?;
                *below = values;
            }
        }
        Ok(self
            .chunks
            .iter()
            .zip(tangents)
            .filter(|(chunk, _)| chunk.fold == fold || fold == FOLDS)
            .map(|(_, tangents)| tangents)
            .collect())
    }
}

fn summary(tangents: &[Vec<Batch>]) -> Summary {
    let (mut total, mut scratch) = (Summary::default(), Vec::new());
    tangents.iter().flatten().for_each(|chunk| total.add(total.trees, chunk.view(), &mut scratch));
    total
}

/// Estimates F from all rows. A tolerance only decides the status.
#[doc(hidden)]
pub fn cross_fit(
    paths: &dyn StoredPaths,
    tolerance: Option<Tolerance>,
    settings: &Settings,
) -> Result<Estimate, Error> {
    let (problem, count, mut session) = (paths.problem(), paths.rows(), Session::new(settings)?);
    let (at, tolerance) =
        (session.decision(problem)?, tolerance.map(Tolerance::checked).transpose()?);
    check_scalar(problem)?;
    session.refuse_storage("a model with `data`")?;
    session.refuse_executor("a model with `data`")?;
    let width: usize = (0..problem.stages()).map(|stage| problem.oracle().state_dim(stage)).sum();
    check::count("the number of rows", count, FEWEST_ROWS, MOST_NUMBERS / width.max(1))?;
    if count as f64 > session.scenarios_left() {
        return Err(InvalidInput::because(
            "max_scenarios",
            format!("is below the {count} rows, all of which are used"),
        )
        .into());
    }
    session.begin("fitting", None);
    let order = shuffled(count, session.seed());
    let pieces = |fold: usize| {
        order[fold * count / FOLDS..(fold + 1) * count / FOLDS]
            .chunks(CHUNK)
            .map(move |rows| (fold, rows))
    };
    let pieces: Vec<(usize, &[u32])> = (0..FOLDS).flat_map(pieces).collect();
    let chunks = session.collect_tasks(
        pieces.len(),
        || (),
        |(), index, guard| {
            guard.count(pieces[index].1.len(), true)?;
            Ok(Chunk { fold: pieces[index].0, states: paths.states(pieces[index].1, &at)? })
        },
    )?;
    let rows = Rows { paths, calls: Calls { problem, at: &at }, chunks };
    let tangents =
        session.collect_tasks(FOLDS + 1, || (), |(), fold, guard| rows.tangents(fold, guard))?;

    let (subject, [honest, hopeful]) =
        (Subject::new(problem), [&tangents[..FOLDS], &tangents[FOLDS..]].map(summary));
    let mut sampling =
        Sampling::start(subject, plan_of_paths(problem, count as u64)?, None, &at, 0, &session)?;
    let value =
        |total: &Summary| sampling.readout(subject).value(&total.mean()).map(|values| values[0]);
    sampling.bias = Some((value(&hopeful)? - value(&honest)?).abs());
    sampling.tally.push(0, honest);
    let mut estimate = Estimate::try_from(sampling.result(subject, Status::Complete, &session)?)?;
    (estimate.run.method, estimate.run.tolerance) = ("cross-fitted".into(), tolerance);
    if let Some(warning) = tolerance.and_then(|tolerance| shortfall(&estimate, tolerance)) {
        estimate.run.status = Status::Budget;
        estimate.run.warnings.push(warning);
    }
    Ok(estimate)
}

fn shortfall(estimate: &Estimate, tolerance: Tolerance) -> Option<String> {
    let (error, rows) =
        (libm::hypot(estimate.std_error, estimate.bias.unwrap_or(0.0)), estimate.run.trees);
    let needed = rows as f64 * (error / tolerance.for_size(estimate.value)).powi(2);
    let advice = if needed.is_finite() {
        format!("About {needed:.1e} rows would do.")
    } else {
        "The value may be 0, so give an absolute tolerance.".into()
    };
    (needed > rows as f64).then(|| format!("The tolerance {tolerance} was not met. The {rows} rows give an error of about {error:.1e}. {advice}"))
}
