//! Problem files: TOML with a `kind`.
//!
//! ```
//! use mcco_apps::files::{ProblemFile, example};
//!
//! let file = ProblemFile::parse(example("basket-put")?.as_bytes(), "basket-put.toml")?;
//! assert_eq!(file.kind(), "bermudan");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod attachments;
mod bandit;
mod bermudan;
mod changes;
mod constants;
mod csv;
mod dynamics;
mod examples;
mod frame;
mod log;
mod model;
mod observe;
mod table;
mod text;
mod weights;

use std::fmt;
use std::path::{Path, PathBuf};

use mcco_engine::{InvalidInput, Model, Problem};

use crate::SineChain;
use crate::commands::Runnable;
use attachments::Attachments;
pub use attachments::Bundle;
use bandit::read;
pub use examples::{example, example_names};
pub(crate) use frame::Column;
#[doc(hidden)]
pub use frame::Frame;
pub(crate) use table::unknown_name;
use table::{Source, Table};
use text::{SHARD_LIMIT, TYPED_LIMIT};

/// The text of a file of at most 16 MB, in UTF-8 or UTF-16. A shell's redirection may write either.
///
/// # Errors
/// If it cannot be read, is larger, or has another encoding.
pub fn read_text(path: &Path) -> Result<String, FileError> {
    text::decode(&text::read_bytes(path, TYPED_LIMIT)?, path, TYPED_LIMIT)
}

/// [`read_text`] for a shard, which may be far larger.
#[doc(hidden)]
pub fn read_shard(path: &Path) -> Result<String, FileError> {
    text::decode(&text::read_bytes(path, SHARD_LIMIT)?, path, SHARD_LIMIT)
}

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
    fn new(path: &Path, line: Option<usize>, cause: impl fmt::Display) -> Self {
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

impl From<FileError> for mcco_estimate::Error {
    fn from(error: FileError) -> Self {
        InvalidInput::because("in", error).into()
    }
}

enum Content {
    Problem(Box<dyn Runnable>),
    /// With its own label.
    Model(Box<dyn Runnable>, String),
    Constants(Box<mcco_bounds::Constants>),
}

type Reader = fn(&Table<'_>) -> Result<Content, FileError>;

const KINDS: &[(&str, Reader)] = &[
    ("sine-chain", |table| {
        table.allow_only(&["kind"]).map(|()| Content::Problem(Box::new(SineChain::new())))
    }),
    ("bermudan", bermudan::read),
    ("lqr", dynamics::lqr),
    ("control", dynamics::control),
    ("nested-risk", dynamics::nested_risk),
    ("bandit", bandit::read),
    ("model", model::read),
    ("constants", constants::read),
];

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
        let text = text::decode(&text::read_bytes(path, TYPED_LIMIT)?, path, TYPED_LIMIT)?;
        Self::from_text(changes::changed(text, path, changes)?, path, Attachments::beside(path))
    }

    /// Reads the contents of a file. `path` appears in errors, and other paths are relative to it.
    ///
    /// # Errors
    /// If the file, or a table that it names, cannot be read or is refused.
    pub fn parse(bytes: &[u8], path: impl AsRef<Path>) -> Result<Self, FileError> {
        let path = path.as_ref();
        Self::from_text(text::decode(bytes, path, TYPED_LIMIT)?, path, Attachments::beside(path))
    }

    /// The same file after setting each of a model's parameters, or keys of another kind, to a value.
    /// That is TOML, a formula or a word.
    ///
    /// # Errors
    /// If a name is unknown, or the changed file is refused.
    pub fn with_changes(&self, changes: &[(String, String)]) -> Result<Self, FileError> {
        let (text, attachments) = Attachments::of_bundle(self.bundle.clone());
        Self::from_text(
            changes::changed(text, &self.path, changes)?,
            &self.path,
            Attachments { folder: self.folder.clone(), ..attachments },
        )
    }

    /// Reads a file whose `data` is this table, whatever it names.
    #[doc(hidden)]
    pub fn with_data(
        text: &str,
        data: Frame,
        changes: &[(String, String)],
    ) -> Result<Self, FileError> {
        let path = Path::new("the problem");
        let text = changes::changed(
            changes::with_data(text::decode(text.as_bytes(), path, TYPED_LIMIT)?, path)?,
            path,
            changes,
        )?;
        let given = Bundle { tables: [("data".into(), data)].into(), ..Bundle::default() };
        Self::from_text(text, path, Attachments::of_bundle(given).1)
    }

    /// Reads what [`ProblemFile::bundle`] gave, without touching the disk.
    ///
    /// # Errors
    /// If the file, or a table that it names, cannot be read or is refused.
    pub fn from_bundle(bundle: Bundle) -> Result<Self, FileError> {
        let (text, attachments) = Attachments::of_bundle(bundle);
        Self::from_text(text, Path::new("the bundled problem"), attachments)
    }

    /// The file's text, with the columns that it reads of any table.
    pub fn bundle(&self) -> &Bundle {
        &self.bundle
    }

    fn from_text(text: String, path: &Path, attachments: Attachments) -> Result<Self, FileError> {
        let source = Source { path, text: &text, attachments: &attachments };
        let document = source.parse()?;
        let table = Table::new(source, "", document.get_ref(), None)?;
        let names: Vec<_> = KINDS.iter().map(|&(name, read)| (name, (name, read))).collect();
        let stated = table.required("kind").map_err(|mut error| {
            error.cause += &format!(
                ". Allowed: {}",
                Vec::from_iter(KINDS.iter().map(|kind| kind.0)).join(", ")
            );
            error
        })?;
        let (kind, read) = stated.choice(&names)?;
        let mut content = read(&table)?;
        let label = if let Content::Model(_, label) = &mut content {
            std::mem::take(label)
        } else {
            table.canonical()
        };
        Ok(Self {
            kind,
            content,
            label,
            path: path.into(),
            folder: attachments.folder.clone(),
            bundle: Bundle {
                text: text.clone(),
                tables: attachments.used.take(),
                ..Bundle::default()
            },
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
            Content::Problem(problem) | Content::Model(problem, _) => Ok(problem.as_ref()),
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
            Content::Problem(_) | Content::Model(..) => {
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
