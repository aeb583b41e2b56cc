//! The tail of a loss, which is the value of a problem's first stage given its first state.
//!
//! The fit ranks the first states. Only those whose loss could lie on the other side of the quantile
//! or the threshold go on to ever sharper inner means. A few of the others go on too, with a weight, so
//! that a poor fit costs variance and no bias.

mod curve;
mod design;
mod losses;
#[doc(hidden)]
mod strategy;

use mcco_engine::{Error, InvalidInput, check};
use mcco_estimate::{Answer, Run, Settings, Tolerance};
use serde::{Deserialize, Serialize};

use crate::{Guided, Mode};
pub use strategy::TailStrategy;

/// What is asked about the tail of a loss.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Tail {
    /// The level of the value at risk and the expected shortfall, such as 0.99.
    pub level: Option<f64>,
    /// The loss whose probability of being exceeded is wanted.
    pub threshold: Option<f64>,
}

impl Tail {
    /// With neither of the two, the level is 0.99.
    ///
    /// # Errors
    /// If the level is not strictly between 0 and 1, or the threshold is not finite.
    pub fn new(level: Option<f64>, threshold: Option<f64>) -> Result<Self, InvalidInput> {
        if let Some(level) = level.filter(|&level| !(level > 0.0 && level < 1.0)) {
            let hint = if level > 1.0 && level < 100.0 {
                format!(". For {level}%, give {}", (level * 1e10).round() / 1e12)
            } else {
                String::new()
            };
            let allowed = format!("strictly between 0 and 1{hint}");
            return Err(InvalidInput::new("level", level, allowed));
        }
        check::all_finite("threshold", threshold.as_slice())?;
        Ok(Self { level: level.or(threshold.is_none().then_some(0.99)), threshold })
    }

    /// The probability beyond the value at risk.
    fn mass(self) -> Option<f64> {
        self.level.map(|level| 1.0 - level)
    }
}

/// The tail of a loss. What was not asked for is `None`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Risk {
    /// The least loss that is exceeded with a probability of at most 1 − level.
    pub value_at_risk: Option<Answer>,
    /// The mean of the worst 1 − level of the losses, which takes a share of any atom at the quantile.
    pub expected_shortfall: Option<Answer>,
    /// The probability that the loss exceeds the threshold.
    pub probability: Option<Answer>,
    /// What was asked.
    #[serde(flatten)]
    pub tail: Tail,
    /// Rising losses, each with the probability that it is exceeded. Only those near the answers are sharp.
    pub exceedance: Vec<[f64; 2]>,
    /// Counts and status. A tree is a few thousand first states.
    #[serde(flatten)]
    pub run: Run,
}

impl Guided<'_> {
    /// Estimates the tail of the first stage's value. The tolerance applies to each answer.
    ///
    /// # Errors
    /// If the first stage is not random, and otherwise as for [`Guided::estimate`].
    pub fn risk(
        &self,
        tail: Tail,
        tolerance: Tolerance,
        settings: &Settings,
    ) -> Result<Risk, Error> {
        TailStrategy::new(self, tail, Mode::Tolerance(tolerance))?.run(settings)
    }
}
