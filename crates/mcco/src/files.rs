//! The ways to get a problem from text.

use std::path::Path;

use crate::{Error, FileError, ProblemFile};

/// Reads a problem file of any kind. [`ProblemFile::with_changes`] then replaces its parameters.
///
/// # Errors
/// If the file cannot be read or is refused. The error has the line and the cause.
pub fn load(path: impl AsRef<Path>) -> Result<ProblemFile, FileError> {
    ProblemFile::read(path)
}

/// Reads the text of a model file, in which `kind` may be left out.
///
/// # Errors
/// As [`load`].
pub fn model(text: &str) -> Result<ProblemFile, FileError> {
    if mcco_apps::files::has_kind(text) {
        return ProblemFile::parse(text.as_bytes(), "the model");
    }
    ProblemFile::parse(format!("kind = 'model'\n{text}").as_bytes(), "the model").map_err(
        |mut error| {
            // The line that was added is not the user's.
            if error.path == Path::new("the model") {
                error.line = error.line.map(|line| line.saturating_sub(1).max(1));
            }
            error
        },
    )
}

/// One of the built-in problem files, such as `american-put`.
///
/// # Errors
/// If there is none of this name.
pub fn example(name: &str) -> Result<ProblemFile, Error> {
    Ok(ProblemFile::parse(mcco_apps::files::example(name)?.as_bytes(), name)?)
}
