//! Replaces values in the text of a problem file, so that shards and workers carry the changes too.

use std::path::Path;

use mcco_document::{Attachments, Source, Table, Value};
use mcco_model::parameter_to_set;
use mcco_oracle::{excerpt, normalized};
use toml::de::DeValue;

use super::{Bundle, FileError};

use super::example;

pub(super) fn changed(
    text: String,
    path: &Path,
    changes: &[(String, String)],
) -> Result<String, FileError> {
    changes.iter().try_fold(text, |text, (name, value)| with_value(&text, path, name, value))
}

/// The text with its table named `data`.
pub(super) fn with_data(text: String, path: &Path) -> Result<String, FileError> {
    let span = with_table(&text, path, |table| Ok(table.get("data").map(Value::span)))?;
    Ok(match span {
        Some(span) => [&text[..span.start], "'data'", &text[span.end..]].concat(),
        None => format!("data = 'data'\n{text}"),
    })
}

fn with_table<T>(
    text: &str,
    path: &Path,
    read: impl FnOnce(&Table<'_>) -> Result<T, FileError>,
) -> Result<T, FileError> {
    let attachments = &Attachments::new(None, Bundle::default(), example);
    Source { path, text, attachments }.with_table(read)
}

/// The text with a model's parameter, or a key of another kind, set to `value`.
fn with_value(text: &str, path: &Path, name: &str, value: &str) -> Result<String, FileError> {
    let name = name.trim();
    let refuse = |cause: String| FileError::new(path, None, format!("cannot set a value: {cause}"));
    // What is not TOML is a formula or a word, which needs quotes.
    let spellings = [value.trim().to_owned(), with_zeros(value.trim())];
    let as_toml = spellings.into_iter().find(|own| DeValue::parse(own).is_ok());
    let value = as_toml.unwrap_or_else(|| toml::Value::from(value.trim()).to_string());
    let found = with_table(text, path, |table| {
        if normalized(table.required("kind")?.text()?) == "model" {
            return Ok(Some(parameter_to_set(table, name)?.map_err(refuse)?.span()));
        }
        let Some((outer, key)) = name.split_once('.') else {
            return Ok(table.get(&normalized(name)).map(Value::span));
        };
        let outer = table.optional(&normalized(outer), Value::table)?;
        let span = outer.and_then(|outer| outer.get(&normalized(key)).map(Value::span));
        span.map(Some).ok_or_else(|| refuse(format!("the file has no key `{}`", excerpt(name))))
    })?;
    match found {
        Some(span) if DeValue::parse(&text[span.clone()]).is_err() => {
            Err(refuse(format!("`{}` is a table, so set its keys one by one", excerpt(name))))
        }
        Some(span) => Ok([&text[..span.start], &value, &text[span.end..]].concat()),
        None => {
            Ok(format!("{} = {value}\n{text}", toml::Value::from(name.replace(['\n', '\r'], " "))))
        }
    }
}

/// The text with the digits that TOML wants on both sides of a point, as in `.05` and `5.`.
fn with_zeros(text: &str) -> String {
    let mut written = String::new();
    for (at, character) in text.char_indices() {
        let is_bare =
            |side: Option<char>| character == '.' && !side.is_some_and(|own| own.is_ascii_digit());
        let (before, after) = (text[..at].chars().next_back(), text[at..].chars().nth(1));
        written.extend((is_bare(before) && !is_bare(after)).then_some('0'));
        written.push(character);
        written.extend((is_bare(after) && !is_bare(before)).then_some('0'));
    }
    written
}

/// Whether the text of a problem file has the key `kind`. A line of a formula may look like one.
#[doc(hidden)]
pub fn has_kind(text: &str) -> bool {
    let (table, _) = toml::de::DeTable::parse_recoverable(text);
    table.get_ref().keys().any(|key| normalized(key.get_ref()) == "kind")
}
