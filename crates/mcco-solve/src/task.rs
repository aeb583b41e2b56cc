//! What is to be minimised, and its values and slopes at feasible points.

use mcco_engine::Error;
use mcco_optim::{Region, Row};
use mcco_simd::add_scaled;
use serde::{Deserialize, Serialize};

use crate::feasible::restored;
use crate::noisy::means;
use crate::thresholds::THRESHOLDS;
use crate::{Noisy, Reading};

/// So many readings are remembered.
const REMEMBERED: usize = 8;

/// A function on one sample, so that the same decision always reads the same.
pub trait Objective {
    /// Gives `None` outside the function's domain.
    fn read(&mut self, x: &[f64]) -> Result<Option<Reading>, Error>;

    /// Whether readings come with slopes, as a rule.
    fn has_slopes(&self) -> bool;
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Point {
    pub x: Vec<f64>,
    pub rows: Vec<Row>,
    pub value: Noisy,
    /// Empty until they are needed, if they take differences.
    pub slopes: Vec<Noisy>,
}

impl Point {
    /// The function plus the constraints times their `multipliers`, which is the Lagrangian.
    pub fn priced(&self, multipliers: &[f64]) -> Noisy {
        let prices = self.rows.iter().zip(&multipliers[self.x.len()..]);
        let charge: f64 = prices.map(|(row, multiplier)| row.value * multiplier).sum();
        Noisy { mean: self.value.mean + charge, errors: self.value.errors.clone() }
    }

    /// Its slopes.
    pub fn priced_slopes(&self, multipliers: &[f64]) -> Vec<f64> {
        let mut slopes = means(&self.slopes);
        for (row, multiplier) in self.rows.iter().zip(&multipliers[self.x.len()..]) {
            add_scaled(&mut slopes, *multiplier, &row.slopes);
        }
        slopes
    }
}

pub struct Task<'a> {
    pub(crate) region: &'a Region,
    /// The change of the function that matters.
    pub(crate) tolerance: f64,
    objective: &'a mut dyn Objective,
    recent: Vec<(Vec<f64>, Option<Reading>)>,
}

impl<'a> Task<'a> {
    pub fn new(objective: &'a mut dyn Objective, region: &'a Region, tolerance: f64) -> Self {
        Self { region, tolerance: tolerance.max(1e-140), objective, recent: Vec::new() }
    }

    pub(crate) fn has_slopes(&self) -> bool {
        self.objective.has_slopes()
    }

    /// The first of two thresholds if there are slopes, and else the second.
    pub(crate) fn either<T: Copy>(&self, thresholds: [T; 2]) -> T {
        thresholds[usize::from(!self.has_slopes())]
    }

    pub(crate) fn least_gain(&self) -> f64 {
        self.either(THRESHOLDS.least_gain) * self.tolerance
    }

    fn read(&mut self, x: &[f64]) -> Result<Option<Reading>, Error> {
        if let Some((_, known)) = self.recent.iter().find(|(own, _)| own == x) {
            return Ok(known.clone());
        }
        let reading = self.objective.read(x)?;
        self.recent.truncate(REMEMBERED);
        self.recent.insert(0, (x.to_vec(), reading.clone()));
        Ok(reading)
    }

    /// The feasible point that is nearest to a step `from` another, unless the function fails there.
    pub(crate) fn visit(
        &mut self,
        from: &Point,
        (length, direction): (f64, &[f64]),
        units: &[f64],
    ) -> Result<Option<Point>, Error> {
        let mut x = from.x.clone();
        add_scaled(&mut x, length, direction);
        let Some((x, rows)) = restored(self.region, x, units)? else { return Ok(None) };
        if x == from.x {
            return Ok(Some(from.clone()));
        }
        Ok(self.read(&x)?.map(|Reading { value, slopes }| Point { x, rows, value, slopes }))
    }

    /// Gives a point that has no slopes those of differences, over these `spacings`. They keep to the bounds and
    /// to whole numbers. Returns how far the function rises over each spacing, where both sides tell.
    pub(crate) fn differentiate(
        &mut self,
        point: &mut Point,
        spacings: &[f64],
    ) -> Result<Vec<Option<f64>>, Error> {
        let mut rises = Vec::new();
        for (i, spacing) in spacings.iter().enumerate().skip(point.slopes.len()) {
            let [(below, low), (above, high)] =
                [self.beside(point, i, -spacing)?, self.beside(point, i, *spacing)?];
            let [low, high] = [low, high].map(|own| own.minus(&point.value));
            // The slope of the parabola through the three, or of a line if one side is far the shorter.
            let is_two_sided = above.min(-below) > 0.2 * above.max(-below);
            let width = above - below;
            point.slopes.push(match is_two_sided {
                true => high.times(-below / above / width).plus(above / below / width, &low),
                false => high.minus(&low).times(if width > 0.0 { 1.0 / width } else { 0.0 }),
            });
            let bend = (high.mean / above - low.mean / below) / width;
            rises.push(is_two_sided.then_some(bend * spacing.powi(2)));
        }
        Ok(rises)
    }

    /// The change of a coordinate that is nearest to this one and can be read, and the value there.
    fn beside(&mut self, point: &Point, i: usize, change: f64) -> Result<(f64, Noisy), Error> {
        let [low, high] = self.region.bounds[i];
        for mut change in [change, change / 8.0, change / 64.0] {
            if self.region.is_whole[i] {
                change = change.abs().round().max(1.0).copysign(change);
            }
            let mut x = point.x.clone();
            x[i] = (x[i] + change).clamp(low, high);
            if x[i] != point.x[i]
                && let Some(reading) = self.read(&x)?
            {
                return Ok((x[i] - point.x[i], reading.value));
            }
        }
        Ok((0.0, point.value.clone()))
    }
}
