//! A correction by the means of cells, for effects that no term resembles: categories that are coded as
//! numbers, waves, skewed inputs, and interactions without a main effect.
//!
//! The rows are halved at a median again and again, by one input after another. Each level of halving is
//! tested as a whole, so that many faint differences count together.

use std::ops::Range;

use mcco_oracle::{Columns, ColumnsMut};
use mcco_simd::{add_scaled, dot, sum};

use super::Richness;

/// Each cell keeps about this many rows.
const CELL_ROWS: usize = 8;
/// Chance passes a level with a probability below e to the minus this.
const RARITY: f64 = 7.0;

/// Rows go to the second half if this input is above this number.
type Cut = (usize, f64);

pub(super) struct Cells {
    /// Level by level, with twice as many in each.
    cuts: Vec<Vec<Cut>>,
    /// For each target, what each cell of the last level adds.
    corrections: Vec<Vec<f64>>,
}

/// Rows cell by cell: their residuals times the square roots of their weights, and times the weights.
struct Sorted {
    residuals: Vec<f64>,
    weighted: Vec<f64>,
    weights: Vec<f64>,
}

/// The most even cut of these rows by the first of the inputs that varies among them, from `first` on.
fn cut(inputs: &[Vec<f64>], first: usize, rows: &[u32]) -> Cut {
    let by = |input: usize| {
        let mut values = Vec::from_iter(rows.iter().map(|&row| inputs[input][row as usize]));
        let middle = rows.len().checked_sub(1)? / 2;
        let median = *values.select_nth_unstable_by(middle, f64::total_cmp).1;
        let above = values.iter().filter(|&&value| value > median).count();
        let below = values.iter().filter(|&&value| value < median).count();
        (above.max(below) > 0)
            .then(|| (input, if above >= below { median } else { median.next_down() }))
    };
    (0..inputs.len())
        .find_map(|step| by((first + step) % inputs.len()))
        .unwrap_or((0, f64::INFINITY))
}

/// How far the mean of each half lies from that of its pair, and the share of that which is no noise. That
/// is 0 unless it beats Laurent and Massart's bound for a weighted chi-square.
fn differences(rows: &Sorted, halves: &[Range<usize>]) -> (Vec<f64>, f64) {
    let (mut shifts, [mut seen, mut noise, mut squares, mut largest]) = (Vec::new(), [0.0f64; 4]);
    for pair in halves.chunks(2) {
        let sums = |column: &[f64]| [0, 1].map(|half| sum(&column[pair[half].clone()]));
        let ([m, n], [first, second]) = (sums(&rows.weights), sums(&rows.weighted));
        if pair[0].len().min(pair[1].len()) < 2 || m.min(n) == 0.0 {
            shifts.extend([0.0; 2]);
            continue;
        }
        let [a, b] = [first / m, second / n];
        let square = |half: usize| {
            dot(&rows.residuals[pair[half].clone()], &rows.residuals[pair[half].clone()])
        };
        let freedom = (pair[0].len() + pair[1].len() - 2) as f64;
        let variance = (square(0) + square(1) - m * a * a - n * b * b) / freedom;
        shifts.extend([(a - b) * n / (m + n), (b - a) * m / (m + n)]);
        seen += (a - b) * (a - b) * m * n / (m + n);
        (noise, squares, largest) =
            (noise + variance, squares + variance * variance, largest.max(variance));
    }
    let is_real = seen > noise + 2.0 * (RARITY * squares).sqrt() + 2.0 * RARITY * largest;
    (shifts, if is_real { 1.0 - noise / seen } else { 0.0 })
}

/// The correction of each cell of the last level, if any level has one.
fn correction(rows: &Sorted, levels: &[Vec<Range<usize>>], richness: Richness) -> Option<Vec<f64>> {
    let (mut cells, mut was_real, mut any) = (vec![0.0], false, false);
    for halves in levels {
        let (shifts, share) = differences(rows, halves);
        let is_lavish = richness == Richness::Lavish && (share > 0.0 || was_real);
        cells = cells.iter().flat_map(|&cell| [cell; 2]).collect();
        add_scaled(&mut cells, if is_lavish { 1.0 } else { share }, &shifts);
        (was_real, any) = (share > 0.0, any || share > 0.0);
    }
    any.then_some(cells)
}

impl Cells {
    /// From the first `most_rows` rows. `units` are an orthonormal basis of the `residuals`, so that
    /// differences between targets count.
    pub fn new(
        most_rows: usize,
        inputs: &[Vec<f64>],
        roots: &[f64],
        residuals: &[Vec<f64>],
        units: &[Vec<f64>],
        richness: Richness,
    ) -> Option<Self> {
        let count = inputs.first()?.len().min(most_rows);
        let mut order = Vec::from_iter(0..count as u32);
        let mut cuts = Vec::new();
        let mut levels = vec![Vec::from_iter(std::iter::once(0..count))];
        for level in 0..(count / CELL_ROWS).checked_ilog2()? as usize {
            let (mut own, mut halves) = (Vec::new(), Vec::new());
            for cell in &levels[level] {
                let rows = &mut order[cell.clone()];
                let (input, limit) = cut(inputs, level, rows);
                let is_above = |row: &u32| inputs[input][*row as usize] > limit;
                rows.sort_by_key(is_above);
                let middle = cell.start + rows.partition_point(|row| !is_above(row));
                own.push((input, limit));
                halves.extend([cell.start..middle, middle..cell.end]);
            }
            cuts.push(own);
            levels.push(halves);
        }
        let mut corrections = None;
        for unit in units {
            let by_cell = |entry: &dyn Fn(usize) -> f64| {
                order.iter().map(|&row| entry(row as usize)).collect()
            };
            let sorted = Sorted {
                residuals: by_cell(&|row| unit[row]),
                weighted: by_cell(&|row| unit[row] * roots[row]),
                weights: by_cell(&|row| roots[row] * roots[row]),
            };
            if let Some(own) = correction(&sorted, &levels[1..], richness) {
                let all =
                    corrections.get_or_insert_with(|| vec![vec![0.0; own.len()]; residuals.len()]);
                for (target, residual) in all.iter_mut().zip(residuals) {
                    add_scaled(target, dot(residual, unit), &own);
                }
            }
        }
        Some(Self { cuts, corrections: corrections? })
    }

    pub fn add(&self, inputs: Columns<'_>, mut fitted: ColumnsMut<'_>) {
        let mut cells = vec![0; fitted.rows()];
        for cuts in &self.cuts {
            for (row, cell) in cells.iter_mut().enumerate() {
                let (input, limit) = cuts[*cell];
                *cell = 2 * *cell + usize::from(inputs.column(input)[row] > limit);
            }
        }
        for (column, corrections) in fitted.iter_mut().zip(&self.corrections) {
            column.iter_mut().zip(&cells).for_each(|(value, &cell)| *value += corrections[cell]);
        }
    }
}
