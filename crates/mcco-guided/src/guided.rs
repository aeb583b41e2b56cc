//! The entry points.

use mcco_estimate::engine::{Session, check_scalar, drive};
use mcco_estimate::{Error, Estimate, Settings, Tolerance};
use mcco_gradient::Sloped;
use serde::{Deserialize, Serialize};

use crate::features::Terrain;
use crate::{Coordinates, Features, Guide, GuidedStrategy, Mode};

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
}

impl GuidedEstimate {
    #[doc(hidden)]
    pub fn new(estimate: Estimate, guide: Option<Guide>) -> Self {
        Self { estimate, guide }
    }
}

/// The guided estimator for one problem.
#[derive(Clone, Copy)]
#[must_use]
pub struct Guided<'a> {
    pub(crate) terrain: Terrain<'a>,
    pub(crate) max_degree: Option<u32>,
    pub(crate) fan: Option<u32>,
}

impl<'a> Guided<'a> {
    /// With a fit to the state's coordinates.
    pub fn new(problem: &'a dyn Sloped) -> Self {
        Self { terrain: Terrain { problem, features: &Coordinates }, max_degree: None, fan: None }
    }

    /// With a fit to these features.
    pub fn features(self, features: &'a dyn Features) -> Self {
        Self { terrain: Terrain { features, ..self.terrain }, ..self }
    }

    /// Fits polynomials alone, of at most this degree. They reach 8 at most.
    pub fn max_degree(self, max_degree: u32) -> Self {
        Self { max_degree: Some(max_degree), ..self }
    }

    /// Sets how many children a path draws at each node, from 1 to 65,536. Powers of two spread best.
    pub fn fan(self, fan: u32) -> Self {
        Self { fan: Some(fan), ..self }
    }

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
        check_scalar(self.terrain.problem)?;
        let mut strategy = GuidedStrategy::new(self, mode)?;
        let estimate = drive(&mut strategy, &mut Session::new(settings)?)?.try_into()?;
        Ok(GuidedEstimate { estimate, guide: strategy.into_guide() })
    }
}
