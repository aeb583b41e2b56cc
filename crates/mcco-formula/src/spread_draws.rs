//! Draws whose every tail lies at an end of some uniform number, so that an estimator can spread them over a
//! fan and steer them there.

use mcco_oracle::Noise;
use mcco_simd::{lane, normal, uniform_from_bits};

use crate::inversion::{inverted_binomial, inverted_poisson};

/// Inversion leaves nothing to chance but the uniform number, which is worth this many steps.
const LARGEST_INVERTED_MEAN: f64 = 300.0;

/// Categories that are at most this likely come first, by rising bands.
const RARE_BANDS: [f64; 7] = [0.0, 1e-9, 1e-7, 1e-5, 1e-3, 0.01, 0.06];

/// A uniform number that no estimator lays out, so that every row reads equally many of those.
fn private(noise: &mut Noise) -> f64 {
    let mut word = [0];
    noise.words(&mut word);
    uniform_from_bits(word[0])
}

/// A gamma number of a shape from 1 up, by the method of Marsaglia and Tsang. Its first try reads `uniform`.
fn gamma(shape: f64, mut uniform: f64, noise: &mut Noise) -> f64 {
    let center = shape - 1.0 / 3.0;
    loop {
        let z = normal::quantile(uniform);
        let step = z / (9.0 * center).sqrt();
        let cube = (1.0 + step) * (1.0 + step) * (1.0 + step);
        let excess = step * (3.0 + step * (3.0 + step));
        let log_chance = 0.5 * z * z + center * (3.0 * libm::log1p(step) - excess);
        if cube > 0.0 && lane::ln(private(noise)) < log_chance {
            return center * cube;
        }
        uniform = private(noise);
    }
}

/// The logarithm of a gamma number. The first uniform reaches its upper tail, and the second its lower.
pub(crate) fn log_gamma(shape: f64, [upper, lower]: [f64; 2], noise: &mut Noise) -> f64 {
    lane::ln(gamma(shape + 1.0, upper, noise)) + lane::ln(lower) / shape
}

/// A large count is split at the time of its expected arrival (Knuth, volume 2, section 3.4.1).
pub(crate) fn poisson(mean: f64, uniform: f64, noise: &mut Noise) -> f64 {
    if mean <= LARGEST_INVERTED_MEAN {
        return inverted_poisson(mean, uniform);
    }
    let arrivals = mean.floor();
    let time = gamma(arrivals, 1.0 - uniform, noise);
    if time < mean {
        arrivals + poisson(mean - time, private(noise), noise)
    } else {
        binomial(arrivals - 1.0, mean / time, private(noise), noise)
    }
}

/// Many trials are split likewise, at the uniform number of the expected rank.
pub(crate) fn binomial(trials: f64, chance: f64, uniform: f64, noise: &mut Noise) -> f64 {
    if trials == 1.0 {
        return f64::from(1.0 - uniform < chance);
    }
    if chance > 0.5 {
        return trials - binomial(trials, 1.0 - chance, 1.0 - uniform, noise);
    }
    if trials * chance <= LARGEST_INVERTED_MEAN {
        return inverted_binomial(trials, chance, uniform);
    }
    let rank = (trials * chance).floor();
    let below = gamma(rank, 1.0 - uniform, noise);
    let split = below / (below + gamma(trials + 1.0 - rank, private(noise), noise));
    if split < chance {
        rank + binomial(trials - rank, (chance - split) / (1.0 - split), private(noise), noise)
    } else {
        binomial(rank - 1.0, chance / split, private(noise), noise)
    }
}

/// The rare category in which `uniform` falls. Otherwise, what is left of it for the others, and the
/// probability that those exceed.
pub(crate) fn rare_first(
    count: usize,
    probability: impl Fn(usize) -> f64,
    mut uniform: f64,
) -> Result<f64, (f64, f64)> {
    let possible = || (0..count).map(&probability).filter(|&own| own > 0.0);
    let (rarest, likeliest) = (possible().fold(1.0, f64::min), possible().fold(0.0, f64::max));
    // Among many categories all may be unlikely, and some must be left.
    let bands = RARE_BANDS.windows(2).filter(|band| (rarest..likeliest / 2.0).contains(&band[1]));
    let mut least = 0.0;
    for band in bands {
        for index in (0..count)
            .filter(|&index| band[0] < probability(index) && probability(index) <= band[1])
        {
            uniform -= probability(index);
            if uniform < 0.0 {
                return Ok(index as f64);
            }
        }
        least = band[1];
    }
    Err((uniform, least))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ops::Law;

    #[test]
    fn spread_draws_have_the_mean_and_the_variance_of_their_laws() {
        const ROWS: usize = 100_000;
        let laws: [(Law, &[f64], [f64; 2]); 8] = [
            (Law::Gamma, &[0.3], [0.3, 0.3]),
            (Law::Gamma, &[7.0], [7.0, 7.0]),
            (Law::Beta, &[2.0, 6.0], [0.25, 0.1875 / 9.0]),
            (Law::Student, &[10.0], [0.0, 1.25]),
            (Law::Poisson, &[380.5], [380.5, 380.5]),
            (Law::Poisson, &[1e12], [1e12, 1e12]),
            (Law::Binomial, &[2000.0, 0.7], [1400.0, 420.0]),
            (Law::Categorical, &[2.0, 1.0, 0.001, 0.999], [0.9995, 0.9995]),
        ];
        let mut noise = Noise::new(1, 0);
        for (law, arguments, [mean, variance]) in laws {
            let mut draw = |_| {
                let uniforms: [f64; 5] = std::array::from_fn(|_| noise.uniform());
                let given = (uniforms[4], |k: usize| uniforms[k]);
                law.sample_spread(arguments.len(), |k| arguments[k], given, &mut noise) - mean
            };
            let deviations = Vec::from_iter((0..ROWS).map(&mut draw));
            let squares = Vec::from_iter(deviations.iter().map(|own| own * own - variance));
            for errors in [deviations, squares] {
                let scatter = mcco_simd::dot(&errors, &errors).sqrt();
                assert!(mcco_simd::sum(&errors).abs() < 4.0 * scatter, "{law:?} {arguments:?}");
            }
        }
    }

    #[test]
    fn a_rare_category_in_the_middle_lies_at_the_lower_end() {
        let pick = |uniform| rare_first(4, |k| [0.5, 1e-4, 1e-8, 0.5][k], uniform).ok();
        assert_eq!([1e-9, 1e-6, 0.1].map(pick), [Some(2.0), Some(1.0), None]);
    }
}
