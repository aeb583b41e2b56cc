//! Branch-free functions of one number, for loops inside [`vectorized!`](crate::vectorized).
//!
//! They give the same bits on every machine, which the standard library does not promise.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI, FRAC_PI_2, LN_2, LOG2_E};

/// Adding this rounds to an integer and leaves it in the low bits of the mantissa.
const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
/// What ln 2 and π/2 lose when rounded to `f64`.
const LN_2_TAIL: f64 = 2.319_046_813_846_299_6e-17;
const FRAC_PI_2_TAILS: [f64; 2] = [6.123_233_995_736_766e-17, -1.497_384_904_859_169_8e-33];
const MANTISSA: u64 = (1 << 52) - 1;

/// Beyond this size three terms of π/2 no longer reduce an angle accurately.
pub(crate) const ANGLE_LIMIT: f64 = 1e9;

/// Taylor coefficients `sign^k / (first + k·step)!`.
const fn taylor<const N: usize>(first: usize, step: usize, sign: f64) -> [f64; N] {
    let mut coefficients = [0.0; N];
    let (mut k, mut n, mut factorial, mut signed) = (0, 0, 1.0, 1.0);
    while k < N {
        while n < first + k * step {
            n += 1;
            factorial *= n as f64;
        }
        coefficients[k] = signed / factorial;
        signed *= sign;
        k += 1;
    }
    coefficients
}

/// Even and odd terms run as two chains, which halves the latency of Horner's rule.
#[inline(always)]
pub(crate) fn polynomial<const N: usize>(x: f64, coefficients: [f64; N]) -> f64 {
    let square = x * x;
    let mut chains = [0.0; 2];
    chains[(N - 1) % 2] = coefficients[N - 1];
    chains[N % 2] = coefficients[N - 2];
    let mut k = N - 2;
    while k > 0 {
        k -= 1;
        chains[k % 2] = chains[k % 2].mul_add(square, coefficients[k]);
    }
    chains[1].mul_add(x, chains[0])
}

/// [`moderate_exp`] takes arguments up to this size.
pub const MODERATE: f64 = 700.0;

/// `e^x / 2^k`, and k in the low bits of a word.
#[inline(always)]
fn reduced_exp(x: f64) -> (f64, u64) {
    let rounded = x.mul_add(LOG2_E, ROUNDER);
    let k = rounded - ROUNDER;
    let r = k.mul_add(-LN_2_TAIL, k.mul_add(-LN_2, x));
    (
        polynomial(r, const { taylor::<11>(2, 1, 1.0) }).mul_add(r, 1.0).mul_add(r, 1.0),
        rounded.to_bits(),
    )
}

/// `e^x`, within 2 ulp, with gradual underflow.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    let (series, k) = reduced_exp(x.clamp(-746.0, 710.0));
    // 2^k comes as two factors, since k may lie outside the exponent range of one.
    let biased = k.wrapping_add(2 * 1023);
    let half = biased >> 1;
    series * f64::from_bits(half << 52) * f64::from_bits(biased.wrapping_sub(half) << 52)
}

/// The bits of [`exp`] for less work, if `x` is at most [`MODERATE`] in size.
#[inline(always)]
pub fn moderate_exp(x: f64) -> f64 {
    let (series, k) = reduced_exp(x);
    f64::from_bits(series.to_bits().wrapping_add(k << 52))
}

/// The natural logarithm, within 2 ulp.
#[inline(always)]
pub fn ln(x: f64) -> f64 {
    let subnormal = x < f64::MIN_POSITIVE;
    let scaled = if subnormal { x * (1u64 << 54) as f64 } else { x };
    let value = ln_scaled(scaled, if subnormal { 54.0 } else { 0.0 });
    let special = if x == 0.0 { f64::NEG_INFINITY } else { x };
    let special = if x < 0.0 { f64::NAN } else { special };
    if (x > 0.0) & (x < f64::INFINITY) { value } else { special }
}

/// `ln(x / 2^shift)` for a positive normal `x`.
#[inline(always)]
pub(crate) fn ln_scaled(x: f64, shift: f64) -> f64 {
    const ATANH: [f64; 9] = {
        let mut coefficients = [0.0; 9];
        let mut k = 0;
        while k < 9 {
            coefficients[k] = 2.0 / (2 * k + 3) as f64;
            k += 1;
        }
        coefficients
    };
    // x = 2^exponent · (1 + f), with 1 + f between √½ and √2.
    let low = FRAC_1_SQRT_2.to_bits();
    let bits = x.to_bits().wrapping_add(1f64.to_bits() - low);
    let exponent = f64::from_bits(ROUNDER.to_bits() | (bits >> 52)) - (ROUNDER + 1023.0) - shift;
    let f = f64::from_bits((bits & MANTISSA).wrapping_add(low)) - 1.0;
    let s = f / (2.0 + f);
    let square = s * s;
    let correction = polynomial(square, ATANH).mul_add(square, -f);
    exponent.mul_add(LN_2, s.mul_add(correction, exponent.mul_add(LN_2_TAIL, f)))
}

/// Sine and cosine of an angle of at most π/4 in size.
#[inline(always)]
pub(crate) fn small_sin_cos(angle: f64) -> (f64, f64) {
    let square = angle * angle;
    let sine =
        (polynomial(square, const { taylor::<7>(3, 2, -1.0) }) * square).mul_add(-angle, angle);
    let cosine = polynomial(square, const { taylor::<8>(2, 2, -1.0) }).mul_add(-square, 1.0);
    (sine, cosine)
}

/// `sin(x + quarter_turns·π/2)` for `|x|` up to [`ANGLE_LIMIT`].
#[inline(always)]
pub(crate) fn turned_sin(x: f64, quarter_turns: u64) -> f64 {
    let rounded = x.mul_add(FRAC_2_PI, ROUNDER);
    let k = rounded - ROUNDER;
    let [tail, last] = FRAC_PI_2_TAILS;
    let (sine, cosine) =
        small_sin_cos(k.mul_add(-last, k.mul_add(-tail, k.mul_add(-FRAC_PI_2, x))));
    let quadrant = rounded.to_bits().wrapping_add(quarter_turns);
    let value = if quadrant & 1 == 0 { sine } else { cosine };
    f64::from_bits(value.to_bits() ^ ((quadrant & 2) << 62))
}
