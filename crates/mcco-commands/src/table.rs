//! A rule or another result as a table.

use serde::Serialize;

/// One entry of a table.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Cell {
    /// Nothing, which JSON shows as null.
    Missing,
    /// A count or an index.
    Whole(u64),
    /// Any other number.
    Number(f64),
    /// A label.
    Text(String),
}

impl Cell {
    pub(crate) fn finite(number: f64) -> Self {
        if number.is_finite() { Self::Number(number) } else { Self::Missing }
    }

    /// The number, if it is one.
    pub fn number(&self) -> Option<f64> {
        match *self {
            Self::Whole(number) => Some(number as f64),
            Self::Number(number) => Some(number),
            _ => None,
        }
    }
}

/// What the rows of a table are.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PolicyKind {
    Boundaries,
    Regions,
    Actions,
    Gains,
    InnerValues,
    /// States, and from this column on the choices in them.
    Choices(usize),
    Paths,
    Exposures,
    /// The values of a parameter.
    Comparison,
}

/// A rule or another result as a table.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct PolicyTable {
    #[doc(hidden)]
    #[serde(skip)]
    pub kind: PolicyKind,
    /// The names of the columns.
    pub columns: Vec<String>,
    /// Each has a cell for each column.
    pub rows: Vec<Vec<Cell>>,
}

impl PolicyTable {
    #[doc(hidden)]
    pub fn new(
        kind: PolicyKind,
        columns: impl IntoIterator<Item = impl Into<String>>,
        rows: Vec<Vec<Cell>>,
    ) -> Self {
        Self { kind, columns: columns.into_iter().map(Into::into).collect(), rows }
    }
}
