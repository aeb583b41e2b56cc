//! A stage's `maximize` or `minimize`.

use mcco_document::{Table, Value};
use mcco_table::FileError;

use crate::observe::check_name;
use crate::parameters::{Known, definition};
use crate::statement::{Choice, Definition, Unknown};

/// The most numbers that one stage may choose.
pub(super) const MOST_CHOSEN: usize = 200;

const FORM: &str = "names with their bounds, such as { order = { min = 0, max = 10 } }";

/// Each `size` is added to `sizes`.
pub(crate) fn read(
    stage: &Table<'_>,
    known: &mut Known<'_>,
    sizes: &mut Vec<Definition>,
) -> Result<Option<Choice>, FileError> {
    let (listed, maximizes) =
        match (stage.get("maximize"), stage.get("minimize")) {
            (None, None) => return Ok(None),
            (Some(_), Some(second)) => return Err(second.error(
                "a stage has `maximize` or `minimize`, but not both. Give each a stage of its own",
            )),
            (Some(listed), None) => (listed, true),
            (None, Some(listed)) => (listed, false),
        };
    let named =
        listed.named().ok().filter(|own| !own.is_empty()).ok_or_else(|| listed.must_be(FORM))?;
    let unknown = |(name, value): (&str, Value<'_>)| {
        check_name(name, &value)?;
        let table = value.table().map_err(|_| listed.must_be(FORM))?;
        table.allow_only(&["min", "max", "integer", "size"])?;
        let bound = |key| {
            let missing = || {
                value.error(format!(
                    "`{name}` has no `{key}`. A choice needs both bounds, which may be generous"
                ))
            };
            definition(table.get(key).ok_or_else(missing)?)
        };
        sizes.extend(table.optional("size", definition)?);
        let size = table.optional("size", |stated| match known.array(stated)?.entries[..] {
            [size] if size.fract() == 0.0 && (1.0..=MOST_CHOSEN as f64).contains(&size) => {
                Ok(size as usize)
            }
            _ => Err(stated.must_be(format!("a whole number from 1 to {MOST_CHOSEN}"))),
        })?;
        let is_whole = table.optional("integer", Value::flag)?.unwrap_or_default();
        Ok(Unknown { name: name.into(), bounds: [bound("min")?, bound("max")?], is_whole, size })
    };
    Ok(Some(Choice {
        maximizes,
        unknowns: named.into_iter().map(unknown).collect::<Result<_, FileError>>()?,
    }))
}

/// Where the file states the unknown with this place, or its `key`.
pub(crate) fn stated<'a>(stage: &Table<'a>, place: usize, key: Option<&str>) -> Option<Value<'a>> {
    let (_, value) =
        stage.get("maximize").or(stage.get("minimize"))?.named().ok()?.into_iter().nth(place)?;
    key.map_or(Some(value.clone()), |key| value.table().ok()?.get(key).cloned())
}
