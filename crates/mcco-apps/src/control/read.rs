//! The `control` kind.

use mcco_commands::Runnable;
use mcco_document::{Table, Value};
use mcco_engine::check;
use mcco_oracle::{MarkovChain, nalgebra};
use mcco_table::FileError;

use super::endless::Endless;
use super::rounding::Scaled;
use crate::keys::{endless, locate, stages};
use crate::{Control, ControlTables};

pub(crate) fn read(table: &Table<'_>) -> Result<Box<dyn Runnable>, FileError> {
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
    let is_endless = endless(table)?.is_some();
    let stages = if is_endless { 2 } else { stages(table)? };
    let flags = |key| table.optional(key, |value| value.list(|flags| flags.list(Value::flag)));
    let (allowed, mut allowed_in) = (flags("allowed")?, flags("allowed_in")?);
    let (cost, scaled) =
        (finite_costs(table.required("cost")?, &mut allowed_in)?, Scaled::default());
    let (tables, chain) = match table.get("transitions") {
        Some(transitions) => {
            by_transitions(table, transitions, &cost, allowed_in.as_deref(), &scaled)?
        }
        None => by_outcomes(table, &cost, &scaled)?,
    };
    let start = table.required("start")?.whole(0, cost.len() - 1)?;
    let discount = table.optional("discount", Value::number)?;
    let theta = table.optional("risk_aversion", Value::number)?;
    let build = || {
        let tables = allowed.iter().try_fold(tables, |tables, flags| tables.with_allowed(flags))?;
        let tables =
            allowed_in.iter().try_fold(tables, |tables, flags| tables.with_allowed_in(flags))?;
        let control = discount
            .into_iter()
            .try_fold(Control::new(tables, chain, stages, start)?, Control::with_discount)?;
        theta.into_iter().try_fold(control, Control::with_risk_aversion)
    };
    let mut control = build().map_err(|error| table.locate(error))?;
    control.terms.warnings = scaled.into_warnings();
    Ok(if is_endless {
        Box::new(Endless::new(control).map_err(|error| locate(table, error))?)
    } else {
        Box::new(control)
    })
}

/// A cost of `inf` takes its action out of those that are allowed, and the largest other cost stands in for it.
fn finite_costs(
    stated: &Value<'_>,
    allowed_in: &mut Option<Vec<Vec<bool>>>,
) -> Result<Vec<Vec<f64>>, FileError> {
    let cost = |own: &Value<'_>| match own.is_infinite() {
        true => Ok(None),
        false => {
            own.number().map(Some).map_err(|_| own.must_be("a number, or inf to forbid the action"))
        }
    };
    let rows = stated.list(|row| match row.list(cost)? {
        costs if !costs.is_empty() && costs.iter().all(Option::is_none) => {
            Err(row.must_be("finite for some action, since `inf` forbids one"))
        }
        costs => Ok(costs),
    })?;
    if rows.iter().flatten().any(Option::is_none) {
        let all = || rows.iter().map(|row| vec![true; row.len()]).collect();
        for (flags, costs) in allowed_in.get_or_insert_with(all).iter_mut().zip(&rows) {
            flags.iter_mut().zip(costs).for_each(|(flag, cost)| *flag &= cost.is_some());
        }
    }
    let largest = rows.iter().flatten().flatten().copied().fold(f64::MIN, f64::max);
    Ok(rows.iter().map(|row| row.iter().map(|cost| cost.unwrap_or(largest)).collect()).collect())
}

fn terminal_cost(table: &Table<'_>, cost: &[Vec<f64>]) -> Result<Vec<f64>, FileError> {
    match table.get("terminal_cost") {
        None if endless(table)?.is_some() => Ok(vec![0.0; cost.len()]),
        _ => table.required("terminal_cost")?.numbers(),
    }
}

fn by_outcomes(
    table: &Table<'_>,
    cost: &[Vec<f64>],
    scaled: &Scaled,
) -> Result<(ControlTables, MarkovChain), FileError> {
    let state = |value: &Value<'_>| value.whole(0, cost.len().saturating_sub(1));
    let next_state =
        table.required("next_state")?.list(|moves| moves.list(|targets| targets.list(state)))?;
    let tables = ControlTables::new(cost, &terminal_cost(table, cost)?, &next_state)
        .map_err(|error| table.locate(error))?;
    let noise = table.required("noise")?.table()?;
    noise.allow_only(&["initial", "transition"])?;
    let initial = scaled.row(noise.required("initial")?)?;
    let transition = noise.required("transition")?.matrix_of(|row| scaled.row(row))?;
    let chain = check::length("initial", initial.len(), tables.outcomes(), "outcome of next_state")
        .and_then(|()| MarkovChain::new(&initial, transition));
    Ok((tables, chain.map_err(|error| noise.locate(error))?))
}

fn by_transitions(
    table: &Table<'_>,
    transitions: &Value<'_>,
    cost: &[Vec<f64>],
    allowed_in: Option<&[Vec<bool>]>,
    scaled: &Scaled,
) -> Result<(ControlTables, MarkovChain), FileError> {
    if let Some((key, value)) =
        ["next_state", "noise", "allowed"].into_iter().find_map(|key| Some((key, table.get(key)?)))
    {
        return Err(value.error(format!("`{key}` needs outcomes, which a file with `transitions` does not have; its actions depend on `allowed_in`")));
    }
    let mut transitions = transitions.list(|rows| rows.list(|row| scaled.row(row)))?;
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
    let terminal = terminal_cost(table, cost)?;
    let tables = ControlTables::from_transitions(cost, &terminal, &transitions);
    let certain = MarkovChain::new(&[1.0], nalgebra::DMatrix::identity(1, 1));
    tables.and_then(|tables| Ok((tables, certain?))).map_err(|error| table.locate(error))
}
