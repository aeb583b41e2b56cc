//! How a run is carried out: seed, threads, budgets and observers.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use crate::CallError;

/// Stops a run from another thread or a signal handler. Clones share one flag.
#[derive(Clone, Debug, Default)]
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    /// A flag that is not raised.
    pub fn new() -> Self {
        Self::default()
    }

    /// Asks the run to stop and return what it has.
    pub fn raise(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether a stop was asked for.
    pub fn is_raised(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// How far a run has come.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// What it is doing, such as `pilot` or `sampling`.
    pub phase: &'static str,
    /// Leaves drawn so far.
    pub scenarios: u64,
    /// The share of the work that is done, from 0 to 1, once the amount is known.
    pub fraction: Option<f64>,
    /// Time so far.
    pub seconds: f64,
}

type Observer = Arc<dyn Fn(&Progress) + Send + Sync>;

/// Runs tasks elsewhere, by giving each to `run_task` along with the same strategy.
#[doc(hidden)]
pub trait Executor: Send + Sync {
    /// How many tasks run at once. It may change during a run.
    fn workers(&self) -> usize;

    /// Starts a task, and returns a number for it.
    fn submit(&self, task: String) -> Result<u64, CallError>;

    /// The task's answer, or `None` if it has none within about a tenth of a second.
    fn wait(&self, ticket: u64) -> Result<Option<String>, CallError>;

    /// Gives up on all tasks that are left.
    fn cancel(&self);
}

/// Everything about a run but its problem and its goal. Values are checked when the run starts.
#[derive(Clone, Default)]
#[must_use]
pub struct Settings {
    pub(crate) seed: u64,
    pub(crate) threads: Option<usize>,
    pub(crate) max_seconds: Option<f64>,
    pub(crate) max_scenarios: Option<u64>,
    pub(crate) at: Option<Vec<f64>>,
    pub(crate) interrupt: Interrupt,
    pub(crate) observer: Option<Observer>,
    pub(crate) trace: bool,
    pub(crate) checkpoint: Option<PathBuf>,
    pub(crate) label: String,
    pub(crate) code: Option<String>,
    pub(crate) started: Option<Instant>,
    pub(crate) executor: Option<Arc<dyn Executor>>,
}

impl Settings {
    /// Seed 0, every core and no budget.
    pub fn new() -> Self {
        Self::default()
    }

    /// One seed gives one answer, whatever the number of threads.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The number of threads, from 1 to 1024.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Stops after this time. Infinity lifts the 60 seconds that a run to a tolerance has.
    pub fn max_seconds(self, seconds: f64) -> Self {
        Self { max_seconds: Some(seconds), ..self }
    }

    /// Stops before the scenarios, pilot included, would exceed this number.
    pub fn max_scenarios(self, scenarios: u64) -> Self {
        Self { max_scenarios: Some(scenarios), ..self }
    }

    /// The decision x, in place of the problem's own.
    pub fn at(self, decision: &[f64]) -> Self {
        Self { at: Some(decision.to_vec()), ..self }
    }

    /// Stops when `interrupt` is raised.
    pub fn interrupt(self, interrupt: &Interrupt) -> Self {
        Self { interrupt: interrupt.clone(), ..self }
    }

    /// Calls `observer` about ten times a second, on the thread that started the run.
    pub fn on_progress(self, observer: impl Fn(&Progress) + Send + Sync + 'static) -> Self {
        Self { observer: Some(Arc::new(observer)), ..self }
    }

    /// Saves progress to this file about twice a second, and continues from it if it exists. A
    /// file that is damaged or belongs to another run is refused and left as it is.
    pub fn checkpoint(self, path: impl Into<PathBuf>) -> Self {
        Self { checkpoint: Some(path.into()), ..self }
    }

    /// Names the problem and its parameters. Stored samples are matched to a problem by this label
    /// and by its behaviour on a few paths, which alone could miss a change in a rare event.
    pub fn label(self, label: impl Into<String>) -> Self {
        Self { label: label.into(), ..self }
    }

    /// A digest of the problem's code, where a language can give one. A run of format 2 matches if it has one of its words.
    #[doc(hidden)]
    pub fn code(self, digest: String) -> Self {
        Self { code: Some(digest), ..self }
    }

    /// Counts time from this moment, so that the budget and the result include setting up the problem.
    #[doc(hidden)]
    pub fn started_at(self, started: Instant) -> Self {
        Self { started: Some(started), ..self }
    }

    #[doc(hidden)]
    pub fn executor(self, executor: Arc<dyn Executor>) -> Self {
        Self { executor: Some(executor), ..self }
    }

    /// Records in [`Run::trace`](crate::Run::trace) how the estimate settles.
    pub fn trace(self, trace: bool) -> Self {
        Self { trace, ..self }
    }
}

impl std::fmt::Debug for Settings {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Settings")
            .field("seed", &self.seed)
            .field("threads", &self.threads)
            .field("max_seconds", &self.max_seconds)
            .field("max_scenarios", &self.max_scenarios)
            .field("at", &self.at)
            .finish_non_exhaustive()
    }
}
