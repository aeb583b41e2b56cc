//! Turns random bits into uniform and normal numbers.

use std::f64::consts::FRAC_PI_2;

use crate::{BATCH, lane, vectorized};

/// The top 52 bits as a number in [1, 2).
#[inline(always)]
fn one_to_two(bits: u64) -> f64 {
    f64::from_bits(1f64.to_bits() | (bits >> 12))
}

/// A uniform number strictly between 0 and 1.
#[inline(always)]
pub fn uniform_from_bits(bits: u64) -> f64 {
    one_to_two(bits) - (1.0 - f64::EPSILON / 2.0)
}

/// Independent standard normals by the Box–Muller transform.
///
/// The first half of `bits` gives the radii. All 64 bits count, so the tails reach 9.4σ.
pub fn normals_from_bits(bits: &[u64; BATCH], normals: &mut [f64; BATCH]) {
    const PAIRS: usize = BATCH / 2;
    vectorized! {
        // Two short loops overlap better in the processor than one long one.
        let mut radii = [0.0; PAIRS];
        for (radius, &word) in radii.iter_mut().zip(bits) {
            let low_bits = one_to_two((word << 52) | (1 << 51)) - 1.0;
            let uniform = low_bits.mul_add(f64::EPSILON, one_to_two(word) - 1.0);
            *radius = (-2.0 * lane::ln_scaled(uniform, 0.0)).sqrt();
        }
        let mut pairs = [0.0; BATCH];
        for i in 0..PAIRS {
            // An angle in the quarter circle about the x axis; two spare bits pick the quarter.
            let word = bits[PAIRS + i];
            let (sine, cosine) = lane::small_sin_cos((one_to_two(word) - 1.5) * FRAC_PI_2);
            let radius = f64::from_bits(radii[i].to_bits() ^ (word << 63));
            let swap = word & 2 != 0;
            pairs[i] = radius * if swap { sine } else { cosine };
            pairs[PAIRS + i] = radius * if swap { cosine } else { sine };
        }
        *normals = pairs;
    }
}
