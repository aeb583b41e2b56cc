//! Derivatives of F in the parameters of a problem.

pub(crate) mod backward;
mod scores;
mod source;
#[doc(hidden)]
mod strategy;
#[doc(hidden)]
mod sweep;

use std::collections::BTreeMap;

use mcco_engine::Error;
use mcco_estimate::internal::{Session, estimate_by};
use mcco_estimate::{Estimate, Parametric, Settings, Tolerance};
use serde::{Deserialize, Serialize};

use crate::found::Sensitivity;
use crate::{Guided, Mode};
pub(crate) use scores::Step;
use source::ThroughOracle;
pub use source::{Scored, Sensitive};
pub use strategy::SensitivityStrategy;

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
