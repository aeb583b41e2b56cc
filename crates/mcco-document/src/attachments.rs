//! The tables that a problem file names.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::PathBuf;

use mcco_oracle::InvalidInput;
use mcco_table::{FileError, Frame, Wanted, read_csv, read_table};
use serde::{Deserialize, Serialize};

/// A problem file together with the tables that it names, so that it can travel to another machine.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Bundle {
    text: String,
    /// Version 0.1.0 kept the whole text of each table.
    attachments: BTreeMap<String, String>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    tables: BTreeMap<String, Frame>,
}

pub struct Attachments {
    /// `None` for a bundle, which never reads the disk.
    folder: Option<PathBuf>,
    /// What is at hand. Its own text plays no part.
    given: Bundle,
    /// Gives the text of a built-in table.
    built_in: BuiltIn,
    /// The columns that were read.
    pub(crate) used: RefCell<BTreeMap<String, Frame>>,
    /// What they were found to say.
    pub meaning: RefCell<String>,
}

type BuiltIn = fn(&str) -> Result<&'static str, InvalidInput>;

impl Bundle {
    /// A file's text, with these tables by their names.
    #[doc(hidden)]
    pub fn new(text: String, tables: BTreeMap<String, Frame>) -> Self {
        Self { text, tables, attachments: BTreeMap::new() }
    }

    #[doc(hidden)]
    pub fn text(&self) -> &str {
        &self.text
    }
}

impl Attachments {
    pub fn new(folder: Option<PathBuf>, given: Bundle, built_in: BuiltIn) -> Self {
        Self { folder, given, built_in, used: RefCell::default(), meaning: RefCell::default() }
    }

    /// The file's text with the columns that were read.
    pub fn into_bundle(self, text: String) -> Bundle {
        Bundle::new(text, self.used.into_inner())
    }

    /// The wanted columns of the table with this name, and its path.
    pub fn read(&self, name: &str, wanted: &[Wanted]) -> Result<(PathBuf, Frame), FileError> {
        // A path that was typed on Windows should work elsewhere too.
        let on_disk = self.folder.as_ref().map(|folder| {
            Some(folder.join(name))
                .filter(|path| path.exists())
                .unwrap_or_else(|| folder.join(name.replace('\\', "/")))
        });
        let path = on_disk.clone().unwrap_or(name.into());
        let refuse = |cause: &dyn std::fmt::Display| FileError::new(&path, None, cause);
        let given = self.given.tables.get(name).map(|frame| frame.select(wanted));
        let frame = match (given, self.given.attachments.get(name), name.strip_prefix("example:")) {
            (Some(Ok(frame)), ..) => frame,
            (_, Some(text), _) => read_csv(text.as_bytes(), &path, wanted)?,
            (.., Some(name)) => {
                let text = (self.built_in)(name).map_err(|error| refuse(&error))?;
                read_csv(text.as_bytes(), &path, wanted)?
            }
            (Some(Err(cause)), ..) if on_disk.is_none() => return Err(refuse(&cause)),
            _ if on_disk.is_none() => return Err(refuse(&"the file is not in the bundle")),
            _ => read_table(&path, wanted)?,
        };
        self.used.borrow_mut().insert(name.into(), frame.without_lines());
        Ok((path, frame))
    }

    pub fn describe(&self, meaning: String) {
        self.meaning.borrow_mut().push_str(&meaning);
    }
}
