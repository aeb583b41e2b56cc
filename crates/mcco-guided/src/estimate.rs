//! Estimates of F by the guided estimator.

use mcco_engine::{Error, check_scalar};
use mcco_estimate::internal::{Outcome, Session, estimate_by};
use mcco_estimate::{Estimate, Settings, Tolerance};
use serde::{Deserialize, Serialize};

use crate::{Answer, Guide, Guided, GuidedStrategy, Mode};

/// An estimate, with the fit behind it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct GuidedEstimate {
    /// The estimate. Its trees are single paths, independent of those of the fit.
    #[serde(flatten)]
    pub estimate: Estimate,
    /// The fit, unless nested sampling was chosen.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub guide: Option<Guide>,
    /// For a model with choices, what its fitted policy earns.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub policy_value: Option<Answer>,
}

impl GuidedEstimate {
    #[doc(hidden)]
    pub fn new(outcome: Outcome, guide: Option<Guide>) -> Self {
        Self { estimate: outcome.into_estimate(), guide, policy_value: None }
    }
}

impl Guided<'_> {
    /// Grows the fit and the fan while that pays, and then follows paths until the tolerance is met.
    /// If no fit is good enough, the status is not `Converged` and a warning gives the bias.
    ///
    /// # Errors
    /// As [`estimate`](mcco_estimate::estimate), and if a declared shape is false or a Jacobian is too large.
    pub fn estimate(
        &self,
        tolerance: Tolerance,
        settings: &Settings,
    ) -> Result<GuidedEstimate, Error> {
        self.run(Mode::Tolerance(tolerance), settings)
    }

    /// Like [`Guided::estimate`], but uses nested sampling where the pilots show it to be the better.
    ///
    /// # Errors
    /// As [`Guided::estimate`].
    pub fn auto(&self, tolerance: Tolerance, settings: &Settings) -> Result<GuidedEstimate, Error> {
        self.run(Mode::Auto(tolerance), settings)
    }

    /// Follows a fixed number of paths, after a fit that costs no more than they do.
    ///
    /// # Errors
    /// As [`Guided::estimate`].
    pub fn estimate_paths(&self, paths: u64, settings: &Settings) -> Result<GuidedEstimate, Error> {
        self.run(Mode::Paths(paths), settings)
    }

    fn run(&self, mode: Mode, settings: &Settings) -> Result<GuidedEstimate, Error> {
        check_scalar(self.featured.problem)?;
        let mut strategy = GuidedStrategy::new(self, mode)?;
        let outcome = estimate_by(&mut strategy, &mut Session::new(settings)?)?;
        Ok(GuidedEstimate::new(outcome, strategy.into_guide()))
    }
}
