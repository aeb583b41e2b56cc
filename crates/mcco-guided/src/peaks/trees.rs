//! Trees whose children are drawn around the peaks. Some are done again with more effort, which measures the bias.

use mcco_engine::{Batch, Calls, Columns, Draw, Error, NoiseLayout, Problem, Walker, norm};
use mcco_estimate::internal::{Accuracy, Finding, Moments, Readout, Statistic, TreeSize};
use serde::{Deserialize, Serialize};

use super::climb::{Peak, climb};
use super::landscape::{Landscape, Points};
use super::mixture::{Mixture, log_sum_exp};

/// One tree in so many is checked, with so many times the starts and the draws.
const CHECKED: f64 = 8.0;
const FINER: usize = 4;
/// A run has enough trees for its checks to meet a peak that a few in a hundred miss.
const FEWEST_TREES: u64 = 2048;
pub(super) const BLOCK: usize = 64;

/// What is spent on one parent.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Effort {
    pub starts: usize,
    pub draws: usize,
}

/// All that decides which trees are drawn.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Design {
    pub effort: Effort,
    pub at: Vec<f64>,
    /// The children that the effort takes on average, with those of the climbs.
    pub children: f64,
}

#[derive(Clone)]
pub(crate) struct Trees<'a> {
    pub problem: &'a dyn Problem,
    pub layout: NoiseLayout,
    pub design: Design,
}

/// What was found below one parent.
#[derive(Clone, Copy)]
pub(super) struct Found {
    pub inner: f64,
    /// These two are those of its [`Mixture`].
    pub log_mass: f64,
    pub reach: f64,
}

impl Design {
    pub fn scenarios_per_tree(&self) -> f64 {
        self.children * (1.0 + FINER as f64 / CHECKED)
    }

    /// The children of a tree that is checked, over those of one that is not.
    pub const CHECK_COST: f64 = 1.0 + FINER as f64;
}

impl Trees<'_> {
    pub(super) fn calls(&self) -> Calls<'_> {
        Calls { problem: self.problem, at: &self.design.at }
    }

    /// The stage whose children are drawn.
    pub(super) fn stage(&self) -> usize {
        self.problem.stages() - 2
    }

    pub(super) fn landscape<'b>(&'b self, parents: Columns<'b>) -> Landscape<'b> {
        Landscape { calls: self.calls(), layout: self.layout, parents }
    }

    /// With the design's effort, or with the finer one of a check.
    pub(super) fn find_inner(
        &self,
        parents: Columns<'_>,
        is_check: bool,
        draw: &mut Draw<'_>,
    ) -> Result<Vec<Found>, Error> {
        let Effort { starts, draws } = self.design.effort;
        let [starts, draws] = [starts, draws].map(|own| if is_check { FINER * own } else { own });
        let landscape = self.landscape(parents);
        let peaks = climb(landscape, starts, draw)?;
        let mixtures = Vec::from_iter(peaks.chunks(starts).map(|own: &[Peak]| Mixture::new(own)));
        let (mut points, mut densities) = (Points::default(), Vec::new());
        for (parent, mixture) in mixtures.iter().enumerate() {
            mixture.draw(draws, &mut draw.noise, |point, density| {
                points.push(parent, point.iter().copied());
                densities.push(density);
            });
        }
        let mut weights = landscape.heights(&points, draw)?;
        mcco_simd::add_scaled(&mut weights, -1.0, &densities);
        let found = |(weights, mixture): (&[f64], &Mixture<'_>)| Found {
            inner: log_sum_exp(weights.iter().copied()) - libm::log(weights.len() as f64),
            log_mass: mixture.log_mass,
            reach: mixture.reach(),
        };
        let each = weights.len().checked_div(mixtures.len()).unwrap_or(1);
        Ok(weights.chunks(each).zip(&mixtures).map(found).collect())
    }

    pub(super) fn values(&self, states: Columns<'_>, found: &[Found]) -> Result<Batch, Error> {
        let inner = Vec::from_iter(found.iter().map(|own| own.inner));
        self.calls().values(self.stage(), states, Columns::new(&inner, inner.len(), 1))
    }
}

/// What rows of values, and then of the changes that checks make, say.
pub(super) fn read(readout: Readout<'_>, total: &Moments) -> Result<(Finding, Accuracy), Error> {
    let width = total.width() / 2;
    let (trees, changes) = (total.columns(0..width), total.columns(width..2 * width));
    let reading = readout.read(&trees)?;
    let effect = |moves: Vec<f64>| {
        let mut moved = trees.mean();
        mcco_simd::add_scaled(&mut moved, -1.0, &moves);
        let mut values = readout.value(&moved).unwrap_or_else(|_| vec![f64::INFINITY]);
        mcco_simd::add_scaled(&mut values, -1.0, &reading.values);
        norm(&values).min(f64::MAX)
    };
    // The checks correct the value. What is left is at most as much again, if it halves with each fourfold effort.
    let (bias, bias_error) = (effect(changes.mean()), effect(changes.std_errors()));
    let finding = Finding { reading, trees, bias: Some(bias), brackets: None };
    let accuracy = Accuracy::of_value(readout.calls.problem, &finding, true);
    Ok((finding, Accuracy { bias_error, ..accuracy }))
}

impl Statistic for Trees<'_> {
    fn grow(
        &self,
        _walker: &mut Walker<'_>,
        stage: usize,
        parents: Columns<'_>,
        draw: &mut Draw<'_>,
        out: &mut Batch,
    ) -> Result<(), Error> {
        let states = self.calls().states(stage, parents, draw)?;
        let values = self.values(states.view(), &self.find_inner(states.view(), false, draw)?)?;
        let is_checked = |_: &u32| draw.noise.uniform() * CHECKED < 1.0;
        let checked = Vec::from_iter((0..parents.rows() as u32).filter(is_checked));
        let width = values.view().width();
        let (mut corrected, mut changes) = out.reshape(parents.rows(), 2 * width).split(width);
        changes.as_mut_slice().fill(0.0);
        if !checked.is_empty() {
            let mut again = Batch::default();
            let again = again.gather(states.view(), &checked);
            let finer = self.values(again, &self.find_inner(again, true, draw)?)?;
            let columns = finer.view().iter().zip(values.view().iter());
            for (changes, (finer, values)) in changes.iter_mut().zip(columns) {
                for (&row, finer) in checked.iter().zip(finer) {
                    changes[row as usize] = CHECKED * (finer - values[row as usize]);
                }
            }
        }
        corrected.as_mut_slice().copy_from_slice(values.view().as_slice());
        mcco_simd::add_scaled(corrected.as_mut_slice(), 1.0, changes.as_mut_slice());
        Ok(())
    }

    fn find(
        &self,
        readout: Readout<'_>,
        total: &Moments,
    ) -> Result<(Finding, Vec<Accuracy>), Error> {
        read(readout, total).map(|(finding, accuracy)| (finding, vec![accuracy]))
    }

    fn tree_size(&self) -> Option<TreeSize> {
        let scenarios = self.design.scenarios_per_tree();
        Some(TreeSize { nodes: 1.0 + scenarios, scenarios, per_block: BLOCK as u64, is_even: true })
    }

    fn fewest_trees(&self) -> Option<u64> {
        Some(FEWEST_TREES)
    }
}
