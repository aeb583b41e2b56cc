//! Hands the blocks of a main run to other processes. Whoever implements [`Executor`] schedules.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::{Sampling, Session, Strategy, Tally, Work};
use crate::{CallError, Error, InvalidInput, Settings, Status};

/// The most nodes in a task, so that a lost one costs little and a budget is noticed soon.
const TASK_NODES: f64 = 1e8;

/// Runs tasks elsewhere, by giving each to [`run_task`] along with the same strategy.
pub trait Executor: Send + Sync {
    /// How many tasks run at once.
    fn workers(&self) -> usize;

    /// Starts a task, and returns a number for it.
    fn submit(&self, task: String) -> Result<u64, CallError>;

    /// The task's answer, or `None` if it has none within about a tenth of a second.
    fn wait(&self, ticket: u64) -> Result<Option<String>, CallError>;

    /// Gives up on all tasks that are left.
    fn cancel(&self);
}

#[derive(Serialize, Deserialize)]
struct Task {
    /// Its tally is empty, and starts at the task's first block.
    sampling: Sampling,
    end: u64,
    max_seconds: Option<f64>,
    max_scenarios: u64,
}

#[derive(Serialize, Deserialize)]
struct Answer {
    tally: Tally,
    spent: Work,
}

fn to_json(message: &impl Serialize) -> String {
    serde_json::to_string(message).expect("messages have only text keys")
}

/// Draws the blocks of one task on one thread.
pub fn run_task(strategy: &mut dyn Strategy, task: &str) -> Result<String, Error> {
    let Task { mut sampling, end, max_seconds, max_scenarios } = serde_json::from_str(task)
        .map_err(|error| InvalidInput::because("the task", format!("is damaged: {error}")))?;
    strategy.restore(&sampling.state)?;
    let settings = Settings::new()
        .threads(1)
        .max_seconds(max_seconds.unwrap_or(f64::INFINITY))
        .max_scenarios(max_scenarios);
    let mut session = Session::new(&settings)?;
    match sampling.advance(strategy.subject(), end, &mut session) {
        Ok(_) | Err(Error::Stopped { .. }) => {
            Ok(to_json(&Answer { tally: sampling.tally, spent: session.spent }))
        }
        Err(error) => Err(error),
    }
}

impl Sampling {
    /// Like the local loop, this keeps an unbroken prefix of the blocks.
    pub(super) fn advance_remotely(
        &mut self,
        executor: &dyn Executor,
        end: u64,
        session: &mut Session,
    ) -> Result<(), Error> {
        let (forest, first, window) =
            (self.forest.clone(), self.tally.end(), 2 * executor.workers().max(1));
        let trees = (forest.trees_before(end).saturating_sub(forest.trees_before(first)) as f64)
            .min(session.scenarios_left() / forest.scenarios_per_tree());
        let per_task =
            (trees / (2 * window) as f64).min(TASK_NODES / forest.nodes_per_tree()).max(1.0) as u64;
        let (mut running, mut next, mut next_save) = (VecDeque::new(), first, 0.0);
        while self.tally.end() < end {
            if let Some(status) = session.must_stop(session.spent) {
                return Err(session.stopped(status));
            }
            while next < end && running.len() < window {
                let task_end = forest.blocks_for(forest.trees_before(next) + per_task).min(end);
                let max_seconds = Some((session.limits.seconds - session.elapsed()).max(1e-3))
                    .filter(|seconds| seconds.is_finite());
                let task = Task {
                    sampling: Self { tally: Tally::starting_at(next), ..self.clone() },
                    end: task_end,
                    max_seconds,
                    max_scenarios: (session.scenarios_left() as u64).max(1),
                };
                running.push_back((
                    executor.submit(to_json(&task)).map_err(Error::Workers)?,
                    task_end,
                ));
                next = task_end;
            }
            session.report_now();
            let (ticket, task_end) = running[0];
            let Some(answer) = executor.wait(ticket).map_err(Error::Workers)? else { continue };
            let Answer { tally, spent } =
                serde_json::from_str(&answer).map_err(|error| Error::Workers(error.into()))?;
            if session.limits.exceeded_by(session.spent + spent) {
                return Err(session.stopped(Status::Budget));
            }
            running.pop_front();
            session.spent = session.spent + spent;
            self.tally.append(tally);
            self.note_progress(session.spent, session, &mut next_save)?;
            if self.tally.end() < task_end {
                return Err(session.stopped(Status::Budget));
            }
        }
        Ok(())
    }
}
