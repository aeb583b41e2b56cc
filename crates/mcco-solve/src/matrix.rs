//! A symmetric matrix as the identity plus a few terms, so that its cost is linear in its size.

use mcco_oracle::nalgebra::{DMatrix, DVector};
use mcco_simd::{add_scaled, dot};

/// Each term is a weight times a vector times its transpose.
#[derive(Clone, Default)]
pub(crate) struct Matrix {
    pub terms: Vec<(f64, Vec<f64>)>,
}

impl Matrix {
    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        let mut product = vector.to_vec();
        for (weight, term) in &self.terms {
            add_scaled(&mut product, weight * dot(term, vector), term);
        }
        product
    }

    /// Solves with this `diagonal` in place of the identity, and some `further` terms.
    pub fn solve<'a>(
        &'a self,
        diagonal: &[f64],
        further: impl Iterator<Item = (f64, &'a [f64])>,
        right: &[f64],
    ) -> Option<Vec<f64>> {
        let own = self.terms.iter().map(|(weight, term)| (*weight, &term[..]));
        let terms = Vec::from_iter(own.chain(further));
        let solved = match terms.len() {
            0 => Some(divided(right, diagonal)),
            count if count < right.len() / 2 => by_terms(diagonal, &terms, right),
            _ => whole(diagonal, &terms, right),
        };
        solved.filter(|own| mcco_simd::all_finite(own))
    }
}

fn divided(vector: &[f64], diagonal: &[f64]) -> Vec<f64> {
    vector.iter().zip(diagonal).map(|(entry, own)| entry / own).collect()
}

fn whole(diagonal: &[f64], terms: &[(f64, &[f64])], right: &[f64]) -> Option<Vec<f64>> {
    // Terms that cancel must not leave it singular.
    let mut matrix =
        DMatrix::from_diagonal(&(DVector::from_column_slice(diagonal) * (1.0 + 1e-14)));
    for (weight, term) in terms {
        for (column, entry) in matrix.as_mut_slice().chunks_mut(right.len()).zip(*term) {
            add_scaled(column, weight * entry, term);
        }
    }
    Some(matrix.lu().solve(&DVector::from_column_slice(right))?.data.into())
}

/// Woodbury's identity.
fn by_terms(diagonal: &[f64], terms: &[(f64, &[f64])], right: &[f64]) -> Option<Vec<f64>> {
    let scaled = Vec::from_iter(terms.iter().map(|(_, term)| divided(term, diagonal)));
    let mut small = DMatrix::zeros(terms.len(), terms.len());
    for (i, (weight, term)) in terms.iter().enumerate() {
        for (j, other) in scaled[..=i].iter().enumerate() {
            small[(i, j)] = dot(term, other);
            small[(j, i)] = small[(i, j)];
        }
        small[(i, i)] += 1.0 / weight;
    }
    let projected = DVector::from_iterator(terms.len(), scaled.iter().map(|own| dot(own, right)));
    let mut solved = divided(right, diagonal);
    for (factor, own) in small.lu().solve(&projected)?.iter().zip(&scaled) {
        add_scaled(&mut solved, -factor, own);
    }
    Some(solved)
}

#[cfg(test)]
mod tests {
    use mcco_engine::Noise;

    use super::*;

    #[test]
    fn a_solution_times_the_matrix_is_the_right_side() {
        let mut noise = Noise::new(1, 0);
        for len in [3, 40] {
            let mut vector = || Vec::from_iter((0..len).map(|_| noise.normal()));
            let matrix =
                Matrix { terms: vec![(2.0, vector()), (-0.001, vector()), (1.0, vector())] };
            let right = vector();
            let solved = matrix.solve(&vec![1.0; len], std::iter::empty(), &right).unwrap();
            assert!(matrix.times(&solved).iter().zip(&right).all(|(a, b)| (a - b).abs() < 1e-10));
        }
    }
}
