//! A credit valuation adjustment with three stages.
//!
//! We hold an option, exercised in one year, on a swap that settles in two. The swap pays a Brownian
//! motion W at settlement. The seller has posted collateral, and may default before exercise. We
//! then lose a share of whatever the option is worth above the collateral.
#![allow(clippy::print_stdout)]

use mcco_estimate::{Error, Nest, estimate};

const COLLATERAL: f64 = 0.3;
/// The chance of default within the year, at a uniform time, times the loss given default.
const EXPECTED_SHARE: f64 = 0.05 * 0.6;

fn main() -> Result<(), Error> {
    let adjustment = Nest::new()
        // The default time, and W then.
        .vector_stage(
            2,
            1,
            |_, noise, state| {
                state[0] = noise.uniform();
                state[1] = state[0].sqrt() * noise.normal();
            },
            |_, option, _, loss| loss[0] = EXPECTED_SHARE * (option[0] - COLLATERAL).max(0.0),
        )
        // W at exercise, where we enter the swap if it is worth having.
        .vector_stage(
            1,
            1,
            |default, noise, w| w[0] = default[1] + (1.0 - default[0]).sqrt() * noise.normal(),
            |_, swap, _, option| option[0] = swap[0].max(0.0),
        )
        .stage(|w, noise| w + noise.normal(), |w, _, _| w);
    let (result, known) = (estimate(&adjustment, 2e-5)?, by_quadrature());
    println!(
        "adjustment {:.6} ± {:.6}, against {known:.6} by quadrature",
        result.value, result.std_error
    );
    assert!((result.value - known).abs() < 8e-5);
    Ok(())
}

/// The midpoint rule over the default time and W, with Bachelier's formula for the option.
fn by_quadrature() -> f64 {
    let density = |z: f64| (-z * z / 2.0).exp() / std::f64::consts::TAU.sqrt();
    let midpoints = || (0..500).map(|i| (f64::from(i) + 0.5) / 500.0);
    let exposure = |time: f64, z: f64| {
        let (w, spread) = (time.sqrt() * z, (1.0 - time).sqrt());
        (w * libm::erfc(-w / spread / 2f64.sqrt()) / 2.0 + spread * density(w / spread)
            - COLLATERAL)
            .max(0.0)
    };
    let terms = midpoints().flat_map(|time| {
        midpoints().map(|u| 16.0 * u - 8.0).map(move |z| 16.0 * density(z) * exposure(time, z))
    });
    EXPECTED_SHARE * terms.sum::<f64>() / 250_000.0
}
