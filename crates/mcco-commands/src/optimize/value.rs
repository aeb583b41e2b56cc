//! The fresh estimate at the decision that was found.

use mcco_engine::{Error, Status};
use mcco_estimate::internal::{Session, estimate_by};
use mcco_estimate::{Settings, Tolerance};

use super::judge::ROUNDS;
use super::progress::{Phase, Progress};
use super::rounds::{Rounds, affordable_nodes};
use crate::choices::solver;
use crate::estimator::with_strategy;
use crate::{Options, Quantity};

/// An estimate spends part of its budget on tuning.
const VALUE_MARGIN: f64 = 2.0;
/// A sample has misled if its value is this many errors from the fresh one. The next is so much larger.
const MISLED: [f64; 2] = [6.0, 8.0];

impl Rounds<'_, '_> {
    /// Estimates the value afresh, with what is left of the whole budgets.
    pub fn estimate(
        &mut self,
        x: &[f64],
        tolerance: Tolerance,
        session: &mut Session,
    ) -> Result<(), Error> {
        let mut own = session.clone();
        own.settings = Settings::clone(&session.settings).at(x).trace(false);
        (own.limits, own.warnings) = (self.whole.limits, Vec::new());
        let options = Options { tolerance: Some(tolerance), ..self.options.clone() };
        let outcome = match self.subject.abilities().choose {
            Some(model) => estimate_by(
                &mut solver(model.staged(), &[], &options, &["optimizer"], "optimize")?,
                &mut own,
            ),
            None => with_strategy(self.subject, Quantity::Value, &options, |strategy| {
                estimate_by(strategy, &mut own)
            })
            .map(|(own, _)| own),
        };
        session.spent = own.spent;
        self.value = Some(outcome.map(|own| (own.estimate, own.warnings))?);
        Ok(())
    }

    /// Ends the run, unless the fresh value shows that the last sample misled.
    pub fn confirm(
        &mut self,
        progress: &mut Progress,
        session: &mut Session,
    ) -> Result<Option<Status>, Error> {
        let (Some(tolerance), Some(settled), Some(round)) =
            (self.tolerance, &progress.settled, &progress.round)
        else {
            return Ok(Some(Status::Complete));
        };
        let (gap, value) = (settled.gap.unwrap_or(f64::INFINITY), round.search.value());
        // A stored run may have had a wider tolerance.
        if settled.tolerance > 1.001 * self.allowed(progress, value).max(f64::MIN_POSITIVE) {
            progress.phase = Phase::Open;
            return Ok(None);
        }
        self.estimate(&settled.x, tolerance, session)?;
        let (fresh, _) = self.value.as_ref().expect("it was just made");
        match fresh.run.status {
            Status::Converged => {}
            // The estimate is not saved, so a run that resumes this one makes it again.
            status => return Err(session.stopped(status)),
        }
        let allowed = tolerance.for_size(fresh.values[0]);
        let is_alike = (self.sign * fresh.values[0] - value.mean).abs()
            <= MISLED[0] * (value.std_error() + allowed);
        if is_alike && gap <= allowed.max(f64::MIN_POSITIVE) {
            return Ok(Some(Status::Complete));
        }
        progress.size = Some(fresh.values[0].abs());
        progress.next_size = round.sample.size() * if is_alike { 1.0 } else { MISLED[1] };
        progress.stalls += 1;
        progress.phase =
            if progress.stalls > ROUNDS.most_stalls { Phase::Stuck } else { Phase::Open };
        self.value = None;
        Ok(None)
    }

    /// A tolerance for the final value that the rest of the budgets can meet, by the noise of the last sample.
    pub fn reachable(&self, progress: &Progress, session: &Session) -> Tolerance {
        let (Some(round), false) = (&progress.round, progress.phase == Phase::Unbounded) else {
            return Tolerance::default();
        };
        let value = round.search.value();
        let noise = value.std_error() * (round.sample.nodes() / affordable_nodes(session)).sqrt();
        let wanted = self
            .tolerance
            .unwrap_or(Tolerance::Relative(progress.aim.min(1e-4)))
            .for_size(value.mean);
        let reachable = wanted.max(VALUE_MARGIN * noise.max(round.sample.bias().unwrap_or(0.0)));
        if reachable.is_normal() { Tolerance::Absolute(reachable) } else { Tolerance::default() }
    }
}
