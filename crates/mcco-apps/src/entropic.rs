//! Keeps exponentials of costs in range.
//!
//! The risk-averse applications take a typical cost off each exponent and add it back to the
//! result. Any shift leaves the result the same, so a few fixed paths are enough to choose it.

use mcco_simd::lane;

pub(crate) const CALIBRATION_PATHS: usize = 256;

/// (1/aversion)·log of the mean of exp(aversion·cost), without overflow.
pub(crate) fn log_mean_exp(costs: &[f64], aversion: f64) -> f64 {
    let worst = costs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let total: f64 = costs.iter().map(|cost| lane::exp(aversion * (cost - worst))).sum();
    worst + lane::ln(total / costs.len() as f64) / aversion
}
