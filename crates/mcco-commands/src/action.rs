//! The choice at one state.

use std::collections::BTreeMap;

use mcco_choice::{Entry, Staged};
use mcco_engine::{Error, InvalidInput, check};
use mcco_estimate::internal::{Session, Warning, estimate_by, interval_about};
use mcco_estimate::{Settings, VectorEstimate};
use mcco_oracle::unknown_name;

use crate::choices::solve;
use crate::estimator::with_strategy;
use crate::{Choose, Options, Quantity, Runnable, Situation};

/// What to do in one state.
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct Action {
    /// For finite control, the allowed action with the least Q-value. For an option, 0 to exercise and 1 to wait.
    pub best_action: Option<usize>,
    /// For a model with choices, each chosen name with its value.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub choice: BTreeMap<String, Chosen>,
    /// The other allowed actions that cannot be told apart from it.
    pub rivals: Vec<usize>,
    /// What the values stand for, if they have names.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub labels: Vec<String>,
    /// A regulator's action, the value of each action, a model's inner values, or with choices the stage's value.
    #[serde(flatten)]
    pub estimate: VectorEstimate,
}

/// What is chosen for one name.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Chosen {
    /// For a name without a `size`.
    Number(f64),
    /// For a name with one.
    Vector(Vec<f64>),
}

/// The index of the stage that the options name, or else of the first that has something to decide.
fn stage_of(subject: &dyn Runnable, options: &Options) -> Result<usize, InvalidInput> {
    let staged = subject.abilities().choose.map(Choose::staged);
    let choosing = staged
        .and_then(|own| own.stages.iter().position(|stage| !stage.choice.variables.is_empty()));
    let cycle = staged.and_then(|own| own.cycle);
    let stage = options.stage.unwrap_or(choosing.or(cycle.map(|own| own.first)).unwrap_or(0) + 1);
    let is_endless = cycle.is_some() || subject.abilities().stationary.is_some();
    Ok(check::count(
        "stage",
        stage,
        1,
        if is_endless { u32::MAX as usize } else { subject.problem().stages() },
    )? - 1)
}

/// [`action`] for a model, whose `state` gives names their values after the stage's draws. Names that the stage does
/// not need may be left out.
///
/// # Errors
/// As [`action`], and if a name is unknown, missing, repeated or of the wrong length.
pub fn action_by_name(
    subject: &dyn Runnable,
    state: &[(String, Vec<f64>)],
    options: &Options,
    settings: &Settings,
) -> Result<Action, Error> {
    let refuse = |complaint: String| InvalidInput::because("state", complaint);
    let model = subject.abilities().describe.ok_or_else(|| {
        refuse("has names, which only a model has. Give a list of numbers".into())
    })?;
    let stage = stage_of(subject, options)?;
    let (names, needed) = (model.names(), model.state_names(stage));
    let mut given = BTreeMap::new();
    for (name, numbers) in state {
        if !names.contains(name) {
            return Err(refuse(unknown_name(
                name,
                &Vec::from_iter(names.iter().map(String::as_str)),
            ))
            .into());
        }
        if given.insert(&name[..], numbers).is_some() {
            return Err(refuse(format!("gives `{name}` twice")).into());
        }
        if let Some(len) = model.length_of(name, stage).filter(|len| *len != numbers.len()) {
            return Err(refuse(format!(
                "gives `{name}` {} numbers, but it has {len}",
                numbers.len()
            ))
            .into());
        }
    }
    let value = |entry: &String| {
        let (name, place) = entry.trim_end_matches(']').split_once('[').unwrap_or((entry, "0"));
        let number = given.get(name).and_then(|numbers| numbers.get(place.parse::<usize>().ok()?));
        number.copied().ok_or_else(|| {
            refuse(format!(
                "lacks `{entry}`. Stage {} needs these: {}",
                stage + 1,
                needed.join(",")
            ))
        })
    };
    action(subject, &needed.iter().map(value).collect::<Result<Vec<_>, _>>()?, options, settings)
}

/// The best choice of a stage, from a policy for the stages from there on. A model without choices gives the inner value, or the
/// stage's own if it has several.
fn choose(
    staged: &Staged,
    stage: usize,
    state: &[f64],
    options: &Options,
    settings: &Settings,
) -> Result<Action, Error> {
    let own = &staged.at(&[]).stage(stage).choice;
    if own.values > 1 && !own.only_waits() {
        return Err(InvalidInput::new("stage", stage + 1, "one whose value is a number").into());
    }
    if own.variables.is_empty() && staged.has_choices() {
        return Err(
            InvalidInput::new("stage", stage + 1, "one that has `maximize` or `minimize`").into()
        );
    }
    check::all_finite("state", state)?;
    let is_drawn = state.is_empty()
        && !own.known.is_empty()
        && stage == 0
        && staged.stages[0].draws.whole.outcomes() == Some(1);
    if state.len() != own.known.len() && !is_drawn {
        let names = Vec::from_iter(own.known.iter().map(Entry::to_string)).join(",");
        let names = if names.is_empty() { "none" } else { &names };
        let complaint =
            format!("has {} numbers, but stage {} needs these: {names}", state.len(), stage + 1);
        return Err(InvalidInput::because("state", complaint).into());
    }
    let later = if is_drawn { staged.clone() } else { staged.starting_at(stage, state) };
    let solution = solve(&later, options, &["stage"], "action", settings)?;
    let estimate = VectorEstimate::from(solution.estimate.estimate);
    let chosen = solution.policy.first_choice(later.at(&estimate.run.at))?;
    let mut choice = BTreeMap::new();
    for (Entry { name, place }, number) in own.variables.iter().map(|own| &own.entry).zip(chosen) {
        let empty =
            if place.is_some() { Chosen::Vector(Vec::new()) } else { Chosen::Number(number + 0.0) };
        if let Chosen::Vector(numbers) = choice.entry(name.clone()).or_insert(empty) {
            numbers.push(number + 0.0);
        }
    }

    Ok(Action {
        best_action: None,
        choice,
        rivals: Vec::new(),
        labels: vec![if own.only_waits() && !is_drawn { "inner" } else { "value" }.into()],
        estimate,
    })
}

/// Estimates the best action in `state`, at the stage that the options name or else the first that chooses.
///
/// # Errors
/// If the problem has no actions, the stage or the state does not fit it, or the run fails.
pub fn action(
    subject: &dyn Runnable,
    state: &[f64],
    options: &Options,
    settings: &Settings,
) -> Result<Action, Error> {
    let stage = stage_of(subject, options)?;
    if let Some(own) = subject.abilities().choose {
        return choose(own.staged(), stage, state, options, settings);
    }
    options.check(subject, &["stage"], "action")?;
    let act = subject.abilities().act.unwrap_or(&subject);
    let Situation { problem, best, labels } = act.situation(stage, state)?;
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
    Ok(Action { best_action, choice: BTreeMap::new(), rivals, labels, estimate: outcome.into() })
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
