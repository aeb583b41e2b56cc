//! The other files that a problem file names.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::FileError;

/// A problem file together with the files that it names, so that it can travel to another machine.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Bundle {
    pub(super) text: String,
    pub(super) attachments: BTreeMap<String, String>,
}

#[derive(Default)]
pub(super) struct Attachments {
    /// `None` for a bundle, which never reads the disk.
    pub folder: Option<PathBuf>,
    pub texts: RefCell<BTreeMap<String, String>>,
    /// What the attachments were found to say.
    pub meaning: RefCell<String>,
}

impl Attachments {
    pub fn beside(path: &Path) -> Self {
        Self { folder: Some(path.parent().unwrap_or(Path::new("")).into()), ..Self::default() }
    }

    /// With the text of the problem file itself.
    pub fn of_bundle(bundle: Bundle) -> (String, Self) {
        (bundle.text, Self { texts: bundle.attachments.into(), ..Self::default() })
    }

    pub fn read(&self, name: &str) -> Result<(PathBuf, String), FileError> {
        if let Some(text) = self.texts.borrow().get(name) {
            return Ok((name.into(), text.clone()));
        }
        let Some(folder) = &self.folder else {
            return Err(FileError::new(Path::new(name), None, "the file is not in the bundle"));
        };
        // A path that was typed on Windows should work elsewhere too.
        let path = Some(folder.join(name))
            .filter(|path| path.exists())
            .unwrap_or_else(|| folder.join(name.replace('\\', "/")));
        let text = super::read_text(&path)?;
        self.texts.borrow_mut().insert(name.into(), text.clone());
        Ok((path, text))
    }

    pub fn describe(&self, meaning: String) {
        self.meaning.borrow_mut().push_str(&meaning);
    }
}
