//! The paper's other route to a minimum: fix the forest and minimise the estimate itself.

use mcco_engine::{Error, Plan};
use mcco_estimate::Settings;
use mcco_optim::{FeasibleSet, SmoothMinimum, minimize_smooth};

use crate::{DescentError, Differentiable, GradientSampler};

/// Minimises F̂ on the one forest that `plan` and the seed give, in at most 500 evaluations.
///
/// The forest is drawn again for each evaluation, so it takes no memory. The minimum value is biased
/// low: estimate afresh at the minimiser. Multilevel rules can make F̂ non-convex where F is convex.
///
/// # Errors
/// As [`gradient`](crate::gradient), and if a budget runs out, since part of a forest is another function.
pub fn minimize_frozen(
    problem: &dyn Differentiable,
    set: &dyn FeasibleSet,
    plan: &Plan,
    settings: &Settings,
) -> Result<SmoothMinimum, Error> {
    let mut sampler = GradientSampler::new(problem, plan, settings)?;
    sampler.problem.with_value = true;
    let start = sampler.session.decision(problem)?;
    let function = |x: &[f64], gradient: &mut [f64]| {
        let reported = sampler.draw(x, 0)?;
        gradient.copy_from_slice(&reported[1..]);
        Ok::<_, DescentError>(reported[0])
    };
    Ok(minimize_smooth(function, set, &start, 1e-7, 500)?)
}
