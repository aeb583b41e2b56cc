//! Finds the most informative design of an experiment (Goda, Hironaka, Kitade and Foster, 2022).
//!
//! The experiment observes (g·Z, h·Z′) + N(0, I), where g = exp(−x²/2) and h = √(1.5·(1 − g²)).
//! Its expected information gain is greatest at x = √(log 3).
#![allow(clippy::print_stdout)]

use mcco_estimate::Settings;
use mcco_gradient::{DualNest, DualNum, Search, optimize};
use mcco_optim::Bounds;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // Stage 1 draws the true parameters and the noise. Stage 2 draws rival parameters, and gives the
    // likelihood of the observation under them relative to that under the true ones.
    let negative_gain = DualNest::new()
        .vector_stage(
            4,
            1,
            |_, noise, state| noise.normals(state),
            |_, ratio, _, out| out[0] = ratio[0].ln(),
        )
        .vector_stage(
            4,
            1,
            |truth, noise, state| {
                state.copy_from_slice(&[
                    truth[0] - noise.normal(),
                    truth[1] - noise.normal(),
                    truth[2],
                    truth[3],
                ])
            },
            |state, _, x, out| {
                let g = (-x[0] * x[0] / 2.0).exp();
                let h = ((-g * g + 1.0) * 1.5).sqrt();
                let misfit = (g * state[0] + state[2]).powi(2) + (h * state[1] + state[3]).powi(2);
                out[0] = (-(misfit - state[2].powi(2) - state[3].powi(2)) / 2.0).exp();
            },
        )
        .with_decision(&[2.0]);
    let designs = Bounds::new(&[0.2], &[2.5])?;
    let best = optimize(
        &negative_gain,
        &Search::over(&designs),
        &Settings::new().max_scenarios(20_000_000),
    )?;
    let (design, known) = (best.x[0], 3f64.ln().sqrt());
    println!("best design {design:.4}, against √(log 3) = {known:.4}");
    assert!((design - known).abs() < 0.02);
    Ok(())
}
