//! Hands the blocks of a main run to other processes. Whoever implements [`Executor`] schedules.

use std::collections::VecDeque;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::Strategy;
use crate::sampling::{Sampling, Subject, Tally};
use crate::session::{Session, Work};
use crate::settings::Executor;
use crate::{CallError, Error, InvalidInput, Settings, Status};

/// How the blocks are cut into tasks.
struct Thresholds {
    /// The most nodes in a task, so that a lost one costs little and a budget is noticed soon.
    task_nodes: f64,
    /// Only an unbroken prefix of the tasks is kept. So under a time budget they start at this many
    /// nodes, and then take at most this share of the time that is left.
    first_task_nodes: f64,
    task_share: f64,
    /// How long past the deadline workers have to hand in what they have.
    grace_seconds: f64,
}

const THRESHOLDS: Thresholds =
    Thresholds { task_nodes: 1e8, first_task_nodes: 1e6, task_share: 0.125, grace_seconds: 1.0 };

#[derive(Serialize, Deserialize)]
pub struct Task {
    /// Its tally is empty, and starts at the task's first block.
    sampling: Sampling,
    end: u64,
    /// The time that was left when it was sent, and when that was. It may wait in a queue.
    max_seconds: Option<(f64, SystemTime)>,
    max_scenarios: u64,
}

#[derive(Serialize, Deserialize)]
struct Answer {
    tally: Tally,
    spent: Work,
    seconds: f64,
    /// Why the task ended early, if it did.
    stopped: Option<Status>,
}

fn to_json(message: &impl Serialize) -> String {
    serde_json::to_string(message).expect("messages have only text keys")
}

/// Draws the blocks of one task on one thread.
pub fn run_task(strategy: &mut dyn Strategy, task: &str) -> Result<String, Error> {
    let task = Task::parse(task)?;
    strategy.restore(task.state())?;
    task.run(strategy.subject())
}

impl Task {
    pub fn parse(text: &str) -> Result<Self, InvalidInput> {
        serde_json::from_str(text)
            .map_err(|error| InvalidInput::because("the task", format!("is damaged: {error}")))
    }

    /// What its subject is made from.
    pub fn state(&self) -> &serde_json::Value {
        &self.sampling.state
    }

    pub fn run(self, subject: Subject<'_>) -> Result<String, Error> {
        let Self { mut sampling, end, max_seconds, max_scenarios } = self;
        let left = |(seconds, sent): (f64, SystemTime)| {
            (seconds - sent.elapsed().unwrap_or_default().as_secs_f64()).max(1e-9)
        };
        let seconds = max_seconds.map_or(f64::INFINITY, left);
        let settings = Settings::new().threads(1).max_seconds(seconds).max_scenarios(max_scenarios);
        let mut session = Session::new(&settings)?;
        let stopped = match sampling.advance(subject, end, &mut session, &mut |_, _| {}) {
            Err(Error::Stopped { status, .. }) => Some(status),
            outcome => outcome.map(|()| None)?,
        };
        let (spent, seconds) = (session.spent, session.elapsed());
        Ok(to_json(&Answer { tally: sampling.tally, spent, seconds, stopped }))
    }
}

impl Sampling {
    /// [`Sampling::advance`], on the run's executor if it has one.
    pub fn advance_anywhere(
        &mut self,
        subject: Subject<'_>,
        end: u64,
        session: &mut Session,
        on_block: &mut (dyn FnMut(&Self, Work) + Send),
    ) -> Result<(), Error> {
        match session.settings.executor.clone() {
            Some(executor) => self
                .advance_remotely(&*executor, end, session, on_block)
                .inspect_err(|_| executor.cancel()),
            None => self.advance(subject, end, session, on_block),
        }
    }

    /// Like the local loop, this keeps an unbroken prefix of the blocks.
    fn advance_remotely(
        &mut self,
        executor: &dyn Executor,
        end: u64,
        session: &mut Session,
        on_block: &mut dyn FnMut(&Self, Work),
    ) -> Result<(), Error> {
        let forest = self.forest.clone();
        let wanted = forest.trees_before(end).saturating_sub(self.trees()) as f64;
        let wanted = wanted.min(session.scenarios_left() / forest.scenarios_per_tree());
        let mut running = VecDeque::new();
        let mut next = self.tally.end();
        let mut speed = None;
        while self.tally.end() < end {
            session.report_now();
            let stop = session.must_stop(session.spent);
            let left = session.limits.seconds - session.elapsed();
            let is_late =
                (-THRESHOLDS.grace_seconds..0.0).contains(&left) && stop == Some(Status::Budget);
            if let Some(status) = stop.filter(|_| !is_late || running.is_empty()) {
                return Err(session.stopped(status));
            }
            // The spare tasks show a cluster that can grow that there is more to do.
            let window = 2 * executor.workers() + 2;
            let in_time = if left.is_finite() {
                speed.map_or(THRESHOLDS.first_task_nodes, |speed| {
                    speed * THRESHOLDS.task_share * left
                })
            } else {
                THRESHOLDS.task_nodes
            };
            let per_task = (wanted / (2 * window) as f64)
                .min(in_time.min(THRESHOLDS.task_nodes) / forest.nodes_per_tree())
                .max(1.0) as u64;
            while next < end && running.len() < window && !is_late {
                let task = Task {
                    sampling: Self { tally: Tally::starting_at(next), ..self.clone() },
                    end: forest.blocks_for(forest.trees_before(next) + per_task).min(end),
                    max_seconds: left.is_finite().then(|| (left, SystemTime::now())),
                    max_scenarios: (session.scenarios_left() as u64).max(1),
                };
                running.push_back(
                    executor.submit(to_json(&task)).map_err(|error| failed(error, session))?,
                );
                next = task.end;
            }
            let Some(answer) = executor.wait(running[0]).map_err(|error| failed(error, session))?
            else {
                continue;
            };
            let Answer { tally, spent, seconds, stopped } =
                serde_json::from_str(&answer).map_err(|error| Error::Workers(error.into()))?;
            if session.limits.exceeded_by(session.spent + spent) {
                return Err(session.stopped(Status::Budget));
            }
            running.pop_front();
            (session.spent, speed) =
                (session.spent + spent, Some(spent.nodes as f64 / seconds.max(1e-6)));
            self.tally.append(tally);
            on_block(self, session.spent);
            if let Some(status) = stopped {
                return Err(session.stopped(status));
            }
        }
        Ok(())
    }
}

/// A signal often reaches the workers too, and their failure is then only the interruption.
fn failed(error: CallError, session: &mut Session) -> Error {
    session.next_report = 0.0;
    session.report_now();
    match Error::unless_interrupted(error, Error::Workers) {
        Error::Workers(error) if !session.settings.interrupt.is_raised() => Error::Workers(error),
        _ => session.stopped(Status::Interrupted),
    }
}
