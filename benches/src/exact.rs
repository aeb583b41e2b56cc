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
