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

/// The number of normals that one batch of words gives.
pub const NORMALS: usize = 2 * PAIRS;
const PAIRS: usize = BATCH * 2 / 3 / 16 * 16;

/// Independent standard normals by the Box–Muller transform.
///
/// A pair takes 64 bits for its radius, so that the tails reach 9.4σ, and 32 for its angle.
pub fn normals_from_bits(bits: &[u64; BATCH], normals: &mut [f64; NORMALS]) {
    vectorized! {
        // Short loops overlap better in the processor than one long one. The output is their scratch.
        let (logs, angles) = normals.split_at_mut(PAIRS);
        for (log, &word) in logs.iter_mut().zip(bits) {
            let low_bits = one_to_two((word << 52) | (1 << 51)) - 1.0;
            *log = lane::ln_scaled(low_bits.mul_add(f64::EPSILON, one_to_two(word) - 1.0), 0.0);
        }
        let (high, low) = angles.split_at_mut(PAIRS / 2);
        for ((high, low), &word) in high.iter_mut().zip(low).zip(&bits[PAIRS..]) {
            (*high, *low) = (f64::from_bits(word >> 32), f64::from_bits(word & 0xffff_ffff));
        }
        for (first, second) in logs.iter_mut().zip(angles) {
            let log = *first;
            let word = second.to_bits();
            // An angle in the quarter circle about the x axis; its last two bits also pick the quarter.
            let turn = f64::from_bits(1f64.to_bits() | (word << 20) | (1 << 19)) - 1.5;
            let (sine, cosine) = lane::small_sin_cos(turn * FRAC_PI_2);
            let radius = f64::from_bits((-2.0 * log).sqrt().to_bits() ^ (word << 63));
            let swap = word & 2 != 0;
            (*first, *second) = (radius * if swap { sine } else { cosine }, radius * if swap { cosine } else { sine });
        }
    }
}
