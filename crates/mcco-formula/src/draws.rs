//! The draws that go row by row. Discrete ones invert a uniform number, so that fans spread them.

use mcco_oracle::Noise;
use mcco_simd::lane;
use rand_distr::{Beta, Binomial, Distribution, Gamma, Poisson, StudentT};

use crate::ops::Law;

/// Inversion takes about as many steps as the mean, so beyond this it is too slow.
const LARGEST_INVERTED_MEAN: f64 = 50.0;

/// The first count at which the probabilities add up to `uniform`. `ratio` gives each from the last.
fn invert(mut uniform: f64, mut probability: f64, most: f64, ratio: impl Fn(f64) -> f64) -> f64 {
    let mut count = 0.0;
    // The last test ends a search that rounding has left short of the sum.
    while uniform > probability
        && count < most
        && (count < LARGEST_INVERTED_MEAN || probability > 1e-18)
    {
        (uniform, count) = (uniform - probability, count + 1.0);
        probability *= ratio(count);
    }
    count
}

fn binomial(trials: f64, chance: f64, uniform: f64, noise: &mut Noise) -> f64 {
    match trials * chance {
        _ if trials == 1.0 => f64::from(1.0 - uniform < chance),
        _ if chance > 0.5 => trials - binomial(trials, 1.0 - chance, 1.0 - uniform, noise),
        ..=LARGEST_INVERTED_MEAN => {
            invert(uniform, lane::exp(trials * libm::log1p(-chance)), trials, |k| {
                (trials - k + 1.0) / k * chance / (1.0 - chance)
            })
        }
        _ => Binomial::new(trials as u64, chance).map_or(f64::NAN, |law| law.sample(noise) as f64),
    }
}

impl Law {
    pub fn reads_uniform(self) -> bool {
        matches!(self, Self::Uniform | Self::Binomial | Self::Poisson | Self::Categorical)
    }

    /// One draw with `count` arguments, which are in range or else NaN.
    pub fn sample(
        self,
        count: usize,
        argument: impl Fn(usize) -> f64,
        uniform: f64,
        noise: &mut Noise,
    ) -> f64 {
        let first = argument(0);
        if first.is_nan() || argument(count - 1).is_nan() {
            return f64::NAN;
        }
        match self {
            Self::Binomial => binomial(first, argument(1), uniform, noise),
            Self::Poisson if first <= LARGEST_INVERTED_MEAN => {
                invert(uniform, lane::exp(-first), f64::INFINITY, |k| first / k)
            }
            Self::Poisson => Poisson::new(first).map_or(f64::NAN, |law| law.sample(noise)),
            Self::Gamma => Gamma::new(first, 1.0).map_or(f64::NAN, |law| law.sample(noise)),
            Self::Beta => Beta::new(first, argument(1)).map_or(f64::NAN, |law| law.sample(noise)),
            Self::Student => StudentT::new(first).map_or(f64::NAN, |law| law.sample(noise)),
            Self::Normal | Self::Uniform => {
                unreachable!("programs read these from columns of noise")
            }
            Self::Categorical => {
                let mut left = uniform * first;
                let mut chosen = 0;
                for index in (1..count).filter(|&index| argument(index) > 0.0) {
                    (left, chosen) = (left - argument(index), index - 1);
                    if left < 0.0 {
                        break;
                    }
                }
                chosen as f64
            }
        }
    }

    /// About the probability of the rarest category, or of a count leaving its least or greatest value.
    pub fn least_chance(self, arguments: &[f64]) -> Option<f64> {
        let chances = match (self, arguments) {
            (Self::Binomial, &[trials, chance]) => vec![trials * chance, trials * (1.0 - chance)],
            (Self::Poisson, &[mean]) => vec![mean],
            (Self::Categorical, [total, weights @ ..]) => {
                weights.iter().map(|weight| weight / total).collect()
            }
            _ => Vec::new(),
        };
        chances.into_iter().filter(|chance| 0.0 < *chance && *chance < 1.0).reduce(f64::min)
    }

    /// The probability of an outcome of a binomial or a categorical draw.
    pub fn probability(self, outcome: usize, argument: impl Fn(usize) -> f64) -> f64 {
        if self == Self::Categorical {
            return argument(outcome + 1) / argument(0);
        }
        let (trials, chance, successes) = (argument(0), argument(1), outcome as f64);
        let ways =
            (1..=outcome).fold(1.0, |ways, k| ways * (trials - successes + k as f64) / k as f64);
        ways * libm::pow(chance, successes) * libm::pow(1.0 - chance, trials - successes)
    }
}
