//! The tables that a problem file names.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::frame::{Frame, Wanted};
use super::{FileError, csv, example};

/// A problem file together with the tables that it names, so that it can travel to another machine.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Bundle {
    pub(super) text: String,
    /// Version 0.1.0 kept the whole text of each table.
    pub(super) attachments: BTreeMap<String, String>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(super) tables: BTreeMap<String, Frame>,
}

#[derive(Default)]
pub(super) struct Attachments {
    /// `None` for a bundle, which never reads the disk.
    pub folder: Option<PathBuf>,
    /// What is at hand. Its own text plays no part.
    pub given: Bundle,
    /// The columns that were read.
    pub used: RefCell<BTreeMap<String, Frame>>,
    /// What they were found to say.
    pub meaning: RefCell<String>,
}

impl Attachments {
    pub fn beside(path: &Path) -> Self {
        Self { folder: Some(path.parent().unwrap_or(Path::new("")).into()), ..Self::default() }
    }

    /// With the text of the problem file itself.
    pub fn of_bundle(mut given: Bundle) -> (String, Self) {
        (std::mem::take(&mut given.text), Self { given, ..Self::default() })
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
        let frame = match (
            self.given.tables.get(name).map(|frame| frame.select(wanted)),
            self.given.attachments.get(name),
            name.strip_prefix("example:"),
        ) {
            (Some(Ok(frame)), ..) => frame,
            (_, Some(text), _) => csv::read(text.as_bytes(), &path, wanted)?,
            (.., Some(name)) => {
                csv::read(example(name).map_err(|error| refuse(&error))?.as_bytes(), &path, wanted)?
            }
            (failed, ..) if on_disk.is_none() => {
                return Err(refuse(
                    &failed.and_then(Result::err).unwrap_or("the file is not in the bundle".into()),
                ));
            }
            _ => csv::read(
                std::fs::File::open(&path)
                    .map_err(|error| refuse(&format!("cannot read the file: {error}")))?,
                &path,
                wanted,
            )?,
        };
        self.used.borrow_mut().insert(
            name.into(),
            Frame {
                names: frame.names.clone(),
                columns: frame.columns.clone(),
                lines: Vec::new(),
                warnings: frame.warnings.clone(),
            },
        );
        Ok((path, frame))
    }

    pub fn describe(&self, meaning: String) {
        self.meaning.borrow_mut().push_str(&meaning);
    }
}
