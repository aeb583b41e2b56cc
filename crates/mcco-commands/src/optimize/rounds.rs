//! The search as a job. Each round minimises on a fresh sample, from where the last one ended.

use super::samples::{Frozen, Sample};
use mcco_engine::{Error, Problem, Status};
use mcco_estimate::internal::{Checkpoint, Job, Session, Warning};
use mcco_estimate::{Tolerance, VectorEstimate};
use mcco_optim::{Iterate, Region};
use mcco_solve::{Noisy, Objective, Search, Task, feasible_start};
use serde_json::{Value, json};

use super::judge::ROUNDS;
use super::progress::{Phase, Progress, Round};
use super::sampled::Sampled;
use crate::adapters::hides_a_jump;
use crate::{Decide, Options, Runnable};

/// A sample that fails where a round would start is tried so many times, each halfway back.
const RETREATS: usize = 12;
/// For the progress bar, a round takes about so many readings.
const USUAL_READINGS: f64 = 20.0;

pub(super) struct Rounds<'a, 'f> {
    pub subject: &'a dyn Runnable,
    pub options: &'a Options,
    frozen: &'a Frozen<'f>,
    pub region: &'a Region,
    pub tolerance: Option<Tolerance>,
    pub sign: f64,
    /// The session as it was given, with its whole budgets.
    pub whole: Session,
    /// The final estimate, with its warnings.
    pub value: Option<(VectorEstimate, Vec<Warning>)>,
}

impl Job for Rounds<'_, '_> {
    type State = Progress;

    fn problem(&self) -> &dyn Problem {
        self.subject.problem()
    }

    fn describe(&self) -> Value {
        let Region { bounds, is_whole, constraints, .. } = self.region;
        let Options { method, rate, max_level, branching, fan, max_degree, .. } = self.options;
        // A constraint is known by its value at one point, to a few digits.
        let point = bounds
            .iter()
            .zip(2..)
            .map(|([low, high], count)| (1.0 / f64::from(count)).clamp(*low, *high));
        let rows = self.region.rows(&Vec::from_iter(point)).unwrap_or_default();
        let marks = rows
            .iter()
            .zip(constraints)
            .map(|(row, own)| format!("{:.9e} {:?}", row.value, own.limits));
        let region = (format!("{bounds:?}"), is_whole, Vec::from_iter(marks), self.sign);
        json!({ "best": region, "method": (method.to_string(), rate, max_level, branching, fan, max_degree) })
    }

    fn start(
        &mut self,
        at: &[f64],
        stored: Option<Progress>,
        session: &mut Session,
    ) -> Result<Progress, Error> {
        session.reserve(ROUNDS.value_share);
        let x = feasible_start(self.region, at)?;
        if x.iter().zip(at).any(|(x, at)| (x - at).abs() > 1e-12 * x.abs().max(at.abs())) {
            session.warn(Warning::StartProjected(x.clone()));
        }
        let mut progress = stored.unwrap_or_else(|| Progress::new(x));
        if let Phase::OutOfReach(scenarios) = progress.phase
            && (session.limits.scenarios > scenarios || session.limits.seconds.is_finite())
        {
            progress.phase = Phase::Open;
        }
        Ok(progress)
    }

    fn step(
        &mut self,
        state: &mut Progress,
        _: &mut Checkpoint,
        session: &mut Session,
    ) -> Result<Option<Status>, Error> {
        let mut progress = state.clone();
        let mut status = None;
        match progress.phase {
            Phase::Open => self.open(&mut progress, session)?,
            Phase::Descend | Phase::Survey => self.search(&mut progress, session)?,
            Phase::Value => status = self.confirm(&mut progress, session)?,
            Phase::Unbounded | Phase::Stuck | Phase::OutOfReach(_) => status = Some(Status::Budget),
        }
        *state = progress;
        Ok(status)
    }
}

impl<'a, 'f> Rounds<'a, 'f> {
    pub fn new(
        subject: &'a dyn Runnable,
        options: &'a Options,
        frozen: &'a Frozen<'f>,
        region: &'a Region,
        tolerance: Option<Tolerance>,
        session: &Session,
    ) -> Self {
        let sign =
            if subject.abilities().decide.is_some_and(Decide::maximizes) { -1.0 } else { 1.0 };
        Self {
            subject,
            options,
            frozen,
            region,
            tolerance,
            sign,
            whole: session.clone(),
            value: None,
        }
    }

    /// The error that is allowed where a sample has this value.
    pub fn allowed(&self, progress: &Progress, value: &Noisy) -> f64 {
        let size = value.mean.abs().max(value.std_error());
        let size = progress.size.map_or(size, |known| known.min(size));
        self.tolerance.unwrap_or(Tolerance::Relative(progress.aim)).for_size(size)
    }

    /// The same for a round's search. A rough one need be no finer than its sample is true.
    pub fn resolution(&self, progress: &Progress, round: &Round) -> f64 {
        let value = round.search.value();
        let bias = round.sample.bias().filter(|_| round.tuned_for.is_none()).unwrap_or(0.0);
        self.allowed(progress, value).max(bias.min(ROUNDS.aims[0] * value.mean.abs()))
    }

    fn open(&self, progress: &mut Progress, session: &mut Session) -> Result<(), Error> {
        let mut opened = self.open_at(progress, session);
        for _ in 0..RETREATS {
            let (Err(Error::NonFinite { .. } | Error::Call { .. }), Some(last)) =
                (&opened, &progress.round)
            else {
                break;
            };
            let back = progress.x.iter().zip(&last.from.0).map(|(x, from)| (x + from) / 2.0);
            progress.x = feasible_start(self.region, &Vec::from_iter(back))?;
            opened = self.open_at(progress, session);
        }
        (progress.round, progress.phase) = (Some(opened?), Phase::Descend);
        progress.rounds += 1;
        Ok(())
    }

    /// Gives the next sample, and the tolerance that it was tuned for.
    fn tune(
        &self,
        progress: &Progress,
        session: &mut Session,
    ) -> Result<(Sample, Option<f64>), Error> {
        let Some(Round { sample, search, .. }) = &progress.round else {
            return Ok((self.frozen.tune(&progress.x, None, None, session)?, None));
        };
        let mut tune = |at, tolerance| self.frozen.tune(at, Some(tolerance), Some(sample), session);
        if search.x() != progress.x {
            // The search has turned back. What stops F from falling for ever may be a rare event that only counts out there.
            let sample = match tune(search.x(), Tolerance::Relative(ROUNDS.aims[0])) {
                Err(Error::NonFinite { .. } | Error::Call { .. }) => {
                    tune(&progress.x, Tolerance::Relative(ROUNDS.aims[0]))
                }
                sample => sample,
            };
            return Ok((sample?, None));
        }
        let allowed = self.allowed(progress, search.value());
        let tightened = (0..progress.stalls).fold(allowed, |own, _| own * ROUNDS.tightening);
        let tolerance = if tightened.is_normal() {
            Tolerance::Absolute(tightened)
        } else {
            Tolerance::default()
        };
        Ok((tune(&progress.x, tolerance)?, Some(allowed)))
    }

    fn open_at(&self, progress: &Progress, session: &mut Session) -> Result<Round, Error> {
        let (x, last, nodes_before) = (&progress.x, progress.round.as_ref(), session.spent.nodes);
        let (sample, tuned_for) = self.tune(progress, session)?;
        let sample = sample.sized(progress.next_size, progress.rounds)?;
        let had_slopes =
            last.map_or(self.subject.differentiable().is_some(), |last| last.has_slopes);
        let has_slopes = had_slopes && !hides_a_jump(self.subject, x);
        session.begin(
            "searching",
            Some(USUAL_READINGS * sample.nodes() / self.problem().stages() as f64),
        );
        let (frozen, sign) = (self.frozen, self.sign);
        let mut sampled =
            Sampled { frozen, sample: &sample, sign, has_slopes, session, failure: None };
        let reading =
            sampled.read(x)?.ok_or_else(|| sampled.failure.take().expect("it has failed"))?;
        let from = (x.clone(), reading.value.clone());
        let task =
            &mut Task::new(&mut sampled, self.region, self.allowed(progress, &reading.value));
        // A search at a tolerance of 0 has learned no scales.
        let search = match last
            .filter(|_| tuned_for.is_some_and(f64::is_normal))
            .map(|last| last.search.clone())
        {
            Some(mut search) => search.resample(reading, task).map(|()| search),
            None => Search::new(x.clone(), reading, task),
        }?;
        Ok(Round { sample, search, has_slopes, from, tuned_for, steps: 0, nodes_before })
    }

    /// One step, or one survey.
    fn search(&self, progress: &mut Progress, session: &mut Session) -> Result<(), Error> {
        let mut round = progress.round.take().expect("a round is open");
        let (frozen, sign, has_slopes, sample) =
            (self.frozen, self.sign, round.has_slopes, round.sample.clone());
        let mut sampled =
            Sampled { frozen, sample: &sample, sign, has_slopes, session, failure: None };
        let task = &mut Task::new(&mut sampled, self.region, self.resolution(progress, &round));
        let (mut verdict, mut is_at_rest) = (None, false);
        match progress.phase {
            Phase::Survey => verdict = round.search.survey(task)?,
            _ => is_at_rest = !round.search.descend(task)?,
        }
        progress.phase = if is_at_rest { Phase::Survey } else { Phase::Descend };
        round.steps += 1;
        let may_end = round.is_tired() || (is_at_rest && self.may_skip_survey(progress, &round));
        let rough = may_end.then(|| round.search.rough_verdict(task));
        progress.failure = sampled.failure.map(|error| error.to_string());
        if progress.x != round.search.x() {
            (progress.x, progress.steps) = (round.search.x().to_vec(), progress.steps + 1);
            let iterate = Iterate::new(progress.steps, session.spent.scenarios, progress.x.clone());
            progress.trace.extend(session.wants_trace().then_some(iterate));
        }
        match (verdict, rough) {
            _ if round.search.has_run_off(self.region) => Self::turn_back(progress, &round),
            (Some(verdict), _) => self.close(progress, &round, verdict, session),
            (None, Some(rough)) => self.close_unsurveyed(progress, &round, rough, session),
            (None, None) => {}
        }
        progress.round = Some(round);
        Ok(())
    }
}

/// What is left of the whole budgets.
pub(super) fn affordable_nodes(session: &Session) -> f64 {
    session.affordable_at(session.spent.nodes as f64 / session.spent.scenarios.max(1) as f64)
}
