//! Replaces values in the text of a problem file, so that shards and workers carry the changes too.

use std::path::Path;

use toml::de::DeValue;

use super::FileError;
use super::attachments::Attachments;
use super::table::{Source, Table, Value, excerpt, normalized, unknown_name};

pub(super) fn changed(
    text: String,
    path: &Path,
    changes: &[(String, String)],
) -> Result<String, FileError> {
    changes.iter().try_fold(text, |text, (name, value)| with_value(&text, path, name, value))
}

/// The text with its table named `data`.
pub(super) fn with_data(text: String, path: &Path) -> Result<String, FileError> {
    let source = Source { path, text: &text, attachments: &Attachments::default() };
    let document = source.parse()?;
    Ok(match Table::new(source, "", document.get_ref(), None)?.get("data").map(Value::span) {
        Some(span) => [&text[..span.start], "'data'", &text[span.end..]].concat(),
        None => format!("data = 'data'\n{text}"),
    })
}

/// The text with a model's parameter, or a key of another kind, set to `value`.
fn with_value(text: &str, path: &Path, name: &str, value: &str) -> Result<String, FileError> {
    let source = Source { path, text, attachments: &Attachments::default() };
    let document = source.parse()?;
    let (table, name) = (Table::new(source, "", document.get_ref(), None)?, name.trim());
    let refuse = |cause: String| FileError::new(path, None, format!("cannot set a value: {cause}"));
    // What is not TOML is a formula or a word, which needs quotes.
    let value = if DeValue::parse(value.trim()).is_ok() {
        value.trim().into()
    } else {
        toml::Value::from(value.trim()).to_string()
    };
    let found = if normalized(table.required("kind")?.text()?) == "model" {
        let parameters = table.optional("parameters", Value::named)?.unwrap_or_default();
        let names: Vec<&str> = parameters.iter().map(|(name, _)| *name).collect();
        if table
            .optional("decision", Value::named)?
            .unwrap_or_default()
            .iter()
            .any(|(own, _)| *own == name)
        {
            return Err(refuse(format!(
                "`{name}` is a decision. Give its value with the option `at`"
            )));
        }
        let found = parameters.into_iter().find(|(own, _)| *own == name);
        let found = found
            .map(|(_, value)| value)
            .or_else(|| table.get("data").filter(|_| name == "data").cloned());
        Some(found.ok_or_else(|| refuse(format!("the parameter {}", unknown_name(name, &names))))?)
    } else if let Some((outer, key)) = name.split_once('.') {
        let inner = table
            .optional(&normalized(outer), Value::table)?
            .and_then(|outer| outer.get(&normalized(key)).cloned());
        Some(inner.ok_or_else(|| refuse(format!("the file has no key `{}`", excerpt(name))))?)
    } else {
        table.get(&normalized(name)).cloned()
    };
    match found.map(|found| found.span()) {
        Some(span) if DeValue::parse(&text[span.clone()]).is_err() => {
            Err(refuse(format!("`{}` is a table, so set its keys one by one", excerpt(name))))
        }
        Some(span) => Ok([&text[..span.start], &value, &text[span.end..]].concat()),
        None => {
            Ok(format!("{} = {value}\n{text}", toml::Value::from(name.replace(['\n', '\r'], " "))))
        }
    }
}
