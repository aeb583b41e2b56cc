//! Instrumental-variable regression: minimises E (Y − E[x₀ + x₁·X + x₂·X² | Z])².
//!
//! A hidden confounder moves both X and Y, so ordinary least squares would be wrong. The instrument
//! Z moves only X, and recovers the true curve Y = 1 + 2·X − 0.5·X².
#![allow(clippy::print_stdout)]

use mcco_estimate::{Noise, Settings};
use mcco_gradient::{DualNest, DualNum, Search, optimize};
use mcco_optim::Unconstrained;

fn treatment(instrument: f64, confounder: f64, noise: &mut Noise) -> f64 {
    instrument + 0.5 * confounder + 0.3 * noise.normal()
}

fn main() -> Result<(), mcco_estimate::Error> {
    let observe = |_: &[f64], noise: &mut Noise, state: &mut [f64]| {
        let (instrument, confounder) = (noise.normal(), noise.normal());
        let x = treatment(instrument, confounder, noise);
        state.copy_from_slice(&[instrument, 1.0 + 2.0 * x - 0.5 * x * x + 2.0 * confounder]);
    };
    let squared_residual = DualNest::new()
        .vector_stage(2, 1, observe, |state, predicted, _, out| {
            out[0] = (predicted[0] - state[1]).powi(2)
        })
        .vector_stage(
            1,
            1,
            |observed, noise, state| state[0] = treatment(observed[0], noise.normal(), noise),
            |state, _, x, out| out[0] = x[0] + x[1] * state[0] + x[2] * state[0].powi(2),
        )
        .with_decision(&[0.0; 3]);
    let fit = optimize(
        &squared_residual,
        &Search::over(&Unconstrained).scales(&[3.0]),
        &Settings::new().max_scenarios(10_000_000),
    )?;
    println!("coefficients {:.3?}, against the true [1, 2, -0.5]", fit.x);
    assert!(fit.x.iter().zip([1.0, 2.0, -0.5]).all(|(found, truth)| (found - truth).abs() < 0.03));
    Ok(())
}
