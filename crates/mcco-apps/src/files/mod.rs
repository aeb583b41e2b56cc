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
mod constants;
mod dynamics;
mod examples;
mod table;
mod text;
mod weights;

use std::fmt;
use std::path::{Path, PathBuf};

use mcco_estimate::InvalidInput;

use attachments::Attachments;
pub use attachments::Bundle;
pub use examples::{example, example_names};
use table::{Source, Table};
use text::{SHARD_LIMIT, TYPED_LIMIT};

use crate::SineChain;
use crate::commands::Runnable;

/// The text of a file of at most 16 MB, in UTF-8 or UTF-16. A shell's redirection may write either.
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
    /// The fault, and what is allowed.
    pub cause: String,
}

impl FileError {
    fn new(path: &Path, line: Option<usize>, cause: impl fmt::Display) -> Self {
        Self { path: path.into(), line, cause: cause.to_string() }
    }
}

impl fmt::Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.path.display())?;
        self.line.iter().try_for_each(|line| write!(f, ", line {line}"))?;
        write!(f, ": {}", self.cause)
    }
}

impl std::error::Error for FileError {}

enum Content {
    Problem(Box<dyn Runnable>),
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
    ("constants", constants::read),
];

/// A problem file that has been read and checked.
pub struct ProblemFile {
    kind: &'static str,
    content: Content,
    label: String,
    bundle: Bundle,
}

impl ProblemFile {
    /// Reads a file of at most 16 MB, in UTF-8 or UTF-16.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, FileError> {
        Self::parse(&text::read_bytes(path.as_ref(), TYPED_LIMIT)?, path)
    }

    /// Reads the contents of a file. `path` appears in errors, and other paths are relative to it.
    pub fn parse(bytes: &[u8], path: impl AsRef<Path>) -> Result<Self, FileError> {
        let path = path.as_ref();
        let folder = Some(path.parent().unwrap_or(Path::new("")).into());
        Self::from_text(
            text::decode(bytes, path, TYPED_LIMIT)?,
            path,
            Attachments { folder, ..Attachments::default() },
        )
    }

    /// Reads what [`ProblemFile::bundle`] gave, without touching the disk.
    pub fn from_bundle(bundle: Bundle) -> Result<Self, FileError> {
        Self::from_text(
            bundle.text,
            Path::new("the bundled problem"),
            Attachments { texts: bundle.attachments.into(), ..Attachments::default() },
        )
    }

    /// The file's text, with that of the files it names.
    pub fn bundle(&self) -> &Bundle {
        &self.bundle
    }

    fn from_text(text: String, path: &Path, attachments: Attachments) -> Result<Self, FileError> {
        let source = Source { path, text: &text, attachments: &attachments };
        let document = source.parse()?;
        let table = Table::new(source, "", document.get_ref(), None)?;
        let names: Vec<_> = KINDS.iter().map(|&(name, read)| (name, (name, read))).collect();
        let (kind, read) = table.required("kind")?.choice(&names)?;
        let (content, label) = (read(&table)?, table.canonical());
        Ok(Self {
            kind,
            content,
            label,
            bundle: Bundle { text: text.clone(), attachments: attachments.texts.take() },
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
