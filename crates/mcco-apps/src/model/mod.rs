//! A nest that is stated as formulas.

mod assemble;
mod decision;
mod inferences;

use std::sync::Arc;

use mcco_estimate::engine::with_scratch;
use mcco_estimate::{
    CallError, Columns, ColumnsMut, Integrands, InvalidInput, Nodes, Noise, Oracle, Problem, Shape,
};
use mcco_formula::{Arguments, Chance, Facts, Program, Range};
use mcco_gradient::{DecisionSlopes, Differentiable, Sloped, Slopes, write_products};
use mcco_guided::Features;
use mcco_optim::FeasibleSet;
use mcco_simd::vectorized;

pub(crate) use assemble::{Block, Part, Statement};
pub(crate) use decision::{Decision, Variable};

use crate::commands::Runnable;

/// Its stages share whatever was compiled for one of them.
pub(crate) struct FormulaNest {
    stages: Vec<Stage>,
    decision: Decision,
}

struct Stage {
    sampler: Arc<Program>,
    integrand: Arc<Integrand>,
}

struct Integrand {
    state_dim: usize,
    /// The names of which the state holds entries.
    state_names: Vec<String>,
    value_dim: usize,
    value: Program,
    in_inner: Jacobian,
    in_decision: Jacobian,
    /// Terms of the state that serve the fit as features, and their number.
    terms: (Program, usize),
    facts: Facts,
    takes_logs: bool,
    /// Where the true inner values lie.
    bounds: Vec<Range>,
}

/// Its program writes the values, and then the slopes that are not always 0.
struct Jacobian {
    program: Program,
    /// The output and the input of each of those.
    places: Vec<[usize; 2]>,
}

fn arguments<'a>(stage: usize, states: Columns<'a>) -> Arguments<'a> {
    let mut arguments = Arguments::of(states);
    arguments.stage = stage as f64 + 1.0;
    arguments
}

fn arguments_at(nodes: Nodes<'_>) -> Arguments<'_> {
    let mut arguments = arguments(nodes.stage, nodes.states);
    (arguments.inner, arguments.decision) = (nodes.inner, nodes.decision);
    arguments
}

impl Jacobian {
    /// Lends `take` the values and the slopes.
    fn run(
        &self,
        nodes: Nodes<'_>,
        value_dim: usize,
        take: impl FnOnce(Columns<'_>, Columns<'_>),
    ) -> Result<(), CallError> {
        with_scratch(nodes.rows(), value_dim + self.places.len(), |mut out| {
            self.program.run(arguments_at(nodes), Chance::None, out.view_mut())?;
            let (values, slopes) = out.view().split(value_dim);
            take(values, slopes);
            Ok(())
        })
    }

    fn spread(&self, slopes: Columns<'_>, inputs: usize, mut jacobian: ColumnsMut<'_>) {
        if self.places.len() < jacobian.width() {
            jacobian.as_mut_slice().fill(0.0);
        }
        for ([output, input], slopes) in self.places.iter().zip(slopes.iter()) {
            jacobian.column(output * inputs + input).copy_from_slice(slopes);
        }
    }
}

impl Oracle for FormulaNest {
    fn state_dim(&self, stage: usize) -> usize {
        self.stages[stage].integrand.state_dim
    }

    fn sample(
        &self,
        stage: usize,
        parents: Columns<'_>,
        noise: &mut Noise,
        states: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        Ok(self.stages[stage].sampler.run(
            arguments(stage, parents),
            Chance::Noise(noise),
            states,
        )?)
    }

    fn deterministic_start(&self) -> bool {
        self.outcomes(0) == Some(1)
    }

    fn outcomes(&self, stage: usize) -> Option<usize> {
        self.stages[stage].sampler.outcomes()
    }

    fn outcome(
        &self,
        stage: usize,
        index: usize,
        parents: Columns<'_>,
        states: ColumnsMut<'_>,
        probabilities: &mut [f64],
    ) -> Result<(), CallError> {
        Ok(self.stages[stage].sampler.run(
            arguments(stage, parents),
            Chance::Outcome(index, probabilities),
            states,
        )?)
    }
}

impl Integrands for FormulaNest {
    fn stages(&self) -> usize {
        self.stages.len()
    }

    fn evaluate(&self, nodes: Nodes<'_>, values: ColumnsMut<'_>) -> Result<(), CallError> {
        Ok(self.stages[nodes.stage].integrand.value.run(
            arguments_at(nodes),
            Chance::None,
            values,
        )?)
    }

    fn value_dim(&self, stage: usize) -> usize {
        self.stages[stage].integrand.value_dim
    }

    fn decision(&self) -> Vec<f64> {
        self.decision.start()
    }

    fn is_smooth(&self, stage: usize) -> bool {
        self.stages[stage].integrand.facts.smooth
    }

    fn needs_plain_mean(&self, stage: usize) -> bool {
        !self.stages[stage].integrand.facts.total
    }

    fn takes_log_mean_exp(&self, stage: usize) -> bool {
        self.stages[stage].integrand.takes_logs
    }

    fn inner_shape(&self, stage: usize) -> Shape {
        let (mut shape, Integrand { facts, takes_logs, .. }) =
            (Shape::default(), &*self.stages[stage].integrand);
        if !takes_logs {
            (shape.convex, shape.concave, shape.nondecreasing) =
                (facts.convex, facts.concave, facts.rising);
        }
        shape
    }
}

impl Problem for FormulaNest {
    fn oracle(&self) -> &dyn Oracle {
        self
    }
}

impl Slopes for FormulaNest {
    fn slopes(
        &self,
        nodes: Nodes<'_>,
        mut values: ColumnsMut<'_>,
        jacobian: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let own = &self.stages[nodes.stage].integrand.in_inner;
        own.run(nodes, values.width(), |found, slopes| {
            values.as_mut_slice().copy_from_slice(found.as_slice());
            own.spread(slopes, nodes.inner.width(), jacobian);
        })
    }

    fn is_sparse(&self) -> bool {
        true
    }

    fn push_forward(
        &self,
        nodes: Nodes<'_>,
        mut values: ColumnsMut<'_>,
        moves: Columns<'_>,
        signed: usize,
        mut products: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let (own, inputs, outputs) =
            (&self.stages[nodes.stage].integrand.in_inner, nodes.inner.width(), values.width());
        own.run(nodes, outputs, |found, slopes| {
            values.as_mut_slice().copy_from_slice(found.as_slice());
            write_products(
                own.places.iter().copied().zip(slopes.iter()),
                [outputs, inputs],
                moves,
                signed,
                products.view_mut(),
            );
        })
    }
}

impl DecisionSlopes for FormulaNest {
    fn decision_slopes(&self, nodes: Nodes<'_>, jacobian: ColumnsMut<'_>) -> Result<(), CallError> {
        let Integrand { in_decision, value_dim, .. } = &*self.stages[nodes.stage].integrand;
        in_decision.run(nodes, *value_dim, |_, slopes| {
            in_decision.spread(slopes, nodes.decision.len(), jacobian)
        })
    }

    fn reads_decision(&self, stage: usize) -> bool {
        !self.stages[stage].integrand.in_decision.places.is_empty()
    }
}

/// A state that is wider than this gives way to its terms, if it has any.
const WIDEST_WITH_TERMS: usize = 32;

/// The terms of the state that the integrand reads, such as the mean of a basket, and the state.
impl Features for FormulaNest {
    fn degrees(&self, stage: usize, state_dim: usize) -> Vec<u32> {
        match self.stages[stage].integrand.terms.1 {
            0 => vec![1; state_dim.min(100)],
            terms => vec![1; terms + if state_dim <= WIDEST_WITH_TERMS { state_dim } else { 0 }],
        }
    }

    fn write(&self, stage: usize, states: Columns<'_>, inputs: ColumnsMut<'_>) {
        let (program, count) = &self.stages[stage].integrand.terms;
        let (mut terms, mut raw) = inputs.split(*count);
        // A term may belong to a branch that is not taken, and a true fault shows in the integrand.
        if *count > 0
            && (program.run(arguments(stage, states), Chance::None, terms.view_mut()).is_err()
                || !mcco_simd::all_finite(terms.as_mut_slice()))
        {
            terms
                .as_mut_slice()
                .iter_mut()
                .filter(|term| !term.is_finite())
                .for_each(|term| *term = 0.0);
        }
        let used = states.split(raw.width()).0;
        raw.as_mut_slice().copy_from_slice(used.as_slice());
    }

    fn restrict(&self, stage: usize, mut fitted: ColumnsMut<'_>) {
        vectorized! {
            for (column, bounds) in fitted.iter_mut().zip(&self.stages[stage].integrand.bounds) {
                // Just above 0, waiting wins a tie with a payoff of 0.
                let (low, high) = (if (0.0..1e-100).contains(&bounds.low) { 1e-100 } else { bounds.low }, bounds.high);
                for value in column {
                    let raised = if *value < low { low } else { *value };
                    *value = if raised > high { high } else { raised };
                }
            }
        }
    }

    fn replaces_state(&self, _state_dim: usize) -> bool {
        true
    }
}

impl Runnable for FormulaNest {
    fn problem(&self) -> &dyn Problem {
        self
    }

    fn differentiable(&self) -> Option<&dyn Differentiable> {
        Some(self)
    }

    fn sloped(&self) -> Option<&dyn Sloped> {
        Some(self)
    }

    fn features(&self) -> Option<&dyn Features> {
        Some(self)
    }

    fn feasible_set(&self) -> Result<Box<dyn FeasibleSet>, InvalidInput> {
        Ok(Box::new(self.decision.clone()))
    }

    fn inferences(&self) -> Vec<String> {
        inferences::describe(self)
    }
}
