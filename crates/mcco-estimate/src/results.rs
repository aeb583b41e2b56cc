//! What a run returns.

use mcco_engine::not_scalar;
use serde::{Deserialize, Serialize};

use crate::json::{null_as_infinite, nulls_as_infinite, nulls_as_unbounded};
use crate::{InvalidInput, Plan, Status, Tolerance};

/// The version of the JSON form of results.
pub const FORMAT: u32 = 1;

/// Two estimates whose means lie on either side of F(x), whatever the errors of the fit. It takes
/// stages of a declared [`Shape`](crate::Shape).
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Bracket {
    /// The estimate whose mean is at most F(x).
    pub lower: f64,
    /// The estimate whose mean is at least F(x).
    pub upper: f64,
    /// The standard error of `lower`.
    #[serde(deserialize_with = "null_as_infinite")]
    pub lower_std_error: f64,
    /// The standard error of `upper`.
    #[serde(deserialize_with = "null_as_infinite")]
    pub upper_std_error: f64,
    /// Whether that is proven. It is not if it rests on a grid, on a search, or on paths that end before the model does.
    #[serde(default = "always")]
    pub proven: bool,
}

fn always() -> bool {
    true
}

/// The 97.5% quantile of the normal distribution.
pub const NORMAL_QUANTILE: f64 = 1.959_963_984_540_054;

/// The 95% interval, widened by the bias.
pub fn interval_about(value: f64, std_error: f64, bias: f64) -> [f64; 2] {
    let half_width = NORMAL_QUANTILE * std_error + bias;
    [value - half_width, value + half_width]
}

impl Bracket {
    /// From each end with its standard error.
    #[doc(hidden)]
    pub fn new(
        [(lower, lower_std_error), (upper, upper_std_error)]: [(f64, f64); 2],
        proven: bool,
    ) -> Self {
        Self { lower, upper, lower_std_error, upper_std_error, proven }
    }

    /// The 95% interval: each end, moved outwards by 1.96 of its standard errors.
    pub fn interval(&self) -> [f64; 2] {
        [
            self.lower - NORMAL_QUANTILE * self.lower_std_error,
            self.upper + NORMAL_QUANTILE * self.upper_std_error,
        ]
    }
}

/// One estimated number.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Answer {
    /// The estimate.
    pub value: f64,
    /// Its standard error.
    #[serde(deserialize_with = "null_as_infinite")]
    pub std_error: f64,
    /// The estimated size of its bias.
    pub bias: f64,
    /// The 95% interval, widened by the bias.
    #[serde(deserialize_with = "nulls_as_unbounded")]
    pub interval: [f64; 2],
}

impl Answer {
    #[doc(hidden)]
    pub fn new(value: f64, std_error: f64, bias: f64) -> Self {
        Self { value, std_error, bias, interval: interval_about(value, std_error, bias) }
    }
}

/// The estimate after some of the trees.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TracePoint {
    /// Scenarios so far, pilot included.
    pub scenarios: u64,
    /// The estimate of each coordinate.
    pub values: Vec<f64>,
    /// Their standard errors.
    #[serde(deserialize_with = "nulls_as_infinite")]
    pub std_errors: Vec<f64>,
    /// The bracket of each coordinate, if there is one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub brackets: Option<Vec<Bracket>>,
}

/// What every result says about its run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Run {
    /// Why the run ended.
    pub status: Status,
    /// Reasons to doubt the result.
    pub warnings: Vec<String>,
    /// The estimator: `saa`, `mlmc`, `coupled`, `mixed` or `guided`.
    pub method: String,
    /// The trees that the result rests on.
    pub trees: u64,
    /// Leaves drawn, pilot included. Trees that were left out do not count.
    pub scenarios: u64,
    /// The exact expected number of leaves of a tree, unless it overflows.
    pub expected_scenarios_per_tree: Option<f64>,
    /// Computing time, including that of the runs which this one continues.
    pub seconds: f64,
    /// The seed.
    pub seed: u64,
    /// The decision x.
    pub at: Vec<f64>,
    /// The tolerance, unless the plan was fixed.
    pub tolerance: Option<Tolerance>,
    /// The plan that was used.
    pub plan: Plan,
    /// How the estimate settled, if [`Settings::trace`](crate::Settings::trace) asked for it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub trace: Vec<TracePoint>,
    /// The version of the JSON form.
    pub format: u32,
    /// The version of MCCO.
    pub version: String,
}

/// An estimate of F(x).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The estimate.
    pub value: f64,
    /// Its standard error. After a single tree it is infinite, which JSON shows as null.
    #[serde(deserialize_with = "null_as_infinite")]
    pub std_error: f64,
    /// The size of its bias: a bound if there is a bracket, and else an estimate. A fixed nested
    /// plan has a bias too, but does not measure it.
    pub bias: Option<f64>,
    /// The bracket, if the bias and the interval rest on one.
    #[serde(default)]
    pub bracket: Option<Bracket>,
    /// The 95% interval, widened by the bias. It is unbounded if a run to a tolerance could not
    /// measure its bias.
    #[serde(deserialize_with = "nulls_as_unbounded")]
    pub interval: [f64; 2],
    /// If a model's first stage has a vector as its value, an answer for each entry. The fields above are then
    /// those of the first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub values: Vec<Answer>,
    /// Counts, plan and status.
    #[serde(flatten)]
    pub run: Run,
}

/// An estimate of a nest whose outermost integrand is a vector.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct VectorEstimate {
    /// The estimate of each coordinate.
    pub values: Vec<f64>,
    /// Their standard errors.
    #[serde(deserialize_with = "nulls_as_infinite")]
    pub std_errors: Vec<f64>,
    /// The Euclidean norm of the bias: a bound if there are brackets, and else an estimate.
    pub bias: Option<f64>,
    /// The bracket of each coordinate, if there is one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub brackets: Option<Vec<Bracket>>,
    /// Counts, plan and status.
    #[serde(flatten)]
    pub run: Run,
}

impl From<Estimate> for VectorEstimate {
    fn from(Estimate { value, std_error, bias, bracket, run, .. }: Estimate) -> Self {
        Self {
            values: vec![value],
            std_errors: vec![std_error],
            bias,
            brackets: bracket.map(|own| vec![own]),
            run,
        }
    }
}

impl TryFrom<VectorEstimate> for Estimate {
    type Error = InvalidInput;

    fn try_from(vector: VectorEstimate) -> Result<Self, InvalidInput> {
        let (&[value], &[std_error]) = (&vector.values[..], &vector.std_errors[..]) else {
            return Err(not_scalar(vector.values.len()));
        };
        let unmeasured = if vector.run.tolerance.is_some() { f64::INFINITY } else { 0.0 };
        let widened = interval_about(value, std_error, vector.bias.unwrap_or(unmeasured));
        let bracket = vector.brackets.and_then(|brackets| brackets.first().copied());
        let interval = bracket.map_or(widened, |bracket| bracket.interval());
        Ok(Self {
            value,
            std_error,
            bias: vector.bias,
            bracket,
            interval,
            values: Vec::new(),
            run: vector.run,
        })
    }
}
