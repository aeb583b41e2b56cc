//! The draws that go row by row. Discrete ones invert a uniform number, so that fans spread them.
//!
//! A stored run knows its problem by a few paths from [`Law::sample`], so that must stay as it is. It calls
//! `rand_distr`, whose logarithms are the platform's. So runs use [`Law::sample_spread`], whose bits are the
//! same everywhere.

use mcco_oracle::Noise;
use mcco_simd::lane;
use rand_distr::{Beta, Binomial, Distribution, Gamma, Poisson, StudentT};

use crate::inversion::{inverted_binomial, inverted_poisson};
use crate::ops::Law;
use crate::spread_draws;

/// Inversion takes about as many steps as the mean, so beyond this it is too slow.
const LARGEST_INVERTED_MEAN: f64 = 50.0;

fn binomial(trials: f64, chance: f64, uniform: f64, noise: &mut Noise) -> f64 {
    match trials * chance {
        _ if trials == 1.0 => f64::from(1.0 - uniform < chance),
        _ if chance > 0.5 => trials - binomial(trials, 1.0 - chance, 1.0 - uniform, noise),
        ..=LARGEST_INVERTED_MEAN => inverted_binomial(trials, chance, uniform),
        _ => Binomial::new(trials as u64, chance).map_or(f64::NAN, |law| law.sample(noise) as f64),
    }
}

/// The category that holds this share of the total weight, which is the first argument. Those whose weight
/// is at most `least` are passed over.
fn category(count: usize, argument: impl Fn(usize) -> f64, share: f64, least: f64) -> f64 {
    let mut left = share * argument(0);
    let mut chosen = 0;
    for index in (1..count).filter(|&index| argument(index) > least) {
        (left, chosen) = (left - argument(index), index - 1);
        if left < 0.0 {
            break;
        }
    }
    chosen as f64
}

impl Law {
    pub fn reads_uniform(self) -> bool {
        matches!(self, Self::Uniform | Self::Binomial | Self::Poisson | Self::Categorical)
    }

    /// How many further uniform numbers it reads in a run.
    pub fn spread_uniforms(self) -> usize {
        match self {
            Self::Gamma => 2,
            Self::Student => 3,
            Self::Beta => 4,
            _ => 0,
        }
    }

    /// The draw of a run. `further` gives those uniform numbers.
    pub fn sample_spread(
        self,
        count: usize,
        argument: impl Fn(usize) -> f64,
        (uniform, further): (f64, impl Fn(usize) -> f64),
        noise: &mut Noise,
    ) -> f64 {
        let (first, last) = (argument(0), argument(count - 1));
        let mut log_gamma =
            |shape, k| spread_draws::log_gamma(shape, [further(k), further(k + 1)], noise);
        match self {
            _ if first.is_nan() || last.is_nan() => f64::NAN,
            Self::Gamma => lane::exp(log_gamma(first, 0)),
            Self::Beta => 1.0 / (1.0 + lane::exp(log_gamma(last, 2) - log_gamma(first, 0))),
            Self::Student => {
                let spread = lane::exp(0.5 * (lane::ln(first / 2.0) - log_gamma(first / 2.0, 1)));
                mcco_simd::normal::quantile(further(0)) * spread
            }
            Self::Poisson => spread_draws::poisson(first, uniform, noise),
            Self::Binomial => spread_draws::binomial(first, last, uniform, noise),
            Self::Categorical => {
                spread_draws::rare_first(count - 1, |k| argument(k + 1) / first, uniform)
                    .unwrap_or_else(|(left, least)| category(count, argument, left, least * first))
            }
            Self::Normal | Self::Uniform => self.sample(count, argument, uniform, noise),
        }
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
            Self::Poisson if first <= LARGEST_INVERTED_MEAN => inverted_poisson(first, uniform),
            Self::Poisson => Poisson::new(first).map_or(f64::NAN, |law| law.sample(noise)),
            Self::Gamma if first == 0.0 => 0.0,
            Self::Gamma => Gamma::new(first, 1.0).map_or(f64::NAN, |law| law.sample(noise)),
            Self::Beta => Beta::new(first, argument(1)).map_or(f64::NAN, |law| law.sample(noise)),
            Self::Student => StudentT::new(first).map_or(f64::NAN, |law| law.sample(noise)),
            Self::Normal | Self::Uniform => {
                unreachable!("programs read these from columns of noise")
            }
            Self::Categorical => category(count, argument, uniform, 0.0),
        }
    }

    /// The probability of an outcome of a discrete draw.
    pub fn probability(self, outcome: usize, argument: impl Fn(usize) -> f64) -> f64 {
        if self == Self::Categorical {
            return argument(outcome + 1) / argument(0);
        }
        if self == Self::Poisson {
            return (1..=outcome)
                .fold(lane::exp(-argument(0)), |chance, k| chance * (argument(0) / k as f64));
        }
        let (trials, chance, successes) = (argument(0), argument(1), outcome as f64);
        let ways =
            (1..=outcome).fold(1.0, |ways, k| ways * (trials - successes + k as f64) / k as f64);
        ways * libm::pow(chance, successes) * libm::pow(1.0 - chance, trials - successes)
    }
}
