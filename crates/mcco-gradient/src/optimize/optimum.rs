//! The result of a search for the best decision.

use mcco_engine::{Plan, Status};
use mcco_estimate::internal::{Session, interval_about};
use mcco_estimate::{Answer, FORMAT, Tolerance, VectorEstimate};
use mcco_optim::Iterate;
use serde::{Deserialize, Serialize};

use super::Optimizer;

/// The best decision that a search found.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Optimum {
    /// The decision. After a descent by steps it is the mean of the later half of the iterates.
    pub x: Vec<f64>,
    /// The name of each of its entries.
    #[serde(default)]
    pub names: Vec<String>,
    /// How far the samples' noise typically leaves each entry from the best. A descent by steps has none.
    #[serde(default)]
    pub x_std_error: Option<Vec<f64>>,
    /// A 95% upper bound on how far F at `x` is from the best nearby, if one was measured.
    #[serde(default)]
    pub gap: Option<f64>,
    /// A fresh estimate of F at `x`, unless the run was stopped before it.
    pub value: Option<f64>,
    /// Its standard error.
    pub std_error: Option<f64>,
    /// The estimated size of its bias.
    pub bias: Option<f64>,
    /// Its 95% interval, widened by the bias, if that is known.
    #[serde(default)]
    pub interval: Option<[f64; 2]>,
    /// For a bandit from a log: the policy's plain mean cost on rows that it has not seen.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub held_out: Option<Answer>,
    /// Every constraint, and the bounds that bind.
    #[serde(default)]
    pub constraints: Vec<Limit>,
    /// The tolerance, unless the run only spent a budget.
    #[serde(default)]
    pub tolerance: Option<Tolerance>,
    /// The steps taken.
    pub steps: u64,
    /// The update rule.
    pub optimizer: Optimizer,
    /// Where the gradients came from: `nested` or `guided`.
    #[serde(default)]
    pub method: String,
    /// Complete if the tolerance was met, or if there is none and the budget was spent.
    pub status: Status,
    /// Reasons to doubt the result, and repairs that were made.
    pub warnings: Vec<String>,
    /// The plan of the last step.
    pub plan: Plan,
    /// Leaves drawn, pilots and the final estimate included.
    pub scenarios: u64,
    /// Computing time.
    pub seconds: f64,
    /// The seed.
    pub seed: u64,
    /// The iterates, with the scenarios so far as their cost, if the settings ask for a trace.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub trace: Vec<Iterate>,
    /// The version of the JSON form.
    pub format: u32,
    /// The version of MCCO.
    pub version: String,
}

/// A constraint, or a bound that binds, at the best decision.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Limit {
    /// As it was stated.
    pub name: String,
    /// Whether it holds the decision back.
    pub binds: bool,
    /// How much the value would improve for each unit by which it is loosened, or by which the right side
    /// of an equation rises.
    pub multiplier: f64,
}

impl Limit {
    #[doc(hidden)]
    pub fn new(name: String, binds: bool, multiplier: f64) -> Self {
        Self { name, binds, multiplier }
    }
}

impl Optimum {
    /// With what the `session` has spent and warned of, and the `fresh` estimate at `x` if there is one.
    #[doc(hidden)]
    pub fn new(x: Vec<f64>, plan: Plan, fresh: Option<&VectorEstimate>, session: &Session) -> Self {
        let value = fresh.map(|own| own.values[0]);
        let std_error = fresh.map(|own| own.std_errors[0]).filter(|error| error.is_finite());
        let bias = fresh.and_then(|own| own.bias);
        let bracket = fresh.and_then(|own| Some(own.brackets.as_ref()?[0].interval()));
        let widened = || Some(interval_about(value?, std_error?, bias?));
        Self {
            names: (0..x.len()).map(|index| format!("x[{index}]")).collect(),
            x,
            x_std_error: None,
            gap: None,
            value,
            std_error,
            bias,
            interval: std_error.and(bracket).or_else(widened),
            held_out: None,
            constraints: Vec::new(),
            tolerance: None,
            steps: 0,
            optimizer: Optimizer::default(),
            method: "nested".into(),
            status: Status::Complete,
            warnings: session.warnings.iter().map(ToString::to_string).collect(),
            plan,
            scenarios: session.spent.scenarios,
            seconds: session.seconds(),
            seed: session.seed(),
            trace: Vec::new(),
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION").into(),
        }
    }
}
