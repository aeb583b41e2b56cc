//! The closure builder.

use crate::{
    CallError, Columns, ColumnsMut, Integrands, Nodes, Noise, Oracle, Problem, Shape, Summary,
};

type Sampler =
    Box<dyn Fn(Columns<'_>, &mut Noise, ColumnsMut<'_>) -> Result<(), CallError> + Send + Sync>;
type Function = Box<dyn Fn(Nodes<'_>, ColumnsMut<'_>) -> Result<(), CallError> + Send + Sync>;

struct Stage {
    state_dim: usize,
    value_dim: usize,
    smooth: bool,
    needs_plain_mean: bool,
    summary: Summary,
    shape: Shape,
    sample: Sampler,
    evaluate: Function,
}

/// A problem stated with one sampler and one function per stage, outermost first.
///
/// The front page of `mcco-estimate` has an example.
#[derive(Default)]
#[must_use]
pub struct Nest {
    stages: Vec<Stage>,
    decision: Vec<f64>,
    deterministic_start: bool,
}

impl Nest {
    /// A nest without stages.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a stage whose state and value are single numbers.
    ///
    /// `sample(parent, noise)` draws the state, and `integrand(state, inner, decision)` is fₜ.
    /// The first stage's `parent` and the last stage's `inner` are 0.
    pub fn stage(
        self,
        sample: impl Fn(f64, &mut Noise) -> f64 + Send + Sync + 'static,
        integrand: impl Fn(f64, f64, &[f64]) -> f64 + Send + Sync + 'static,
    ) -> Self {
        let sample: Sampler = Box::new(move |parents, noise, mut states| {
            map_scalars(parents, "parent state", states.column(0), |_, parent| {
                sample(parent, noise)
            })
        });
        let evaluate: Function = Box::new(move |nodes, mut values| {
            let states = nodes.states.column(0);
            map_scalars(nodes.inner, "inner value", values.column(0), |i, inner| {
                integrand(states[i], inner, nodes.decision)
            })
        });
        self.push(1, 1, sample, evaluate)
    }

    /// Adds a stage whose state has `state_dim` numbers and whose value has `value_dim`.
    ///
    /// `sample(parent, noise, state)` and `integrand(state, inner, decision, value)` write into
    /// their last argument, which starts as zeros. The first stage's `parent` and the last stage's
    /// `inner` are empty.
    pub fn vector_stage(
        self,
        state_dim: usize,
        value_dim: usize,
        sample: impl Fn(&[f64], &mut Noise, &mut [f64]) + Send + Sync + 'static,
        integrand: impl Fn(&[f64], &[f64], &[f64], &mut [f64]) + Send + Sync + 'static,
    ) -> Self {
        let sample: Sampler = Box::new(move |parents, noise, states| {
            map_rows(parents, Columns::empty(parents.rows()), states, |parent, _, state| {
                sample(parent, noise, state)
            });
            Ok(())
        });
        let evaluate: Function = Box::new(move |nodes, values| {
            map_rows(nodes.states, nodes.inner, values, |state, inner, value| {
                integrand(state, inner, nodes.decision, value)
            });
            Ok(())
        });
        self.push(state_dim, value_dim, sample, evaluate)
    }

    /// Says that the stage just added is smooth in its inner value.
    pub fn smooth(self) -> Self {
        self.amended(|stage| stage.smooth = true)
    }

    /// Says of the stage just added what [`Integrands::needs_plain_mean`] does.
    pub fn plain_mean(self) -> Self {
        self.amended(|stage| stage.needs_plain_mean = true)
    }

    /// Says of the stage just added what [`Integrands::takes_log_mean_exp`] does.
    pub fn log_mean_exp(self) -> Self {
        self.amended(|stage| stage.summary = Summary::LogMeanExp)
    }

    /// Says that the stage just added is convex in its inner values. See [`Shape`].
    pub fn convex(self) -> Self {
        self.amended(|stage| stage.shape = stage.shape.convex())
    }

    /// Says that the stage just added is concave in its inner values. See [`Shape`].
    pub fn concave(self) -> Self {
        self.amended(|stage| stage.shape = stage.shape.concave())
    }

    /// Says that the stage just added never falls as an inner value rises. See [`Shape`].
    pub fn nondecreasing(self) -> Self {
        self.amended(|stage| stage.shape = stage.shape.nondecreasing())
    }

    fn amended(mut self, change: fn(&mut Stage)) -> Self {
        if let Some(stage) = self.stages.last_mut() {
            change(stage);
        }
        self
    }

    /// Says that the first stage's sampler always returns the same state.
    pub fn with_deterministic_start(self) -> Self {
        Self { deterministic_start: true, ..self }
    }

    /// Sets the decision x, and with it its dimension.
    pub fn with_decision(self, decision: &[f64]) -> Self {
        Self { decision: decision.to_vec(), ..self }
    }

    fn push(
        mut self,
        state_dim: usize,
        value_dim: usize,
        sample: Sampler,
        evaluate: Function,
    ) -> Self {
        self.stages.push(Stage {
            state_dim,
            value_dim,
            smooth: false,
            needs_plain_mean: false,
            summary: Summary::Mean,
            shape: Shape::default(),
            sample,
            evaluate,
        });
        self
    }
}

impl std::fmt::Debug for Nest {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Nest").field("stages", &self.stages.len()).finish_non_exhaustive()
    }
}

fn map_scalars(
    input: Columns<'_>,
    what: &str,
    out: &mut [f64],
    mut map: impl FnMut(usize, f64) -> f64,
) -> Result<(), CallError> {
    match input.width() {
        0 => out.iter_mut().enumerate().for_each(|(i, out)| *out = map(i, 0.0)),
        1 => out
            .iter_mut()
            .zip(input.column(0))
            .enumerate()
            .for_each(|(i, (out, &x))| *out = map(i, x)),
        width => {
            Err(format!("its {what} has {width} numbers, but `stage` takes 1; use `vector_stage`"))?
        }
    }
    Ok(())
}

/// Calls `map` on each node's rows of two batches, and stores the row that it writes.
pub fn map_rows(
    first: Columns<'_>,
    second: Columns<'_>,
    mut out: ColumnsMut<'_>,
    mut map: impl FnMut(&[f64], &[f64], &mut [f64]),
) {
    let needed = first.width() + second.width() + out.width();
    let (mut on_stack, mut on_heap) = ([0.0; 64], Vec::new());
    let scratch = on_stack.get_mut(..needed).unwrap_or_else(|| {
        on_heap.resize(needed, 0.0);
        &mut on_heap
    });
    let (inputs, result) = scratch.split_at_mut(first.width() + second.width());
    let (left, right) = inputs.split_at_mut(first.width());
    for i in 0..out.rows() {
        left.iter_mut().zip(first.row(i)).for_each(|(slot, x)| *slot = x);
        right.iter_mut().zip(second.row(i)).for_each(|(slot, x)| *slot = x);
        result.fill(0.0);
        map(left, right, result);
        out.set_row(i, result.iter().copied());
    }
}

impl Oracle for Nest {
    fn state_dim(&self, stage: usize) -> usize {
        self.stages[stage].state_dim
    }

    fn sample(
        &self,
        stage: usize,
        parents: Columns<'_>,
        noise: &mut Noise,
        states: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        (self.stages[stage].sample)(parents, noise, states)
    }

    fn deterministic_start(&self) -> bool {
        self.deterministic_start
    }

    fn max_stages(&self) -> Option<usize> {
        (!self.stages.is_empty()).then_some(self.stages.len())
    }
}

impl Integrands for Nest {
    fn stages(&self) -> usize {
        self.stages.len()
    }

    fn evaluate(&self, nodes: Nodes<'_>, values: ColumnsMut<'_>) -> Result<(), CallError> {
        (self.stages[nodes.stage].evaluate)(nodes, values)
    }

    fn value_dim(&self, stage: usize) -> usize {
        self.stages[stage].value_dim
    }

    fn decision(&self) -> Vec<f64> {
        self.decision.clone()
    }

    fn is_smooth(&self, stage: usize) -> bool {
        self.stages[stage].smooth
    }

    fn needs_plain_mean(&self, stage: usize) -> bool {
        self.stages[stage].needs_plain_mean
    }

    fn takes_log_mean_exp(&self, stage: usize) -> bool {
        self.summary(stage) == Summary::LogMeanExp
    }

    fn summary(&self, stage: usize) -> Summary {
        self.stages[stage].summary
    }

    fn inner_shape(&self, stage: usize) -> Shape {
        self.stages[stage].shape
    }
}

impl Problem for Nest {
    fn oracle(&self) -> &dyn Oracle {
        self
    }
}
