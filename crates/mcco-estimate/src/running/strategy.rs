//! What sets one estimator apart from another, as a run sees it.

use mcco_engine::{Calls, probe_draws};
use serde_json::{Value, json};

use crate::goal::Aim;
use crate::probe::Probe;
use crate::sampling::{Prepared, Subject};
use crate::session::Session;
use crate::tuning::Pilot;
use crate::{Error, Goal, Tolerance};

/// Skewed trees tend to understate their variance, so a run aims a little below its tolerance.
pub const NESTED_MARGIN: f64 = 0.95;

pub trait Strategy: Sync {
    /// The problem whose trees are drawn. Before preparation it is the user's own.
    fn subject(&self) -> Subject<'_>;

    /// The tolerance, unless the number of trees is fixed.
    fn tolerance(&self) -> Option<Tolerance>;

    /// The choices that stored samples must share with this run.
    fn describe(&self) -> Value;

    /// Other ways in which earlier releases described runs that this one can go on from.
    fn earlier_descriptions(&self) -> Vec<Value> {
        Vec::new()
    }

    /// Runs the pilot, if there is one. Each `round` draws fresh samples.
    fn prepare(
        &mut self,
        at: &[f64],
        tolerance: Option<Tolerance>,
        round: u64,
        session: &mut Session,
    ) -> Result<Prepared, Error>;

    /// Has the next preparation start from the state that one for a similar problem left.
    fn start_from(&mut self, _neighbour: &Value) {}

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
            Aim::Tolerance(_, family) => json!({ "family": family, "independent": independent }),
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
                let calls = Calls { problem: self.subject.problem, at };
                let probe = Probe::run(
                    calls,
                    &probe_draws(calls.problem)?,
                    Some(tolerance),
                    round,
                    session,
                )?;
                let report = Pilot::new(self.subject, at, tolerance, family, round).run(session)?;
                Ok(Prepared { caution: probe.plain, ..report.into() })
            }
        }
    }
}
