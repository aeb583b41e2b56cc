//! The backward fit.
//!
//! Training paths are drawn first. Then, from the last stage to the first, a fan below each of their
//! states gives that state's target, with the fit of the stage after it.

mod exact;
mod rarity;
mod screening;
mod thresholds;
mod tilt;

use std::sync::{Mutex, MutexGuard, PoisonError};

use mcco_engine::{
    Batch, Calls, Columns, ColumnsMut, Draw, Error, Fan, FanSampler, Guard, MAX_FAN, Nodes, Noise,
    NoiseLayout, Purpose, can_pool, check_finite, norm, path_capacity,
};
use mcco_estimate::internal::Session;
use mcco_fit::{CHUNK, Design, Fit, Regression, Rows, Workers, spread};
use mcco_simd::add_scaled;

use crate::Guide;
use crate::features::{Featured, write_inputs};
use crate::guide::StageFit;
use crate::paths::tangent;
pub(crate) use exact::tabulate;
use thresholds::THRESHOLDS;
use tilt::{Deviations, Reach, tilt_of, to_logs};

/// How to make one fit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Recipe {
    pub degree: u32,
    pub units: u32,
    pub paths: u64,
    /// The fan that gives a target.
    pub fan: u32,
}

impl Recipe {
    /// That of a fit which was made, with this fan for its targets.
    pub fn of(guide: &Guide, fan: u32) -> Self {
        Self { degree: guide.degree, units: guide.units, paths: guide.paths, fan }
    }

    /// Bases rise in this order.
    pub fn basis(self) -> (u32, u32) {
        (self.units, self.degree)
    }
}

/// Lends the threads and the budgets of a run to a fit.
struct Threads<'s>(&'s mut Session);

impl Workers for Threads<'_> {
    type Error = Error;

    fn check(&mut self) -> Result<(), Error> {
        self.0.check()
    }

    fn add_up(
        &mut self,
        tasks: usize,
        task: &(dyn Fn(usize) -> Vec<f64> + Sync),
        total: &mut [f64],
    ) -> Result<(), Error> {
        let run = |(): &mut (), index, guard: &mut dyn Guard| {
            guard.count(0, false).map(|()| task(index as usize))
        };
        let add = |_, part: Vec<f64>, _| {
            add_scaled(total, 1.0, &part);
            Ok(())
        };
        self.0.run_tasks(0..tasks as u64, || (), run, add)
    }
}

/// Some training paths, at the stage that the sweep has reached.
#[derive(Default)]
struct Block {
    /// States that are still to be used, by rising stage.
    trail: Vec<(usize, Batch)>,
    states: Batch,
    inputs: Batch,
    targets: Batch,
    /// Where a summary rests on few children, whether each row's target can be believed.
    resolved: Vec<bool>,
}

#[derive(Clone, Copy)]
enum Stream {
    Path,
    Fan,
    Units,
    SecondFan,
}

pub(crate) struct Training<'a> {
    pub featured: Featured<'a>,
    pub at: &'a [f64],
    pub draws: &'a [NoiseLayout],
    pub recipe: Recipe,
    pub seed: u64,
    pub round: [u64; 2],
    /// A fit with as many units at a decision nearby, from which to start.
    pub earlier: Option<&'a Guide>,
    pub regime: Regime,
}

/// What a problem has shown of itself that bears on every fit.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Regime {
    /// Its values lie where few paths go.
    pub is_tilted: bool,
    /// It fails on wider noise than its own.
    pub is_narrow: bool,
}

/// How a sweep over the stages ended.
enum Swept {
    Fitted(Guide),
    NeedsTilt,
    LacksInputs,
}

impl Training<'_> {
    /// Starts afresh in another regime whenever the problem turns out to need one. Gives `None` if the
    /// leading features do not suffice, since all of them may take another recipe.
    pub fn run(&mut self, session: &mut Session) -> Result<Option<Guide>, Error> {
        loop {
            match self.sweep(session) {
                Ok(Swept::Fitted(guide)) => return Ok(Some(guide)),
                Ok(Swept::LacksInputs) => return Ok(None),
                Ok(Swept::NeedsTilt) => self.regime.is_tilted = true,
                Err(Error::NonFinite { .. } | Error::Call { .. })
                    if self.reach() != Reach::NARROW =>
                {
                    self.regime.is_narrow = true
                }
                Err(error) => return Err(error),
            }
        }
    }

    /// Widens the recipe's fan until it resolves most nodes of a last nest whose summary rests on few.
    pub fn resolving_fan(mut self, session: &mut Session) -> Result<u32, Error> {
        let stage = self.featured.problem.stages() - 2;
        let blocks = CHUNK / path_capacity(self.featured.problem);
        self.regime.is_narrow = true;
        loop {
            let resolved =
                session.collect_tasks(blocks, FanSampler::default, |fans, index, guard| {
                    let mut block = Block::default();
                    self.step_back(&mut block, [index, stage], None, fans, guard)
                        .map(|()| block.resolved)
                })?;
            let resolved = resolved.concat();
            let count = resolved.iter().filter(|&&is_resolved| is_resolved).count();
            if count as f64 >= THRESHOLDS.resolved_share * resolved.len() as f64
                || 4 * self.recipe.fan > MAX_FAN
            {
                return Ok(self.recipe.fan);
            }
            self.recipe.fan *= 4;
        }
    }

    fn reach(&self) -> Reach {
        match self.regime {
            Regime { is_narrow: true, .. } => Reach::NARROW,
            Regime { is_tilted: true, .. } => Reach::FAR,
            _ => Reach::USUAL,
        }
    }

    fn sweep(&self, session: &mut Session) -> Result<Swept, Error> {
        let problem = self.featured.problem;
        let Recipe { degree, units, paths, .. } = self.recipe;
        let rows = path_capacity(problem);
        let blocks: Vec<Mutex<Block>> =
            (0..paths as usize / rows).map(|_| Mutex::default()).collect();
        let mut stages = Vec::<StageFit>::new();
        let mut deviations = None;
        for stage in (0..problem.stages() - 1).rev() {
            let is_root = stage == 0 && can_pool(problem);
            let blocks = if is_root { &blocks[..CHUNK / rows] } else { &blocks };
            let (degrees, with_state) = self.featured.inputs(stage, units > 0);
            session.collect_tasks(blocks.len(), FanSampler::default, |fans, index, guard| {
                let block = &mut *lock(&blocks[index]);
                self.step_back(block, [index, stage], stages.last(), fans, guard)?;
                let states = block.states.view();
                let mut inputs = block.inputs.reshape(rows, degrees.len());
                write_inputs(self.featured.features, stage, states, with_state, inputs.view_mut());
                let nodes = Nodes::new(stage, states, Columns::empty(rows), self.at);
                check_finite(nodes, "features", inputs.view())
            })?;
            let blocks: Vec<MutexGuard<'_, Block>> = blocks.iter().map(lock).collect();
            let inputs = Batch::stacked(blocks.iter().map(|block| block.inputs.view()));
            let targets = Batch::stacked(blocks.iter().map(|block| block.targets.view()));
            let resolved: Vec<bool> =
                blocks.iter().flat_map(|block| block.resolved.clone()).collect();
            if !self.regime.is_tilted && !is_root && resolved.is_empty() {
                let own = Deviations::of(targets.view(), self.telling_weights(stage));
                if own.are_concentrated(deviations.replace(own))
                    && self.confirms_rarity(&blocks, stage, own, stages.last(), session)?
                {
                    return Ok(Swept::NeedsTilt);
                }
            }
            let weights = self.weights(inputs.view().rows(), &resolved);
            let rows = Rows { inputs: inputs.view(), targets: targets.view(), weights: &weights };
            let start = self.earlier.map(|guide| &guide.stages[stage]).or(stages.last());
            let is_tilted = self.regime.is_tilted && resolved.is_empty();
            let fit = self.regress(stage, rows, is_tilted, start, session)?;
            if !mcco_simd::all_finite(&fit.regression.spreads) {
                let advice = "; scale the values down";
                return Err(Error::non_finite(stage, "regression", f64::INFINITY, advice));
            }
            if !is_root && degrees.len() < self.featured.with_all().inputs(stage, units > 0).0.len()
            {
                let states = Batch::stacked(blocks.iter().map(|block| block.states.view()));
                // A value that few rows carry cannot be screened on a few.
                if is_tilted || self.lacks_inputs(stage, &fit, states.view(), rows, session)? {
                    return Ok(Swept::LacksInputs);
                }
            }
            stages.push(StageFit { with_state, floors: floors(targets.view(), &resolved), ..fit });
        }
        stages.reverse();
        Ok(Swept::Fitted(Guide { degree, units, paths, fan: None, exact: false, stages }))
    }

    /// A wide path counts for less, and a node that its fan has not `resolved` for nothing.
    fn weights(&self, rows: usize, resolved: &[bool]) -> Vec<f64> {
        let weights = self.reach().weights;
        let is_any_resolved = resolved.contains(&true);
        let counts = |row| resolved.get(row) != Some(&false) || !is_any_resolved;
        (0..rows).map(|row| if counts(row) { weights[row % 4] } else { 0.0 }).collect()
    }

    fn regress(
        &self,
        stage: usize,
        rows: Rows<'_>,
        is_tilted: bool,
        start: Option<&StageFit>,
        session: &mut Session,
    ) -> Result<StageFit, Error> {
        let (degrees, _) = self.featured.inputs(stage, self.recipe.units > 0);
        let mut fit = |rows: Rows<'_>| {
            let design = Design {
                degrees: &degrees,
                degree: self.recipe.degree,
                units: self.recipe.units as usize,
                in_logs: self.regime.is_tilted,
                start: start.map(|fit| &fit.regression),
                noise: self.noise(Stream::Units, [0, stage]),
            };
            let regression = Regression::train(&[rows], design, &mut Threads(session))?;
            Ok::<_, Error>(StageFit::new(self.calls().state_dim(stage), regression))
        };
        if !is_tilted {
            return fit(rows);
        }
        let is_widened = self.draws[..=stage].iter().any(|draws| draws.counts[0] > 0);
        let scale = if is_widened { self.reach().scales[3] } else { 1.0 };
        let tilts = Vec::from_iter(rows.targets.iter().map(|column| tilt_of(column, scale)));
        let mut logs = Batch::from(rows.targets);
        let mut weights = rows.weights.to_vec();
        let largest = to_logs(logs.view_mut(), &tilts, &mut weights);
        let in_logs = fit(Rows { targets: logs.view(), weights: &weights, ..rows })?;
        let spreads = Vec::from_iter(logs.view().iter().map(|logs| spread(logs, &weights)));
        Ok(if norm(&in_logs.regression.spreads) < THRESHOLDS.unexplained * norm(&spreads) {
            StageFit { tilts, largest_log: Some(largest + 1.0), ..in_logs }
        } else {
            StageFit { tilts, ..fit(rows)? }
        })
    }

    fn calls(&self) -> Calls<'_> {
        Calls { problem: self.featured.problem, at: self.at }
    }

    fn noise(&self, stream: Stream, [block, stage]: [usize; 2]) -> Noise {
        let number = (stream as u64) << 60 | (stage as u64) << 32 | block as u64;
        Purpose::Fit.noise(self.seed, self.round, number)
    }

    /// Gives a block the states and the targets of `stage`. `next` is the fit of the stage after it.
    fn step_back(
        &self,
        block: &mut Block,
        [index, stage]: [usize; 2],
        next: Option<&StageFit>,
        fans: &mut FanSampler,
        guard: &mut dyn Guard,
    ) -> Result<(), Error> {
        // Noise from further down would swamp a small value whose logarithm is to be fitted.
        let carried = next.filter(|_| !self.regime.is_tilted && block.resolved.is_empty());
        let missed = carried.map(|next| self.missed(block, stage + 1, next)).transpose()?;
        block.states = self.take_states(&mut block.trail, [index, stage], guard)?;
        let draw = Draw { noise: self.noise(Stream::Fan, [index, stage]), guard };
        self.draw_targets(block.states.view(), stage, next, fans, draw, &mut block.targets)?;
        let mut targets = block.targets.view_mut();
        block.resolved.clear();
        let summary = self.featured.problem.summary(stage);
        if summary.rests_on_few() {
            // A list of all outcomes leaves nothing unresolved.
            let size =
                if self.draws[stage + 1].outcomes.is_some() { u32::MAX } else { self.recipe.fan };
            let is_resolved = |row| {
                let mut pairs = targets.view().row(row).zip(fans.peaks.view().row(row));
                pairs.all(|(target, peak)| summary.is_resolved(target, peak, size))
            };
            block.resolved = (0..targets.rows()).map(is_resolved).collect();
        }
        if let Some(missed) = missed {
            add_scaled(targets.as_mut_slice(), THRESHOLDS.carry, missed.view().as_slice());
        }
        Ok(())
    }

    /// The mean of a fan below each of the `states` of `stage`.
    fn draw_targets(
        &self,
        states: Columns<'_>,
        stage: usize,
        next: Option<&StageFit>,
        fans: &mut FanSampler,
        mut draw: Draw<'_>,
        targets: &mut Batch,
    ) -> Result<(), Error> {
        let fan = Fan {
            calls: self.calls(),
            stage: stage + 1,
            size: self.recipe.fan,
            draws: self.draws[stage + 1],
            fitted: &|states, fitted: ColumnsMut<'_>| {
                if let Some(next) = next {
                    next.write(self.featured.features, stage + 1, states, fitted);
                }
            },
            onward: None,
        };
        let targets = targets.reshape(states.rows(), self.featured.problem.value_dim(stage + 1));
        fans.draw(fan, states, &mut draw, targets)
    }

    /// What the block's residuals at `stage` change in that stage's value, to first order.
    fn missed(&self, block: &mut Block, stage: usize, fit: &StageFit) -> Result<Batch, Error> {
        let states = block.states.view();
        let fitted = fit.at(self.featured.features, stage, states);
        add_scaled(block.targets.view_mut().as_mut_slice(), -1.0, fitted.view().as_slice());
        let nodes = Nodes::new(stage, states, fitted.view(), self.at);
        let [_, missed] = tangent(self.featured.problem, nodes, block.targets.view())?;
        Ok(missed)
    }

    /// Takes the states of `stage` off the trail, after drawing up to them if they are not on it.
    fn take_states(
        &self,
        trail: &mut Vec<(usize, Batch)>,
        [index, wanted]: [usize; 2],
        guard: &mut dyn Guard,
    ) -> Result<Batch, Error> {
        let calls = self.calls();
        let rows = path_capacity(self.featured.problem);
        let first = trail.last().map_or(0, |(stage, _)| stage + 1);
        let numbers: usize = (first..=wanted).map(|stage| calls.state_dim(stage)).sum();
        let keeps_all =
            first > 0 || numbers * self.recipe.paths as usize <= THRESHOLDS.kept_numbers;
        let stride = if keeps_all { 1 } else { wanted.isqrt().max(1) };
        for stage in first..=wanted {
            let scales: Vec<f64> =
                (0..rows).map(|row| self.reach().scales[(index * rows + row) % 4]).collect();
            let mut draw = Draw { noise: self.noise(Stream::Path, [index, stage]), guard };
            let parents = trail.last().map_or(Columns::empty(rows), |(_, states)| states.view());
            let states = if self.draws[stage].outcomes.is_some() {
                let excursions =
                    |scale: &f64| (8.0 * (scale - 1.0) / calls.problem.stages() as f64).min(1.0);
                let evenness = Vec::from_iter(scales.iter().map(excursions));
                calls.explore(stage, parents, &evenness, &mut draw)?
            } else {
                let mut tape = self.draws[stage].widened(&scales, &mut draw.noise);
                draw.noise.swap_tape(&mut tape);
                calls.states(stage, parents, &mut draw)?
            };
            trail.pop_if(|(kept, _)| !kept.is_multiple_of(stride));
            trail.push((stage, states));
        }
        Ok(trail.pop().unwrap_or_default().1)
    }
}

fn lock(block: &Mutex<Block>) -> MutexGuard<'_, Block> {
    block.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The least that the fit may give for each target. Nothing is known below the resolved ones, and
/// the tangent is sound as long as the fit is too high there.
fn floors(targets: Columns<'_>, resolved: &[bool]) -> Vec<f64> {
    let floor = |column: &[f64]| {
        let known = column.iter().zip(resolved).filter(|(_, is_resolved)| **is_resolved);
        known.map(|(target, _)| *target).reduce(f64::min).map(|least| least - 1.0)
    };
    targets.iter().filter_map(floor).collect()
}
