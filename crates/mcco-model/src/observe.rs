//! A model's `data`, and the columns that its stages `observe`.

use mcco_document::{Table, Value};
use mcco_formula::{MAX_LENGTH, Script};
use mcco_oracle::excerpt;
use mcco_table::{Column, FileError, Wanted};

use crate::statement::Block;

pub(crate) fn check_name(name: &str, value: &Value<'_>) -> Result<(), FileError> {
    let is_name = Script::parse(&format!("{name} = 0"))
        .is_ok_and(|script| script.targets().map(|(target, _)| target).eq([name]));
    if is_name {
        Ok(())
    } else {
        let advice = "use letters, digits and `_`, and start with a letter";
        Err(value.error(format!("`{}` cannot be a name: {advice}", excerpt(name))))
    }
}

/// Each observed name, with its columns as they are typed.
fn observed<'a>(stage: &Table<'a>) -> Result<Vec<(&'a str, Vec<&'a str>)>, FileError> {
    let entry = |(name, value): (&'a str, Value<'a>)| {
        check_name(name, &value)?;
        let columns = value.names()?;
        if (1..=MAX_LENGTH).contains(&columns.len()) {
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
pub(crate) fn names(stage: &Table<'_>) -> Result<Vec<(String, usize)>, FileError> {
    Ok(observed(stage)?.into_iter().map(|(name, columns)| (name.into(), columns.len())).collect())
}

/// The columns of each stage, if the model has `data`.
pub(crate) fn columns(
    model: &Table<'_>,
    stages: &[Table<'_>],
    (blocks, order): (&[Block], &[usize]),
) -> Result<Option<Vec<Vec<Column>>>, FileError> {
    let Some(data) = model.get("data") else {
        return stages.iter().find_map(|stage| stage.get("observe")).map_or(Ok(None), |observe| {
            Err(observe.error(
                "`observe` reads a table, so the model needs `data`, the name of a CSV file, a workbook or a Parquet file",
            ))
        });
    };
    let mut names: Vec<Vec<Wanted>> = Vec::new();
    let mut counts = vec![0; blocks.len()];
    for &block in order {
        counts[block] += 1;
        let typed = observed(&stages[block])?.into_iter().flat_map(|(_, columns)| columns);
        let numbered = typed.map(|column| column.replace("{n}", &counts[block].to_string()));
        names.push(numbered.map(Wanted::number).collect());
    }
    let mut seen = std::collections::BTreeMap::new();
    let mut wanted = Vec::new();
    for name in names.iter().flatten() {
        if !seen.contains_key(name) {
            seen.insert(name, wanted.len());
            wanted.push(name.clone());
        }
    }
    if wanted.is_empty() {
        return Err(data.error("no stage has `observe`, so nothing of the table would be read"));
    }
    let (_, frame) = data.attachment(&wanted)?;
    let places: Vec<Vec<usize>> =
        names.iter().map(|names| names.iter().map(|name| seen[name]).collect()).collect();
    let observed = Vec::from_iter(blocks.iter().map(|block| &block.observed));
    model.source.attachments.describe(format!("{}{places:?}{observed:?}", frame.digest()));
    let columns =
        |places: &Vec<usize>| places.iter().map(|&place| frame.columns[place].clone()).collect();
    Ok(Some(places.iter().map(columns).collect()))
}
