//! Estimates of ∇F(x).

use mcco_engine::Error;
use mcco_estimate::internal::{Nested, Session, estimate_by, nulls_as_infinite};
use mcco_estimate::{Goal, Run, Settings, VectorEstimate};
use serde::{Deserialize, Serialize};

use crate::{Coupled, Differentiable};

/// An estimate of ∇F(x).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Gradient {
    /// The estimate.
    pub gradient: Vec<f64>,
    /// The standard error of each coordinate.
    #[serde(deserialize_with = "nulls_as_infinite")]
    pub std_error: Vec<f64>,
    /// The estimated Euclidean norm of the bias.
    pub bias: Option<f64>,
    /// Counts, plan and status.
    #[serde(flatten)]
    pub run: Run,
}

impl From<VectorEstimate> for Gradient {
    fn from(VectorEstimate { values, std_errors, bias, run, .. }: VectorEstimate) -> Self {
        Self { gradient: values, std_error: std_errors, bias, run }
    }
}

/// Estimates ∇F(x) with default [`Settings`].
///
/// # Errors
/// As [`estimate`](mcco_estimate::estimate), and if the problem has no decision variables.
pub fn gradient(problem: &dyn Differentiable, goal: impl Into<Goal>) -> Result<Gradient, Error> {
    gradient_with(problem, goal, &Settings::new())
}

/// Estimates ∇F(x) to a tolerance on its Euclidean norm, or by a fixed plan. Inner values and inner
/// gradients come from the same trees, as in the paper's estimator.
///
/// # Errors
/// As [`gradient`].
pub fn gradient_with(
    problem: &dyn Differentiable,
    goal: impl Into<Goal>,
    settings: &Settings,
) -> Result<Gradient, Error> {
    Ok(mcco_estimate::estimate_vector(&Coupled::new(problem)?, goal, settings)?.into())
}

/// The paper's variant, in which each node draws one set of children for the inner gradient and an
/// independent set for the inner value. It draws T times the scenarios that its plan states.
///
/// # Errors
/// As [`gradient`], and if a stage takes a log-mean-exp.
pub fn independent_gradient(
    problem: &dyn Differentiable,
    goal: impl Into<Goal>,
    settings: &Settings,
) -> Result<Gradient, Error> {
    let coupled = Coupled::new(problem)?;
    let subject = crate::nested_subject(&coupled, true)?;
    let mut strategy = Nested { subject, goal: goal.into() };
    Ok(VectorEstimate::from(estimate_by(&mut strategy, &mut Session::new(settings)?)?).into())
}

/// The middle of the rates that the paper admits for a gradient at the stage with this index, when
/// the Hessians are Lipschitz.
pub fn default_rate(stage: usize) -> f64 {
    let order = if stage == 0 { 2.0 } else { libm::exp2(stage.min(40) as f64 + 2.0) };
    (0.5 + 1.0 - libm::exp2(-order / (order - 1.0))) / 2.0
}
