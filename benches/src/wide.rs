//! A problem with any number of decision variables, and derivatives by hand.

use mcco_estimate::{CallError, ColumnsMut, Integrands, Model, Nodes};
use mcco_gradient::{DecisionSlopes, Slopes};
use mcco_oracle::Independent;

/// E (ξ₁,₁ + E xᵀξ₂)², for uniform ξ.
pub struct Wide(usize);

/// The problem with this many decision variables.
pub fn problem(dim: usize) -> Model<Independent<rand::distr::StandardUniform>, Wide> {
    Model::new(Independent::new(rand::distr::StandardUniform, dim), Wide(dim))
}

impl Integrands for Wide {
    fn stages(&self) -> usize {
        2
    }

    fn decision(&self) -> Vec<f64> {
        vec![1.0 / self.0 as f64; self.0]
    }

    fn evaluate(&self, nodes: Nodes<'_>, mut values: ColumnsMut<'_>) -> Result<(), CallError> {
        let values = values.column(0);
        if nodes.stage == 0 {
            let sums = nodes.states.column(0).iter().zip(nodes.inner.column(0));
            values
                .iter_mut()
                .zip(sums)
                .for_each(|(value, (xi, inner))| *value = (xi + inner).powi(2));
            return Ok(());
        }
        values.fill(0.0);
        for (column, x) in nodes.states.iter().zip(nodes.decision) {
            values.iter_mut().zip(column).for_each(|(value, xi)| *value += xi * x);
        }
        Ok(())
    }
}

impl Slopes for Wide {
    fn slopes(
        &self,
        nodes: Nodes<'_>,
        values: ColumnsMut<'_>,
        mut jacobian: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let sums = nodes.states.column(0).iter().zip(nodes.inner.column(0));
        jacobian
            .column(0)
            .iter_mut()
            .zip(sums)
            .for_each(|(slope, (xi, inner))| *slope = 2.0 * (xi + inner));
        self.evaluate(nodes, values)
    }
}

impl DecisionSlopes for Wide {
    fn decision_slopes(
        &self,
        nodes: Nodes<'_>,
        mut jacobian: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        jacobian.as_mut_slice().copy_from_slice(nodes.states.as_slice());
        Ok(())
    }

    fn reads_decision(&self, stage: usize) -> bool {
        stage == 1
    }
}
