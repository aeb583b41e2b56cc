//! What the commands may ask of a problem: one trait for each ability.

use mcco_choice::Staged;
use mcco_engine::{Batch, Columns, Error, InvalidInput, Noise, Problem};
use mcco_estimate::internal::Warning;
use mcco_estimate::{Answer, Parameter};
use mcco_gradient::{Differentiable, Search, Sloped};
use mcco_guided::{Features, Guide, Knob, Movable, Sensitive, StoredPaths};
use mcco_optim::{FeasibleSet, Region, Unconstrained};

use crate::PolicyTable;

/// A problem as the commands see it.
pub trait Runnable: Send + Sync {
    /// The problem.
    fn problem(&self) -> &dyn Problem;

    /// The same, if it has derivatives in its inner values and its decision.
    fn differentiable(&self) -> Option<&dyn Differentiable> {
        None
    }

    /// The same, if it has derivatives in its inner values.
    fn sloped(&self) -> Option<&dyn Sloped> {
        self.differentiable().map(|problem| problem as &dyn Sloped)
    }

    /// What the guided estimator regresses on, if not the state's coordinates.
    fn features(&self) -> Option<&dyn Features> {
        None
    }

    /// For a control problem: the one whose value is the first action, or its Q-values, when the
    /// noise starts at `state`.
    ///
    /// # Errors
    /// If the problem has no first action, or the state does not fit it.
    fn first_step(&self, _state: &[f64]) -> Result<Box<dyn Problem + '_>, InvalidInput> {
        let kinds = "bermudan, model or control, or lqr without risk_aversion";
        let complaint = format!("has no first action: it must be of kind {kinds}");
        Err(InvalidInput::because("the problem", complaint))
    }

    /// The best action at `state`, if what [`Runnable::first_step`] gives is Q-values.
    fn best_action(&self, _state: &[f64], _q_values: &[f64]) -> Option<usize> {
        None
    }

    /// The decisions over which to minimise.
    ///
    /// # Errors
    /// If F has no minimum.
    fn feasible_set(&self) -> Result<Box<dyn FeasibleSet>, InvalidInput> {
        Ok(Box::new(Unconstrained))
    }

    /// What else it can do.
    #[doc(hidden)]
    fn abilities(&self) -> Abilities<'_> {
        Abilities::default()
    }
}

/// The abilities that only some problems have.
#[derive(Clone, Copy, Default)]
pub struct Abilities<'a> {
    pub decide: Option<&'a dyn Decide>,
    pub act: Option<&'a dyn Act>,
    pub vary: Option<&'a dyn Vary>,
    pub tabulate: Option<&'a dyn Tabulate>,
    pub describe: Option<&'a dyn Describe>,
    /// Set if it is known only by whole paths, so that no node can be given fresh children.
    pub stored_paths: Option<&'a dyn StoredPaths>,
    /// Set if it is no plain nest.
    pub choose: Option<&'a dyn Choose>,
    pub stationary: Option<&'a dyn Stationary>,
}

/// Knows more of its decision than its slopes and its feasible set.
pub trait Decide {
    /// The reason, if there are slopes but they would give a wrong gradient.
    fn why_no_gradient(&self) -> Option<String> {
        None
    }

    /// Whether [`Decide::why_no_gradient`] knows of every jump, so that none need be looked for.
    fn knows_its_jumps(&self) -> bool {
        false
    }

    /// Whether the best decision is that of the largest value.
    fn maximizes(&self) -> bool {
        false
    }

    /// Adds the constraints and the whole numbers that its feasible set does not have.
    fn constrain(&self, _region: &mut Region) {}

    /// A descent by steps, with what the problem knows of its own scales and costs.
    fn adapt<'a>(&self, search: Search<'a>) -> Search<'a> {
        search
    }

    /// Says so if a decision means nothing, though F can be evaluated there.
    fn doubt(&self, _decision: &[f64]) -> Option<Warning> {
        None
    }

    /// If the problem was made of data: what a best `decision` is worth on data that did not choose it.
    fn held_out(&self, _decision: &[f64], _seed: u64) -> Option<Answer> {
        None
    }

    /// A decision in the user's own terms.
    fn table(&self, _decision: &[f64]) -> Option<PolicyTable> {
        None
    }
}

/// Has a choice to make at a state.
pub trait Act {
    /// The choice that is faced in this state, at the stage with this index.
    fn situation(&self, stage: usize, state: &[f64]) -> Result<Situation<'_>, InvalidInput>;
}

/// Has no end, and one rule for all stages that is known exactly.
pub trait Stationary {
    fn discount(&self) -> f64;

    /// What a path holds at each stage.
    fn columns(&self) -> Vec<String>;

    /// A batch for each of so many `stages`, with a row for each path.
    fn paths(&self, paths: usize, stages: usize, noise: Noise) -> Result<Vec<Batch>, Error>;
}

/// Has stages that choose, take other summaries than the mean, or never end.
pub trait Choose {
    fn staged(&self) -> &Staged;

    /// The same with the `wanted` parameters left movable, or all that can be.
    fn nudged(
        &self,
        wanted: Option<&[String]>,
    ) -> Result<((Staged, Vec<Parameter>), Omissions), InvalidInput>;
}

/// Has parameters in which F can be differentiated.
pub trait Vary: Movable {
    fn parameter_names(&self) -> Vec<&str>;

    /// A name as that list would spell it.
    fn spelled(&self, name: &str) -> String {
        name.into()
    }

    /// The derivatives along paths in these parameters, or why they would be wrong.
    fn along_paths(&self, names: &[&str]) -> Result<Box<dyn Sensitive + '_>, String>;

    /// The same with the outcomes of draws held, so that their scores take the place of their slopes, if that is sound.
    fn with_scores(&self, _names: &[&str]) -> Option<Box<dyn Sensitive + '_>> {
        None
    }

    /// What differences in a parameter need, or why they would be wrong.
    fn knob(&self, name: &str) -> Result<Knob, String>;
}

/// Has a plainer form of its rule than the fitted inner values.
pub trait Tabulate {
    fn policy(&self, guide: &Guide, at: &[f64]) -> Result<PolicyTable, Error>;

    /// What a fit says of these states, if that is not their inner values.
    fn values(
        &self,
        _guide: &Guide,
        _stage: usize,
        _states: Columns<'_>,
    ) -> Result<Option<Batch>, InvalidInput> {
        Ok(None)
    }
}

/// Can say what was read from its statement.
pub trait Describe {
    /// What was worked out that its user did not state, a line each.
    fn inferences(&self) -> Vec<String>;

    /// All names that its stages give values to.
    fn names(&self) -> Vec<String>;

    /// How many numbers a name has after a stage's draws, if it has any by then.
    fn length_of(&self, name: &str, stage: usize) -> Option<usize>;

    /// The entries that a stage needs.
    fn state_names(&self, stage: usize) -> Vec<String>;
}

type Chooser<'a> = Box<dyn Fn(&[f64]) -> Option<usize> + 'a>;

/// A choice, as a problem whose values settle it.
pub struct Situation<'a> {
    pub problem: Box<dyn Runnable + 'a>,
    /// Gives the best action for those values, if they are those of actions.
    pub best: Chooser<'a>,
    pub labels: &'static [&'static str],
}

impl<'a> Situation<'a> {
    pub fn new(problem: impl Runnable + 'a, best: impl Fn(&[f64]) -> Option<usize> + 'a) -> Self {
        Self { problem: Box::new(problem), best: Box::new(best), labels: &[] }
    }
}

/// A warning for each parameter that was left out.
pub type Omissions = Vec<Warning>;
