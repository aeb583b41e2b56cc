//! Normal equations, and their solution by elimination.
//!
//! The arithmetic is our own, since a matrix library rounds differently on each instruction set.

use std::ops::Range;

use mcco_simd::vectorized;

/// So many unknowns are eliminated in one pass over the matrix.
const PIVOTS: usize = 4;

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
        let rows = self.entries.len() / size;
        let mut columns = vec![0.0; PIVOTS * rows];
        let mut explained = vec![0.0; rows - size];
        for first in (0..count).step_by(PIVOTS) {
            let end = count.min(first + PIVOTS);
            for (k, column) in (first..end).zip(columns.chunks_mut(rows)) {
                let inverse = self.pivot(k..end, floors[k], column);
                let moments = explained.iter_mut().zip(&column[size..]);
                moments.for_each(|(total, moment)| *total += moment * moment * inverse);
            }
            self.update_beyond(first..end, &columns);
        }
        explained
    }

    /// Eliminates the first of these unknowns from the columns of the others. It saves its `column` as it was, and
    /// returns one over its pivot.
    fn pivot(
        &mut self,
        Range { start: k, end }: Range<usize>,
        floor: f64,
        column: &mut [f64],
    ) -> f64 {
        let size = self.unknowns;
        let pivot = self.entries[k * size + k].max(0.0) + floor;
        let inverse = if pivot.is_normal() { 1.0 / pivot } else { 0.0 };
        vectorized! {
            for i in k + 1..column.len() {
                let row = &mut self.entries[i * size..][..end];
                column[i] = row[k];
                row[k] *= inverse;
                for j in k + 1..end.min(i + 1) {
                    row[j] = column[j].mul_add(-row[k], row[j]);
                }
            }
        }
        inverse
    }

    /// Eliminates these unknowns from all later columns, in one pass and in their order.
    fn update_beyond(&mut self, Range { start, end }: Range<usize>, columns: &[f64]) {
        let (size, rows) = (self.unknowns, columns.len() / PIVOTS);
        vectorized! {
            for i in end..rows {
                let (done, later) = self.entries[i * size..][..size.min(i + 1)].split_at_mut(end);
                let len = later.len();
                let column = |k: usize| &columns[k * rows + end..][..len];
                if let &[a, b, c, d] = &done[start..] {
                    let (first, second, third, fourth) = (column(0), column(1), column(2), column(3));
                    for j in 0..len {
                        let half = second[j].mul_add(-b, first[j].mul_add(-a, later[j]));
                        later[j] = fourth[j].mul_add(-d, third[j].mul_add(-c, half));
                    }
                } else {
                    for (k, factor) in done[start..].iter().enumerate() {
                        later.iter_mut().zip(column(k)).for_each(|(own, above)| *own = above.mul_add(-factor, *own));
                    }
                }
            }
        }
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
