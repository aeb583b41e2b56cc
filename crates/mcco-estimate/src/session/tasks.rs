//! Runs numbered tasks on many threads and takes their results in order.
//!
//! What a run keeps is always an unbroken prefix of its tasks. Keeping a task that finished after
//! an unfinished one would favour small trees, and would make the result depend on timing.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use mcco_engine::Guard;

use super::{Session, Work};
use crate::{Error, Status};

/// What running tasks read without taking the lock.
struct Beacon {
    /// Tasks from this number on will not be kept.
    end: AtomicU64,
    scenarios: AtomicU64,
    nodes: AtomicU64,
}

struct TaskGuard<'a> {
    session: &'a Session,
    beacon: &'a Beacon,
    task: u64,
    work: Work,
    /// Only the calling thread reports progress.
    next_report: Option<f64>,
}

impl Guard for TaskGuard<'_> {
    fn count(&mut self, nodes: usize, are_leaves: bool) -> Result<(), Error> {
        self.work = self.work
            + Work { scenarios: if are_leaves { nodes as u64 } else { 0 }, nodes: nodes as u64 };
        let total = self.report();
        let abandoned = self.task >= self.beacon.end.load(Relaxed);
        match self.session.must_stop(total).or(abandoned.then_some(Status::Budget)) {
            None => Ok(()),
            Some(status) => Err(self.session.stopped(status)),
        }
    }
}

impl TaskGuard<'_> {
    fn report(&mut self) -> Work {
        let kept = Work {
            scenarios: self.beacon.scenarios.load(Relaxed),
            nodes: self.beacon.nodes.load(Relaxed),
        };
        let total = kept + self.work;
        if let Some(next_report) = &mut self.next_report {
            self.session.report(total.scenarios, next_report);
        }
        total
    }
}

struct Queue<T, K> {
    next_to_start: u64,
    next_to_keep: u64,
    finished: BTreeMap<u64, Result<(T, Work), Error>>,
    spent: Work,
    failure: Option<Error>,
    keep: K,
}

struct Board<'a, T, K> {
    session: &'a Session,
    beacon: Beacon,
    queue: Mutex<Queue<T, K>>,
    changed: Condvar,
}

/// Releases the other threads when user code panics on this one.
struct AbandonOnPanic<'a>(&'a Beacon);

impl Drop for AbandonOnPanic<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.end.store(0, Relaxed);
        }
    }
}

impl Session {
    /// Runs `tasks`, each with the scratch that `new_worker` made for its thread, and hands the
    /// results to `keep` in order, with the run's work so far. The first error in that order ends it.
    pub fn run_tasks<W, T: Send>(
        &mut self,
        tasks: Range<u64>,
        new_worker: impl Fn() -> W + Sync,
        run: impl Fn(&mut W, u64, &mut dyn Guard) -> Result<T, Error> + Sync,
        keep: impl FnMut(u64, T, Work) -> Result<(), Error> + Send,
    ) -> Result<(), Error> {
        let helpers =
            (self.threads as u64).min(tasks.end.saturating_sub(tasks.start)).saturating_sub(1);
        let pool = (helpers > 0).then(|| self.pool()).transpose()?;
        let board = Board {
            session: self,
            beacon: Beacon {
                end: tasks.end.into(),
                scenarios: self.spent.scenarios.into(),
                nodes: self.spent.nodes.into(),
            },
            queue: Mutex::new(Queue {
                next_to_start: tasks.start,
                next_to_keep: tasks.start,
                finished: BTreeMap::new(),
                spent: self.spent,
                failure: None,
                keep,
            }),
            changed: Condvar::new(),
        };
        let work = |next_report| board.work(new_worker(), &run, next_report);
        let next_report = match pool {
            None => work(Some(self.next_report)),
            Some(pool) => pool.in_place_scope(|scope| {
                for _ in 0..helpers {
                    scope.spawn(|_| _ = work(None));
                }
                work(Some(self.next_report))
            }),
        };
        let Queue { spent, failure, .. } =
            board.queue.into_inner().unwrap_or_else(PoisonError::into_inner);
        (self.spent, self.next_report) = (spent, next_report.unwrap_or_default());
        match failure {
            Some(Error::Stopped { status, .. }) => Err(self.stopped(status)),
            failure => failure.map_or(Ok(()), Err),
        }
    }

    /// Does `work` on this thread, within the budgets.
    pub fn guarded<T: Send>(
        &mut self,
        work: impl Fn(&mut dyn Guard) -> Result<T, Error> + Sync,
    ) -> Result<T, Error> {
        Ok(self.collect_tasks(1, || (), |(), _, guard| work(guard))?.remove(0))
    }

    /// Like [`Session::run_tasks`], and returns the results.
    pub fn collect_tasks<W, T: Send>(
        &mut self,
        tasks: usize,
        new_worker: impl Fn() -> W + Sync,
        run: impl Fn(&mut W, usize, &mut dyn Guard) -> Result<T, Error> + Sync,
    ) -> Result<Vec<T>, Error> {
        let mut results = Vec::with_capacity(tasks);
        let keep = |_, result, _| {
            results.push(result);
            Ok(())
        };
        let run = |worker: &mut W, task, guard: &mut dyn Guard| run(worker, task as usize, guard);
        self.run_tasks(0..tasks as u64, new_worker, run, keep)?;
        Ok(results)
    }
}

impl<T, K: FnMut(u64, T, Work) -> Result<(), Error>> Board<'_, T, K> {
    fn lock(&self) -> MutexGuard<'_, Queue<T, K>> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn work<W>(
        &self,
        mut worker: W,
        run: &impl Fn(&mut W, u64, &mut dyn Guard) -> Result<T, Error>,
        next_report: Option<f64>,
    ) -> Option<f64> {
        let _on_panic = AbandonOnPanic(&self.beacon);
        // Results wait in memory behind a slow task, so only so many may.
        let window = 32 * self.session.threads as u64;
        let mut guard = TaskGuard {
            session: self.session,
            beacon: &self.beacon,
            task: 0,
            work: Work::default(),
            next_report,
        };
        let mut queue = self.lock();
        loop {
            let end = self.beacon.end.load(Relaxed);
            guard.work = Work::default();
            if queue.next_to_start < end.min(queue.next_to_keep + window) {
                guard.task = queue.next_to_start;
                queue.next_to_start += 1;
                drop(queue);
                let outcome =
                    run(&mut worker, guard.task, &mut guard).map(|result| (result, guard.work));
                queue = self.lock();
                self.hand_in(&mut queue, guard.task, outcome);
            } else if queue.next_to_keep >= end
                || (queue.next_to_start >= end && next_report.is_none())
            {
                return guard.next_report;
            } else {
                drop(self.changed.wait_timeout(queue, Duration::from_millis(50)));
                guard.report();
                queue = self.lock();
            }
        }
    }

    fn hand_in(&self, queue: &mut Queue<T, K>, task: u64, outcome: Result<(T, Work), Error>) {
        if outcome.is_err() {
            self.beacon.end.fetch_min(task + 1, Relaxed);
        }
        queue.finished.insert(task, outcome);
        while queue.failure.is_none()
            && let Some(outcome) = queue.finished.remove(&queue.next_to_keep)
        {
            let kept = outcome.and_then(|(result, work)| {
                let spent = queue.spent + work;
                if self.session.limits.exceeded_by(spent) {
                    return Err(self.session.stopped(Status::Budget));
                }
                queue.spent = spent;
                (queue.keep)(queue.next_to_keep, result, spent)
            });
            queue.next_to_keep += 1;
            if let Err(error) = kept {
                queue.failure = Some(error);
                self.beacon.end.store(0, Relaxed);
            }
        }
        self.beacon.scenarios.store(queue.spent.scenarios, Relaxed);
        self.beacon.nodes.store(queue.spent.nodes, Relaxed);
        self.changed.notify_all();
    }
}
