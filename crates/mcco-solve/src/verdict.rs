//! How far a point may be from the best nearby.
//!
//! Each typical error of the slopes has its own best step, and the function's true shortfall is about
//! that of a step which is so far off. That holds with constraints, whether they bind or nearly do.

use mcco_engine::Error;

use mcco_simd::{add_scaled, dot};
use serde::{Deserialize, Serialize};

use crate::difference;
use crate::noisy::means;
use crate::quadratic::{Model, Quadratic, Step};
use crate::survey::{Findings, Section};
use crate::thresholds::THRESHOLDS;
use crate::{Noisy, Search, Task};

/// The errors that are tried have about this many coordinates in all. Many coordinates need few.
const TRIED_COORDINATES: usize = 1024;
const FEWEST_TRIED: usize = 8;
/// At a kink the survey closes in, down to this share of its usual rise.
const CLOSEST: f64 = 1e-4;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Verdict {
    /// What may still be gained on this sample.
    pub residual: f64,
    /// A 95% bound on what the sample's noise costs.
    pub noise: f64,
    /// How much lower the points around may truly be. A kink of the sample can hide that from the curvature.
    pub doubt: f64,
    pub x_errors: Vec<f64>,
    /// For each coordinate's bounds, and then each constraint. They are above 0 at an upper limit.
    pub multipliers: Vec<f64>,
    /// Whether the curvature was measured in all directions.
    pub is_complete: bool,
    /// Whether it also explained all that was seen, so that it may serve a larger sample too.
    pub is_smooth: bool,
    /// The leading coordinate of each direction in which nothing changes.
    pub flat: Vec<usize>,
}

impl Verdict {
    /// Adds to the errors a step that was not taken.
    fn allow_for(&mut self, step: &[f64]) {
        self.x_errors
            .iter_mut()
            .zip(step)
            .for_each(|(error, own)| *error = (*error * *error + own * own).sqrt());
    }
}

impl Search {
    /// From the curvature so far, without a survey.
    pub fn rough_verdict(&self, task: &Task<'_>) -> Verdict {
        let (mut verdict, step) = self.weigh(&self.curvature.model(), &self.point.slopes, task);
        verdict.allow_for(&step.change);
        verdict
    }

    /// Looks around, and gives a verdict unless there is more to descend.
    pub fn survey(&mut self, task: &mut Task<'_>) -> Result<Option<Verdict>, Error> {
        self.look_around(task)?.map_or(Ok(None), |findings| self.conclude(findings, task))
    }

    /// Takes the step that a survey points to, and judges where that leads.
    fn conclude(
        &mut self,
        findings: Findings,
        task: &mut Task<'_>,
    ) -> Result<Option<Verdict>, Error> {
        let Findings { sections, is_complete, mut lowest, doubt, flat } = findings;
        let model = self.curvature.model();
        let slopes = self.slopes_by_values(&sections, &model, task);
        let (mut verdict, step) = self.weigh(&model, &slopes, task);
        let fall = -dot(&means(&slopes), &step.change);
        if step.gain > task.least_gain().max(verdict.noise.min(task.tolerance / 2.0) / 10.0)
            && let Some(lower) = self.along(&step.change, fall, task)?
            && lower.value.mean < lowest.value.mean
        {
            lowest = lower;
        }
        let gain = self.point.value.mean - lowest.value.mean;
        // Where the model was wrong either way, about as much again may be left.
        let missed = 2.0 * (step.gain.max(0.0) - gain).abs();
        let residual = missed + THRESHOLDS.parabola_error * self.rise(task);
        let noise = verdict.noise.max(doubt - gain);
        let is_kinked =
            missed > (THRESHOLDS.kink * task.tolerance).max(noise) && self.closeness > CLOSEST;
        let moves_whole =
            (0..slopes.len()).any(|i| self.is_coarse(i, task) && lowest.x[i] != self.point.x[i]);
        verdict.allow_for(&difference(&step.change, &difference(&lowest.x, &self.point.x)));
        self.multipliers.clone_from(&verdict.multipliers);
        if gain > 0.0 {
            self.move_to(lowest, task)?;
        }
        if gain > THRESHOLDS.worthwhile * task.tolerance
            || (moves_whole && gain > task.least_gain())
        {
            return Ok(None);
        }
        if is_kinked {
            self.closeness /= 4.0;
            return Ok(None);
        }
        let is_smooth = is_complete
            && self.closeness == 1.0
            && noise <= 2.0 * verdict.noise
            && !task.region.is_whole.contains(&true);
        Ok(Some(Verdict { residual, doubt: doubt - gain, is_complete, is_smooth, flat, ..verdict }))
    }

    /// Whether a coordinate is whole, and one step of it matters.
    fn is_coarse(&self, i: usize, task: &Task<'_>) -> bool {
        let [low, high] = task.region.bounds[i];
        let leeway = self.curvature.units[i] * (2.0 * task.tolerance).sqrt();
        task.region.is_whole[i] && leeway.min((high - low) / 2.0) < THRESHOLDS.fine_steps
    }

    /// The slopes, made to agree with the values at the ends of each section. Slopes alone would miss a
    /// jump, and mislead at a kink or from a poor fit.
    fn slopes_by_values(&self, sections: &[Section], model: &Model, task: &Task<'_>) -> Vec<Noisy> {
        let mut slopes = self.point.slopes.clone();
        let prices = difference(&self.point.priced_slopes(&self.multipliers), &means(&slopes));
        for Section { ends, secant } in sections {
            if (0..slopes.len()).any(|i| self.is_coarse(i, task) && secant.step[i] != 0.0) {
                continue;
            }
            let [low, high] = ends.each_ref().map(|end| {
                let mut value = end.priced(&self.multipliers);
                value.mean -= model.rise(&difference(&end.x, &self.point.x));
                value
            });
            let steps = slopes.iter().zip(&secant.step);
            let mut unexplained =
                steps.fold(high.minus(&low), |left, (slope, step)| left.plus(-step, slope));
            unexplained.mean -= dot(&prices, &secant.step);
            let curvature = secant.curvature();
            for (slope, change) in slopes.iter_mut().zip(&secant.change) {
                *slope = std::mem::take(slope).plus(change / curvature, &unexplained);
            }
        }
        slopes
    }

    /// The bounds, with each coarse coordinate held where it is.
    fn fine_bounds(&self, task: &Task<'_>) -> Vec<[f64; 2]> {
        let own = |(i, x): (usize, &f64)| {
            if self.is_coarse(i, task) { [*x; 2] } else { task.region.bounds[i] }
        };
        self.point.x.iter().enumerate().map(own).collect()
    }

    /// The best step for these slopes, and what their noise does to it.
    fn weigh(&self, model: &Model, slopes: &[Noisy], task: &Task<'_>) -> (Verdict, Step) {
        let (bounds, usual) = (self.fine_bounds(task), means(slopes));
        let quadratic = Quadratic { bounds: &bounds, ..self.quadratic(model, &usual, task.region) };
        let best = quadratic.minimum();
        let groups = self.point.value.errors.len();
        let count = (TRIED_COORDINATES / slopes.len()).max(FEWEST_TRIED).min(groups);
        let (mut losses, mut squares) = (Vec::new(), vec![0.0; slopes.len()]);
        for group in 0..count {
            let errors =
                slopes.iter().map(|own| own.errors.get(group).copied().unwrap_or_default());
            let mut moved = usual.clone();
            add_scaled(&mut moved, THRESHOLDS.noise_margin, &Vec::from_iter(errors));
            let rival = Quadratic { slopes: &moved, ..quadratic };
            let step = rival.minimum();
            losses.push((step.gain - rival.gain(&best.change)).max(0.0));
            let miss = difference(&step.change, &best.change);
            mcco_simd::add_products(&mut squares, &miss, &miss);
        }
        let count = count.max(1) as f64;
        let mean = losses.iter().sum::<f64>() / count;
        let deviation = (losses.iter().map(|own| (own - mean).powi(2)).sum::<f64>() / count).sqrt();
        // Whole numbers have no multipliers of their own, so those are taken as continuous here.
        let mut multipliers = self.quadratic(model, &usual, task.region).minimum().multipliers;
        for (i, own) in multipliers.iter_mut().enumerate().take(slopes.len()) {
            if bounds[i][usize::from(*own > 0.0)] != task.region.bounds[i][usize::from(*own > 0.0)]
            {
                *own = 0.0;
            }
        }
        let best =
            if task.region.is_whole.contains(&true) { quadratic.whole_minimum() } else { best };
        let verdict = Verdict {
            residual: best.gain.max(0.0),
            noise: mean + THRESHOLDS.loss_deviations * deviation,
            x_errors: squares.iter().map(|own| (own / count).sqrt()).collect(),
            multipliers,
            ..Verdict::default()
        };
        (verdict, best)
    }
}
