//! Anderson's acceleration of x ← g(x) (Anderson 1965, Walker and Ni 2011). For a linear g it solves the system as GMRES does, in
//! far fewer than the 1/(1 − β) rounds of plain iteration.

use std::collections::VecDeque;

use mcco_engine::norm;
use mcco_simd::{add_scaled, dot};

const MEMORY: usize = 24;
/// A step is passed over if so little of it is new.
const NEW_SHARE: f64 = 1e-6;
/// A residual of so many times the least is a step too far, which is halved up to so often. Where a policy never stops, the map is
/// nearly flat, and a whole step leaps over the fixed point.
const SETBACK: (f64, u32) = (10.0, 10);
/// A step has stalled if it is this share of a plain one.
const STALLED: f64 = 0.01;

/// An image g(x), with g(x) − x in the units of its entries.
#[derive(Clone)]
struct Step {
    image: Vec<f64>,
    residual: Vec<f64>,
}

pub(super) struct Acceleration {
    units: Vec<f64>,
    /// The newest first.
    steps: VecDeque<Step>,
    best: Option<Step>,
    halvings: u32,
}

impl Acceleration {
    pub fn new(units: Vec<f64>) -> Self {
        Self { units, steps: VecDeque::new(), best: None, halvings: 0 }
    }

    /// The root mean square of the least residual so far.
    pub fn residual(&self) -> f64 {
        self.best
            .as_ref()
            .map_or(f64::INFINITY, |best| norm(&best.residual) / (self.units.len() as f64).sqrt())
    }

    /// The image that has that residual.
    pub fn best(&self) -> Option<&[f64]> {
        self.best.as_ref().map(|best| &best.image[..])
    }

    /// The point to try after `x`, which has this `image`.
    pub fn next(&mut self, x: &[f64], image: &[f64]) -> Vec<f64> {
        let residual = Vec::from_iter(
            image.iter().zip(x).zip(&self.units).map(|((image, x), unit)| (image - x) / unit),
        );
        let (size, step) = (norm(&residual), Step { image: image.to_vec(), residual });
        match &self.best {
            Some(best)
                if size.is_nan()
                    || size > SETBACK.0 * norm(&best.residual)
                        && (self.steps.len() > 1 || self.halvings > 0) =>
            {
                self.steps = [best.clone()].into();
                self.halvings =
                    if mcco_simd::all_finite(x) { (self.halvings + 1) % SETBACK.1 } else { 0 };
                let halfway = |(best, far): (&f64, &f64)| {
                    if self.halvings > 0 { 0.5 * (best + far) } else { *best }
                };
                return best.image.iter().zip(x).map(halfway).collect();
            }
            Some(best) if size >= norm(&best.residual) => {}
            _ => self.best = Some(step.clone()),
        }
        self.halvings = 0;
        self.steps.truncate(MEMORY);
        self.steps.push_front(step);
        let mut next = self.steps[0].clone();
        let mut basis = Vec::<Step>::new();
        for (newer, older) in self.steps.iter().zip(self.steps.iter().skip(1)) {
            let mut change = newer.clone();
            change.subtract(1.0, older);
            let whole = norm(&change.residual);
            basis.iter().for_each(|own| change.project_off(own));
            if norm(&change.residual) > NEW_SHARE * whole {
                next.project_off(&change);
                basis.push(change);
            }
        }
        let moves = Vec::from_iter(
            next.image.iter().zip(x).zip(&self.units).map(|((next, x), unit)| (next - x) / unit),
        );
        if norm(&moves) < STALLED * size {
            self.steps.truncate(1);
            return image.to_vec();
        }
        next.image
    }
}

impl Step {
    fn subtract(&mut self, factor: f64, other: &Self) {
        add_scaled(&mut self.image, -factor, &other.image);
        add_scaled(&mut self.residual, -factor, &other.residual);
    }

    fn project_off(&mut self, other: &Self) {
        self.subtract(
            dot(&self.residual, &other.residual) / dot(&other.residual, &other.residual),
            other,
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_very_patient_search_for_a_job_settles_in_a_few_steps() {
        let patience = 0.9999;
        let map = |x: f64| 0.5 * (1.0 + (patience * x).clamp(0.0, 1.0).powi(2));
        let exact = (1.0 - (1.0 - patience * patience).sqrt()) / (patience * patience);
        // From above, nothing is ever taken.
        let map = |x: f64| map(x).max(patience * x);
        for (start, steps) in [(0.0, 25), (3.0, 60)] {
            let (mut acceleration, mut x) = (Acceleration::new(vec![1.0]), vec![start]);
            for _ in 0..steps {
                x = acceleration.next(&x, &[map(x[0])]);
            }
            assert!((acceleration.best().unwrap()[0] - exact).abs() < 1e-9, "from {start}");
        }
    }
}
