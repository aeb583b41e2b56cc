//! The gradient as a nest of its own, whose values are the pairs (H, G).

use mcco_estimate::engine::{check_scalar, with_scratch};
use mcco_estimate::{CallError, ColumnsMut, Integrands, InvalidInput, Nodes, Oracle, Problem};
use mcco_simd::vectorized;

use crate::Differentiable;

/// A stage's value is H followed by G, row by row. Its integrand applies f to H and the chain rule
/// to G, so every rule of the engine becomes the paper's gradient estimator of the same name.
pub struct Coupled<'a> {
    problem: &'a dyn Differentiable,
    dim: usize,
    /// Whether the value is reported too, before the gradient.
    pub(crate) with_value: bool,
}

impl<'a> Coupled<'a> {
    pub fn new(problem: &'a dyn Differentiable) -> Result<Self, InvalidInput> {
        check_scalar(problem)?;
        match problem.decision().len() {
            0 => Err(InvalidInput::because(
                "the problem",
                "has no decision variables, so there is no gradient",
            )),
            dim => Ok(Self { problem, dim, with_value: false }),
        }
    }
}

impl Integrands for Coupled<'_> {
    mcco_estimate::delegate_description!(problem);

    fn value_dim(&self, stage: usize) -> usize {
        self.problem.value_dim(stage).saturating_mul(1 + self.dim)
    }

    fn evaluate(&self, nodes: Nodes<'_>, values: ColumnsMut<'_>) -> Result<(), CallError> {
        let (outputs, inputs) =
            (self.problem.value_dim(nodes.stage), nodes.inner.width() / (1 + self.dim));
        let (inner, inner_gradients) = nodes.inner.split(inputs);
        let (values, mut gradients) = values.split(outputs);
        let nodes = Nodes::new(nodes.stage, nodes.states, inner, nodes.decision);
        if self.problem.reads_decision(nodes.stage) {
            self.problem.decision_slopes(nodes, gradients.view_mut())?;
        } else {
            gradients.as_mut_slice().fill(0.0);
        }
        if inputs == 0 {
            return self.problem.evaluate(nodes, values);
        }
        with_scratch(nodes.rows(), outputs * inputs, |mut jacobian| {
            self.problem.slopes(nodes, values, jacobian.view_mut())?;
            vectorized! {
                for (entry, slopes) in jacobian.view().iter().enumerate() {
                    let (i, j) = (entry / inputs, entry % inputs);
                    for k in 0..self.dim {
                        let terms = slopes.iter().zip(inner_gradients.column(j * self.dim + k));
                        for (total, (slope, below)) in gradients.column(i * self.dim + k).iter_mut().zip(terms) {
                            *total += slope * below;
                        }
                    }
                }
            }
            Ok(())
        })
    }

    /// The problem's own report is a smooth function of a few numbers, so central differences give
    /// its slope to about ten digits, and exactly if it is the identity.
    fn report(&self, mean: &[f64]) -> Vec<f64> {
        let (value, gradients) = mean.split_at(self.problem.value_dim(0));
        let (mut moved, mut gradient) = (value.to_vec(), vec![0.0; self.dim]);
        for (i, row) in gradients.chunks(self.dim).enumerate() {
            let step = if value[i].is_normal() { 1e-5 * value[i].abs() } else { 1e-5 };
            let [low, high] = [value[i] - step, value[i] + step].map(|point| {
                moved[i] = point;
                (point, self.problem.report(&moved)[0])
            });
            moved[i] = value[i];
            mcco_simd::add_scaled(&mut gradient, (high.1 - low.1) / (high.0 - low.0), row);
        }
        if self.with_value { [self.problem.report(value), gradient].concat() } else { gradient }
    }
}

impl Problem for Coupled<'_> {
    fn oracle(&self) -> &dyn Oracle {
        self.problem.oracle()
    }
}
