//! The truncated geometric distribution of one stage, and sums over its levels in closed form.

use std::f64::consts::LN_2;

use crate::error::assume;
use crate::{Count, Error, Magnitude};

/// A rate rₜ and a truncation point Mₜ.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Levels {
    /// δ in 1 − r = 2^(−1−δ). Deep stages have rates too near ½ for `f64` to tell apart.
    pub(crate) excess: f64,
    pub(crate) max_level: Option<Count>,
}

/// Σ 2^(slope·ℓ) over `terms` levels from 0.
fn geometric_sum(slope: f64, terms: f64) -> Magnitude {
    let shrink = -slope.abs() * LN_2;
    let largest = Magnitude::exp2(if slope > 0.0 { slope * (terms - 1.0) } else { 0.0 });
    largest
        * if shrink == 0.0 {
            Magnitude::of(terms)
        } else {
            Magnitude::of(-libm::expm1(shrink * terms)) / Magnitude::of(-libm::expm1(shrink))
        }
}

pub(crate) fn rate_of(excess: f64) -> f64 {
    -libm::expm1(-(1.0 + excess) * LN_2)
}

impl Levels {
    /// `None` is untruncated.
    ///
    /// # Errors
    /// If the rate or the max level is not what the theorems assume.
    pub fn new(rate: f64, max_level: Option<u64>) -> Result<Self, Error> {
        let allowed = "a number strictly between 0 and 1";
        assume(rate > 0.0 && rate < 1.0, "rate", rate, "the definition of the estimator", allowed)?;
        Ok(Self { excess: -libm::log2(1.0 - rate) - 1.0, max_level: max_level.map(Count::from) })
    }

    /// rₜ.
    pub fn rate(&self) -> f64 {
        rate_of(self.excess)
    }

    /// Mₜ, unless there is no truncation.
    pub fn max_level(&self) -> Option<Count> {
        self.max_level
    }

    pub(crate) fn top(&self) -> f64 {
        self.max_level.map_or(f64::INFINITY, Count::as_f64)
    }

    /// Z, for which q(ℓ) = (1 − r)^ℓ / Z.
    fn normalizer(&self) -> Magnitude {
        geometric_sum(-1.0 - self.excess, self.top() + 1.0)
    }

    /// Σ q(ℓ)·2^ℓ.
    pub(crate) fn expected_children(&self) -> Result<Magnitude, Error> {
        self.converges(-self.excess, "a finite expected cost")?;
        Ok(geometric_sum(-self.excess, self.top() + 1.0) / self.normalizer())
    }

    /// Σ 2^(−(power + lead)·ℓ) / q(ℓ)^power. Passing `lead` avoids a difference of huge numbers.
    pub(crate) fn moment_sum(&self, power: f64, lead: f64) -> Result<Magnitude, Error> {
        let slope = power * self.excess - lead;
        self.converges(slope, "a finite moment bound")?;
        Ok(self.normalizer().pow(power) * geometric_sum(slope, self.top() + 1.0))
    }

    /// 1/q(M).
    pub(crate) fn largest_weight(&self) -> Magnitude {
        self.normalizer() * Magnitude::exp2((1.0 + self.excess) * self.top())
    }

    fn converges(&self, slope: f64, aim: &'static str) -> Result<(), Error> {
        let allowed = "truncation, or a rate in the admissible interval";
        assume(self.max_level.is_some() || slope < 0.0, "rate", self.rate(), aim, allowed)
    }
}
