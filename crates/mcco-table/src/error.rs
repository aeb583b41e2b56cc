//! Why a file was refused.

use std::fmt;
use std::path::{Path, PathBuf};

use mcco_engine::InvalidInput;

/// Why a file was refused, and where.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FileError {
    /// The file.
    pub path: PathBuf,
    /// The line, counted from 1, if the fault has one.
    pub line: Option<usize>,
    /// The column, counted from 1, if the fault lies in a formula.
    pub column: Option<usize>,
    /// The fault, and what is allowed.
    pub cause: String,
}

impl FileError {
    #[doc(hidden)]
    pub fn new(path: &Path, line: Option<usize>, cause: impl fmt::Display) -> Self {
        Self { path: path.into(), line, column: None, cause: cause.to_string() }
    }
}

impl fmt::Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.path.display())?;
        if let Some(line) = self.line {
            write!(f, ", line {line}")?;
        }
        if let Some(column) = self.column {
            write!(f, ", column {column}")?;
        }
        write!(f, ": {}", self.cause)
    }
}

impl std::error::Error for FileError {}

impl From<FileError> for mcco_engine::Error {
    fn from(error: FileError) -> Self {
        InvalidInput::because("in", error).into()
    }
}

/// A fault in a table whose path is not at hand.
pub(crate) struct Refusal {
    pub line: Option<usize>,
    pub cause: String,
}

impl Refusal {
    pub fn at(line: usize, cause: impl Into<String>) -> Self {
        Self { line: Some(line), cause: cause.into() }
    }

    pub fn unreadable(error: impl fmt::Display) -> Self {
        format!("cannot read the file: {error}").into()
    }

    pub fn in_file(self, path: &Path) -> FileError {
        FileError::new(path, self.line, self.cause)
    }
}

impl<T: Into<String>> From<T> for Refusal {
    fn from(cause: T) -> Self {
        Self { line: None, cause: cause.into() }
    }
}
