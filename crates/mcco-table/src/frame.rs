//! Named columns of a user's table.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use mcco_oracle::{excerpt, normalized};
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;
use xxhash_rust::xxh3::Xxh3;

/// A text without the differences of case and of Unicode's forms.
fn folded(text: &str) -> String {
    if text.is_ascii() {
        text.to_lowercase()
    } else {
        String::from_iter(text.nfkc()).to_lowercase()
    }
}

/// A column that a problem names.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Wanted {
    pub name: String,
    pub holds: Holds,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Holds {
    Numbers,
    /// Any text.
    Labels,
    /// Labels if most of its cells are words, and otherwise numbers.
    Either,
}

impl Wanted {
    pub fn number(name: impl Into<String>) -> Self {
        Self { name: name.into(), holds: Holds::Numbers }
    }

    /// Its place among these names. Letter case counts only where it tells two apart.
    pub fn find(&self, names: &[String]) -> Result<Option<usize>, String> {
        // A header may be wrapped.
        let plain =
            |name: &str| normalized(&Vec::from_iter(folded(name).split_whitespace()).join(" "));
        let loose = plain(&self.name);
        let places = |matches: &dyn Fn(&str) -> bool| {
            Vec::from_iter((0..names.len()).filter(|&place| matches(&names[place])))
        };
        let exact = places(&|name| name == self.name);
        match if exact.is_empty() { places(&|name| plain(name) == loose) } else { exact }[..] {
            [] => Ok(None),
            [place] => Ok(Some(place)),
            _ => Err(format!("the column {} appears twice", excerpt(&self.name))),
        }
    }

    pub fn missing(&self, names: &[String]) -> String {
        let plain = |name: &str| normalized(&excerpt(name));
        let likeness =
            |name: &&String| (1e6 * strsim::jaro_winkler(&plain(name), &plain(&self.name))) as u32;
        let nearest =
            names.iter().max_by_key(likeness).filter(|nearest| likeness(nearest) > 700_000);
        let guess = nearest
            .map_or(String::new(), |nearest| format!(". The nearest is `{}`", excerpt(nearest)));
        format!("the column {} is missing{guess}", excerpt(&self.name))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Column {
    /// The numbers, or else the index of each row's label.
    pub numbers: Arc<Vec<f64>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub labels: Option<Vec<String>>,
}

impl Column {
    /// The groups of distinct labels that differ only by case, spaces or Unicode's forms.
    pub fn lookalikes(&self) -> Vec<Vec<&str>> {
        let mut groups = BTreeMap::<String, BTreeSet<&str>>::new();
        for label in self.labels.iter().flatten() {
            groups.entry(folded(label).split_whitespace().collect()).or_default().insert(label);
        }
        groups.into_values().filter(|group| group.len() > 1).map(Vec::from_iter).collect()
    }
}

/// A table in memory, which takes the place of a CSV file.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Frame {
    pub names: Vec<String>,
    pub columns: Vec<Column>,
    /// The line of each row in its file, if it has just been read from one.
    #[serde(skip)]
    pub lines: Vec<u32>,
    #[serde(default)]
    pub warnings: Vec<String>,
}

impl Frame {
    pub fn push(&mut self, name: String, numbers: Vec<f64>) {
        self.names.push(name);
        self.columns.push(Column { numbers: numbers.into(), labels: None });
    }

    pub fn rows(&self) -> usize {
        self.columns.first().map_or(0, |column| column.numbers.len())
    }

    /// A copy that shares the columns.
    pub fn without_lines(&self) -> Self {
        let Self { names, columns, warnings, .. } = self;
        Self {
            names: names.clone(),
            columns: columns.clone(),
            lines: Vec::new(),
            warnings: warnings.clone(),
        }
    }

    /// The wanted columns, in that order and under those names.
    pub fn select(&self, wanted: &[Wanted]) -> Result<Self, String> {
        let column = |wanted: &Wanted| {
            let column = wanted
                .find(&self.names)?
                .and_then(|place| self.columns.get(place))
                .ok_or_else(|| wanted.missing(&self.names))?;
            if wanted.holds != Holds::Either
                && column.labels.is_some() != (wanted.holds == Holds::Labels)
            {
                return Err(format!(
                    "the column {} was read for another use",
                    excerpt(&wanted.name)
                ));
            }
            let is_sound = |number: &f64| {
                number.is_finite()
                    && column.labels.as_ref().is_none_or(|labels| (*number as usize) < labels.len())
            };
            match column.numbers.iter().position(|number| !is_sound(number)) {
                Some(row) => Err(format!(
                    "in row {}, counted from 0, the column {} is missing or not a finite number",
                    row,
                    excerpt(&wanted.name)
                )),
                None => Ok(column.clone()),
            }
        };
        let columns = wanted.iter().map(column).collect::<Result<Vec<_>, String>>()?;
        let own = Self {
            names: wanted.iter().map(|wanted| wanted.name.clone()).collect(),
            columns,
            lines: Vec::new(),
            warnings: self.warnings.clone(),
        };
        match own.columns.iter().position(|column| column.numbers.len() != own.rows()) {
            Some(other) => Err(format!(
                "the column {} has {} rows, but {} has {}",
                own.names[other],
                own.columns[other].numbers.len(),
                own.names[0],
                own.rows()
            )),
            None if own.rows() == 0 => Err("the table has no rows".into()),
            None => Ok(own),
        }
    }

    /// What it holds, however it was spelt.
    pub fn digest(&self) -> String {
        let mut hasher = Xxh3::new();
        for Column { numbers, labels } in &self.columns {
            numbers.chunks(1024).for_each(|chunk| {
                hasher.update(&Vec::from_iter(
                    chunk.iter().flat_map(|number| (number + 0.0).to_le_bytes()),
                ))
            });
            hasher.update(format!("{labels:?}").as_bytes());
        }
        format!("{:032x}", hasher.digest128())
    }
}
