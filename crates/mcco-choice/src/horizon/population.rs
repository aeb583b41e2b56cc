//! Paths that multiply as their discounted sizes grow, and so follow the few that carry a distant value (Del Moral 2004).

use mcco_engine::{Batch, Error, Guard, Noise};

use crate::batches::gathered;
use crate::cloud::{Cloud, Fan, streams};
use crate::fitted::{Chosen, Fitted};
use crate::stage::Model;

pub(super) const PATHS: usize = 64;

pub(super) struct Population<'a> {
    model: Model<'a>,
    policy: &'a Fitted,
    cloud: Cloud,
    aims: Batch,
    /// Today's worth of a value of 1 on each path.
    weights: Vec<f64>,
}

impl<'a> Population<'a> {
    pub fn new(model: Model<'a>, policy: &'a Fitted) -> Self {
        Self {
            model,
            policy,
            cloud: Cloud::start(PATHS, 1),
            aims: Batch::default(),
            weights: vec![1.0 / PATHS as f64; PATHS],
        }
    }

    /// What the paths do at this stage, which must be their next.
    pub fn visit(
        &self,
        stage: usize,
        noise: &mut Noise,
        guard: &mut dyn Guard,
    ) -> Result<Chosen<'a>, Error> {
        guard.count(PATHS, false)?;
        let known = Fan::new(self.model, stage, &self.cloud, streams(noise)(0))
            .descend(self.policy, self.aims.view(), guard)?
            .known;
        Ok(self.policy.choose(self.model, stage, known.view(), 1))
    }

    /// Today's worth of these amounts, one for each path.
    pub fn worth(&self, amounts: impl Iterator<Item = f64>) -> f64 {
        amounts
            .zip(&self.weights)
            .map(|(amount, weight)| amount * weight)
            .filter(|own| own.is_finite())
            .sum()
    }

    /// Discounts each path by its factor, and multiplies it by its size. Returns the path that each new one comes from.
    pub fn go_on(
        &mut self,
        (stage, chosen): (usize, &Chosen<'_>),
        [factors, sizes]: [&[f64]; 2],
        noise: &mut Noise,
    ) -> Vec<usize> {
        let share = |row: usize| {
            Some(self.weights[row] * factors[row] * sizes[row])
                .filter(|own| own.is_finite())
                .unwrap_or(0.0)
        };
        let shares = Vec::from_iter((0..PATHS).map(share));
        let rows = resampled(&shares, noise.uniform());
        let each = mcco_simd::sum(&shares) / PATHS as f64;
        self.weights = rows.iter().map(|&row| each / sizes[row]).collect();
        self.cloud = Cloud::of(
            self.model.site(stage),
            gathered(chosen.outcome.kept.view(), rows.iter().copied()).view(),
            1,
        );
        self.aims = gathered(chosen.aims().view(), rows.iter().copied());
        rows
    }
}

/// The size of each row.
pub(super) fn sizes(values: &Batch) -> Vec<f64> {
    (0..values.view().rows()).map(|row| values.view().row(row).map(f64::abs).sum()).collect()
}

/// The values, once each inner value has moved by this `step` for it. Each row goes a little further, as returned, lest
/// rounding hide that.
fn moved(chosen: &Chosen<'_>, step: impl Fn(f64) -> f64) -> (Batch, Vec<f64>) {
    let least = Vec::from_iter(sizes(&chosen.outcome.values).iter().map(|size| 1e-10 * size));
    let mut inner = chosen.outcome.inner.clone();
    for column in inner.view_mut().iter_mut() {
        column
            .iter_mut()
            .zip(&least)
            .for_each(|(own, least)| *own += step(*own) + least.copysign(step(*own)));
    }
    (chosen.objective.values(inner.view()), least)
}

/// The size of the part of each row's values that does not come from its inner ones.
pub(super) fn payments(chosen: &Chosen<'_>) -> Vec<f64> {
    const STEP: f64 = 1e-4;
    let (mut parts, _) = moved(chosen, |inner| STEP * inner);
    for (part, usual) in
        parts.view_mut().as_mut_slice().iter_mut().zip(chosen.outcome.values.view().as_slice())
    {
        *part = usual - (*part - usual) / STEP;
    }
    sizes(&parts)
}

/// How much each row's values follow its inner ones, if those are off by up to this `doubt`.
pub(super) fn slopes(chosen: &Chosen<'_>, doubt: f64) -> Vec<f64> {
    let mut slopes = vec![0.0f64; chosen.objective.rows()];
    for step in [-doubt, doubt] {
        let (values, further) = moved(chosen, |_| step);
        for (moved, usual) in values.view().iter().zip(chosen.outcome.values.view().iter()) {
            for (row, slope) in slopes.iter_mut().enumerate() {
                *slope = slope.max((moved[row] - usual[row]).abs() / (doubt + further[row]));
            }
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
