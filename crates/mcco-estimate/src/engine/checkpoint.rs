//! Saves a run as it goes.

use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::stored::{Envelope, Identity};
use super::strategy::describe_tuned;
use super::{Sampling, Work};
use crate::{Error, Family, InvalidInput};

const KIND: &str = "checkpoint";

#[derive(Serialize, Deserialize)]
pub struct Saved {
    identity: Identity,
    pub sampling: Sampling,
    pub spent: Work,
    pub seconds: f64,
}

#[derive(Clone, Debug)]
pub struct Checkpoint {
    pub path: PathBuf,
    pub identity: Identity,
}

impl Checkpoint {
    /// What the file holds, if it exists. A file that cannot be used is left as it is.
    pub fn load(&self, may_nest: bool) -> Result<Option<Saved>, Error> {
        let name = format!("the checkpoint {}", self.path.display());
        let refuse =
            |complaint: String| InvalidInput::because(&name, complaint + ". It was left untouched");
        let file = match std::fs::metadata(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            Ok(metadata) if !metadata.is_file() => {
                return Err(refuse("is not a regular file".into()).into());
            }
            _ => std::fs::File::open(&self.path).map_err(|source| self.failed(source))?,
        };
        let envelope: Envelope = serde_json::from_reader(std::io::BufReader::new(file))
            .map_err(|error| refuse(format!("is damaged or is not a checkpoint: {error}")))?;
        let mut saved: Saved = envelope.open(KIND).map_err(refuse)?;
        // Format 1 stored `auto` so wherever it had no choice but to nest.
        if may_nest && saved.identity.estimator == describe_tuned(&Family::Coupled, false) {
            saved.identity.estimator = self.identity.estimator.clone();
        }
        saved.identity.check(&self.identity, &name)?;
        Ok(Some(saved))
    }

    /// Writes a temporary file and renames it, so that a crash leaves the old state or the new.
    pub fn save(&self, sampling: Sampling, spent: Work, seconds: f64) -> Result<(), Error> {
        let envelope = Envelope::seal(
            KIND,
            &Saved { identity: self.identity.clone(), sampling, spent, seconds },
        );
        let write = || -> std::io::Result<()> {
            let folder = self
                .path
                .parent()
                .filter(|folder| folder != &Path::new(""))
                .unwrap_or(Path::new("."));
            let mut file = tempfile::NamedTempFile::with_prefix_in(".mcco-", folder)?;
            file.write_all(&serde_json::to_vec(&envelope)?)?;
            file.as_file().sync_all()?;
            file.persist(&self.path)?;
            Ok(())
        };
        write().map_err(|source| self.failed(source))
    }

    fn failed(&self, source: std::io::Error) -> Error {
        Error::Io { path: self.path.clone(), source }
    }
}
