//! The `lqr`, `control` and `nested-risk` kinds, and their `[noise]` tables.

use mcco_estimate::Error;
use mcco_oracle::{GaussianVar, MarkovChain, check};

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
        "allowed",
        "risk_aversion",
        "noise",
    ])?;
    let (stages, cost) = (stages(table)?, table.required("cost")?.list(Value::numbers)?);
    let state = |value: &Value<'_>| value.whole(0, cost.len().saturating_sub(1));
    let next_state =
        table.required("next_state")?.list(|moves| moves.list(|targets| targets.list(state)))?;
    let mut tables =
        ControlTables::new(&cost, &table.required("terminal_cost")?.numbers()?, &next_state)
            .map_err(|error| table.locate(error))?;
    if let Some(allowed) =
        table.optional("allowed", |value| value.list(|flags| flags.list(Value::flag)))?
    {
        tables = tables.with_allowed(&allowed).map_err(|error| table.locate(error))?;
    }
    let noise = table.required("noise")?.table()?;
    noise.allow_only(&["initial", "transition"])?;
    let (initial, transition) =
        (noise.required("initial")?.numbers()?, noise.required("transition")?.matrix()?);
    let chain = check::length("initial", initial.len(), tables.outcomes(), "outcome of next_state")
        .and_then(|()| MarkovChain::new(&initial, transition));
    let control = Control::new(
        tables,
        chain.map_err(|error| noise.locate(error))?,
        stages,
        state(table.required("start")?)?,
    );
    let control = match table.optional("risk_aversion", Value::number)? {
        Some(theta) => control.and_then(|control| control.with_risk_aversion(theta)),
        None => control,
    };
    Ok(Content::Problem(Box::new(control.map_err(|error| table.locate(error))?)))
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
