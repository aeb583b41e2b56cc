//! Stands in for a model where a plain nest is asked for.

use mcco_engine::{
    CallError, Columns, ColumnsMut, Integrands, Nodes, Noise, Oracle, Problem, check,
};

use crate::Staged;

/// It has the model's stages and decision, and nothing else. Stored runs know the model by its label.
pub struct Outline {
    stages: usize,
    start: Vec<f64>,
    refuses: bool,
}

impl Outline {
    /// For the driver, which plans by it and draws nothing from it.
    pub(crate) fn new(staged: &Staged) -> Self {
        Self {
            stages: staged.stages.len().min(check::MAX_STAGES),
            start: staged.start.clone(),
            refuses: false,
        }
    }

    /// For estimators that know only plain nests.
    pub fn refusing(staged: &Staged) -> Self {
        Self { refuses: true, ..Self::new(staged) }
    }
}

impl Oracle for Outline {
    fn state_dim(&self, _stage: usize) -> usize {
        0
    }

    fn sample(
        &self,
        _stage: usize,
        _parents: Columns<'_>,
        _noise: &mut Noise,
        _states: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        match self.refuses {
            true => Err("the model has choices, other summaries than the mean or no end, which this estimator cannot take. Use the command `estimate`".into()),
            false => Ok(()),
        }
    }
}

impl Integrands for Outline {
    fn stages(&self) -> usize {
        self.stages
    }

    fn evaluate(&self, _nodes: Nodes<'_>, mut values: ColumnsMut<'_>) -> Result<(), CallError> {
        values.as_mut_slice().fill(0.0);
        Ok(())
    }

    fn decision(&self) -> Vec<f64> {
        self.start.clone()
    }
}

impl Problem for Outline {
    fn oracle(&self) -> &dyn Oracle {
        self
    }
}
