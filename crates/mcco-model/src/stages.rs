//! A model's `[[stage]]` tables, which may be repeated and grouped into blocks.

use mcco_document::{Table, Value};
use mcco_engine::check::MAX_STAGES;
use mcco_formula::Script;
use mcco_oracle::excerpt;
use mcco_table::FileError;

use crate::functions::script;
use crate::parameters::{Known, definition};
use crate::statement::{Block, Definition};
use crate::{hidden, observe, staged};

/// The most blocks within each other.
const MAX_DEPTH: usize = 8;

/// The keys that must stand above the first table, since TOML puts a key into the table above it.
const LEADING_KEYS: [&str; 3] = ["terminal", "goal", "subject_to"];

/// The keys of a stage that is no block.
const OWN_KEYS: [&str; 8] =
    ["draw", "observe", "hidden", "maximize", "minimize", "update", "value", "features"];

pub(crate) fn misplaced(key: &str, value: &Value<'_>) -> FileError {
    value.error(format!(
        "`{key}` has no effect here. Move it to the top of the file, above the first table"
    ))
}

#[derive(Default)]
pub(crate) struct Stages<'a> {
    /// The tables that have a value, and what they say.
    pub tables: Vec<Table<'a>>,
    pub blocks: Vec<Block>,
    /// Which of those each stage is.
    pub order: Vec<usize>,
    pub repeats: Vec<Definition>,
    pub endless: Option<usize>,
}

impl<'a> Stages<'a> {
    /// Adds the stages of a list that lies within so many blocks.
    pub fn add(
        &mut self,
        listed: &Value<'a>,
        known: &mut Known<'_>,
        depth: usize,
    ) -> Result<(), FileError> {
        let tables =
            if listed.is_table() { vec![listed.table()?] } else { listed.list(Value::table)? };
        if tables.is_empty() {
            return Err(listed.must_be("at least one [[stage]]"));
        }
        if depth > MAX_DEPTH {
            return Err(listed.error(format!("blocks may be nested at most {MAX_DEPTH} deep")));
        }
        for table in tables {
            if let Some((key, value)) =
                LEADING_KEYS.into_iter().find_map(|key| Some(key).zip(table.get(key)))
            {
                return Err(misplaced(key, value));
            }
            table.allow_only(&[&OWN_KEYS[..], &["repeat", "stage"]].concat())?;
            if self.endless.is_some() {
                let cause = "this stage follows one with `repeat = inf`, so it is never reached. Only the last stage or block may be endless";
                return Err(table
                    .get("value")
                    .or(table.get("stage"))
                    .unwrap_or(listed)
                    .error(cause));
            }
            let (first, repeat) = (self.order.len(), table.get("repeat").cloned());
            let blamed = match table.get("stage") {
                Some(inner) => {
                    if let Some(own) = OWN_KEYS.into_iter().find_map(|key| table.get(key)) {
                        return Err(own.error("a block has only `repeat` and its own stages. Move this into one of those"));
                    }
                    self.add(inner, known, depth + 1).map(|()| inner.clone())?
                }
                None => self.add_one(table, known)?,
            };
            self.repeat(first, repeat.as_ref(), &blamed, known)?;
        }
        Ok(())
    }

    /// Returns its `value`.
    fn add_one(&mut self, table: Table<'a>, known: &mut Known<'_>) -> Result<Value<'a>, FileError> {
        let value = table.required("value")?.clone();
        let nothing = || Script::parse("").map_err(|fault| value.error(fault));
        let draw = table.get("draw").map_or_else(nothing, script)?;
        self.order.push(self.blocks.len());
        let choice = staged::read(&table, known, &mut self.repeats)?;
        let update = table.optional("update", script)?;
        self.blocks.push(Block {
            draw,
            value: script(&value)?,
            observed: observe::names(&table)?,
            hidden: hidden::names(&table)?,
            choice,
            update,
            features: table.optional("features", script)?,
        });
        self.tables.push(table);
        Ok(value)
    }

    /// Repeats the stages from `first` on, as often as is `stated`.
    fn repeat(
        &mut self,
        first: usize,
        stated: Option<&Value<'_>>,
        blamed: &Value<'_>,
        known: &mut Known<'_>,
    ) -> Result<(), FileError> {
        if let (Some(stated), Some(_)) = (stated, self.endless) {
            return Err(stated.error("this block holds an endless stage, so it cannot be repeated"));
        }
        if stated.is_some_and(Value::is_infinite) {
            self.endless = Some(first);
            return Ok(());
        }
        let count =
            stated.map_or(Ok(vec![1.0]), |own| known.array(own).map(|array| array.entries))?;
        let room = (MAX_STAGES - first) / (self.order.len() - first);
        // A count such as 0.3 / 0.1 may miss a whole number by its rounding.
        let is_allowed = |count: f64| {
            (count - count.round()).abs() < 1e-9 && (0.5..room as f64 + 0.5).contains(&count)
        };
        let Some(&[count]) =
            Some(&count[..]).filter(|own| own.iter().all(|&count| is_allowed(count)))
        else {
            let given = excerpt(format!("{count:?}").trim_matches(['[', ']']));
            let allowed = format!(
                "a whole number from 1 to {room}, for at most {MAX_STAGES} stages in all, or inf"
            );
            return Err(stated
                .unwrap_or(blamed)
                .error(format!("repeat is {given}, but must be {allowed}")));
        };
        let once = self.order.split_off(first);
        self.order.extend(once.repeat(count.round() as usize));
        self.repeats.extend(stated.map(definition).transpose()?);
        Ok(())
    }
}
