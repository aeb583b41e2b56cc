//! The multilevel estimator of ∇F, for smooth integrands with Hölder continuous Hessians.

use libm::exp2;

use crate::error::{checked_epsilon, checked_length};
use crate::levels::rate_of;
use crate::mlmc::{self, Guarantee};
use crate::{Constants, Count, Error, Levels, Magnitude};

/// ρₜ, with ρ₀ = 0.
fn rho(constants: &Constants, t: usize) -> Result<f64, Error> {
    if t == 0 { Ok(0.0) } else { Ok(constants.holder_exponents.get()?.raw(t)) }
}

/// The power and the lead of the level sums 𝒮ₜ and 𝒮′ₜ.
fn sum_shapes(constants: &Constants, t: usize) -> Result<[(f64, f64); 2], Error> {
    let order = exp2(t as f64);
    Ok([
        (order - 1.0, 1.0 - order / 2.0 * (1.0 - rho(constants, t)?)),
        (order * (rho(constants, t - 1)? + 1.0) - 1.0, 1.0),
    ])
}

fn greatest_excess(constants: &Constants, t: usize) -> Result<f64, Error> {
    let [first, second] = sum_shapes(constants, t)?.map(|(power, lead)| lead / power);
    Ok(first.min(second))
}

/// The open interval of rates that the Hölder exponents admit at stage `t`.
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn admissible_rates(constants: &Constants, t: usize) -> Result<[f64; 2], Error> {
    constants.checked_stage(t, constants.stages() - 1)?;
    Ok([0.5, rate_of(greatest_excess(constants, t)?)])
}

/// E₁ … E_T.
fn moment_constants(constants: &Constants) -> Result<Vec<Magnitude>, Error> {
    let last = constants.stages();
    let of = Magnitude::of;
    let mut e = vec![*constants.gradient_moment.get()?; last];
    if last == 1 {
        return Ok(e);
    }
    let (smoothness, dimensions) = (constants.smoothness.get()?, constants.dimensions.get()?);
    let (mut d, mut d_prime) = (*constants.moment.get()?, *constants.high_moment.get()?);
    for t in (1..last).rev() {
        let p = exp2(t as f64);
        let dim = dimensions.at(t);
        let lift = rho(constants, t)? + 1.0;
        let outer_dim = if t == 1 { Magnitude::ONE } else { dimensions.at(t - 1) };
        let shared =
            of(3.0) * Magnitude::exp2(2.0 * p - 3.0) * dim.pow(p - 1.0) * constants.b(2.0 * p);
        let y = shared * dimensions.at(last).pow(p - 1.0);
        let y_prime = shared * smoothness.at(t).pow(2.0 * p);
        let y_second = Magnitude::exp2(3.0 * p - 3.0)
            * (constants.holder_constants.get()?.at(t) / of(lift)).pow(p)
            * outer_dim.pow(p / 2.0)
            * dim.pow(p / 2.0 * lift - 0.5)
            * (Magnitude::ONE + Magnitude::exp2(p / 2.0 * lift))
            * constants.b(2.0 * p * lift).sqrt();
        e[t - 1] = y * e[t] + y_prime * d + y_second * (e[t] * d_prime).sqrt();
        d = d * mlmc::smooth_factor(constants, t, p)?;
        d_prime = d_prime * mlmc::smooth_factor(constants, t, p * (rho(constants, t - 1)? + 1.0))?;
    }
    Ok(e)
}

/// Eₜ, by the recursion in the proof of the moment lemma.
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn moment_constant(constants: &Constants, t: usize) -> Result<Magnitude, Error> {
    constants.checked_stage(t, constants.stages())?;
    Ok(moment_constants(constants)?[t - 1])
}

/// For each t, the products over s ≥ t of max(𝒮ₛ, 𝒮′ₛ) and of 𝒮ₛ.
fn level_sums(constants: &Constants, levels: &[Levels]) -> Result<Vec<[Magnitude; 2]>, Error> {
    checked_length("levels", levels, constants.stages() - 1)?;
    let mut products = vec![[Magnitude::ONE; 2]; constants.stages()];
    for t in (1..constants.stages()).rev() {
        let [first, second] =
            sum_shapes(constants, t)?.map(|(power, lead)| levels[t - 1].moment_sum(power, lead));
        let first = first?;
        products[t - 1] = [products[t][0] * first.max(second?), products[t][1] * first];
    }
    Ok(products)
}

/// The bound on νₜ^(2^t). Like that on μₜ, it leaves out level 0.
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn moment_bound(
    constants: &Constants,
    levels: &[Levels],
    t: usize,
) -> Result<Magnitude, Error> {
    Ok(moment_constant(constants, t)? * level_sums(constants, levels)?[t - 1][0])
}

/// ν₁² … ν_T², as measured or else as the bound implies.
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn second_moments(constants: &Constants, levels: &[Levels]) -> Result<Vec<Magnitude>, Error> {
    let stages = 1..=constants.stages();
    if let Some(measured) = &constants.measured_gradient_moments.1 {
        return Ok(stages.map(|t| measured.at(t)).collect());
    }
    let e = moment_constants(constants)?;
    let sums = level_sums(constants, levels)?;
    Ok(stages.map(|t| (e[t - 1] * sums[t - 1][0]).pow(exp2(1.0 - t as f64))).collect())
}

/// For each stage t, the coefficients of 2^(−Mₜ/2) and of 2^(−Mₜ−1) in the bias bound.
fn bias_terms(
    constants: &Constants,
    levels: &[Levels],
    value_moment: impl Fn(usize) -> Result<Magnitude, Error>,
) -> Result<Vec<[Magnitude; 2]>, Error> {
    let smoothness = constants.smoothness.get()?;
    let moments = second_moments(constants, levels)?;
    // What the stages above pass on of an error in the inner value of stage t.
    let mut passed_on = Magnitude::ZERO;
    let terms = (1..constants.stages()).map(|t| {
        let own = constants.lipschitz_over(1, t - 1) * smoothness.at(t) * moments[t].sqrt();
        let mu = value_moment(t + 1)?;
        let terms = [own * mu.sqrt(), passed_on * smoothness.at(t) * mu];
        passed_on = passed_on * constants.lipschitz.at(t) + own;
        Ok(terms)
    });
    terms.collect()
}

/// The bound on the norm of the bias.
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn bias_bound(constants: &Constants, levels: &[Levels]) -> Result<Magnitude, Error> {
    checked_length("levels", levels, constants.stages() - 1)?;
    let terms = bias_terms(constants, levels, |t| mlmc::second_moment(constants, levels, t))?;
    let biases = terms.iter().zip(levels).map(|([first, second], stage)| {
        *first / Magnitude::exp2(stage.top() / 2.0) + *second / Magnitude::exp2(stage.top() + 1.0)
    });
    Ok(biases.sum())
}

/// W₁ … W_{T−1}, as the proof of the complexity theorem constructs them. Only the rates of `levels`
/// matter, and they must be admissible.
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn truncation_constants(
    constants: &Constants,
    levels: &[Levels],
) -> Result<Vec<Magnitude>, Error> {
    let untruncated: Vec<Levels> =
        levels.iter().map(|stage| Levels { max_level: None, ..*stage }).collect();
    let sums = level_sums(constants, &untruncated)?;
    let value_moment = |t: usize| match &constants.measured_moments.1 {
        Some(measured) => Ok(measured.at(t)),
        None => {
            Ok((mlmc::moment_constant(constants, t)? * sums[t - 1][1]).pow(exp2(1.0 - t as f64)))
        }
    };
    let scale = Magnitude::of(2.0).sqrt() / constants.bias_share(Magnitude::ONE);
    let terms = bias_terms(constants, &untruncated, value_moment)?;
    Ok(terms.into_iter().map(|[first, second]| (first + second) * scale).collect())
}

/// The hyperparameters for a root mean squared error of `epsilon`. Each 1 − rₜ is the geometric
/// mean of its admissible extremes.
///
/// # Errors
/// If a constant that it needs is missing, or an argument breaks an assumption.
pub fn for_mse(constants: &Constants, epsilon: f64) -> Result<Guarantee, Error> {
    let epsilon = checked_epsilon(epsilon)?;
    constants.smoothness.get()?;
    let middle = |t| Ok(Levels { excess: greatest_excess(constants, t)? / 2.0, max_level: None });
    let mut levels = (1..constants.stages()).map(middle).collect::<Result<Vec<_>, Error>>()?;
    for (t, w) in truncation_constants(constants, &levels)?.into_iter().enumerate() {
        levels[t].max_level = Some(Count::level_for(w / epsilon, 0.5));
    }
    let trees = Count::at_least(
        Magnitude::of(2.0) * second_moments(constants, &levels)?[0] / epsilon.pow(2.0),
    );
    Guarantee::new(levels, trees)
}
