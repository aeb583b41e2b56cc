//! The choices that shape the guided estimator.

use mcco_estimate::Tolerance;
use mcco_gradient::Sloped;

use crate::features::Featured;
use crate::{Coordinates, Features};

/// The guided estimator for one problem.
#[derive(Clone, Copy)]
#[must_use]
pub struct Guided<'a> {
    pub(crate) featured: Featured<'a>,
    pub(crate) max_degree: Option<u32>,
    pub(crate) fan: Option<u32>,
}

impl<'a> Guided<'a> {
    /// With a fit to the state's coordinates.
    pub fn new(problem: &'a dyn Sloped) -> Self {
        let featured = Featured { problem, features: &Coordinates, is_lean: true };
        Self { featured, max_degree: None, fan: None }
    }

    /// With a fit to these features.
    pub fn features(self, features: &'a dyn Features) -> Self {
        Self { featured: Featured { features, ..self.featured }, ..self }
    }

    /// Fits polynomials alone, of at most this degree. They reach 8 at most.
    pub fn max_degree(self, max_degree: u32) -> Self {
        Self { max_degree: Some(max_degree), ..self }
    }

    /// Sets how many children a path draws at each node, from 1 to 65,536. Powers of two spread best.
    pub fn fan(self, fan: u32) -> Self {
        Self { fan: Some(fan), ..self }
    }
}

/// How the estimator is used.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    /// This or nested sampling, whichever reaches the tolerance in fewer nodes.
    Auto(Tolerance),
    /// To this tolerance.
    Tolerance(Tolerance),
    /// With this many paths.
    Paths(u64),
}

impl Mode {
    pub(crate) fn tolerance(self) -> Option<Tolerance> {
        match self {
            Self::Auto(tolerance) | Self::Tolerance(tolerance) => Some(tolerance),
            Self::Paths(_) => None,
        }
    }

    pub(crate) fn paths(self) -> Option<u64> {
        if let Self::Paths(paths) = self { Some(paths) } else { None }
    }
}
