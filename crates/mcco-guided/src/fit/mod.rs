//! The backward fit.
//!
//! Training paths are drawn first. Then, from the last stage to the first, a fan below each of their
//! states gives that state's target, with the fit of the stage after it.

mod equations;
mod layer;
mod lookup;
mod polynomial;
mod rarity;
mod regression;
mod tilt;

use std::sync::{Mutex, MutexGuard, PoisonError};

use mcco_estimate::engine::{
    Calls, Draw, Draws, Fan, Fanner, Guard, MAX_FAN, Purpose, Session, can_pool, check_finite,
    path_capacity,
};
use mcco_estimate::{Columns, ColumnsMut, Error, Nodes, Noise};
use mcco_oracle::Batch;
use mcco_simd::add_scaled;

pub(crate) use equations::Equations;
pub(crate) use layer::Layer;
pub(crate) use lookup::{Lookup, tabulate};
pub(crate) use polynomial::{Basis, terms_within};
use regression::{CHUNK, Table};
use tilt::Deviations;
pub(crate) use tilt::{Reach, from_logs};

use crate::features::{Terrain, write_inputs};
use crate::guide::StageFit;
use crate::ladder::Recipe;
use crate::{Guide, logs};

/// Training paths keep all their states if that takes at most this many numbers, 32 MB. Otherwise
/// they keep those of every √T-th stage, and draw the stages between again.
const KEPT_NUMBERS: usize = 1 << 22;

/// Logarithms are fitted only if the state explains all but this share of their spread. Otherwise the
/// few large values are noise, whose mean a fit of logarithms would miss.
const UNEXPLAINED: f64 = 0.7;

/// A target takes on this share of what the fit missed further down its path. All of it would add up
/// the noise of every later fan, and none would add up the errors of every later fit.
const CARRY: f64 = 0.5;

/// Some training paths, at the stage that the sweep has reached.
#[derive(Default)]
struct Block {
    /// States that are still to be used, by rising stage.
    trail: Vec<(usize, Batch)>,
    states: Batch,
    inputs: Batch,
    targets: Batch,
    /// For a log-mean-exp, whether each row's target can be believed.
    resolved: Vec<bool>,
}

#[derive(Clone, Copy)]
enum Stream {
    Path,
    Fan,
    Units,
    SecondFan,
}

pub(crate) struct Fitting<'a> {
    pub terrain: Terrain<'a>,
    pub at: &'a [f64],
    pub draws: &'a [Draws],
    pub recipe: Recipe,
    pub seed: u64,
    pub round: [u64; 2],
    /// A fit with as many units at a decision nearby, from which to start.
    pub earlier: Option<&'a Guide>,
    pub style: Style,
}

/// What a problem has shown of itself that bears on every fit.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Style {
    /// Its values lie where few paths go.
    pub is_tilted: bool,
    /// It fails on wider noise than its own.
    pub is_narrow: bool,
}

impl Fitting<'_> {
    /// Starts afresh in another style whenever the problem turns out to need one.
    pub fn run(&mut self, session: &mut Session) -> Result<Guide, Error> {
        loop {
            match self.sweep(session) {
                Ok(Some(guide)) => return Ok(guide),
                Ok(None) => self.style.is_tilted = true,
                Err(Error::NonFinite { .. } | Error::Call { .. })
                    if self.reach() != Reach::NARROW =>
                {
                    self.style.is_narrow = true
                }
                Err(error) => return Err(error),
            }
        }
    }

    /// Widens the recipe's fan until it resolves most nodes of a last nest that takes a log-mean-exp.
    pub fn resolving_fan(mut self, session: &mut Session) -> Result<u32, Error> {
        let stage = self.terrain.problem.stages() - 2;
        let blocks = CHUNK / path_capacity(self.terrain.problem);
        self.style.is_narrow = true;
        loop {
            let resolved =
                session.collect_tasks(blocks, Fanner::default, |fanner, index, guard| {
                    let mut block = Block::default();
                    self.step_back(&mut block, [index, stage], None, fanner, guard)
                        .map(|()| block.resolved)
                })?;
            if logs::are_enough(&resolved.concat()) || 4 * self.recipe.fan > MAX_FAN {
                return Ok(self.recipe.fan);
            }
            self.recipe.fan *= 4;
        }
    }

    fn reach(&self) -> Reach {
        match self.style {
            Style { is_narrow: true, .. } => Reach::NARROW,
            Style { is_tilted: true, .. } => Reach::FAR,
            _ => Reach::USUAL,
        }
    }

    /// Gives `None` if the values turn out to need a tilt.
    fn sweep(&self, session: &mut Session) -> Result<Option<Guide>, Error> {
        let (problem, Recipe { degree, units, paths, .. }) = (self.terrain.problem, self.recipe);
        let rows = path_capacity(problem);
        let blocks: Vec<Mutex<Block>> =
            (0..paths as usize / rows).map(|_| Mutex::default()).collect();
        let (mut stages, mut deviations) = (Vec::<StageFit>::new(), None);
        for stage in (0..problem.stages() - 1).rev() {
            let is_root = stage == 0 && can_pool(problem);
            let blocks = if is_root { &blocks[..CHUNK / rows] } else { &blocks };
            let (degrees, with_state) = self.terrain.inputs(stage, units > 0);
            session.collect_tasks(blocks.len(), Fanner::default, |fanner, index, guard| {
                let block = &mut *lock(&blocks[index]);
                self.step_back(block, [index, stage], stages.last(), fanner, guard)?;
                let (states, mut inputs) =
                    (block.states.view(), block.inputs.reshape(rows, degrees.len()));
                write_inputs(self.terrain.features, stage, states, with_state, inputs.view_mut());
                check_finite(
                    Nodes::new(stage, states, Columns::empty(rows), self.at),
                    "features",
                    inputs.view(),
                )
            })?;
            let blocks: Vec<MutexGuard<'_, Block>> = blocks.iter().map(lock).collect();
            let inputs = Batch::stacked(blocks.iter().map(|block| block.inputs.view()));
            let targets = Batch::stacked(blocks.iter().map(|block| block.targets.view()));
            let resolved: Vec<bool> =
                blocks.iter().flat_map(|block| block.resolved.clone()).collect();
            if !self.style.is_tilted && !is_root && resolved.is_empty() {
                let own = Deviations::of(targets.view(), self.telling_weights(stage));
                if own.are_concentrated(deviations.replace(own))
                    && self.confirms_rarity(&blocks, stage, own, stages.last(), session)?
                {
                    return Ok(None);
                }
            }
            let start = self.earlier.map(|guide| &guide.stages[stage]).or(stages.last());
            let fit = self.regress(
                stage,
                [inputs.view(), targets.view()],
                &resolved,
                &degrees,
                start,
                session,
            )?;
            if !mcco_simd::all_finite(&fit.spreads) {
                return Err(Error::non_finite(
                    stage,
                    "regression",
                    f64::INFINITY,
                    "; scale the values down",
                ));
            }
            stages.push(StageFit {
                state_dim: problem.oracle().state_dim(stage),
                with_state,
                floors: logs::floors(targets.view(), &resolved),
                ..fit
            });
        }
        stages.reverse();
        Ok(Some(Guide { degree, units, paths, fan: None, exact: false, stages }))
    }

    fn regress(
        &self,
        stage: usize,
        [inputs, targets]: [Columns<'_>; 2],
        resolved: &[bool],
        degrees: &[u32],
        start: Option<&StageFit>,
        session: &mut Session,
    ) -> Result<StageFit, Error> {
        let (Recipe { degree, units, .. }, Reach { scales, weights }) = (self.recipe, self.reach());
        let weights: Vec<f64> = (0..inputs.rows())
            .map(|row| {
                if resolved.get(row) == Some(&false) && resolved.contains(&true) {
                    0.0
                } else {
                    weights[row % 4]
                }
            })
            .collect();
        let mut fit = |targets: Columns<'_>, weights: &[f64]| {
            let table = Table::new(
                Basis::new(inputs, weights, degrees, degree, self.style.is_tilted),
                inputs,
                targets,
                weights,
            );
            Ok::<_, Error>((
                table.spreads(),
                table.fit(
                    units as usize,
                    degrees,
                    start,
                    &mut self.noise(Stream::Units, [0, stage]),
                    session,
                )?,
            ))
        };
        if !self.style.is_tilted || !resolved.is_empty() {
            return Ok(fit(targets, &weights)?.1);
        }
        let is_widened = self.draws[..=stage].iter().any(|draws| draws.counts[0] > 0);
        let tilts: Vec<_> = targets
            .iter()
            .map(|column| tilt::tilt_of(column, if is_widened { scales[3] } else { 1.0 }))
            .collect();
        let (mut logs, mut log_weights) = (Batch::from(targets), weights.clone());
        let largest = tilt::to_logs(logs.view_mut(), &tilts, &mut log_weights);
        let (spreads, in_logs) = fit(logs.view(), &log_weights)?;
        let total = |spreads: &[f64]| mcco_simd::dot(spreads, spreads).sqrt();
        Ok(if total(&in_logs.spreads) < UNEXPLAINED * total(&spreads) {
            StageFit { tilts, largest_log: Some(largest + 1.0), ..in_logs }
        } else {
            StageFit { tilts, ..fit(targets, &weights)?.1 }
        })
    }

    fn calls(&self) -> Calls<'_> {
        Calls { problem: self.terrain.problem, at: self.at }
    }

    fn noise(&self, stream: Stream, [block, stage]: [usize; 2]) -> Noise {
        Purpose::Fit.noise(
            self.seed,
            self.round,
            (stream as u64) << 60 | (stage as u64) << 32 | block as u64,
        )
    }

    /// Gives a block the states and the targets of `stage`. `next` is the fit of the stage after it.
    fn step_back(
        &self,
        block: &mut Block,
        [index, stage]: [usize; 2],
        next: Option<&StageFit>,
        fanner: &mut Fanner,
        guard: &mut Guard<'_>,
    ) -> Result<(), Error> {
        // Noise from further down would swamp a small value whose logarithm is to be fitted.
        let missed = next
            .filter(|_| !self.style.is_tilted && block.resolved.is_empty())
            .map(|next| self.missed(block, stage + 1, next))
            .transpose()?;
        block.states = self.take_states(&mut block.trail, [index, stage], guard)?;
        let draw = Draw { noise: self.noise(Stream::Fan, [index, stage]), guard };
        self.draw_targets(block.states.view(), stage, next, fanner, draw, &mut block.targets)?;
        let mut targets = block.targets.view_mut();
        block.resolved.clear();
        if self.terrain.problem.takes_log_mean_exp(stage) {
            // A list of all outcomes leaves nothing unresolved.
            let size =
                if self.draws[stage + 1].outcomes.is_some() { u32::MAX } else { self.recipe.fan };
            block.resolved = logs::resolved(targets.view(), fanner.peaks.view(), size);
        }
        if let Some(missed) = missed {
            add_scaled(targets.as_mut_slice(), CARRY, missed.view().as_slice());
        }
        Ok(())
    }

    /// The mean of a fan below each of the `states` of `stage`.
    fn draw_targets(
        &self,
        states: Columns<'_>,
        stage: usize,
        next: Option<&StageFit>,
        fanner: &mut Fanner,
        mut draw: Draw<'_, '_>,
        targets: &mut Batch,
    ) -> Result<(), Error> {
        let fan = Fan {
            calls: self.calls(),
            stage: stage + 1,
            size: self.recipe.fan,
            draws: self.draws[stage + 1],
            fitted: &|states, fitted: ColumnsMut<'_>| {
                if let Some(next) = next {
                    next.write(self.terrain.features, stage + 1, states, fitted);
                }
            },
            onward: None,
        };
        let targets = targets.reshape(states.rows(), self.terrain.problem.value_dim(stage + 1));
        fanner.draw(fan, states, &mut draw, targets)
    }

    /// What the block's residuals at `stage` change in that stage's value, to first order.
    fn missed(&self, block: &mut Block, stage: usize, fit: &StageFit) -> Result<Batch, Error> {
        let (states, dim) = (block.states.view(), self.terrain.problem.value_dim(stage));
        let [mut fitted, mut values, mut missed] = <[Batch; 3]>::default();
        fit.write(
            self.terrain.features,
            stage,
            states,
            fitted.reshape(states.rows(), fit.spreads.len()),
        );
        add_scaled(block.targets.view_mut().as_mut_slice(), -1.0, fitted.view().as_slice());
        let nodes = Nodes::new(stage, states, fitted.view(), self.at);
        self.terrain
            .problem
            .push_forward(
                nodes,
                values.reshape(states.rows(), dim),
                block.targets.view(),
                1,
                missed.reshape(states.rows(), dim),
            )
            .map_err(Error::call(stage))?;
        check_finite(nodes, "integrand or its slope, at the fitted value,", missed.view())?;
        Ok(missed)
    }

    /// Takes the states of `stage` off the trail, after drawing up to them if they are not on it.
    fn take_states(
        &self,
        trail: &mut Vec<(usize, Batch)>,
        [index, wanted]: [usize; 2],
        guard: &mut Guard<'_>,
    ) -> Result<Batch, Error> {
        let (calls, rows) = (self.calls(), path_capacity(self.terrain.problem));
        let first = trail.last().map_or(0, |(stage, _)| stage + 1);
        let numbers: usize = (first..=wanted).map(|stage| calls.state_dim(stage)).sum();
        let stride = if first > 0 || numbers * self.recipe.paths as usize <= KEPT_NUMBERS {
            1
        } else {
            wanted.isqrt().max(1)
        };
        for stage in first..=wanted {
            let scales: Vec<f64> =
                (0..rows).map(|row| self.reach().scales[(index * rows + row) % 4]).collect();
            let mut draw = Draw { noise: self.noise(Stream::Path, [index, stage]), guard };
            let (parents, mut states) = (
                trail.last().map_or(Columns::empty(rows), |(_, states)| states.view()),
                Batch::default(),
            );
            if self.draws[stage].outcomes.is_some() {
                let excursions =
                    |scale: &f64| (8.0 * (scale - 1.0) / calls.problem.stages() as f64).min(1.0);
                states = calls.explore(
                    stage,
                    parents,
                    &Vec::from_iter(scales.iter().map(excursions)),
                    &mut draw,
                )?;
            } else {
                let mut tape = self.draws[stage].widened(&scales, &mut draw.noise);
                draw.noise.swap_tape(&mut tape);
                calls.sample(
                    stage,
                    parents,
                    &mut draw,
                    states.reshape(rows, calls.state_dim(stage)),
                )?;
            }
            trail.pop_if(|(kept, _)| !kept.is_multiple_of(stride));
            trail.push((stage, states));
        }
        Ok(trail.pop().unwrap_or_default().1)
    }
}

fn lock(block: &Mutex<Block>) -> MutexGuard<'_, Block> {
    block.lock().unwrap_or_else(PoisonError::into_inner)
}
