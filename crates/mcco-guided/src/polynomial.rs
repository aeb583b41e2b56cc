//! Scaled monomials, and least squares on them.

use mcco_estimate::engine::with_scratch;
use mcco_estimate::{Columns, ColumnsMut};
use mcco_simd::{dot, sum, vectorized};
use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

/// A degree is used only if it has at most this many terms. Degree 1 always is.
const MOST_TERMS: usize = 160;
/// Rows are taken this many at a time, so that their terms stay in the cache.
const CHUNK: usize = 512;

/// One input is clamped to `low..=high`, and then has `center` taken off and is divided by `scale`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Scaling {
    low: f64,
    high: f64,
    center: f64,
    scale: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Basis {
    inputs: Vec<Scaling>,
    /// Term 0 is the constant. Each later one is an earlier term times an input.
    terms: Vec<(usize, usize)>,
}

/// The terms up to this degree, unless they are too many.
fn terms(degrees: &[u32], degree: u32) -> Option<Vec<(usize, usize)>> {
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
        if terms.len() > MOST_TERMS && degree > 1 {
            return None;
        }
        parent += 1;
    }
    terms.extend(
        (0..degrees.len())
            .filter(|&input| degrees[input] == 0 && degree > 0)
            .map(|input| (0, input)),
    );
    Some(terms)
}

impl Basis {
    /// Scales to a sample of the inputs. An input that is constant there gets no terms.
    pub fn new(sample: Columns<'_>, degrees: &[u32], degree: u32) -> Self {
        let scaling = |column: &[f64]| {
            let (low, high) = column
                .iter()
                .fold((f64::MAX, f64::MIN), |(low, high), &x| (low.min(x), high.max(x)));
            let center = sum(column) / column.len() as f64;
            let scale = (column.iter().map(|x| (x - center).powi(2)).sum::<f64>()
                / column.len() as f64)
                .sqrt();
            // Polynomials run wild far from the data, so inputs stop a little beyond it.
            let margin = 0.1 * (high - low);
            Scaling {
                low: low - margin,
                high: high + margin,
                center,
                scale: if scale.is_normal() { scale } else { 1.0 },
            }
        };
        let inputs: Vec<Scaling> = sample.iter().map(scaling).collect();
        let degrees: Vec<u32> = degrees
            .iter()
            .zip(&inputs)
            .map(|(&own, input)| if input.low < input.high { own.min(1000) } else { 1000 })
            .collect();
        Self {
            terms: (0..=degree)
                .rev()
                .find_map(|degree| terms(&degrees, degree))
                .unwrap_or_default(),
            inputs,
        }
    }

    pub fn len(&self) -> usize {
        self.terms.len()
    }

    pub fn inputs(&self) -> usize {
        self.inputs.len()
    }

    /// Calls `take` with the first row and the terms of each chunk, each multiplied by its row's factor.
    fn expand(
        &self,
        mut inputs: ColumnsMut<'_>,
        factors: Option<&[f64]>,
        mut take: impl FnMut(usize, Columns<'_>),
    ) {
        vectorized! {
            for (column, scaling) in inputs.iter_mut().zip(&self.inputs) {
                let inverse = 1.0 / scaling.scale;
                for x in column {
                    let raised = if *x < scaling.low { scaling.low } else { *x };
                    *x = (if raised > scaling.high { scaling.high } else { raised } - scaling.center) * inverse;
                }
            }
        }
        for start in (0..inputs.rows()).step_by(CHUNK) {
            let rows = CHUNK.min(inputs.rows() - start);
            with_scratch(rows, self.len(), |mut terms| {
                match factors {
                    Some(factors) => terms.column(0).copy_from_slice(&factors[start..][..rows]),
                    None => terms.column(0).fill(1.0),
                }
                vectorized! {
                    for (k, &(parent, input)) in self.terms.iter().enumerate().skip(1) {
                        let (earlier, mut rest) = terms.view_mut().split(k);
                        let pairs = earlier.view().column(parent).iter().zip(&inputs.view().column(input)[start..]);
                        for (term, (parent, input)) in rest.column(0).iter_mut().zip(pairs) {
                            *term = parent * input;
                        }
                    }
                }
                take(start, terms.view());
            });
        }
    }

    /// Writes the polynomials with these coefficients, one list for each column of `out`.
    pub fn evaluate(
        &self,
        inputs: ColumnsMut<'_>,
        coefficients: &[Vec<f64>],
        mut out: ColumnsMut<'_>,
    ) {
        out.as_mut_slice().fill(0.0);
        self.expand(inputs, None, |start, terms| {
            vectorized! {
                for (column, coefficients) in out.iter_mut().zip(coefficients) {
                    for (term, coefficient) in terms.iter().zip(coefficients) {
                        for (total, term) in column[start..].iter_mut().zip(term) {
                            *total = term.mul_add(*coefficient, *total);
                        }
                    }
                }
            }
        });
    }
}

/// The sums that least squares needs. Their size does not depend on the number of rows.
#[derive(Clone, Debug)]
pub(crate) struct NormalEquations {
    /// Only the lower triangle is filled.
    gram: DMatrix<f64>,
    moments: DMatrix<f64>,
    squares: Vec<f64>,
}

impl NormalEquations {
    pub fn new(terms: usize, targets: usize) -> Self {
        Self {
            gram: DMatrix::zeros(terms, terms),
            moments: DMatrix::zeros(terms, targets),
            squares: vec![0.0; targets],
        }
    }

    /// Adds rows with the square roots of their weights. The products are our own, since a matrix
    /// library's would round differently on each instruction set.
    pub fn add_rows(
        &mut self,
        basis: &Basis,
        inputs: ColumnsMut<'_>,
        root_weights: &[f64],
        targets: Columns<'_>,
    ) {
        basis.expand(inputs, Some(root_weights), |start, terms| {
            for (j, right) in terms.iter().enumerate() {
                terms
                    .iter()
                    .enumerate()
                    .skip(j)
                    .for_each(|(i, left)| self.gram[(i, j)] += dot(left, right));
            }
            let mut weighted = [0.0; CHUNK];
            for (j, target) in targets.iter().enumerate() {
                weighted
                    .iter_mut()
                    .zip(target[start..].iter().zip(terms.column(0)))
                    .for_each(|(out, (target, root))| *out = target * root);
                self.squares[j] += dot(&weighted[..terms.rows()], &weighted);
                terms
                    .iter()
                    .enumerate()
                    .for_each(|(i, term)| self.moments[(i, j)] += dot(term, &weighted));
            }
        });
    }

    pub fn merge(&mut self, other: &Self) {
        self.gram += &other.gram;
        self.moments += &other.moments;
        self.squares.iter_mut().zip(&other.squares).for_each(|(total, square)| *total += square);
    }

    /// Each target's coefficients and residual standard deviation, unless the sums overflowed.
    ///
    /// On a unit diagonal, a tiny ridge leaves determined directions alone and sets the others to 0.
    pub fn solve(&self) -> Option<(Vec<Vec<f64>>, Vec<f64>)> {
        let scales = self
            .gram
            .diagonal()
            .map(|square| if square > 0.0 { square.sqrt().recip() } else { 0.0 });
        let scaled = self.gram.map_with_location(|i, j, entry| entry * scales[i] * scales[j]);
        let identity = DMatrix::identity(scales.len(), scales.len());
        let cholesky = [1e-12, 1e-9, 1e-6]
            .into_iter()
            .find_map(|ridge| (&scaled + &identity * ridge).cholesky())?;
        let solve = |(moments, square): (nalgebra::DVectorView<'_, f64>, &f64)| {
            let coefficients =
                cholesky.solve(&moments.component_mul(&scales)).component_mul(&scales);
            let spread = ((square - dot(coefficients.as_slice(), moments.as_slice())).abs()
                / self.gram[(0, 0)])
                .sqrt();
            spread.is_finite().then(|| (coefficients.as_slice().to_vec(), spread))
        };
        self.moments.column_iter().zip(&self.squares).map(solve).collect()
    }
}

#[cfg(test)]
mod tests {
    use mcco_oracle::Batch;

    use super::*;

    #[test]
    fn a_rank_deficient_badly_scaled_basis_still_fits_a_polynomial() {
        let xs: Vec<f64> = (0..700).map(|i| f64::from(i) / 700.0).collect();
        let inputs = [
            xs.iter().map(|x| 1e9 + 1e3 * x).collect(),
            xs.iter().map(|x| -1e-12 * x).collect(),
            vec![4.0; 700],
        ]
        .concat();
        let (inputs, targets) = (
            Columns::new(&inputs, 700, 3),
            xs.iter().map(|x| 2.0 - x + 5.0 * x * x * x).collect::<Vec<_>>(),
        );
        let basis = Basis::new(inputs, &[1; 3], 4);
        let mut equations = NormalEquations::new(basis.len(), 1);
        equations.add_rows(
            &basis,
            Batch::from(inputs).view_mut(),
            &[0.5; 700],
            Columns::new(&targets, 700, 1),
        );
        let mut fitted = [0.0; 700];
        basis.evaluate(
            Batch::from(inputs).view_mut(),
            &equations.solve().unwrap().0,
            ColumnsMut::new(&mut fitted, 700, 1),
        );
        assert_eq!(basis.len(), 15);
        assert!(fitted.iter().zip(targets).all(|(fitted, target)| (fitted - target).abs() < 1e-6));
    }
}
