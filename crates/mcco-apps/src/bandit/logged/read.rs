//! The `bandit` kind, from a log of past decisions.

use mcco_commands::Runnable;
use mcco_document::{Table, Value};
use mcco_oracle::{excerpt, normalized};
use mcco_table::{FileError, Frame, Holds, Wanted};

use super::{Log, LoggedBandit, Terms};
use crate::bandit::Smoothing;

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

pub(crate) fn read(
    table: &Table<'_>,
    smoothing: fn(&Table<'_>) -> Result<Smoothing, FileError>,
) -> Result<Box<dyn Runnable>, FileError> {
    table.allow_only(KEYS)?;
    let listed = table.required("context")?;
    let context = listed.names()?;
    let action = table.required("action")?.text()?;
    let cost = table.required("cost")?.text()?;
    if context.is_empty() {
        return Err(listed.must_be("one or more columns"));
    }
    let contexts = context.iter().map(|&name| (name, Holds::Either));
    let wanted = contexts.chain([(cost, Holds::Numbers), (action, Holds::Labels)]);
    let wanted = Vec::from_iter(wanted.map(|(name, holds)| Wanted { name: name.into(), holds }));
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
            let exact = context.iter().position(|own| *own == name);
            exact.or_else(|| context.iter().position(|own| normalized(own) == normalized(name)))
        };
        let unknown =
            || value.must_be(format!("among the context columns: {}", context.join(", ")));
        let places = value.names()?.into_iter().map(|name| place(name).ok_or_else(unknown));
        places.collect::<Result<Vec<_>, _>>()
    };
    let terms = Terms {
        policy_by: table.optional("policy_by", among_context)?.unwrap_or_default(),
        unseen_cost: table.optional("unseen_cost", Value::number)?,
        smoothing: smoothing(table)?,
        context_radius: table.number("context_radius")?,
        cost_radius: table.number("cost_radius")?,
        ridge: table.number("ridge")?,
    };
    let (_, frame) = table.required("log")?.attachment(&wanted)?;
    table.source.attachments.describe(frame.digest());
    let (contexts, rest) = frame.columns.split_at(context.len());
    let log = Log {
        names: &frame.names[..context.len()],
        contexts,
        costs: &rest[0].numbers,
        actions: &rest[1],
        warnings: &[frame.warnings.clone(), lookalikes(&frame)].concat(),
    };
    Ok(Box::new(LoggedBandit::new(&log, terms).map_err(|error| table.locate(error))?))
}

/// A warning for each column whose labels may have been typed carelessly.
fn lookalikes(frame: &Frame) -> Vec<String> {
    const MOST_NAMED: usize = 4;
    let warning = |(name, column): (&String, &mcco_table::Column)| {
        let quoted = |group: &Vec<&str>| {
            let labels = group.iter().take(MOST_NAMED).map(|own| format!("`{}`", excerpt(own)));
            Vec::from_iter(labels).join(", ")
        };
        let groups = Vec::from_iter(column.lookalikes().iter().take(MOST_NAMED).map(quoted));
        (!groups.is_empty()).then(|| format!(
            "Labels of {} differ only by case, spaces or Unicode normal form, and count as distinct: {}.",
            excerpt(name),
            groups.join("; ")
        ))
    };
    frame.names.iter().zip(&frame.columns).filter_map(warning).collect()
}
