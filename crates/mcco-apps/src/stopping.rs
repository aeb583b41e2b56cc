//! Optimal stopping.

use mcco_engine::{
    CallError, Columns, ColumnsMut, Integrands, InvalidInput, Nodes, Oracle, Problem, Shape, check,
    map_rows,
};
use mcco_gradient::Slopes;
use mcco_simd::vectorized;

/// What stopping pays. Any `Fn(stage, state) -> f64` is one.
pub trait Payoff: Send + Sync {
    /// Writes the payoff at each state.
    fn pay(&self, stage: usize, states: Columns<'_>, payoffs: &mut [f64]);
}

impl<F: Fn(usize, &[f64]) -> f64 + Send + Sync> Payoff for F {
    fn pay(&self, stage: usize, states: Columns<'_>, payoffs: &mut [f64]) {
        let out = ColumnsMut::new(payoffs, states.rows(), 1);
        map_rows(states, Columns::empty(states.rows()), out, |state, _, payoff| {
            payoff[0] = self(stage, state)
        });
    }
}

/// The greatest expected payoff from stopping a process: fₜ = max(payoff, discount · inner value).
#[derive(Clone, Debug)]
pub struct Stopping<O, P> {
    pub(crate) oracle: O,
    pub(crate) payoff: P,
    pub(crate) discounts: Vec<f64>,
    pub(crate) first_stop: usize,
}

impl<O: Oracle, P: Payoff> Stopping<O, P> {
    /// Stopping at any of `stages` stages, and at the last at the latest, without discounting.
    ///
    /// # Errors
    /// If that number is 0, above 1,000, or more than the oracle has.
    pub fn new(oracle: O, stages: usize, payoff: P) -> Result<Self, InvalidInput> {
        check::horizon(oracle.max_stages(), stages)?;
        Ok(Self { oracle, payoff, discounts: vec![1.0; stages - 1], first_stop: 0 })
    }

    /// Sets the discount factor from each stage to the next: one for all steps, or one each.
    ///
    /// # Errors
    /// If one is negative or not finite, or their number does not fit.
    pub fn with_discounts(self, discounts: &[f64]) -> Result<Self, InvalidInput> {
        check::each("discounts", discounts, check::non_negative)?;
        Ok(Self {
            discounts: check::one_or_each("discounts", discounts, self.discounts.len(), "step")?,
            ..self
        })
    }

    /// Forbids stopping before the stage with this index.
    ///
    /// # Errors
    /// If there is no such stage.
    pub fn with_first_stop(self, stage: usize) -> Result<Self, InvalidInput> {
        Ok(Self {
            first_stop: check::count("the first stop", stage, 0, self.discounts.len())?,
            ..self
        })
    }

    /// What stopping gives, with −∞ where it is forbidden.
    fn write_payoffs(&self, nodes: Nodes<'_>, payoffs: &mut [f64]) {
        if nodes.stage < self.first_stop {
            payoffs.fill(f64::NEG_INFINITY);
        } else {
            self.payoff.pay(nodes.stage, nodes.states, payoffs);
        }
    }
}

impl<O: Oracle, P: Payoff> Integrands for Stopping<O, P> {
    fn stages(&self) -> usize {
        self.discounts.len() + 1
    }

    fn evaluate(&self, nodes: Nodes<'_>, mut values: ColumnsMut<'_>) -> Result<(), CallError> {
        let values = values.column(0);
        self.write_payoffs(nodes, values);
        if let Some(&discount) = self.discounts.get(nodes.stage) {
            vectorized! {
                for (value, inner) in values.iter_mut().zip(nodes.inner.column(0)) {
                    // Unlike `max`, this lets a NaN payoff through to be reported.
                    *value = if discount * inner > *value { discount * inner } else { *value };
                }
            }
        }
        Ok(())
    }

    fn inner_shape(&self, _stage: usize) -> Shape {
        Shape::default().convex().nondecreasing()
    }
}

impl<O: Oracle, P: Payoff> Problem for Stopping<O, P> {
    fn oracle(&self) -> &dyn Oracle {
        &self.oracle
    }
}

impl<O: Oracle, P: Payoff> Slopes for Stopping<O, P> {
    fn slopes(
        &self,
        nodes: Nodes<'_>,
        mut values: ColumnsMut<'_>,
        mut jacobian: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let values = values.column(0);
        let discount = self.discounts[nodes.stage];
        self.write_payoffs(nodes, values);
        vectorized! {
            for ((value, slope), inner) in values.iter_mut().zip(jacobian.column(0)).zip(nodes.inner.column(0)) {
                (*value, *slope) = if discount * inner > *value { (discount * inner, discount) } else { (*value, 0.0) };
            }
        }
        Ok(())
    }
}

#[cfg(feature = "files")]
impl<O: Oracle, F: Fn(usize, &[f64]) -> f64 + Send + Sync> mcco_commands::Runnable
    for Stopping<O, F>
{
    mcco_commands::is_itself!(sloped: dyn mcco_gradient::Sloped);
}
