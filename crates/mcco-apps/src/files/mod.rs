//! Problem files: TOML with a `kind`.
//!
//! ```
//! use mcco_apps::files::{ProblemFile, example};
//!
//! let file = ProblemFile::parse(example("basket-put")?.as_bytes(), "basket-put.toml")?;
//! assert_eq!(file.kind(), "bermudan");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod changes;
mod constants;
mod examples;

use std::fmt;
use std::path::{Path, PathBuf};

use mcco_commands::{Runnable, Solvable};
use mcco_document::{Attachments, Source, Table};
use mcco_engine::InvalidInput;
use mcco_table::decode_text;

use crate::{bandit, bermudan, control, lqr, nested_risk, sine_chain};
#[doc(hidden)]
pub use changes::has_kind;
pub use examples::{example, example_names};
pub use mcco_document::Bundle;
pub use mcco_table::{FileError, read_text};
#[doc(hidden)]
pub use mcco_table::{Frame, read_shard};

enum Content {
    Problem(Box<dyn Runnable>),
    Constants(Box<mcco_bounds::Constants>),
}

/// How a kind of file is read.
#[derive(Clone, Copy)]
enum Reader {
    /// A problem whose label is the content of its file.
    Keys(fn(&Table<'_>) -> Result<Box<dyn Runnable>, FileError>),
    Model,
    Constants,
}

const KINDS: &[(&str, Reader)] = &[
    ("sine-chain", Reader::Keys(sine_chain::read::read)),
    ("bermudan", Reader::Keys(bermudan::read::read)),
    ("lqr", Reader::Keys(lqr::read::read)),
    ("control", Reader::Keys(control::read::read)),
    ("nested-risk", Reader::Keys(nested_risk::read::read)),
    ("bandit", Reader::Keys(bandit::read::read)),
    ("model", Reader::Model),
    ("constants", Reader::Constants),
];

/// The kind of a file, what it states, and its label.
fn read_kind(table: &Table<'_>) -> Result<(&'static str, Content, String), FileError> {
    let stated = table.required("kind").map_err(|mut error| {
        let kinds = Vec::from_iter(KINDS.iter().map(|kind| kind.0)).join(", ");
        error.cause += &format!(". Allowed: {kinds}");
        error
    })?;
    let (kind, reader) =
        stated.choice(&Vec::from_iter(KINDS.iter().map(|&kind| (kind.0, kind))))?;
    Ok(match reader {
        Reader::Keys(read) => (kind, Content::Problem(read(table)?), table.canonical()),
        Reader::Constants => {
            (kind, Content::Constants(constants::read(table)?.into()), table.canonical())
        }
        Reader::Model => {
            let (problem, label) = mcco_model::read(table)?;
            (kind, Content::Problem(problem), label)
        }
    })
}

/// Where the files lie that a problem file names.
fn folder_of(path: &Path) -> Option<PathBuf> {
    Some(path.parent().unwrap_or(Path::new("")).into())
}

/// A problem file that has been read and checked.
pub struct ProblemFile {
    kind: &'static str,
    content: Content,
    label: String,
    bundle: Bundle,
    path: PathBuf,
    /// Where the files that it names lie, unless it came as a bundle.
    folder: Option<PathBuf>,
}

impl ProblemFile {
    /// Reads a file of at most 16 MB, in UTF-8 or UTF-16.
    ///
    /// # Errors
    /// If the file, or a table that it names, cannot be read or is refused.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, FileError> {
        Self::read_with(path, &[])
    }

    /// [`ProblemFile::read`] and [`ProblemFile::with_changes`] in one, so that only the changed file must be valid.
    ///
    /// # Errors
    /// If the file, or a table that it names, cannot be read or is refused.
    #[doc(hidden)]
    pub fn read_with(
        path: impl AsRef<Path>,
        changes: &[(String, String)],
    ) -> Result<Self, FileError> {
        let path = path.as_ref();
        let text = changes::changed(read_text(path)?, path, changes)?;
        Self::from_text(text, path, folder_of(path), Bundle::default())
    }

    /// Reads the contents of a file. `path` appears in errors, and other paths are relative to it.
    ///
    /// # Errors
    /// If the file, or a table that it names, cannot be read or is refused.
    pub fn parse(bytes: &[u8], path: impl AsRef<Path>) -> Result<Self, FileError> {
        let path = path.as_ref();
        Self::from_text(decode_text(bytes, path)?, path, folder_of(path), Bundle::default())
    }

    /// The same file after setting each of a model's parameters, or keys of another kind, to a value.
    /// That is TOML, a formula or a word.
    ///
    /// # Errors
    /// If a name is unknown, or the changed file is refused.
    pub fn with_changes(&self, changes: &[(String, String)]) -> Result<Self, FileError> {
        let text = changes::changed(self.bundle.text().into(), &self.path, changes)?;
        Self::from_text(text, &self.path, self.folder.clone(), self.bundle.clone())
    }

    /// Reads a file whose `data` is this table, whatever it names.
    #[doc(hidden)]
    pub fn with_data(
        text: &str,
        data: Frame,
        changes: &[(String, String)],
    ) -> Result<Self, FileError> {
        let path = Path::new("the problem");
        let text = changes::with_data(decode_text(text.as_bytes(), path)?, path)?;
        let given = Bundle::new(String::new(), [("data".into(), data)].into());
        Self::from_text(changes::changed(text, path, changes)?, path, None, given)
    }

    /// Reads what [`ProblemFile::bundle`] gave, without touching the disk.
    ///
    /// # Errors
    /// If the file, or a table that it names, cannot be read or is refused.
    pub fn from_bundle(bundle: Bundle) -> Result<Self, FileError> {
        Self::from_text(bundle.text().into(), Path::new("the bundled problem"), None, bundle)
    }

    /// The file's text, with the columns that it reads of any table.
    pub fn bundle(&self) -> &Bundle {
        &self.bundle
    }

    /// The tables that the text names are among those `given`, or in the `folder`.
    fn from_text(
        text: String,
        path: &Path,
        folder: Option<PathBuf>,
        given: Bundle,
    ) -> Result<Self, FileError> {
        let attachments = Attachments::new(folder.clone(), given, example);
        let source = Source { path, text: &text, attachments: &attachments };
        let (kind, content, label) = source.with_table(read_kind)?;
        Ok(Self {
            kind,
            content,
            label,
            bundle: attachments.into_bundle(text),
            path: path.into(),
            folder,
        })
    }

    /// The file's `kind`.
    pub fn kind(&self) -> &'static str {
        self.kind
    }

    /// What the file says, whatever its order, spelling and comments, for
    /// [`Settings::label`](mcco_estimate::Settings::label).
    pub fn label(&self) -> &str {
        &self.label
    }

    /// The problem that the file states.
    ///
    /// # Errors
    /// If it is of kind `constants`.
    pub fn runnable(&self) -> Result<&dyn Runnable, InvalidInput> {
        match &self.content {
            Content::Problem(problem) => Ok(problem.as_ref()),
            Content::Constants(_) => Err(InvalidInput::because(
                "kind",
                "is constants, which has nothing to sample; it is for bounds",
            )),
        }
    }

    /// The constants that the file states.
    ///
    /// # Errors
    /// If it is of another kind.
    pub fn constants(&self) -> Result<&mcco_bounds::Constants, InvalidInput> {
        match &self.content {
            Content::Constants(constants) => Ok(constants),
            Content::Problem(_) => {
                Err(InvalidInput::new("kind", self.kind, "constants for bounds"))
            }
        }
    }
}

impl fmt::Debug for ProblemFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ProblemFile").field("kind", &self.kind).finish_non_exhaustive()
    }
}

impl Solvable for ProblemFile {
    fn labelled(&self) -> Result<(&dyn Runnable, &str), InvalidInput> {
        Ok((self.runnable()?, self.label()))
    }
}
