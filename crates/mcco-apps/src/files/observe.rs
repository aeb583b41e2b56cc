//! A model's `data`, and the columns that its stages `observe`.

use super::frame::Wanted;
use super::model::check_name;
use super::table::{Table, Value};
use super::{Column, FileError};
use crate::model::Block;

/// Each observed name, with its columns as they are typed.
fn observed<'a>(stage: &Table<'a>) -> Result<Vec<(&'a str, Vec<&'a str>)>, FileError> {
    let entry = |(name, value): (&'a str, Value<'a>)| {
        check_name(name, &value)?;
        let columns = value.names()?;
        if (1..=mcco_formula::MAX_LENGTH).contains(&columns.len()) {
            Ok((name, columns))
        } else {
            Err(value.must_be("a column, or a list of 1 to 10,000"))
        }
    };
    let named = |value: &Value<'a>| {
        value
            .named()
            .map_err(|_| value.must_be("names with their columns, such as { price = \"Price\" }"))
    };
    stage.optional("observe", named)?.unwrap_or_default().into_iter().map(entry).collect()
}

/// The names that a stage observes, each with its length.
pub(super) fn names(stage: &Table<'_>) -> Result<Vec<(String, usize)>, FileError> {
    Ok(observed(stage)?.into_iter().map(|(name, columns)| (name.into(), columns.len())).collect())
}

/// The columns of each stage, if the model has `data`.
pub(super) fn columns(
    model: &Table<'_>,
    stages: &[Table<'_>],
    blocks: &[Block],
) -> Result<Option<Vec<Vec<Column>>>, FileError> {
    let Some(data) = model.get("data") else {
        return stages.iter().find_map(|stage| stage.get("observe")).map_or(Ok(None), |observe| {
            Err(observe.error(
                "`observe` reads a table, so the model needs `data`, the name of a CSV file",
            ))
        });
    };
    let mut names: Vec<Vec<Wanted>> = Vec::new();
    for (stage, block) in stages.iter().zip(blocks) {
        let typed: Vec<&str> =
            observed(stage)?.into_iter().flat_map(|(_, columns)| columns).collect();
        names.extend((1..=block.repeat).map(|number| {
            typed
                .iter()
                .map(|column| Wanted::number(column.replace("{n}", &number.to_string())))
                .collect()
        }));
    }
    let mut seen = std::collections::BTreeMap::new();
    let wanted = Vec::from_iter(
        names
            .iter()
            .flatten()
            .filter(|wanted| {
                !seen.contains_key(*wanted) && seen.insert(*wanted, seen.len()).is_none()
            })
            .cloned(),
    );
    if wanted.is_empty() {
        return Err(data.error("no stage has `observe`, so nothing of the table would be read"));
    }
    let (_, frame) = data.attachment(&wanted)?;
    let places: Vec<Vec<usize>> =
        names.iter().map(|names| names.iter().map(|name| seen[name]).collect()).collect();
    model.source.attachments.describe(format!(
        "{}{places:?}{:?}",
        frame.digest(),
        Vec::from_iter(blocks.iter().map(|block| &block.observed))
    ));
    Ok(Some(
        places
            .into_iter()
            .map(|places| places.into_iter().map(|place| frame.columns[place].clone()).collect())
            .collect(),
    ))
}
