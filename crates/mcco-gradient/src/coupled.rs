//! The gradient as a nest of its own, whose values are the pairs (H, G).

use mcco_engine::{
    Batch, CallError, Columns, ColumnsMut, Integrands, InvalidInput, Nodes, Oracle, Problem,
    check_scalar, with_scratch,
};
use mcco_estimate::internal::Subject;
use mcco_simd::add_scaled;

use crate::differences::{Argument, quotients, report_slope};
use crate::slopes::{accumulate_products, dense_entries};
use crate::{Differentiable, Slopes};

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

    /// The same, with the value reported before the gradient.
    #[must_use]
    pub fn with_value(self) -> Self {
        Self { with_value: true, ..self }
    }
}

/// The subject of a nested gradient, whose inner values may come from `independent` children.
pub fn nested_subject<'a>(
    coupled: &'a Coupled<'a>,
    independent: bool,
) -> Result<Subject<'a>, InvalidInput> {
    let mut summaries = (1..coupled.stages()).map(|stage| coupled.summary(stage - 1));
    if independent && let Some(summary) = summaries.find(|summary| !summary.is_linear()) {
        let name = summary.name();
        let why = format!(
            "cannot serve a {name} stage, whose gradient weighs each child by its own value"
        );
        return Err(InvalidInput::because("independent", why));
    }
    Ok(Subject {
        twin: independent.then_some(coupled.problem as &dyn Problem),
        ..Subject::new(coupled)
    })
}

impl Integrands for Coupled<'_> {
    mcco_engine::forward_integrands!(problem, but values);

    fn value_dim(&self, stage: usize) -> usize {
        self.problem.value_dim(stage).saturating_mul(1 + self.dim)
    }

    fn derivatives_per_value(&self) -> usize {
        self.dim
    }

    fn evaluate(&self, nodes: Nodes<'_>, values: ColumnsMut<'_>) -> Result<(), CallError> {
        let outputs = self.problem.value_dim(nodes.stage);
        let inputs = nodes.inner.width() / (1 + self.dim);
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
            let entries = dense_entries(jacobian.view(), inputs);
            let place = |variable, entry, _| entry * self.dim + variable;
            let shape = [outputs, inputs];
            accumulate_products(entries, shape, inner_gradients, self.dim, place, gradients);
            Ok(())
        })
    }

    fn report(&self, mean: &[f64]) -> Vec<f64> {
        let (value, gradients) = mean.split_at(self.problem.value_dim(0));
        let mut gradient = vec![0.0; self.dim];
        for (entry, row) in gradients.chunks(self.dim).enumerate() {
            add_scaled(&mut gradient, report_slope(self.problem, value, entry), row);
        }
        if self.with_value { [self.problem.report(value), gradient].concat() } else { gradient }
    }
}

impl Problem for Coupled<'_> {
    fn oracle(&self) -> &dyn Oracle {
        self.problem.oracle()
    }
}

impl Slopes for Coupled<'_> {
    fn slopes(
        &self,
        nodes: Nodes<'_>,
        values: ColumnsMut<'_>,
        jacobian: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        self.evaluate(nodes, values)?;
        quotients(self, nodes, Argument::Inner, [-1.0, 1.0], jacobian)
    }

    fn is_sparse(&self) -> bool {
        self.problem.is_sparse()
            || (0..self.stages()).all(|stage| self.problem.value_dim(stage) <= 256)
    }

    /// H and each column of G move through the problem's own slopes. G also moves with H.
    fn push_forward(
        &self,
        nodes: Nodes<'_>,
        mut values: ColumnsMut<'_>,
        moves: Columns<'_>,
        signed: usize,
        mut products: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let (rows, group) = (nodes.rows(), 1 + self.dim);
        let inputs = nodes.inner.width() / group;
        let outputs = values.width() / group;
        // Where entry `j` of vector `own` of the problem lies among the vectors of pairs.
        let place = |own: usize, j: usize, size: usize| {
            own / group * group * size
                + (own % group).checked_sub(1).map_or(j, |k| size + j * self.dim + k)
        };
        let [mut apart, mut pushed] = <[Batch; 2]>::default();
        for (index, column) in apart.reshape(rows, moves.width()).iter_mut().enumerate() {
            column.copy_from_slice(moves.column(place(index / inputs, index % inputs, inputs)));
        }
        let plain =
            Nodes::new(nodes.stage, nodes.states, nodes.inner.split(inputs).0, nodes.decision);
        let own = values.view_mut().split(outputs).0;
        let out = pushed.reshape(rows, products.width());
        self.problem.push_forward(plain, own, apart.view(), signed * group, out)?;
        for (index, column) in pushed.view().iter().enumerate() {
            products
                .column(place(index / outputs, index % outputs, outputs))
                .copy_from_slice(column);
        }
        self.evaluate(nodes, values.view_mut())?;
        let vectors = moves.as_slice().chunks(rows * inputs * group);
        let vectors = vectors.zip(products.as_mut_slice().chunks_mut(rows * outputs * group));
        for (vector, (moves, products)) in vectors.enumerate() {
            let bends = self.bends(nodes, values.view(), &moves[..rows * inputs])?;
            for (product, bend) in products.iter_mut().zip(bends).skip(rows * outputs) {
                *product += if vector < signed { bend } else { bend.abs() };
            }
        }
        Ok(())
    }
}

impl Coupled<'_> {
    /// The derivative of the values along a move of H. G jumps where H crosses a kink, so of the
    /// two one-sided quotients this takes the smaller.
    fn bends(
        &self,
        nodes: Nodes<'_>,
        values: Columns<'_>,
        moves: &[f64],
    ) -> Result<Vec<f64>, CallError> {
        const STEP: f64 = 1e-4;
        let side = |step: f64| {
            let mut inner = Batch::from(nodes.inner);
            let mut moved = Batch::from(values);
            add_scaled(inner.view_mut().as_mut_slice(), step, moves);
            let nodes = Nodes::new(nodes.stage, nodes.states, inner.view(), nodes.decision);
            self.evaluate(nodes, moved.view_mut())?;
            let pairs = moved.view().as_slice().iter().zip(values.as_slice());
            Ok::<_, CallError>(Vec::from_iter(pairs.map(|(moved, value)| (moved - value) / step)))
        };
        let sides = side(STEP)?.into_iter().zip(side(-STEP)?);
        Ok(sides.map(|(a, b)| if a.abs() < b.abs() { a } else { b }).collect())
    }
}
