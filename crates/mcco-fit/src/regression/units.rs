//! One layer of units √(a² + 1), where each a is affine in the scaled inputs.
//!
//! A unit is a corner with a rounded tip, so a few of them follow a value that bends sharply at a
//! boundary, and they go on straight beyond the data. They work in single precision, which is four
//! times as fast. Rounding only makes the fit another fit, and any fit gives a valid estimate.

use std::cell::RefCell;

use mcco_oracle::{Columns, ColumnsMut, with_scratch};
use mcco_simd::{add_scaled, vectorized};
use serde::{Deserialize, Serialize};

/// So many rows fill a few registers.
const TILE: usize = 64;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Tile([f32; TILE]);

thread_local! {
    static TILES: RefCell<Vec<Tile>> = const { RefCell::new(Vec::new()) };
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Layer {
    /// The inputs that the units read.
    pub inputs: Vec<usize>,
    /// For each unit, its offset and then its slope in each of those.
    pub directions: Vec<Vec<f32>>,
    /// For each output, its scale and the weight of each unit.
    pub outputs: Vec<(f64, Vec<f32>)>,
}

impl Layer {
    pub fn units(&self) -> usize {
        self.directions.len()
    }

    /// The number of entries of all directions.
    pub fn parameters(&self) -> usize {
        self.units() * (self.inputs.len() + 1)
    }

    /// Adds the layer's outputs at these scaled inputs.
    pub fn add_to(&self, scaled: Columns<'_>, mut out: ColumnsMut<'_>) {
        TILES.with_borrow_mut(|tiles| {
            tiles.resize(self.inputs.len() + self.units(), Tile([0.0; TILE]));
            let (inputs, units) = tiles.split_at_mut(self.inputs.len());
            vectorized! {
                for start in (0..scaled.rows()).step_by(TILE) {
                    self.load(scaled, start, inputs);
                    for (unit, direction) in units.iter_mut().zip(&self.directions) {
                        let arguments = weigh(direction[0], &direction[1..], inputs);
                        unit.0.iter_mut().zip(&arguments).for_each(|(unit, &a)| *unit = corner(a));
                    }
                    for (column, (scale, weights)) in out.iter_mut().zip(&self.outputs) {
                        for (total, &sum) in column[start..].iter_mut().zip(&weigh(0.0, weights, units)) {
                            *total = f64::from(sum).mul_add(*scale, *total);
                        }
                    }
                }
            }
        });
    }

    /// The same in double precision. The first output's slopes are added too, if there is room for them.
    pub fn add_finely(
        &self,
        scaled: Columns<'_>,
        mut out: ColumnsMut<'_>,
        mut slopes: ColumnsMut<'_>,
    ) {
        with_scratch(scaled.rows(), 2, |scratch| {
            let (mut arguments, mut corners) = scratch.split(1);
            let (arguments, corners) = (arguments.column(0), corners.column(0));
            for (unit, direction) in self.directions.iter().enumerate() {
                arguments.fill(direction[0].into());
                for (&input, &weight) in self.inputs.iter().zip(&direction[1..]) {
                    add_scaled(arguments, weight.into(), scaled.column(input));
                }
                vectorized! { corners.iter_mut().zip(&*arguments).for_each(|(own, a)| *own = a.mul_add(*a, 1.0).sqrt()) }
                let weight = |(scale, weights): &(f64, Vec<f32>)| scale * f64::from(weights[unit]);
                for (column, output) in out.iter_mut().zip(&self.outputs) {
                    add_scaled(column, weight(output), corners);
                }
                if slopes.width() > 0 {
                    vectorized! { arguments.iter_mut().zip(&*corners).for_each(|(a, own)| *a /= own) }
                    for (&input, &own) in self.inputs.iter().zip(&direction[1..]) {
                        add_scaled(
                            slopes.column(input),
                            weight(&self.outputs[0]) * f64::from(own),
                            arguments,
                        );
                    }
                }
            }
        });
    }

    /// Writes a column for each unit. If there is room, a column for each parameter follows, with
    /// the derivative of its unit. Each row is multiplied by its factor.
    pub fn expand(&self, scaled: Columns<'_>, factors: &[f64], out: ColumnsMut<'_>) {
        let (mut units, mut derivatives) = out.split(self.units());
        let mut inputs = vec![Tile([0.0; TILE]); self.inputs.len()];
        vectorized! {
            for start in (0..scaled.rows()).step_by(TILE) {
                self.load(scaled, start, &mut inputs);
                for (unit, direction) in self.directions.iter().enumerate() {
                    let arguments = weigh(direction[0], &direction[1..], &inputs);
                    let mut values = [0.0; TILE];
                    values.iter_mut().zip(&arguments).for_each(|(value, &a)| *value = corner(a));
                    for (out, (&value, factor)) in units.column(unit)[start..].iter_mut().zip(values.iter().zip(&factors[start..])) {
                        *out = f64::from(value) * factor;
                    }
                    if derivatives.width() > 0 {
                        let slopes = arguments.iter().zip(&values).zip(&factors[start..]);
                        for (out, ((a, value), factor)) in derivatives.column(unit * direction.len())[start..].iter_mut().zip(slopes) {
                            *out = f64::from(a / value) * factor;
                        }
                    }
                }
            }
            for first in (0..derivatives.width()).step_by(self.inputs.len() + 1) {
                let (done, mut rest) = derivatives.view_mut().split(first + 1);
                for (column, &input) in rest.iter_mut().zip(&self.inputs) {
                    for (out, (slope, x)) in column.iter_mut().zip(done.view().column(first).iter().zip(scaled.column(input))) {
                        *out = slope * x;
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn load(&self, scaled: Columns<'_>, start: usize, tiles: &mut [Tile]) {
        for (tile, &input) in tiles.iter_mut().zip(&self.inputs) {
            for (out, &x) in tile.0.iter_mut().zip(&scaled.column(input)[start..]) {
                *out = x as f32;
            }
        }
    }
}

#[inline(always)]
fn weigh(offset: f32, weights: &[f32], tiles: &[Tile]) -> [f32; TILE] {
    let mut sums = [offset; TILE];
    for (weight, tile) in weights.iter().zip(tiles) {
        sums.iter_mut().zip(&tile.0).for_each(|(sum, x)| *sum = x.mul_add(*weight, *sum));
    }
    sums
}

#[inline(always)]
fn corner(argument: f32) -> f32 {
    argument.mul_add(argument, 1.0).sqrt()
}
