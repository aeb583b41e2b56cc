//! Finite differences: as derivatives for any problem, and as a check on written ones.

use mcco_engine::{
    Batch, CallError, Calls, Columns, ColumnsMut, Error, Integrands, InvalidInput, Nodes, Noise,
    Oracle, Problem, check_shape,
};

use crate::{DecisionSlopes, Differentiable, Slopes};

/// A step relative to the argument, which stays inside a domain such as a logarithm's.
fn step(argument: f64) -> f64 {
    1e-6 * if argument.abs() > 1e-290 { argument.abs() } else { 1.0 }
}

/// An argument of an integrand.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Argument {
    State,
    Inner,
    Decision,
}

/// Writes difference quotients in an argument, between it moved by `low` and by `high` steps.
pub(crate) fn quotients<I: Integrands + ?Sized>(
    problem: &I,
    nodes: Nodes<'_>,
    argument: Argument,
    [low, high]: [f64; 2],
    mut jacobian: ColumnsMut<'_>,
) -> Result<(), CallError> {
    let rows = nodes.rows();
    let outputs = problem.value_dim(nodes.stage);
    // A decision near 0 is no sign of a small scale, as an inner value near 0 may be.
    let (start, least) = match argument {
        Argument::State => (nodes.states, 0.0),
        Argument::Inner => (nodes.inner, 0.0),
        Argument::Decision => (Columns::single(nodes.decision), 1e-2),
    };
    let mut moved = Batch::from(start);
    let mut sides = <[Batch; 2]>::default();
    for (j, column) in start.iter().enumerate() {
        let size = |row: usize| step(column[row.min(column.len() - 1)].abs().max(least));
        for (steps, values) in [low, high].into_iter().zip(&mut sides) {
            for (row, x) in moved.view_mut().column(j).iter_mut().enumerate() {
                *x = column[row] + steps * size(row);
            }
            let mut nodes = nodes;
            match argument {
                Argument::State => nodes.states = moved.view(),
                Argument::Inner => nodes.inner = moved.view(),
                Argument::Decision => nodes.decision = moved.view().as_slice(),
            }
            problem.evaluate(nodes, values.reshape(rows, outputs))?;
        }
        moved.view_mut().column(j).copy_from_slice(column);
        for i in 0..outputs {
            let pairs = sides[0].view().column(i).iter().zip(sides[1].view().column(i));
            for (row, (slope, (below, above))) in
                jacobian.column(i * start.width() + j).iter_mut().zip(pairs).enumerate()
            {
                *slope = (above - below) / ((high - low) * size(row));
            }
        }
    }
    Ok(())
}

/// Writes the Jacobian in the state, by central differences.
#[doc(hidden)]
pub fn state_slopes(
    problem: &dyn Problem,
    nodes: Nodes<'_>,
    jacobian: ColumnsMut<'_>,
) -> Result<(), CallError> {
    quotients(problem, nodes, Argument::State, [-1.0, 1.0], jacobian)
}

/// The slope of what a problem reports in one entry of its outermost mean. A report is smooth, so
/// central differences give that to about ten digits, and exactly if it is the identity.
pub fn report_slope(problem: &dyn Problem, mean: &[f64], entry: usize) -> f64 {
    let step = if mean[entry].is_normal() { 1e-5 * mean[entry].abs() } else { 1e-5 };
    let [low, high] = [mean[entry] - step, mean[entry] + step].map(|point| {
        let mut moved = mean.to_vec();
        moved[entry] = point;
        (point, problem.report(&moved)[0])
    });
    (high.1 - low.1) / (high.0 - low.0)
}

/// Any problem, with derivatives by central differences of its integrands.
#[derive(Clone, Debug)]
pub struct FiniteDifferences<P>(pub P);

impl<P: Integrands> Integrands for FiniteDifferences<P> {
    mcco_engine::forward_integrands!(0);
}

impl<P: Problem> Problem for FiniteDifferences<P> {
    fn oracle(&self) -> &dyn Oracle {
        self.0.oracle()
    }
}

impl<P: Integrands> Slopes for FiniteDifferences<P> {
    fn slopes(
        &self,
        nodes: Nodes<'_>,
        values: ColumnsMut<'_>,
        jacobian: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        self.0.evaluate(nodes, values)?;
        quotients(&self.0, nodes, Argument::Inner, [-1.0, 1.0], jacobian)
    }
}

impl<P: Integrands> DecisionSlopes for FiniteDifferences<P> {
    fn decision_slopes(&self, nodes: Nodes<'_>, jacobian: ColumnsMut<'_>) -> Result<(), CallError> {
        quotients(&self.0, nodes, Argument::Decision, [-1.0, 1.0], jacobian)
    }
}

/// Compares written derivatives with finite differences on 64 sample paths, at the decision `at`.
///
/// A derivative passes if it lies between the two one-sided quotients, so a kink raises no alarm.
/// The error names the first entry that does not.
///
/// # Errors
/// If one differs, or a stage fails. The error names the stage.
pub fn check_derivatives(problem: &dyn Differentiable, at: &[f64]) -> Result<(), Error> {
    const PATHS: usize = 64;
    check_shape(problem)?;
    mcco_oracle::check::length("at", at.len(), problem.decision().len(), "decision variable")?;
    let paths = Calls { problem, at }.probe_paths(problem.stages(), PATHS, Noise::new(0, 0))?;
    let mut inner = Batch::from(Columns::empty(PATHS));
    for (stage, states) in paths.iter().enumerate().rev() {
        let nodes = Nodes::new(stage, states.view(), inner.view(), at);
        let values = Calls { problem, at }.values(stage, nodes.states, nodes.inner)?;
        for in_decision in [false, true] {
            if let Some(complaint) = find_mismatch(problem, nodes, values.view(), in_decision)
                .map_err(Error::call(stage))?
            {
                let name = format!("the derivative of stage {}", stage + 1);
                return Err(InvalidInput::because(name, complaint).into());
            }
        }
        inner = values;
    }
    Ok(())
}

fn find_mismatch(
    problem: &dyn Differentiable,
    nodes: Nodes<'_>,
    values: Columns<'_>,
    in_decision: bool,
) -> Result<Option<String>, CallError> {
    let rows = nodes.rows();
    let count = if in_decision { nodes.decision.len() } else { nodes.inner.width() };
    let [mut written, mut left, mut right] =
        [(); 3].map(|()| Batch::zeros(rows, count * values.width()));
    let mut also_written = Batch::from(values);
    match in_decision {
        _ if count == 0 => return Ok(None),
        true if problem.reads_decision(nodes.stage) => {
            problem.decision_slopes(nodes, written.view_mut())?
        }
        true => {}
        false => problem.slopes(nodes, also_written.view_mut(), written.view_mut())?,
    }
    let mut pairs = also_written.view().as_slice().iter().zip(values.as_slice());
    if pairs.any(|(a, b)| a.is_nan() || (a - b).abs() > 1e-9 * b.abs().max(1e-3)) {
        return Ok(Some("comes with values that differ from those of `evaluate`".into()));
    }
    let argument = if in_decision { Argument::Decision } else { Argument::Inner };
    quotients(problem, nodes, argument, [-1.0, 0.0], left.view_mut())?;
    quotients(problem, nodes, argument, [0.0, 1.0], right.view_mut())?;
    Ok((0..rows * count * values.width()).find_map(|entry| {
        let [written, left, right] =
            [&written, &left, &right].map(|batch| batch.view().as_slice()[entry]);
        let row = entry % rows;
        let i = entry / rows / count;
        let j = entry / rows % count;
        let (input, argument) = if in_decision {
            ("decision variable", nodes.decision[j].abs().max(1e-2))
        } else {
            ("inner value", nodes.inner.column(j)[row])
        };
        let slack = 1e-4 * left.abs().max(right.abs())
            + 1e-12 * (values.column(i)[row].abs() + argument.abs()) / step(argument);
        let between = (left.min(right) - slack..=left.max(right) + slack).contains(&written);
        (!between).then(|| {
            let (place, found) =
                (format!("value {} in {input} {}", i + 1, j + 1), (left + right) / 2.0);
            format!("is {written:e} for {place}, but finite differences give {found:e}")
        })
    }))
}
