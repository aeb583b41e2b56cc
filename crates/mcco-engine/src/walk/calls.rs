//! Checked calls into a problem.

use crate::{
    Batch, Columns, ColumnsMut, Error, InvalidInput, Nodes, Noise, NoiseLayout, Problem,
    Summarizer, check,
};

/// The widest state or value that the engine takes.
const MAX_DIM: usize = 1 << 22;

/// A fitted value outside its domain goes halfway to its anchor at most so many times.
const RETREATS: usize = 24;

/// A problem at one decision. Its calls name the stage when they fail or give a non-finite number.
#[derive(Clone, Copy)]
pub struct Calls<'a> {
    pub problem: &'a dyn Problem,
    pub at: &'a [f64],
}

/// Counts the work of one task, and stops it in mid-tree when the run must end.
pub trait Guard {
    fn count(&mut self, nodes: usize, are_leaves: bool) -> Result<(), Error>;
}

/// The stream and the budget of one task.
pub struct Draw<'a> {
    pub noise: Noise,
    pub guard: &'a mut dyn Guard,
}

impl Draw<'_> {
    /// A new stream, of which each copy gives another walk the same noise.
    pub fn fork(&mut self) -> Noise {
        let mut key = [0; 4];
        self.noise.words(&mut key);
        Noise::keyed(key, 0)
    }
}

/// What a stream is used for. Each purpose has its own keys, so that phases are independent.
/// Stored runs rely on these numbers, and on 4 staying unused.
#[derive(Clone, Copy, Debug)]
pub enum Purpose {
    Trees = 0,
    Root = 1,
    Pilot = 2,
    Fit = 3,
    Fingerprint = 5,
    Probe = 6,
}

impl Purpose {
    pub fn noise(self, seed: u64, round: [u64; 2], stream: u64) -> Noise {
        Noise::keyed([seed, self as u64, round[0], round[1]], stream)
    }
}

pub fn check_shape(problem: &dyn Problem) -> Result<(), InvalidInput> {
    check::horizon(problem.oracle().max_stages(), problem.stages())?;
    for stage in 0..problem.stages() {
        let name = |what| format!("the {what} dimension of stage {}", stage + 1);
        check::count(&name("state"), problem.oracle().state_dim(stage), 0, MAX_DIM)?;
        check::count(&name("value"), problem.value_dim(stage), 1, MAX_DIM)?;
        if stage > 0 && problem.summary(stage - 1).ranks() {
            let complaint = format!(
                "takes a {}, which only a model file can",
                problem.summary(stage - 1).name()
            );
            return Err(InvalidInput::because(format!("stage {stage}"), complaint));
        }
    }
    Ok(())
}

/// Refuses, before any sampling, a problem that does not report one number.
pub fn check_scalar(problem: &dyn Problem) -> Result<(), InvalidInput> {
    check_shape(problem)?;
    match problem.report(&vec![1.0; problem.value_dim(0)]).len() {
        1 => Ok(()),
        len if problem.has_separate_answers() => Err(InvalidInput::because(
            "the first stage's value",
            format!(
                "has length {len}, but must be one number here. Only a whole run of `estimate` takes a vector"
            ),
        )),
        dim => Err(not_scalar(dim)),
    }
}

pub fn not_scalar(dim: usize) -> InvalidInput {
    InvalidInput::new("the dimension of the outermost value", dim, "1; `estimate_vector` takes any")
}

impl Calls<'_> {
    pub fn last_stage(&self) -> usize {
        self.problem.stages() - 1
    }

    pub fn state_dim(&self, stage: usize) -> usize {
        self.problem.oracle().state_dim(stage)
    }

    pub fn sample(
        &self,
        stage: usize,
        parents: Columns<'_>,
        draw: &mut Draw<'_>,
        mut states: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        draw.guard.count(parents.rows(), stage == self.last_stage())?;
        self.problem
            .oracle()
            .sample_at(self.at, stage, parents, &mut draw.noise, states.view_mut())
            .map_err(Error::call(stage))?;
        self.check_states(stage, parents, states.view())
    }

    /// [`Calls::sample`] from this noise, all of which is given as normals.
    pub fn sample_from(
        &self,
        stage: usize,
        parents: Columns<'_>,
        normals: (NoiseLayout, Columns<'_>),
        draw: &mut Draw<'_>,
        states: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        self.sample_with(stage, parents, normals, (&mut draw.noise, draw.guard), states)
    }

    pub(super) fn sample_with(
        &self,
        stage: usize,
        parents: Columns<'_>,
        (layout, normals): (NoiseLayout, Columns<'_>),
        (noise, guard): (&mut Noise, &mut dyn Guard),
        mut states: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        guard.count(parents.rows(), stage == self.last_stage())?;
        let sample = |noise: &mut Noise| {
            self.problem.oracle().sample_at(self.at, stage, parents, noise, states.view_mut())
        };
        layout.read_from(normals, noise, sample).map_err(Error::call(stage))?;
        self.check_states(stage, parents, states.view())
    }

    /// [`Calls::sample`] into a new batch.
    pub fn states(
        &self,
        stage: usize,
        parents: Columns<'_>,
        draw: &mut Draw<'_>,
    ) -> Result<Batch, Error> {
        let mut states = Batch::zeros(parents.rows(), self.state_dim(stage));
        self.sample(stage, parents, draw, states.view_mut())?;
        Ok(states)
    }

    /// Paths through the first `stages` stages that count towards no budget: one batch for each stage.
    pub fn probe_paths(
        &self,
        stages: usize,
        rows: usize,
        mut noise: Noise,
    ) -> Result<Vec<Batch>, Error> {
        let oracle = self.problem.oracle();
        let mut paths: Vec<Batch> = Vec::new();
        for stage in 0..stages {
            let parents = paths.last().map_or(Columns::empty(rows), Batch::view);
            let mut states = Batch::zeros(rows, self.state_dim(stage));
            oracle
                .sample_at(self.at, stage, parents, &mut noise, states.view_mut())
                .map_err(Error::call(stage))?;
            paths.push(states);
        }
        Ok(paths)
    }

    /// The state of a deterministic first stage.
    pub fn first_state(&self) -> Result<Vec<f64>, Error> {
        let states = self.probe_paths(1, 16, Purpose::Root.noise(0, [0, 0], 0))?.remove(0);
        let state: Vec<f64> = states.view().row(0).collect();
        if let Some(&value) = state.iter().find(|value| !value.is_finite()) {
            return Err(Error::non_finite(0, "oracle", value, ""));
        }
        if states.view().iter().any(|column| column.iter().any(|&value| value != column[0])) {
            let complaint = "is declared deterministic, but its draws differ";
            return Err(InvalidInput::because("the first stage", complaint).into());
        }
        Ok(state)
    }

    pub(super) fn check_states(
        &self,
        stage: usize,
        parents: Columns<'_>,
        states: Columns<'_>,
    ) -> Result<(), Error> {
        if self.problem.oracle().always_finite() {
            return Ok(());
        }
        // An integrand such as a maximum would swallow a NaN state.
        let Some((row, value)) = first_non_finite(states) else { return Ok(()) };
        Err(Error::non_finite(stage, "oracle", value, describe("after the state", parents, row)))
    }

    pub fn evaluate(
        &self,
        stage: usize,
        states: Columns<'_>,
        inner: Columns<'_>,
        mut values: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        let nodes = Nodes::new(stage, states, inner, self.at);
        self.problem.evaluate(nodes, values.view_mut()).map_err(Error::call(stage))?;
        check_finite(nodes, "integrand", values.view())
    }

    /// [`Calls::evaluate`] at a fit, which may leave the integrand's domain though no true inner value does.
    /// Such rows of `fitted` retreat towards an `anchor` within it.
    pub fn evaluate_fit(
        &self,
        stage: usize,
        states: Columns<'_>,
        (mut fitted, anchor): (ColumnsMut<'_>, &[f64]),
        mut values: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        for _ in 0..if anchor.is_empty() { 0 } else { RETREATS } {
            let nodes = Nodes::new(stage, states, fitted.view(), self.at);
            self.problem.evaluate(nodes, values.view_mut()).map_err(Error::call(stage))?;
            if mcco_simd::all_finite(values.as_mut_slice()) {
                return Ok(());
            }
            let is_outside = |&row: &usize| values.view().row(row).any(|value| !value.is_finite());
            for row in (0..states.rows()).filter(is_outside) {
                for (column, anchor) in fitted.iter_mut().zip(anchor) {
                    column[row] = 0.5 * (column[row] + anchor);
                }
            }
        }
        self.evaluate(stage, states, fitted.view(), values)
    }

    /// [`Calls::evaluate`] into a new batch.
    pub fn values(
        &self,
        stage: usize,
        states: Columns<'_>,
        inner: Columns<'_>,
    ) -> Result<Batch, Error> {
        let values = self.values_unchecked(stage, states, inner)?;
        check_finite(Nodes::new(stage, states, inner, self.at), "integrand", values.view())?;
        Ok(values)
    }

    /// For trial arguments, which may lie outside the integrand's domain.
    pub fn values_unchecked(
        &self,
        stage: usize,
        states: Columns<'_>,
        inner: Columns<'_>,
    ) -> Result<Batch, Error> {
        let mut values = Batch::zeros(states.rows(), self.problem.value_dim(stage));
        let nodes = Nodes::new(stage, states, inner, self.at);
        self.problem.evaluate(nodes, values.view_mut()).map_err(Error::call(stage))?;
        Ok(values)
    }

    /// How the children of this stage are summarised.
    pub fn summarizer(&self, stage: usize) -> Summarizer {
        let values = self.problem.value_dim(stage + 1) / (1 + self.problem.derivatives_per_value());
        Summarizer { summary: self.problem.summary(stage), values }
    }
}

/// Refuses a non-finite number that `what` computed at these nodes.
pub fn check_finite(
    nodes: Nodes<'_>,
    what: &'static str,
    values: Columns<'_>,
) -> Result<(), Error> {
    let Some((row, value)) = first_non_finite(values) else { return Ok(()) };
    let context = describe("at the state", nodes.states, row)
        + &describe("with the inner value", nodes.inner, row);
    Err(Error::non_finite(nodes.stage, what, value, context))
}

fn first_non_finite(batch: Columns<'_>) -> Option<(usize, f64)> {
    let numbers = batch.as_slice();
    if mcco_simd::all_finite(numbers) {
        return None;
    }
    numbers.iter().position(|x| !x.is_finite()).map(|at| (at % batch.rows(), numbers[at]))
}

fn describe(label: &str, batch: Columns<'_>, row: usize) -> String {
    const SHOWN: usize = 4;
    if batch.width() == 0 {
        return String::new();
    }
    let numbers: Vec<String> = batch.row(row).take(SHOWN).map(|x| format!("{x:.4e}")).collect();
    format!(" {label} ({}{})", numbers.join(", "), if batch.width() > SHOWN { ", …" } else { "" })
}
