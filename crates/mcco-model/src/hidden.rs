//! Names that exist at a stage, but that nobody knows there.

use std::collections::BTreeSet;

use mcco_document::{Table, Value};
use mcco_formula::Form;
use mcco_oracle::{excerpt, unknown_name};
use mcco_table::FileError;

use crate::statement::{Block, Statement};

/// Those that a stage lists, in sorted order.
pub(crate) fn names(stage: &Table<'_>) -> Result<Vec<String>, FileError> {
    let listed = stage.optional("hidden", Value::names)?.unwrap_or_default();
    Ok(BTreeSet::from_iter(listed).into_iter().map(String::from).collect())
}

/// Refuses a name that does not exist where it is listed, or whose value has been known.
pub(crate) fn check(statement: &Statement, tables: &[Table<'_>]) -> Result<(), FileError> {
    let (mut existing, mut before) = (BTreeSet::new(), &[][..]);
    for &index in &statement.order {
        let block = &statement.blocks[index];
        existing.extend(block.names());
        for name in &block.hidden {
            let listed = tables[index].required("hidden")?;
            if !existing.contains(&name[..]) {
                let known = Vec::from_iter(existing.iter().copied());
                return Err(
                    listed.error(format!("by this stage the name {}", unknown_name(name, &known)))
                );
            }
            if !before.contains(name) && !block.names().any(|own| own == name) {
                return Err(listed.error(format!(
                    "`{}` is known at the stage before, so it cannot be hidden again. List it at every stage from the one that draws or observes it",
                    excerpt(name)
                )));
            }
        }
        before = &block.hidden;
    }
    Ok(())
}

/// For each entry of a layout, its name if that is hidden.
pub(crate) fn entries<'a>(layout: &'a [(String, Form)], block: &Block) -> Vec<Option<&'a str>> {
    let of_name = |(name, form): &'a (String, Form)| {
        std::iter::repeat_n(block.hidden.contains(name).then_some(&name[..]), form.size())
    };
    layout.iter().flat_map(of_name).collect()
}
