//! The training of a regression.
//!
//! The weights of terms and units are linear, and are solved for at every step. Levenberg–Marquardt
//! moves the units' directions in what is left: variable projection, in Kaufman's form.

use mcco_oracle::{Batch, Noise, with_scratch};
use mcco_simd::{add_gram, add_scaled, dot};

use super::polynomial::{Basis, center_and_scale};
use super::units::Layer;
use super::{Design, Groups, Regression, Retraining};
use crate::equations::Equations;
use crate::{Rows, Workers};

/// Every threshold of the training.
struct Thresholds {
    /// The most steps from fresh directions, and from those of a similar fit.
    cold_steps: usize,
    warm_steps: usize,
    /// A step that gains less than this share of the loss is the last.
    least_gain: f64,
    first_damping: f64,
    /// The share of the mean curvature that damps every parameter, so that an idle unit does not fly off.
    shared_damping: f64,
}

const THRESHOLDS: Thresholds = Thresholds {
    cold_steps: 40,
    warm_steps: 8,
    least_gain: 0.02,
    first_damping: 0.01,
    shared_damping: 0.3,
};

pub(super) const RIDGE: f64 = 1e-10;

/// Rows are taken this many at a time, so that their terms stay in the cache.
pub const CHUNK: usize = 256;

struct Chunk {
    scaled: Batch,
    /// Standardised, and multiplied by the square roots of the weights.
    targets: Batch,
    /// Those square roots.
    factors: Vec<f64>,
}

/// The rows, ready for least squares.
pub(super) struct Training {
    basis: Basis,
    chunks: Vec<Chunk>,
    groups: Option<Groups>,
    ridge: f64,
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

impl Groups {
    /// Takes most of each group's weighted mean off a column, whose rows are multiplied by these factors.
    fn contrast(self, column: &mut [f64], factors: &[f64]) {
        for (group, factors) in column.chunks_mut(self.size).zip(factors.chunks(self.size)) {
            let products =
                |others: &[f64]| factors.iter().zip(others).map(|(a, b)| a * b).sum::<f64>();
            let mean = products(group) / products(factors).max(f64::MIN_POSITIVE);
            group
                .iter_mut()
                .zip(factors)
                .for_each(|(own, factor)| *own -= (1.0 - self.common) * mean * factor);
        }
    }
}

impl Solved {
    fn loss(&self) -> f64 {
        self.losses.iter().sum()
    }
}

impl Training {
    pub fn new(
        basis: Basis,
        Rows { inputs, targets, weights }: Rows<'_>,
        &Design { groups, ridge, .. }: &Design<'_>,
    ) -> Self {
        let standards: Vec<(f64, f64)> =
            targets.iter().map(|column| center_and_scale(column, weights)).collect();
        let mut squares = vec![0.0; targets.width()];
        let chunk = |start: usize| {
            // A short last chunk is filled up with rows that have no weight.
            let rows = start..weights.len().min(start + CHUNK);
            let [inputs, mut targets] = [inputs, targets].map(|all| {
                let mut part = Batch::zeros(CHUNK, all.width());
                for (out, column) in part.view_mut().iter_mut().zip(all.iter()) {
                    out[..rows.len()].copy_from_slice(&column[rows.clone()]);
                }
                part
            });
            let mut scaled = Batch::zeros(CHUNK, basis.inputs.len());
            basis.scale(inputs.view(), scaled.view_mut());
            let mut factors = Vec::from_iter(weights[rows].iter().map(|weight| weight.sqrt()));
            factors.resize(CHUNK, 0.0);
            for ((column, (center, scale)), square) in
                targets.view_mut().iter_mut().zip(&standards).zip(&mut squares)
            {
                for (target, factor) in column.iter_mut().zip(&factors) {
                    *target = (*target - center) / scale * factor;
                }
                groups.inspect(|groups| groups.contrast(column, &factors));
                *square += dot(column, column);
            }
            Chunk { scaled, targets, factors }
        };
        let chunks = (0..inputs.rows()).step_by(CHUNK).map(chunk).collect();
        Self { basis, chunks, groups, ridge, weight: mcco_simd::sum(weights), standards, squares }
    }

    pub fn run<W: Workers>(
        self,
        design: Design<'_>,
        workers: &mut W,
    ) -> Result<Regression, W::Error> {
        let Design { degrees, units, start: next, retraining, mut noise, .. } = design;
        let inputs: Vec<usize> = (0..degrees.len())
            .filter(|&i| degrees[i] > 0 && self.basis.inputs[i].varies())
            .collect();
        let next = next
            .and_then(|next| Some((&next.basis, next.layer.as_ref()?)))
            .filter(|(_, layer)| layer.inputs == inputs);
        let solved = if units == 0 || inputs.is_empty() {
            self.solve(None, false, workers)?
        } else if let (Some((basis, layer)), Retraining::None) = (next, retraining) {
            self.solve(Some(self.rescaled(layer, basis)), false, workers)?
        } else if let (Some((basis, layer)), Retraining::Brief) = (next, retraining) {
            let start = self.solve(Some(self.rescaled(layer, basis)), false, workers)?;
            self.descend(start, 1, workers)?
        } else if let Some((basis, layer)) = next {
            // The inputs of similar rows usually mean the same, but they may only play the same part.
            let in_place = self.solve(Some(self.rescaled(layer, basis)), false, workers)?;
            let in_kind = self.solve(Some(layer.clone()), false, workers)?;
            let start = if in_place.loss() < in_kind.loss() { in_place } else { in_kind };
            self.descend(start, THRESHOLDS.warm_steps, workers)?
        } else {
            let start = self.solve(Some(self.fresh(inputs, units, &mut noise)), false, workers)?;
            self.descend(start, THRESHOLDS.cold_steps, workers)?
        };
        Ok(self.into_fit(solved))
    }

    /// Units spread over the data, half of them close to the direction in which the first target rises.
    fn fresh(&self, inputs: Vec<usize>, units: usize, noise: &mut Noise) -> Layer {
        let moment = |&input: &usize| {
            let part =
                |own: &Chunk| dot(own.scaled.view().column(input), own.targets.view().column(0));
            self.chunks.iter().map(part).sum()
        };
        let rise: Vec<f64> = inputs.iter().map(moment).collect();
        let length = |vector: &[f64]| dot(vector, vector).sqrt().max(f64::MIN_POSITIVE);
        let direction = |unit: usize| {
            let mut slopes: Vec<f64> = inputs.iter().map(|_| noise.normal()).collect();
            if unit.is_multiple_of(2) {
                let pull = 4.0 * length(&slopes);
                for (slope, own) in slopes.iter_mut().zip(&rise) {
                    *slope += pull * (own / length(&rise));
                }
            }
            let place = 4.0 * (unit as f64 + 0.5) / units as f64 - 2.0;
            let steepness = 1.5;
            let sign = if dot(&slopes, &rise) < 0.0 { -1.0 } else { 1.0 };
            let unit_slopes = slopes.iter().map(|slope| sign * slope / length(&slopes));
            let entries = [-place].into_iter().chain(unit_slopes);
            entries.map(|entry| (steepness * entry) as f32).collect()
        };
        Layer { directions: (0..units).map(direction).collect(), inputs, outputs: Vec::new() }
    }

    /// The same functions of the raw inputs as `layer` has with the scaling of `basis`.
    fn rescaled(&self, layer: &Layer, basis: &Basis) -> Layer {
        let mut layer = layer.clone();
        for direction in &mut layer.directions {
            for (k, &input) in layer.inputs.iter().enumerate() {
                let old = basis.inputs[input];
                let new = self.basis.inputs[input];
                let slope = f64::from(direction[k + 1]);
                direction[0] += (slope * (new.center - old.center) / old.scale) as f32;
                direction[k + 1] = (slope * new.scale / old.scale) as f32;
            }
        }
        layer
    }

    fn descend<W: Workers>(
        &self,
        mut best: Solved,
        most_steps: usize,
        workers: &mut W,
    ) -> Result<Solved, W::Error> {
        let mut damping = THRESHOLDS.first_damping;
        let mut small_gains = 0;
        for _ in 0..most_steps {
            let before = best.loss();
            let system = self.solve(best.layer.clone(), true, workers)?.in_directions();
            for _ in 0..5 {
                let moved = best.layer.as_ref().map(|layer| stepped(layer, &system, damping));
                let trial = self.solve(moved, false, workers)?;
                if trial.loss() < best.loss() {
                    (best, damping) = (trial, damping / 5.0);
                    break;
                }
                damping *= 8.0;
            }
            small_gains = if best.loss() < (1.0 - THRESHOLDS.least_gain) * before {
                0
            } else {
                small_gains + 1
            };
            if small_gains > 2 * usize::from(most_steps == THRESHOLDS.cold_steps) {
                break;
            }
        }
        Ok(best)
    }

    /// Solves for the linear weights. The equations can also take in the derivatives of the units.
    fn solve<W: Workers>(
        &self,
        layer: Option<Layer>,
        with_derivatives: bool,
        workers: &mut W,
    ) -> Result<Solved, W::Error> {
        let (terms, targets) = (self.basis.len(), self.squares.len());
        let linear = terms + layer.as_ref().map_or(0, Layer::units);
        let unknowns =
            linear + layer.as_ref().filter(|_| with_derivatives).map_or(0, Layer::parameters);
        // A task must be worth handing to another thread.
        let per_task = (40_000 / (unknowns * (unknowns + targets + 30))).max(2);
        let tasks: Vec<&[Chunk]> = self.chunks.chunks(per_task).collect();
        let mut equations = Equations::new(unknowns, targets);
        let task = |task: usize| {
            let mut part = Equations::new(unknowns, targets);
            with_scratch(CHUNK, unknowns + targets, |mut all| {
                for chunk in tasks[task] {
                    let (mut columns, mut last) = all.view_mut().split(unknowns);
                    let (mut polynomial, learned) = columns.view_mut().split(terms);
                    polynomial.column(0).copy_from_slice(&chunk.factors);
                    self.basis.expand(chunk.scaled.view(), polynomial);
                    if let Some(layer) = &layer {
                        layer.expand(chunk.scaled.view(), &chunk.factors, learned);
                    }
                    if let Some(groups) = self.groups {
                        columns
                            .iter_mut()
                            .for_each(|column| groups.contrast(column, &chunk.factors));
                    }
                    last.as_mut_slice().copy_from_slice(chunk.targets.view().as_slice());
                    add_gram(all.view().as_slice(), all.width(), unknowns, &mut part.entries);
                }
            });
            part.entries
        };
        workers.add_up(tasks.len(), &task, &mut equations.entries)?;
        // Units that overflow must lose to any others.
        let is_sound = (0..linear).all(|k| equations.row(k)[k].is_finite());
        let explained = equations.eliminate(linear, self.ridge);
        let loss = |(square, explained): (&f64, f64)| {
            if is_sound { (square - explained).abs() } else { f64::INFINITY }
        };
        let losses = self.squares.iter().zip(explained).map(loss).collect();
        Ok(Solved { layer, equations, linear, losses })
    }

    fn into_fit(self, Solved { mut layer, equations, linear, losses }: Solved) -> Regression {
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
        Regression { basis: self.basis, coefficients, spreads, layer }
    }
}

impl Solved {
    /// The Gauss–Newton equations for a step of the directions, over all targets.
    fn in_directions(&self) -> Equations {
        let all = &self.equations;
        let linear = self.linear;
        let units = self.layer.as_ref().map_or(1, Layer::units);
        let size = all.unknowns - linear;
        let per_unit = size / units;
        let mut system = Equations::new(size, 1);
        let (matrix, pull) = system.entries.split_at_mut(size * size);
        let mut products = vec![0.0; units * units];
        for target in 0..self.losses.len() {
            let weights = all.solution(linear, target).split_off(linear - units);
            for (row, &weight) in products.chunks_mut(units).zip(&weights) {
                add_scaled(row, weight, &weights);
            }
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
                for (entry, source) in entries.iter_mut().zip(source) {
                    *entry = source * product;
                }
            }
        }
        system
    }
}

/// The layer after one damped step.
fn stepped(layer: &Layer, system: &Equations, damping: f64) -> Layer {
    let size = system.unknowns;
    let mut system = system.clone();
    let mut layer = layer.clone();
    let mean = (0..size).map(|p| system.row(p)[p].abs()).sum::<f64>() / size as f64;
    for entry in system.entries[..size * size].iter_mut().step_by(size + 1) {
        *entry += damping * (entry.abs() + THRESHOLDS.shared_damping * mean);
    }
    system.eliminate(size, RIDGE);
    for (entry, step) in layer.directions.iter_mut().flatten().zip(system.solution(size, 0)) {
        *entry += step as f32;
    }
    layer
}
