//! The `lqr`, `control` and `nested-risk` kinds, and their `[noise]` tables.

use mcco_engine::{Error, check};
use mcco_oracle::{GaussianVar, MarkovChain, nalgebra};

use super::table::{Table, Value};
use super::{Content, FileError};
use crate::{Control, ControlTables, LinearSystem, Lqr, NestedRisk, RiskAverseLqr};

/// Dense covariances grow with the square of this.
const MAX_WEIGHTS: usize = 1000;

fn stages(table: &Table<'_>) -> Result<usize, FileError> {
    table.required("stages")?.whole(1, check::MAX_STAGES)
}

fn locate(table: &Table<'_>, error: Error) -> FileError {
    match error {
        Error::Invalid(invalid) => table.locate(invalid),
        other => FileError::new(table.source.path, None, other),
    }
}

fn gaussian_noise(table: &Table<'_>, dim: usize) -> Result<GaussianVar, FileError> {
    let noise = table.required("noise")?.table()?;
    noise.allow_only(&[
        "initial_mean",
        "initial_covariance",
        "mean",
        "transition",
        "covariance",
    ])?;
    let vector = |key| {
        Ok::<_, FileError>(noise.optional(key, Value::numbers)?.unwrap_or_else(|| vec![0.0; dim]))
    };
    let matrix = |key| {
        Ok::<_, FileError>(
            noise
                .optional(key, Value::matrix)?
                .unwrap_or_else(|| nalgebra::DMatrix::zeros(dim, dim)),
        )
    };
    let process = GaussianVar::builder(dim)
        .initial_mean(&vector("initial_mean")?)
        .initial_covariance(matrix("initial_covariance")?)
        .mean(&vector("mean")?)
        .transition(matrix("transition")?)
        .covariance(matrix("covariance")?);
    process.build().map_err(|error| noise.locate(error))
}

pub(super) fn lqr(table: &Table<'_>) -> Result<Content, FileError> {
    table.allow_only(&[
        "kind",
        "stages",
        "a",
        "b",
        "q",
        "r",
        "terminal",
        "cross",
        "risk_aversion",
        "noise",
    ])?;
    let (stages, matrix) = (stages(table)?, |key| table.required(key)?.matrix());
    let system = LinearSystem::new(
        matrix("a")?,
        matrix("b")?,
        matrix("q")?,
        matrix("r")?,
        matrix("terminal")?,
    )
    .map_err(|error| table.locate(error))?;
    let cross = table.optional("cross", Value::matrix)?;
    let system = cross
        .into_iter()
        .try_fold(system, LinearSystem::with_cross)
        .map_err(|error| table.locate(error))?;
    let noise = gaussian_noise(table, system.states())?;
    Ok(Content::Problem(match table.optional("risk_aversion", Value::number)? {
        None => Box::new(Lqr::new(&system, noise, stages).map_err(|error| table.locate(error))?),
        Some(theta) => Box::new(
            RiskAverseLqr::new(&system, noise, stages, theta)
                .map_err(|error| locate(table, error))?,
        ),
    }))
}

pub(super) fn control(table: &Table<'_>) -> Result<Content, FileError> {
    table.allow_only(&[
        "kind",
        "stages",
        "start",
        "cost",
        "terminal_cost",
        "next_state",
        "transitions",
        "allowed",
        "allowed_in",
        "discount",
        "risk_aversion",
        "noise",
    ])?;
    let (stages, cost) = (stages(table)?, table.required("cost")?.list(Value::numbers)?);
    let flags = |key| table.optional(key, |value| value.list(|flags| flags.list(Value::flag)));
    let (allowed, allowed_in) = (flags("allowed")?, flags("allowed_in")?);
    let (tables, chain) = match table.get("transitions") {
        Some(transitions) => by_transitions(table, transitions, &cost, allowed_in.as_deref())?,
        None => by_outcomes(table, &cost)?,
    };
    let start = table.required("start")?.whole(0, cost.len() - 1)?;
    let (discount, theta) = (
        table.optional("discount", Value::number)?,
        table.optional("risk_aversion", Value::number)?,
    );
    let build = || {
        let tables = allowed.iter().try_fold(tables, |tables, flags| tables.with_allowed(flags))?;
        let tables =
            allowed_in.iter().try_fold(tables, |tables, flags| tables.with_allowed_in(flags))?;
        let control = discount
            .into_iter()
            .try_fold(Control::new(tables, chain, stages, start)?, Control::with_discount)?;
        theta.into_iter().try_fold(control, Control::with_risk_aversion)
    };
    Ok(Content::Problem(Box::new(build().map_err(|error| table.locate(error))?)))
}

fn by_outcomes(
    table: &Table<'_>,
    cost: &[Vec<f64>],
) -> Result<(ControlTables, MarkovChain), FileError> {
    let state = |value: &Value<'_>| value.whole(0, cost.len().saturating_sub(1));
    let next_state =
        table.required("next_state")?.list(|moves| moves.list(|targets| targets.list(state)))?;
    let tables =
        ControlTables::new(cost, &table.required("terminal_cost")?.numbers()?, &next_state)
            .map_err(|error| table.locate(error))?;
    let noise = table.required("noise")?.table()?;
    noise.allow_only(&["initial", "transition"])?;
    let (initial, transition) =
        (noise.required("initial")?.numbers()?, noise.required("transition")?.matrix()?);
    let chain = check::length("initial", initial.len(), tables.outcomes(), "outcome of next_state")
        .and_then(|()| MarkovChain::new(&initial, transition));
    Ok((tables, chain.map_err(|error| noise.locate(error))?))
}

fn by_transitions(
    table: &Table<'_>,
    transitions: &Value<'_>,
    cost: &[Vec<f64>],
    allowed_in: Option<&[Vec<bool>]>,
) -> Result<(ControlTables, MarkovChain), FileError> {
    if let Some((key, value)) =
        ["next_state", "noise", "allowed"].into_iter().find_map(|key| Some((key, table.get(key)?)))
    {
        return Err(value.error(format!("`{key}` needs outcomes, which a file with `transitions` does not have; its actions depend on `allowed_in`")));
    }
    let mut transitions = transitions.list(|rows| rows.list(Value::numbers))?;
    // People leave the row of an action that is not allowed at zero.
    for (action, rows) in transitions.iter_mut().enumerate() {
        for (state, row) in rows.iter_mut().enumerate() {
            let is_allowed =
                allowed_in.and_then(|flags| flags.get(state)?.get(action)) != Some(&false);
            if !is_allowed && state < row.len() && row.iter().all(|&chance| chance == 0.0) {
                row[state] = 1.0;
            }
        }
    }
    let tables = ControlTables::from_transitions(
        cost,
        &table.required("terminal_cost")?.numbers()?,
        &transitions,
    );
    tables
        .and_then(|tables| {
            Ok((tables, MarkovChain::new(&[1.0], nalgebra::DMatrix::identity(1, 1))?))
        })
        .map_err(|error| table.locate(error))
}

pub(super) fn nested_risk(table: &Table<'_>) -> Result<Content, FileError> {
    table.allow_only(&["kind", "risk_aversion", "weights", "noise"])?;
    let sized = |key: &str, what: &str, most| {
        let value = table.required(key)?;
        let numbers = value.numbers()?;
        check::count(&format!("the number of {what}"), numbers.len(), 1, most)
            .map(|_| numbers)
            .map_err(|error| value.error(error))
    };
    let (aversion, weights) = (
        sized("risk_aversion", "stages in risk_aversion", check::MAX_STAGES)?,
        sized("weights", "weights", MAX_WEIGHTS)?,
    );
    let risk = NestedRisk::new(gaussian_noise(table, weights.len())?, &aversion, &weights);
    Ok(Content::Problem(Box::new(risk.map_err(|error| locate(table, error))?)))
}
