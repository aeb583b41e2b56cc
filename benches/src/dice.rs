//! Random terms for random problems.

use mcco_estimate::Noise;
use mcco_oracle::nalgebra::DMatrix;

pub struct Dice(pub Noise);

impl Dice {
    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * self.0.uniform()
    }

    /// Uniform in the logarithm.
    pub fn scale(&mut self, low: f64, high: f64) -> f64 {
        libm::exp(self.between(libm::log(low), libm::log(high)))
    }

    pub fn below(&mut self, count: usize) -> usize {
        self.between(0.0, count as f64) as usize
    }

    /// Probabilities of so many outcomes.
    pub fn chances(&mut self, count: usize) -> Vec<f64> {
        let weights = Vec::from_iter((0..count).map(|_| self.between(0.0, 1.0)));
        weights.iter().map(|own| own / weights.iter().sum::<f64>()).collect()
    }

    pub fn matrix(&mut self, rows: usize, columns: usize, size: f64) -> DMatrix<f64> {
        DMatrix::from_fn(rows, columns, |_, _| self.between(-size, size))
    }

    pub fn square(&mut self, size: usize) -> DMatrix<f64> {
        let root = self.matrix(size, size, 1.0);
        &root * root.transpose()
    }
}

/// A matrix as TOML takes it.
pub fn rows(matrix: &DMatrix<f64>) -> Vec<Vec<f64>> {
    matrix.row_iter().map(|row| row.iter().copied().collect()).collect()
}
