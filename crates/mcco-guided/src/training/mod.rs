//! The backward fit.
//!
//! Training paths are drawn first. Then, from the last stage to the first, a fan below each of their
//! states gives that state's target, with the fit of the stage after it.

mod exact;
mod focus;
mod paths;
mod scale;
mod screening;
mod thresholds;

use std::sync::{Mutex, MutexGuard, PoisonError};

use mcco_engine::{
    Batch, Calls, Columns, ColumnsMut, Draw, Error, Fan, FanSampler, Guard, MAX_FAN, Nodes, Noise,
    NoiseLayout, Proposal, Purpose, can_pool, check_finite, path_capacity,
};
use mcco_estimate::internal::Session;
use mcco_fit::{CHUNK, Retraining, Rows, Workers};
use mcco_simd::add_scaled;

use crate::Guide;
use crate::features::{Featured, write_inputs};
use crate::guide::StageFit;
use crate::paths::tangent;
pub(crate) use exact::tabulate;
use paths::{Reach, Waypoint};
use scale::Spread;
use thresholds::THRESHOLDS;

/// How to make one fit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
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
pub struct Threads<'s>(pub &'s mut Session);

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
    /// Nodes that are still to be used, by rising stage.
    trail: Vec<Waypoint>,
    nodes: Waypoint,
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
    Recheck,
}

pub(crate) struct Training<'a> {
    pub featured: Featured<'a>,
    pub at: &'a [f64],
    pub draws: &'a [NoiseLayout],
    pub proposal: &'a Proposal,
    pub recipe: Recipe,
    pub seed: u64,
    pub round: [u64; 2],
    pub earlier: Option<Start<'a>>,
    pub regime: Regime,
}

/// A fit with as many units to a problem nearby, from which to start.
#[derive(Clone, Copy)]
pub(crate) struct Start<'a> {
    pub guide: &'a Guide,
    /// The stages from this index on keep their fits.
    pub reach: usize,
    pub retraining: Retraining,
}

impl<'a> Start<'a> {
    pub fn new(guide: &'a Guide, retraining: Retraining) -> Self {
        Self { guide, reach: usize::MAX, retraining }
    }
}

/// What a problem has shown of itself that bears on every fit.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Regime {
    /// It fails on wider noise than its own.
    pub is_narrow: bool,
}

impl Training<'_> {
    /// Starts afresh on narrower paths if wide ones fail. Gives `None` if the leading features do not
    /// suffice, since all of them may take another recipe.
    pub fn run(&mut self, session: &mut Session) -> Result<Option<Guide>, Error> {
        match self.sweep(session) {
            Err(Error::NonFinite { .. } | Error::Call { .. }) if !self.regime.is_narrow => {
                self.regime.is_narrow = true;
                self.sweep(session)
            }
            outcome => outcome,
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
        if self.regime.is_narrow { Reach::NARROW } else { Reach::USUAL }
    }

    fn sweep(&self, session: &mut Session) -> Result<Option<Guide>, Error> {
        let problem = self.featured.problem;
        let Recipe { degree, units, paths, .. } = self.recipe;
        let rows = path_capacity(problem);
        let blocks: Vec<Mutex<Block>> =
            (0..paths as usize / rows).map(|_| Mutex::default()).collect();
        let kept = self.earlier.iter().flat_map(|own| own.guide.stages.iter().skip(own.reach));
        let mut stages = Vec::from_iter(kept.rev().cloned());

        for stage in (0..problem.stages() - 1 - stages.len()).rev() {
            let is_root = stage == 0 && can_pool(problem);
            let blocks = if is_root { &blocks[..CHUNK / rows] } else { &blocks };
            let (digest, (degrees, with_state)) =
                (self.featured.digest(stage), self.featured.listed(stage, units > 0));
            session.collect_tasks(blocks.len(), FanSampler::default, |fans, index, guard| {
                let block = &mut *lock(&blocks[index]);
                self.step_back(block, [index, stage], stages.last(), fans, guard)?;
                let states = block.nodes.states.view();
                let mut inputs =
                    block.inputs.reshape(rows, digest.map_or(degrees.len(), |own| own[0]));
                match digest {
                    Some(_) => {
                        self.featured.features.write_digest(stage, states, inputs.view_mut())
                    }
                    None => write_inputs(
                        self.featured.features,
                        stage,
                        states,
                        with_state,
                        inputs.view_mut(),
                    ),
                }
                let nodes = Nodes::new(stage, states, Columns::empty(rows), self.at);
                check_finite(nodes, "features", inputs.view())
            })?;
            let blocks: Vec<MutexGuard<'_, Block>> = blocks.iter().map(lock).collect();
            let Some(fit) = self.fit_stage(stage, &blocks, stages.last(), session)? else {
                return Ok(None);
            };
            stages.push(fit);
        }
        stages.reverse();
        let proposal = self.proposal.clone();
        let training_fan = Some(self.recipe.fan);
        Ok(Some(Guide { degree, units, paths, training_fan, stages, proposal, ..Guide::empty() }))
    }

    /// Fits the targets that the `blocks` hold, unless that lacks inputs. `next` is the fit of the stage after.
    fn fit_stage(
        &self,
        stage: usize,
        blocks: &[MutexGuard<'_, Block>],
        next: Option<&StageFit>,
        session: &mut Session,
    ) -> Result<Option<StageFit>, Error> {
        let problem = self.featured.problem;
        let stacked =
            |part: fn(&Block) -> &Batch| Batch::stacked(blocks.iter().map(|own| part(own).view()));
        let (inputs, targets) = (stacked(|own| &own.inputs), stacked(|own| &own.targets));
        let states = || stacked(|own| &own.nodes.states);
        let resolved = Vec::from_iter(blocks.iter().flat_map(|block| block.resolved.clone()));
        let plain_weights = self.weights(inputs.view().rows(), &resolved);
        let mut weights = plain_weights.clone();
        let is_restricted = problem.needs_plain_mean(stage) && resolved.is_empty();
        let mut spreads = Vec::new();
        if is_restricted || (resolved.is_empty() && !self.proposal.is_empty()) {
            let ratios = Vec::from_iter(blocks.iter().flat_map(|block| block.nodes.weights()));
            let chances =
                Vec::from_iter(ratios.iter().zip(&weights).map(|(ratio, own)| ratio * own));
            spreads.extend(targets.view().iter().map(|column| Spread::of(column, &chances)));
            // A row of a rare path counts as that path's error does in the main run, or as a share of its value.
            for (row, (weight, ratio)) in weights.iter_mut().zip(ratios).enumerate() {
                let each =
                    targets.view().row(row).zip(&spreads).map(|(target, own)| own.nearness(target));
                *weight *= each.fold(1.0, f64::min).max(ratio.min(1.0)).powi(2);
            }
        }
        if is_restricted {
            self.check_domain(stage, states().view(), targets.view(), next, session)?;
        }
        let rows = Rows { inputs: inputs.view(), targets: targets.view(), weights: &weights };
        let start = self.earlier.map(|own| &own.guide.stages[stage]).or(next);
        let digest = self.featured.digest(stage);
        let focus = digest
            .filter(|own| own[1] > 0)
            .map(|_| self.focus(stage, states().view(), rows, start, session))
            .transpose()?;
        let (rows, start) = focus.as_ref().map_or((rows, start), |own| {
            (Rows { inputs: own.inputs.view(), ..rows }, own.start.as_ref())
        });
        let mut fit = self.regress(stage, rows, (&spreads, &plain_weights), start, session)?;
        if !mcco_simd::all_finite(&fit.regression.spreads) {
            let advice = "; scale the values down";
            return Err(Error::non_finite(stage, "regression", f64::INFINITY, advice));
        }
        let (all, with_state) = self.featured.with_all().listed(stage, self.recipe.units > 0);
        (fit.with_state, fit.is_digested) = (with_state && digest.is_none(), digest.is_some());
        fit.lens = focus.as_ref().map(|own| own.lens.clone());
        let lacks_inputs = match digest {
            _ if stage == 0 && can_pool(problem) => false,
            Some([_, directions]) => {
                directions == 0 && self.lacks_directions(stage, &fit, states, rows, session)?
            }
            None => {
                inputs.view().width() < all.len()
                    && self.lacks_inputs(stage, &fit, states().view(), rows, session)?
            }
        };
        if lacks_inputs {
            return Ok(None);
        }
        let total = mcco_simd::sum(&weights);
        fit.anchor =
            targets.view().iter().map(|own| mcco_simd::dot(own, &weights) / total).collect();
        fit.floors = floors(targets.view(), &resolved);
        if !self.proposal.is_empty() && !spreads.is_empty() {
            // Rare states have few rows. A fit that ran wild there would itself be a rare event, which no probe has seen.
            let widened =
                |own: &Spread, end: usize| own.ends[end] + (own.ends[end] - own.ends[1 - end]);
            [fit.floors, fit.ceilings] =
                [0, 1].map(|end| spreads.iter().map(|own| widened(own, end)).collect());
        }
        if is_restricted {
            // A positive value may have a pole at 0, which the fit must keep away from.
            let floor = |own: &Spread| {
                own.nearest_to_zero().filter(|&end| end > 0.0).map_or(f64::MIN, |end| end / 2.0)
            };
            fit.floors = spreads.iter().map(floor).collect();
        }
        Ok(Some(fit))
    }

    /// Fails if true inner values lie outside the integrand's domain, which a fit that retreats would hide.
    /// A target may be there by its noise alone, so a few such are drawn again with a far larger fan.
    fn check_domain(
        &self,
        stage: usize,
        states: Columns<'_>,
        targets: Columns<'_>,
        next: Option<&StageFit>,
        session: &mut Session,
    ) -> Result<(), Error> {
        let (count, fan) = THRESHOLDS.recheck;
        let values = self.calls().values_unchecked(stage, states, targets)?;
        let is_outside =
            |&row: &u32| values.view().row(row as usize).any(|value| !value.is_finite());
        let rows = Vec::from_iter((0..states.rows() as u32).filter(is_outside).take(count));
        if rows.is_empty() {
            return Ok(());
        }
        let states = Batch::from(Batch::default().gather(states, &rows));
        let careful = Self { recipe: Recipe { fan, ..self.recipe }, ..*self };
        session.guarded(|guard| {
            let draw = Draw { noise: self.noise(Stream::Recheck, [0, stage]), guard };
            let (mut fans, mut targets) = Default::default();
            careful.draw_targets(states.view(), stage, next, &mut fans, draw, &mut targets)?;
            self.calls().values(stage, states.view(), targets.view()).map(drop)
        })
    }

    /// A wide path counts for less, and a node that its fan has not `resolved` for nothing.
    fn weights(&self, rows: usize, resolved: &[bool]) -> Vec<f64> {
        let weights = self.reach().weights;
        let is_any_resolved = resolved.contains(&true);
        let counts = |row| resolved.get(row) != Some(&false) || !is_any_resolved;
        (0..rows).map(|row| if counts(row) { weights[row % 4] } else { 0.0 }).collect()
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
        // Noise from further down would swamp a small value, or take it out of a restricted domain.
        let is_plain = self.proposal.is_empty() && !self.featured.problem.needs_plain_mean(stage);
        let has_targets = block.targets.view().rows() > 0;
        let carried = next.filter(|_| is_plain && has_targets && block.resolved.is_empty());
        let missed = carried.map(|next| self.missed(block, stage + 1, next)).transpose()?;
        block.nodes = self.take_nodes(&mut block.trail, [index, stage], guard)?;
        let draw = Draw { noise: self.noise(Stream::Fan, [index, stage]), guard };
        self.draw_targets(block.nodes.states.view(), stage, next, fans, draw, &mut block.targets)?;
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
            proposal: self.proposal,
            anchor: next.map_or(&[], |next| &next.anchor),
            goes_on: false,
            further: 0,
        };
        let mut targets =
            targets.reshape(states.rows(), self.featured.problem.value_dim(stage + 1));
        fans.draw(fan, states, &mut draw, targets.view_mut())?;
        // Weights that add up to 1 make a target quieter, and its slight bias does no harm to a fit.
        for column in targets.iter_mut() {
            column.iter_mut().zip(&fans.totals).for_each(|(target, total)| *target /= total);
        }
        Ok(())
    }

    /// What the block's residuals at `stage` change in that stage's value, to first order.
    fn missed(&self, block: &mut Block, stage: usize, fit: &StageFit) -> Result<Batch, Error> {
        let states = block.nodes.states.view();
        let fitted = fit.within_domain(self.featured.features, self.calls(), stage, states)?;
        add_scaled(block.targets.view_mut().as_mut_slice(), -1.0, fitted.view().as_slice());
        let nodes = Nodes::new(stage, states, fitted.view(), self.at);
        let [_, missed] = tangent(self.featured.problem, nodes, block.targets.view())?;
        Ok(missed)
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
