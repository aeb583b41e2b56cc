//! Values that lie where few paths go.
//!
//! A far out-of-the-money option is worth next to nothing on most paths, and a wild one owes most of
//! its worth to a few. Least squares would then fit the many and miss the few. So such a value is
//! fitted as ln(1 + (value − base)/unit), on paths with much wider noise, and the main run's paths
//! follow it there.

use mcco_engine::{Columns, ColumnsMut, Tilt};
use mcco_simd::lane;

use super::thresholds::THRESHOLDS;

/// How far the training paths stray. Path i takes entry i mod 4.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Reach {
    /// What its normals are multiplied by. They rise.
    pub scales: [f64; 4],
    /// The weight of its rows.
    pub weights: [f64; 4],
}

impl Reach {
    /// For a problem that fails on wider noise than its own.
    pub const NARROW: Self = Self { scales: [1.0; 4], weights: [1.0; 4] };
    /// This covers the states that the main run meets only now and then, where a wild fit would
    /// make for heavy tails.
    pub const USUAL: Self = Self { scales: [1.0, 1.0, 1.0, 1.7], weights: [1.0, 1.0, 1.0, 0.1] };
    pub const FAR: Self = Self { scales: [1.0, 1.4, 2.0, 2.8], weights: [1.0, 0.8, 0.6, 0.5] };
}

fn sorted(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_unstable_by(f64::total_cmp);
    values
}

fn median(column: &[f64]) -> f64 {
    let mut plain: Vec<f64> = column.iter().step_by(4).copied().collect();
    let middle = plain.len() / 2;
    *plain.select_nth_unstable_by(middle, f64::total_cmp).1
}

/// How a stage's targets deviate from their medians.
#[derive(Clone, Copy, Debug)]
pub(super) struct Deviations {
    /// The least share of the rows that in effect carries those of a target, unless none has any.
    share: Option<f64>,
    /// The largest root mean square.
    size: f64,
    all_zero: bool,
}

impl Deviations {
    pub fn of(targets: Columns<'_>, weights: [f64; 4]) -> Self {
        Self::shared([targets; 2], weights)
    }

    /// Of two draws of the targets. Each row counts with the smaller of its deviations.
    pub fn shared([targets, again]: [Columns<'_>; 2], weights: [f64; 4]) -> Self {
        let mut found = Self {
            share: None,
            size: 0.0,
            all_zero: targets.as_slice().iter().all(|&value| value == 0.0),
        };
        for (column, again) in targets.iter().zip(again.iter()) {
            let (center, mut sums) = (median(column), [0.0; 3]);
            for ((value, other), weight) in column.iter().zip(again).zip(weights.iter().cycle()) {
                let deviation = (value - center).abs().min((other - center).abs());
                sums = [
                    sums[0] + weight,
                    sums[1] + weight * deviation,
                    sums[2] + weight * deviation * deviation,
                ];
            }
            if sums[1] > 1e-12 * center.abs() * sums[0] {
                found.share =
                    Some(found.share.unwrap_or(1.0).min(sums[1] / sums[0] * sums[1] / sums[2]));
                found.size = found.size.max((sums[2] / sums[0]).sqrt());
            }
        }
        found
    }

    pub fn are_absent(self) -> bool {
        self.share.is_none()
    }

    pub fn are_spread(self) -> bool {
        self.share.is_some_and(|share| share >= THRESHOLDS.concentrated)
    }

    /// Whether few rows carry them, or no row has seen anything. Deviations that are tiny beside
    /// those of the `next` stage are only the flaws of its fit.
    pub fn are_concentrated(self, next: Option<Self>) -> bool {
        match self.share {
            Some(share) => {
                share < THRESHOLDS.concentrated
                    && next.is_none_or(|next| self.size > 0.01 * next.size)
            }
            None => self.all_zero || next.is_none(),
        }
    }
}

/// The tilt of a target, from rows whose widest have their normals multiplied by `scale`.
pub(super) fn tilt_of(column: &[f64], scale: f64) -> Tilt {
    let (low, high) =
        column.iter().fold((f64::MAX, f64::MIN), |(low, high), &x| (low.min(x), high.max(x)));
    let (base, sign) = if 2.0 * median(column) <= low + high { (low, 1.0) } else { (high, -1.0) };
    // What a wide path exceeds z standard deviations up its own ranks, a plain one exceeds z·scale up.
    let distances = sorted(column.iter().skip(3).step_by(4).map(|value| (value - base).abs()));
    let step = u64::MAX / distances.len() as u64;
    let ranks = Vec::from_iter((0..distances.len() as u64).map(|rank| rank * step + step / 2));
    let mut normals = vec![0.0; distances.len()];
    mcco_simd::inverse_normals(&ranks, 0, &mut normals);
    let weights: Vec<f64> =
        normals.iter().map(|z| lane::exp((1.0 - scale * scale) * z * z / 2.0)).collect();
    let mean = mcco_simd::dot(&weights, &distances) / mcco_simd::sum(&weights);
    let unit = (THRESHOLDS.unit_share * mean).max(1e-15 * (high - low)).max(1e-12 * base.abs());
    Tilt { base, unit: sign * if unit.is_normal() { unit } else { 1.0 } }
}

/// Turns targets into what is fitted and scales the rows' weights. Returns the largest logarithm.
pub(super) fn to_logs(mut targets: ColumnsMut<'_>, tilts: &[Tilt], weights: &mut [f64]) -> f64 {
    let mut sizes = vec![0.0; weights.len()];
    for (column, Tilt { base, unit }) in targets.iter_mut().zip(tilts) {
        for (value, size) in column.iter_mut().zip(&mut sizes) {
            *value = 1.0 + (*value - base) / unit;
            *size += value.min(THRESHOLDS.heaviest);
        }
        mcco_simd::ln(column);
    }
    weights.iter_mut().zip(sizes).for_each(|(weight, size)| *weight *= size);
    targets.as_mut_slice().iter().copied().fold(0.0, f64::max)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_target_counts_only_if_it_recurs() {
        let noise = |phase: f64| (0..512).map(move |row| libm::sin(phase * f64::from(row)));
        let (mut first, mut second) = (Vec::from_iter(noise(1.0)), Vec::from_iter(noise(2.0)));
        let are_spread = |first: &[f64], second: &[f64]| {
            let draws = [first, second].map(|draw| Columns::new(draw, 512, 1));
            Deviations::shared(draws, [1.0; 4]).are_spread()
        };
        first[7] = 500.0;
        assert!(are_spread(&first, &second));
        second[7] = 300.0;
        assert!(!are_spread(&first, &second));
    }
}
