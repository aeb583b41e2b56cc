//! What checkpoints, shards and policies share: a versioned, checksummed envelope, and the identity of a run.

use mcco_engine::{Batch, Calls, Purpose, batch_capacity};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use crate::{Columns, Error, InvalidInput, Settings};

/// The version of the stored form. Every later release must keep opening this one and those before.
/// Format 2 adds fans and learned fits, in fields that format 1 leaves at their defaults.
/// Format 3 likewise adds the proposal that paths follow, and what the probe left in doubt. It is the first to have policies.
const STORED_FORMAT: u32 = 3;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Envelope {
    mcco: String,
    format: u32,
    checksum: String,
    content: Value,
}

impl Envelope {
    pub fn seal(kind: &str, content: &impl Serialize) -> Self {
        let content = serde_json::to_value(content).expect("stored types have only text keys");
        Self { mcco: kind.into(), format: STORED_FORMAT, checksum: checksum(&content), content }
    }

    /// The content, or what is wrong with the file, worded to follow its name.
    pub fn open<T: DeserializeOwned>(&self, kind: &str) -> Result<T, String> {
        if self.mcco != kind {
            return Err(format!("is not a {kind}"));
        }
        if !(1..=STORED_FORMAT).contains(&self.format) {
            let known = format!("this version of MCCO reads formats 1 to {STORED_FORMAT}");
            return Err(format!("has format {}, but {known}", self.format));
        }
        if self.checksum != checksum(&self.content) {
            return Err("is damaged: its checksum does not match".into());
        }
        if self.content["identity"]["seed"].is_f64() {
            return Err("has a seed above 2⁵³, which a JSON tool has rounded to a double. Use the original file".into());
        }
        T::deserialize(&self.content).map_err(|error| format!("is damaged: {error}"))
    }
}

/// Hashes the values and not their spelling, so that a file may pass through any JSON tool.
fn checksum(content: &Value) -> String {
    fn feed(value: &Value, hasher: &mut Xxh3) {
        match value {
            Value::Number(number) => {
                hasher.update(&(number.as_f64().unwrap_or_default() + 0.0).to_le_bytes())
            }
            Value::Array(items) => items.iter().for_each(|item| feed(item, hasher)),
            Value::Object(fields) => {
                for (key, field) in fields.iter().collect::<std::collections::BTreeMap<_, _>>() {
                    hasher.update(key.as_bytes());
                    feed(field, hasher);
                }
            }
            other => hasher.update(other.to_string().as_bytes()),
        }
        hasher.update(b";");
    }
    let mut hasher = Xxh3::new();
    feed(content, &mut hasher);
    format!("{:016x}", hasher.digest())
}

/// What stored samples must share with a run to be of use to it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Identity {
    label: String,
    /// Closures cannot be compared, so a problem is known by what it does on a few fixed paths.
    fingerprint: Vec<f64>,
    /// That can miss an edit, so Python also gives a digest of its stages. Format 1 has none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    code: Option<String>,
    pub estimator: Value,
    #[serde(with = "crate::json::whole")]
    pub seed: u64,
    pub at: Vec<f64>,
}

impl Identity {
    pub fn new(calls: Calls<'_>, estimator: Value, settings: &Settings) -> Result<Self, Error> {
        Ok(Self {
            label: format!("{:016x}", xxh3_64(settings.label.as_bytes())),
            fingerprint: fingerprint(calls)?,
            code: settings.code.clone(),
            estimator,
            seed: settings.seed,
            at: calls.at.to_vec(),
        })
    }

    /// Refuses a problem that behaves otherwise than the stored one.
    pub fn check_problem(&self, calls: Calls<'_>, name: &str) -> Result<(), Error> {
        Ok(self.check(&Self { fingerprint: fingerprint(calls)?, ..self.clone() }, name)?)
    }

    /// How `self`, which was stored, differs from `wanted`, worded to follow the file's name.
    pub fn check(&self, wanted: &Self, name: impl std::fmt::Display) -> Result<(), InvalidInput> {
        let complaint = match () {
            () if self.label != wanted.label || self.at.len() != wanted.at.len() => {
                "belongs to another problem".into()
            }
            () if self.at != wanted.at => {
                format!("belongs to the decision {:?}, not {:?}", self.at, wanted.at)
            }
            () if self.seed != wanted.seed => {
                format!("belongs to seed {}, not {}", self.seed, wanted.seed)
            }
            () if self.estimator != wanted.estimator => {
                format!("belongs to another command, method or plan: {}", self.estimator)
            }
            () if !alike(&self.fingerprint, &wanted.fingerprint) => {
                "belongs to another problem".into()
            }
            () if self.code.as_ref().zip(wanted.code.as_ref()).is_some_and(|(stored, own)| own != stored && own.split(' ').all(|part| part != stored)) => {
                "belongs to another problem: the code of a stage, a value that it uses, or the version of Python has changed".into()
            }
            () => return Ok(()),
        };
        Err(InvalidInput::because(name, complaint))
    }
}

/// Another platform's maths library may round differently.
fn alike(stored: &[f64], found: &[f64]) -> bool {
    stored.len() == found.len()
        && stored.iter().zip(found).all(|(a, b)| (a - b).abs() <= 1e-11 * a.abs().max(b.abs()))
}

/// The dimensions of each stage, and the total size of its states and values on the fixed paths.
fn fingerprint(calls: Calls<'_>) -> Result<Vec<f64>, Error> {
    let problem = calls.problem;
    let rows = batch_capacity(calls.problem).min(64);
    let states = calls.probe_paths(
        problem.stages(),
        rows,
        Purpose::Fingerprint.noise(0, [0, 0], 0).identifying(),
    )?;
    // Unequal weights for the two signs tell a value from its negative without cancelling.
    let size = |numbers: &[f64]| {
        numbers.iter().filter(|x| x.abs() < 1e300).map(|x| x.abs() + 0.5 * x).sum::<f64>()
    };
    let mut inner = Batch::from(Columns::empty(rows));
    let mut marks = Vec::new();
    for (stage, states) in states.iter().enumerate().rev() {
        let values = calls.values_unchecked(stage, states.view(), inner.view())?;
        for batch in [states.view(), values.view()] {
            marks.extend([batch.width() as f64, size(batch.as_slice())]);
        }
        inner = values;
    }
    marks.push(size(&problem.report(&inner.view().row(0).collect::<Vec<_>>())));
    Ok(marks)
}
