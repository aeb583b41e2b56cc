//! Gaussian vector autoregression.

use nalgebra::{DMatrix, DVector};

use crate::{CallError, Columns, ColumnsMut, InvalidInput, Noise, Oracle, check};

/// ξ₁ ~ N(initial mean, initial covariance) and ξₜ₊₁ ~ N(mean + transition·ξₜ, covariance).
#[derive(Clone, Debug)]
pub struct GaussianVar {
    parameters: GaussianVarBuilder,
    initial_root: DMatrix<f64>,
    root: DMatrix<f64>,
}

/// The parameters of a [`GaussianVar`]. What is left out is zero. Covariances may be singular.
#[derive(Clone, Debug)]
#[must_use]
pub struct GaussianVarBuilder {
    dim: usize,
    initial_mean: DVector<f64>,
    initial_covariance: DMatrix<f64>,
    mean: DVector<f64>,
    transition: DMatrix<f64>,
    covariance: DMatrix<f64>,
}

impl GaussianVarBuilder {
    /// The mean of ξ₁.
    pub fn initial_mean(self, mean: &[f64]) -> Self {
        Self { initial_mean: DVector::from_column_slice(mean), ..self }
    }

    /// The covariance of ξ₁.
    pub fn initial_covariance(self, initial_covariance: DMatrix<f64>) -> Self {
        Self { initial_covariance, ..self }
    }

    /// The constant part of each later mean.
    pub fn mean(self, mean: &[f64]) -> Self {
        Self { mean: DVector::from_column_slice(mean), ..self }
    }

    /// The matrix that carries a state into the next mean.
    pub fn transition(self, transition: DMatrix<f64>) -> Self {
        Self { transition, ..self }
    }

    /// The covariance of a state given the one before.
    pub fn covariance(self, covariance: DMatrix<f64>) -> Self {
        Self { covariance, ..self }
    }

    /// Checks the parameters.
    ///
    /// # Errors
    /// If a size does not fit, a number is not finite, or a covariance is not positive semidefinite.
    pub fn build(self) -> Result<GaussianVar, InvalidInput> {
        let dim = check::count("the noise's dimension", self.dim, 1, 10_000)?;
        for (name, mean) in [("initial_mean", &self.initial_mean), ("mean", &self.mean)] {
            check::length(name, mean.len(), dim, "coordinate")?;
            check::all_finite(name, mean.as_slice())?;
        }
        check::matrix("transition", &self.transition, dim, dim)?;
        Ok(GaussianVar {
            initial_root: check::semidefinite_root(
                "initial_covariance",
                &self.initial_covariance,
                dim,
            )?,
            root: check::semidefinite_root("covariance", &self.covariance, dim)?,
            parameters: self,
        })
    }
}

impl GaussianVar {
    /// Starts a process with `dim` coordinates.
    pub fn builder(dim: usize) -> GaussianVarBuilder {
        // An absurd dimension must reach `build`, which names it, and not the allocator.
        let size = if dim > 10_000 { 0 } else { dim };
        let vector = DVector::zeros(size);
        let matrix = DMatrix::zeros(size, size);
        GaussianVarBuilder {
            dim,
            initial_mean: vector.clone(),
            initial_covariance: matrix.clone(),
            mean: vector,
            transition: matrix.clone(),
            covariance: matrix,
        }
    }

    /// The constant part of the mean at this stage.
    pub fn mean(&self, stage: usize) -> &DVector<f64> {
        if stage == 0 { &self.parameters.initial_mean } else { &self.parameters.mean }
    }

    /// The covariance at this stage, given the stage before.
    pub fn covariance(&self, stage: usize) -> &DMatrix<f64> {
        if stage == 0 { &self.parameters.initial_covariance } else { &self.parameters.covariance }
    }

    /// The matrix that carries a state into the next mean.
    pub fn transition(&self) -> &DMatrix<f64> {
        &self.parameters.transition
    }
}

impl Oracle for GaussianVar {
    fn state_dim(&self, _stage: usize) -> usize {
        self.parameters.dim
    }

    fn sample(
        &self,
        stage: usize,
        parents: Columns<'_>,
        noise: &mut Noise,
        mut states: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        states.fill_rows(self.mean(stage).as_slice());
        states.add_product(self.transition(), parents);
        let root = if stage == 0 { &self.initial_root } else { &self.root };
        add_correlated_normals(root, noise, states);
        Ok(())
    }

    fn deterministic_start(&self) -> bool {
        self.initial_root.is_empty()
    }
}

/// Adds `root` times fresh normals to each row, with no more scratch than the stack holds.
#[doc(hidden)]
pub fn add_correlated_normals(root: &DMatrix<f64>, noise: &mut Noise, mut states: ColumnsMut<'_>) {
    let mut buffer = [0.0; 512];
    for start in (0..states.rows()).step_by(buffer.len()) {
        let len = buffer.len().min(states.rows() - start);
        for loadings in root.column_iter() {
            noise.normals(&mut buffer[..len]);
            for (column, &loading) in states.iter_mut().zip(&loadings) {
                if loading != 0.0 {
                    mcco_simd::add_scaled(&mut column[start..], loading, &buffer[..len]);
                }
            }
        }
    }
}
