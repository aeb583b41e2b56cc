//! The least-squares fit of one stage.
//!
//! The weights of terms and units are linear, and are solved for at every step. Levenberg–Marquardt
//! moves the units' directions in what is left: variable projection, in Kaufman's form.

use mcco_estimate::engine::{Session, with_scratch};
use mcco_estimate::{Columns, Error, Noise};
use mcco_oracle::Batch;
use mcco_simd::{add_gram, add_scaled, dot};

use super::equations::Equations;
use super::polynomial::center_and_scale;
use super::{Basis, Layer};
use crate::guide::StageFit;

/// Rows are taken this many at a time, so that their terms stay in the cache.
pub(super) const CHUNK: usize = 256;
const RIDGE: f64 = 1e-10;
/// The most steps from fresh directions, and from those of the next stage.
const COLD_STEPS: usize = 40;
const WARM_STEPS: usize = 8;
/// A step that gains less than this share of the loss is the last.
const LEAST_GAIN: f64 = 0.02;
const FIRST_DAMPING: f64 = 0.01;
/// The share of the mean curvature that damps every parameter, so that an idle unit does not fly off.
const SHARED_DAMPING: f64 = 0.3;

struct Chunk {
    scaled: Batch,
    /// Standardised, and multiplied by the square roots of the weights.
    targets: Batch,
    /// Those square roots.
    factors: Vec<f64>,
}

/// The rows of one stage.
pub(super) struct Table {
    basis: Basis,
    chunks: Vec<Chunk>,
    /// The sum of the weights.
    weight: f64,
    /// The centre and the scale of each target.
    standards: Vec<(f64, f64)>,
    squares: Vec<f64>,
}

/// The linear weights that are best for some units.
struct Solved {
    layer: Option<Layer>,
    equations: Equations,
    /// The number of terms and units.
    linear: usize,
    /// The sum of squares that each target keeps.
    losses: Vec<f64>,
}

impl Solved {
    fn loss(&self) -> f64 {
        self.losses.iter().sum()
    }
}

impl Table {
    /// The number of rows must be a multiple of [`CHUNK`].
    pub fn new(basis: Basis, inputs: Columns<'_>, targets: Columns<'_>, weights: &[f64]) -> Self {
        let standards: Vec<(f64, f64)> =
            targets.iter().map(|column| center_and_scale(column, weights)).collect();
        let mut squares = vec![0.0; targets.width()];
        let chunk = |start: usize| {
            let [mut scaled, mut targets] = [inputs, targets].map(|all| {
                let mut part = Batch::default();
                for (out, column) in part.reshape(CHUNK, all.width()).iter_mut().zip(all.iter()) {
                    out.copy_from_slice(&column[start..][..CHUNK]);
                }
                part
            });
            basis.scale(scaled.view_mut());
            let factors: Vec<f64> =
                weights[start..][..CHUNK].iter().map(|weight| weight.sqrt()).collect();
            for ((column, (center, scale)), square) in
                targets.view_mut().iter_mut().zip(&standards).zip(&mut squares)
            {
                column
                    .iter_mut()
                    .zip(&factors)
                    .for_each(|(y, factor)| *y = (*y - center) / scale * factor);
                *square += dot(column, column);
            }
            Chunk { scaled, targets, factors }
        };
        let chunks = (0..inputs.rows()).step_by(CHUNK).map(chunk).collect();
        Self { basis, chunks, weight: mcco_simd::sum(weights), standards, squares }
    }

    /// The weighted standard deviation of each target about its mean.
    pub fn spreads(&self) -> Vec<f64> {
        self.standards
            .iter()
            .zip(&self.squares)
            .map(|((_, scale), square)| scale * (square / self.weight).sqrt())
            .collect()
    }

    /// Fits the polynomial, and `units` units that read the inputs with a degree above 0.
    pub fn fit(
        self,
        units: usize,
        degrees: &[u32],
        next: Option<&StageFit>,
        noise: &mut Noise,
        session: &mut Session,
    ) -> Result<StageFit, Error> {
        let inputs: Vec<usize> = (0..degrees.len())
            .filter(|&i| degrees[i] > 0 && self.basis.inputs[i].varies())
            .collect();
        let next = next
            .and_then(|next| Some((&next.basis, next.layer.as_ref()?)))
            .filter(|(_, layer)| layer.inputs == inputs);
        let solved = if units == 0 || inputs.is_empty() {
            self.solve(None, false, session)?
        } else if let Some((basis, layer)) = next {
            // Inputs usually mean the same at each stage, but they may only play the same part.
            let in_place = self.solve(Some(self.rescaled(layer, basis)), false, session)?;
            let in_kind = self.solve(Some(layer.clone()), false, session)?;
            let start = if in_place.loss() < in_kind.loss() { in_place } else { in_kind };
            self.descend(start, WARM_STEPS, session)?
        } else {
            let start = self.solve(Some(self.fresh(inputs, units, noise)), false, session)?;
            self.descend(start, COLD_STEPS, session)?
        };
        Ok(self.into_fit(solved))
    }

    /// Units spread over the data, half of them close to the direction in which the first target rises.
    fn fresh(&self, inputs: Vec<usize>, units: usize, noise: &mut Noise) -> Layer {
        let moment = |&input: &usize| {
            self.chunks
                .iter()
                .map(|chunk| dot(chunk.scaled.view().column(input), chunk.targets.view().column(0)))
                .sum()
        };
        let rise: Vec<f64> = inputs.iter().map(moment).collect();
        let length = |vector: &[f64]| dot(vector, vector).sqrt().max(f64::MIN_POSITIVE);
        let direction = |unit: usize| {
            let mut slopes: Vec<f64> = inputs.iter().map(|_| noise.normal()).collect();
            if unit.is_multiple_of(2) {
                let pull = 4.0 * length(&slopes);
                slopes
                    .iter_mut()
                    .zip(&rise)
                    .for_each(|(slope, own)| *slope += pull * (own / length(&rise)));
            }
            let (place, steepness) = (4.0 * (unit as f64 + 0.5) / units as f64 - 2.0, 1.5);
            let sign = if dot(&slopes, &rise) < 0.0 { -1.0 } else { 1.0 };
            let unit_slopes = slopes.iter().map(|slope| sign * slope / length(&slopes));
            [-place]
                .into_iter()
                .chain(unit_slopes)
                .map(|entry| (steepness * entry) as f32)
                .collect()
        };
        Layer { directions: (0..units).map(direction).collect(), inputs, outputs: Vec::new() }
    }

    /// The same functions of the raw inputs as `layer` has with the scaling of `basis`.
    fn rescaled(&self, layer: &Layer, basis: &Basis) -> Layer {
        let mut layer = layer.clone();
        for direction in &mut layer.directions {
            for (k, &input) in layer.inputs.iter().enumerate() {
                let (old, new, slope) =
                    (basis.inputs[input], self.basis.inputs[input], f64::from(direction[k + 1]));
                direction[0] += (slope * (new.center - old.center) / old.scale) as f32;
                direction[k + 1] = (slope * new.scale / old.scale) as f32;
            }
        }
        layer
    }

    fn descend(
        &self,
        mut best: Solved,
        most_steps: usize,
        session: &mut Session,
    ) -> Result<Solved, Error> {
        let mut damping = FIRST_DAMPING;
        let mut small_gains = 0;
        for _ in 0..most_steps {
            let (before, system) =
                (best.loss(), self.solve(best.layer.clone(), true, session)?.in_directions());
            for _ in 0..5 {
                let moved = best.layer.as_ref().map(|layer| stepped(layer, &system, damping));
                let trial = self.solve(moved, false, session)?;
                if trial.loss() < best.loss() {
                    (best, damping) = (trial, damping / 5.0);
                    break;
                }
                damping *= 8.0;
            }
            small_gains =
                if best.loss() < (1.0 - LEAST_GAIN) * before { 0 } else { small_gains + 1 };
            if small_gains > 2 * usize::from(most_steps == COLD_STEPS) {
                break;
            }
        }
        Ok(best)
    }

    /// Solves for the linear weights. The equations can also take in the derivatives of the units.
    fn solve(
        &self,
        layer: Option<Layer>,
        with_derivatives: bool,
        session: &mut Session,
    ) -> Result<Solved, Error> {
        let (terms, targets) = (self.basis.len(), self.squares.len());
        let linear = terms + layer.as_ref().map_or(0, Layer::units);
        let unknowns =
            linear + layer.as_ref().filter(|_| with_derivatives).map_or(0, Layer::parameters);
        // A task must be worth handing to another thread.
        let per_task = (40_000 / (unknowns * (unknowns + targets + 30))).max(2);
        let tasks: Vec<&[Chunk]> = self.chunks.chunks(per_task).collect();
        let mut equations = Equations::new(unknowns, targets);
        session.run_tasks(
            0..tasks.len() as u64,
            || (),
            |(), task, guard| {
                guard.count(0, false)?;
                let mut part = Equations::new(unknowns, targets);
                with_scratch(CHUNK, unknowns + targets, |mut all| {
                    for chunk in tasks[task as usize] {
                        let (columns, mut last) = all.view_mut().split(unknowns);
                        let (mut polynomial, learned) = columns.split(terms);
                        polynomial.column(0).copy_from_slice(&chunk.factors);
                        self.basis.expand(chunk.scaled.view(), polynomial);
                        if let Some(layer) = &layer {
                            layer.expand(chunk.scaled.view(), &chunk.factors, learned);
                        }
                        last.as_mut_slice().copy_from_slice(chunk.targets.view().as_slice());
                        add_gram(
                            all.view().as_slice(),
                            unknowns + targets,
                            unknowns,
                            &mut part.entries,
                        );
                    }
                });
                Ok(part)
            },
            |_, part, _| {
                add_scaled(&mut equations.entries, 1.0, &part.entries);
                Ok(())
            },
        )?;
        // Units that overflow must lose to any others.
        let is_sound = (0..linear).all(|k| equations.row(k)[k].is_finite());
        let explained = equations.eliminate(linear, RIDGE);
        let loss = |(square, explained): (&f64, f64)| {
            if is_sound { (square - explained).abs() } else { f64::INFINITY }
        };
        Ok(Solved {
            losses: self.squares.iter().zip(explained).map(loss).collect(),
            layer,
            equations,
            linear,
        })
    }

    /// The caller fills in what the fit knows of the state.
    fn into_fit(self, Solved { mut layer, equations, linear, losses }: Solved) -> StageFit {
        let (mut coefficients, mut outputs, mut spreads) = (Vec::new(), Vec::new(), Vec::new());
        for (target, (&(center, scale), loss)) in self.standards.iter().zip(losses).enumerate() {
            let mut own = equations.solution(linear, target);
            outputs
                .push((scale, own.drain(self.basis.len()..).map(|weight| weight as f32).collect()));
            own.iter_mut().for_each(|coefficient| *coefficient *= scale);
            own[0] += center;
            coefficients.push(own);
            spreads.push(scale * (loss / self.weight).sqrt());
        }
        if let Some(layer) = &mut layer {
            layer.outputs = outputs;
        }
        StageFit { layer, ..StageFit::polynomial(self.basis, coefficients, spreads) }
    }
}

impl Solved {
    /// The Gauss–Newton equations for a step of the directions, over all targets.
    fn in_directions(&self) -> Equations {
        let (all, linear) = (&self.equations, self.linear);
        let (units, size) = (self.layer.as_ref().map_or(1, Layer::units), all.unknowns - linear);
        let (per_unit, mut system) = (size / units, Equations::new(size, 1));
        let (matrix, pull) = system.entries.split_at_mut(size * size);
        let mut products = vec![0.0; units * units];
        for target in 0..self.losses.len() {
            let weights = all.solution(linear, target).split_off(linear - units);
            products
                .chunks_mut(units)
                .zip(&weights)
                .for_each(|(row, &weight)| add_scaled(row, weight, &weights));
            let moments = all.row(all.unknowns + target)[linear..].chunks(per_unit);
            for ((pull, moments), &weight) in pull.chunks_mut(per_unit).zip(moments).zip(&weights) {
                add_scaled(pull, weight, moments);
            }
        }
        for (p, row) in matrix.chunks_mut(size).enumerate() {
            let sources = all.row(linear + p)[linear..]
                .chunks(per_unit)
                .zip(&products[p / per_unit * units..]);
            for (entries, (source, product)) in row[..=p].chunks_mut(per_unit).zip(sources) {
                entries
                    .iter_mut()
                    .zip(source)
                    .for_each(|(entry, source)| *entry = source * product);
            }
        }
        system
    }
}

/// The layer after one damped step.
fn stepped(layer: &Layer, system: &Equations, damping: f64) -> Layer {
    let (size, mut system, mut layer) = (system.unknowns, system.clone(), layer.clone());
    let mean = (0..size).map(|p| system.row(p)[p].abs()).sum::<f64>() / size as f64;
    for entry in system.entries[..size * size].iter_mut().step_by(size + 1) {
        *entry += damping * (entry.abs() + SHARED_DAMPING * mean);
    }
    system.eliminate(size, RIDGE);
    layer
        .directions
        .iter_mut()
        .flatten()
        .zip(system.solution(size, 0))
        .for_each(|(entry, step)| *entry += step as f32);
    layer
}

#[cfg(test)]
mod tests {
    use mcco_estimate::{ColumnsMut, Settings};

    use super::*;
    use crate::Coordinates;

    /// The largest error of a fit to `target` of a number from 0 to 1, given as three poor inputs.
    fn largest_error(degree: u32, units: usize, target: fn(f64) -> f64) -> f64 {
        let xs: Vec<f64> = (0..768).map(|i| f64::from(i) / 768.0).collect();
        let inputs = [
            xs.iter().map(|x| 1e9 + 1e3 * x).collect(),
            xs.iter().map(|x| -1e-12 * x).collect(),
            vec![4.0; 768],
        ]
        .concat();
        let (inputs, targets) =
            (Columns::new(&inputs, 768, 3), Vec::from_iter(xs.into_iter().map(target)));
        let table = Table::new(
            Basis::new(inputs, &[0.5; 768], &[1; 3], degree, false),
            inputs,
            Columns::new(&targets, 768, 1),
            &[0.5; 768],
        );
        let mut session = Session::new(&Settings::new()).unwrap();
        let fit = table.fit(units, &[1; 3], None, &mut Noise::new(0, 0), &mut session).unwrap();
        let mut fitted = [0.0; 768];
        fit.write(&Coordinates, 0, inputs, ColumnsMut::new(&mut fitted, 768, 1));
        fitted
            .iter()
            .zip(targets)
            .map(|(fitted, target)| (fitted - target).abs())
            .fold(0.0, f64::max)
    }

    #[test]
    fn a_rank_deficient_badly_scaled_basis_still_fits_a_polynomial() {
        assert!(largest_error(4, 0, |x| 2.0 - x + 5.0 * x * x * x) < 1e-6);
    }

    #[test]
    fn a_few_units_follow_a_bend_that_polynomials_miss() {
        let bend = |x: f64| libm::log1p(libm::exp(100.0 * (x - 0.3))) / 100.0;
        let (units, polynomial) = (largest_error(1, 6, bend), largest_error(8, 0, bend));
        assert!(units < 0.1 * polynomial, "{units} against {polynomial}");
    }
}
