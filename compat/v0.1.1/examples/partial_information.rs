//! The expected value of partial information: E max(0, E[Z + Z′ | Z]) = 1/√(2π).
//!
//! A project pays Z + Z′. With no information it is worth nothing. Learning Z first lets you drop it.
#![allow(clippy::print_stdout)]

use mcco_estimate::{Error, Nest, estimate};

fn main() -> Result<(), Error> {
    let informed = Nest::new()
        .stage(|_, noise| noise.normal(), |_, expected_payoff, _| expected_payoff.max(0.0))
        .stage(|z, noise| z + noise.normal(), |payoff, _, _| payoff);
    let (result, known) = (estimate(&informed, 0.001)?, std::f64::consts::TAU.sqrt().recip());
    println!(
        "value of information {:.4} ± {:.4}, against {known:.4}",
        result.value, result.std_error
    );
    assert!((result.value - known).abs() < 0.004);
    Ok(())
}
