//! One run's clock, budgets, counts and threads.

mod tasks;

use std::sync::Arc;
use std::time::Instant;

use mcco_engine::{check, check_shape};
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::warning::Warning;
use crate::{Error, InvalidInput, Plan, Problem, Progress, Settings, Status};

/// The time of a run to a tolerance that is given none.
const DEFAULT_SECONDS: f64 = 60.0;

/// What has been drawn.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Work {
    pub scenarios: u64,
    pub nodes: u64,
}

/// Totals at which a run stops.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub seconds: f64,
    pub scenarios: u64,
    pub nodes: u64,
}

/// The state that all phases of a run share.
#[derive(Clone)]
pub struct Session {
    pub settings: Settings,
    pub limits: Limits,
    pub spent: Work,
    pub warnings: Vec<Warning>,
    /// Time spent by the runs that this one continues.
    pub earlier_seconds: f64,
    /// The number of shards, of which this run is one.
    pub(crate) parts: u64,
    pub(crate) nodes_before: u64,
    threads: usize,
    pub(crate) next_report: f64,
    started: Instant,
    /// The part of the time that passed before any sampling.
    setup_seconds: f64,
    pool: Option<Arc<ThreadPool>>,
    phase: &'static str,
    expected_scenarios: Option<f64>,
}

impl Session {
    pub fn new(settings: &Settings) -> Result<Self, InvalidInput> {
        let cores =
            || std::thread::available_parallelism().map_or(1, |cores| cores.get().min(1024));
        let seconds = settings.max_seconds.unwrap_or(f64::INFINITY);
        if settings.max_scenarios == Some(0) {
            return Err(InvalidInput::new("max_scenarios", 0, "1 or more"));
        }
        Ok(Self {
            limits: Limits {
                seconds: check::number("max_seconds", seconds, seconds > 0.0, "above 0")?,
                scenarios: settings.max_scenarios.unwrap_or(u64::MAX),
                nodes: u64::MAX,
            },
            threads: check::count("threads", settings.threads.unwrap_or_else(cores), 1, 1024)?,
            settings: settings.clone(),
            spent: Work::default(),
            warnings: Vec::new(),
            earlier_seconds: 0.0,
            parts: 1,
            nodes_before: 0,
            next_report: 0.0,
            started: settings.started.unwrap_or_else(Instant::now),
            setup_seconds: settings.started.map_or(0.0, |started| started.elapsed().as_secs_f64()),
            pool: None,
            phase: "sampling",
            expected_scenarios: None,
        })
    }

    /// Checks the problem's shape, and returns the decision at which to run it.
    pub fn decision(&mut self, problem: &dyn Problem) -> Result<Vec<f64>, InvalidInput> {
        check_shape(problem)?;
        self.warn_all(problem.warnings().into_iter().map(Warning::Stated));
        self.spent.scenarios = self.spent.scenarios.max(problem.setup_scenarios());
        let own = problem.decision();
        let at = self.settings.at.as_ref().unwrap_or(&own);
        check::length("at", at.len(), own.len(), "decision variable of this problem")?;
        check::all_finite("at", at)?;
        Ok(at.clone())
    }

    pub fn seed(&self) -> u64 {
        self.settings.seed
    }

    /// Whether the user gave a budget.
    pub fn has_budget(&self) -> bool {
        self.settings.max_seconds.is_some_and(f64::is_finite)
            || self.settings.max_scenarios.is_some()
    }

    /// A run to a tolerance has a minute unless it was given a time.
    pub fn limit_time_by_default(&mut self) {
        self.limits.seconds = self.settings.max_seconds.unwrap_or(DEFAULT_SECONDS);
    }

    /// Refuses a fixed plan that is too large to start without a budget.
    pub fn check_size(&self, plan: &Plan) -> Result<(), InvalidInput> {
        let expected = plan.trees() as f64 * plan.expected_scenarios_per_tree() / self.parts as f64;
        if expected > 1e12
            && self.settings.max_seconds.is_none()
            && self.settings.max_scenarios.is_none()
        {
            let allowed = "at most 1e12 unless max_seconds or max_scenarios is given";
            let name = "the plan's expected number of scenarios";
            return Err(InvalidInput::new(name, format!("{expected:.4e}"), allowed));
        }
        Ok(())
    }

    /// Holds back a share of the budgets. Restoring the limits releases it.
    pub fn reserve(&mut self, share: f64) {
        self.limits.seconds *= 1.0 - share;
        if self.limits.scenarios < u64::MAX {
            self.limits.scenarios -= (share * self.limits.scenarios as f64) as u64;
        }
    }

    /// Refuses settings that `command` would ignore.
    pub fn refuse_storage(&self, command: &str) -> Result<(), InvalidInput> {
        self.settings.checkpoint.as_ref().map_or(Ok(()), |_| {
            Err(InvalidInput::because("checkpoint", format!("would be ignored by {command}")))
        })
    }

    pub fn refuse_executor(&self, command: &str) -> Result<(), InvalidInput> {
        self.settings.executor.as_ref().map_or(Ok(()), |_| {
            Err(InvalidInput::because("executor", format!("would be ignored by {command}")))
        })
    }

    pub fn wants_trace(&self) -> bool {
        self.settings.trace
    }

    pub fn scenarios_left(&self) -> f64 {
        self.limits.scenarios.saturating_sub(self.spent.scenarios) as f64
    }

    /// How many more nodes of this plan the whole run's budgets allow.
    pub fn affordable_nodes(&self, plan: &Plan) -> f64 {
        self.affordable_at(plan.expected_nodes_per_tree() / plan.expected_scenarios_per_tree())
    }

    /// The same for so many nodes to a scenario. The clock counts only once the speed so far means something.
    pub fn affordable_at(&self, nodes_per_scenario: f64) -> f64 {
        let left = |most: u64| most.saturating_sub(self.spent.scenarios) as f64;
        let scenarios = self.settings.max_scenarios.map_or(f64::INFINITY, left);
        let by_scenarios = scenarios * nodes_per_scenario;
        let elapsed = self.elapsed();
        let nodes = (self.spent.nodes - self.nodes_before) as f64;
        // The speed of this machine says nothing about that of an executor.
        if elapsed - self.setup_seconds < 0.25 || nodes < 1e5 || self.settings.executor.is_some() {
            return by_scenarios;
        }
        let seconds_left =
            (self.settings.max_seconds.unwrap_or(DEFAULT_SECONDS) - elapsed).max(0.0);
        by_scenarios.min(nodes / (elapsed - self.setup_seconds) * seconds_left)
    }

    /// Time since this run began.
    pub fn elapsed(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    /// Computing time, earlier runs included.
    pub fn seconds(&self) -> f64 {
        self.earlier_seconds + self.elapsed()
    }

    /// Adds a warning, unless the run has it already. One from a checkpoint is known only by its words.
    pub fn warn(&mut self, warning: Warning) {
        if self.warnings.iter().all(|known| known.to_string() != warning.to_string()) {
            self.warnings.push(warning);
        }
    }

    pub fn warn_all(&mut self, warnings: impl IntoIterator<Item = Warning>) {
        warnings.into_iter().for_each(|warning| self.warn(warning));
    }

    /// Names the phase for progress reports, with the scenarios that remain if they are known.
    pub fn begin(&mut self, phase: &'static str, remaining_scenarios: Option<f64>) {
        self.phase = phase;
        self.expected_scenarios =
            remaining_scenarios.map(|left| self.spent.scenarios as f64 + left);
    }

    /// Runs a phase on a share of what is left of the budgets, and on at most `nodes` nodes.
    /// Gives `None` if that does not suffice.
    pub fn within<T>(
        &mut self,
        share: f64,
        nodes: f64,
        phase: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        let (outer, now) = (self.limits, self.elapsed());
        let scenarios = (share * self.scenarios_left()) as u64;
        self.limits = Limits {
            seconds: now + share * (outer.seconds - now),
            scenarios: self.spent.scenarios.saturating_add(scenarios).min(outer.scenarios),
            nodes: self.spent.nodes.saturating_add(nodes as u64).min(outer.nodes),
        };
        let outcome = phase(self);
        self.limits = outer;
        match outcome {
            Err(Error::Stopped { status: Status::Budget, .. }) => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    pub fn stopped(&self, status: Status) -> Error {
        Error::stopped(status, self.spent.scenarios, self.seconds())
    }

    /// Why the run must stop, if it must, once it has drawn `total`.
    pub fn must_stop(&self, total: Work) -> Option<Status> {
        if self.settings.interrupt.is_raised() {
            return Some(Status::Interrupted);
        }
        (self.limits.exceeded_by(total) || self.elapsed() > self.limits.seconds)
            .then_some(Status::Budget)
    }

    /// Fails if the run must stop now.
    pub fn check(&self) -> Result<(), Error> {
        self.must_stop(self.spent).map_or(Ok(()), |status| Err(self.stopped(status)))
    }

    /// Tells the observer, if there is one and it is due.
    pub fn report(&self, scenarios: u64, next_report: &mut f64) {
        let Some(observer) = &self.settings.observer else { return };
        let seconds = self.elapsed();
        if seconds >= *next_report {
            *next_report = seconds + 0.1;
            let done = |expected: f64| {
                (scenarios as f64 / expected.min(self.limits.scenarios as f64))
                    .max(seconds / self.limits.seconds)
                    .min(1.0)
            };
            observer(&Progress {
                phase: self.phase,
                scenarios,
                fraction: self.expected_scenarios.map(done),
                seconds,
            });
        }
    }

    pub fn report_now(&mut self) {
        let mut next_report = self.next_report;
        self.report(self.spent.scenarios, &mut next_report);
        self.next_report = next_report;
    }

    /// The threads besides the caller's. They are the session's own, so no global pool is set up.
    fn pool(&mut self) -> Result<Arc<ThreadPool>, Error> {
        if let Some(pool) = &self.pool {
            return Ok(pool.clone());
        }
        let builder = ThreadPoolBuilder::new().num_threads(self.threads - 1).stack_size(16 << 20);
        let pool = builder.build().map_err(|error| Error::Workers(error.into()))?;
        Ok(self.pool.insert(Arc::new(pool)).clone())
    }
}

impl Limits {
    pub(crate) fn exceeded_by(&self, total: Work) -> bool {
        total.scenarios > self.scenarios || total.nodes > self.nodes
    }
}

impl std::ops::Add for Work {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            scenarios: self.scenarios.saturating_add(other.scenarios),
            nodes: self.nodes.saturating_add(other.nodes),
        }
    }
}
