//! The probability that a delta-hedged portfolio loses more than a threshold over a short horizon.
//! The model and its answer, 0.02498, are those of Giles and Haji-Ali (2019).
#![allow(clippy::print_stdout)]

use mcco_estimate::{Error, Nest, Noise, estimate};

const HORIZON: f64 = 0.02;
const THRESHOLD: f64 = 0.0805;

fn loss(market_move: f64, noise: &mut Noise) -> f64 {
    HORIZON * (market_move.powi(2) - noise.normal().powi(2))
        + 2.0 * (HORIZON * (1.0 - HORIZON)).sqrt() * market_move * noise.normal()
}

fn main() -> Result<(), Error> {
    let large_loss = Nest::new()
        .stage(
            |_, noise| noise.normal(),
            |_, expected_loss, _| f64::from(expected_loss > THRESHOLD),
        )
        .stage(loss, |loss, _, _| loss);
    let result = estimate(&large_loss, 0.002)?;
    println!("probability {:.4} ± {:.4}, against 0.0250", result.value, result.std_error);
    assert!((result.value - 0.02498).abs() < 0.008);
    Ok(())
}
