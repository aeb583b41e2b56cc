//! The one loop that runs every job. It resumes and saves, and ends a run that must stop.

use mcco_engine::Calls;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::session::Session;
use crate::storing::Checkpoint;
use crate::{Error, Problem, Status};

/// Work that goes in steps, such as an estimate, a shard or a descent.
///
/// A step draws through the session. Once a budget runs out or the run is interrupted, those draws
/// fail with [`Error::Stopped`], which the step just passes on.
pub trait Job {
    /// What a checkpoint holds.
    type State: Serialize + DeserializeOwned;

    /// The problem, by whose behaviour a checkpoint is recognised.
    fn problem(&self) -> &dyn Problem;

    /// The choices that a stored run must share with this one.
    fn describe(&self) -> Value;

    /// Whether it can go on from a run that an earlier release described in this other way.
    fn accepts(&self, _description: &Value) -> bool {
        false
    }

    /// Sets out at a decision, or takes up a `stored` state.
    fn start(
        &mut self,
        at: &[f64],
        stored: Option<Self::State>,
        session: &mut Session,
    ) -> Result<Self::State, Error>;

    /// Gives a status if this step was the last. A long step notes its progress in the `checkpoint`.
    /// One that fails must leave the state as it was last noted.
    fn step(
        &mut self,
        state: &mut Self::State,
        checkpoint: &mut Checkpoint,
        session: &mut Session,
    ) -> Result<Option<Status>, Error>;

    /// Says how the run ends, now that a step was cut short for this `cause`.
    fn stop(
        &mut self,
        _state: &mut Self::State,
        cause: Status,
        _session: &mut Session,
    ) -> Result<Status, Error> {
        Ok(cause)
    }
}

/// Runs a job to its end.
pub fn drive<J: Job>(job: &mut J, session: &mut Session) -> Result<(J::State, Status), Error> {
    let at = session.decision(job.problem())?;
    let calls = Calls { problem: job.problem(), at: &at };
    let accepts = |description: &Value| job.accepts(description);
    let (mut checkpoint, stored) = Checkpoint::open(calls, job.describe(), &accepts, session)?;
    let stored = stored.as_ref().map(J::State::deserialize).transpose();
    let mut state = job.start(&at, stored.map_err(|cause| checkpoint.damaged(cause))?, session)?;
    let mut ending = None;
    let status = loop {
        checkpoint.note(&state, session.spent);
        if let Some(status) = ending {
            break Ok(status);
        }
        match job.step(&mut state, &mut checkpoint, session) {
            Ok(status) => ending = status,
            Err(Error::Stopped { status, .. }) => break job.stop(&mut state, status, session),
            Err(error) => break Err(error),
        }
    };
    session.warn_all(checkpoint.close(&state));
    Ok((state, status?))
}
