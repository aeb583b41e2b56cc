//! The sample average approximation. `branching` is always n₁ … n_T.

use serde::Serialize;

use crate::error::{assume, checked_epsilon, checked_length};
use crate::{Constants, Count, Error, Failure, Magnitude, uniform};

/// Sample sizes that a theorem prescribes.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Guarantee {
    /// n₁ … n_T, as published.
    pub branching: Vec<Count>,
    /// Their product.
    pub scenarios: Magnitude,
    /// The n₁ with which the paper's own bounds reach the target. For the mean squared error of
    /// smooth integrands it can exceed the published n₁, which takes Σ L·σ/√n to be below ε/√2.
    pub sufficient_trees: Count,
}

impl Guarantee {
    fn new(trees: Count, inner: Vec<Count>) -> Self {
        let branching = [vec![trees], inner].concat();
        Self {
            scenarios: branching.iter().map(|n| n.magnitude()).product(),
            branching,
            sufficient_trees: trees,
        }
    }
}

fn sizes(constants: &Constants, branching: &[Count]) -> Result<Vec<Magnitude>, Error> {
    checked_length("branching", branching, constants.stages())?;
    let source = "the definition of the estimator";
    assume(!branching.contains(&0.into()), "a sample size", 0, source, "1 or more")?;
    Ok(branching.iter().map(|n| n.magnitude()).collect())
}

/// The bound on the bias.
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn bias_bound(constants: &Constants, branching: &[Count]) -> Result<Magnitude, Error> {
    let n = sizes(constants, branching)?;
    let sigma = constants.sigma.get()?;
    Ok((1..constants.stages())
        .map(|t| constants.bias_law(t).bias(sigma.at(t + 1).pow(2.0), n[t]))
        .sum())
}

/// The bound on the variance.
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn variance_bound(constants: &Constants, branching: &[Count]) -> Result<Magnitude, Error> {
    let n = sizes(constants, branching)?;
    let sigma = constants.sigma.get()?;
    let inner: Magnitude = (1..constants.stages())
        .map(|t| constants.lipschitz_over(1, t) * sigma.at(t + 1) / n[t].sqrt())
        .sum();
    Ok((inner + sigma.at(1)).pow(2.0) / n[0])
}

/// The bound on the mean squared error.
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn mse_bound(constants: &Constants, branching: &[Count]) -> Result<Magnitude, Error> {
    Ok(bias_bound(constants, branching)?.pow(2.0) + variance_bound(constants, branching)?)
}

/// n₂ … n_T for this total bias.
fn inner_sizes(constants: &Constants, bias: Magnitude) -> Result<Vec<Count>, Error> {
    let sigma = constants.sigma.get()?;
    let share = constants.bias_share(bias);
    Ok((1..constants.stages())
        .map(|t| Count::at_least(constants.bias_law(t).children(sigma.at(t + 1).pow(2.0), share)))
        .collect())
}

/// The sizes for a root mean squared error of `epsilon`.
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn for_mse(constants: &Constants, epsilon: f64) -> Result<Guarantee, Error> {
    let half = checked_epsilon(epsilon)? * Magnitude::of(0.5).sqrt();
    let trees = (Magnitude::ONE + constants.sigma.get()?.at(1) / half).pow(2.0);
    let published = Guarantee::new(Count::at_least(trees), inner_sizes(constants, half)?);
    let needed = variance_bound(constants, &published.branching)?
        * published.branching[0].magnitude()
        / half.pow(2.0);
    Ok(Guarantee { sufficient_trees: Count::at_least(needed.max(trees)), ..published })
}

/// The sizes with which the estimate's minimiser is `epsilon`-optimal with probability 1 − `beta`.
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn for_high_probability(
    constants: &Constants,
    epsilon: f64,
    beta: f64,
) -> Result<Guarantee, Error> {
    let epsilon = checked_epsilon(epsilon)?;
    let trees =
        uniform::trees(constants, constants.lipschitz_over(1, constants.stages()), epsilon, beta)?;
    Ok(Guarantee::new(trees, inner_sizes(constants, epsilon * Magnitude::of(0.25))?))
}

/// The failure probabilities with n₁ = `trees` and the other sizes of [`for_high_probability`].
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn failure(constants: &Constants, trees: Count, epsilon: f64) -> Result<Failure, Error> {
    let lipschitz = constants.lipschitz_over(1, constants.stages());
    uniform::failure(constants, lipschitz, trees, checked_epsilon(epsilon)?)
}
