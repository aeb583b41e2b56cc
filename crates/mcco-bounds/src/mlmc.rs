//! The multilevel estimator of F. `levels` always covers the stages 1 to T − 1.

use libm::exp2;
use serde::Serialize;

use crate::error::{assume, checked_epsilon, checked_length};
use crate::levels::rate_of;
use crate::{Constants, Count, Error, Failure, Levels, Magnitude, uniform};

/// The hyperparameters that a theorem prescribes, for values or for gradients.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Guarantee {
    /// r₁ … r_{T−1}.
    pub rates: Vec<f64>,
    /// M₁ … M_{T−1}.
    pub max_levels: Vec<Count>,
    /// n₁.
    pub trees: Count,
    /// The expected scenarios of all trees.
    pub expected_scenarios: Magnitude,
    /// The rates and truncation points, in the form that the bounds take.
    #[serde(skip)]
    pub levels: Vec<Levels>,
}

impl Guarantee {
    pub(crate) fn new(levels: Vec<Levels>, trees: Count) -> Result<Self, Error> {
        Ok(Self {
            rates: levels.iter().map(Levels::rate).collect(),
            max_levels: levels.iter().filter_map(Levels::max_level).collect(),
            expected_scenarios: expected_scenarios(&levels, trees)?,
            trees,
            levels,
        })
    }
}

/// n₁·Π Σ q(ℓ)·2^ℓ, for values and for gradients.
///
/// # Errors
/// If the levels are not what the theorems assume.
pub fn expected_scenarios(levels: &[Levels], trees: Count) -> Result<Magnitude, Error> {
    Ok(trees.magnitude()
        * levels.iter().map(Levels::expected_children).product::<Result<_, _>>()?)
}

fn default_excess(constants: &Constants, t: usize) -> f64 {
    if constants.is_smooth() { exp2(-(t as f64)) } else { 0.0 }
}

/// The paper's rates: ½, or 1 − 2^(−1 − 2^−t) for smooth integrands.
pub fn rates(constants: &Constants) -> Vec<f64> {
    (1..constants.stages()).map(|t| rate_of(default_excess(constants, t))).collect()
}

/// The open interval of rates at stage `t` for which cost and moments stay bounded as Mₜ grows.
/// Without smoothness it is empty, and both ends are ½.
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn admissible_rates(constants: &Constants, t: usize) -> Result<[f64; 2], Error> {
    constants.checked_stage(t, constants.stages() - 1)?;
    Ok([0.5, rate_of(if constants.is_smooth() { 1.0 / (exp2(t as f64) - 1.0) } else { 0.0 })])
}

/// The factor of stage s in Dₜ, at the moment of this order.
pub(crate) fn smooth_factor(
    constants: &Constants,
    s: usize,
    order: f64,
) -> Result<Magnitude, Error> {
    let spread = Magnitude::of(1.5) * constants.smoothness.get()?.at(s);
    Ok(spread.pow(order)
        * constants.dimensions.get()?.at(s).pow(order - 1.0)
        * constants.b(2.0 * order))
}

/// The order of the moment that is bounded at stage t.
fn order(constants: &Constants, t: usize) -> f64 {
    if constants.is_smooth() { exp2(t as f64) } else { 2.0 }
}

fn constant_factor(constants: &Constants, s: usize) -> Result<Magnitude, Error> {
    if constants.is_smooth() {
        return smooth_factor(constants, s, order(constants, s));
    }
    Ok(Magnitude::of(2.0) * constants.b(2.0) * constants.lipschitz.at(s).pow(2.0))
}

/// Cₜ, or Dₜ for smooth integrands.
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn moment_constant(constants: &Constants, t: usize) -> Result<Magnitude, Error> {
    constants.checked_stage(t, constants.stages())?;
    Ok(*constants.moment.get()?
        * (t..constants.stages())
            .map(|s| constant_factor(constants, s))
            .product::<Result<_, _>>()?)
}

/// The bound on μₜ², or on μₜ^(2^t) for smooth integrands.
///
/// As published, it leaves out level 0, so it can fail: adding 1,000 to f₁ does not change it.
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn moment_bound(
    constants: &Constants,
    levels: &[Levels],
    t: usize,
) -> Result<Magnitude, Error> {
    checked_length("levels", levels, constants.stages() - 1)?;
    let lead = if constants.is_smooth() { 1.0 } else { 0.0 };
    let sums = (t.max(1)..constants.stages())
        .map(|s| levels[s - 1].moment_sum(order(constants, s) - 1.0, lead));
    Ok(moment_constant(constants, t)? * sums.product::<Result<_, _>>()?)
}

/// μₜ² as measured, or else as the bound implies.
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn second_moment(
    constants: &Constants,
    levels: &[Levels],
    t: usize,
) -> Result<Magnitude, Error> {
    constants.checked_stage(t, constants.stages())?;
    match &constants.measured_moments.1 {
        Some(measured) => Ok(measured.at(t)),
        None => Ok(moment_bound(constants, levels, t)?.pow(2.0 / order(constants, t))),
    }
}

/// The bound μ₁²/n₁ on the variance.
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn variance_bound(
    constants: &Constants,
    levels: &[Levels],
    trees: Count,
) -> Result<Magnitude, Error> {
    assume(trees != 0.into(), "trees", 0, "the definition of the estimator", "1 or more")?;
    Ok(second_moment(constants, levels, 1)? / trees.magnitude())
}

/// The bound on the bias.
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn bias_bound(constants: &Constants, levels: &[Levels]) -> Result<Magnitude, Error> {
    checked_length("levels", levels, constants.stages() - 1)?;
    let term = |t: usize| {
        Ok(constants
            .bias_law(t)
            .bias(second_moment(constants, levels, t + 1)?, Magnitude::exp2(levels[t - 1].top())))
    };
    (1..constants.stages()).map(term).sum()
}

/// The refined bound on the bias, (Σ L₁²⋯Lₜ²·μₜ₊₁²/2^Mₜ)^½. It needs no smoothness.
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn refined_bias_bound(constants: &Constants, levels: &[Levels]) -> Result<Magnitude, Error> {
    checked_length("levels", levels, constants.stages() - 1)?;
    let term = |t: usize| {
        Ok(constants.lipschitz_over(1, t).pow(2.0) * second_moment(constants, levels, t + 1)?
            / Magnitude::exp2(levels[t - 1].top()))
    };
    Ok((1..constants.stages()).map(term).sum::<Result<Magnitude, Error>>()?.sqrt())
}

/// The backward recursion for the truncation points that leave this total bias.
fn levels_for(constants: &Constants, bias: Magnitude) -> Result<Vec<Levels>, Error> {
    let untruncated = |t| Levels { excess: default_excess(constants, t), max_level: None };
    let mut levels: Vec<Levels> = (1..constants.stages()).map(untruncated).collect();
    for t in (1..constants.stages()).rev() {
        let children = constants
            .bias_law(t)
            .children(second_moment(constants, &levels, t + 1)?, constants.bias_share(bias));
        levels[t - 1].max_level = Some(Count::level_for(children, 1.0));
    }
    Ok(levels)
}

/// The hyperparameters for a root mean squared error of `epsilon`.
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn for_mse(constants: &Constants, epsilon: f64) -> Result<Guarantee, Error> {
    let half = checked_epsilon(epsilon)? * Magnitude::of(0.5).sqrt();
    let levels = levels_for(constants, half)?;
    let trees = Count::at_least(second_moment(constants, &levels, 1)? / half.pow(2.0));
    Guarantee::new(levels, trees)
}

/// L′ as given, or else the worst case: each stage multiplies by 2·Lₜ/qₜ(Mₜ) at most.
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn estimator_lipschitz(constants: &Constants, levels: &[Levels]) -> Result<Magnitude, Error> {
    checked_length("levels", levels, constants.stages() - 1)?;
    if let Some(given) = constants.estimator_lipschitz.1 {
        return Ok(given);
    }
    let are_truncated = levels.iter().all(|stage| stage.max_level.is_some());
    assume(are_truncated, "max_level", f64::INFINITY, "a Lipschitz estimator", "truncation")?;
    Ok(constants.lipschitz_over(1, constants.stages())
        * levels.iter().map(|stage| Magnitude::of(2.0) * stage.largest_weight()).product())
}

/// The hyperparameters with which the estimate's minimiser is `epsilon`-optimal with probability
/// 1 − `beta`.
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn for_high_probability(
    constants: &Constants,
    epsilon: f64,
    beta: f64,
) -> Result<Guarantee, Error> {
    let epsilon = checked_epsilon(epsilon)?;
    let levels = levels_for(constants, epsilon * Magnitude::of(0.25))?;
    let trees = uniform::trees(constants, estimator_lipschitz(constants, &levels)?, epsilon, beta)?;
    Guarantee::new(levels, trees)
}

/// The failure probabilities with n₁ = `trees` and the levels of [`for_high_probability`].
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn failure(constants: &Constants, trees: Count, epsilon: f64) -> Result<Failure, Error> {
    let epsilon = checked_epsilon(epsilon)?;
    let levels = levels_for(constants, epsilon * Magnitude::of(0.25))?;
    uniform::failure(constants, estimator_lipschitz(constants, &levels)?, trees, epsilon)
}
