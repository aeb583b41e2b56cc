//! The derivatives that a backward sweep asks of a problem.

use mcco_engine::{CallError, Columns, ColumnsMut, Nodes, with_scratch};
use mcco_estimate::{Parameter, Parametric, Transitions};
use mcco_gradient::{Sloped, state_slopes};

use crate::Features;
use crate::paths::{add_weighted, pull_back};

/// A column of the parent's state, or an entry of the parameters.
#[doc(hidden)]
#[derive(Clone, Copy)]
pub enum Scored {
    Parent(usize),
    Parameter(usize),
}

/// The chain rule through a problem's integrands and draws. `weights` are the derivatives of the
/// result in a stage's values. Both methods that pull back add to what they are given.
#[doc(hidden)]
pub trait Sensitive: Sync {
    fn problem(&self) -> &dyn Sloped;

    fn features(&self) -> Option<&dyn Features> {
        None
    }

    fn parameters(&self) -> Vec<Parameter>;

    /// If draws are held, a stage's states end with the slopes of their log-density. This says in what.
    fn scores(&self, _stage: usize) -> Vec<Scored> {
        Vec::new()
    }

    /// Adds the derivatives in the inner values, which are the next stage's weights.
    fn hand_down(
        &self,
        nodes: Nodes<'_>,
        weights: Columns<'_>,
        inner: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        pull_back(self.problem(), nodes, weights, inner)
    }

    fn pull_back_value(
        &self,
        nodes: Nodes<'_>,
        weights: Columns<'_>,
        states: ColumnsMut<'_>,
        parameters: ColumnsMut<'_>,
    ) -> Result<(), CallError>;

    fn pull_back_draw(
        &self,
        draws: Transitions<'_>,
        decision: &[f64],
        parents: ColumnsMut<'_>,
        parameters: ColumnsMut<'_>,
    ) -> Result<(), CallError>;
}

/// A problem whose parameters are all its oracle's.
pub(super) struct ThroughOracle<'a> {
    pub problem: &'a dyn Sloped,
    pub oracle: &'a dyn Parametric,
}

impl Sensitive for ThroughOracle<'_> {
    fn problem(&self) -> &dyn Sloped {
        self.problem
    }

    fn parameters(&self) -> Vec<Parameter> {
        self.oracle.parameters()
    }

    fn pull_back_value(
        &self,
        nodes: Nodes<'_>,
        weights: Columns<'_>,
        states: ColumnsMut<'_>,
        _: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        with_scratch(nodes.rows(), weights.width() * states.width(), |mut jacobian| {
            state_slopes(self.problem, nodes, jacobian.view_mut())?;
            add_weighted(weights, jacobian.view(), states);
            Ok(())
        })
    }

    fn pull_back_draw(
        &self,
        draws: Transitions<'_>,
        _: &[f64],
        parents: ColumnsMut<'_>,
        parameters: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        self.oracle.pull_back(draws, parents, parameters)
    }
}
