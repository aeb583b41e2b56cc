//! The descent: a quasi-Newton step, and a search along it that goes by factors in both directions.

use mcco_engine::Error;
use mcco_optim::Region;
use mcco_simd::dot;
use serde::{Deserialize, Serialize};

use crate::curvature::{Curvature, Secant};
use crate::difference;
use crate::noisy::means;
use crate::quadratic::{Model, Quadratic};
use crate::task::Point;
use crate::thresholds::THRESHOLDS;
use crate::{Noisy, Reading, Task};

/// A step is lengthened fourfold while it gains this share of what its first slope promises.
const STILL_STEEP: f64 = 0.65;
/// The most times that a step is shortened.
const MOST_RETREATS: usize = 60;

/// Where the search is, and what it has learned of the function's scales.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Search {
    pub(crate) point: Point,
    pub(crate) curvature: Curvature,
    /// Those of the latest step.
    pub(crate) multipliers: Vec<f64>,
    /// For differences.
    pub(crate) spacings: Vec<f64>,
    /// The share of the usual rise over which curvature is measured. It shrinks at a kink.
    pub(crate) closeness: f64,
}

impl Search {
    /// Sets out from a feasible `x`, where the sample gives this `reading`.
    pub fn new(x: Vec<f64>, reading: Reading, task: &mut Task<'_>) -> Result<Self, Error> {
        let rows = task.region.rows(&x).map_err(Error::Optimizer)?;
        let size = |(x, [low, high]): (&f64, &[f64; 2])| {
            [x.abs(), (high - low).min(1.0)].into_iter().find(|own| own.is_normal()).unwrap_or(1.0)
        };
        let sizes = Vec::from_iter(x.iter().zip(&task.region.bounds).map(size));
        let mut search = Self {
            multipliers: vec![0.0; x.len() + rows.len()],
            spacings: sizes.iter().map(|size| size / 4.0).collect(),
            curvature: Curvature::new(sizes.clone()),
            closeness: 1.0,
            point: Point { x, rows, value: reading.value, slopes: reading.slopes },
        };
        search.find_slopes(task, 0.0)?;
        let Point { x, value, slopes, .. } = &search.point;
        // A mean may vanish where single samples do not. A sample has some thousands of those.
        let spread = |own: &Noisy| own.mean.abs().max(50.0 * own.std_error());
        for (i, unit) in search.curvature.units.iter_mut().enumerate() {
            let slope = spread(&slopes[i]);
            let reach = match [task.tolerance, spread(value)].map(|change| change / slope) {
                [_, all] if x[i] == 0.0 && all.is_normal() => all,
                [least, _] if least.is_normal() => least.clamp(sizes[i], 1e6 * sizes[i]),
                _ => sizes[i],
            };
            let [low, high] = task.region.bounds[i];
            let reach = if high > low { reach.min(high - low) } else { reach };
            let fallback = reach / spread(value).max(task.tolerance).sqrt();
            *unit = Some((reach / slope).sqrt()).filter(|own| own.is_normal()).unwrap_or(fallback);
        }
        Ok(search)
    }

    /// Goes on with another sample, which gives this `reading` at the same decision.
    pub fn resample(&mut self, reading: Reading, task: &mut Task<'_>) -> Result<(), Error> {
        (self.point.value, self.point.slopes) = (reading.value, reading.slopes);
        self.closeness = (2.0 * self.closeness).min(1.0);
        self.find_slopes(task, 0.0)
    }

    pub fn x(&self) -> &[f64] {
        &self.point.x
    }

    pub fn value(&self) -> &Noisy {
        &self.point.value
    }

    /// Whether it has gone further than any problem with a minimum would take it.
    pub fn has_run_off(&self, region: &Region) -> bool {
        let [size, fall] = THRESHOLDS.endless;
        let is_far = |(x, [low, high]): (&f64, &[f64; 2])| {
            x.abs() > size && if *x > 0.0 { high } else { low }.is_infinite()
        };
        self.point.value.mean < -fall || self.point.x.iter().zip(&region.bounds).any(is_far)
    }

    /// The rise over which curvature is measured.
    pub(crate) fn rise(&self, task: &Task<'_>) -> f64 {
        task.either(THRESHOLDS.rise) * self.closeness * task.tolerance
    }

    /// Takes differences if it must, and brings their spacings nearer to those that suit the latest `gain`.
    fn find_slopes(&mut self, task: &mut Task<'_>, gain: f64) -> Result<(), Error> {
        let wanted = self.rise(task).max(gain / 8.0);
        let rises = task.differentiate(&mut self.point, &self.spacings)?;
        for (i, rise) in rises.into_iter().enumerate() {
            let (spacing, [low, high]) = (self.spacings[i], task.region.bounds[i]);
            // On a straight slope there is no bend to go by.
            let fall = self.point.slopes[i].mean.abs() * spacing;
            let rise = rise.map_or(fall, |own| own.abs().max(fall / 16.0));
            let factor = if rise > 0.0 { (wanted / rise).sqrt().clamp(0.125, 4.0) } else { 1.0 };
            self.spacings[i] = (factor * spacing)
                .min(if high > low { high - low } else { spacing })
                .min(THRESHOLDS.endless[0]);
        }
        Ok(())
    }

    pub(crate) fn quadratic<'a>(
        &'a self,
        model: &'a Model,
        slopes: &'a [f64],
        region: &'a Region,
    ) -> Quadratic<'a> {
        let Point { x, rows, .. } = &self.point;
        Quadratic { model, slopes, x, region, bounds: &region.bounds, rows }
    }

    /// Takes one step, and says whether that gained anything of note.
    pub fn descend(&mut self, task: &mut Task<'_>) -> Result<bool, Error> {
        let (model, slopes) = (self.curvature.model(), means(&self.point.slopes));
        let step = self.quadratic(&model, &slopes, task.region).whole_minimum();
        self.multipliers = step.multipliers;
        // A step within the noise of the slopes is left to the survey, which goes by values.
        let noise = self.point.slopes.iter().zip(&step.change);
        let noise = noise
            .fold(Noisy::default(), |sum, (slope, change)| sum.plus(*change, slope))
            .std_error();
        if step.gain
            <= task.least_gain().max((noise / 2.0).min(THRESHOLDS.noisy_gain * task.tolerance))
        {
            return Ok(false);
        }
        let Some(lower) = self.along(&step.change, -dot(&slopes, &step.change), task)? else {
            return Ok(false);
        };
        let gain = self.point.value.mean - lower.value.mean;
        self.move_to(lower, task)?;
        Ok(gain > task.least_gain() / 4.0)
    }

    /// A lower point along a step, over which the first slope promises this `fall`.
    pub(crate) fn along(
        &self,
        step: &[f64],
        fall: f64,
        task: &mut Task<'_>,
    ) -> Result<Option<Point>, Error> {
        let (mut length, mut too_long) = (1.0, f64::INFINITY);
        for _ in 0..MOST_RETREATS {
            let found = task.visit(&self.point, (length, step), &self.curvature.units)?;
            let share = found
                .as_ref()
                .map(|own| (self.point.value.mean - own.value.mean) / (length * fall));
            let error =
                found.as_ref().map_or(0.0, |own| own.value.minus(&self.point.value).std_error());
            let lost_in_noise = (error / 2.0).min(THRESHOLDS.noisy_gain * task.tolerance);
            let shorter = match (found, share) {
                (Some(own), Some(STILL_STEEP..)) => {
                    return self.further(own, (length, step), too_long, task).map(Some);
                }
                (Some(own), _) if own.x == self.point.x => break,
                // A tiny share may be a plateau beyond a valley.
                (Some(own), Some(0.02..)) => return Ok(Some(own)),
                // This is the least of the parabola.
                (_, Some(share)) => (0.5 / (1.0 - share)).clamp(0.05, 0.35),
                (_, None) => 0.25,
            };
            (length, too_long) = (shorter * length, length);
            if length * fall < task.least_gain().max(lost_in_noise) {
                break;
            }
        }
        Ok(None)
    }

    /// Lengthens the step that led to a `lower` point while that gains much, but not to one that is `too_long`.
    pub(crate) fn further(
        &self,
        mut lower: Point,
        (mut length, step): (f64, &[f64]),
        too_long: f64,
        task: &mut Task<'_>,
    ) -> Result<Point, Error> {
        let gain = |own: &Point| self.point.value.mean - own.value.mean;
        while lower.x.iter().all(|x| x.abs() <= THRESHOLDS.endless[0]) && too_long > 2.0 * length {
            let factor = (too_long / length).sqrt().min(4.0);
            length *= factor;
            let next = task.visit(&self.point, (length, step), &self.curvature.units)?;
            let Some(next) = next.filter(|own| gain(own) > gain(&lower)) else { break };
            let is_levelling = gain(&next) < factor.sqrt() * gain(&lower);
            lower = next;
            if is_levelling {
                break;
            }
        }
        Ok(lower)
    }

    pub(crate) fn move_to(&mut self, lower: Point, task: &mut Task<'_>) -> Result<(), Error> {
        let before = std::mem::replace(&mut self.point, lower);
        let gain = before.value.mean - self.point.value.mean;
        let step = difference(&self.point.x, &before.x);
        for (spacing, step) in self.spacings.iter_mut().zip(&step) {
            *spacing = spacing.max(step.abs() / 64.0);
        }
        self.find_slopes(task, gain)?;
        let [after, before] =
            [&self.point, &before].map(|own| own.priced_slopes(&self.multipliers));
        let secant = Secant { step, change: difference(&after, &before) };
        // On a straight slope the next step is then ten times as long.
        self.curvature.add(self.curvature.bent(secant, gain / 10.0));
        self.curvature.limit(&self.slope_sizes(), self.most_promise(task).max(100.0 * gain));
        Ok(())
    }

    /// How much each coordinate matters to the function and to the constraints that bind.
    pub(crate) fn slope_sizes(&self) -> Vec<f64> {
        let Point { x, rows, slopes, .. } = &self.point;
        let priced = |i: usize| {
            let prices = rows.iter().zip(&self.multipliers[x.len()..]);
            slopes[i].mean.abs() + prices.map(|(row, own)| (row.slopes[i] * own).abs()).sum::<f64>()
        };
        (0..x.len()).map(priced).collect()
    }

    pub(crate) fn most_promise(&self, task: &Task<'_>) -> f64 {
        100.0 * self.point.value.mean.abs().max(1e3 * task.tolerance)
    }
}
