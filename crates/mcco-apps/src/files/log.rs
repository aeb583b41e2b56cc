//! The `bandit` kind, from a log of past decisions.

use super::frame::Wanted;
use super::table::{Table, Value, excerpt, normalized};
use super::{Content, FileError, bandit};
use crate::bandit::logged::{Log, LoggedBandit, Terms};

const KEYS: &[&str] = &[
    "kind",
    "log",
    "context",
    "action",
    "cost",
    "policy_by",
    "unseen_cost",
    "temperature",
    "sinkhorn",
    "context_radius",
    "cost_radius",
    "ridge",
];

pub(super) fn read(table: &Table<'_>) -> Result<Content, FileError> {
    table.allow_only(KEYS)?;
    let (listed, number) = (table.required("context")?, |key| table.required(key)?.number());
    let (context, action, cost) =
        (listed.names()?, table.required("action")?.text()?, table.required("cost")?.text()?);
    if context.is_empty() {
        return Err(listed.must_be("one or more columns"));
    }
    let mut wanted: Vec<Wanted> =
        context.iter().chain([&cost]).copied().map(Wanted::number).collect();
    wanted.push(Wanted { name: action.into(), is_label: true });
    if let Some(twice) = (1..wanted.len())
        .find(|&index| wanted[..index].iter().any(|earlier| earlier.name == wanted[index].name))
    {
        return Err(listed.error(format!(
            "the column {} is named twice among context, action and cost",
            excerpt(&wanted[twice].name)
        )));
    }
    let among_context = |value: &Value<'_>| {
        let place = |name: &str| {
            context
                .iter()
                .position(|own| *own == name)
                .or_else(|| context.iter().position(|own| normalized(own) == normalized(name)))
        };
        value
            .names()?
            .into_iter()
            .map(|name| {
                place(name).ok_or_else(|| {
                    value.must_be(format!("among the context columns: {}", context.join(", ")))
                })
            })
            .collect::<Result<Vec<_>, _>>()
    };
    let terms = Terms {
        policy_by: table.optional("policy_by", among_context)?.unwrap_or_default(),
        unseen_cost: table.optional("unseen_cost", Value::number)?,
        smoothing: bandit::smoothing(table)?,
        context_radius: number("context_radius")?,
        cost_radius: number("cost_radius")?,
        ridge: number("ridge")?,
    };
    let (_, frame) = table.required("log")?.attachment(&wanted)?;
    table.source.attachments.describe(frame.digest());
    let (contexts, rest) = frame.columns.split_at(context.len());
    let log = Log {
        names: &frame.names[..context.len()],
        contexts,
        costs: &rest[0].numbers,
        actions: &rest[1],
        warnings: &frame.warnings,
    };
    Ok(Content::Problem(Box::new(
        LoggedBandit::new(&log, terms).map_err(|error| table.locate(error))?,
    )))
}
