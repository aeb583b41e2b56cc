//! An estimate as a job: the main run in rounds, and starting again with less bias.

use serde_json::{Value, json};

use super::Strategy;
use super::stopping::{StoppingTest, Verdict, fewest_trees, retunes};
use crate::driver::{Job, drive};
use crate::probe::Caution;
use crate::sampling::{Forest, Moments, Outcome, Round, Sampling, Tally};
use crate::session::{Session, Work};
use crate::storing::Checkpoint;
use crate::warning::Warning;
use crate::{Error, Problem, Status, Tolerance, TracePoint};

/// Runs a strategy to its tolerance, or through its fixed plan.
pub fn estimate_by(strategy: &mut dyn Strategy, session: &mut Session) -> Result<Outcome, Error> {
    let tolerance = strategy.tolerance().map(Tolerance::checked).transpose()?;
    if tolerance.is_some() {
        session.limit_time_by_default();
    }
    let mut job = Estimation::new(strategy, None);
    let (sampling, status) = drive(&mut job, session)?;
    let subject = job.strategy.subject();
    let mut outcome = sampling.outcome(subject, status, session)?;
    let run = &mut outcome.estimate.run;
    run.tolerance = tolerance;
    if let Some(method) = job.strategy.method() {
        run.method = method.into();
    }
    if session.wants_trace() {
        let point = |(scenarios, total): &(u64, Moments)| {
            Some(sampling.find(subject, total).ok()?.at(*scenarios))
        };
        run.trace = job.earlier.into_iter().chain(job.history.iter().filter_map(point)).collect();
    }
    Ok(outcome)
}

pub(super) struct Estimation<'s> {
    strategy: &'s mut dyn Strategy,
    /// For a shard, which part of how many it is.
    part: Option<[u64; 2]>,
    /// Whether the stored samples were drawn for another tolerance.
    is_new_goal: bool,
    /// The samples that less biased ones are to replace, until there are any of those.
    replaced: Option<Sampling>,
    /// For a trace: the estimates that came before the samples, and then scenarios and totals at
    /// growing numbers of trees.
    earlier: Vec<TracePoint>,
    history: Vec<(u64, Moments)>,
}

/// The first block of the part after `index`. Blocks are shared out evenly by their trees.
pub(super) fn boundary(sampling: &Sampling, index: u64, count: u64) -> u64 {
    let trees = u128::from(sampling.forest.plan.trees()) * u128::from(index) / u128::from(count);
    sampling.forest.blocks_for(trees as u64)
}

impl Job for Estimation<'_> {
    type State = Sampling;

    fn problem(&self) -> &dyn Problem {
        self.strategy.subject().problem
    }

    fn describe(&self) -> Value {
        self.for_part(self.strategy.describe())
    }

    fn accepts(&self, description: &Value) -> bool {
        let earlier = self.strategy.earlier_descriptions();
        earlier.into_iter().any(|own| self.for_part(own) == *description)
    }

    fn start(
        &mut self,
        at: &[f64],
        stored: Option<Sampling>,
        session: &mut Session,
    ) -> Result<Sampling, Error> {
        let is_resumed = stored.is_some();
        let mut sampling = match stored {
            Some(stored) => self.strategy.restore(&stored.state).map(|()| stored)?,
            None => self.prepare(at, None, 0, session)?,
        };
        if let Some(tolerance) = self.strategy.tolerance()
            && sampling.round.is_none_or(|round| round.tolerance != tolerance)
        {
            self.is_new_goal = is_resumed;
            // A relative tolerance can turn out tighter than the pilot thought, and so can a new one.
            let may_tighten = is_resumed
                || (matches!(tolerance, Tolerance::Relative(_)) && sampling.bias.is_some());
            let retunes = retunes(&sampling.forest, is_resumed, may_tighten);
            sampling.round = Some(self.first_round(&sampling, tolerance, retunes));
        }
        let planned = sampling.forest.plan.trees() as f64 / session.parts as f64;
        let drawn = if sampling.round.is_some() { 0 } else { sampling.tally.total().trees };
        let left = (planned - drawn as f64) * sampling.forest.scenarios_per_tree();
        session.begin("sampling", Some(left));
        Ok(sampling)
    }

    /// Rounds end at block boundaries that depend only on the samples, so the number of threads plays
    /// no part.
    fn step(
        &mut self,
        sampling: &mut Sampling,
        checkpoint: &mut Checkpoint,
        session: &mut Session,
    ) -> Result<Option<Status>, Error> {
        let Some(round) = sampling.round else {
            let [index, count] = self.part.unwrap_or([1, 1]);
            self.advance(sampling, boundary(sampling, index, count), checkpoint, session)?;
            return Ok(Some(Status::Complete));
        };
        self.advance(sampling, sampling.forest.blocks_for(round.trees), checkpoint, session)?;
        self.decide(sampling, round, None, session)
    }

    fn stop(
        &mut self,
        sampling: &mut Sampling,
        cause: Status,
        session: &mut Session,
    ) -> Result<Status, Error> {
        // The samples at hand are better than none.
        if let Some(replaced) = self.replaced.take()
            && let Some(round) = replaced.round
            && (sampling.trees() == 0 || sampling.forest.round == replaced.forest.round)
        {
            *sampling = replaced;
            self.history.clear();
            self.strategy.restore(&sampling.state)?;
            session.warn(Warning::BiasNotLowered(round.tolerance));
            return Ok(cause);
        }
        match sampling.round {
            _ if sampling.trees() == 0 && self.part.is_none() => Err(session.stopped(cause)),
            Some(round) => Ok(self.decide(sampling, round, Some(cause), session)?.unwrap_or(cause)),
            None => Ok(cause),
        }
    }
}

impl<'s> Estimation<'s> {
    pub fn new(strategy: &'s mut dyn Strategy, part: Option<[u64; 2]>) -> Self {
        Self {
            strategy,
            part,
            is_new_goal: false,
            replaced: None,
            earlier: Vec::new(),
            history: Vec::new(),
        }
    }

    fn for_part(&self, mut description: Value) -> Value {
        if let Some(part) = self.part {
            description["shard"] = json!(part);
        }
        description
    }

    /// Tunes a main run, for another `tolerance` than the strategy's own if one is given.
    fn prepare(
        &mut self,
        at: &[f64],
        tolerance: Option<Tolerance>,
        round: u64,
        session: &mut Session,
    ) -> Result<Sampling, Error> {
        let mut prepared = self.strategy.prepare(at, tolerance, round, session)?;
        self.earlier.append(&mut prepared.trace);
        self.history.clear();
        let mut sampling = Sampling::start(self.strategy.subject(), prepared, at, round, session)?;
        sampling.forest.open_ended = self.strategy.tolerance().is_some();
        if !sampling.forest.open_ended {
            session.check_size(&sampling.forest.plan)?;
        }
        if let Some([index, count]) = self.part {
            sampling.tally = Tally::starting_at(boundary(&sampling, index - 1, count));
        }
        Ok(sampling)
    }

    fn first_round(&self, sampling: &Sampling, tolerance: Tolerance, retunes: u32) -> Round {
        let forest = &sampling.forest;
        let short = (forest.plan.trees() as f64 / 8.0).min(1e6 / forest.nodes_per_tree());
        let trees = short.max(fewest_trees(self.strategy.subject(), forest)) as u64;
        Round { tolerance, trees: if sampling.trees() == 0 { trees } else { 0 }, retunes }
    }

    fn advance(
        &mut self,
        sampling: &mut Sampling,
        end: u64,
        checkpoint: &mut Checkpoint,
        session: &mut Session,
    ) -> Result<(), Error> {
        let history = &mut self.history;
        let wants_trace = session.wants_trace();
        let mut on_block = |sampling: &Sampling, spent: Work| {
            let due = history.last().map_or(16, |(_, last)| last.trees + last.trees / 16);
            if wants_trace && sampling.trees() > due {
                history.push((spent.scenarios, sampling.tally.total()));
            }
            checkpoint.note(sampling, spent);
        };
        sampling.advance_anywhere(self.strategy.subject(), end, session, &mut on_block)
    }

    /// Acts on what the trees show after a `round`, which may have been `stopped`.
    fn decide(
        &mut self,
        sampling: &mut Sampling,
        mut round: Round,
        stopped: Option<Status>,
        session: &mut Session,
    ) -> Result<Option<Status>, Error> {
        let (_, answers) = sampling.measure(self.strategy.subject(), &sampling.tally.total())?;
        let test = self.stopping_test(sampling, round, stopped.is_some(), session);
        let status = match test.verdict(&answers) {
            Verdict::Converged => Some(Status::Converged),
            Verdict::TooBiased(target) => {
                return self.retune(sampling, round, target, session).map(|()| None);
            }
            Verdict::Failed(reasons) => {
                session.warn_all(reasons);
                Some(stopped.unwrap_or(Status::Budget))
            }
            Verdict::More(needed) => {
                let left = (needed - test.trees) * test.scenarios;
                session.begin("sampling", left.is_finite().then_some(left));
                round.trees =
                    (1.005 * needed).clamp(1.02 * test.trees + 1.0, 2.0 * test.trees + 1.0) as u64;
                None
            }
        };
        if status == Some(Status::Budget) {
            // The budget may have cut the tuning short too, so a run that resumes this one may tune again.
            round.retunes = round.retunes.max(1);
        }
        sampling.round = Some(round);
        Ok(status)
    }

    fn stopping_test(
        &self,
        sampling: &Sampling,
        round: Round,
        is_stopped: bool,
        session: &Session,
    ) -> StoppingTest {
        let subject = self.strategy.subject();
        let forest = &sampling.forest;
        let (nodes, scenarios) = (forest.nodes_per_tree(), forest.scenarios_per_tree());
        let trees = sampling.trees() as f64;
        let draws = subject.statistic.map_or(1.0, |statistic| statistic.draws_per_tree())
            * sampling.caution.draws_per_tree(&forest.plan);
        StoppingTest {
            tolerance: round.tolerance,
            margin: self.strategy.margin(),
            trees,
            fewest: fewest_trees(subject, forest),
            planned: forest.plan.trees() as f64,
            affordable: trees + session.affordable_at(nodes / scenarios) / nodes,
            nodes,
            scenarios,
            is_exact: forest.is_exact(subject.problem),
            may_retune: round.retunes > 0,
            is_stopped,
            caution: Caution { paths: sampling.caution.paths / draws, ..sampling.caution },
        }
    }

    /// Replaces the samples by ones with less bias than this absolute `target`.
    fn retune(
        &mut self,
        sampling: &mut Sampling,
        round: Round,
        target: f64,
        session: &mut Session,
    ) -> Result<(), Error> {
        if self.is_new_goal {
            session.warn(Warning::SamplesReplaced);
        }
        let Forest { at, round: number, .. } = &sampling.forest;
        self.replaced = Some(sampling.clone());
        *sampling = self.prepare(at, Some(Tolerance::Absolute(target)), number + 1, session)?;

        let forest = &sampling.forest;
        let is_improvable = forest.fanned.is_some_and(|fanned| fanned.improvable);
        let retunes = if is_improvable { round.retunes - 1 } else { 0 };
        session.begin("sampling", Some(forest.plan.trees() as f64 * forest.scenarios_per_tree()));
        sampling.round = Some(self.first_round(sampling, round.tolerance, retunes));
        Ok(())
    }
}
