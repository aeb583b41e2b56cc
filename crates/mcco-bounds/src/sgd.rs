//! Projected stochastic gradient descent on the multilevel gradient.

use serde::Serialize;

use crate::error::{assume, checked_epsilon};
use crate::{Constants, Count, Error, Magnitude, gradient, mlmc};

/// What the SGD theorem prescribes. The levels are those of [`gradient::for_mse`].
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Guarantee {
    /// The smoothness constant of F.
    pub smoothness: Magnitude,
    /// η = √(n₁/K)/ν̄₁. The paper multiplies by ν̄₁, which does not give its K.
    pub step_size: Magnitude,
    /// K.
    pub steps: Count,
    /// n₁, the trees of one step.
    pub trees: Count,
    /// The expected scenarios of all steps.
    pub expected_scenarios: Magnitude,
}

/// The smoothness constant of F: Σ L₁⋯Lₜ₋₁·Sₜ·(Lₜ₊₁⋯L_T)².
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn smoothness(constants: &Constants) -> Result<Magnitude, Error> {
    let last = constants.stages();
    let smoothness = constants.smoothness.get()?;
    let lipschitz = |first, last| constants.lipschitz_over(first, last);
    let term = |t| lipschitz(1, t - 1) * smoothness.at(t) * lipschitz(t + 1, last).pow(2.0);
    Ok((1..=last).map(term).sum())
}

/// The step size and the number of steps for E‖∇F‖² ≤ `epsilon`², with `trees` trees a step.
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn for_stationarity(
    constants: &Constants,
    epsilon: f64,
    trees: u64,
) -> Result<Guarantee, Error> {
    assume(trees > 0, "trees", trees, "the SGD theorem", "1 or more")?;
    let levels = gradient::for_mse(constants, epsilon)?.levels;
    let trees = Count::from(trees);
    let moment = gradient::second_moments(constants, &levels)?[0];
    let smoothness = smoothness(constants)?;
    let gap = match constants.initial_gap.1 {
        Some(gap) => gap,
        None => constants.lipschitz_over(1, constants.stages()) * *constants.diameter.get()?,
    };
    let work = moment * (Magnitude::of(2.0) * gap + smoothness).pow(2.0);
    let steps = Count::at_least(work / trees.magnitude() / checked_epsilon(epsilon)?.pow(4.0));
    // With a gradient that is always 0, every point is stationary and no step is needed.
    let step_size = if moment == Magnitude::ZERO {
        moment
    } else {
        (trees.magnitude() / steps.magnitude() / moment).sqrt()
    };
    Ok(Guarantee {
        smoothness,
        step_size,
        steps,
        trees,
        expected_scenarios: steps.magnitude() * mlmc::expected_scenarios(&levels, trees)?,
    })
}
