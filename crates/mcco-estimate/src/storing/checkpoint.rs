//! Saves a run as it goes.

use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use mcco_engine::Calls;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tempfile::NamedTempFile;

use super::stored::{Envelope, Identity};
use crate::session::{Session, Work};
use crate::warning::Warning;
use crate::{Error, InvalidInput, Settings};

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

/// Where a run's progress goes. It keeps nothing unless the settings name a file.
pub struct Checkpoint(Option<File>);

struct File {
    path: PathBuf,
    identity: Identity,
    clock: Session,
    next_save: f64,
    /// What the run had spent when its state was last whole.
    spent: Work,
    /// What it had spent when the file was read, if there was one.
    loaded: Option<Work>,
    /// Why the latest save failed, if it did.
    failure: Option<String>,
}

impl Checkpoint {
    /// Opens the file that the settings name, and gives what it holds. The session then goes on from
    /// its counts. `accepts` says whether the run can go on from one that is described otherwise.
    ///
    /// A path that cannot be written fails now, and not after an hour. A file that cannot be used is
    /// left as it is.
    pub(crate) fn open(
        calls: Calls<'_>,
        description: Value,
        accepts: &dyn Fn(&Value) -> bool,
        session: &mut Session,
    ) -> Result<(Self, Option<Value>), Error> {
        // A job that runs within this one, or after it, must not write to the same file.
        let Some(path) = session.settings.checkpoint.take() else { return Ok((Self(None), None)) };
        let identity = Identity::new(calls, description, &session.settings)?;
        beside(&target(&path)).map_err(|source| Error::io(&path, source))?;
        let mut saved = read(&path)?;
        if let Some(saved) = &mut saved {
            if accepts(&saved.identity.estimator) {
                saved.identity.estimator = identity.estimator.clone();
            }
            saved.identity.check(&identity, format!("the checkpoint {}", path.display()))?;
            session.spent = saved.spent;
            session.nodes_before = saved.spent.nodes;
            session.earlier_seconds = saved.seconds;
        }
        let loaded = saved.as_ref().map(|saved| saved.spent);
        let clock = session.clone();
        let file = File {
            path,
            identity,
            clock,
            next_save: 0.0,
            spent: session.spent,
            loaded,
            failure: None,
        };
        Ok((Self(Some(file)), saved.map(|saved| saved.sampling)))
    }

    /// How the job in the file that the settings name is described, if there is one that can be read.
    pub fn description(settings: &Settings) -> Option<Value> {
        Some(read(settings.checkpoint.as_ref()?).ok()??.identity.estimator)
    }

    pub fn is_kept(&self) -> bool {
        self.0.is_some()
    }

    /// Says that a run could go on from this `state`, having `spent` so much. It is saved if that is due.
    pub fn note(&mut self, state: &impl Serialize, spent: Work) {
        let Some(file) = &mut self.0 else { return };
        file.spent = spent;
        if file.clock.elapsed() >= file.next_save {
            file.save(state);
        }
    }

    /// Saves the last state. A failure must not cost the run, so it only gives a warning.
    pub(crate) fn close(self, state: &impl Serialize) -> Option<Warning> {
        let mut file = self.0?;
        file.save(state);
        Some(Warning::NotSaved { path: file.path.display().to_string(), cause: file.failure? })
    }

    /// Refuses a file whose state does not read as that of this run.
    pub(crate) fn damaged(&self, cause: serde_json::Error) -> Error {
        let path = self.0.as_ref().map_or(Path::new(""), |file| &file.path);
        refusal(path, format!("is damaged: {cause}"))
    }
}

impl File {
    fn save(&mut self, sampling: &impl Serialize) {
        if self.loaded == Some(self.spent) {
            return;
        }
        let before = self.clock.elapsed();
        let (identity, seconds) = (self.identity.clone(), self.clock.seconds());
        let envelope =
            Envelope::seal(KIND, &Saved { identity, sampling, spent: self.spent, seconds });
        self.failure = envelope.write(&self.path).err().map(|error| error.to_string());
        // A slow disk must not take over the run.
        let after = self.clock.elapsed();
        self.next_save = after + SECONDS_BETWEEN_SAVES.max(20.0 * (after - before));
    }
}

fn refusal(path: &Path, complaint: String) -> Error {
    let name = format!("the checkpoint {}", path.display());
    InvalidInput::because(name, complaint + ". It was left untouched").into()
}

fn read(path: &Path) -> Result<Option<Saved<Value>>, Error> {
    let file = match std::fs::metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        Ok(metadata) if !metadata.is_file() => {
            return Err(refusal(path, "is not a regular file".into()));
        }
        _ => std::fs::File::open(path).map_err(|source| Error::io(path, source))?,
    };
    let envelope: Envelope = serde_json::from_reader(std::io::BufReader::new(file))
        .map_err(|error| refusal(path, format!("is damaged or is not a checkpoint: {error}")))?;
    envelope.open(KIND).map(Some).map_err(|complaint| refusal(path, complaint))
}

impl Envelope {
    /// Writes a temporary file and renames it, so that a crash leaves the old content or the new.
    pub fn write(&self, path: &Path) -> std::io::Result<()> {
        let target = target(path);
        let mut file = beside(&target)?;
        file.write_all(&serde_json::to_vec(self)?)?;
        file.as_file().sync_all()?;
        file.persist(target)?;
        Ok(())
    }
}

/// The file behind any symbolic links, which need not exist yet.
fn target(path: &Path) -> PathBuf {
    let follow = |path: &PathBuf| Some(folder_of(path).join(std::fs::read_link(path).ok()?));
    std::iter::successors(Some(path.into()), follow).take(40).last().unwrap_or_default()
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
