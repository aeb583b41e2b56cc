//! The range in which a number is usual.

/// What plain paths show of one number.
#[derive(Clone, Copy, Debug)]
pub(super) struct Band {
    pub median: f64,
    pub reach: f64,
    /// The mean distance from the median within the reach, or a stand-in if that is 0.
    pub unit: f64,
}

impl Band {
    pub fn of(column: &[f64], (factor, share): (f64, f64)) -> Self {
        let mut known = Vec::from_iter(column.iter().copied().filter(|x| x.is_finite()));
        let Some(last) = known.len().checked_sub(1) else {
            return Self { median: 0.0, reach: f64::INFINITY, unit: 0.0 };
        };
        let outer = ((share * known.len() as f64) as usize).max(2).min(last / 2);
        let (lower, &mut median, upper) = known.select_nth_unstable_by(last / 2, f64::total_cmp);
        let ranked = |side: &mut [f64], rank: usize| {
            if rank < side.len() {
                *side.select_nth_unstable_by(rank, f64::total_cmp).1
            } else {
                median
            }
        };
        let high = ranked(upper, upper.len().wrapping_sub(outer + 1));
        let usual = (median - ranked(lower, outer)).max(high - median);
        let distances = known.iter().map(|x| (x - median).abs().min(usual));
        let unit = distances.sum::<f64>() / known.len() as f64;
        let rounding = 1e-9 * median.abs();
        Self {
            median,
            reach: factor * usual + rounding,
            unit: if unit > rounding { unit } else { 0.0 },
        }
    }
}
