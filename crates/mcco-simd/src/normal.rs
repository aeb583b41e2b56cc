//! The standard normal distribution, far into its tails.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use crate::{inverse_normals, lane, vectorized};

/// With t = 3/(3 + z), the tail beyond z is t·exp(p − z²/2), where p is this polynomial in 2t − 1. It is a
/// Chebyshev interpolant for z up to 39, made with 50 digits.
const TAIL: [f64; 22] = [
    -1.414579040950404,
    0.6985919295825818,
    0.07147343255221388,
    -0.04192790610652043,
    -0.014978965399688302,
    0.006896222092183499,
    0.003359582600359433,
    -0.0017796748789669827,
    -0.0007466880309712243,
    0.0005589479972472076,
    0.00013410535255809077,
    -0.00017950713765232379,
    -5.768847629122671e-06,
    5.228564330509638e-05,
    -9.74579321278817e-06,
    -1.2190625525041463e-05,
    5.5111045236777255e-06,
    1.715076010594768e-06,
    -1.6703579475066114e-06,
    6.133797289905064e-08,
    2.466819835351413e-07,
    -6.245236696684601e-08,
];

/// The density at `z`.
pub fn density(z: f64) -> f64 {
    libm::exp(-0.5 * z * z) / TAU.sqrt()
}

/// The probability of a draw below `z`.
pub fn cdf(z: f64) -> f64 {
    0.5 * libm::erfc(-z * FRAC_1_SQRT_2)
}

/// [`cdf`] of each number, to a relative 10⁻¹².
pub fn cdfs(values: &mut [f64]) {
    vectorized! {
        for z in values {
            let t = 3.0 / (3.0 + z.abs());
            let tail = t * lane::exp(lane::polynomial(t.mul_add(2.0, -1.0), TAIL) - 0.5 * *z * *z);
            *z = if *z < 0.0 { tail } else { 1.0 - tail };
        }
    }
}

/// The number below which a draw falls with this probability.
pub fn quantile(chance: f64) -> f64 {
    let mut z = [0.0];
    inverse_normals(&[word(chance)], 0, &mut z);
    refined(z[0], chance)
}

/// [`quantile`] of each probability.
pub fn quantiles(chances: &[f64]) -> Vec<f64> {
    let mut normals = vec![0.0; chances.len()];
    inverse_normals(&Vec::from_iter(chances.iter().copied().map(word)), 0, &mut normals);
    normals.iter_mut().zip(chances).for_each(|(z, &chance)| *z = refined(*z, chance));
    normals
}

fn word(chance: f64) -> u64 {
    (chance * u64::MAX as f64) as u64
}

/// The kernel reads 52 bits, which leave a tiny probability few digits. Newton's method restores them.
fn refined(mut z: f64, chance: f64) -> f64 {
    if chance < 1e-10 {
        let wanted = libm::log(chance.max(1e-290));
        for _ in 0..if chance < 1e-15 { 8 } else { 2 } {
            let found = cdf(z).max(1e-300);
            z = (z + (wanted - libm::log(found)) * found / density(z)).max(-37.0);
        }
    }
    z
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quantile_undoes_the_distribution_far_into_the_tail() {
        for z in [-30.0, -12.0, -8.1, -6.0, -4.0, -0.3, 0.0, 2.5] {
            assert!((quantile(cdf(z)) - z).abs() < 1e-7, "{z}: {}", quantile(cdf(z)));
        }
        assert!((cdf(-1.959_963_985) - 0.025).abs() < 1e-9);
    }

    #[test]
    fn the_kernel_agrees_with_the_error_function() {
        let points = Vec::from_iter((-300..90).map(|step| f64::from(step) / 10.0));
        let mut found = points.clone();
        cdfs(&mut found);
        assert!(points.iter().zip(found).all(|(&z, found)| (found / cdf(z) - 1.0).abs() < 1e-12));
    }
}
