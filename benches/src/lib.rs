//! The workloads that the benchmarks time, and the scalar baseline.

#![allow(
    clippy::missing_errors_doc,
    clippy::missing_panics_doc,
    reason = "only the workspace uses this"
)]

pub mod answers;
pub mod baseline;
pub mod choices;
pub mod clinics;
pub mod decisions;
mod dice;
pub mod exact;
pub mod profiles;
pub mod reference;
pub mod studies;
pub mod sweep;
pub mod tables;
pub mod treatment;
pub mod wide;

use std::f64::consts::FRAC_PI_2;

use mcco_apps::{Bermudan, Right};
use mcco_estimate::{Nest, Plan};
use mcco_oracle::{Batch, Noise, Oracle};

/// The paper's basket put, with any number of assets.
pub fn basket_put(assets: usize) -> Bermudan {
    let terms = Bermudan::builder(Right::Put, 100.0, &vec![100.0; assets], &[0.0, 1.0, 2.0, 3.0]);
    terms.rate(0.05).volatility(&[0.2]).build().expect("the terms are valid")
}

/// The paper's plan for the basket put: rate 0.59 and max level 9.
pub fn basket_plan(trees: u64) -> Plan {
    Plan::mlmc(trees, &[0.59; 3], &[Some(9); 3]).expect("the plan is valid")
}

/// The sine chain through the closure builder.
pub fn sine_closures() -> Nest {
    Nest::new()
        .stage(|_, noise| FRAC_PI_2 + noise.normal(), |xi, inner, _| (xi + inner).sin())
        .stage(|xi, noise| xi + noise.normal(), |xi, inner, _| (xi - inner).sin())
        .stage(|xi, noise| xi + noise.normal(), |xi, _, _| xi)
}

/// The paper's truncated plan for the sine chain.
pub fn sine_plan(trees: u64) -> Plan {
    Plan::mlmc(trees, &baseline::sine_rates(), &[Some(6), Some(5)]).expect("the plan is valid")
}

/// Draws this many nodes' log-normal prices with the option's own oracle, and does nothing else.
pub fn draw_prices(oracle: &dyn Oracle, nodes: u64) -> f64 {
    const ROWS: usize = 2048;
    let (mut parents, mut prices, mut noise) =
        (Batch::default(), Batch::default(), Noise::new(0, 0));
    let assets = oracle.state_dim(1);
    parents.reshape(ROWS, assets).as_mut_slice().fill(100.0);
    for _ in 0..nodes.div_ceil(ROWS as u64) {
        oracle
            .sample(1, parents.view(), &mut noise, prices.reshape(ROWS, assets))
            .expect("the option has a second date");
    }
    prices.view().as_slice()[0]
}

/// Runs the Rust snippets of the README and the docs as doctests.
#[cfg(doctest)]
mod snippets {
    #[doc = include_str!("../../README.md")]
    struct Readme;
    #[doc = include_str!("../../docs/own-problem.md")]
    struct OwnProblem;
    #[doc = include_str!("../../docs/methods.md")]
    struct Methods;
    #[doc = include_str!("../../docs/tutorial.md")]
    struct Tutorial;
    #[doc = include_str!("../../docs/sensitivities.md")]
    struct Sensitivities;
    #[doc = include_str!("../../docs/storage.md")]
    struct Storage;
    #[doc = include_str!("../../docs/gradients.md")]
    struct Gradients;
}
