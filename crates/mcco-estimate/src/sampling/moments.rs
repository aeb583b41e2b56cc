//! Moments of tree values, in a form that merges stably.

use mcco_engine::Tracks;
use mcco_simd::{dot, sum, vectorized};
use serde::{Deserialize, Serialize};

use crate::Columns;

/// Trees of a vector value are also summed in this many interleaved groups. The groups carry the
/// correlations between coordinates in memory that is linear in their number.
const GROUPS: usize = 64;

/// The mean of one coordinate, and the sums of the second to fourth powers of its deviations.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Column(f64, f64, f64, f64);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Moments {
    pub trees: u64,
    moments: Vec<Column>,
    /// Column by column. Tree i belongs to group i mod [`GROUPS`].
    group_sums: Vec<f64>,
}

impl Moments {
    /// Adds a batch of trees, the first of which has this number in its forest.
    pub fn add(&mut self, first_tree: u64, values: Columns<'_>, scratch: &mut Vec<f64>) {
        self.moments.resize(values.width(), Column::default());
        scratch.resize(2 * values.rows(), 0.0);
        for (moments, column) in self.moments.iter_mut().zip(values.iter()) {
            *moments =
                moments.merged(self.trees as f64, Column::of(column, scratch), column.len() as f64);
        }
        self.trees += values.rows() as u64;
        if values.width() > 1 {
            self.group_sums.resize(GROUPS * values.width(), 0.0);
            let offset = (first_tree % GROUPS as u64) as usize;
            vectorized! {
                for (sums, column) in self.group_sums.chunks_mut(GROUPS).zip(values.iter()) {
                    let (head, rest) = column.split_at(column.len().min(GROUPS - offset));
                    sums[offset..].iter_mut().zip(head).for_each(|(sum, value)| *sum += value);
                    for chunk in rest.chunks(GROUPS) {
                        sums.iter_mut().zip(chunk).for_each(|(sum, value)| *sum += value);
                    }
                }
            }
        }
    }

    pub fn merge(&mut self, other: &Self) {
        if self.trees == 0 {
            return self.clone_from(other);
        }
        for (moments, theirs) in self.moments.iter_mut().zip(&other.moments) {
            *moments = moments.merged(self.trees as f64, *theirs, other.trees as f64);
        }
        self.group_sums.iter_mut().zip(&other.group_sums).for_each(|(sum, theirs)| *sum += theirs);
        self.trees += other.trees;
    }

    pub fn width(&self) -> usize {
        self.moments.len()
    }

    /// The moments of these coordinates alone.
    pub fn columns(&self, range: std::ops::Range<usize>) -> Self {
        let groups = if range.len() > 1 { GROUPS * range.start..GROUPS * range.end } else { 0..0 };
        Self {
            trees: self.trees,
            moments: self.moments[range].to_vec(),
            group_sums: self.group_sums[groups].to_vec(),
        }
    }

    /// One of the `tracks` of finished guided paths.
    pub fn track(&self, tracks: Tracks, track: usize) -> Self {
        let dim = self.width() / (tracks.middle() + 1);
        self.columns(track * dim..(track + 1) * dim)
    }

    /// Whether the mean and the variance are finite.
    pub fn is_finite(&self) -> bool {
        self.moments.iter().all(|moments| moments.0.is_finite() && moments.1.is_finite())
    }

    pub fn mean(&self) -> Vec<f64> {
        self.moments.iter().map(|moments| moments.0).collect()
    }

    /// The standard error of each mean.
    pub fn std_errors(&self) -> Vec<f64> {
        let n = self.trees as f64;
        let error =
            |own: &Column| if n > 1.0 { (own.1 / (n - 1.0) / n).sqrt() } else { f64::INFINITY };
        self.moments.iter().map(error).collect()
    }

    /// The variance of one tree, summed over coordinates.
    pub fn variance(&self) -> f64 {
        self.moments.iter().map(|moments| moments.1).sum::<f64>()
            / (self.trees as f64 - 1.0).max(1.0)
    }

    /// The kurtosis of the coordinate that varies most, if any does.
    pub fn kurtosis(&self) -> Option<f64> {
        let widest = self.moments.iter().max_by(|a, b| a.1.total_cmp(&b.1))?;
        Some(self.trees as f64 * (widest.3 / widest.1 / widest.1))
            .filter(|kurtosis| kurtosis.is_finite())
    }

    pub fn all_equal(&self) -> bool {
        self.moments.iter().all(|moments| moments.1 == 0.0)
    }

    /// The relative standard error of the total variance. It nears 1 when one tree dominates.
    pub fn variance_uncertainty(&self) -> f64 {
        let squares: f64 = self.moments.iter().map(|moments| moments.1).sum();
        let spread = |m: &Column| (m.3 - m.1 * m.1 / self.trees as f64).max(0.0).sqrt();
        if squares > 0.0 {
            (self.moments.iter().map(spread).sum::<f64>() / squares).min(1.0)
        } else {
            0.0
        }
    }

    /// For each coordinate, a typical error from each group. They are linear in the trees' values, so those
    /// of two forests on the same noise may be subtracted. Needs several coordinates, and equal groups.
    pub fn group_errors(&self) -> impl Iterator<Item = Vec<f64>> {
        let (size, root) = (self.trees as f64 / GROUPS as f64, (GROUPS as f64 - 1.0).sqrt());
        self.group_sums.chunks(GROUPS).zip(&self.moments).map(
            move |(sums, Column(mean, spread, ..))| {
                let error =
                    |sum: &f64| if *spread > 0.0 { (sum / size - mean) / root } else { 0.0 };
                sums.iter().map(error).collect()
            },
        )
    }

    /// Typical errors of the mean, one per row: their mean outer product is its covariance.
    /// Variances are exact, and correlations come from the groups. Needs trees numbered from 0.
    pub fn typical_errors(&self) -> mcco_oracle::Batch {
        let n = self.trees as f64;
        let std_error = |moments: &Column| (moments.1 / (n - 1.0) / n).sqrt();
        if let [moments] = &self.moments[..] {
            return Columns::single(&[std_error(moments)]).into();
        }
        let groups = self.trees.min(GROUPS as u64) as usize;
        let size = |group: usize| (self.trees - group as u64).div_ceil(GROUPS as u64) as f64;
        let mut errors = mcco_oracle::Batch::default();
        let mut out = errors.reshape(groups, self.moments.len());
        for ((column, moments), sums) in
            out.iter_mut().zip(&self.moments).zip(self.group_sums.chunks(GROUPS))
        {
            for (group, error) in column.iter_mut().enumerate() {
                *error = sums[group] - size(group) * moments.0;
            }
            let spread = (dot(column, column) / groups as f64).sqrt();
            column.iter_mut().for_each(|error| {
                *error = std_error(moments) * if spread > 0.0 { *error / spread } else { 1.0 }
            });
        }
        errors
    }
}

impl Column {
    fn of(values: &[f64], scratch: &mut [f64]) -> Self {
        let (deviations, squares) = scratch.split_at_mut(values.len());
        // Measuring from the first value gives exactly no spread when all are equal.
        let first = values[0];
        vectorized! { deviations.iter_mut().zip(values).for_each(|(out, value)| *out = value - first) };
        let shift = sum(deviations) / values.len() as f64;
        vectorized! {
            for (deviation, square) in deviations.iter_mut().zip(squares.iter_mut()) {
                *deviation -= shift;
                *square = *deviation * *deviation;
            }
        }
        Self(first + shift, sum(squares), dot(squares, deviations), dot(squares, squares))
            .saturated()
    }

    /// The pairwise update of Chan, Golub and LeVeque, with Pébay's higher moments.
    fn merged(self, m: f64, other: Self, n: f64) -> Self {
        if m == 0.0 {
            return other;
        }
        let (Self(mean, a2, a3, a4), Self(other_mean, b2, b3, b4)) = (self, other);
        let p = m / (m + n);
        let q = n / (m + n);
        let d = other_mean - mean;
        let between = d * d * m * q;
        Self(
            mean + d * q,
            a2 + b2 + between,
            a3 + b3 + between * d * (p - q) + 3.0 * d * (p * b2 - q * a2),
            a4 + b4
                + between * d * d * (p * p - p * q + q * q)
                + 6.0 * d * d * (p * p * b2 + q * q * a2)
                + 4.0 * d * (p * b3 - q * a3),
        )
        .saturated()
    }

    /// Fourth powers overflow long before the variance does. They only feed a warning.
    fn saturated(self) -> Self {
        if self.2.is_finite() && self.3.is_finite() {
            self
        } else {
            Self(self.0, self.1, 0.0, f64::MAX)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn merging_pieces_gives_the_moments_of_the_whole_even_far_from_zero() {
        let values: Vec<f64> = (0..500).map(|i| 1e9 + f64::from(i * i % 97)).collect();
        let mut merged = Moments::default();
        for piece in [&values[..1], &values[1..130], &values[130..]] {
            let mut part = Moments::default();
            part.add(0, Columns::new(piece, piece.len(), 1), &mut Vec::new());
            merged.merge(&part);
        }
        let Column(mean, second, third, fourth) = merged.moments[0];
        assert!((mean - values.iter().sum::<f64>() / 500.0).abs() < 1e-6);
        for (power, found) in [(2, second), (3, third), (4, fourth)] {
            let direct: f64 = values.iter().map(|value| (value - mean).powi(power)).sum();
            assert!((found / direct - 1.0).abs() < 1e-5, "power {power}: {found}, not {direct}");
        }
    }
}
