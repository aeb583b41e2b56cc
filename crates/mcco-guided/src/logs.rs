//! A last nest that takes a log-mean-exp.
//!
//! Where few children carry the mean, the logarithm of a fan's mean is now and then thousands too low,
//! and nesting pays for that with a huge variance. The fit knows about where the logarithm lies. So a
//! path takes the tangent in the fan's mean itself, which is at worst 0, and holds the dual to a floor.

use mcco_estimate::Columns;

use mcco_simd::lane;

/// The dual takes a fan's logarithm to be at most this far below the fit.
const DEEPEST: f64 = 6.0;
/// A fan has not resolved its node if one member carries more than this share of its mean.
const LARGEST_SHARE: f64 = 0.5;
/// Where a fan misses what carries the mean, the tangent errs the same way as the dual. So the distance
/// between them counts this many times.
const DOUBT: f64 = 1.5;
/// A fit needs this share of its nodes resolved.
const RESOLVED_SHARE: f64 = 0.98;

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

/// Turns the gaps on the tracks with a sign into moves, and adds their remainders to the `sizes`.
/// Each track has `len` entries. The tangent and the dual come first, and then any noise.
pub(crate) fn temper(gaps: &mut [f64], sizes: &mut [f64], len: usize) {
    for index in 0..len {
        sizes[index] += remainder(gaps[index]);
        [gaps[index], gaps[len + index]] = moves(gaps[index]);
        if let Some(noise) = gaps.get_mut(2 * len + index) {
            sizes[len + index] += remainder(-noise.abs());
            *noise = noise.clamp(-1.0, 1.0);
        }
    }
}

/// The least that the fit may give for each target. Nothing is known below the resolved ones, and
/// the tangent is sound as long as the fit is too high there.
pub(crate) fn floors(targets: Columns<'_>, resolved: &[bool]) -> Vec<f64> {
    let floor = |column: &[f64]| {
        let known = column.iter().zip(resolved).filter(|(_, is_resolved)| **is_resolved);
        known.map(|(target, _)| *target).reduce(f64::min).map(|least| least - 1.0)
    };
    targets.iter().filter_map(floor).collect()
}

/// Says for each row whether its fan of `size` has resolved it, from its logarithms and their peaks.
pub(crate) fn resolved(means: Columns<'_>, peaks: Columns<'_>, size: u32) -> Vec<bool> {
    let most = lane::ln(LARGEST_SHARE * f64::from(size));
    let is_resolved =
        |row| means.row(row).zip(peaks.row(row)).all(|(mean, peak)| peak - mean <= most);
    (0..means.rows()).map(is_resolved).collect()
}

pub(crate) fn are_enough(resolved: &[bool]) -> bool {
    resolved.iter().filter(|&&is_resolved| is_resolved).count() as f64
        >= RESOLVED_SHARE * resolved.len() as f64
}
