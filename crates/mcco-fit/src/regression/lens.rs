//! The few directions of a wide state along which a target varies most.
//!
//! A fit on the present directions has slopes along them. What it misses, regressed on the state, adds the slopes across them.
//! The next directions are the leading axes of all those slopes, as in the outer product of gradients (Xia, Tong, Li and Zhu 2002).

use mcco_oracle::{Batch, Columns, ColumnsMut, Noise};
use mcco_simd::{add_scaled, dot, sum, vectorized};
use serde::{Deserialize, Serialize};

use super::{Design, Regression};
use crate::{Fit, Rows, Workers};

/// Neighbouring entries of a wider state are added up, so that there are at most so many.
const MOST_ENTRIES: usize = 512;
/// The directions are found from at most so many targets.
const MOST_TARGETS: usize = 3;
/// Slopes are taken over this many standard deviations.
const STEP: f64 = 0.05;
/// A slope that is no more than noise keeps this share of its length, so that its direction stays at hand.
const LEAST_SHARE: f64 = 0.03;
/// A gain is believed beyond so many times what noise alone would seem to give.
const DOUBT: f64 = 1.5;
const RIDGE: f64 = 1e-7;
const ITERATIONS: usize = 8;

/// Linear functions of a state, each with the mean 0 and the variance 1, or else always 0.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Lens {
    linear: Option<Regression>,
}

/// Lends `work` at most [`MOST_ENTRIES`] columns.
fn pooled<T>(states: Columns<'_>, work: impl FnOnce(Columns<'_>) -> T) -> T {
    let group = states.width().div_ceil(MOST_ENTRIES);
    if group <= 1 {
        return work(states);
    }
    let mut sums = Batch::zeros(states.rows(), states.width().div_ceil(group));
    states
        .iter()
        .enumerate()
        .for_each(|(entry, column)| add_scaled(sums.view_mut().column(entry / group), 1.0, column));
    work(sums.view())
}

/// Takes off a vector its parts along a `basis`, and gives it the length 1. It becomes 0 if less than this `share` is left.
fn orthonormalize(
    vector: &mut [f64],
    basis: &[Vec<f64>],
    share: f64,
    product: impl Fn(&[f64], &[f64]) -> f64,
) {
    let whole = product(vector, vector);
    for own in basis.iter().chain(basis) {
        let part = product(vector, own);
        add_scaled(vector, -part, own);
    }
    let left = product(vector, vector);
    let scale =
        if left.is_normal() && left > share * share * whole { left.sqrt().recip() } else { 0.0 };
    vector.iter_mut().for_each(|own| *own = if scale > 0.0 { *own * scale } else { 0.0 });
}

/// The slope of a target along the state, split among a few orthonormal functions of the row.
struct Part {
    /// That function times what the fit missed.
    missed: Vec<f64>,
    /// Its share of the fit's slope along each present direction.
    slopes: Vec<f64>,
}

impl Lens {
    /// How many directions it has.
    pub const DIRECTIONS: usize = 4;

    /// Whether it has yet to learn any.
    pub fn is_blank(&self) -> bool {
        self.linear.is_none()
    }

    /// Writes a column for each direction.
    pub fn project(&self, states: Columns<'_>, mut out: ColumnsMut<'_>) {
        out.as_mut_slice().fill(0.0);
        let Some(Regression { basis, coefficients, .. }) = &self.linear else { return };
        let rows = states.rows();
        let mut columns = out.iter_mut();
        let [a, b, c, d] = [(); Self::DIRECTIONS]
            .map(|()| &mut columns.next().expect("there is room for all")[..rows]);
        // One pass over each entry that varies serves all directions.
        pooled(states, |entries| {
            vectorized! {
                for (term, &(_, input)) in basis.terms.iter().enumerate().skip(1) {
                    let scaling = basis.inputs[input];
                    let weights: [f64; Self::DIRECTIONS] = [coefficients[0][term], coefficients[1][term], coefficients[2][term], coefficients[3][term]];
                    let (entries, inverse) = (&entries.column(input)[..rows], 1.0 / scaling.scale);
                    for row in 0..rows {
                        let scaled = (entries[row] - scaling.center) * inverse;
                        a[row] = scaled.mul_add(weights[0], a[row]);
                        b[row] = scaled.mul_add(weights[1], b[row]);
                        c[row] = scaled.mul_add(weights[2], c[row]);
                        d[row] = scaled.mul_add(weights[3], d[row]);
                    }
                }
            }
        });
    }

    /// Better directions for a `fit` to these `rows`, whose last inputs are so many `present` directions of the `states`. It also
    /// gives the share of the fit's squared error that they should remove.
    pub fn learn<W: Workers>(
        fit: &Regression,
        (rows, present): (Rows<'_>, usize),
        states: Columns<'_>,
        workers: &mut W,
    ) -> Result<(Self, f64), W::Error> {
        let total = sum(rows.weights);
        let chances = Vec::from_iter(rows.weights.iter().map(|own| own / total));
        let mean_product = |a: &[f64], b: &[f64]| {
            a.iter().zip(b).zip(&chances).map(|((a, b), chance)| a * b * chance).sum::<f64>()
        };
        let (parts, squares) = parts(fit, rows, present, &mean_product);
        let directions = rows.inputs.split(rows.inputs.width() - present).1;
        let columns =
            Vec::from_iter(parts.iter().map(|own| &own.missed[..]).chain(directions.iter()));
        let (count, all) = (columns.len(), columns.concat());
        let mut explained = Batch::zeros(chances.len(), count);
        let mut linear = pooled(states, |inputs| {
            let degrees = vec![1; inputs.width()];
            let design = Design { ridge: RIDGE, ..Design::new(&degrees, 1, Noise::new(0, 0)) };
            let rows = Rows { inputs, targets: Columns::new(&all, chances.len(), count), ..rows };
            let mut linear = Regression::train(&[rows], design, workers)?;
            linear.coefficients.iter_mut().for_each(|own| own[0] = 0.0);
            linear.predict(inputs, explained.view_mut());
            Ok(linear)
        })?;
        // From here on a direction is a mix of those columns.
        let explained = explained.view();
        let covariances = Vec::from_iter(
            explained.iter().map(|a| Vec::from_iter(explained.iter().map(|b| mean_product(a, b)))),
        );
        let product = |a: &[f64], b: &[f64]| {
            a.iter().zip(&covariances).map(|(a, row)| a * dot(row, b)).sum::<f64>()
        };
        let mut gain = 0.0;
        let slope = |(place, part): (usize, &Part)| {
            let noise = (linear.basis.len() - 1) as f64
                * part
                    .missed
                    .iter()
                    .zip(&chances)
                    .map(|(own, chance)| (own * chance).powi(2))
                    .sum::<f64>();
            gain += (covariances[place][place] - DOUBT * noise).max(0.0);
            let mut mix = [&vec![0.0; parts.len()][..], &part.slopes].concat();
            mix[place] = (1.0 - noise / covariances[place][place]).max(LEAST_SHARE);
            mix
        };
        let slopes = Vec::from_iter(parts.iter().enumerate().map(slope));
        let first = |direction: usize| {
            let place = parts.len() + direction;
            if direction < present && covariances[place][place] > 0.0 {
                Vec::from_iter((0..count).map(|own| f64::from(own == place)))
            } else {
                Vec::from_iter((0..count).map(|own| f64::from(own == direction % parts.len())))
            }
        };
        let mixes = leading_axes((0..Self::DIRECTIONS).map(first).collect(), &slopes, product);
        let mixed = |mix: &Vec<f64>| {
            let mut own = vec![0.0; linear.basis.len()];
            mix.iter()
                .zip(&linear.coefficients)
                .for_each(|(share, part)| add_scaled(&mut own, *share, part));
            if mcco_simd::all_finite(&own) { own } else { vec![0.0; own.len()] }
        };
        (linear.coefficients, linear.spreads) =
            (mixes.iter().map(mixed).collect(), vec![0.0; Self::DIRECTIONS]);
        Ok((Self { linear: Some(linear) }, gain / squares.max(f64::MIN_POSITIVE)))
    }
}

/// The parts of a few targets, each in units of its spread, and the sum of their mean squared errors.
fn parts(
    fit: &Regression,
    rows: Rows<'_>,
    present: usize,
    mean_product: &impl Fn(&[f64], &[f64]) -> f64,
) -> (Vec<Part>, f64) {
    let (len, width) = (rows.weights.len(), rows.targets.width());
    let predicted = |moved: Option<usize>| {
        let (mut inputs, mut fitted) = (Batch::from(rows.inputs), Batch::zeros(len, width));
        if let Some(direction) = moved {
            inputs
                .view_mut()
                .column(rows.inputs.width() - present + direction)
                .iter_mut()
                .for_each(|own| *own += STEP);
        }
        fit.predict(inputs.view(), fitted.view_mut());
        fitted
    };
    let (fitted, moved) =
        (predicted(None), Vec::from_iter((0..present).map(|own| predicted(Some(own)))));
    let (mut parts, mut squares) = (Vec::new(), 0.0);
    for target in (0..width).rev().step_by(width.div_ceil(MOST_TARGETS)) {
        let (_, spread) =
            super::polynomial::center_and_scale(rows.targets.column(target), rows.weights);
        let fitted = fitted.view().column(target);
        let change = |to: &[f64], over: f64| {
            Vec::from_iter(to.iter().zip(fitted).map(|(to, from)| (to - from) / (over * spread)))
        };
        let missed = change(rows.targets.column(target), 1.0);
        let slopes =
            Vec::from_iter(moved.iter().map(|own| change(own.view().column(target), STEP)));
        squares += mean_product(&missed, &missed);
        let mut shapes = Vec::new();
        for mut shape in [vec![1.0; len], fitted.to_vec()].into_iter().chain(slopes.iter().cloned())
        {
            orthonormalize(&mut shape, &shapes, 1e-3, mean_product);
            shapes.extend(shape.iter().any(|own| *own != 0.0).then_some(shape));
        }
        parts.extend(shapes.iter().map(|shape| Part {
            missed: shape.iter().zip(&missed).map(|(shape, missed)| shape * missed).collect(),
            slopes: slopes.iter().map(|own| mean_product(shape, own)).collect(),
        }));
    }
    (parts, squares)
}

/// Turns the `axes` towards those of the `slopes`' outer products. Each keeps its part as far as it can, so a fit can go on from them.
fn leading_axes(
    mut axes: Vec<Vec<f64>>,
    slopes: &[Vec<f64>],
    product: impl Fn(&[f64], &[f64]) -> f64,
) -> Vec<Vec<f64>> {
    for place in (0..ITERATIONS).flat_map(|_| 0..Lens::DIRECTIONS) {
        let mut turned = vec![0.0; axes[place].len()];
        slopes
            .iter()
            .for_each(|slope| add_scaled(&mut turned, product(slope, &axes[place]), slope));
        orthonormalize(&mut turned, &axes[..place], 1e-9, &product);
        axes[place] = turned;
    }
    axes
}
