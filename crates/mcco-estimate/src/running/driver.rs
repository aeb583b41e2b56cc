//! Runs a strategy to its end: checkpoints, the main run, and starting again with less bias.

use super::sampling::Round;
use super::stopping::{Standing, Verdict};
use crate::engine::{
    Calls, Forest, RareDraw, Sampling, Session, Strategy, Subject, Summary, fewest_paths,
};
use crate::storing::checkpoint::Checkpoint;
use crate::storing::stored::Identity;
use crate::{Error, Status, Tolerance, VectorEstimate};

/// Guided paths that turn out too biased may be replaced this many times.
const GUIDED_RETUNES: u32 = 3;

pub fn identity(strategy: &dyn Strategy, at: &[f64], session: &Session) -> Result<Identity, Error> {
    let calls = Calls { problem: strategy.subject().problem, at };
    Identity::new(calls, strategy.describe(), &session.settings)
}

pub fn drive(strategy: &mut dyn Strategy, session: &mut Session) -> Result<VectorEstimate, Error> {
    Ok(drive_to_totals(strategy, session)?.0)
}

/// Also gives the moments of the trees, from which a [`Harvest`](crate::engine::Harvest) reads its answers.
pub fn drive_to_totals(
    strategy: &mut dyn Strategy,
    session: &mut Session,
) -> Result<(VectorEstimate, Summary), Error> {
    let at = session.decision(strategy.subject().problem)?;
    let tolerance = strategy.tolerance().map(Tolerance::checked).transpose()?;
    if tolerance.is_some() {
        session.limit_time_by_default();
    }
    let (mut sampling, resumed) = resume_or_start(strategy, &at, session)?;
    let status = match tolerance {
        Some(tolerance) => reach(tolerance, &mut sampling, resumed, strategy, session)?,
        None => {
            let left = sampling.forest.plan.trees() - sampling.trees();
            session.begin("sampling", Some(left as f64 * sampling.forest.scenarios_per_tree()));
            sampling
                .advance(strategy.subject(), sampling.forest.blocks().end, session)?
                .unwrap_or(Status::Complete)
        }
    };
    if let (Status::Budget, Some(Round { retunes: retunes @ 0, .. })) =
        (status, &mut sampling.round)
    {
        // The budget may have cut the tuning short too, so a run that resumes this one may tune again.
        *retunes = 1;
        sampling.save(session.spent, session);
    }
    let mut result = sampling.result(strategy.subject(), status, session)?;
    result.run.tolerance = tolerance;
    if let Some(method) = strategy.method() {
        result.run.method = method.into();
    }
    Ok((result, sampling.tally.total()))
}

/// Samples to the tolerance, and replaces samples that turn out too biased for it.
fn reach(
    tolerance: Tolerance,
    sampling: &mut Sampling,
    resumed: bool,
    strategy: &mut dyn Strategy,
    session: &mut Session,
) -> Result<Status, Error> {
    let is_new_goal = resumed && sampling.round.is_none_or(|round| round.tolerance != tolerance);
    if sampling.round.is_none() || is_new_goal {
        // A relative tolerance can turn out tighter than the pilot thought, and so can a new one.
        let may_tighten =
            resumed || (matches!(tolerance, Tolerance::Relative(_)) && sampling.bias.is_some());
        let retunes = match sampling.forest.fanned {
            Some(fanned) if fanned.improvable || is_new_goal => GUIDED_RETUNES,
            Some(_) => 0,
            None => may_tighten.into(),
        };
        sampling.round = Some(Round { tolerance, trees: 0, retunes });
    }
    loop {
        let target = match converge(sampling, strategy, session)? {
            Ending::Stopped(status) => return Ok(status),
            Ending::TooBiased(target) => Tolerance::Absolute(target),
        };
        if is_new_goal {
            session.warn(
                "The saved samples were too biased for this tolerance, so new ones replaced them.",
            );
        }
        let mut next = match start(
            strategy,
            &sampling.forest.at,
            Some(target),
            sampling.forest.round + 1,
            session,
        ) {
            // The samples at hand are better than none.
            Err(Error::Stopped { status, .. }) => {
                strategy.restore(&sampling.state)?;
                session.warn(format!("The tolerance {tolerance} was not met. The bias is too large, and the run stopped before it was lowered."));
                return Ok(status);
            }
            next => next?,
        };
        let left = sampling.round.map_or(0, |round| round.retunes - 1);
        let retunes =
            if next.forest.fanned.is_some_and(|fanned| fanned.improvable) { left } else { 0 };
        next.round = Some(Round { tolerance, trees: 0, retunes });
        next.earlier.splice(0..0, std::mem::take(&mut sampling.earlier));
        *sampling = Sampling { checkpoint: sampling.checkpoint.take(), ..next };
    }
}

pub fn resume_or_start(
    strategy: &mut dyn Strategy,
    at: &[f64],
    session: &mut Session,
) -> Result<(Sampling, bool), Error> {
    let Some(mut checkpoint) = Checkpoint::new(
        Calls { problem: strategy.subject().problem, at },
        strategy.describe(),
        session,
    )?
    else {
        return Ok((start(strategy, at, None, 0, session)?, false));
    };
    if let Some(part) = session.shard {
        checkpoint.identity.estimator["shard"] = serde_json::json!(part);
    }
    if let Some(saved) = checkpoint.load::<Sampling>(strategy.may_nest(), session)? {
        strategy.restore(&saved.state)?;
        return Ok((Sampling { checkpoint: Some(checkpoint), is_main: true, ..saved }, true));
    }
    let mut sampling =
        Sampling { checkpoint: Some(checkpoint), ..start(strategy, at, None, 0, session)? };
    sampling.save(session.spent, session);
    Ok((sampling, false))
}

fn start(
    strategy: &mut dyn Strategy,
    at: &[f64],
    tolerance: Option<Tolerance>,
    round: u64,
    session: &mut Session,
) -> Result<Sampling, Error> {
    let prepared = strategy.prepare(at, tolerance, round, session)?;
    let mut sampling =
        Sampling::start(strategy.subject(), prepared.plan, prepared.fanned, at, round, session)?;
    sampling.forest.open_ended = strategy.tolerance().is_some();
    if !sampling.forest.open_ended {
        session.check_size(&sampling.forest.plan)?;
    }
    (sampling.preparation, sampling.is_main) = (session.spent.scenarios, true);
    if let Some([index, count]) = session.shard {
        sampling.tally = crate::engine::Tally::starting_at(crate::storing::shard::boundary(
            &sampling,
            index - 1,
            count,
        ));
    }
    Ok(Sampling {
        bias: prepared.bias,
        warnings: prepared.warnings,
        state: prepared.state,
        earlier: prepared.trace,
        ..sampling
    })
}

enum Ending {
    Stopped(Status),
    /// The plan's bias is too large for this absolute tolerance.
    TooBiased(f64),
}

/// The fewest trees whose spread may be believed.
fn fewest_trees(subject: Subject<'_>, forest: &Forest) -> f64 {
    match subject.harvest.and_then(|harvest| harvest.fewest_trees()) {
        Some(fewest) => fewest as f64,
        None if forest.is_exact(subject.problem) => 2.0,
        None if forest.fanned.is_some() => fewest_paths(subject.problem) as f64,
        None => (2e5 / forest.nodes_per_tree()).clamp(200.0, 1e4),
    }
}

/// Adds trees in rounds until the tolerance is met. Rounds end at block boundaries that depend
/// only on the samples, so the number of threads plays no part.
fn converge(
    sampling: &mut Sampling,
    strategy: &dyn Strategy,
    session: &mut Session,
) -> Result<Ending, Error> {
    let (subject, forest) = (strategy.subject(), sampling.forest.clone());
    let mut round = sampling.round.expect("a run to a tolerance has rounds");
    let (nodes, scenarios) = (forest.nodes_per_tree(), forest.scenarios_per_tree());
    let (planned, fewest) = (forest.plan.trees() as f64, fewest_trees(subject, &forest));
    let rarest = RareDraw::of(
        subject.problem,
        subject.harvest.map_or(1.0, |harvest| harvest.draws_per_tree()),
    );
    let is_tilted = subject.guidance.is_some_and(|guidance| {
        (0..subject.problem.stages()).any(|stage| !guidance.tilts(stage).is_empty())
    });
    if sampling.trees() == 0 && round.trees == 0 {
        round.trees = (planned / 8.0).min(1e6 / nodes).max(fewest) as u64;
    }
    session.begin("sampling", Some(planned * scenarios));
    loop {
        sampling.round = Some(round);
        let stopped = sampling.advance(subject, forest.blocks_for(round.trees), session)?;
        let (trees, (_, gauges)) =
            (sampling.trees() as f64, sampling.gauge(subject, &sampling.tally.total())?);
        let standing = Standing {
            tolerance: round.tolerance,
            margin: strategy.margin(),
            trees,
            fewest,
            planned,
            affordable: trees + session.affordable_at(nodes / scenarios) / nodes,
            nodes,
            scenarios,
            is_exact: forest.is_exact(subject.problem),
            is_tilted,
            may_retune: round.retunes > 0,
            is_stopped: stopped.is_some(),
            rarest,
        };
        match standing.verdict(&gauges) {
            Verdict::Converged => return Ok(Ending::Stopped(Status::Converged)),
            Verdict::TooBiased(target) => return Ok(Ending::TooBiased(target)),
            Verdict::Failed(reasons) => {
                session.warn_all(reasons);
                return Ok(Ending::Stopped(stopped.unwrap_or(Status::Budget)));
            }
            Verdict::More(needed) => {
                session.begin(
                    "sampling",
                    Some((needed - trees) * scenarios).filter(|left| left.is_finite()),
                );
                round.trees = (1.005 * needed).clamp(1.02 * trees + 1.0, 2.0 * trees + 1.0) as u64;
            }
        }
    }
}
