//! The first action of a control problem.

use mcco_estimate::engine::{Session, drive};
use mcco_estimate::{Error, Settings, VectorEstimate};

use super::strategies::with_value_strategy;
use super::{Options, Runnable};

/// The first step of a control problem.
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct Action {
    /// For finite control, the allowed action with the least Q-value.
    pub best_action: Option<usize>,
    /// The other allowed actions that cannot be told apart from it.
    pub rivals: Vec<usize>,
    /// A regulator's action, or the Q-value of each action.
    #[serde(flatten)]
    pub estimate: VectorEstimate,
}

/// Estimates the first action of a control problem whose noise starts at `state`.
pub fn action(
    subject: &dyn Runnable,
    state: &[f64],
    options: &Options,
    settings: &Settings,
) -> Result<Action, Error> {
    options.refuse(&["independent", "optimizer", "steps"], "action")?;
    let problem = subject.sloped_first_step(state)?;
    let (mut estimate, _) =
        with_value_strategy(&*problem, subject.features(), options, |strategy| {
            drive(strategy, &mut Session::new(&options.apply(settings))?)
        })?;
    let best_action = subject.best_action(state, &estimate.values);
    let is_allowed = |action: usize| {
        let mut favoured = estimate.values.clone();
        favoured[action] = f64::NEG_INFINITY;
        subject.best_action(state, &favoured) == Some(action)
    };
    let is_rival = |&action: &usize| {
        best_action.is_some_and(|best| {
            action != best
                && interval(&estimate, action)[0] <= interval(&estimate, best)[1]
                && is_allowed(action)
        })
    };
    let rivals: Vec<usize> = (0..estimate.values.len()).filter(is_rival).collect();
    if let (Some(best), [_, ..]) = (best_action, &rivals[..]) {
        let others = rivals.iter().map(usize::to_string).collect::<Vec<_>>().join(" or ");
        let cause = if interval(&estimate, best)[1].is_finite() {
            "their intervals overlap"
        } else {
            "the bias is unknown"
        };
        estimate
            .run
            .warnings
            .push(format!("Action {best} cannot be told apart from action {others}: {cause}."));
    }
    Ok(Action { best_action, rivals, estimate })
}

/// The 95% interval of one entry.
fn interval(estimate: &VectorEstimate, index: usize) -> [f64; 2] {
    let unmeasured = if estimate.run.tolerance.is_some() { f64::INFINITY } else { 0.0 };
    let (value, reach) = (
        estimate.values[index],
        1.96 * estimate.std_errors[index] + estimate.bias.unwrap_or(unmeasured),
    );
    estimate
        .brackets
        .as_ref()
        .map_or([value - reach, value + reach], |brackets| brackets[index].interval())
}
