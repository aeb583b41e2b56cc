//! Derivatives by dual numbers. Each input takes one pass, so beyond a few dozen decision variables
//! derivatives by hand are much faster.

use std::sync::Arc;

use mcco_engine::{
    CallError, ColumnsMut, Integrands, Nest, Nodes, Noise, Oracle, Problem, map_rows,
};

use crate::{DecisionSlopes, Dual, DualNum, Slopes};

#[derive(Clone, Copy, PartialEq)]
enum Input {
    Inner,
    Decision,
}

/// Writes the Jacobian of `integrand(state, inner, decision, out)` in one input, and its values.
fn differentiate(
    nodes: Nodes<'_>,
    input: Input,
    mut values: Option<ColumnsMut<'_>>,
    jacobian: ColumnsMut<'_>,
    integrand: impl Fn(&[f64], &[Dual], &[Dual], &mut [Dual]),
) {
    let count = if input == Input::Inner { nodes.inner.width() } else { nodes.decision.len() };
    let mut arguments = [constants(&vec![0.0; nodes.inner.width()]), constants(nodes.decision)];
    let mut out = vec![Dual::from(0.0); jacobian.width() / count.max(1)];
    let mut row = 0;
    map_rows(nodes.states, nodes.inner, jacobian, |state, inner, slopes| {
        arguments[0].iter_mut().zip(inner).for_each(|(dual, &x)| dual.re = x);
        for j in 0..count {
            arguments[input as usize][j].eps = 1.0;
            out.fill(0.0.into());
            integrand(state, &arguments[0], &arguments[1], &mut out);
            arguments[input as usize][j].eps = 0.0;
            out.iter().enumerate().for_each(|(i, dual)| slopes[i * count + j] = dual.eps);
        }
        if let Some(values) = &mut values {
            values.set_row(row, out.iter().map(|dual| dual.re));
        }
        row += 1;
    });
}

fn constants(values: &[f64]) -> Vec<Dual> {
    values.iter().map(|&value| value.into()).collect()
}

/// Calls `use_them` with the values as dual numbers, which stay on the stack if they are few.
fn with_constants<R>(values: &[f64], use_them: impl FnOnce(&mut [Dual]) -> R) -> R {
    match [Dual::from(0.0); 8].get_mut(..values.len()) {
        Some(duals) => {
            duals.iter_mut().zip(values).for_each(|(dual, &value)| dual.re = value);
            use_them(duals)
        }
        None => use_them(&mut constants(values)),
    }
}

/// Integrands written once, for any kind of number. [`AutoDiff`] adds their derivatives.
pub trait GenericIntegrands: Send + Sync {
    /// The number of stages.
    fn stages(&self) -> usize;

    /// The default decision.
    fn decision(&self) -> Vec<f64>;

    /// Writes one node's value into `out`, which starts as zeros.
    fn evaluate<S: DualNum<Primitive = f64> + Copy>(
        &self,
        stage: usize,
        state: &[f64],
        inner: &[S],
        decision: &[S],
        out: &mut [S],
    );

    /// How many numbers the integrand of this stage returns.
    fn value_dim(&self, _stage: usize) -> usize {
        1
    }
}

/// [`GenericIntegrands`] as smooth [`Integrands`] with both kinds of derivative. Pair it with an
/// oracle in a [`Model`](mcco_estimate::Model).
#[derive(Clone, Debug)]
pub struct AutoDiff<I>(pub I);

impl<I: GenericIntegrands> Integrands for AutoDiff<I> {
    fn stages(&self) -> usize {
        self.0.stages()
    }

    fn evaluate(&self, nodes: Nodes<'_>, values: ColumnsMut<'_>) -> Result<(), CallError> {
        map_rows(nodes.states, nodes.inner, values, |state, inner, out| {
            self.0.evaluate(nodes.stage, state, inner, nodes.decision, out)
        });
        Ok(())
    }

    fn value_dim(&self, stage: usize) -> usize {
        self.0.value_dim(stage)
    }

    fn decision(&self) -> Vec<f64> {
        self.0.decision()
    }

    fn is_smooth(&self, _stage: usize) -> bool {
        true
    }
}

impl<I: GenericIntegrands> Slopes for AutoDiff<I> {
    fn slopes(
        &self,
        nodes: Nodes<'_>,
        values: ColumnsMut<'_>,
        jacobian: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        differentiate(nodes, Input::Inner, Some(values), jacobian, |state, inner, x, out| {
            self.0.evaluate(nodes.stage, state, inner, x, out)
        });
        Ok(())
    }
}

impl<I: GenericIntegrands> DecisionSlopes for AutoDiff<I> {
    fn decision_slopes(&self, nodes: Nodes<'_>, jacobian: ColumnsMut<'_>) -> Result<(), CallError> {
        differentiate(nodes, Input::Decision, None, jacobian, |state, inner, x, out| {
            self.0.evaluate(nodes.stage, state, inner, x, out)
        });
        Ok(())
    }
}

type DualFunction = Arc<dyn Fn(&[f64], &[Dual], &[Dual], &mut [Dual]) + Send + Sync>;

/// The closure builder [`Nest`], with integrands written on [`Dual`] numbers so that their
/// derivatives come for free. Bring [`DualNum`] into scope for `exp`, `ln` and the rest.
#[derive(Default)]
#[must_use]
pub struct DualNest {
    nest: Nest,
    integrands: Vec<DualFunction>,
}

impl DualNest {
    /// A nest without stages.
    pub fn new() -> Self {
        Self::default()
    }

    /// As [`Nest::stage`].
    pub fn stage(
        mut self,
        sample: impl Fn(f64, &mut Noise) -> f64 + Send + Sync + 'static,
        integrand: impl Fn(f64, Dual, &[Dual]) -> Dual + Send + Sync + 'static,
    ) -> Self {
        let integrand = Arc::new(integrand);
        let shared = integrand.clone();
        self.integrands.push(Arc::new(move |state, inner, x, out| {
            out[0] = shared(state[0], inner.first().map_or(0.0.into(), |&inner| inner), x)
        }));
        self.nest = self.nest.stage(sample, move |state, inner, x| {
            with_constants(x, |x| integrand(state, inner.into(), x).re)
        });
        self
    }

    /// As [`Nest::vector_stage`].
    pub fn vector_stage(
        mut self,
        state_dim: usize,
        value_dim: usize,
        sample: impl Fn(&[f64], &mut Noise, &mut [f64]) + Send + Sync + 'static,
        integrand: impl Fn(&[f64], &[Dual], &[Dual], &mut [Dual]) + Send + Sync + 'static,
    ) -> Self {
        let integrand = Arc::new(integrand);
        self.integrands.push(integrand.clone());
        self.nest =
            self.nest.vector_stage(state_dim, value_dim, sample, move |state, inner, x, out| {
                with_constants(&vec![0.0; out.len()], |duals| {
                    with_constants(inner, |inner| {
                        with_constants(x, |x| integrand(state, inner, x, duals))
                    });
                    out.iter_mut().zip(duals).for_each(|(out, dual)| *out = dual.re);
                });
            });
        self
    }

    /// As [`Nest::smooth`].
    pub fn smooth(self) -> Self {
        Self { nest: self.nest.smooth(), ..self }
    }

    /// As [`Nest::plain_mean`].
    pub fn plain_mean(self) -> Self {
        Self { nest: self.nest.plain_mean(), ..self }
    }

    /// As [`Nest::log_mean_exp`].
    pub fn log_mean_exp(self) -> Self {
        Self { nest: self.nest.log_mean_exp(), ..self }
    }

    /// As [`Nest::convex`].
    pub fn convex(self) -> Self {
        Self { nest: self.nest.convex(), ..self }
    }

    /// As [`Nest::concave`].
    pub fn concave(self) -> Self {
        Self { nest: self.nest.concave(), ..self }
    }

    /// As [`Nest::nondecreasing`].
    pub fn nondecreasing(self) -> Self {
        Self { nest: self.nest.nondecreasing(), ..self }
    }

    /// As [`Nest::with_deterministic_start`].
    pub fn with_deterministic_start(self) -> Self {
        Self { nest: self.nest.with_deterministic_start(), ..self }
    }

    /// As [`Nest::with_decision`].
    pub fn with_decision(self, decision: &[f64]) -> Self {
        Self { nest: self.nest.with_decision(decision), ..self }
    }
}

impl Integrands for DualNest {
    mcco_engine::forward_integrands!(nest);
}

impl Problem for DualNest {
    fn oracle(&self) -> &dyn Oracle {
        &self.nest
    }
}

impl Slopes for DualNest {
    fn slopes(
        &self,
        nodes: Nodes<'_>,
        mut values: ColumnsMut<'_>,
        jacobian: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        // Only the nest knows whether this is a scalar stage, which must refuse a vector.
        if nodes.inner.width() > 1 {
            self.nest.evaluate(nodes, values.view_mut())?;
        }
        differentiate(nodes, Input::Inner, Some(values), jacobian, &*self.integrands[nodes.stage]);
        Ok(())
    }
}

impl DecisionSlopes for DualNest {
    fn decision_slopes(&self, nodes: Nodes<'_>, jacobian: ColumnsMut<'_>) -> Result<(), CallError> {
        differentiate(nodes, Input::Decision, None, jacobian, &*self.integrands[nodes.stage]);
        Ok(())
    }
}
