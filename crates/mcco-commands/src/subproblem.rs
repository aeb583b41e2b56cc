//! What is left of a problem from one state on.

use mcco_engine::{
    CallError, Columns, ColumnsMut, Integrands, InvalidInput, Nodes, Oracle, Problem, Shape,
    Summary,
};
use mcco_gradient::{Sloped, Slopes};
use mcco_guided::Features;
use mcco_oracle::StartingAt;

use crate::Runnable;

/// Its value is the inner value at that state.
pub struct Subproblem<'a> {
    problem: &'a dyn Sloped,
    features: &'a dyn Features,
    first: usize,
    oracle: StartingAt<&'a dyn Oracle>,
    /// For a choice between stopping and going on: what stopping pays, and the discount.
    stop: Option<(f64, f64)>,
}

impl<'a> Subproblem<'a> {
    pub fn new(
        problem: &'a dyn Sloped,
        features: &'a dyn Features,
        first: usize,
        state: &[f64],
    ) -> Result<Self, InvalidInput> {
        let oracle = StartingAt::from_stage(problem.oracle(), first, state)?;
        Ok(Self { problem, features, first, oracle, stop: None })
    }

    /// Makes the value a pair: `payoff`, and the discounted inner value.
    pub fn against(self, payoff: f64, discount: f64) -> Self {
        Self { stop: Some((payoff, discount)), ..self }
    }

    fn shifted<'n>(&self, mut nodes: Nodes<'n>) -> Nodes<'n> {
        nodes.stage += self.first;
        nodes
    }
}

impl Integrands for Subproblem<'_> {
    fn stages(&self) -> usize {
        self.problem.stages() - self.first
    }

    fn evaluate(&self, nodes: Nodes<'_>, mut values: ColumnsMut<'_>) -> Result<(), CallError> {
        match self.stop {
            _ if nodes.stage > 0 => return self.problem.evaluate(self.shifted(nodes), values),
            Some((payoff, discount)) => {
                values.fill_rows(&[payoff, 0.0]);
                mcco_simd::add_scaled(values.column(1), discount, nodes.inner.as_slice());
            }
            None => values.as_mut_slice().copy_from_slice(nodes.inner.as_slice()),
        }
        let summary = self.summary(0);
        values.as_mut_slice().iter_mut().for_each(|value| *value = summary.shown(*value)[0]);
        Ok(())
    }

    fn value_dim(&self, stage: usize) -> usize {
        if stage == 0 && self.stop.is_some() {
            2
        } else {
            self.problem.value_dim(self.first + stage.max(1))
        }
    }

    fn decision(&self) -> Vec<f64> {
        self.problem.decision()
    }

    fn is_smooth(&self, stage: usize) -> bool {
        stage == 0 || self.problem.is_smooth(self.first + stage)
    }

    fn needs_plain_mean(&self, stage: usize) -> bool {
        stage > 0 && self.problem.needs_plain_mean(self.first + stage)
    }

    fn summary(&self, stage: usize) -> Summary {
        self.problem.summary(self.first + stage)
    }

    fn inner_shape(&self, stage: usize) -> Shape {
        if stage == 0 {
            Shape::default().convex().nondecreasing()
        } else {
            self.problem.inner_shape(self.first + stage)
        }
    }
}

impl Problem for Subproblem<'_> {
    fn oracle(&self) -> &dyn Oracle {
        &self.oracle
    }
}

impl Slopes for Subproblem<'_> {
    fn slopes(
        &self,
        nodes: Nodes<'_>,
        mut values: ColumnsMut<'_>,
        mut jacobian: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        if nodes.stage > 0 {
            return self.problem.slopes(self.shifted(nodes), values, jacobian);
        }
        self.evaluate(nodes, values.view_mut())?;
        jacobian.as_mut_slice().fill(0.0);
        if let Some((_, discount)) = self.stop {
            jacobian.column(1).fill(discount);
            return Ok(());
        }
        for (entry, inner) in nodes.inner.iter().enumerate() {
            let slopes = jacobian.column(entry * (nodes.inner.width() + 1)).iter_mut();
            slopes.zip(inner).for_each(|(slope, &inner)| *slope = self.summary(0).shown(inner)[1]);
        }
        Ok(())
    }
}

#[warn(clippy::missing_trait_methods)]
impl Features for Subproblem<'_> {
    fn degrees(&self, stage: usize, state_dim: usize) -> Vec<u32> {
        self.features.degrees(self.first + stage, state_dim)
    }

    fn write(&self, stage: usize, states: Columns<'_>, inputs: ColumnsMut<'_>) {
        self.features.write(self.first + stage, states, inputs);
    }

    fn restrict(&self, stage: usize, fitted: ColumnsMut<'_>) {
        self.features.restrict(self.first + stage, fitted);
    }

    fn leading(&self, stage: usize) -> Option<usize> {
        self.features.leading(self.first + stage)
    }

    fn name(&self, stage: usize, count: usize) -> String {
        self.features.name(self.first + stage, count)
    }

    fn digest(&self, stage: usize, state_dim: usize) -> Option<Vec<(String, usize)>> {
        self.features.digest(self.first + stage, state_dim)
    }

    fn write_digest(&self, stage: usize, states: Columns<'_>, inputs: ColumnsMut<'_>) {
        self.features.write_digest(self.first + stage, states, inputs);
    }

    fn replaces_state(&self, state_dim: usize) -> bool {
        self.features.replaces_state(state_dim)
    }
}

impl Runnable for Subproblem<'_> {
    crate::is_itself!(sloped: dyn Sloped, features: dyn Features);
}
