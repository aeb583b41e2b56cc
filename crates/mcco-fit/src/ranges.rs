//! Ranges of numbers, in forms that vectorise.

/// The least and the greatest of all entries.
pub(crate) fn range_of<'a>(columns: impl IntoIterator<Item = &'a [f64]>) -> [f64; 2] {
    columns.into_iter().flatten().fold([f64::MAX, f64::MIN], |[low, high], &x| {
        [if x < low { x } else { low }, if x > high { x } else { high }]
    })
}

#[inline(always)]
pub(crate) fn clamp(x: f64, low: f64, high: f64) -> f64 {
    let raised = if x < low { low } else { x };
    if raised > high { high } else { raised }
}
