//! Fits to a set of paths, and their bias.
//!
//! The rows are dealt into folds, and each fold is judged by fits to the others, since a fit finds value in
//! the very noise that it has seen. That leaves the loss from the fits' errors. A richer fit that is judged
//! on its own rows errs the other way, so the distance between the two stands for the bias.

use mcco_engine::{Batch, Calls, Columns, Error, Guard, Nodes, Purpose, can_pool, check_finite};
use mcco_estimate::internal::{Moments, NORMAL_QUANTILE, Readout, Session};
use mcco_fit::{Fit, Richness, Rows, Stepwise};
use mcco_simd::add_scaled;

use super::StoredPaths;
use crate::paths::{AT_THE_FIT, tangent};

const FOLDS: usize = 5;
/// Rows are kept this many to a batch, so that their work stays in the cache.
pub(super) const CHUNK: usize = 512;

/// Some paths, as [`StoredPaths::inputs`] gives them.
#[derive(Clone, Copy)]
pub(super) struct Chunk<'a> {
    pub paths: &'a dyn StoredPaths,
    pub calls: Calls<'a>,
    pub inputs: &'a [Batch],
}

impl<'a> Chunk<'a> {
    fn states(self, stage: usize) -> Columns<'a> {
        let inputs = self.inputs[stage].view();
        inputs.split(inputs.width() - self.calls.state_dim(stage)).1
    }

    fn known(self, stage: usize) -> Columns<'a> {
        self.inputs[stage].view().split(self.paths.known(stage)).0
    }

    pub fn leaves(self) -> Result<Batch, Error> {
        let states = self.states(self.calls.last_stage());
        self.calls.values(self.calls.last_stage(), states, Columns::empty(states.rows()))
    }

    /// The tangents at a stage, from those `below` it.
    pub fn lift(self, stage: usize, fit: &Stepwise, mut below: Batch) -> Result<Batch, Error> {
        let states = self.states(stage);
        let mut fitted = Batch::zeros(states.rows(), below.view().width());
        fit.predict(self.known(stage), fitted.view_mut());
        self.paths.restrict(stage, fitted.view_mut());
        add_scaled(below.view_mut().as_mut_slice(), -1.0, fitted.view().as_slice());
        let nodes = Nodes::new(stage, states, fitted.view(), self.calls.at);
        let [mut values, change] = tangent(self.paths.problem(), nodes, below.view())?;
        add_scaled(values.view_mut().as_mut_slice(), 1.0, change.view().as_slice());
        check_finite(nodes, AT_THE_FIT, values.view()).map(|()| values)
    }
}

pub(super) struct Folds<'a> {
    paths: &'a dyn StoredPaths,
    calls: Calls<'a>,
    /// Each has its fold.
    chunks: Vec<(usize, Vec<Batch>)>,
}

/// What the folds show.
pub(super) struct Judged {
    /// Each under a fit that has not seen it.
    pub tangents: Moments,
    pub value: f64,
    pub std_error: f64,
    pub bias: f64,
}

/// Each stage with its fit, from the last up.
pub(super) type Fits = Vec<(usize, Stepwise)>;

/// The rows in a random order, since a table may be sorted.
fn shuffled(rows: usize, seed: u64) -> Vec<u32> {
    let mut order = Vec::from_iter(0..rows as u32);
    let mut noise = Purpose::Fit.noise(seed, [0, 0], 0);
    for last in (1..rows).rev() {
        order.swap(last, ((noise.uniform() * (last + 1) as f64) as usize).min(last));
    }
    order
}

impl<'a> Folds<'a> {
    /// Takes so many rows. Each `round` has draws of its own.
    pub fn deal(
        paths: &'a dyn StoredPaths,
        calls: Calls<'a>,
        (count, round): (usize, u64),
        session: &mut Session,
    ) -> Result<Self, Error> {
        session.begin("fitting", None);
        let (order, seed) = (shuffled(count, session.seed()), session.seed());
        let pieces = |fold: usize| {
            order[fold * count / FOLDS..(fold + 1) * count / FOLDS]
                .chunks(CHUNK)
                .map(move |rows| (fold, rows))
        };
        let pieces: Vec<(usize, &[u32])> = (0..FOLDS).flat_map(pieces).collect();
        let read = |(): &mut (), index: usize, guard: &mut dyn Guard| {
            let (fold, rows) = pieces[index];
            guard.count(rows.len(), true)?;
            let mut noise = Purpose::Fit.noise(seed, [1 + round, count as u64], index as u64);
            Ok((fold, paths.inputs(rows, calls.at, &mut noise)?))
        };
        Ok(Self { paths, calls, chunks: session.collect_tasks(pieces.len(), || (), read)? })
    }

    /// Fits backwards on the rows outside a fold, or on all. Gives the tangents of all, chunk by chunk.
    pub fn fit(
        &self,
        left_out: Option<usize>,
        richness: Richness,
        guard: &mut dyn Guard,
    ) -> Result<(Fits, Vec<Batch>), Error> {
        let Self { paths, calls, .. } = *self;
        let chunks =
            || self.chunks.iter().map(|(fold, inputs)| (*fold, Chunk { paths, calls, inputs }));
        let mut tangents = chunks().map(|own| own.1.leaves()).collect::<Result<Vec<_>, _>>()?;
        let mut fits = Fits::new();
        for stage in (usize::from(can_pool(calls.problem))..calls.last_stage()).rev() {
            let training = chunks().zip(&tangents).filter(|((fold, _), _)| Some(*fold) != left_out);
            let training = Vec::from_iter(training.map(|((_, chunk), below)| {
                let (inputs, targets) = (chunk.known(stage), below.view());
                Rows { inputs, targets, weights: &[1.0; CHUNK][..inputs.rows()] }
            }));
            let fit = Stepwise::train(&training, richness, &mut || guard.count(0, false))?;
            for ((_, chunk), below) in chunks().zip(&mut tangents) {
                guard.count(below.view().rows(), false)?;
                *below = chunk.lift(stage, &fit, std::mem::take(below))?;
            }
            fits.push((stage, fit));
        }
        Ok((fits, tangents))
    }

    pub fn judge(&self, session: &mut Session) -> Result<Judged, Error> {
        // Each fit gives the moments of its tangents on all rows, and the tangents of those that it has not seen.
        let task = |(): &mut (), fold, guard: &mut dyn Guard| {
            let left_out = Some(fold).filter(|&own| own < FOLDS);
            let richness = if left_out.is_some() { Richness::Sure } else { Richness::Lavish };
            let (_, all) = self.fit(left_out, richness, guard)?;
            let total = moments(&all);
            let unseen = all.into_iter().zip(&self.chunks).filter(|(_, chunk)| chunk.0 == fold);
            Ok((total, Vec::from_iter(unseen.map(|own| own.0))))
        };
        let (totals, unseen): (Vec<_>, Vec<_>) =
            session.collect_tasks(FOLDS + 1, || (), task)?.into_iter().unzip();
        let honest = moments(unseen.iter().flatten());
        let root = can_pool(self.calls.problem).then(|| self.calls.first_state()).transpose()?;
        let readout = Readout { calls: self.calls, root: root.as_deref() };
        let reading = readout.read(&honest)?;
        let (value, std_error) = (reading.values[0], reading.std_errors[0]);
        let value_of = |total: &Moments| readout.value(&total.mean()).map(|own| own[0]);
        let values = totals.iter().map(value_of).collect::<Result<Vec<_>, _>>()?;
        // At a jump no tangent corrects the fit, so its own noise counts.
        let noise =
            if self.paths.jumps() { NORMAL_QUANTILE * jackknife(&values[..FOLDS]) } else { 0.0 };
        let bias = (values[FOLDS] - value_of(&honest)?).abs() + noise;
        Ok(Judged { tangents: honest, value, std_error, bias })
    }
}

/// The standard error of a value, from what it is with each fold left out.
fn jackknife(values: &[f64]) -> f64 {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    (values.iter().map(|own| (own - mean).powi(2)).sum::<f64>() * (count - 1.0) / count).sqrt()
}

fn moments<'a>(tangents: impl IntoIterator<Item = &'a Batch>) -> Moments {
    let (mut total, mut scratch) = (Moments::default(), Vec::new());
    tangents.into_iter().for_each(|chunk| total.add(total.trees, chunk.view(), &mut scratch));
    total
}
