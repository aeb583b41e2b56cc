//! Vectors and matrices, of nodes or of numbers.

/// A vector, or a matrix row by row. A number is a vector of length 1.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Shaped<T> {
    /// The entries.
    pub entries: Vec<T>,
    /// The length of a row, if it is a matrix.
    pub columns: Option<usize>,
}

/// Numbers in such a shape.
pub type Array = Shaped<f64>;

impl<T> FromIterator<T> for Shaped<T> {
    fn from_iter<I: IntoIterator<Item = T>>(entries: I) -> Self {
        Self { entries: entries.into_iter().collect(), columns: None }
    }
}

impl<T> Shaped<T> {
    /// The same entries, with rows of this length.
    pub fn with_columns(self, columns: Option<usize>) -> Self {
        Self { columns, ..self }
    }

    pub(crate) fn describe(&self) -> String {
        match self.columns {
            Some(columns) => format!("a {} × {columns} matrix", self.entries.len() / columns),
            None => format!("length {}", self.entries.len()),
        }
    }
}
