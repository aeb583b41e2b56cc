//! Derivatives of F in the parameters of a problem.

pub(crate) mod backward;
#[doc(hidden)]
mod found;
mod scores;
mod source;
#[doc(hidden)]
mod strategy;
#[doc(hidden)]
mod sweep;

use std::collections::BTreeMap;

use mcco_engine::Error;
use mcco_estimate::internal::{Session, estimate_by, nulls_as_infinite};
use mcco_estimate::{Estimate, Parametric, Settings, Tolerance};
use serde::{Deserialize, Serialize};

use crate::{Guided, Mode};
pub use found::Found;
use source::ThroughOracle;
pub use source::{Scored, Sensitive};
pub use strategy::SensitivityStrategy;

/// The derivatives of F in the entries of one parameter. Those in two come row by row, a row for each entry
/// of the first.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sensitivity {
    /// The estimates.
    pub value: Vec<f64>,
    /// Their standard errors.
    #[serde(deserialize_with = "nulls_as_infinite")]
    pub std_error: Vec<f64>,
    /// The estimated sizes of their biases: how much each differs under a rougher fit, or a longer step.
    pub bias: Vec<f64>,
    /// Their 95% intervals, widened by the biases.
    pub interval: Vec<[f64; 2]>,
}

/// F with its derivatives, from the same paths.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sensitivities {
    /// F, and the run.
    #[serde(flatten)]
    pub estimate: Estimate,
    /// By the names of the parameters.
    pub sensitivities: BTreeMap<String, Sensitivity>,
}

impl Guided<'_> {
    /// Estimates F and its derivatives in the parameters of `oracle`, which must be the problem's own.
    /// The tolerance applies to F, and to the Euclidean norm of each parameter's derivatives.
    ///
    /// The integrands must be continuous in the state. Their slopes in it come from differences.
    ///
    /// # Errors
    /// As for [`Guided::estimate`].
    pub fn sensitivity(
        &self,
        oracle: &dyn Parametric,
        tolerance: Tolerance,
        settings: &Settings,
    ) -> Result<Sensitivities, Error> {
        let source = ThroughOracle { problem: self.featured.problem, oracle };
        let mut strategy =
            SensitivityStrategy::new(self, &source, None, Mode::Tolerance(tolerance))?;
        let outcome = estimate_by(&mut strategy, &mut Session::new(settings)?)?;
        strategy.sensitivities(outcome, Vec::new())
    }
}
