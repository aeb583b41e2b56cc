//! The paper's first experiment.

#[cfg(feature = "files")]
pub(crate) mod read;

use std::f64::consts::FRAC_PI_2;

use mcco_engine::{CallError, ColumnsMut, Integrands, Nodes, Oracle, Problem};
use mcco_gradient::Slopes;
use mcco_oracle::{GaussianVar, nalgebra};
use nalgebra::DMatrix;

/// E sin(ξ₁ + E₁ sin(ξ₂ − E₂ ξ₃)) along a standard Gaussian random walk from π/2. Its value is e^−½.
#[derive(Clone, Debug)]
pub struct SineChain {
    walk: GaussianVar,
}

impl SineChain {
    /// The problem, which has no parameters.
    #[expect(clippy::missing_panics_doc, reason = "its walk is valid")]
    pub fn new() -> Self {
        let one = || DMatrix::identity(1, 1);
        let walk = GaussianVar::builder(1)
            .initial_mean(&[FRAC_PI_2])
            .initial_covariance(one())
            .transition(one())
            .covariance(one());
        Self { walk: walk.build().expect("a unit variance is valid") }
    }
}

impl Default for SineChain {
    fn default() -> Self {
        Self::new()
    }
}

/// The sign of the inner value at the first two stages.
const SIGNS: [f64; 2] = [1.0, -1.0];

fn write_angles(nodes: Nodes<'_>, angles: &mut [f64]) {
    angles.copy_from_slice(nodes.states.column(0));
    mcco_simd::add_scaled(angles, SIGNS[nodes.stage], nodes.inner.column(0));
}

impl Integrands for SineChain {
    fn stages(&self) -> usize {
        3
    }

    fn evaluate(&self, nodes: Nodes<'_>, mut values: ColumnsMut<'_>) -> Result<(), CallError> {
        if nodes.stage == 2 {
            values.column(0).copy_from_slice(nodes.states.column(0));
        } else {
            write_angles(nodes, values.column(0));
            mcco_simd::sin(values.column(0));
        }
        Ok(())
    }

    fn is_smooth(&self, _stage: usize) -> bool {
        true
    }
}

impl Problem for SineChain {
    fn oracle(&self) -> &dyn Oracle {
        &self.walk
    }
}

impl Slopes for SineChain {
    fn slopes(
        &self,
        nodes: Nodes<'_>,
        values: ColumnsMut<'_>,
        mut jacobian: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let slopes = jacobian.column(0);
        write_angles(nodes, slopes);
        mcco_simd::cos(slopes);
        slopes.iter_mut().for_each(|slope| *slope *= SIGNS[nodes.stage]);
        self.evaluate(nodes, values)
    }
}
