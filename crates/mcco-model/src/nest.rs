//! A model's compiled stages, as a problem.

use crate::digest::{Digest, write_terms};
use std::collections::BTreeMap;
use std::sync::Arc;

use mcco_engine::{
    CallError, Columns, ColumnsMut, Integrands, Nodes, Noise, Oracle, Problem, Shape, Summary,
    with_scratch,
};
use mcco_formula::{Arguments, Chance, Facts, Program, Range};
use mcco_gradient::{DecisionSlopes, Slopes, write_products};
use mcco_guided::Features;
use mcco_simd::vectorized;

/// Its stages share whatever was compiled for one of them.
pub(crate) struct FormulaNest {
    pub stages: Vec<Stage>,
    pub start: Vec<f64>,
}

pub(crate) struct Stage {
    pub sampler: Arc<Sampler>,
    pub integrand: Arc<Integrand>,
    pub digest: Option<Arc<Digest>>,
}

pub(crate) struct Sampler {
    /// It writes the state, and after that whatever derivatives need: tangents, or the draws themselves.
    pub program: Program,
    pub width: usize,
    /// Whether it hides names, or reads columns of a table, which come as inner values.
    pub needs_paths: bool,
    /// The columns of the state that are not hidden.
    pub known: Vec<usize>,
    /// The column and the decision variable of each tangent.
    pub tangents: Vec<[usize; 2]>,
    /// Its last columns are scores. This gives the input of each: a column of the parent, or after those a nudge.
    pub scores: Vec<usize>,
    /// From the parent's state and those draws, with the state's adjoints as inner values.
    pub pull_back: Jacobian,
    /// Its program writes all that the other one does first.
    pub margins: Margins,
}

pub(crate) struct Integrand {
    /// The name of each entry of the state, and its index if that is a vector.
    pub state: Vec<(String, Option<usize>)>,
    /// The length of every name, kept or not.
    pub lengths: BTreeMap<String, usize>,
    pub value_dim: usize,
    pub value: Program,
    /// The programs of these two write the values first.
    pub in_inner: Jacobian,
    pub in_decision: Jacobian,
    /// From the state and the weights of the values.
    pub pull_back: Jacobian,
    /// Terms of the state that serve the fit as features, and their number.
    pub terms: (Program, usize),
    pub facts: Facts,
    pub summary: Summary,
    /// Where the true inner values lie.
    pub bounds: Vec<Range>,
    pub margins: Margins,
}

/// How far the conditions in a formula are from holding. See [`Oracle::margins`].
#[derive(Default)]
pub(crate) struct Margins {
    pub program: Program,
    pub names: Vec<u64>,
}

/// Its program writes the slopes that are not always 0.
pub(crate) struct Jacobian {
    pub program: Program,
    /// The output and the input of each of those.
    pub places: Vec<[usize; 2]>,
}

pub(crate) fn arguments(nodes: Nodes<'_>) -> Arguments<'_> {
    let mut arguments = Arguments::of(nodes.states);
    (arguments.inner, arguments.decision, arguments.stage) =
        (nodes.inner, nodes.decision, nodes.stage as f64 + 1.0);
    arguments
}

fn without_inner<'a>(stage: usize, states: Columns<'a>, decision: &'a [f64]) -> Arguments<'a> {
    arguments(Nodes::new(stage, states, Columns::empty(states.rows()), decision))
}

impl Jacobian {
    /// Lends `take` the values and the slopes.
    pub fn run(
        &self,
        nodes: Nodes<'_>,
        value_dim: usize,
        take: impl FnOnce(Columns<'_>, Columns<'_>),
    ) -> Result<(), CallError> {
        with_scratch(nodes.rows(), value_dim + self.places.len(), |mut out| {
            self.program.run(arguments(nodes), Chance::None, out.view_mut())?;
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
        self.stages[stage].sampler.width
    }

    fn sample(
        &self,
        stage: usize,
        parents: Columns<'_>,
        noise: &mut Noise,
        states: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        self.sample_at(&self.start, stage, parents, noise, states)
    }

    fn sample_at(
        &self,
        decision: &[f64],
        stage: usize,
        parents: Columns<'_>,
        noise: &mut Noise,
        states: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        if self.stages[stage].sampler.needs_paths {
            return Err(
                "it observes the rows of a table or hides names, so it has no fresh draws".into()
            );
        }
        let arguments = without_inner(stage, parents, decision);
        Ok(self.stages[stage].sampler.program.run(arguments, Chance::Noise(noise), states)?)
    }

    fn follow_decision(&self, stage: usize, change: &[f64], states: ColumnsMut<'_>) {
        let Stage { sampler, integrand, .. } = &self.stages[stage];
        let (mut states, tangents) = states.split(integrand.state.len());
        for (&[column, variable], tangent) in sampler.tangents.iter().zip(tangents.view().iter()) {
            mcco_simd::add_scaled(states.column(column), change[variable], tangent);
        }
    }

    fn deterministic_start(&self) -> bool {
        self.outcomes(0) == Some(1)
    }

    fn outcomes(&self, stage: usize) -> Option<usize> {
        let sampler = &self.stages[stage].sampler;
        sampler.program.outcomes().filter(|_| !sampler.needs_paths)
    }

    fn margins(&self, stage: usize) -> Vec<u64> {
        let Stage { sampler, integrand, .. } = &self.stages[stage];
        [&sampler.margins.names[..], &integrand.margins.names].concat()
    }

    fn sample_with_margins(
        &self,
        decision: &[f64],
        stage: usize,
        parents: Columns<'_>,
        noise: &mut Noise,
        out: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let Stage { sampler, integrand, .. } = &self.stages[stage];
        let (mut drawn, valued) = out.split(sampler.width + sampler.margins.names.len());
        if sampler.margins.names.is_empty() {
            self.sample_at(decision, stage, parents, noise, drawn.view_mut())?;
        } else {
            let arguments = without_inner(stage, parents, decision);
            sampler.margins.program.run(arguments, Chance::Noise(noise), drawn.view_mut())?;
        }
        let arguments = without_inner(stage, drawn.view(), decision);
        Ok(integrand.margins.program.run(arguments, Chance::None, valued)?)
    }

    fn outcome(
        &self,
        stage: usize,
        index: usize,
        parents: Columns<'_>,
        states: ColumnsMut<'_>,
        probabilities: &mut [f64],
    ) -> Result<(), CallError> {
        self.outcome_at(&self.start, [stage, index], parents, states, probabilities)
    }

    fn outcome_at(
        &self,
        decision: &[f64],
        [stage, index]: [usize; 2],
        parents: Columns<'_>,
        states: ColumnsMut<'_>,
        probabilities: &mut [f64],
    ) -> Result<(), CallError> {
        self.outcomes(stage).ok_or("this stage does not list its outcomes")?;
        let arguments = without_inner(stage, parents, decision);
        let chance = Chance::Outcome(index, probabilities);
        Ok(self.stages[stage].sampler.program.run(arguments, chance, states)?)
    }
}

impl Integrands for FormulaNest {
    fn stages(&self) -> usize {
        self.stages.len()
    }

    fn evaluate(&self, nodes: Nodes<'_>, values: ColumnsMut<'_>) -> Result<(), CallError> {
        Ok(self.stages[nodes.stage].integrand.value.run(arguments(nodes), Chance::None, values)?)
    }

    fn value_dim(&self, stage: usize) -> usize {
        self.stages[stage].integrand.value_dim
    }

    fn decision(&self) -> Vec<f64> {
        self.start.clone()
    }

    fn has_separate_answers(&self) -> bool {
        true
    }

    fn is_smooth(&self, stage: usize) -> bool {
        self.stages[stage].integrand.facts.smooth
    }

    fn needs_plain_mean(&self, stage: usize) -> bool {
        !self.stages[stage].integrand.facts.total
    }

    fn takes_log_mean_exp(&self, stage: usize) -> bool {
        self.summary(stage) == Summary::LogMeanExp
    }

    fn summary(&self, stage: usize) -> Summary {
        self.stages[stage].integrand.summary
    }

    fn inner_shape(&self, stage: usize) -> Shape {
        let Integrand { facts, summary, .. } = &*self.stages[stage].integrand;
        let mut shape = Shape::default();
        if summary.is_linear() {
            (shape.convex, shape.concave, shape.nondecreasing) =
                (facts.convex, facts.concave, facts.rising);
        }
        shape
    }

    fn warnings(&self) -> Vec<String> {
        let is_indicator =
            !self.stages[0].integrand.facts.continuous && !self.deterministic_start();
        let has_rows = self.stages.iter().any(|stage| stage.sampler.needs_paths);
        Vec::from_iter((is_indicator && !has_rows).then(|| "The first stage jumps in `inner`. For the probability that a loss exceeds a threshold, make the loss that stage's value and use `risk` with the threshold, which is far faster.".into()))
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
        let own = &self.stages[nodes.stage].integrand.in_inner;
        let inputs = nodes.inner.width();
        let outputs = values.width();
        own.run(nodes, outputs, |found, slopes| {
            values.as_mut_slice().copy_from_slice(found.as_slice());
            let entries = own.places.iter().copied().zip(slopes.iter());
            write_products(entries, [outputs, inputs], moves, signed, products.view_mut());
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

/// Without a digest, as in a table or a stored run of format 2, a state that is wider than this gives way to its terms.
const WIDEST_WITH_TERMS: usize = 32;

/// The terms of the state that the integrand reads, such as the mean of a basket, and the state.
impl Features for FormulaNest {
    fn degrees(&self, stage: usize, _width: usize) -> Vec<u32> {
        let state_dim = self.stages[stage].integrand.state.len();
        match self.stages[stage].integrand.terms.1 {
            0 => vec![1; state_dim.min(100)],
            terms => vec![1; terms + if state_dim <= WIDEST_WITH_TERMS { state_dim } else { 0 }],
        }
    }

    fn write(&self, stage: usize, states: Columns<'_>, inputs: ColumnsMut<'_>) {
        let (program, count) = &self.stages[stage].integrand.terms;
        let (mut terms, mut raw) = inputs.split(*count);
        if *count > 0 {
            write_terms(program, without_inner(stage, states, &[]), terms.view_mut());
        }
        let used = states.split(raw.width()).0;
        raw.as_mut_slice().copy_from_slice(used.as_slice());
    }

    fn restrict(&self, stage: usize, mut fitted: ColumnsMut<'_>) {
        vectorized! {
            for (column, bounds) in fitted.iter_mut().zip(&self.stages[stage].integrand.bounds) {
                // Just above 0, waiting wins a tie with a payoff of 0.
                let low = if (0.0..1e-100).contains(&bounds.low) { 1e-100 } else { bounds.low };
                let high = bounds.high;
                for value in column {
                    let raised = if *value < low { low } else { *value };
                    *value = if raised > high { high } else { raised };
                }
            }
        }
    }

    fn leading(&self, stage: usize) -> Option<usize> {
        Some(self.stages[stage].integrand.terms.1).filter(|&terms| terms > 0)
    }

    fn name(&self, stage: usize, count: usize) -> String {
        match self.stages[stage].integrand.terms.1 {
            0 => "the state",
            terms if count > terms => "terms of the formulas, and the state",
            _ => "terms of the formulas",
        }
        .into()
    }

    fn digest(&self, stage: usize, _width: usize) -> Option<Vec<(String, usize)>> {
        self.stages[stage].digest.as_deref().map(Digest::groups)
    }

    fn write_digest(&self, stage: usize, states: Columns<'_>, inputs: ColumnsMut<'_>) {
        if let Some(digest) = &self.stages[stage].digest {
            digest.write(without_inner(stage, states, &[]), inputs);
        }
    }

    fn replaces_state(&self, _state_dim: usize) -> bool {
        true
    }
}
