//! Independent draws from any distribution.

use rand::distr::Distribution;

use crate::{CallError, Columns, ColumnsMut, Noise, Oracle};

/// Every coordinate of every stage is an independent draw from one `rand` distribution.
#[derive(Clone, Debug)]
pub struct Independent<D> {
    distribution: D,
    dim: usize,
}

impl<D: Distribution<f64>> Independent<D> {
    /// States of `dim` draws from `distribution`.
    pub fn new(distribution: D, dim: usize) -> Self {
        Self { distribution, dim }
    }
}

impl<D: Distribution<f64> + Send + Sync> Oracle for Independent<D> {
    fn state_dim(&self, _stage: usize) -> usize {
        self.dim
    }

    fn sample(
        &self,
        _stage: usize,
        _parents: Columns<'_>,
        noise: &mut Noise,
        mut states: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        states.as_mut_slice().fill_with(|| self.distribution.sample(noise));
        Ok(())
    }
}
