//! Scaled inputs, and monomials in them.

use mcco_oracle::{Columns, ColumnsMut, with_scratch};
use mcco_simd::{dot, lane, sum, vectorized};
use serde::{Deserialize, Serialize};

use super::Design;
use crate::ranges::{clamp, range_of};

/// The usual room for terms.
pub const MOST_TERMS: usize = 160;

/// One input is clamped to `low..=high`, and then has `center` taken off and is divided by `scale`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Scaling {
    low: f64,
    high: f64,
    pub center: f64,
    pub scale: f64,
    /// With this, all of that applies to ln(input + shift).
    #[serde(default, skip_serializing_if = "Option::is_none")]
    shift: Option<f64>,
}

impl Scaling {
    /// Reaches past the sample by `margin` times its range.
    fn of(column: &[f64], weights: &[f64], margin: f64) -> Self {
        let [low, high] = range_of([column]);
        let (center, scale) = center_and_scale(column, weights);
        let margin = margin * (high - low);
        let low = (low - margin).max(f64::MIN);
        let high = (high + margin).min(f64::MAX);
        Self { low, high, center, scale, shift: None }
    }

    /// The same for the logarithm of an input that is never negative.
    fn of_logarithm(column: &[f64], weights: &[f64], margin: f64) -> Self {
        let plain = Self::of(column, weights, margin);
        let low = column.iter().copied().fold(f64::MAX, f64::min);
        if low < 0.0 || !plain.varies() {
            return plain;
        }
        let shift = (0.1 * if low > 0.0 { low } else { plain.center }).max(f64::MIN_POSITIVE);
        Self {
            shift: Some(shift),
            ..Self::of(&Vec::from_iter(column.iter().map(|x| lane::ln(x + shift))), weights, margin)
        }
    }

    pub fn varies(&self) -> bool {
        self.low < self.high
    }
}

fn center_and_spread(column: &[f64], weights: &[f64]) -> (f64, f64) {
    // Measuring from the first value gives exactly no spread when all are equal.
    let mut deviations = Vec::from_iter(column.iter().map(|x| x - column[0]));
    let total = sum(weights);
    let shift = dot(&deviations, weights) / total;
    deviations.iter_mut().for_each(|x| *x = (*x - shift) * (*x - shift));
    (column[0] + shift, (dot(&deviations, weights) / total).sqrt())
}

/// The weighted standard deviation.
pub fn spread(column: &[f64], weights: &[f64]) -> f64 {
    center_and_spread(column, weights).1
}

/// The weighted mean, and the weighted standard deviation or else 1.
pub(super) fn center_and_scale(column: &[f64], weights: &[f64]) -> (f64, f64) {
    let (center, spread) = center_and_spread(column, weights);
    (center, if spread.is_normal() { spread } else { 1.0 })
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Basis {
    pub(super) inputs: Vec<Scaling>,
    /// Term 0 is the constant. Each later one is an earlier term times an input.
    pub(super) terms: Vec<(usize, usize)>,
}

/// The terms up to this degree, unless they are too many.
fn terms(degrees: &[u32], degree: u32, room: usize) -> Option<Vec<(usize, usize)>> {
    let (mut terms, mut totals) = (vec![(0, 0)], vec![0]);
    let mut parent = 0;
    while parent < terms.len() {
        // Taking inputs in rising order reaches each monomial once.
        for (input, &own) in degrees.iter().enumerate().skip(terms[parent].1) {
            if own > 0 && totals[parent] + own <= degree {
                terms.push((parent, input));
                totals.push(totals[parent] + own);
            }
        }
        if terms.len() > room && degree > 1 {
            return None;
        }
        parent += 1;
    }
    let only_linear = (0..degrees.len()).filter(|&input| degrees[input] == 0 && degree > 0);
    terms.extend(only_linear.map(|input| (0, input)));
    Some(terms)
}

/// The linear terms and the square of each input.
fn with_squares(degrees: &[u32]) -> Option<Vec<(usize, usize)>> {
    let mut terms = terms(degrees, 1, 0)?;
    let squares = (1..terms.len()).map(|term| (term, terms[term].1));
    let squares = Vec::from_iter(squares.filter(|&(_, input)| degrees[input] == 1));
    terms.extend(squares);
    Some(terms)
}

/// The terms of the highest degree, up to this one, that has room. A quadratic may leave out its cross terms.
fn terms_within(degrees: &[u32], degree: u32, room: usize) -> Vec<(usize, usize)> {
    let within = |degree| {
        terms(degrees, degree, room).or_else(|| with_squares(degrees).filter(|_| degree == 2))
    };
    (0..=degree).rev().find_map(within).unwrap_or_default()
}

/// The number of terms that a polynomial of this degree gets.
pub fn count_terms(degrees: &[u32], degree: u32) -> usize {
    terms_within(degrees, degree, MOST_TERMS).len()
}

impl Basis {
    /// Scales to a sample of the inputs. An input that is constant there gets no terms.
    pub fn new(sample: Columns<'_>, weights: &[f64], design: &Design<'_>) -> Self {
        let &Design { degrees, degree, room, in_logs, is_confined, .. } = design;
        // Higher powers run wild far from the data, so their inputs stop a little beyond it.
        let reach = if degree > 1 { 0.1 } else { 100.0 };
        let margin = if is_confined { 0.0 } else { reach };
        let scaling = if in_logs { Scaling::of_logarithm } else { Scaling::of };
        let inputs = Vec::from_iter(sample.iter().map(|column| scaling(column, weights, margin)));
        let highest = if degree == 1 { 1 } else { 1000 };
        let counted =
            |(&own, input): (&u32, &Scaling)| if input.varies() { own.min(highest) } else { 1000 };
        let degrees = Vec::from_iter(degrees.iter().zip(&inputs).map(counted));
        Self { terms: terms_within(&degrees, degree, room), inputs }
    }

    pub fn len(&self) -> usize {
        self.terms.len()
    }

    pub fn scale(&self, inputs: Columns<'_>, mut scaled: ColumnsMut<'_>) {
        vectorized! {
            for ((out, column), scaling) in scaled.iter_mut().zip(inputs.iter()).zip(&self.inputs) {
                let &Scaling { low, high, center, scale, shift } = scaling;
                let inverse = 1.0 / scale;
                let pairs = out.iter_mut().zip(column);
                match shift {
                    None => pairs.for_each(|(out, &x)| *out = (clamp(x, low, high) - center) * inverse),
                    Some(shift) => for (out, &x) in pairs {
                        let log = lane::ln(if x > 0.0 { x } else { 0.0 } + shift);
                        *out = (clamp(log, low, high) - center) * inverse;
                    },
                }
            }
        }
    }

    /// Writes the first terms of scaled inputs, each multiplied by what the first column holds.
    pub fn expand(&self, scaled: Columns<'_>, mut terms: ColumnsMut<'_>) {
        vectorized! {
            for (k, &(parent, input)) in self.terms.iter().enumerate().take(terms.width()).skip(1) {
                let (earlier, mut rest) = terms.view_mut().split(k);
                let pairs = earlier.view().column(parent).iter().zip(scaled.column(input));
                for (term, (parent, input)) in rest.column(0).iter_mut().zip(pairs) {
                    *term = parent * input;
                }
            }
        }
    }

    /// Writes the polynomials with these coefficients, one list for each column of `out`.
    pub fn evaluate(
        &self,
        scaled: Columns<'_>,
        coefficients: &[Vec<f64>],
        mut out: ColumnsMut<'_>,
    ) {
        if self.terms.iter().all(|&(parent, _)| parent == 0) {
            return combine(|k| scaled.column(self.terms[k].1), coefficients, out);
        }
        with_scratch(scaled.rows(), self.len(), |mut terms| {
            terms.column(0).fill(1.0);
            self.expand(scaled, terms.view_mut());
            combine(|k| terms.view().column(k), coefficients, out.view_mut());
        });
    }

    /// Writes one polynomial, and its `slopes` in the scaled inputs.
    pub fn differentiate(
        &self,
        scaled: Columns<'_>,
        coefficients: &[Vec<f64>],
        out: ColumnsMut<'_>,
        mut slopes: ColumnsMut<'_>,
    ) {
        slopes.as_mut_slice().fill(0.0);
        // By Horner's rule, each term takes in all that are its multiples. Only terms with multiples need a column.
        let parents = self.terms.iter().map(|&(parent, _)| parent + 1).max().unwrap_or(1);
        with_scratch(scaled.rows(), 2 * parents, |scratch| {
            let (mut terms, mut sums) = scratch.split(parents);
            terms.column(0).fill(1.0);
            self.expand(scaled, terms.view_mut());
            let coefficients = &coefficients[0];
            sums.iter_mut().zip(coefficients).for_each(|(sum, own)| sum.fill(*own));
            vectorized! {
                for (k, &(parent, input)) in self.terms.iter().enumerate().skip(1).rev() {
                    let (mut earlier, later) = sums.view_mut().split(k.min(parents));
                    let targets = earlier.column(parent).iter_mut().zip(slopes.column(input));
                    let factors = scaled.column(input).iter().zip(terms.view().column(parent));
                    let add = |((sum, slope), (x, term)): ((&mut f64, &mut f64), (&f64, &f64)), own: f64| {
                        *sum = x.mul_add(own, *sum);
                        *slope = term.mul_add(own, *slope);
                    };
                    if k < parents {
                        targets.zip(factors).zip(later.view().column(0)).for_each(|(row, own)| add(row, *own));
                    } else {
                        targets.zip(factors).for_each(|row| add(row, coefficients[k]));
                    }
                }
            }
            { out }.column(0).copy_from_slice(sums.column(0));
        });
    }

    /// Turns slopes in the scaled inputs into slopes in the `inputs`, which must not be in logarithms.
    pub fn unscale(&self, inputs: Columns<'_>, mut slopes: ColumnsMut<'_>) {
        for ((slopes, inputs), own) in slopes.iter_mut().zip(inputs.iter()).zip(&self.inputs) {
            let inverse = 1.0 / own.scale;
            for (slope, x) in slopes.iter_mut().zip(inputs) {
                *slope *= if (own.low..=own.high).contains(x) { inverse } else { 0.0 };
            }
        }
    }
}

/// Writes each list's sum of coefficients times terms. The first term is 1.
fn combine<'a>(
    term: impl Fn(usize) -> &'a [f64],
    coefficients: &[Vec<f64>],
    mut out: ColumnsMut<'_>,
) {
    vectorized! {
        for (column, coefficients) in out.iter_mut().zip(coefficients) {
            column.fill(coefficients[0]);
            for (k, &coefficient) in coefficients.iter().enumerate().skip(1) {
                for (total, term) in column.iter_mut().zip(term(k)) {
                    *total = term.mul_add(coefficient, *total);
                }
            }
        }
    }
}
