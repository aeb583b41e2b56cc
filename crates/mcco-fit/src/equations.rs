//! Normal equations, and their solution by elimination.
//!
//! The arithmetic is our own, since a matrix library rounds differently on each instruction set.

use mcco_simd::vectorized;

/// The lower triangle of a symmetric matrix, with right-hand sides as further rows.
#[derive(Clone, Debug)]
pub(crate) struct Equations {
    pub unknowns: usize,
    pub entries: Vec<f64>,
}

impl Equations {
    pub fn new(unknowns: usize, right_sides: usize) -> Self {
        Self { unknowns, entries: vec![0.0; (unknowns + right_sides) * unknowns] }
    }

    pub fn row(&self, index: usize) -> &[f64] {
        &self.entries[index * self.unknowns..][..self.unknowns]
    }

    /// Eliminates the first `count` unknowns, which leaves the equations of the others in their place.
    /// Returns how much that lowers the sum of squares of each right-hand side.
    ///
    /// The diagonal grows by the share `ridge`. A tiny one leaves determined directions alone and
    /// sets the others to 0.
    pub fn eliminate(&mut self, count: usize, ridge: f64) -> Vec<f64> {
        let size = self.unknowns;
        let floors: Vec<f64> = (0..count).map(|k| ridge * self.row(k)[k]).collect();
        let mut column = vec![0.0; self.entries.len() / size];
        let mut explained = vec![0.0; column.len() - size];
        vectorized! {
            for (k, floor) in floors.into_iter().enumerate() {
                let pivot = self.entries[k * size + k].max(0.0) + floor;
                let inverse = if pivot.is_normal() { 1.0 / pivot } else { 0.0 };
                for (i, row) in self.entries.chunks_exact_mut(size).enumerate().skip(k + 1) {
                    column[i] = row[k];
                    row[k] *= inverse;
                    let factor = -row[k];
                    for (entry, above) in row[k + 1..size.min(i + 1)].iter_mut().zip(&column[k + 1..]) {
                        *entry = above.mul_add(factor, *entry);
                    }
                }
                explained.iter_mut().zip(&column[size..]).for_each(|(total, moment)| *total += moment * moment * inverse);
            }
        }
        explained
    }

    /// The `count` eliminated unknowns for one right-hand side, with the others at 0.
    pub fn solution(&self, count: usize, right_side: usize) -> Vec<f64> {
        let mut solution = self.row(self.unknowns + right_side)[..count].to_vec();
        for k in (1..count).rev() {
            let (earlier, known) = solution.split_at_mut(k);
            mcco_simd::add_scaled(earlier, -known[0], self.row(k));
        }
        solution
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn elimination_solves_a_system_and_leaves_an_unused_unknown_at_zero() {
        let rows = [[4.0, 0.0, 0.0], [0.0, 0.0, 0.0], [2.0, 0.0, 3.0], [2.0, 0.0, -1.0]];
        let mut equations = Equations { unknowns: 3, entries: rows.concat() };
        assert_eq!(equations.eliminate(3, 0.0), [3.0]);
        assert_eq!(equations.solution(3, 0), [1.0, 0.0, -1.0]);
    }
}
