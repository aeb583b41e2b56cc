//! What a run aims for: a tolerance or a fixed plan.

use std::fmt;

use mcco_engine::check;
use serde::{Deserialize, Serialize};

use crate::{InvalidInput, Plan, Rule};

/// A target root mean squared error, bias included. For a vector it is that of the Euclidean norm.
///
/// It parses from `0.002` or `0.1%`, and defaults to 0.5%.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Tolerance {
    /// In the units of the estimate.
    Absolute(f64),
    /// As a fraction of its size.
    Relative(f64),
}

impl Tolerance {
    /// Reaches this tolerance with rules of the given family.
    pub fn using(self, family: Family) -> Goal {
        Goal(Aim::Tolerance(self, family))
    }

    /// The allowed error of an estimate of this size.
    pub fn for_size(self, size: f64) -> f64 {
        match self {
            Self::Absolute(error) => error,
            Self::Relative(fraction) => fraction * size.abs(),
        }
    }

    #[doc(hidden)]
    pub fn checked(self) -> Result<Self, InvalidInput> {
        check::positive("tolerance", self.for_size(1.0)).map(|_| self)
    }
}

impl Default for Tolerance {
    fn default() -> Self {
        Self::Relative(0.005)
    }
}

impl std::str::FromStr for Tolerance {
    type Err = InvalidInput;

    fn from_str(text: &str) -> Result<Self, InvalidInput> {
        let parsed = match text.trim().strip_suffix('%') {
            Some(percent) => {
                percent.trim().parse().map(|percent: f64| Self::Relative(percent / 100.0))
            }
            None => text.trim().parse().map(Self::Absolute),
        };
        let allowed = "a finite number above 0, such as 0.002 or 0.1%";
        let checked = parsed.ok().and_then(|tolerance| tolerance.checked().ok());
        checked.ok_or_else(|| InvalidInput::new("tolerance", text, allowed))
    }
}

impl fmt::Display for Tolerance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Absolute(error) => write!(f, "{error:?}"),
            Self::Relative(fraction) => write!(f, "{:?}%", (fraction * 100.0) as f32),
        }
    }
}

/// The rules among which a pilot chooses.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Family {
    /// Coupled sums and fixed rules, with a pooled root where there can be one.
    #[default]
    Coupled,
    /// The paper's SAA estimator. The pilot chooses the branching.
    Saa,
    /// The paper's MLMC estimator with these rates. The pilot chooses the truncation points.
    Mlmc(Vec<f64>),
    /// These rules, as in [`Plan::new`]. The pilot only measures their bias.
    Given(Vec<Rule>),
    /// These rules, as in [`Plan::pooled`]. The pilot only measures their bias.
    GivenPooled(Vec<Rule>),
}

/// What to run. It is made from a [`Tolerance`], a number (an absolute tolerance) or a [`Plan`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Goal(pub(crate) Aim);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Aim {
    Tolerance(Tolerance, Family),
    Plan(Plan),
}

impl Goal {
    /// The tolerance, unless the goal is a fixed plan.
    pub fn tolerance(&self) -> Option<Tolerance> {
        match self.0 {
            Aim::Tolerance(tolerance, _) => Some(tolerance),
            Aim::Plan(_) => None,
        }
    }

    /// The plan, unless the goal is a tolerance.
    pub fn plan(&self) -> Option<&Plan> {
        match &self.0 {
            Aim::Tolerance(..) => None,
            Aim::Plan(plan) => Some(plan),
        }
    }
}

impl From<Tolerance> for Goal {
    fn from(tolerance: Tolerance) -> Self {
        tolerance.using(Family::default())
    }
}

impl From<f64> for Goal {
    fn from(tolerance: f64) -> Self {
        Tolerance::Absolute(tolerance).into()
    }
}

impl From<Plan> for Goal {
    fn from(plan: Plan) -> Self {
        Self(Aim::Plan(plan))
    }
}

impl From<&Plan> for Goal {
    fn from(plan: &Plan) -> Self {
        plan.clone().into()
    }
}
