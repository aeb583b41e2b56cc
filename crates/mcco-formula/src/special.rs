//! Functions of single numbers that take more than a line.

use mcco_simd::lane;

/// The power, exact wherever its result can be.
pub(crate) fn power(base: f64, exponent: f64) -> f64 {
    if exponent.fract() != 0.0 {
        return mended_power(fractional_power(base, exponent), base, exponent);
    }
    if exponent.abs() > 16.0 || base.is_nan() {
        return if base.is_nan() { base } else { libm::pow(base, exponent) };
    }
    let product = (0..exponent.abs() as u32).fold(1.0, |product, _| product * base);
    if exponent < 0.0 { 1.0 / product } else { product }
}

/// It vectorises, but may be a few roundings off.
#[inline(always)]
pub(crate) fn fractional_power(base: f64, exponent: f64) -> f64 {
    lane::exp(exponent * lane::ln(base))
}

/// A root is exact only if its base has few digits, or it has few itself. Those rare cases take the slow way.
#[inline(always)]
pub(crate) fn mended_power(quick: f64, base: f64, exponent: f64) -> f64 {
    let is_base_short = base.to_bits() & 0xffff == 0;
    let is_nearly_short = quick.to_bits().wrapping_add(1 << 11) & 0x3ff_ffff < 1 << 12;
    if (is_base_short || is_nearly_short) && !quick.is_nan() {
        libm::pow(base, exponent)
    } else {
        quick
    }
}

/// Python's `a // b` and `a % b`, whose remainder has the sign of `b`.
pub(crate) fn divided(a: f64, b: f64) -> [f64; 2] {
    let remainder = libm::fmod(a, b);
    let quotient = libm::round((a - remainder) / b);
    if remainder != 0.0 && (remainder < 0.0) != (b < 0.0) {
        [quotient - 1.0, remainder + b]
    } else {
        [if b == 0.0 { a / b } else { quotient }, remainder]
    }
}

pub(crate) fn normal_quantile(chance: f64) -> f64 {
    match chance {
        0.0 => f64::NEG_INFINITY,
        1.0 => f64::INFINITY,
        0.5 => 0.0,
        // One step of Newton's method gives the lower tail all its digits.
        0.0..0.5 => {
            let z = mcco_simd::normal::quantile(chance);
            z - (mcco_simd::normal::cdf(z) - chance) / mcco_simd::normal::density(z)
        }
        0.5..1.0 => -normal_quantile(1.0 - chance),
        _ => f64::NAN,
    }
}

/// The slope of the logarithm of the gamma function.
pub(crate) fn digamma(mut x: f64) -> f64 {
    if x <= 0.0 {
        return digamma(1.0 - x) - std::f64::consts::PI / libm::tan(std::f64::consts::PI * x);
    }
    let mut sum = 0.0;
    while x < 12.0 {
        (sum, x) = (sum - 1.0 / x, x + 1.0);
    }
    let y = 1.0 / (x * x);
    let series =
        y * (1.0 / 12.0 - y * (1.0 / 120.0 - y * (1.0 / 252.0 - y * (1.0 / 240.0 - y / 132.0))));
    sum + libm::log(x) - 0.5 / x - series
}
