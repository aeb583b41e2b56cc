//! How many children a node gets, and how their values combine.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{InvalidInput, check};

/// The highest level. A node of this level would never finish.
const MAX_LEVEL: u32 = 62;
const MAX_CHILDREN: u64 = 1 << 53;

/// The rule of one stage. A rule that exists is valid.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Spec", into = "Spec")]
pub struct Rule(Spec);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "rule", rename_all = "snake_case")]
enum Spec {
    Fixed { children: u64 },
    Mlmc { rate: f64, max_level: Option<u32> },
    Coupled { base: u64, rate: f64, max_level: Option<u32> },
    CoupledTable { base: u64, level_probabilities: Vec<f64> },
}

impl Rule {
    /// Sample average approximation: the integrand at the mean of nₜ₊₁ = `children` children.
    ///
    /// # Errors
    /// If that number is 0 or too large.
    pub fn fixed(children: u64) -> Result<Self, InvalidInput> {
        Spec::Fixed { children }.try_into()
    }

    /// The paper's multilevel rule: 2^λ children, and the top difference divided by P(λ). The level
    /// λ is geometric with this `rate` (rₜ), up to `max_level` (Mₜ); `None` is untruncated.
    ///
    /// # Errors
    /// If the rate is not strictly between 0 and 1, the max level exceeds 62, or there is none and the rate
    /// is at most ½.
    pub fn mlmc(rate: f64, max_level: Option<u32>) -> Result<Self, InvalidInput> {
        Spec::Mlmc { rate, max_level }.try_into()
    }

    /// The coupled sum: `base`·2^λ children, and the difference at every level ℓ up to λ divided
    /// by P(λ ≥ ℓ). The level is drawn as in [`Rule::mlmc`].
    ///
    /// # Errors
    /// As [`Rule::mlmc`], and if the base is 0 or too large.
    pub fn coupled(base: u64, rate: f64, max_level: Option<u32>) -> Result<Self, InvalidInput> {
        Spec::Coupled { base, rate, max_level }.try_into()
    }

    /// The coupled sum with P(λ = ℓ) given for each level from 0.
    ///
    /// # Errors
    /// If the base is 0 or too large, or the probabilities are not a distribution over the levels.
    pub fn coupled_table(base: u64, level_probabilities: Vec<f64>) -> Result<Self, InvalidInput> {
        Spec::CoupledTable { base, level_probabilities }.try_into()
    }

    /// The paper's rate for the stage with this index: ½, or 1 − 2^(−1 − 2^−t) if it is smooth.
    pub fn default_rate(stage: usize, smooth: bool) -> f64 {
        if smooth { 1.0 - libm::exp2(-1.0 - libm::exp2(-1.0 - stage as f64)) } else { 0.5 }
    }

    /// The number of children at level 0.
    pub fn base(&self) -> u64 {
        match self.0 {
            Spec::Mlmc { .. } => 1,
            Spec::Fixed { children: base }
            | Spec::Coupled { base, .. }
            | Spec::CoupledTable { base, .. } => base,
        }
    }

    /// The highest level, or `None` if there is no truncation.
    pub fn max_level(&self) -> Option<u32> {
        match &self.0 {
            Spec::Fixed { .. } => Some(0),
            Spec::Mlmc { max_level, .. } | Spec::Coupled { max_level, .. } => *max_level,
            Spec::CoupledTable { level_probabilities, .. } => {
                Some(level_probabilities.len() as u32 - 1)
            }
        }
    }

    /// The exact expected number of children.
    pub fn expected_children(&self) -> f64 {
        match self.0 {
            Spec::Mlmc { rate, max_level: None } | Spec::Coupled { rate, max_level: None, .. } => {
                self.base() as f64 * rate / (2.0 * rate - 1.0)
            }
            _ => self.children_up_to(MAX_LEVEL),
        }
    }

    /// What the levels up to `level` add to the expected number of children.
    #[doc(hidden)]
    pub fn children_up_to(&self, level: u32) -> f64 {
        let terms = self.level_probabilities().into_iter().zip(0..=level);
        self.base() as f64
            * terms.map(|(probability, level)| probability * (1u64 << level) as f64).sum::<f64>()
    }

    /// P(λ = ℓ) for each level from 0.
    #[doc(hidden)]
    pub fn level_probabilities(&self) -> Vec<f64> {
        let weights = match self.0 {
            Spec::Fixed { .. } => vec![1.0],
            Spec::CoupledTable { ref level_probabilities, .. } => level_probabilities.clone(),
            Spec::Mlmc { rate, max_level } | Spec::Coupled { rate, max_level, .. } => {
                let powers = std::iter::successors(Some(1.0), |weight| Some(weight * (1.0 - rate)));
                powers.take(max_level.unwrap_or(MAX_LEVEL) as usize + 1).collect()
            }
        };
        // Summing, unlike the closed form, survives a rate so small that 1 − r rounds to 1.
        let total: f64 = weights.iter().sum();
        weights.into_iter().map(|weight| weight / total).collect()
    }

    /// Whether only the top difference is kept, as in the paper.
    #[doc(hidden)]
    pub fn is_single_term(&self) -> bool {
        matches!(self.0, Spec::Mlmc { .. })
    }
}

fn check_children(name: &str, children: u64) -> Result<(), InvalidInput> {
    if (1..=MAX_CHILDREN).contains(&children) {
        return Ok(());
    }
    Err(InvalidInput::new(name, children, "from 1 to 2^53"))
}

fn check_levels(rate: f64, max_level: Option<u32>) -> Result<(), InvalidInput> {
    check::number("rate", rate, rate > 0.0 && rate < 1.0, "strictly between 0 and 1")?;
    match max_level {
        Some(level) if level > MAX_LEVEL => {
            Err(InvalidInput::new("max_level", level, format!("from 0 to {MAX_LEVEL}, or inf")))
        }
        Some(_) => Ok(()),
        None => {
            let allowed = "strictly between 0.5 and 1 when max_level is inf, or the expected cost is infinite";
            check::number("rate", rate, rate > 0.5, allowed).map(drop)
        }
    }
}

impl TryFrom<Spec> for Rule {
    type Error = InvalidInput;

    fn try_from(spec: Spec) -> Result<Self, InvalidInput> {
        match spec {
            Spec::Fixed { children } => check_children("branching", children)?,
            Spec::Mlmc { rate, max_level } => check_levels(rate, max_level)?,
            Spec::Coupled { base, rate, max_level } => {
                check_children("base", base)?;
                check_levels(rate, max_level)?;
            }
            Spec::CoupledTable { base, ref level_probabilities } => {
                check_children("base", base)?;
                let levels = level_probabilities.len();
                check::count("the number of levels", levels, 1, MAX_LEVEL as usize + 1)?;
                check::probabilities("level_probabilities", level_probabilities)?;
                check::positive("the top level's probability", level_probabilities[levels - 1])?;
            }
        }
        Ok(Self(spec))
    }
}

impl From<Rule> for Spec {
    fn from(rule: Rule) -> Self {
        rule.0
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let top = self.max_level().map_or("inf".into(), |level| level.to_string());
        let short = |rate: f64| {
            if rate < 1e-3 {
                format!("{rate:.2e}")
            } else {
                format!("{}", (rate * 1e6).round() / 1e6)
            }
        };
        match self.0 {
            Spec::Fixed { children: 1 } => write!(f, "1 child"),
            Spec::Fixed { children } => write!(f, "{children} children"),
            Spec::Mlmc { rate, .. } => write!(f, "MLMC, rate {}, max level {top}", short(rate)),
            Spec::Coupled { base, rate, .. } => {
                write!(f, "coupled sum, base {base}, rate {}, max level {top}", short(rate))
            }
            Spec::CoupledTable { base, .. } => {
                write!(f, "coupled sum, base {base}, max level {top}, ")?;
                write!(f, "{:.2} children on average", self.expected_children())
            }
        }
    }
}
