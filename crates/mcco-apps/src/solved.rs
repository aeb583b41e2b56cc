//! Numbers that are known exactly, as a problem that the commands can run.

use mcco_commands::Runnable;
use mcco_engine::{
    CallError, Columns, ColumnsMut, Integrands, Nodes, Noise, Oracle, Problem, Shape,
};

/// Its second stage has the numbers, and its first passes them on.
pub(crate) struct Solved {
    pub values: Vec<f64>,
    pub warnings: Vec<String>,
}

impl From<Vec<f64>> for Solved {
    fn from(values: Vec<f64>) -> Self {
        Self { values, warnings: Vec::new() }
    }
}

impl Oracle for Solved {
    fn state_dim(&self, _stage: usize) -> usize {
        0
    }

    fn sample(
        &self,
        _: usize,
        _: Columns<'_>,
        _: &mut Noise,
        _: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        Ok(())
    }

    fn deterministic_start(&self) -> bool {
        true
    }

    fn outcomes(&self, _stage: usize) -> Option<usize> {
        Some(1)
    }

    fn outcome(
        &self,
        _: usize,
        _: usize,
        _: Columns<'_>,
        _: ColumnsMut<'_>,
        probabilities: &mut [f64],
    ) -> Result<(), CallError> {
        probabilities.fill(1.0);
        Ok(())
    }
}

impl Integrands for Solved {
    fn stages(&self) -> usize {
        2
    }

    fn value_dim(&self, _stage: usize) -> usize {
        self.values.len()
    }

    fn evaluate(&self, nodes: Nodes<'_>, mut values: ColumnsMut<'_>) -> Result<(), CallError> {
        match nodes.stage {
            0 => values.as_mut_slice().copy_from_slice(nodes.inner.as_slice()),
            _ => values.fill_rows(&self.values),
        }
        Ok(())
    }

    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }

    fn inner_shape(&self, _stage: usize) -> Shape {
        Shape::default().convex().concave().nondecreasing()
    }
}

impl Problem for Solved {
    fn oracle(&self) -> &dyn Oracle {
        self
    }
}

impl Runnable for Solved {
    mcco_commands::is_itself!();
}
