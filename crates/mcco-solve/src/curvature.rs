//! What the changes of the slopes between points show of the curvature.

use mcco_engine::norm;
use mcco_simd::{add_scaled, dot};
use serde::{Deserialize, Serialize};

use crate::quadratic::Model;

/// The secants that are kept besides those of a survey.
const MEMORY: usize = 10;
/// Each counts this much less for the units than the one after it.
const FADING: f64 = 0.8;
/// One step changes a unit by at most these factors. A coordinate that hardly moved says little of itself.
const UNIT_CHANGES: [f64; 2] = [0.4, 4.0];

/// A step, and how the slopes changed over it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Secant {
    pub step: Vec<f64>,
    pub change: Vec<f64>,
}

impl Secant {
    pub fn curvature(&self) -> f64 {
        dot(&self.step, &self.change)
    }

    /// Whether it bends upwards, by more than its rounding.
    pub fn is_bent(&self) -> bool {
        let terms = self.step.iter().zip(&self.change).map(|(step, change)| (step * change).abs());
        self.curvature() > 1e-9 * terms.sum::<f64>()
    }

    /// The same with the curvature 1, so that all count alike.
    fn normalised(&self) -> Self {
        let root = self.curvature().sqrt();
        let scaled = |own: &[f64]| own.iter().map(|entry| entry / root).collect();
        Self { step: scaled(&self.step), change: scaled(&self.change) }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Curvature {
    /// About how far each coordinate goes alone for the function to rise by ½.
    pub units: Vec<f64>,
    secants: Vec<Secant>,
    surveyed: usize,
}

impl Curvature {
    pub fn new(units: Vec<f64>) -> Self {
        Self { units, secants: Vec::new(), surveyed: 0 }
    }

    /// The updates of Broyden, Fletcher, Goldfarb and Shanno.
    pub fn model(&self) -> Model {
        let mut model = Model::of_distance(&self.units);
        for secant in &self.secants {
            let step = model.in_units(&secant.step);
            let expected = model.matrix.times(&step);
            let weights = [-1.0 / dot(&step, &expected), 1.0 / secant.curvature()];
            if weights[0] < 0.0 && weights.iter().all(|own| own.is_normal()) {
                let change = model.by_units(&secant.change);
                model.matrix.terms.extend(weights.into_iter().zip([expected, change]));
            }
        }
        model
    }

    /// The same secant, or where it shows no upward bend, one with the `least` curvature.
    pub fn bent(&self, secant: Secant, least: f64) -> Secant {
        if secant.is_bent() && secant.curvature() > 1e-6 * least {
            return secant;
        }
        let model = Model::of_distance(&self.units);
        let step = model.in_units(&secant.step);
        let mut change = vec![0.0; step.len()];
        add_scaled(&mut change, least / dot(&step, &step), &model.in_units(&step));
        Secant { change, ..secant }
    }

    pub fn add(&mut self, secant: Secant) {
        if !secant.curvature().is_normal() {
            return;
        }
        // With no other knowledge, the first secant sets the size of all units.
        if self.secants.is_empty() {
            let step = Model::of_distance(&self.units).in_units(&secant.step);
            let factor = norm(&step) / secant.curvature().sqrt();
            self.units.iter_mut().filter(|_| factor.is_normal()).for_each(|unit| *unit *= factor);
        }
        self.secants.push(secant.normalised());
        self.secants.drain(..self.secants.len().saturating_sub(self.surveyed + MEMORY));
        self.fit_units(FADING, UNIT_CHANGES);
    }

    /// Takes the secants of a survey, which replace all others if they are `complete`.
    pub fn add_survey(&mut self, secants: &[Secant], is_complete: bool) {
        let kept = if is_complete { 0 } else { MEMORY / 2 };
        self.secants.drain(..self.secants.len().saturating_sub(kept));
        self.secants.extend(secants.iter().map(Secant::normalised));
        self.surveyed = if is_complete { secants.len() } else { 0 };
        self.fit_units(1.0, if is_complete { [1e-6, 1e6] } else { UNIT_CHANGES });
    }

    /// Lets no coordinate alone promise more than this gain, for slopes of these `sizes`. Along a straight
    /// slope a unit would grow until the constraints could see no other.
    pub fn limit(&mut self, sizes: &[f64], promise: f64) {
        for (unit, size) in self.units.iter_mut().zip(sizes) {
            *unit = unit.min(promise.sqrt() / size).clamp(1e-120, 1e120);
        }
    }

    /// A unit is exact where the coordinates do not act on each other, and follows any change of their scales.
    fn fit_units(&mut self, fading: f64, [least, most]: [f64; 2]) {
        for (i, unit) in self.units.iter_mut().enumerate() {
            let [steps, changes] = self.secants.iter().fold([0.0; 2], |[steps, changes], own| {
                [fading * steps + own.step[i].powi(2), fading * changes + own.change[i].powi(2)]
            });
            // A coordinate that has not moved bends at least as much as the changes of its slope need.
            let unmoved = unit.min((self.secants.len() as f64 / changes).sqrt());
            let fitted = if steps > 0.0 { (steps / changes).sqrt().sqrt() } else { unmoved };
            *unit = fitted.max(least * *unit).min(most * *unit);
        }
    }
}
