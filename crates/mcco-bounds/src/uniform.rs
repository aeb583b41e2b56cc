//! Uniform convergence over the feasible set, which SAA and MLMC share.

use serde::Serialize;

use crate::error::check_beta;
use crate::{Constants, Count, Error, Magnitude};

/// Bounds on two failure probabilities. A bound above 1 says nothing.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Failure {
    /// Of sup |F̂ − F| > ε: the uniform-convergence lemma.
    pub uniform_error: Magnitude,
    /// Of the estimate's minimiser being more than ε from optimal: its corollary.
    pub suboptimal: Magnitude,
}

/// The logarithm of ⌈8·L·D/ε + 1⌉^d.
fn log_net(
    constants: &Constants,
    lipschitz: Magnitude,
    epsilon: Magnitude,
) -> Result<Magnitude, Error> {
    let side = Count::at_least(
        Magnitude::of(8.0) * lipschitz * *constants.diameter.get()? / epsilon + Magnitude::ONE,
    );
    Ok(constants.dimensions.get()?.at(constants.stages()) * Magnitude::of(side.magnitude().ln()))
}

fn variance_proxy(constants: &Constants) -> Result<Magnitude, Error> {
    let proxy = *constants.variance_proxy.get()?;
    // A proxy of 0 is a constant tree. The least positive one gives the same n₁ = 1, and no 0/0.
    Ok(proxy.max(Magnitude::of(f64::MIN_POSITIVE)))
}

pub(crate) fn failure(
    constants: &Constants,
    lipschitz: Magnitude,
    trees: Count,
    epsilon: Magnitude,
) -> Result<Failure, Error> {
    let net = log_net(constants, lipschitz, epsilon)?;
    let exponent = trees.magnitude() * epsilon.pow(2.0) / variance_proxy(constants)?;
    let bound = |factor: f64, divisor: f64| {
        let [gain, loss] =
            [net, exponent / Magnitude::of(divisor)].map(|term| libm::exp(term.ln()).min(f64::MAX));
        Magnitude::of(factor) * Magnitude::exp(gain - loss)
    };
    Ok(Failure { uniform_error: bound(2.0, 32.0), suboptimal: bound(4.0, 128.0) })
}

pub(crate) fn trees(
    constants: &Constants,
    lipschitz: Magnitude,
    epsilon: Magnitude,
    beta: f64,
) -> Result<Count, Error> {
    check_beta(beta)?;
    let logs =
        log_net(constants, lipschitz, epsilon)? + Magnitude::of(libm::log(4.0) - libm::log(beta));
    Ok(Count::at_least(Magnitude::of(128.0) * variance_proxy(constants)? / epsilon.pow(2.0) * logs))
}
