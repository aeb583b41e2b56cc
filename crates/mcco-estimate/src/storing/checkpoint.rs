//! Saves a run as it goes.

use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tempfile::NamedTempFile;

use super::stored::{Envelope, Identity};
use crate::engine::{Calls, Session, Work};
use crate::running::strategy::describe_tuned;
use crate::{Error, Family, InvalidInput};

const KIND: &str = "checkpoint";
const SECONDS_BETWEEN_SAVES: f64 = 0.5;

#[derive(Serialize, Deserialize)]
struct Saved<T> {
    identity: Identity,
    /// What the run has done so far.
    sampling: T,
    spent: Work,
    seconds: f64,
}

#[derive(Clone, Debug)]
pub struct Checkpoint {
    path: PathBuf,
    pub(crate) identity: Identity,
    next_save: f64,
    /// Why the latest save failed, if it did.
    failure: Option<String>,
}

impl Checkpoint {
    /// The checkpoint that the settings ask for, if any. A path that cannot be written fails now,
    /// and not after an hour.
    pub fn new(
        calls: Calls<'_>,
        estimator: Value,
        session: &Session,
    ) -> Result<Option<Self>, Error> {
        let Some(path) = session.settings.checkpoint.clone() else { return Ok(None) };
        let identity = Identity::new(calls, estimator, &session.settings)?;
        let checkpoint = Self {
            path,
            identity,
            next_save: session.elapsed() + SECONDS_BETWEEN_SAVES,
            failure: None,
        };
        beside(&checkpoint.target()).map_err(|source| checkpoint.failed(source))?;
        Ok(Some(checkpoint))
    }

    /// What the file holds, if it exists. The session then goes on from its counts. A file that
    /// cannot be used is left as it is.
    pub fn load<T: DeserializeOwned>(
        &self,
        may_nest: bool,
        session: &mut Session,
    ) -> Result<Option<T>, Error> {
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
        let mut saved: Saved<Value> = envelope.open(KIND).map_err(refuse)?;
        // Format 1 stored `auto` so wherever it had no choice but to nest.
        if may_nest && saved.identity.estimator == describe_tuned(&Family::Coupled, false) {
            saved.identity.estimator = self.identity.estimator.clone();
        }
        saved.identity.check(&self.identity, &name)?;
        (session.spent, session.earlier_seconds, session.nodes_before) =
            (saved.spent, saved.seconds, saved.spent.nodes);
        Ok(Some(
            T::deserialize(saved.sampling)
                .map_err(|error| refuse(format!("is damaged: {error}")))?,
        ))
    }

    pub fn is_due(&self, clock: &Session) -> bool {
        clock.elapsed() >= self.next_save
    }

    /// Writes a temporary file and renames it, so that a crash leaves the old state or the new. A
    /// failure must not cost the run, so it only leads to a [warning](Checkpoint::warning).
    pub fn save(&mut self, sampling: &impl Serialize, spent: Work, clock: &Session) {
        let (before, target) = (clock.elapsed(), self.target());
        let envelope = Envelope::seal(
            KIND,
            &Saved { identity: self.identity.clone(), sampling, spent, seconds: clock.seconds() },
        );
        let write = || -> std::io::Result<()> {
            let mut file = beside(&target)?;
            file.write_all(&serde_json::to_vec(&envelope)?)?;
            file.as_file().sync_all()?;
            file.persist(&target)?;
            Ok(())
        };
        self.failure = write().err().map(|error| error.to_string());
        // A slow disk must not take over the run.
        self.next_save =
            clock.elapsed() + SECONDS_BETWEEN_SAVES.max(20.0 * (clock.elapsed() - before));
    }

    pub fn warning(&self) -> Option<String> {
        let path = self.path.display();
        self.failure.as_ref().map(|cause| {
            format!(
                "The checkpoint {path} could not be saved: {cause}. It does not hold this result."
            )
        })
    }

    /// The file behind any symbolic links, which need not exist yet.
    fn target(&self) -> PathBuf {
        let follow = |path: &PathBuf| Some(folder_of(path).join(std::fs::read_link(path).ok()?));
        std::iter::successors(Some(self.path.clone()), follow).take(40).last().unwrap_or_default()
    }

    fn failed(&self, source: std::io::Error) -> Error {
        Error::Io { path: self.path.clone(), source }
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| folder != &Path::new("")).unwrap_or(Path::new("."))
}

/// A temporary file that can replace `target`: it has that file's permissions, or those of any new file.
fn beside(target: &Path) -> std::io::Result<NamedTempFile> {
    if target.file_name().is_none()
        || target.as_os_str().to_string_lossy().ends_with(std::path::is_separator)
    {
        return Err(std::io::Error::new(ErrorKind::InvalidInput, "it must be the name of a file"));
    }
    let mut builder = tempfile::Builder::new();
    // The system takes the umask off this.
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    let file = builder.prefix(".mcco-").tempfile_in(folder_of(target))?;
    if let Ok(metadata) = std::fs::metadata(target) {
        // Some file systems have no permissions to set.
        let _ = file.as_file().set_permissions(metadata.permissions());
    }
    Ok(file)
}
