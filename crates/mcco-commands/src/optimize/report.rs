//! The result of the rounds, however they ended.

use mcco_engine::{Error, Status, plan_of_paths};
use mcco_estimate::Tolerance;
use mcco_estimate::internal::{Advice, Session, Warning};
use mcco_gradient::{Limit, Optimizer, Optimum};
use mcco_optim::Region;

use super::progress::{Phase, Progress, Round, Settled};
use super::rounds::Rounds;

/// A warning names at most so many coordinates.
const MOST_NAMED: usize = 4;

impl Rounds<'_, '_> {
    pub fn report(
        mut self,
        progress: Progress,
        ending: Status,
        session: &mut Session,
    ) -> Result<Optimum, Error> {
        let Progress { phase, round, .. } = &progress;
        let settled = progress.settled.as_ref().filter(|own| is_current(own, &progress));
        let x = settled.map_or(&progress.x, |own| &own.x).clone();
        let is_complete = ending == Status::Complete
            || (ending == Status::Budget && self.tolerance.is_none() && *phase != Phase::Unbounded);
        let mut status = if is_complete { Status::Complete } else { ending };
        if self.value.is_none() && ending != Status::Interrupted {
            let tolerance = self.reachable(&progress, session);
            match self.estimate(&x, tolerance, session) {
                Err(Error::Stopped { .. }) => {}
                outcome => outcome?,
            }
        }
        if session.must_stop(Default::default()) == Some(Status::Interrupted) {
            status = Status::Interrupted;
        }
        let (fresh, warnings) = self.value.take().unzip();
        // A tolerance that the user did not ask for cannot be missed.
        let is_needed = |own: &Warning| !matches!(own, Warning::Missed(missed, ..) if Some(*missed) != self.tolerance);
        session.warn_all(warnings.into_iter().flatten().filter(is_needed));
        let size = fresh
            .as_ref()
            .map(|own| own.values[0])
            .or(round.as_ref().map(|own| own.search.value().mean));
        let error = fresh.as_ref().map_or(0.0, |own| own.std_errors[0]);
        let doubts = self.doubts(&progress, settled, [size.unwrap_or_default(), error]);
        session.warn_all(doubts);

        let plan = match round {
            Some(round) => round.sample.plan(self.subject.problem())?,
            None => plan_of_paths(self.subject.problem(), 1)?,
        };
        let mut optimum = Optimum::new(x, plan, fresh.as_ref(), session);
        optimum.names.clone_from(&self.region.names);
        if let Some(Settled { verdict, gap, .. }) = settled {
            optimum.gap = gap.filter(|_| !self.region.is_whole.contains(&true));
            optimum.x_std_error = Some(verdict.x_errors.clone());
            optimum.constraints = limits(self.region, &verdict.multipliers);
        }
        if round.as_ref().is_some_and(|own| own.sample.is_guided()) {
            optimum.method = "guided".into();
        }
        (optimum.optimizer, optimum.steps) = (Optimizer::QuasiNewton, progress.steps);
        (optimum.status, optimum.tolerance) = (status, self.tolerance);
        optimum.trace = if session.wants_trace() { progress.trace } else { Vec::new() };
        Ok(optimum)
    }

    /// For a fresh value of this `size` and standard `error`.
    fn doubts(
        &self,
        progress: &Progress,
        settled: Option<&Settled>,
        [size, error]: [f64; 2],
    ) -> Vec<Warning> {
        let name = |i: usize| self.region.names[i].clone();
        if let (Phase::Unbounded, Some(Round { search, .. })) = (progress.phase, &progress.round) {
            let farthest = search.x().iter().fold(0.0, |most, x| x.abs().max(most));
            let moves = search.x().iter().enumerate().filter(|(_, x)| x.abs() > 1e-9 * farthest);
            let moves = moves.take(MOST_NAMED).map(|(i, x)| (name(i), *x > 0.0));
            return vec![Warning::Unbounded(moves.collect())];
        }
        let flat = settled.map(|own| &own.verdict.flat).filter(|own| !own.is_empty());
        let flat =
            flat.map(|own| Warning::Flat(own.iter().take(MOST_NAMED).map(|&i| name(i)).collect()));
        let gap = settled.and_then(|own| own.gap);
        let is_large = gap.is_none_or(|gap| gap > Tolerance::default().for_size(size).max(1e-100));
        let is_zero = progress.round.as_ref().is_some_and(|own| {
            let error = own.search.value().std_error().max(error);
            size.abs() <= 3.0 * if error > 0.0 { error } else { gap.unwrap_or(0.0) }
        });
        let missed = match self.tolerance {
            Some(_) if progress.phase == Phase::Value => None,
            None if !is_large => None,
            Some(tolerance @ Tolerance::Relative(_)) if is_zero => {
                Some(Warning::GapMissed { tolerance, gap, advice: Advice::AbsoluteTolerance })
            }
            Some(tolerance) => Some(Warning::GapMissed { tolerance, gap, advice: Advice::None }),
            None => Some(Warning::LargeGap(gap)),
        };
        let is_stuck = progress.phase == Phase::Stuck && missed.is_some() && !is_zero;
        let stuck = is_stuck.then(|| Warning::Stuck(progress.failure.clone()));
        [missed, stuck, flat].into_iter().flatten().collect()
    }
}

/// Whether a round that was cut short has found nothing that the last verdict did not allow for.
fn is_current(settled: &Settled, progress: &Progress) -> bool {
    let is_allowed_for = |round: &Round| {
        round.from.0 == settled.x
            && round.gain() <= settled.gap.unwrap_or(0.0).max(settled.tolerance)
    };
    progress.phase != Phase::Unbounded
        && (settled.x == progress.x || progress.round.as_ref().is_some_and(is_allowed_for))
}

/// Every constraint, and each bound that binds.
fn limits(region: &Region, multipliers: &[f64]) -> Vec<Limit> {
    let (of_bounds, others) = multipliers.split_at(region.bounds.len());
    let stated = region.constraints.iter().zip(others).map(|(own, &multiplier)| {
        let is_equation = own.limits[0] == own.limits[1];
        let price = if is_equation { multiplier } else { multiplier.abs() };
        Limit::new(own.name.clone(), is_equation || multiplier != 0.0, price)
    });
    let bounds =
        region.names.iter().zip(&region.bounds).zip(of_bounds).filter(|(_, own)| **own != 0.0);
    let bounds = bounds.map(|((name, [low, high]), multiplier)| {
        let name = if *multiplier > 0.0 {
            format!("{name} <= {high}")
        } else {
            format!("{name} >= {low}")
        };
        Limit::new(name, true, multiplier.abs())
    });
    stated.chain(bounds).collect()
}
