//! The choice at one state.

use mcco_engine::{Error, check};
use mcco_estimate::internal::{Session, Warning, estimate_by, interval_about};
use mcco_estimate::{Settings, VectorEstimate};

use crate::estimator::with_strategy;
use crate::{Options, Quantity, Runnable, Situation};

/// What to do in one state.
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct Action {
    /// For finite control, the allowed action with the least Q-value. For an option, 0 to exercise and 1 to wait.
    pub best_action: Option<usize>,
    /// The other allowed actions that cannot be told apart from it.
    pub rivals: Vec<usize>,
    /// What the values stand for, if they have names.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub labels: Vec<String>,
    /// A regulator's action, the value of each action, or a model's inner values.
    #[serde(flatten)]
    pub estimate: VectorEstimate,
}

/// Estimates the best action in `state`, at the stage that the options name or else the first.
///
/// # Errors
/// If the problem has no actions, the stage or the state does not fit it, or the run fails.
pub fn action(
    subject: &dyn Runnable,
    state: &[f64],
    options: &Options,
    settings: &Settings,
) -> Result<Action, Error> {
    options.check(subject, &["stage"], "action")?;
    let stage = check::count("stage", options.stage.unwrap_or(1), 1, subject.problem().stages())?;
    let act = subject.abilities().act.unwrap_or(&subject);
    let Situation { problem, best, labels } = act.situation(stage - 1, state)?;
    let (mut outcome, _) = with_strategy(&*problem, Quantity::Value, options, |strategy| {
        estimate_by(strategy, &mut Session::new(&options.apply(settings))?)
    })?;
    let estimate = &outcome.estimate;
    let best_action = best(&estimate.values);
    // An allowed action is chosen when its value is extreme enough, one way or the other.
    let is_allowed = |action: usize| {
        [f64::NEG_INFINITY, f64::INFINITY].into_iter().any(|extreme| {
            let mut favoured = estimate.values.clone();
            favoured[action] = extreme;
            best(&favoured) == Some(action)
        })
    };
    let is_rival = |&action: &usize| {
        best_action.filter(|&best| best != action).is_some_and(|best| {
            let [own, other] = [action, best].map(|index| interval(estimate, index));
            own[0] <= other[1] && other[0] <= own[1] && is_allowed(action)
        })
    };
    let rivals: Vec<usize> = (0..estimate.values.len()).filter(is_rival).collect();
    if let (Some(best), [_, ..]) = (best_action, &rivals[..]) {
        let is_bias_known = interval(estimate, best)[1].is_finite();
        outcome.warnings.push(Warning::Rivals { best, rivals: rivals.clone(), is_bias_known });
    }
    let labels = labels.iter().map(|&label| label.into()).collect();
    Ok(Action { best_action, rivals, labels, estimate: outcome.into() })
}

/// The 95% interval of one entry.
fn interval(estimate: &VectorEstimate, index: usize) -> [f64; 2] {
    let unmeasured = if estimate.run.tolerance.is_some() { f64::INFINITY } else { 0.0 };
    let bias = estimate.bias.unwrap_or(unmeasured);
    match &estimate.brackets {
        Some(brackets) => brackets[index].interval(),
        None => interval_about(estimate.values[index], estimate.std_errors[index], bias),
    }
}
