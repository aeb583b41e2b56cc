//! Importance sampling for a log-mean-exp that one child in millions carries, as in the information gain of a sharp design.
//!
//! Below each parent it climbs to the peaks in the child's noise, and draws the children around those, with weights (Beck, Dia,
//! Espath, Long and Tempone 2018). This file decides whether to, and with how much effort.

mod climb;
mod landscape;
mod mixture;
mod precision;
mod trees;

use mcco_engine::{
    Batch, Columns, Draw, Error, Guard, Problem, Purpose, can_pool, plan_of_paths, probe_draws,
};
use mcco_estimate::Tolerance;
use mcco_estimate::internal::{Moments, Prepared, Probe, Readout, Session};
use serde_json::json;

use landscape::Points;
use mixture::log_sum_exp;
use trees::{BLOCK, Found, read};
pub(crate) use trees::{Design, Effort, Trees};

/// Every threshold of the choice.
struct Thresholds {
    /// A step of a climb costs the square of the child's draws.
    most_dimensions: usize,
    /// Peaks are sought if so many plain children fail more than this share of the parents.
    plain_fan: usize,
    unresolved: f64,
    first: Effort,
    most: Effort,
    /// A trial has this share of the main run's trees, within these numbers of blocks.
    trial_share: f64,
    trial_blocks: [usize; 2],
    /// A check may move the result by this share of the tolerance.
    bias_share: f64,
    /// However loose the tolerance, it may move the inner value by no more than this. Along a curved ridge every
    /// further effort finds a little more, and that adds up.
    most_gain: f64,
    /// A peak beyond this may be cut off, since noise cannot be drawn much further out.
    most_reach: f64,
    /// The share of the run's budgets that trials may use.
    budget_share: f64,
}

const THRESHOLDS: Thresholds = Thresholds {
    most_dimensions: 40,
    plain_fan: 512,
    unresolved: 0.1,
    first: Effort { starts: 2, draws: 16 },
    most: Effort { starts: 128, draws: 4096 },
    trial_share: 0.03,
    trial_blocks: [4, 256],
    bias_share: 0.5,
    most_gain: 0.03,
    most_reach: 6.5,
    budget_share: 0.5,
};

/// What a trial showed, in which every tree is checked.
#[derive(Clone, Copy, Debug)]
struct Trial {
    /// The trees that the tolerance needs.
    trees: f64,
    /// The bias and its standard error, and what the tolerance allows for the two.
    bias: [f64; 2],
    allowed: f64,
    /// What checks add to the inner value on average, and the part of that which lies in further peaks.
    gain: f64,
    gain_in_peaks: f64,
    reach: f64,
}

impl Trial {
    /// How many times too large the bias is.
    fn excess(&self) -> f64 {
        ((self.bias[0] + self.bias[1]) / self.allowed).max(self.gain.abs() / THRESHOLDS.most_gain)
    }

    /// More starts if peaks were missed, and otherwise more draws.
    fn raise(&self, Effort { starts, draws }: Effort) -> Option<Effort> {
        let factor = if self.excess() > 3.0 { 4 } else { 2 };
        let misses_peaks = self.gain_in_peaks.abs() > (self.gain.abs() / 2.0).max(1e-3);
        let raised = match misses_peaks {
            true => Effort { starts: factor * starts, draws },
            false => Effort { starts, draws: factor * draws },
        };
        (raised.starts <= THRESHOLDS.most.starts && raised.draws <= THRESHOLDS.most.draws)
            .then_some(raised)
    }
}

impl<'a> Trees<'a> {
    pub fn new(problem: &'a dyn Problem, design: Design) -> Result<Self, Error> {
        Ok(Self {
            problem,
            layout: probe_draws(problem)?[problem.stages() - 1].steerable(),
            design,
        })
    }

    /// The trees and their main run, unless plain children will do or these would not.
    pub fn tune(
        problem: &'a dyn Problem,
        at: &[f64],
        tolerance: Tolerance,
        round: u64,
        session: &mut Session,
    ) -> Result<Option<(Self, Prepared)>, Error> {
        let last = problem.stages() - 1;
        let is_one_nest = last == 1 + usize::from(can_pool(problem));
        if !is_one_nest || !problem.summary(last - 1).rests_on_few() || problem.value_dim(last) > 1
        {
            return Ok(None);
        }
        // A later round follows checks that found more than the trial did.
        let Effort { starts, draws } = THRESHOLDS.first;
        let effort = Effort { starts: starts << (2 * round.min(2)), draws };
        let mut trees = Self::new(problem, Design { effort, at: at.to_vec(), children: 0.0 })?;
        if trees.layout.outcomes.is_some()
            || !(1..=THRESHOLDS.most_dimensions).contains(&trees.layout.len())
        {
            return Ok(None);
        }
        session.begin("pilot", None);
        let settle = |session: &mut Session| trees.settle(tolerance, round, session);
        let trial = match session.within(THRESHOLDS.budget_share, f64::INFINITY, settle) {
            Ok(Some(Some(trial))) => trial,
            // Climbs go where plain children may never.
            Ok(_) | Err(Error::NonFinite { .. } | Error::Call { .. }) => return Ok(None),
            Err(error) => return Err(error),
        };
        let probe =
            Probe::run(trees.calls(), &probe_draws(problem)?, Some(tolerance), round, session)?;
        let prepared = Prepared {
            bias: Some(trial.bias[0]),
            state: json!({ "peaks": trees.design }),
            caution: probe.plain,
            ..plan_of_paths(problem, trial.trees.clamp(1.0, 1e18) as u64)?.into()
        };
        Ok(Some((trees, prepared)))
    }

    /// Raises the effort until a trial of the right size passes.
    fn settle(
        &mut self,
        tolerance: Tolerance,
        round: u64,
        session: &mut Session,
    ) -> Result<Option<Trial>, Error> {
        let seed = session.seed();
        let noise = |pass: u64, block| Purpose::Pilot.noise(seed, [round, 1 << 62 | pass], block);
        if session.guarded(|guard| self.is_plain_enough(&mut Draw { noise: noise(0, 0), guard }))? {
            return Ok(None);
        }
        let [mut blocks, most_blocks] = THRESHOLDS.trial_blocks;
        for pass in 1.. {
            let before = session.spent.scenarios;
            let run = |(): &mut (), block, guard: &mut dyn Guard| {
                self.check_block(&mut Draw { noise: noise(pass, block as u64), guard })
            };
            let checked = session.collect_tasks(blocks, || (), run)?;
            let children = (session.spent.scenarios - before) as f64 / (blocks * BLOCK) as f64;
            self.design.children = children / Design::CHECK_COST;
            let trial = self.judge(&checked, tolerance)?;
            let wanted = ((THRESHOLDS.trial_share * trial.trees) as usize / BLOCK).min(most_blocks);
            let is_clear = trial.bias[0] > trial.allowed + 2.0 * trial.bias[1]
                || trial.gain.abs() > THRESHOLDS.most_gain;
            if trial.reach > THRESHOLDS.most_reach {
                break;
            } else if wanted > 2 * blocks && !is_clear {
                blocks = wanted.min(8 * blocks);
            } else if trial.excess() <= 1.0 {
                return Ok(Some(trial));
            } else if let Some(effort) = trial.raise(self.design.effort) {
                self.design.effort = effort;
            } else {
                break;
            }
        }
        Ok(None)
    }

    fn root(&self) -> Result<Option<Vec<f64>>, Error> {
        can_pool(self.problem).then(|| self.calls().first_state()).transpose()
    }

    fn fresh_states(&self, draw: &mut Draw<'_>) -> Result<Batch, Error> {
        let roots = Batch::repeated(&self.root()?.unwrap_or_default(), BLOCK);
        self.calls().states(self.stage(), roots.view(), draw)
    }

    fn is_plain_enough(&self, draw: &mut Draw<'_>) -> Result<bool, Error> {
        let (states, size) = (self.fresh_states(draw)?, THRESHOLDS.plain_fan);
        let (mut points, mut densities) = (Points::default(), Vec::new());
        let mut normals = vec![0.0; size * self.layout.len()];
        for parent in 0..BLOCK {
            draw.noise.normals(&mut normals);
            for point in normals.chunks(self.layout.len()) {
                points.push(parent, point.iter().copied());
                densities.push(-landscape::squared_length(point) / 2.0);
            }
        }
        let mut values = self.landscape(states.view()).heights(&points, draw)?;
        mcco_simd::add_scaled(&mut values, -1.0, &densities);
        let is_unresolved = |values: &&[f64]| {
            let summary = log_sum_exp(values.iter().copied()) - libm::log(size as f64);
            let peak = values.iter().copied().fold(f64::MIN, f64::max);
            !self.problem.summary(self.stage()).is_resolved(summary, peak, size as u32)
        };
        let unresolved = values.chunks(size).filter(is_unresolved).count();
        Ok(unresolved as f64 <= THRESHOLDS.unresolved * BLOCK as f64)
    }

    /// The finer values and the changes from the rougher ones, and what was found for both.
    fn check_block(&self, draw: &mut Draw<'_>) -> Result<(Batch, Vec<[Found; 2]>), Error> {
        let states = self.fresh_states(draw)?;
        let rough = self.find_inner(states.view(), false, draw)?;
        let fine = self.find_inner(states.view(), true, draw)?;
        let values = self.values(states.view(), &fine)?;
        let mut rows = [values.view().as_slice(); 2].concat();
        let changes = &mut rows[values.view().as_slice().len()..];
        mcco_simd::add_scaled(changes, -1.0, self.values(states.view(), &rough)?.view().as_slice());
        let rows = Columns::new(&rows, BLOCK, 2 * values.view().width()).into();
        Ok((rows, rough.into_iter().zip(fine).map(<[Found; 2]>::from).collect()))
    }

    fn judge(
        &self,
        blocks: &[(Batch, Vec<[Found; 2]>)],
        tolerance: Tolerance,
    ) -> Result<Trial, Error> {
        let mut total = Moments::default();
        total.add(0, Batch::stacked(blocks.iter().map(|own| own.0.view())).view(), &mut Vec::new());
        let root = self.root()?;
        let (_, accuracy) = read(Readout { calls: self.calls(), root: root.as_deref() }, &total)?;
        let found = || blocks.iter().flat_map(|own| &own.1);
        let gain = |of: fn(&Found) -> f64| {
            found().map(|[rough, fine]| of(fine) - of(rough)).sum::<f64>() / total.trees as f64
        };
        let target = tolerance.for_size(accuracy.size.max(accuracy.error));
        Ok(Trial {
            trees: total.trees as f64 * (accuracy.error / target).powi(2),
            bias: [accuracy.bias.unwrap_or(f64::MAX), accuracy.bias_error],
            allowed: THRESHOLDS.bias_share * target,
            gain: gain(|own| own.inner),
            gain_in_peaks: gain(|own| own.log_mass),
            reach: found().map(|[_, fine]| fine.reach).fold(0.0, f64::max),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GOOD: Trial = Trial {
        trees: 1e4,
        bias: [0.004, 0.002],
        allowed: 0.01,
        gain: 0.004,
        gain_in_peaks: 0.0,
        reach: 3.0,
    };

    #[test]
    fn a_loose_tolerance_does_not_excuse_an_inner_value_that_keeps_growing() {
        assert!(GOOD.excess() <= 1.0);
        assert!(Trial { allowed: 10.0, gain: 0.1, ..GOOD }.excess() > 1.0);
    }

    #[test]
    fn missed_peaks_call_for_starts_and_noise_for_draws_until_the_limits() {
        let (noisy, effort) = (Trial { allowed: 0.004, ..GOOD }, THRESHOLDS.first);
        let missing = Trial { gain: 0.5, gain_in_peaks: 0.45, ..GOOD };
        assert_eq!(noisy.raise(effort), Some(Effort { draws: 2 * effort.draws, ..effort }));
        assert_eq!(missing.raise(effort), Some(Effort { starts: 4 * effort.starts, ..effort }));
        assert_eq!([noisy, missing].map(|own| own.raise(THRESHOLDS.most)), [None, None]);
    }
}
