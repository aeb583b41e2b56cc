//! Where no grid fits: what one round of policy improvement would gain.
//!
//! Along a path of the policy, other choices are tried and followed to the end on common noise. Picking the best of
//! noisy trials would gain even from the best policy. So each is followed twice, and what picking gains from half the
//! difference of the two, which is noise alone, is taken off.

use mcco_engine::{Batch, Draw, Error};

use super::{Gap, Gaps, SIDES, add_change};
use crate::batches::gathered;
use crate::cloud::{Cloud, Fan, streams};
use crate::continuation::Prospect;
use crate::fitted::Chosen;
use crate::search::{Objective, Outcome, Search};

/// A path tries other choices at about so many of its stages.
const TRIED_STAGES: usize = 10;
/// A near choice differs by this share of the spread of good ones, and a far one by at least so many such steps.
const STEP: f64 = 0.25;
const FAR: f64 = 3.0;
/// What near choices show of the slope is believed for so many steps.
const TRUSTED: f64 = 8.0;

impl<'a> Gap<'a> {
    /// The number of variables at each stage that chooses.
    fn choices(self) -> impl Iterator<Item = usize> {
        (0..self.model.len)
            .map(move |stage| self.model.stage(stage).choice.variables.len())
            .filter(|count| *count > 0)
    }

    fn stride(self) -> usize {
        self.choices().count().div_ceil(TRIED_STAGES).max(1)
    }

    pub(super) fn rollout_rows(self) -> f64 {
        self.choices().map(trials).sum::<usize>() as f64 / self.stride() as f64
    }

    pub(super) fn rollouts(self, paths: usize, draw: &mut Draw<'_>) -> Result<Gaps, Error> {
        let model = self.model;
        let stride = self.stride();
        let mut turns =
            Vec::from_iter((0..paths).map(|_| (draw.noise.uniform() * stride as f64) as usize));
        let noise = streams(&mut draw.noise);
        let (mut cloud, mut aims) = (Cloud::start(paths, 1), Batch::default());
        let mut path = Vec::new();
        for stage in 0..model.len {
            let (chosen, descent) = self.child(stage, (&cloud, &aims), noise(stage), draw.guard)?;
            let mut gains = vec![0.0; paths];
            if model.stage(stage).side != 0.0 {
                turns.iter_mut().for_each(|turn| *turn += 1);
                let rows = Vec::from_iter(
                    (0..paths as u32).filter(|&row| turns[row as usize].is_multiple_of(stride)),
                );
                if !rows.is_empty() {
                    let found =
                        self.gains(stage, &chosen.objective.select(&rows), &chosen.prospect, draw)?;
                    rows.iter()
                        .zip(found)
                        .for_each(|(&row, gain)| gains[row as usize] = gain * stride as f64);
                }
            }
            cloud = Cloud::of(model.site(stage), chosen.outcome.kept.view(), 1);
            aims = chosen.aims();
            path.push((chosen, gains, descent.shift));
        }
        let moves = SIDES.map(|side| {
            let mut moved = Batch::zeros(paths, 0);
            for (Chosen { objective, outcome, .. }, gains, shift) in path.iter().rev() {
                let mut inner = outcome.inner.clone();
                mcco_simd::add_scaled(
                    inner.view_mut().as_mut_slice(),
                    1.0,
                    moved.view().as_slice(),
                );
                moved = Batch::zeros(paths, objective.site.choice.values);
                add_change(&mut moved, &outcome.values, &objective.values(inner.view()));
                if objective.site.stage.side == side {
                    mcco_simd::add_scaled(
                        moved.view_mut().column(0),
                        objective.site.choice.sense,
                        gains,
                    );
                }
                moved = shift.of(moved.view());
            }
            moved.view().as_slice().to_vec()
        });
        Ok(Gaps { moves, on_grid: None })
    }

    /// The score that a better choice than the policy's `own` would add in each state.
    fn gains(
        self,
        stage: usize,
        own: &Objective<'a>,
        prospect: &Prospect<'_>,
        draw: &mut Draw<'_>,
    ) -> Result<Vec<f64>, Error> {
        let search = Search { prospect, effort: self.policy.effort.thorough() };
        let mut best = own.clone();
        search.run(&mut best);
        let mut gains =
            Vec::from_iter(best.scores.iter().zip(&own.scores).map(|(best, own)| best - own));
        if let Some(fit) = self.policy.of(self.model, stage) {
            let variables = own.site.choice.variables.iter().zip(&fit.spreads);
            let steps = Vec::from_iter(variables.map(|(own, spread)| {
                if own.is_whole { (STEP * spread).round().max(1.0) } else { STEP * spread }
            }));
            let trials = Trials::new(
                search,
                best,
                steps,
                (draw.noise.uniform() * own.dim() as f64) as usize,
            );
            let [first, second] =
                [self.errors(stage, &trials, draw)?, self.errors(stage, &trials, draw)?];
            let combined = |combine: fn(f64, f64) -> f64| {
                Vec::from_iter(
                    first.iter().zip(&second).map(|(first, second)| combine(*first, *second)),
                )
            };
            let found = trials.near_gains(&combined(|first, second| 0.5 * (first + second)));
            let from_noise = trials.near_gains(&combined(|first, second| 0.5 * (first - second)));
            // The fit is rough far away, so a gain there must show on both futures.
            let agreed = Vec::from_iter(
                (0..first.len())
                    .map(|at| [&first, &second].map(|own| own[at] - own[at - at % trials.per()]))
                    .map(|[a, b]| a.min(b)),
            );
            for (row, gain) in gains.iter_mut().enumerate() {
                let [near, far] = [
                    found[row] - from_noise[row],
                    trials.better_of(&agreed, row, trials.per() - 2),
                ];
                *gain += if far > 0.0 { far.max(near) } else { near };
            }
        }
        Ok(gains.into_iter().map(|gain| if gain.is_finite() { gain } else { 0.0 }).collect())
    }

    /// By how much each trial beats its fitted score when the policy takes over, on one future.
    fn errors(
        self,
        stage: usize,
        trials: &Trials<'_, 'a>,
        draw: &mut Draw<'_>,
    ) -> Result<Vec<f64>, Error> {
        let Self { model, policy, fan } = self;
        let per = trials.per();
        let noise = streams(&mut draw.noise);
        let mut cloud = Cloud::of(model.site(stage), trials.outcome.kept.view(), per);
        let (mut future, mut aims) = (Vec::new(), trials.all.aims(trials.outcome.inner.view()));
        for later in stage + 1..model.len {
            let means =
                Fan::new(model, later, &cloud, noise(2 * later)).inner(policy, fan, draw.guard)?;
            let (child, _) =
                self.child(later, (&cloud, &aims), noise(2 * later + 1), draw.guard)?;
            (cloud, aims) =
                (Cloud::of(model.site(later), child.outcome.kept.view(), per), child.aims());
            future.push((means, child));
        }
        let mut inner =
            future.last().map_or(&trials.outcome, |(_, child)| &child.outcome).inner.clone();
        for (means, child) in future.into_iter().rev() {
            inner = means.changed(&child.outcome.values, &child.objective.values(inner.view()));
        }
        let mut errors = Batch::zeros(cloud.rows(), 1);
        add_change(&mut errors, &trials.outcome.values, &trials.all.values(inner.view()));
        Ok(errors
            .view()
            .as_slice()
            .iter()
            .map(|error| error * trials.all.site.choice.sense)
            .collect())
    }
}

/// The choice itself, a step down and up in each variable, and the best choices far down and far up in one of them.
fn trials(dim: usize) -> usize {
    2 * dim + 3
}

struct Trials<'s, 'a> {
    search: Search<'s>,
    own: Objective<'a>,
    steps: Vec<f64>,
    /// A run of rows for each of those.
    all: Objective<'a>,
    outcome: Outcome,
}

impl<'s, 'a> Trials<'s, 'a> {
    fn new(search: Search<'s>, own: Objective<'a>, steps: Vec<f64>, far: usize) -> Self {
        let per = trials(own.dim());
        let mut all =
            own.select(&Vec::from_iter((0..own.rows() * per).map(|row| (row / per) as u32)));
        for (variable, step) in steps.iter().enumerate() {
            let choices = own.choice().column(variable);
            let moves = |trial: usize| {
                [-step, *step].get(trial.wrapping_sub(1 + 2 * variable)).copied().unwrap_or(0.0)
            };
            all.set(variable, |row, _| choices[row / per] + moves(row % per));
        }
        for (trial, side) in [per - 2, per - 1].into_iter().zip(SIDES) {
            let mut away = own.clone();
            away.narrow(far, |row| {
                let edge = own.choice().column(far)[row] + side * FAR * steps[far];
                if side < 0.0 { [f64::NEG_INFINITY, edge] } else { [edge, f64::INFINITY] }
            });
            away.rescore(search.prospect);
            search.run(&mut away);
            (0..own.rows()).for_each(|row| {
                all.choice_mut().set_row(row * per + trial, away.choice().row(row))
            });
        }
        all.rescore(search.prospect);
        Self { outcome: all.outcome(search.prospect), search, own, steps, all }
    }

    fn per(&self) -> usize {
        trials(self.own.dim())
    }

    /// What the better of the trial `first` and the next gains in one state, if the scores have these errors.
    fn better_of(&self, errors: &[f64], row: usize, first: usize) -> f64 {
        let score = |trial: usize| {
            self.all.scores[row * self.per() + trial] + errors[row * self.per() + trial]
        };
        (score(first).max(score(first + 1)) - score(0)).max(0.0)
    }

    /// What choosing anew nearby gains in each state, if the trials' scores have these errors.
    fn near_gains(&self, errors: &[f64]) -> Vec<f64> {
        let (rows, per) = (self.own.rows(), self.per());
        let variables = &self.own.site.choice.variables;
        let mut gains = vec![0.0; rows];
        let mut tilted = self.own.clone();
        let mut tilts = Batch::zeros(rows, variables.len());
        for (k, variable) in variables.iter().enumerate() {
            let choices = self.own.choice().column(k);
            let reach = if variable.is_whole { 0.0 } else { TRUSTED * self.steps[k] };
            tilted.narrow(k, |row| [choices[row] - reach, choices[row] + reach]);
            let tried = gathered(
                self.all.choice(),
                (0..rows).flat_map(|row| [1, 2].map(|side| row * per + 2 * k + side)),
            );
            for (row, ends) in tried.view().column(k).chunks(2).enumerate() {
                let down = row * per + 2 * k + 1;
                if variable.is_whole {
                    gains[row] += self.better_of(errors, row, 2 * k + 1);
                } else if ends[1] > ends[0] {
                    tilts.view_mut().column(k)[row] =
                        (errors[down + 1] - errors[down]) / (ends[1] - ends[0]);
                }
            }
        }
        tilted.tilt(tilts.view());
        tilted.rescore(self.search.prospect);
        let before = tilted.scores.clone();
        self.search.run(&mut tilted);
        (0..rows).map(|row| gains[row] + tilted.scores[row] - before[row]).collect()
    }
}
