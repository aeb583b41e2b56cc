//! Runs a strategy to its end: checkpoints, the main run, and the decision to stop.

use super::checkpoint::Checkpoint;
use super::sampling::Round;
use super::stored::Identity;
use super::{Calls, Finding, Forest, Sampling, Session, Strategy, fewest_paths, norm};
use crate::{Error, Status, Tolerance, VectorEstimate};

/// Samples are kept as long as their bias takes at most this share of the tolerance.
const USABLE_BIAS: f64 = 0.7;
/// A tolerance is plainly out of reach when it needs this many times the budget.
const OUT_OF_REACH: f64 = 5.0;
/// Even then this many nodes are drawn, so that there is something to show.
const TOKEN_NODES: f64 = 2e7;

/// A logarithm makes a loose error in a mean of exponentials look tight, so such a run would stop
/// before it has seen the large values that carry the mean. Its variance must be known this well,
/// and if that takes more than the second number of nodes, the tails are too heavy.
const SETTLED_VARIANCE: f64 = 0.2;
const PATIENCE_NODES: f64 = 1e8;

/// Guided paths are quiet but for the rare flaws of the fit, so their variance must be known as well,
/// unless their error is below this share of the tolerance.
const NEGLIGIBLE_ERROR: f64 = 0.2;
/// Guided paths that turn out too biased may be replaced this many times.
const GUIDED_RETUNES: u32 = 3;

pub fn identity(strategy: &dyn Strategy, at: &[f64], session: &Session) -> Result<Identity, Error> {
    let calls = Calls { problem: strategy.subject().problem, at };
    Identity::new(calls, strategy.describe(), &session.settings)
}

pub fn drive(strategy: &mut dyn Strategy, session: &mut Session) -> Result<VectorEstimate, Error> {
    let at = session.decision(strategy.subject().problem)?;
    let tolerance = strategy.tolerance().map(Tolerance::checked).transpose()?;
    if tolerance.is_some() {
        session.limit_time_by_default();
    }
    let (mut sampling, resumed) = resume_or_start(strategy, &at, session)?;
    let status = match tolerance {
        None => {
            let left = sampling.forest.plan.trees() - sampling.trees();
            session.begin("sampling", Some(left as f64 * sampling.forest.scenarios_per_tree()));
            sampling
                .advance(strategy.subject(), sampling.forest.blocks().end, session)?
                .unwrap_or(Status::Complete)
        }
        Some(tolerance) => {
            let is_new_goal =
                resumed && sampling.round.is_none_or(|round| round.tolerance != tolerance);
            if sampling.round.is_none() || is_new_goal {
                // A relative tolerance can turn out tighter than the pilot thought, and so can a new one.
                let may_tighten = resumed
                    || (matches!(tolerance, Tolerance::Relative(_)) && sampling.bias.is_some());
                let retunes = match sampling.forest.fanned {
                    Some(fanned) if fanned.improvable || is_new_goal => GUIDED_RETUNES,
                    Some(_) => 0,
                    None => may_tighten.into(),
                };
                sampling.round = Some(Round { tolerance, trees: 0, retunes });
            }
            loop {
                let target = match converge(&mut sampling, strategy, session)? {
                    Ending::Stopped(status) => break status,
                    Ending::TooBiased(target) => Tolerance::Absolute(target),
                };
                if is_new_goal {
                    session.warn("The saved samples were too biased for this tolerance, so new ones replaced them.");
                }
                let mut next = match start(
                    strategy,
                    &at,
                    Some(target),
                    sampling.forest.round + 1,
                    session,
                ) {
                    // The samples at hand are better than none.
                    Err(Error::Stopped { status, .. }) => {
                        strategy.restore(&sampling.state)?;
                        session.warn(format!("The tolerance {tolerance} was not met. The bias is too large, and the run stopped before it was lowered."));
                        break status;
                    }
                    next => next?,
                };
                let left = sampling.round.map_or(0, |round| round.retunes - 1);
                let retunes = if next.forest.fanned.is_some_and(|fanned| fanned.improvable) {
                    left
                } else {
                    0
                };
                next.round = Some(Round { tolerance, trees: 0, retunes });
                next.earlier.splice(0..0, sampling.earlier);
                sampling = Sampling { checkpoint: sampling.checkpoint, ..next };
            }
        }
    };
    let mut result = sampling.result(strategy.subject(), status, session)?;
    result.run.tolerance = tolerance;
    strategy.method().into_iter().for_each(|method| result.run.method = method.into());
    Ok(result)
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
    let mut forest =
        Forest::new(strategy.subject().problem, prepared.plan, session.seed(), at.to_vec())?;
    if let Some(fanned) = prepared.fanned {
        forest = forest.with_fans(strategy.subject().problem, fanned);
    }
    (forest.round, forest.open_ended) = (round, strategy.tolerance().is_some());
    if !forest.open_ended {
        session.check_size(&forest.plan)?;
    }
    let mut sampling = Sampling::new(strategy.subject(), forest)?;
    (sampling.preparation, sampling.is_main) = (session.spent.scenarios, true);
    if let Some([index, count]) = session.shard {
        sampling.tally =
            super::Tally::starting_at(crate::shard::boundary(&sampling, index - 1, count));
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

/// Adds trees in rounds until the tolerance is met. Rounds end at block boundaries that depend
/// only on the samples, so the number of threads plays no part.
fn converge(
    sampling: &mut Sampling,
    strategy: &dyn Strategy,
    session: &mut Session,
) -> Result<Ending, Error> {
    let (subject, plan) = (strategy.subject(), sampling.forest.plan.clone());
    let mut round = sampling.round.expect("a run to a tolerance has rounds");
    let (tolerance, is_guided) = (round.tolerance, sampling.forest.fanned.is_some());
    let (nodes, scenarios) =
        (sampling.forest.nodes_per_tree(), sampling.forest.scenarios_per_tree());
    let least = (2e5 / nodes).clamp(200.0, 1e4);
    let least = if is_guided { fewest_paths(subject.problem) as f64 } else { least };
    let is_exact = sampling.forest.is_exact(subject.problem);
    let least = if is_exact { 2.0 } else { least };
    // Equal samples say nothing of their variance, so it takes many more to believe them.
    let least_if_equal = (1e7 / nodes).clamp(200.0, 1e5).max(least);
    let mut wanted = if sampling.trees() > 0 || round.trees > 0 {
        round.trees as f64
    } else {
        (plan.trees() as f64 / 8.0).min(1e6 / nodes).max(least)
    };
    session.begin("sampling", Some(plan.trees() as f64 * scenarios));
    loop {
        round.trees = wanted as u64;
        sampling.round = Some(round);
        let stopped =
            sampling.advance(subject, sampling.forest.blocks_for(round.trees), session)?;
        let Finding { reading, trees: total, bias: known_bias, .. } =
            sampling.find(subject, &sampling.tally.total())?;
        let (trees, size, error) = (
            total.trees as f64,
            subject.problem.size_of(&reading.values),
            norm(&reading.std_errors),
        );
        // Stopping on a variance that happens to be low would miss the tolerance, so allow for its error.
        let variance = (error / strategy.margin()).powi(2) * (1.0 + total.variance_uncertainty());
        let (target, bias) = (tolerance.for_size(size), known_bias.unwrap_or(f64::INFINITY));
        // All that is left of an exact sum is its rounding, which in each entry is a share of that entry.
        let bias = if is_exact {
            bias * size / norm(&reading.values).max(f64::MIN_POSITIVE)
        } else {
            bias
        };
        let least = if total.all_equal() && !is_exact { least_if_equal } else { least };
        if trees >= least && total.all_equal() && !is_exact && target == 0.0 {
            session.warn(format!(
                "Nothing but 0 was seen, which cannot confirm the tolerance {tolerance}. The value may lie in events that are too rare to sample. Give an absolute tolerance."
            ));
            return Ok(Ending::Stopped(stopped.unwrap_or(Status::Budget)));
        }
        if trees >= least && libm::hypot(variance.sqrt(), bias) <= target {
            let may_be_unsettled = (!is_guided || error <= NEGLIGIBLE_ERROR * target)
                && reports_linearly(subject.problem, &total.mean());
            if is_exact || may_be_unsettled || total.variance_uncertainty() <= SETTLED_VARIANCE {
                return Ok(Ending::Stopped(Status::Converged));
            }
            if stopped.is_some()
                || trees
                    > (PATIENCE_NODES / nodes)
                        .max(4.0 * plan.trees() as f64)
                        .min(10.0 * PATIENCE_NODES / nodes)
            {
                session.warn("The samples have such heavy tails that the tolerance cannot be confirmed. The true value may be far from this one, or infinite.");
                return Ok(Ending::Stopped(stopped.unwrap_or(Status::Budget)));
            }
            wanted = 2.0 * trees;
            continue;
        }
        let best_target = tolerance.for_size(size + 2.0 * error);
        if round.retunes > 0
            && stopped.is_none()
            && bias > USABLE_BIAS * best_target
            && best_target > 0.0
        {
            return Ok(Ending::TooBiased(target.max(best_target / 4.0)));
        }
        let needed_for = |target: f64| {
            if bias < target {
                trees * (variance.sqrt() / target).powi(2) / (1.0 - (bias / target).powi(2))
            } else {
                f64::INFINITY
            }
        };
        let affordable = trees + session.affordable_nodes(&plan) / nodes;
        // An outlier can inflate the variance for a while, so only its sure part may end a run.
        let surely_needed = needed_for(best_target) * (1.0 - total.variance_uncertainty()).max(0.1);
        let hopeless = trees >= least
            && surely_needed >= OUT_OF_REACH * affordable
            && trees * nodes >= TOKEN_NODES;
        if let Some(status) = stopped.or(hopeless.then_some(Status::Budget)) {
            let shortfall = Shortfall {
                tolerance,
                error,
                bias: known_bias,
                trees,
                needed: needed_for(target) * scenarios,
                near_zero: size < 3.0 * error,
            };
            session.warn(shortfall.explain(stopped.is_none().then_some(affordable)));
            return Ok(Ending::Stopped(status));
        }
        let needed = needed_for(target).max(least);
        session
            .begin("sampling", Some((needed - trees) * scenarios).filter(|left| left.is_finite()));
        wanted = (1.005 * needed).clamp(1.02 * trees + 1.0, 2.0 * trees + 1.0);
    }
}

/// Whether doubling the mean doubles what the problem reports.
fn reports_linearly(problem: &dyn crate::Problem, mean: &[f64]) -> bool {
    let doubled = problem.report(&mean.iter().map(|mean| 2.0 * mean).collect::<Vec<_>>());
    problem
        .report(mean)
        .iter()
        .zip(doubled)
        .all(|(once, twice)| (2.0 * once - twice).abs() <= 1e-9 * twice.abs())
}

/// How far a run fell short of its tolerance.
struct Shortfall {
    tolerance: Tolerance,
    error: f64,
    bias: Option<f64>,
    trees: f64,
    needed: f64,
    near_zero: bool,
}

impl Shortfall {
    /// `affordable` is the number of trees that the budget buys, if the run gave up before its end.
    fn explain(&self, affordable: Option<f64>) -> String {
        let accuracy = |trees: f64| {
            libm::hypot(self.error * (self.trees / trees).sqrt(), self.bias.unwrap_or(0.0))
        };
        let what = if self.bias.is_some() { "an error" } else { "a standard error" };
        let mut text = format!("The tolerance {} ", self.tolerance);
        text += &match affordable {
            Some(trees) if trees.is_finite() => format!(
                "is out of reach, so the run stopped early. The whole budget buys {what} of about {:.1e}.",
                accuracy(trees)
            ),
            Some(_) => "is out of reach, so the run stopped early.".into(),
            None if self.error.is_finite() => format!(
                "was not met. The run reached {what} of about {:.1e}.",
                accuracy(self.trees)
            ),
            None => "was not met.".into(),
        };
        if self.near_zero && matches!(self.tolerance, Tolerance::Relative(_)) {
            text += " The value may be 0, so give an absolute tolerance.";
        } else if self.needed.is_finite() {
            text += &format!(" It needs about {:.1e} scenarios.", self.needed);
        } else if self.bias.is_some() && self.error.is_finite() {
            text += " The bias alone exceeds it.";
        }
        text
    }
}
