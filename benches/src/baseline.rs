//! The paper's MLMC estimator as one would first write it: a scalar recursion on ChaCha8,
//! `rand_distr`'s normal and the standard library's functions. It shares no code with the engine,
//! and it is monomorphised and free of allocation, so that it is a fair rival.

use std::f64::consts::FRAC_PI_2;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

trait Recursion {
    type State;
    fn first(&self, rng: &mut ChaCha8Rng) -> Self::State;
    fn next(&self, state: &Self::State, rng: &mut ChaCha8Rng) -> Self::State;
    fn outer(&self, stage: usize, state: &Self::State) -> impl Fn(f64) -> f64;
    fn last(&self, state: &Self::State) -> f64;
}

/// The level probabilities of a truncated geometric distribution.
fn geometric(rate: f64, max_level: i32) -> Vec<f64> {
    let total = 1.0 - (1.0 - rate).powi(max_level + 1);
    (0..=max_level).map(|level| rate * (1.0 - rate).powi(level) / total).collect()
}

fn value<P: Recursion>(
    problem: &P,
    levels: &[Vec<f64>],
    stage: usize,
    state: &P::State,
    rng: &mut ChaCha8Rng,
) -> f64 {
    let Some(probabilities) = levels.get(stage) else { return problem.last(state) };
    let (mut level, mut left) = (0, rng.random::<f64>());
    while level + 1 < probabilities.len() && left >= probabilities[level] {
        left -= probabilities[level];
        level += 1;
    }
    let mut sums = [0.0; 2];
    for child in 0..1usize << level {
        let next = problem.next(state, rng);
        sums[child % 2] += value(problem, levels, stage + 1, &next, rng);
    }
    let f = problem.outer(stage, state);
    let difference = if level == 0 {
        f(sums[0])
    } else {
        let [odd, even] = sums.map(|sum| sum / f64::from(1 << (level - 1)));
        f(0.5 * (odd + even)) - 0.5 * (f(odd) + f(even))
    };
    difference / probabilities[level]
}

fn trees<P: Recursion>(problem: P, levels: Vec<Vec<f64>>, seed: u64) -> impl Iterator<Item = f64> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    std::iter::repeat_with(move || value(&problem, &levels, 0, &problem.first(&mut rng), &mut rng))
}

struct BasketPut {
    discount: f64,
}

impl Recursion for BasketPut {
    type State = [f64; 5];

    fn first(&self, _: &mut ChaCha8Rng) -> [f64; 5] {
        [100.0; 5]
    }

    fn next(&self, prices: &[f64; 5], rng: &mut ChaCha8Rng) -> [f64; 5] {
        prices.map(|price| price * (0.03 + 0.2 * rng.sample::<f64, _>(StandardNormal)).exp())
    }

    fn outer(&self, _: usize, prices: &[f64; 5]) -> impl Fn(f64) -> f64 {
        let payoff = self.last(prices);
        move |inner| payoff.max(self.discount * inner)
    }

    fn last(&self, prices: &[f64; 5]) -> f64 {
        (100.0 - 0.2 * prices.iter().sum::<f64>()).max(0.0)
    }
}

/// Tree values of the basket put, with one rate and one truncation point for all stages.
pub fn basket_put(rate: f64, max_level: i32, seed: u64) -> impl Iterator<Item = f64> {
    trees(BasketPut { discount: (-0.05f64).exp() }, vec![geometric(rate, max_level); 3], seed)
}

struct SineChain;

impl Recursion for SineChain {
    type State = f64;

    fn first(&self, rng: &mut ChaCha8Rng) -> f64 {
        self.next(&FRAC_PI_2, rng)
    }

    fn next(&self, xi: &f64, rng: &mut ChaCha8Rng) -> f64 {
        xi + rng.sample::<f64, _>(StandardNormal)
    }

    fn outer(&self, stage: usize, xi: &f64) -> impl Fn(f64) -> f64 {
        move |inner| if stage == 0 { (xi + inner).sin() } else { (xi - inner).sin() }
    }

    fn last(&self, xi: &f64) -> f64 {
        *xi
    }
}

/// The paper's rates for the truncated estimator of the sine chain.
pub fn sine_rates() -> [f64; 2] {
    [1.0 - 2f64.powf(-1.5), 1.0 - 2f64.powf(-1.25)]
}

/// Tree values of the sine chain, truncated at levels 6 and 5.
pub fn sine_chain(seed: u64) -> impl Iterator<Item = f64> {
    let [first, second] = sine_rates();
    trees(SineChain, vec![geometric(first, 6), geometric(second, 5)], seed)
}

/// The value at risk at 0.99 of `portfolio-loss` by uniform nested sampling, on the vector kernels.
pub fn uniform_value_at_risk(outer: usize, inner: usize, seed: u64) -> f64 {
    let (horizon, mut noise) = (1.0f64 / 52.0, mcco_estimate::Noise::new(seed, 0));
    let (left, mut payoffs) = (0.25 - horizon, vec![0.0; inner]);
    let loss = |_| {
        let log_price = 100f64.ln() + 0.06 * horizon + 0.2 * horizon.sqrt() * noise.normal();
        let (center, spread) = (log_price + 0.01 * left, 0.2 * left.sqrt());
        noise.normals(&mut payoffs);
        mcco_simd::vectorized! {
            for payoff in payoffs.iter_mut() {
                *payoff = (95.0 - mcco_simd::lane::moderate_exp(center + spread * *payoff)).max(0.0);
            }
        }
        1.669120 - (-0.03 * left).exp() * mcco_simd::sum(&payoffs) / inner as f64
    };
    let mut losses: Vec<f64> = (0..outer).map(loss).collect();
    *losses.select_nth_unstable_by(outer * 99 / 100, f64::total_cmp).1
}

/// What the note of `problems/greeks/autocall.toml` pays on one path, in today's money.
pub fn autocall(spot: f64, volatility: f64, shocks: &[f64; 8]) -> f64 {
    const RATE: f64 = 0.03;
    let (drift, mut price) = ((RATE - volatility * volatility / 2.0) / 4.0, spot);
    for (shock, quarter) in shocks.iter().zip(1..) {
        price *= (drift + volatility / 2.0 * shock).exp();
        if price >= 100.0 {
            return (100.0 + 2.0 * f64::from(quarter)) * (-RATE * f64::from(quarter) / 4.0).exp();
        }
    }
    (if price >= 70.0 { 100.0 } else { price }) * (-2.0 * RATE).exp()
}
