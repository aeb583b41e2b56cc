//! The arithmetic of a log-mean-exp. No exponential is formed that could overflow.
//!
//! A batch starts with so many `values`. Their derivatives follow, and are averaged with the
//! exponentials as weights.

use mcco_simd::{lane, vectorized};

use crate::{Batch, Columns, ColumnsMut, with_scratch};

/// The dual takes a fan's logarithm to be at most this far below the fit.
const DEEPEST: f64 = 6.0;
/// A fan has not resolved its node if one member carries more than this share of its mean.
const LARGEST_SHARE: f64 = 0.5;
/// Where a fan misses what carries the mean, the tangent errs the same way as the dual. So the distance
/// between them counts this many times.
const DOUBT: f64 = 1.5;

pub(super) fn blend(values: usize, first: Columns<'_>, second: Columns<'_>, share: f64) -> Batch {
    let rows = first.rows();
    let mut both = Batch::stacked([first, second].into_iter());
    for column in both.view_mut().iter_mut().take(values) {
        let (own, other) = column.split_at_mut(rows);
        own.iter_mut().for_each(|log| *log += libm::log1p(-share));
        other.iter_mut().for_each(|log| *log += lane::ln(share));
    }
    add_logs(values, both.view_mut(), 0, rows, rows);
    Batch::default().gather(both.view(), &Vec::from_iter(0..rows as u32)).into()
}

pub(super) fn merge_runs(
    values: usize,
    mut batch: ColumnsMut<'_>,
    start: usize,
    len: usize,
    runs: usize,
) {
    let mut left = runs;
    while left > 1 {
        let kept = left.div_ceil(2);
        add_logs(values, batch.view_mut(), start, start + kept * len, (left - kept) * len);
        left = kept;
    }
    let count = lane::ln(runs as f64);
    for logs in batch.iter_mut().take(values) {
        logs[start..][..len].iter_mut().for_each(|log| *log -= count);
    }
}

/// Adds the exponentials of `len` rows at `from` to those at `into`, which come before them.
fn add_logs(values: usize, batch: ColumnsMut<'_>, into: usize, from: usize, len: usize) {
    let (mut logs, mut derivatives) = batch.split(values);
    let each = derivatives.width() / values;
    let mut derivatives = derivatives.iter_mut();
    with_scratch(len, 1, |mut shares| {
        vectorized! {
            for column in logs.iter_mut() {
                let (own, other) = column.split_at_mut(from);
                for ((own, &other), share) in own[into..].iter_mut().zip(&*other).zip(shares.column(0)) {
                    let larger = if other > *own { other } else { *own };
                    let ratio = lane::exp(-(other - *own).abs());
                    *share = if other > *own { 1.0 } else { ratio } / (1.0 + ratio);
                    *own = larger + lane::ln(1.0 + ratio);
                }
                for column in derivatives.by_ref().take(each) {
                    let (own, other) = column.split_at_mut(from);
                    for ((own, other), share) in own[into..].iter_mut().zip(&*other).zip(&*shares.column(0)) {
                        *own = (1.0 - *share) * *own + *share * other;
                    }
                }
            }
        }
    });
}

pub(super) fn add_member(so_far: &mut [f64], values: &[f64], chances: &[f64]) {
    vectorized! {
        for (mean, (value, chance)) in so_far.iter_mut().zip(values.iter().zip(chances)) {
            let larger = if (*value > *mean) & (*chance > 0.0) { *value } else { *mean };
            let ratio = lane::exp(-(value - *mean).abs());
            let sum = if larger == *mean { ratio.mul_add(*chance, 1.0) } else { ratio + chance };
            *mean = larger + lane::ln(sum);
        }
    }
}

pub(super) fn is_resolved(summary: f64, peak: f64, size: u32) -> bool {
    peak - summary <= lane::ln(LARGEST_SHARE * f64::from(size))
}

/// Where few children carry the mean, the logarithm of a fan's mean is now and then thousands too low,
/// and nesting pays for that with a huge variance. The fit knows about where the logarithm lies. So a
/// path takes the tangent in the fan's mean itself, which is at worst 0, and holds the dual to a floor.
pub(super) fn temper(gaps: &mut [f64], sizes: &mut [f64], len: usize) {
    for index in 0..len {
        sizes[index] += remainder(gaps[index]);
        [gaps[index], gaps[len + index]] = moves(gaps[index]);
        if let Some(noise) = gaps.get_mut(2 * len + index) {
            sizes[len + index] += remainder(-noise.abs());
            *noise = noise.clamp(-1.0, 1.0);
        }
    }
}

/// Where a fan's logarithm lies `gap` above the fit, the moves of the tangent and of the dual.
fn moves(gap: f64) -> [f64; 2] {
    // Far above the fit, the mean itself would be too noisy.
    let tangent = if gap > 1.0 { gap + std::f64::consts::E - 2.0 } else { lane::exp(gap) - 1.0 };
    [tangent, gap.max(-DEEPEST)]
}

fn remainder(gap: f64) -> f64 {
    let [tangent, dual] = moves(gap);
    DOUBT * (tangent - dual).abs()
}
