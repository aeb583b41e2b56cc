//! The traits through which a problem is stated.

mod forward;
mod nest;
mod shape;

use crate::{CallError, Columns, ColumnsMut, Oracle, Summary};
pub use forward::Indirect;
pub use nest::{Nest, map_rows};
pub use shape::Shape;

/// A batch of nodes of one stage, at which an integrand is evaluated.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Nodes<'a> {
    /// The stage, counted from 0.
    pub stage: usize,
    /// The states ξₜ, one row per node.
    pub states: Columns<'a>,
    /// The inner values xₜ, one row per node. At the last stage they have no columns.
    pub inner: Columns<'a>,
    /// The decision x, which every stage may read.
    pub decision: &'a [f64],
}

impl<'a> Nodes<'a> {
    /// Gathers the arguments of an integrand.
    pub fn new(stage: usize, states: Columns<'a>, inner: Columns<'a>, decision: &'a [f64]) -> Self {
        Self { stage, states, inner, decision }
    }

    /// The number of nodes.
    pub fn rows(&self) -> usize {
        self.states.rows()
    }
}

/// The functions f₁ … f_T, evaluated a batch at a time. Stages count from 0 in code and from 1
/// in messages. For a problem of your own, [`Nest`] is the easier start.
pub trait Integrands: Send + Sync {
    /// The number of stages, T.
    fn stages(&self) -> usize;

    /// Writes the integrand's value at each node. Every entry of `values` must be written.
    ///
    /// # Errors
    /// Whatever it returns ends the run, as an error that names the stage.
    fn evaluate(&self, nodes: Nodes<'_>, values: ColumnsMut<'_>) -> Result<(), CallError>;

    /// How many numbers the integrand of this stage returns.
    fn value_dim(&self, _stage: usize) -> usize {
        1
    }

    /// The decision x at which to estimate when none is given. Its length is the dimension of x.
    fn decision(&self) -> Vec<f64> {
        Vec::new()
    }

    /// Whether this stage's integrand is smooth in its inner value. It selects the paper's
    /// default rate.
    fn is_smooth(&self, _stage: usize) -> bool {
        false
    }

    /// Whether this stage's integrand is defined only on plain averages of the next one, as a
    /// logarithm of positive values is. Tuned plans then give the next stage a fixed rule, since
    /// a multilevel estimate can leave that range.
    fn needs_plain_mean(&self, _stage: usize) -> bool {
        false
    }

    /// Whether the next stage's values are logarithms, so that this stage's inner value is
    /// log E exp(value). No exponential is formed that could underflow or overflow.
    fn takes_log_mean_exp(&self, _stage: usize) -> bool {
        false
    }

    /// How this stage's children become its inner value. Estimators ask this, and never the flag.
    #[doc(hidden)]
    fn summary(&self, stage: usize) -> Summary {
        if self.takes_log_mean_exp(stage) { Summary::LogMeanExp } else { Summary::Mean }
    }

    /// How many derivatives follow the values for each one of them.
    #[doc(hidden)]
    fn derivatives_per_value(&self) -> usize {
        0
    }

    /// How this stage's integrand depends on its inner values, as far as is known.
    fn inner_shape(&self, _stage: usize) -> Shape {
        Shape::default()
    }

    /// Turns the outermost mean into what is reported, such as its logarithm. It must be smooth.
    fn report(&self, mean: &[f64]) -> Vec<f64> {
        mean.to_vec()
    }

    /// The size of a result, of which a relative tolerance is a share.
    #[doc(hidden)]
    fn size_of(&self, reported: &[f64]) -> f64 {
        norm(reported)
    }

    /// Whether a tolerance applies to each reported number by itself, and not to their norm.
    #[doc(hidden)]
    fn has_separate_answers(&self) -> bool {
        false
    }

    /// The scenarios that were drawn to set the problem up, which count towards every run.
    #[doc(hidden)]
    fn setup_scenarios(&self) -> u64 {
        0
    }

    /// About how many simple operations one node takes, if they are many. Batches shrink to match, so
    /// that budgets and interrupts are noticed.
    #[doc(hidden)]
    fn node_work(&self) -> usize {
        1
    }

    /// What users should know about any estimate of this problem.
    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }
}

/// Integrands together with the oracle that drives them.
pub trait Problem: Integrands {
    /// The process ξ₁ … ξ_T.
    fn oracle(&self) -> &dyn Oracle;
}

/// A [`Problem`] made of any oracle and any integrands.
#[derive(Clone, Debug)]
pub struct Model<O, I> {
    oracle: O,
    integrands: I,
}

impl<O: Oracle, I: Integrands> Model<O, I> {
    /// Pairs the two.
    pub fn new(oracle: O, integrands: I) -> Self {
        Self { oracle, integrands }
    }

    /// The integrands.
    pub fn integrands(&self) -> &I {
        &self.integrands
    }
}

impl<O: Oracle, I: Integrands> Problem for Model<O, I> {
    fn oracle(&self) -> &dyn Oracle {
        &self.oracle
    }
}

#[warn(clippy::missing_trait_methods)]
impl<O: Oracle, I: Integrands> Integrands for Model<O, I> {
    crate::forward_integrands!(integrands);
}

/// The Euclidean norm.
pub fn norm(values: &[f64]) -> f64 {
    mcco_simd::dot(values, values).sqrt()
}
