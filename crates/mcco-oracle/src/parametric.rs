//! Oracles whose draws can be differentiated in their parameters.

use crate::{CallError, Columns, ColumnsMut, Oracle};

/// A named list of numbers.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Parameter {
    /// Its name in results.
    pub name: String,
    /// Its present values.
    pub values: Vec<f64>,
}

impl Parameter {
    /// Pairs the two.
    pub fn new(name: impl Into<String>, values: &[f64]) -> Self {
        Self { name: name.into(), values: values.to_vec() }
    }
}

/// A batch of draws, as a backward sweep meets them.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Transitions<'a> {
    /// The stage that was drawn, counted from 0.
    pub stage: usize,
    /// The states before. At stage 0 they have no columns.
    pub parents: Columns<'a>,
    /// The states that were drawn.
    pub states: Columns<'a>,
    /// The derivative of the result in each coordinate of those.
    pub adjoints: Columns<'a>,
}

impl<'a> Transitions<'a> {
    /// Gathers the arguments of [`Parametric::pull_back`].
    pub fn new(
        stage: usize,
        parents: Columns<'a>,
        states: Columns<'a>,
        adjoints: Columns<'a>,
    ) -> Self {
        Self { stage, parents, states, adjoints }
    }
}

/// An oracle whose states, for fixed noise, move smoothly with their parents and with some parameters.
/// A parameter that moves a jump or a discrete probability must be left out.
pub trait Parametric: Oracle {
    /// The parameters. Their entries, in this order, are the columns of the derivatives.
    fn parameters(&self) -> Vec<Parameter>;

    /// The chain rule for one stage: adds adjointsᵀ·∂states/∂parents to `parents`, and
    /// adjointsᵀ·∂states/∂parameters to `parameters`. If the noise cannot be worked out from a state
    /// and its parent, keep it in the state.
    ///
    /// # Errors
    /// Whatever it returns ends the run.
    fn pull_back(
        &self,
        draws: Transitions<'_>,
        parents: ColumnsMut<'_>,
        parameters: ColumnsMut<'_>,
    ) -> Result<(), CallError>;
}
