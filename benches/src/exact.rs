//! Exact solvers for the applications. They share no code with the estimators, which never see them.

use mcco_oracle::nalgebra::{DMatrix, DVector};
use mcco_oracle::{GaussianVar, MarkovChain};

/// The least expected cost of a regulator with the matrices A, B, Q, R and P, and the gain on
/// (s₁, ξ₁, 1) of its first action: the Riccati recursion on that longer state.
pub fn lqr(
    [a, b, q, r, terminal]: &[DMatrix<f64>; 5],
    noise: &GaussianVar,
    stages: usize,
) -> (f64, DMatrix<f64>) {
    let (m, size) = (a.nrows(), 2 * a.nrows() + 1);
    let placed = |block: &DMatrix<f64>, row: usize, column: usize, columns: usize| {
        let mut matrix = DMatrix::zeros(size, columns);
        matrix.view_mut((row, column), block.shape()).copy_from(block);
        matrix
    };
    // A disturbance enters both s and ξ.
    let entry =
        placed(&DMatrix::identity(m, m), 0, 0, m) + placed(&DMatrix::identity(m, m), m, 0, m);
    let one = DVector::from_fn(size, |i, _| f64::from(i == 2 * m));
    let drift = &entry * noise.mean(1) + &one;
    let dynamics = placed(a, 0, 0, size)
        + placed(&(&entry * noise.transition()), 0, m, size)
        + drift * one.transpose();
    let input = placed(b, 0, 0, b.ncols());
    let (mut value, mut constant, mut gain) =
        (placed(terminal, 0, 0, size), 0.0, DMatrix::zeros(0, 0));
    for _ in 1..stages {
        constant += (&value * &entry * noise.covariance(1) * entry.transpose()).trace();
        gain = (r + input.transpose() * &value * &input).try_inverse().expect("R is definite")
            * input.transpose()
            * &value
            * &dynamics;
        value =
            placed(q, 0, 0, size) + dynamics.transpose() * &value * (&dynamics - &input * &gain);
    }
    let start = &entry * noise.mean(0) + one;
    (
        constant
            + start.dot(&(&value * &start))
            + (&value * &entry * noise.covariance(0) * entry.transpose()).trace(),
        gain,
    )
}

/// Nested entropic risk under Gaussian noise, where every stage's risk is affine in its state.
pub fn nested_risk(noise: &GaussianVar, aversion: &[f64], weights: &[f64]) -> f64 {
    let (mut slope, mut constant) = (DVector::zeros(weights.len()), 0.0);
    for (stage, mu) in aversion.iter().enumerate().rev() {
        let exposure = DVector::from_column_slice(weights) + slope;
        constant += exposure.dot(noise.mean(stage))
            + mu / 2.0 * exposure.dot(&(noise.covariance(stage) * &exposure));
        slope = noise.transition().transpose() * exposure;
    }
    constant
}

/// A finite control problem, as plain tables.
#[derive(Clone, Debug)]
pub struct Tables {
    /// By state and action.
    pub cost: Vec<Vec<f64>>,
    /// By state.
    pub terminal_cost: Vec<f64>,
    /// By state, action and outcome.
    pub next_state: Vec<Vec<Vec<usize>>>,
    /// By outcome and action.
    pub allowed: Vec<Vec<bool>>,
}

/// The optimal value by dynamic programming, and the first stage's Q-values by outcome and action.
pub fn control(
    tables: &Tables,
    chain: &MarkovChain,
    stages: usize,
    start: usize,
    aversion: Option<f64>,
) -> (f64, Vec<Vec<f64>>) {
    let risk = |terms: &mut dyn Iterator<Item = (f64, f64)>| match aversion {
        None => terms.map(|(chance, cost)| chance * cost).sum(),
        Some(theta) => {
            terms.map(|(chance, cost)| chance * (theta * cost).exp()).sum::<f64>().ln() / theta
        }
    };
    let (outcomes, actions) = (0..tables.allowed.len(), 0..tables.cost[0].len());
    let mut values: Vec<Vec<f64>> =
        tables.terminal_cost.iter().map(|&cost| vec![cost; outcomes.len()]).collect();
    let mut first = Vec::new();
    for _ in 1..stages {
        let q = |state: usize, seen: usize, action: usize| {
            let later = |next: usize| {
                (
                    chain.transition()[(seen, next)],
                    values[tables.next_state[state][action][next]][next],
                )
            };
            tables.cost[state][action] + risk(&mut outcomes.clone().map(later))
        };
        first = outcomes
            .clone()
            .map(|seen| actions.clone().map(|action| q(start, seen, action)).collect())
            .collect();
        let best = |state, seen: usize| {
            actions
                .clone()
                .filter(|&action| tables.allowed[seen][action])
                .map(|action| q(state, seen, action))
                .fold(f64::MAX, f64::min)
        };
        values = (0..values.len())
            .map(|state| outcomes.clone().map(|seen| best(state, seen)).collect())
            .collect();
    }
    (risk(&mut chain.initial().iter().copied().zip(values[start].iter().copied())), first)
}

/// The standard normal distribution function.
pub fn normal_cdf(x: f64) -> f64 {
    libm::erfc(-x / std::f64::consts::SQRT_2) / 2.0
}

/// A Bermudan option on one asset, with equal steps after today.
#[derive(Clone, Copy, Debug)]
pub struct Vanilla {
    /// +1 for a call and −1 for a put.
    pub direction: f64,
    /// The spot price.
    pub spot: f64,
    /// The strike.
    pub strike: f64,
    /// The interest rate.
    pub rate: f64,
    /// The dividend yield.
    pub dividend: f64,
    /// The volatility.
    pub volatility: f64,
    /// The last date.
    pub maturity: f64,
    /// The number of dates.
    pub dates: usize,
}

impl Vanilla {
    /// The price by the trapezoid rule on a grid of log prices that drifts with their mean.
    pub fn price(&self) -> f64 {
        let step = self.maturity / self.dates as f64;
        let (spread, drift) = (
            self.volatility * step.sqrt(),
            (self.rate - self.dividend - self.volatility.powi(2) / 2.0) * step,
        );
        let (root, per_spread) =
            ((self.dates as f64).sqrt(), (200.0 / (self.dates as f64).sqrt()).clamp(12.0, 100.0));
        let reach = |spreads: f64| ((8.0 + spreads * spread) * spreads * per_spread) as usize;
        let (half, kernel_half) = (reach(root), reach(1.0));
        let density =
            |k: usize| (-((k as f64 - kernel_half as f64) / per_spread).powi(2) / 2.0).exp();
        let kernel: Vec<f64> = (0..=2 * kernel_half).map(density).collect();
        let factor = (-self.rate * step).exp() / kernel.iter().sum::<f64>();
        let mut values = vec![0.0; 2 * (half + kernel_half) + 1];
        for date in (0..=self.dates).rev() {
            let waiting: Vec<f64> = values
                .windows(kernel.len())
                .map(|window| factor * mcco_simd::dot(window, &kernel))
                .collect();
            if date == 0 {
                return waiting[half];
            }
            for (i, (value, waiting)) in values[kernel_half..].iter_mut().zip(waiting).enumerate() {
                let price = self.spot
                    * (drift * date as f64 + (i as f64 - half as f64) * spread / per_spread).exp();
                *value = waiting.max(self.direction * (price - self.strike));
            }
        }
        unreachable!("the loop ends today")
    }
}

/// A price that is seen on equal dates, by Gauss's rule on panels that end where a contract jumps.
pub struct Walk {
    dates: usize,
    prices: Vec<f64>,
    /// The discounted chance of a step to each price, from each of them and lastly from the spot.
    steps: Vec<Vec<f64>>,
}

impl Walk {
    /// The `edges` are the prices at which the contract has a jump.
    pub fn new(
        spot: f64,
        rate: f64,
        volatility: f64,
        step: f64,
        dates: usize,
        edges: &[f64],
    ) -> Self {
        const CELLS: usize = 150;
        let (spread, drift) = (volatility * step.sqrt(), (rate - volatility.powi(2) / 2.0) * step);
        // The outer ends keep to a lattice, so that small moves of the terms leave the nodes in place.
        let reach = 2f64.powf((4.0 * (6.0 * spread * (dates as f64).sqrt()).log2()).ceil() / 4.0);
        let mut ends = Vec::from_iter(edges.iter().map(|edge| edge.ln()));
        ends.sort_by(f64::total_cmp);
        let ends =
            [vec![ends[0] - reach], ends.clone(), vec![ends[ends.len() - 1] + reach]].concat();
        let mut nodes = Vec::new();
        for panel in ends.windows(2) {
            let half = (panel[1] - panel[0]) / (2 * CELLS) as f64;
            for middle in (0..CELLS).map(|cell| panel[0] + (2 * cell + 1) as f64 * half) {
                nodes.extend([-1.0, 1.0].map(|side| (middle + side * half / 3f64.sqrt(), half)));
            }
        }
        let factor = (-rate * step).exp() / spread;
        let from = |start: f64| {
            let density = |end: f64| mcco_simd::normal::density((end - start - drift) / spread);
            nodes.iter().map(|&(end, weight)| factor * weight * density(end)).collect()
        };
        let starts = || nodes.iter().map(|node| node.0);
        Self {
            dates,
            prices: starts().map(f64::exp).collect(),
            steps: starts().chain([spot.ln()]).map(from).collect(),
        }
    }

    /// Today's value of a contract that is `worth` so much on a date, at a price and a value of waiting.
    pub fn value(&self, worth: impl Fn(usize, f64, f64) -> f64) -> f64 {
        let mut waiting = vec![0.0; self.steps.len()];
        for date in (1..=self.dates).rev() {
            let pairs = self.prices.iter().zip(&waiting);
            let values =
                Vec::from_iter(pairs.map(|(&price, &waiting)| worth(date, price, waiting)));
            waiting = self.steps.iter().map(|chances| mcco_simd::dot(chances, &values)).collect();
        }
        waiting[self.prices.len()]
    }
}

/// The value of the example `lqr` with this many stages.
pub fn example_lqr(stages: usize) -> f64 {
    let matrix =
        |rows, entries: &[f64]| DMatrix::from_row_slice(rows, entries.len() / rows, entries);
    let system = [
        matrix(2, &[1.0, 0.5, 0.0, 0.9]),
        matrix(2, &[0.0, 1.0]),
        matrix(2, &[1.0, 0.0, 0.0, 0.5]),
        matrix(1, &[0.4]),
        matrix(2, &[2.0, 0.0, 0.0, 1.0]),
    ];
    let start = GaussianVar::builder(2)
        .initial_mean(&[1.0, 0.0])
        .initial_covariance(matrix(2, &[0.1, 0.0, 0.0, 0.1]));
    let noise = start
        .mean(&[0.0, 0.1])
        .transition(matrix(2, &[0.6, 0.0, 0.2, 0.7]))
        .covariance(matrix(2, &[0.2, 0.05, 0.05, 0.1]));
    lqr(&system, &noise.build().expect("the noise is valid"), stages).0
}

/// The value of the example `inventory` with this many stages.
pub fn example_inventory(stages: usize) -> f64 {
    let moves = |stock: usize, order: usize| {
        (0..3).map(|demand| (stock + order).saturating_sub(demand).min(2)).collect()
    };
    let tables = Tables {
        cost: vec![vec![4.0, 5.0, 5.8], vec![0.5, 1.5, 2.3], vec![1.0, 2.0, 2.8]],
        terminal_cost: vec![4.0, 0.5, 1.0],
        next_state: (0..3).map(|stock| (0..3).map(|order| moves(stock, order)).collect()).collect(),
        allowed: vec![vec![true; 3], vec![true; 3], vec![true, true, false]],
    };
    let transition =
        DMatrix::from_row_slice(3, 3, &[0.7, 0.2, 0.1, 0.25, 0.5, 0.25, 0.1, 0.3, 0.6]);
    control(
        &tables,
        &MarkovChain::new(&[0.3, 0.4, 0.3], transition).expect("the chain is valid"),
        stages,
        1,
        None,
    )
    .0
}

#[test]
fn the_solvers_give_the_examples_known_values() {
    assert!(
        (example_lqr(4) - 15.262467).abs() < 1e-6 && (example_inventory(4) - 8.085175).abs() < 1e-6
    );
}

#[test]
fn quadrature_gives_the_published_put_and_the_black_scholes_price_of_a_far_call() {
    let put = Vanilla {
        direction: -1.0,
        spot: 36.0,
        strike: 40.0,
        rate: 0.06,
        dividend: 0.0,
        volatility: 0.2,
        maturity: 1.0,
        dates: 50,
    };
    assert!((put.price() - 4.47781).abs() < 3e-5, "{}", put.price());

    let above = (0.5f64.ln() + 0.08) / 0.2;
    let far = 20.0 * normal_cdf(above) - 40.0 * (-0.06f64).exp() * normal_cdf(above - 0.2);
    assert!((Vanilla { direction: 1.0, spot: 20.0, ..put }.price() / far - 1.0).abs() < 1e-4);
}
