//! How long the paths of an endless model must be.
//!
//! What the fit says where they end counts in full as bias. A population of paths measures that. Its members multiply as their
//! discounted values grow, so it follows the few paths that carry a distant value (Del Moral 2004).

use mcco_engine::{Batch, Error, Guard, Noise};
use serde::{Deserialize, Serialize};

use crate::cloud::{Cloud, Fan, gathered};
use crate::fitted::{Chosen, Fitted};
use crate::gap::streams;
use crate::stage::{MOST_STAGES, Model};

const PATHS: usize = 128;
/// What lies beyond the end may take this share of the searches' allowance.
const SHARE_BEYOND: f64 = 0.2;
/// A path that has stopped goes on with this share of its weight, since none may happen to be left otherwise.
const LEAST_SHARE: f64 = 0.02;
/// Values that have grown so many times over their discount are given up, and paths then last for this power of e.
const HOPELESS: (f64, f64) = (1e4, 2.0);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Horizon {
    pub stages: usize,
    /// Today's worth of the values after those.
    pub beyond: f64,
    pub is_growing: bool,
    /// How far the fit may be off. A path goes on if so much could change its mind.
    pub doubt: f64,
}

impl Horizon {
    /// That of a model which ends.
    pub fn of(model: Model<'_>) -> Self {
        Self { stages: model.len, beyond: 0.0, is_growing: false, doubt: 0.0 }
    }

    /// Whether what lies beyond is more than a `policy` can allow.
    pub fn is_too_near(model: Model<'_>, policy: &Fitted) -> bool {
        policy.horizon.beyond > policy.allowance(model)
    }

    pub fn find(
        model: Model<'_>,
        policy: &Fitted,
        mut noise: Noise,
        guard: &mut dyn Guard,
    ) -> Result<Self, Error> {
        let Some(cycle) = model.cycle else { return Ok(policy.horizon) };
        let usual = policy.size.max(f64::MIN_POSITIVE.sqrt());
        let doubt = policy.horizon.doubt.clamp(1e-6 * usual, usual);
        let streams = streams(&mut noise);
        let (mut cloud, mut aims) = (Cloud::start(PATHS, 1), Batch::default());
        // The mean discounted size of the values, and each path's own size over its slope.
        let (mut beyond, mut divisors) = (1.0, vec![1.0; PATHS]);
        for stage in 0.. {
            guard.count(PATHS, false)?;
            let known = Fan::new(model, stage, &cloud, streams(stage))
                .descend(policy, aims.view(), guard)?
                .known;
            let chosen = policy.choose(model, stage, known.view(), 1);
            let size = |row: usize| {
                chosen
                    .outcome
                    .values
                    .view()
                    .row(row)
                    .fold(doubt.max(LEAST_SHARE * usual), |size, own| size + own.abs())
            };
            let growths = Vec::from_iter((0..PATHS).map(|row| {
                Some(size(row) / divisors[row]).filter(|own| own.is_finite()).unwrap_or(0.0)
            }));
            beyond *= mcco_simd::sum(&growths) / PATHS as f64;
            let is_growing = beyond > HOPELESS.0 * (usual + policy.value.abs());
            if is_growing {
                return Ok(Self {
                    stages: model.lasting(HOPELESS.1).len.min(stage + 1).max(model.stages.len()),
                    beyond: beyond.min(1e150),
                    is_growing,
                    doubt,
                });
            }
            let is_near = beyond <= (SHARE_BEYOND * policy.allowance(model)).max(1e-12 * usual);
            if stage + 1 >= model.stages.len() && (is_near || stage + 1 >= MOST_STAGES) {
                return Ok(Self {
                    stages: stage + 1,
                    beyond: if policy.size > 0.0 { beyond } else { 0.0 },
                    is_growing,
                    doubt,
                });
            }
            let most = if stage < cycle.first { f64::INFINITY } else { model.stage(stage).factor };
            let slopes = slopes(&chosen, doubt);
            let rows = resampled(&growths, noise.uniform());
            divisors = rows
                .iter()
                .map(|&row| size(row) / slopes[row].min(most).max(LEAST_SHARE * most.min(1.0)))
                .collect();
            cloud = Cloud::of(
                model.site(stage),
                gathered(chosen.outcome.kept.view(), rows.iter().copied()).view(),
                1,
            );
            aims = gathered(chosen.aims().view(), rows);
        }
        unreachable!("the stages are counted without end")
    }
}

/// How much each row's values follow its inner ones, if those are off by up to this `doubt`.
fn slopes(chosen: &Chosen<'_>, doubt: f64) -> Vec<f64> {
    let mut slopes = vec![0.0f64; chosen.objective.rows()];
    for step in [-doubt, doubt] {
        let mut inner = chosen.outcome.inner.clone();
        inner.view_mut().as_mut_slice().iter_mut().for_each(|own| *own += step);
        for (moved, usual) in chosen
            .objective
            .values(inner.view())
            .view()
            .iter()
            .zip(chosen.outcome.values.view().iter())
        {
            slopes.iter_mut().zip(moved.iter().zip(usual)).for_each(|(slope, (moved, usual))| {
                *slope = slope.max((moved - usual).abs() / doubt)
            });
        }
    }
    slopes
}

/// As many rows again, each about as often as its weight says.
fn resampled(weights: &[f64], offset: f64) -> Vec<usize> {
    let step = mcco_simd::sum(weights) / weights.len() as f64;
    let (mut row, mut reached) = (0, weights[0]);
    let next = |place: usize| {
        while reached < (place as f64 + offset) * step && row + 1 < weights.len() {
            row += 1;
            reached += weights[row];
        }
        row
    };
    (0..weights.len()).map(next).collect()
}
