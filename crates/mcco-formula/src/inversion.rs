//! Counts from one uniform number, by adding up their probabilities.

use mcco_simd::lane;

/// The first count at which the probabilities add up to `uniform`. `ratio` gives each from the last.
fn invert(mut uniform: f64, mut probability: f64, most: f64, ratio: impl Fn(f64) -> f64) -> f64 {
    let mut count = 0.0;
    // The last test ends a search that rounding has left short of the sum.
    while uniform > probability && count < most && (probability > 1e-18 || ratio(count + 1.0) > 1.0)
    {
        (uniform, count) = (uniform - probability, count + 1.0);
        probability *= ratio(count);
    }
    count
}

pub(crate) fn inverted_poisson(mean: f64, uniform: f64) -> f64 {
    // Rare events are mostly absent, which this bound on the first probability tells at once.
    if uniform < 0.999_999 - mean {
        return 0.0;
    }
    invert(uniform, lane::exp(-mean), f64::INFINITY, |count| mean / count)
}

pub(crate) fn inverted_binomial(trials: f64, chance: f64, uniform: f64) -> f64 {
    let ratio = |count| (trials - count + 1.0) / count * chance / (1.0 - chance);
    invert(uniform, lane::exp(trials * libm::log1p(-chance)), trials, ratio)
}
