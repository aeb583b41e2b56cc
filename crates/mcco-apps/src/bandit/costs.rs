//! The random costs of the actions.

use mcco_engine::{ColumnsMut, InvalidInput, Noise, check};
use mcco_oracle::nalgebra;
use nalgebra::DMatrix;

/// The distribution of the actions' costs in each context.
pub trait Costs: Send + Sync {
    /// The number of contexts.
    fn contexts(&self) -> usize;

    /// The number of actions.
    fn actions(&self) -> usize;

    /// Bounds on every mean cost. They keep exponentials in range, and need not be tight.
    fn mean_range(&self) -> [f64; 2];

    /// Draws a cost for each action, a column each, in each of these contexts, given by number.
    fn sample(&self, contexts: &[f64], noise: &mut Noise, costs: ColumnsMut<'_>);

    /// Whether the exponential of a cost has no finite mean.
    fn has_heavy_tails(&self) -> bool {
        false
    }
}

/// The noise about the mean costs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CostNoise {
    /// Costs are Gaussian with the given covariance.
    Gaussian,
    /// Their logarithms are.
    LogNormal,
    /// Costs equal their means.
    None,
}

/// A table of mean costs, with correlated noise.
#[derive(Clone, Debug)]
pub struct TableCosts {
    pub(super) means: DMatrix<f64>,
    root: DMatrix<f64>,
    noise: CostNoise,
}

impl TableCosts {
    /// `means` has a row for each context and a column for each action.
    ///
    /// # Errors
    /// If the table is empty, or a number is out of range.
    pub fn new(
        means: DMatrix<f64>,
        covariance: &DMatrix<f64>,
        noise: CostNoise,
    ) -> Result<Self, InvalidInput> {
        check::count("the number of mean costs", means.len(), 1, usize::MAX)?;
        let is_allowed =
            if noise == CostNoise::LogNormal { check::positive } else { check::finite };
        check::each("the mean cost", means.as_slice(), is_allowed)?;
        Ok(Self {
            root: check::semidefinite_root("the costs' covariance", covariance, means.ncols())?,
            means,
            noise,
        })
    }
}

impl Costs for TableCosts {
    fn contexts(&self) -> usize {
        self.means.nrows()
    }

    fn actions(&self) -> usize {
        self.means.ncols()
    }

    fn mean_range(&self) -> [f64; 2] {
        [self.means.min(), self.means.max()]
    }

    fn sample(&self, contexts: &[f64], noise: &mut Noise, mut costs: ColumnsMut<'_>) {
        let log_normal = self.noise == CostNoise::LogNormal;
        for (column, loadings) in costs.iter_mut().zip(self.root.row_iter()) {
            column.fill(if log_normal { -loadings.norm_squared() / 2.0 } else { 0.0 });
        }
        if self.noise != CostNoise::None {
            mcco_oracle::add_correlated_normals(&self.root, noise, costs.view_mut());
        }
        if log_normal {
            mcco_simd::exp(costs.as_mut_slice());
        }
        for (column, means) in
            costs.iter_mut().zip(self.means.as_slice().chunks(self.means.nrows()))
        {
            for (cost, &context) in column.iter_mut().zip(contexts) {
                let mean = means[context as u32 as usize];
                *cost = if log_normal { mean * *cost } else { mean + *cost };
            }
        }
    }

    fn has_heavy_tails(&self) -> bool {
        self.noise == CostNoise::LogNormal && !self.root.is_empty()
    }
}
