//! Checked calls into a problem.

use mcco_oracle::{Batch, Columns, ColumnsMut, InvalidInput, Noise, check};

use crate::engine::Guard;
use crate::{Error, Nodes, Problem};

/// The widest state or value that the engine takes.
const MAX_DIM: usize = 1 << 22;

/// A problem at one decision. Its calls name the stage when they fail or give a non-finite number.
#[derive(Clone, Copy)]
pub struct Calls<'a> {
    pub problem: &'a dyn Problem,
    pub at: &'a [f64],
}

/// The stream and the budget of one task.
pub struct Draw<'a, 'g> {
    pub noise: Noise,
    pub guard: &'a mut Guard<'g>,
}

pub fn check_shape(problem: &dyn Problem) -> Result<(), InvalidInput> {
    check::horizon(problem.oracle().max_stages(), problem.stages())?;
    for stage in 0..problem.stages() {
        check::count(
            &format!("the state dimension of stage {}", stage + 1),
            problem.oracle().state_dim(stage),
            0,
            MAX_DIM,
        )?;
        check::count(
            &format!("the value dimension of stage {}", stage + 1),
            problem.value_dim(stage),
            1,
            MAX_DIM,
        )?;
    }
    Ok(())
}

/// Refuses, before any sampling, a problem that does not report one number.
pub fn check_scalar(problem: &dyn Problem) -> Result<(), InvalidInput> {
    check_shape(problem)?;
    match problem.report(&vec![1.0; problem.value_dim(0)]).len() {
        1 => Ok(()),
        dim => Err(crate::running::results::not_scalar(dim)),
    }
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
        draw: &mut Draw<'_, '_>,
        mut states: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        draw.guard.count(parents.rows(), stage == self.last_stage())?;
        self.problem
            .oracle()
            .sample_at(self.at, stage, parents, &mut draw.noise, states.view_mut())
            .map_err(Error::call(stage))?;
        self.check_states(stage, parents, states.view())
    }

    /// Paths through the first `stages` stages that count towards no budget: one batch for each stage.
    pub fn probe_paths(
        &self,
        stages: usize,
        rows: usize,
        mut noise: Noise,
    ) -> Result<Vec<Batch>, Error> {
        let mut paths: Vec<Batch> = Vec::new();
        for stage in 0..stages {
            let (parents, mut states) =
                (paths.last().map_or(Columns::empty(rows), Batch::view), Batch::default());
            let out = states.reshape(rows, self.state_dim(stage));
            self.problem
                .oracle()
                .sample_at(self.at, stage, parents, &mut noise, out)
                .map_err(Error::call(stage))?;
            paths.push(states);
        }
        Ok(paths)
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
        match first_non_finite(states) {
            None => Ok(()),
            Some((row, value)) => Err(Error::non_finite(
                stage,
                "oracle",
                value,
                describe("after the state", parents, row),
            )),
        }
    }

    pub fn evaluate(
        &self,
        stage: usize,
        states: Columns<'_>,
        inner: Columns<'_>,
        mut values: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        self.evaluate_unchecked(stage, states, inner, values.view_mut())?;
        check_finite(Nodes::new(stage, states, inner, self.at), "integrand", values.view())
    }

    /// For trial arguments, which may lie outside the integrand's domain.
    pub fn evaluate_unchecked(
        &self,
        stage: usize,
        states: Columns<'_>,
        inner: Columns<'_>,
        values: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        self.problem
            .evaluate(Nodes::new(stage, states, inner, self.at), values)
            .map_err(Error::call(stage))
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
