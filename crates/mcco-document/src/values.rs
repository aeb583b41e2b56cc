//! Typed access to TOML, with errors that give the line.

use std::fmt::Display;
use std::ops::Range;
use std::path::Path;

use mcco_oracle::nalgebra::DMatrix;
use mcco_oracle::{InvalidInput, excerpt, normalized, unknown_name};
use mcco_table::{FileError, Frame, Wanted};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::attachments::Attachments;

#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub path: &'a Path,
    pub text: &'a str,
    pub attachments: &'a Attachments,
}

impl<'a> Source<'a> {
    /// Lends `read` the top table.
    pub fn with_table<T>(
        self,
        read: impl FnOnce(&Table<'_>) -> Result<T, FileError>,
    ) -> Result<T, FileError> {
        read(&Table::new(self, "", self.parse()?.get_ref(), None)?)
    }

    fn parse(self) -> Result<Spanned<DeTable<'a>>, FileError> {
        DeTable::parse(self.text).map_err(|error| {
            let offset = error.span().map(|span| span.start);
            let line = offset
                .and_then(|offset| self.text.lines().nth(self.line(offset) - 1))
                .unwrap_or_default();
            let place = if line.is_empty() {
                String::new()
            } else {
                format!(" in `{}`", excerpt(line.trim()))
            };
            self.error(offset, format!("{}{place}{}", error.message(), typing_hint(line)))
        })
    }

    fn line(self, offset: usize) -> usize {
        self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1
    }

    fn error(self, offset: Option<usize>, cause: impl Display) -> FileError {
        FileError::new(self.path, offset.map(|offset| self.line(offset)), cause)
    }
}

/// Names the slips that word processors and habit bring into a line of TOML.
fn typing_hint(line: &str) -> &'static str {
    let code = line.split('#').next().unwrap_or_default();
    let is_decimal_comma =
        |w: &[u8]| w[0].is_ascii_digit() && w[1] == b',' && w[2].is_ascii_digit();
    let comma_in_number = code.as_bytes().windows(3).any(is_decimal_comma);
    match () {
        () if code.contains(['“', '”', '‘', '’']) => "; use straight quotes",
        () if code.contains(['−', '–']) => "; use a plain hyphen as the minus sign",
        () if code.chars().any(|c| c.is_whitespace() && !c.is_ascii()) => {
            "; the line holds a non-breaking space"
        }
        () if ["True", "TRUE", "False", "FALSE"].iter().any(|word| code.contains(word)) => {
            "; write true and false in lower case"
        }
        () if code.contains('%') => "; write 5% as 0.05",
        () if comma_in_number && !code.contains('[') => {
            "; write numbers with a decimal point and no commas"
        }
        () => "",
    }
}

pub struct Table<'a> {
    pub source: Source<'a>,
    /// What precedes a key in messages, such as `noise.`.
    prefix: String,
    offset: Option<usize>,
    entries: Vec<(String, Value<'a>)>,
}

#[derive(Clone)]
pub struct Value<'a> {
    source: Source<'a>,
    name: String,
    raw: &'a Spanned<DeValue<'a>>,
}

impl<'a> Table<'a> {
    fn new(
        source: Source<'a>,
        prefix: &str,
        raw: &'a DeTable<'a>,
        offset: Option<usize>,
    ) -> Result<Self, FileError> {
        let entry = |(key, raw): (&Spanned<std::borrow::Cow<'_, str>>, _)| {
            let key = normalized(key.get_ref());
            (key.clone(), Value { source, name: format!("{prefix}{key}"), raw })
        };
        let mut entries: Vec<_> = raw.iter().map(entry).collect();
        entries.sort_by_key(|(_, value)| value.raw.span().start);
        let mut seen = std::collections::HashSet::new();
        if let Some((_, twin)) = entries.iter().find(|(key, _)| !seen.insert(key)) {
            return Err(twin
                .error(format!("{} is given twice, in different spellings", excerpt(&twin.name))));
        }
        Ok(Self { source, prefix: prefix.into(), offset, entries })
    }

    pub fn allow_only(&self, known: &[&str]) -> Result<(), FileError> {
        match self.entries.iter().find(|(key, _)| !known.contains(&key.as_str())) {
            None => Ok(()),
            Some((key, value)) => Err(value.error(format!("the key {}", unknown_name(key, known)))),
        }
    }

    pub fn get(&self, key: &str) -> Option<&Value<'a>> {
        self.entries.iter().find(|(name, _)| name == key).map(|(_, value)| value)
    }

    pub fn required(&self, key: &str) -> Result<&Value<'a>, FileError> {
        self.get(key).ok_or_else(|| {
            self.source.error(self.offset, format!("the key `{}{key}` is missing", self.prefix))
        })
    }

    pub fn optional<T>(
        &self,
        key: &str,
        read: impl FnOnce(&Value<'a>) -> Result<T, FileError>,
    ) -> Result<Option<T>, FileError> {
        self.get(key).map(read).transpose()
    }

    /// The table's content, whatever its order, spelling and comments.
    pub fn canonical(&self) -> String {
        let entry = |(key, value): &(String, Value<'_>)| format!("{key}={}", value.canonical());
        let mut entries = Vec::from_iter(self.entries.iter().map(entry));
        entries.sort();
        format!("{{{}}}", entries.join(","))
    }

    /// The number that a key must have.
    pub fn number(&self, key: &str) -> Result<f64, FileError> {
        self.required(key)?.number()
    }

    /// Places a constructor's complaint on the line of the key that it names.
    pub fn locate(&self, error: InvalidInput) -> FileError {
        let key = error.name().split('[').next().unwrap_or_default();
        match self.get(key) {
            Some(value) => value.error(format!("{}{error}", self.prefix)),
            None => self.source.error(self.offset, error),
        }
    }
}

impl<'a> Value<'a> {
    pub fn error(&self, cause: impl Display) -> FileError {
        self.source.error(Some(self.raw.span().start), cause)
    }

    pub fn must_be(&self, allowed: impl Display) -> FileError {
        let typed = self.source.text.get(self.raw.span()).unwrap_or_default();
        self.error(InvalidInput::new(&self.name, excerpt(typed), allowed))
    }

    fn canonical(&self) -> String {
        match self.raw.get_ref() {
            DeValue::Table(_) => self.table().map(|table| table.canonical()).unwrap_or_default(),
            DeValue::Array(_) => format!(
                "[{}]",
                self.list(|item| Ok(item.canonical())).unwrap_or_default().join(",")
            ),
            // A file counts by what it says, and not by its name.
            DeValue::String(text)
                if self.source.attachments.used.borrow().contains_key(text.as_ref()) =>
            {
                self.source.attachments.meaning.borrow().clone()
            }
            DeValue::String(text) => normalized(text),
            DeValue::Boolean(flag) => flag.to_string(),
            _ if self.is_infinite() => "inf".into(),
            _ => format!("{:e}", self.number().unwrap_or_default()),
        }
    }

    /// As messages call it.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn is_list(&self) -> bool {
        self.raw.get_ref().is_array()
    }

    pub fn is_text(&self) -> bool {
        self.raw.get_ref().is_str()
    }

    /// An error in a part of this text, with its line and a caret under the place.
    pub fn error_at(&self, span: Range<usize>, message: &str) -> FileError {
        let formulas = self.text().unwrap_or_default();
        let typed = self.raw.span();
        let line_start = formulas[..span.start].rfind('\n').map_or(0, |end| end + 1);
        let line = formulas[line_start..].lines().next().unwrap_or_default();
        // The lines stand in the file in the same order, and as they are unless they have escapes.
        let find = |from: usize, line: &str| {
            Some(from + self.source.text.get(from..typed.end)?.find(line)?)
        };
        let after_earlier = formulas[..line_start]
            .lines()
            .try_fold(typed.start + 1, |from, line| Some(find(from, line)? + line.len()));
        let offset = after_earlier
            .and_then(|from| find(from, line))
            .map(|start| start + span.start - line_start);
        let (before, after) = line.split_at((span.start - line_start).min(line.len()));
        let before: String =
            before.chars().skip(before.chars().count().saturating_sub(40)).collect();
        let marked = after[..span.len().min(after.len())].chars().count().clamp(1, 60);
        let shown = before.chars().chain(after.chars().take(60));
        let shown = String::from_iter(shown.map(|c| if c.is_control() { ' ' } else { c }));
        let carets = " ".repeat(before.chars().count()) + &"^".repeat(marked);
        let cause = format!("{message}\n    {shown}\n    {carets}");
        let column = |offset: usize| {
            Some(self.source.text.get(..offset)?.rsplit('\n').next()?.chars().count() + 1)
        };
        let mut error = self.source.error(offset.or(Some(typed.start)), cause);
        error.column = offset.and_then(column);
        error
    }

    /// The entries of a table whose keys are the user's own names, as typed and in order.
    pub fn named(&self) -> Result<Vec<(&'a str, Self)>, FileError> {
        let raw = self.raw.get_ref().as_table().ok_or_else(|| self.must_be("a table"))?;
        let named = |key: &str, raw| Self { source: self.source, name: excerpt(key), raw };
        let entries =
            raw.iter().map(|(key, raw)| (key.get_ref().as_ref(), named(key.get_ref(), raw)));
        let mut entries = Vec::from_iter(entries);
        entries.sort_by_key(|(_, value)| value.raw.span().start);
        Ok(entries)
    }

    pub fn span(&self) -> Range<usize> {
        self.raw.span()
    }

    pub fn is_table(&self) -> bool {
        self.raw.get_ref().is_table()
    }

    pub fn number(&self) -> Result<f64, FileError> {
        let number = match self.raw.get_ref() {
            DeValue::Integer(integer) => {
                i128::from_str_radix(integer.as_str(), integer.radix()).ok().map(|n| n as f64)
            }
            DeValue::Float(float) => float.as_str().parse().ok(),
            DeValue::String(_) => return Err(self.must_be("a number, without quotes")),
            _ => None,
        };
        number
            .filter(|number: &f64| number.is_finite())
            .ok_or_else(|| self.must_be("a finite number"))
    }

    /// To how many decimals a number is written.
    pub fn decimals(&self) -> i32 {
        let DeValue::Float(float) = self.raw.get_ref() else { return 0 };
        let (digits, exponent) =
            float.as_str().split_once(['e', 'E']).unwrap_or((float.as_str(), "0"));
        let fraction = digits.split_once('.').map_or(0, |(_, fraction)| fraction.len());
        (fraction as i32).saturating_sub(exponent.parse().unwrap_or(0))
    }

    /// Whether it is `inf`, with quotes or without.
    pub fn is_infinite(&self) -> bool {
        match self.raw.get_ref() {
            DeValue::Float(float) => float.as_str().parse() == Ok(f64::INFINITY),
            DeValue::String(text) => text.trim() == "inf",
            _ => false,
        }
    }

    pub fn whole(&self, least: usize, most: usize) -> Result<usize, FileError> {
        let is_allowed = |n: &f64| n.fract() == 0.0 && (least as f64..=most as f64).contains(n);
        let number = self.number().ok().filter(is_allowed);
        number
            .map(|n| n as usize)
            .ok_or_else(|| self.must_be(format!("a whole number from {least} to {most}")))
    }

    pub fn flag(&self) -> Result<bool, FileError> {
        self.raw.get_ref().as_bool().ok_or_else(|| self.must_be("true or false"))
    }

    pub fn text(&self) -> Result<&'a str, FileError> {
        self.raw.get_ref().as_str().ok_or_else(|| self.must_be("text in quotes"))
    }

    /// The path and the wanted columns of the table that this value names.
    pub fn attachment(&self, wanted: &[Wanted]) -> Result<(std::path::PathBuf, Frame), FileError> {
        self.source.attachments.read(self.text()?, wanted).map_err(|error| {
            if error.line.is_some() { error } else { self.error(format!("{}: {error}", self.name)) }
        })
    }

    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T, FileError> {
        let text = self.text()?;
        let chosen = choices.iter().find(|(name, _)| {
            normalized(name).replace('_', "") == normalized(text).replace('_', "")
        });
        chosen.map(|&(_, choice)| choice).ok_or_else(|| {
            let names: Vec<_> = choices.iter().map(|&(name, _)| name).collect();
            self.error(format!("the {} {}", self.name, unknown_name(text, &names)))
        })
    }

    pub fn table(&self) -> Result<Table<'a>, FileError> {
        let raw = self.raw.get_ref().as_table().ok_or_else(|| self.must_be("a table"))?;
        Table::new(self.source, &format!("{}.", self.name), raw, Some(self.raw.span().start))
    }

    pub fn list<T>(
        &self,
        read: impl Fn(&Self) -> Result<T, FileError>,
    ) -> Result<Vec<T>, FileError> {
        let items = self.raw.get_ref().as_array();
        let items = items.ok_or_else(|| self.must_be("a list in square brackets"))?;
        let item = |(i, raw)| {
            read(&Self { source: self.source, name: format!("{}[{i}]", self.name), raw })
        };
        items.iter().enumerate().map(item).collect()
    }

    /// One name, or a list of them.
    pub fn names(&self) -> Result<Vec<&'a str>, FileError> {
        if self.is_list() { self.list(Self::text) } else { self.text().map(|name| vec![name]) }
    }

    pub fn numbers(&self) -> Result<Vec<f64>, FileError> {
        self.list(Self::number)
    }

    pub fn matrix(&self) -> Result<DMatrix<f64>, FileError> {
        self.matrix_of(Self::numbers)
    }

    pub fn matrix_of(
        &self,
        read_row: impl Fn(&Self) -> Result<Vec<f64>, FileError>,
    ) -> Result<DMatrix<f64>, FileError> {
        let rows = self.list(|row| Ok((read_row(row)?, row.clone())))?;
        let width = rows.first().map_or(0, |(first, _)| first.len());
        if let Some((numbers, row)) = rows.iter().find(|(numbers, _)| numbers.len() != width) {
            let found =
                format!("{} is ragged: {} has length {}", self.name, row.name, numbers.len());
            let cause = format!("{found}, but the first row has length {width}");
            return Err(row.error(cause));
        }
        if width == 0 {
            return Err(self.must_be("a list of rows that are not empty"));
        }
        Ok(DMatrix::from_fn(rows.len(), width, |i, j| rows[i].0[j]))
    }
}
