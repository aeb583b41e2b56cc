//! What sets one estimator apart from another, as the driver sees it.

use serde_json::{Value, json};

use crate::engine::{Fanned, Pilot, Session, Subject, Tuning};
use crate::stating::goal::Aim;
use crate::{Error, Family, Goal, Plan, Tolerance, TracePoint};

/// Skewed trees tend to understate their variance, so a run aims a little below its tolerance.
pub const NESTED_MARGIN: f64 = 0.95;

/// The outcome of whatever precedes the main run.
#[derive(Clone, Debug)]
pub struct Prepared {
    pub plan: Plan,
    pub bias: Option<f64>,
    pub warnings: Vec<String>,
    /// What [`Strategy::restore`] needs to draw the same trees elsewhere.
    pub state: Value,
    /// Set if the trees are guided paths. These measure their own bias.
    pub fanned: Option<Fanned>,
    /// The estimates that were made on the way.
    pub trace: Vec<TracePoint>,
}

impl From<Plan> for Prepared {
    fn from(plan: Plan) -> Self {
        Self {
            plan,
            bias: None,
            warnings: Vec::new(),
            state: Value::Null,
            fanned: None,
            trace: Vec::new(),
        }
    }
}

impl From<Tuning> for Prepared {
    fn from(tuning: Tuning) -> Self {
        Self { bias: tuning.bias, warnings: tuning.warnings, ..tuning.plan.into() }
    }
}

pub trait Strategy {
    /// The problem whose trees are drawn. Before preparation it is the user's own.
    fn subject(&self) -> Subject<'_>;

    /// The tolerance, unless the number of trees is fixed.
    fn tolerance(&self) -> Option<Tolerance>;

    /// The choices that stored samples must share with this run.
    fn describe(&self) -> Value;

    /// Whether this may go on from the samples of nested sampling as `auto` tunes it.
    fn may_nest(&self) -> bool {
        false
    }

    /// Runs the pilot, if there is one. Each `round` draws fresh samples.
    fn prepare(
        &mut self,
        at: &[f64],
        tolerance: Option<Tolerance>,
        round: u64,
        session: &mut Session,
    ) -> Result<Prepared, Error>;

    /// Takes up where an earlier [`Strategy::prepare`] left off.
    fn restore(&mut self, _state: &Value) -> Result<(), Error> {
        Ok(())
    }

    /// The share that the standard error may take of what the bias leaves of the tolerance.
    fn margin(&self) -> f64 {
        NESTED_MARGIN
    }

    /// The method's name, if the plan does not tell it.
    fn method(&self) -> Option<&'static str> {
        None
    }
}

/// Nested sampling: a fixed plan, or one that the pilot tunes.
pub struct Nested<'a> {
    pub subject: Subject<'a>,
    pub goal: Goal,
}

impl Strategy for Nested<'_> {
    fn subject(&self) -> Subject<'_> {
        self.subject
    }

    fn tolerance(&self) -> Option<Tolerance> {
        self.goal.tolerance()
    }

    fn describe(&self) -> Value {
        let independent = self.subject.twin.is_some();
        match &self.goal.0 {
            Aim::Plan(plan) => json!({ "plan": plan, "independent": independent }),
            Aim::Tolerance(_, family) => describe_tuned(family, independent),
        }
    }

    fn prepare(
        &mut self,
        at: &[f64],
        tolerance: Option<Tolerance>,
        round: u64,
        session: &mut Session,
    ) -> Result<Prepared, Error> {
        match &self.goal.0 {
            Aim::Plan(plan) => Ok(plan.clone().into()),
            Aim::Tolerance(own, family) => {
                let tolerance = tolerance.unwrap_or(*own);
                Ok(Pilot::new(self.subject, at, tolerance, family, round).run(session)?.into())
            }
        }
    }
}

pub(crate) fn describe_tuned(family: &Family, independent: bool) -> Value {
    json!({ "family": family, "independent": independent })
}
