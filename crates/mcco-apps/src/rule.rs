//! The policy of a model with choices, as an object that outlives its run.

use std::path::Path;

use mcco_choice::{Entry, Staged};
use mcco_commands::Policy;
use mcco_engine::{Batch, Error, InvalidInput, check};
use mcco_estimate::internal::Envelope;
use serde::{Deserialize, Serialize};

use crate::files::{Bundle, ProblemFile};

const KIND: &str = "policy";
/// States are searched so many at a time.
const BATCH: usize = 4096;

#[derive(Debug, Serialize, Deserialize)]
struct Stored {
    problem: Bundle,
    at: Vec<f64>,
    policy: mcco_choice::Policy,
}

/// Gives the choice at any stage and in any state. It carries its model, so a saved one needs nothing else.
///
/// ```
/// use mcco_apps::commands::{DecisionRule, Options, policy};
/// use mcco_apps::files::{ProblemFile, example};
///
/// let battery = ProblemFile::parse(example("battery")?.as_bytes(), "battery.toml")?;
/// let fitted = policy(battery.runnable()?, &Options::from(0.2), &Default::default())?;
/// let rule = DecisionRule::new(&battery, &fitted)?;
/// assert_eq!(rule.state_names(8)?, ["charge", "surprise"]);
/// let flows = rule.choose(8, &[[4.0, 30.0], [0.0, -40.0]])?;
/// assert_eq!(flows, [[-1.5], [1.5]]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct DecisionRule {
    file: ProblemFile,
    stored: Stored,
}

impl DecisionRule {
    /// The rule that [`policy`](crate::commands::policy) fitted for this file.
    ///
    /// # Errors
    /// If the file is no model with choices, or the policy is that of another.
    pub fn new(file: &ProblemFile, fitted: &Policy) -> Result<Self, Error> {
        let policy = fitted.choices.clone().ok_or_else(no_choices)?;
        Self::of(Stored {
            problem: file.bundle().clone(),
            at: fitted.value.estimate.run.at.clone(),
            policy,
        })
    }

    fn of(stored: Stored) -> Result<Self, Error> {
        let rule = Self { file: ProblemFile::from_bundle(stored.problem.clone())?, stored };
        let staged = rule.staged()?;
        if !rule.stored.policy.fits(staged) || rule.stored.at.len() != staged.start.len() {
            return Err(InvalidInput::because("the policy", "was fitted to another model").into());
        }
        Ok(rule)
    }

    fn staged(&self) -> Result<&Staged, InvalidInput> {
        Ok(self.file.runnable()?.abilities().choose.ok_or_else(no_choices)?.staged())
    }

    /// Among the model's stages. All rounds of an endless part have one rule.
    fn place(&self, stage: usize) -> Result<usize, InvalidInput> {
        let model = self.staged()?.at(&[]);
        let last = if model.cycle.is_some() { u32::MAX as usize } else { model.len };
        Ok(model.place(check::count("stage", stage, 1, last)? - 1))
    }

    fn choice(&self, stage: usize) -> Result<&mcco_choice::Choice, InvalidInput> {
        let choice = &self.staged()?.stages[self.place(stage)?].choice;
        if choice.variables.is_empty() {
            return Err(InvalidInput::new("stage", stage, "one that has `maximize` or `minimize`"));
        }
        Ok(choice)
    }

    /// What a state holds at this stage, counted from 1: the names that it needs after its draws. A vector's entries
    /// are `name[0]`, `name[1]` and so on.
    ///
    /// # Errors
    /// If the stage does not choose.
    pub fn state_names(&self, stage: usize) -> Result<Vec<String>, InvalidInput> {
        Ok(self.choice(stage)?.known.iter().map(Entry::to_string).collect())
    }

    /// What a choice holds at this stage.
    ///
    /// # Errors
    /// If the stage does not choose.
    pub fn choice_names(&self, stage: usize) -> Result<Vec<String>, InvalidInput> {
        Ok(self.choice(stage)?.variables.iter().map(|own| own.entry.to_string()).collect())
    }

    /// The choice in each of these states. Far from the states that the model's start leads to, a fit is rough.
    ///
    /// # Errors
    /// If the stage does not choose, or a state does not fit it or allows no choice.
    pub fn choose(
        &self,
        stage: usize,
        states: &[impl AsRef<[f64]>],
    ) -> Result<Vec<Vec<f64>>, Error> {
        let width = self.choice(stage)?.known.len();
        let model = self.staged()?.at(&self.stored.at);
        let mut choices = Vec::new();
        for states in states.chunks(BATCH) {
            let mut known = Batch::zeros(states.len(), width);
            for (row, state) in states.iter().map(AsRef::as_ref).enumerate() {
                check::length("state", state.len(), width, "name that the stage needs")?;
                check::all_finite("state", state)?;
                known.view_mut().set_row(row, state.iter().copied());
            }
            let chosen = self.stored.policy.choose(model, self.place(stage)?, known.view())?;
            choices.extend(
                (0..states.len())
                    .map(|row| Vec::from_iter(chosen.view().row(row).map(|own| own + 0.0))),
            );
        }
        Ok(choices)
    }

    /// Writes it as JSON, with a format version and a checksum.
    ///
    /// # Errors
    /// If the file cannot be written. An earlier one is then left as it was.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        Envelope::seal(KIND, &self.stored)
            .write(path.as_ref())
            .map_err(|source| Error::io(path.as_ref(), source))
    }

    /// Reads what [`DecisionRule::save`] wrote, in this release or an earlier one.
    ///
    /// # Errors
    /// If the file cannot be read, is damaged, or is no policy.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        Self::from_json(&mcco_table::read_shard(path)?, &path.display().to_string())
    }

    #[doc(hidden)]
    pub fn to_json(&self) -> serde_json::Value {
        serde_json::json!(Envelope::seal(KIND, &self.stored))
    }

    #[doc(hidden)]
    pub fn from_json(text: &str, name: &str) -> Result<Self, Error> {
        let envelope = serde_json::from_str::<Envelope>(text)
            .map_err(|error| format!("is damaged or is not a policy: {error}"));
        let stored = envelope.and_then(|own| own.open(KIND));
        Self::of(
            stored.map_err(|complaint| {
                InvalidInput::because(format!("the file {name}"), complaint)
            })?,
        )
    }
}

fn no_choices() -> InvalidInput {
    InvalidInput::because(
        "the problem",
        "has no decision rule: it must be a model with `maximize` or `minimize` in a stage",
    )
}
