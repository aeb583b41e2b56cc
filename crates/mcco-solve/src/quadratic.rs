//! The step that minimises a quadratic within bounds and linear constraints.
//!
//! This is the method of multipliers, with Newton's method on its penalty. It takes redundant
//! constraints, and where they contradict each other it gives the step that breaks them least.

use mcco_engine::norm;
use mcco_optim::{Region, Row};
use mcco_simd::{add_scaled, dot};

use crate::matrix::Matrix;

/// The penalty starts at this multiple of the largest curvature, and grows tenfold with each pass.
const FIRST_PENALTY: f64 = 1e4;
const PASSES: i32 = 8;
/// Whole Newton steps change many constraints at once, but may cycle. So later ones are shortened.
const WHOLE_STEPS: usize = 8;
const MOST_STEPS: usize = 60;

/// The curvature of a function, in units of each coordinate.
#[derive(Clone)]
pub(crate) struct Model {
    pub units: Vec<f64>,
    pub matrix: Matrix,
}

impl Model {
    /// Half the squared distance, in these units.
    pub fn of_distance(units: &[f64]) -> Self {
        Self { units: units.to_vec(), matrix: Matrix::default() }
    }

    pub fn in_units(&self, step: &[f64]) -> Vec<f64> {
        step.iter().zip(&self.units).map(|(step, unit)| step / unit).collect()
    }

    /// Turns slopes into those for each unit, or a step in units into a plain one.
    pub fn by_units(&self, vector: &[f64]) -> Vec<f64> {
        vector.iter().zip(&self.units).map(|(entry, unit)| entry * unit).collect()
    }

    /// What the curvature adds over a step.
    pub fn rise(&self, step: &[f64]) -> f64 {
        let step = self.in_units(step);
        dot(&step, &self.matrix.times(&step)) / 2.0
    }
}

#[derive(Clone)]
pub(crate) struct Step {
    pub change: Vec<f64>,
    /// How far the quadratic falls.
    pub gain: f64,
    /// For each coordinate's bounds, and then each constraint. They are above 0 at an upper limit.
    pub multipliers: Vec<f64>,
    pub is_feasible: bool,
}

/// A quadratic about `x`, with the constraints taken as linear there.
#[derive(Clone, Copy)]
pub(crate) struct Quadratic<'a> {
    pub model: &'a Model,
    pub slopes: &'a [f64],
    pub x: &'a [f64],
    pub region: &'a Region,
    pub bounds: &'a [[f64; 2]],
    pub rows: &'a [Row],
}

/// The same in units, where each constraint's slopes have the length 1.
struct Penalised<'a> {
    matrix: &'a Matrix,
    slopes: Vec<f64>,
    normals: Vec<Vec<f64>>,
    limits: Vec<[f64; 2]>,
    penalty: f64,
    /// The multipliers over the penalty.
    shifts: Vec<f64>,
}

impl Quadratic<'_> {
    pub fn gain(&self, change: &[f64]) -> f64 {
        -dot(self.slopes, change) - self.model.rise(change)
    }

    pub fn minimum(&self) -> Step {
        let Self { model, x, bounds, rows, .. } = *self;
        let mut normals = Vec::from_iter(rows.iter().map(|row| model.by_units(&row.slopes)));
        let lengths = normals.iter_mut().map(|normal| {
            let length = Some(norm(normal)).filter(|own| own.is_normal()).unwrap_or(1.0);
            normal.iter_mut().for_each(|entry| *entry /= length);
            length
        });
        let scales = Vec::from_iter(model.units.iter().copied().chain(lengths));
        let limits = bounds.iter().chain(self.region.constraints.iter().map(|own| &own.limits));
        let values = x.iter().chain(rows.iter().map(|row| &row.value));
        let limits = limits.zip(values).zip(&scales);
        let limits = limits.map(|((limits, value), scale)| limits.map(|own| (own - value) / scale));
        let largest = model.matrix.terms.iter().map(|(weight, own)| weight * dot(own, own));
        let mut problem = Penalised {
            matrix: &model.matrix,
            slopes: model.by_units(self.slopes),
            normals,
            limits: limits.collect(),
            penalty: FIRST_PENALTY * largest.fold(1.0, f64::max),
            shifts: vec![0.0; scales.len()],
        };
        let (step, is_feasible) = problem.solve();
        let multipliers = problem.shifts.iter().zip(&scales);
        let multipliers =
            Vec::from_iter(multipliers.map(|(own, scale)| own * problem.penalty / scale));
        let mut change = model.by_units(&step);
        for (i, (change, [low, high])) in change.iter_mut().zip(bounds).enumerate() {
            *change = match multipliers[i] {
                own if own > 0.0 && is_feasible => high - x[i],
                own if own < 0.0 && is_feasible => low - x[i],
                _ => change.clamp(low - x[i], high - x[i]),
            };
        }
        Step { gain: self.gain(&change), change, multipliers, is_feasible }
    }
}

impl Penalised<'_> {
    /// Gives the step, and whether it meets the constraints.
    fn solve(&mut self) -> (Vec<f64>, bool) {
        let mut step = vec![0.0; self.slopes.len()];
        let mut share = 0.0;
        for pass in 0..PASSES {
            if pass > 0 {
                self.penalty *= 10.0;
                self.shifts.iter_mut().for_each(|shift| *shift /= 10.0);
            }
            self.minimise(&mut step);
            let excess = self.excess(&self.sides(&step));
            let moves = excess.iter().zip(&self.shifts).map(|(new, old)| (new - old).abs());
            let size = norm(&step) + 1e-4 * norm(&self.slopes);
            share = moves.fold(0.0, f64::max) / size.max(f64::MIN_POSITIVE);
            self.shifts = excess;
            if share <= 1e-11 {
                break;
            }
        }
        (step, share <= 1e-7)
    }

    /// What the limits apply to.
    fn sides(&self, step: &[f64]) -> Vec<f64> {
        step.iter().copied().chain(self.normals.iter().map(|normal| dot(normal, step))).collect()
    }

    fn excess(&self, sides: &[f64]) -> Vec<f64> {
        let shifted = sides.iter().zip(&self.shifts).map(|(side, shift)| side + shift);
        shifted.zip(&self.limits).map(|(own, [low, high])| own - own.max(*low).min(*high)).collect()
    }

    fn minimise(&self, step: &mut [f64]) {
        let len = step.len();
        for count in 0..MOST_STEPS {
            let sides = self.sides(step);
            let excess = self.excess(&sides);
            let mut plain = self.matrix.times(step);
            add_scaled(&mut plain, 1.0, &self.slopes);
            let mut slopes = plain.clone();
            add_scaled(&mut slopes, self.penalty, &excess[..len]);
            for (normal, excess) in self.normals.iter().zip(&excess[len..]) {
                add_scaled(&mut slopes, self.penalty * excess, normal);
            }
            let binds = |k: usize| excess[k] != 0.0 || self.limits[k][0] == self.limits[k][1];
            let diagonal =
                Vec::from_iter((0..len).map(|k| 1.0 + self.penalty * f64::from(binds(k))));
            let binding = self.normals.iter().enumerate().filter(|(k, _)| binds(len + k));
            let binding = binding.map(|(_, normal)| (self.penalty, &normal[..]));
            let Some(back) = self.matrix.solve(&diagonal, binding, &slopes) else { return };
            let moves = self.sides(&back);
            let excess_at = |share: f64| {
                let mut moved = sides.clone();
                add_scaled(&mut moved, -share, &moves);
                self.excess(&moved)
            };
            let is_alike = |(k, after): (usize, &f64)| {
                after.partial_cmp(&0.0) == excess[k].partial_cmp(&0.0)
                    || self.limits[k][0] == self.limits[k][1]
            };
            let is_solved = excess_at(1.0).iter().enumerate().all(is_alike);
            let mut shares = [0.0, 1.0];
            if !is_solved && count >= WHOLE_STEPS {
                let [first, curvature] =
                    [dot(&plain, &back), dot(&self.matrix.times(&back), &back)];
                for _ in 0..40 {
                    let middle = (shares[0] + shares[1]) / 2.0;
                    let pull = first + self.penalty * dot(&excess_at(middle), &moves);
                    shares[usize::from(middle * curvature > pull)] = middle;
                }
            }
            add_scaled(step, -shares[1], &back);
            if is_solved || shares[1] * norm(&back) <= 1e-14 * norm(step) {
                return;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use mcco_engine::Noise;
    use mcco_optim::Constraint;

    use super::*;

    #[test]
    fn random_steps_meet_the_conditions_of_karush_kuhn_and_tucker() {
        let mut noise = Noise::new(1, 0);
        for (len, count) in (1..200).map(|case| (1 + case % 37, case % 5)) {
            let mut vector = || Vec::from_iter((0..len).map(|_| noise.normal()));
            let units = Vec::from_iter(vector().iter().map(|own| (3.0 * own).exp()));
            let matrix = Matrix { terms: vec![(30.0, vector()), (0.5, vector())] };
            let model = Model { units, matrix };
            let mut region =
                Region::within(model.units.iter().map(|&own| [-own / 9.0, own]).collect());
            let limits = |k| [if k % 2 == 0 { -0.1 } else { 0.0 }, 0.0];
            region
                .constraints
                .extend((0..count).map(|k| Constraint { name: String::new(), limits: limits(k) }));
            let rows = Vec::from_iter(
                (0..count).map(|_| Row { value: 0.0, slopes: model.in_units(&vector()) }),
            );
            let (slopes, x) = (model.in_units(&vector()), vec![0.0; len]);
            let (region, bounds) = (&region, &region.bounds);
            let step =
                Quadratic { model: &model, slopes: &slopes, x: &x, region, bounds, rows: &rows }
                    .minimum();

            let mut left = model.in_units(&model.matrix.times(&model.in_units(&step.change)));
            add_scaled(&mut left, 1.0, &slopes);
            add_scaled(&mut left, 1.0, &step.multipliers[..len]);
            for (k, (row, multiplier)) in rows.iter().zip(&step.multipliers[len..]).enumerate() {
                add_scaled(&mut left, *multiplier, &row.slopes);
                let (side, [low, high]) = (dot(&row.slopes, &step.change), limits(k));
                let slack = if *multiplier > 0.0 { side - high } else { side - low };
                assert!(
                    (low - 1e-8..high + 1e-8).contains(&side) && (multiplier * slack).abs() < 1e-7
                );
            }
            assert!(
                step.is_feasible && norm(&model.by_units(&left)) < 1e-4,
                "{len} {count} {left:?}"
            );
        }
    }
}
