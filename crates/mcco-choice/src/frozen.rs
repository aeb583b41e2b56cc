//! A model's value on noise that stays the same at every decision, so that a search sees an ordinary function.
//!
//! A fit is good only near the decision at which it was made, so each reading makes its own.

use mcco_engine::{Batch, Draw, Error, InvalidInput, Purpose, Status, Tracks};
use mcco_estimate::Tolerance;
use mcco_estimate::internal::Session;
use serde::{Deserialize, Serialize};

use crate::Staged;
use crate::fitted::Fitted;
use crate::gap::Gap;
use crate::ladder::{Ladder, Progress};
use crate::training::{Recipe, Training};

/// A reading has so many groups of paths, each of at least so many. A task walks so many groups.
const GROUPS: usize = 32;
const FEWEST_PATHS: f64 = 2.0;
const IN_TASK: usize = 16;
/// Samples take their streams from rounds that no estimate reaches.
const ROUNDS: u64 = 1 << 48;
/// The tolerance of a sample that only looks for the place.
const ROUGH: Tolerance = Tolerance::Relative(0.05);

/// All that decides which paths a reading draws, but for the decision.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sample {
    /// The policy that training paths stray from, and the level of its fit.
    policy: Fitted,
    level: u32,
    fan: u32,
    pub paths: usize,
    fewest_paths: f64,
    round: u64,
    /// The size of the value's bias where the sample was tuned, if that is known.
    pub bias: Option<f64>,
}

impl Sample {
    /// The same with at least so many paths, and with noise of this `round`.
    #[must_use]
    pub fn sized(self, paths: f64, round: u64) -> Self {
        let each =
            (paths.max(self.fewest_paths) / GROUPS as f64).clamp(FEWEST_PATHS, 1e9).ceil() as usize;
        Self { paths: GROUPS * each, round: ROUNDS + round, ..self }
    }

    /// Those of one reading, without its fit.
    pub fn nodes(&self) -> f64 {
        self.paths as f64 * f64::from(self.fan) * self.policy.horizon.stages as f64
    }
}

pub struct Frozen<'a> {
    staged: &'a Staged,
    /// Set if the user chose it.
    fan: Option<u32>,
}

impl<'a> Frozen<'a> {
    pub fn new(staged: &'a Staged, fan: Option<u32>) -> Result<Self, InvalidInput> {
        Ok(Self { staged, fan: crate::strategy::checked_fan(fan)? })
    }

    /// Chooses the fit and the fan as an estimate `at` this decision would.
    pub fn tune(
        &self,
        at: &[f64],
        tolerance: Option<Tolerance>,
        session: &mut Session,
    ) -> Result<Sample, Error> {
        let (mut progress, tolerance) = (Progress::default(), tolerance.unwrap_or(ROUGH));
        let mut ladder = Ladder {
            staged: self.staged,
            parameters: &[],
            at,
            tolerance,
            fan: self.fan,
            progress: &mut progress,
            best: None,
        };
        ladder.climb_and_probe(session)?;
        let best = ladder.best;
        let gap = best
            .as_ref()
            .and_then(|trees| trees.gap())
            .ok_or_else(|| session.stopped(Status::Budget))?;
        let bias = progress.rungs.iter().find(|rung| rung.chosen).map(|rung| rung.width / 2.0);
        Ok(Sample {
            policy: gap.policy.clone(),
            level: progress.level,
            fan: gap.fan,
            paths: GROUPS,
            fewest_paths: progress.caution.paths.min(1e6),
            round: 0,
            bias,
        })
    }

    /// One column, whose first row has the mean, and each other a typical error.
    pub fn read(&self, sample: &Sample, at: &[f64], session: &mut Session) -> Result<Batch, Error> {
        let Sample { policy: earlier, level, fan, round, .. } = sample;
        let model = self.staged.at(at);
        let training = Training {
            model,
            recipe: Recipe::new(model, *level, *fan),
            earlier: Some(earlier),
            effort: earlier.effort,
            proposal: &earlier.proposal,
            round: *round,
        };
        let policy =
            &Fitted { effort: earlier.effort, horizon: earlier.horizon, ..training.run(session)? };
        let (followed, seed) =
            (Gap { model: policy.reach(model), policy, fan: *fan }.followed(*fan), session.seed());
        let parts = session.collect_tasks(
            GROUPS / IN_TASK,
            || (),
            |(), task, guard| {
                followed.walk(
                    IN_TASK,
                    sample.paths / GROUPS,
                    &mut Draw {
                        noise: Purpose::Trees.noise(seed, [*round, 0], task as u64),
                        guard,
                    },
                )
            },
        )?;
        let means = Vec::from_iter(
            parts.iter().flat_map(|own| own.view().column(Tracks::TANGENT)).copied(),
        );
        let mean = mcco_simd::sum(&means) / GROUPS as f64;
        let errors = means.iter().map(|own| (own - mean) / (GROUPS as f64 - 1.0).sqrt());
        Ok(mcco_engine::Columns::new(
            &Vec::from_iter([mean].into_iter().chain(errors)),
            1 + GROUPS,
            1,
        )
        .into())
    }
}
