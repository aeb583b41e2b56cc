//! The estimators, through their public interface.

mod budgets;
mod checkpoints;
mod closed_forms;
mod refusals;
mod shards;
mod tolerance;

use mcco_estimate::{Estimate, Nest, Noise, Settings};

/// Statistical tests must pass on any seed: set `MCCO_TEST_SEED` to try others.
fn seeded() -> Settings {
    Settings::new().seed(std::env::var("MCCO_TEST_SEED").map_or(1, |seed| seed.parse().unwrap()))
}

#[track_caller]
fn assert_near(estimate: &Estimate, truth: f64) {
    let allowed = 4.0 * estimate.std_error + estimate.bias.unwrap_or(0.0) + 1e-12;
    assert!((estimate.value - truth).abs() <= allowed, "not {truth}: {estimate:?}");
}

fn walk(parent: f64, noise: &mut Noise) -> f64 {
    parent + noise.normal()
}

/// E (E[Z + Z′ | Z])² = 1. With n children the mean is 1 + 1/n.
fn square_of_mean() -> Nest {
    Nest::new().stage(walk, |_, inner, _| inner * inner).stage(walk, |xi, _, _| xi)
}

fn sine_chain() -> Nest {
    Nest::new()
        .stage(
            |_, noise| walk(std::f64::consts::FRAC_PI_2, noise),
            |xi, inner, _| (xi + inner).sin(),
        )
        .stage(walk, |xi, inner, _| (xi - inner).sin())
        .stage(walk, |xi, _, _| xi)
}
