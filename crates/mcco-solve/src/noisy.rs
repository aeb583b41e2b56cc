//! Means of a sample, with their errors.

use mcco_simd::{add_scaled, dot};
use serde::{Deserialize, Serialize};

/// A mean, with one typical error for each of some groups of the sample. All numbers of one sample have
/// the same groups, so the noise that they share cancels in a difference.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Noisy {
    pub mean: f64,
    pub errors: Vec<f64>,
}

impl Noisy {
    pub fn std_error(&self) -> f64 {
        (dot(&self.errors, &self.errors) / self.errors.len().max(1) as f64).sqrt()
    }

    #[must_use]
    pub fn plus(mut self, factor: f64, other: &Self) -> Self {
        self.mean += factor * other.mean;
        self.errors.resize(self.errors.len().max(other.errors.len()), 0.0);
        add_scaled(&mut self.errors, factor, &other.errors);
        self
    }

    #[must_use]
    pub fn minus(&self, other: &Self) -> Self {
        self.clone().plus(-1.0, other)
    }

    #[must_use]
    pub fn times(&self, factor: f64) -> Self {
        Self::default().plus(factor, self)
    }
}

/// What a sample says at one decision.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Reading {
    pub value: Noisy,
    /// Empty if the sample gives none.
    pub slopes: Vec<Noisy>,
}

pub(crate) fn means(numbers: &[Noisy]) -> Vec<f64> {
    numbers.iter().map(|own| own.mean).collect()
}
