//! The choice between the guided estimator and nested sampling.

use mcco_engine::{Calls, Error, Status, Summary, listed, probe_draws};
use mcco_estimate::internal::{Pilot, PilotReport, Prepared, Probe, Session, Strategy, Subject};
use mcco_estimate::{Diagnosis, Family, Tolerance};

use super::tuning::Tuning;
use super::{GuidedStrategy, tune_within};
use crate::Mode;
use crate::declared::proves_bracket;

/// Every threshold of the choice. Costs are in nodes.
struct Contest {
    /// A guided run that costs less than this is taken without a look at nested sampling.
    short_run: f64,
    /// The cost of that look.
    glance: f64,
    /// Beyond this many nests, nested sampling is out of reach.
    most_nests: usize,
    /// The same where a stage needs plain means, which cost more.
    most_restricted: usize,
    /// A nested plan meets a tolerance if its bias takes at most this share.
    nested_bias: f64,
    /// A proven bracket is worth this many times the cost of an estimated bias.
    proof_worth: f64,
}

const CONTEST: Contest = Contest {
    short_run: 1e7,
    glance: 1e6,
    most_nests: 7,
    most_restricted: 3,
    nested_bias: 0.6,
    proof_worth: 2.0,
};

impl Contest {
    /// How many times the cost of nested sampling a guided run may have, given the last nest's summary.
    fn worth(&self, is_bracketed: bool, last: Summary) -> f64 {
        if is_bracketed {
            self.proof_worth
        } else if last.rests_on_few() {
            // The rare nodes that make up the bias of such a summary tend to escape the nested pilot.
            f64::INFINITY
        } else {
            1.0
        }
    }
}

/// A nested run, as its pilot forecasts it.
#[derive(Clone, Copy)]
struct NestedForecast {
    bias: f64,
    target: f64,
    nodes: f64,
}

impl NestedForecast {
    fn meets_target(self) -> bool {
        self.bias <= CONTEST.nested_bias * self.target
    }

    /// The cost of meeting the target.
    fn cost(self) -> f64 {
        if self.meets_target() { self.nodes } else { f64::INFINITY }
    }

    /// Whether a guided run that has lost on cost is still the better, for having this bias.
    fn yields_to(self, guided_bias: f64) -> bool {
        !self.meets_target() && guided_bias < self.bias
    }
}

impl GuidedStrategy<'_> {
    /// For one nest, a fit is a sure gain only with a known shape or a list of outcomes. A fitted value
    /// may leave a restricted domain, so that waits until nesting is out of reach.
    pub(super) fn is_worth_trying(&self, nests: usize) -> bool {
        let problem = self.guided.featured.problem;
        let first = problem.stages() - 1 - nests;
        let last = problem.stages() - 1;
        let has_shape = |stage| {
            problem.inner_shape(stage).convex
                || problem.inner_shape(stage).concave
                || problem.summary(stage).rests_on_few()
        };
        let lists = (0..=last).any(|stage| listed(problem, stage).is_some_and(|count| count > 1));
        (nests > 1 || proves_bracket(problem) || (first..last).any(has_shape) || lists)
            && (nests > CONTEST.most_restricted
                || lists
                || (first..last).all(|stage| !problem.needs_plain_mean(stage)))
            && self.check_size().is_ok()
    }

    /// The rungs of the guided estimator. Where nested sampling is a choice too, they come with its
    /// tables and its plan.
    pub fn diagnose(mut self, session: &mut Session) -> Result<Diagnosis, Error> {
        let problem = self.guided.featured.problem;
        let nests = self.paths_plan()?.rules().len();
        let tolerance = self.tolerance().unwrap_or_default().checked()?;
        let at = session.decision(problem)?;
        let is_free = self.may_nest();
        if is_free && !self.is_worth_trying(nests) {
            return Diagnosis::nested(problem, tolerance.into(), session);
        }
        session.refuse_storage("diagnose")?;
        session.limit_time_by_default();
        if let Some((prepared, trees)) =
            self.seek_peaks(&at, None, 0, session)?.zip(self.peaks.take())
        {
            let mut diagnosis = Diagnosis::of(prepared, tolerance, session);
            diagnosis.expected_scenarios *= trees.design.scenarios_per_tree();
            diagnosis.climbs = Some(trees.design.effort.starts as u32);
            diagnosis.fan = Some(trees.design.effort.draws as u32);
            return Ok(diagnosis);
        }
        let may_nest = is_free && nests <= CONTEST.most_nests;
        let mut tuning = self.start_tuning(&at, Mode::Tolerance(tolerance), 0)?;
        let most = if may_nest { 100.0 * CONTEST.short_run } else { f64::INFINITY };
        match tune_within(&mut tuning, most, session) {
            Err(Error::NonFinite { .. }) if may_nest => {}
            outcome => _ = outcome?,
        }
        let choice = tuning.choice();
        let rungs = tuning.rungs(choice.map(|choice| choice.trial));
        let bottleneck = choice.map(|own| tuning.tuner.bottleneck(&tuning.trials[own.trial], &own));
        let inputs = choice.map(|own| tuning.inputs(&own)).unwrap_or_default();
        let nested = (may_nest || is_free && choice.is_none())
            .then(|| Diagnosis::nested(problem, tolerance.into(), session))
            .transpose()?;
        let mut diagnosis = match (choice, nested) {
            (Some(choice), None | Some(Diagnosis { bias: None, .. })) => {
                Diagnosis::of(self.adopt(tuning, choice)?, tolerance, session)
            }
            (_, Some(nested)) => nested,
            (None, None) => return Err(session.stopped(Status::Budget)),
        };
        (diagnosis.rungs, diagnosis.inputs, diagnosis.bottleneck) = (rungs, inputs, bottleneck);
        Ok(diagnosis)
    }

    /// Tunes the guided estimator, and nested sampling too where that could be the cheaper.
    pub(super) fn choose(
        &mut self,
        at: &[f64],
        tolerance: Tolerance,
        round: u64,
        session: &mut Session,
    ) -> Result<Prepared, Error> {
        let problem = self.guided.featured.problem;
        let nests = self.paths_plan()?.rules().len();
        let pilot = |most_nodes, session: &mut Session| {
            let pilot = Pilot::new(Subject::new(problem), at, tolerance, &Family::Coupled, round);
            Pilot { most_nodes, ..pilot }.run(session)
        };
        let nest =
            |report: PilotReport, probe: &Probe| Prepared { caution: probe.plain, ..report.into() };
        let mut probe = None;
        if !self.is_worth_trying(nests) {
            let draws = probe_draws(problem)?;
            let found = Probe::run(Calls { problem, at }, &draws, Some(tolerance), round, session)?;
            if found.proposal.is_empty() || self.check_size().is_err() {
                self.chosen = None;
                return Ok(nest(pilot(f64::INFINITY, session)?, &found));
            }
            probe = Some(found);
        }
        let mut tuning =
            Tuning { probe, ..self.start_tuning(at, Mode::Tolerance(tolerance), round)? };
        tuning.begin(session)?;
        // Nested sampling cannot follow a proposal.
        if nests > CONTEST.most_nests || !tuning.proposal.is_empty() {
            tune_within(&mut tuning, f64::INFINITY, session)?;
            let choice = tuning.choice().ok_or_else(|| session.stopped(Status::Budget))?;
            return self.adopt(tuning, choice);
        }
        let worth = CONTEST
            .worth(tuning.paths.bracketed, problem.summary(problem.stages().saturating_sub(2)));
        let forecast = |report: &PilotReport| NestedForecast {
            bias: report.bias.unwrap_or(f64::INFINITY),
            target: tolerance.for_size(problem.size_of(&report.reading.values)),
            nodes: report.nodes(),
        };
        let mut contest = |tuning: &mut Tuning<'_>| {
            let wins = |tuning: &Tuning<'_>, nodes: f64| {
                tuning.is_cut
                    || tuning.choice().is_some_and(|choice| choice.is_fit && choice.cost <= nodes)
            };
            let is_tuned = tune_within(tuning, CONTEST.short_run, session)?;
            if is_tuned && wins(tuning, CONTEST.short_run)
                || tuning.is_cut
                || tuning.paths.guide.exact
            {
                return Ok(true);
            }
            let allowed = worth * forecast(&pilot(CONTEST.glance, session)?).cost();
            tune_within(tuning, allowed / 2.0, session)?;
            Ok(wins(tuning, allowed))
        };
        let (choice, has_won) = match contest(&mut tuning) {
            Err(Error::NonFinite { .. }) => (None, false),
            has_won => (tuning.choice(), has_won?),
        };
        if has_won && let Some(choice) = choice {
            return self.adopt(tuning, choice);
        }
        let report = pilot(f64::INFINITY, session)?;
        match choice.filter(|choice| forecast(&report).yields_to(choice.bias)) {
            Some(choice) => self.adopt(tuning, choice),
            None => Ok(nest(report, &tuning.probe.unwrap_or_default())),
        }
    }
}

#[cfg(test)]
mod tests {
    use mcco_gradient::DualNest;

    use super::*;
    use crate::Guided;

    /// Whether `auto` tries a fit on so many nests, each of which is declared in this way.
    fn tries(nests: usize, declare: fn(DualNest) -> DualNest) -> bool {
        let stage = |nest: DualNest, _| {
            declare(nest.stage(|_, noise| noise.normal(), |xi, inner, _| inner + xi))
        };
        let problem = (0..=nests).fold(DualNest::new(), stage);
        let strategy = GuidedStrategy::new(&Guided::new(&problem), Mode::Paths(1)).unwrap();
        strategy.is_worth_trying(nests)
    }

    #[test]
    fn one_nest_gets_a_fit_only_if_something_is_known_of_it() {
        assert!(!tries(1, |nest| nest) && tries(2, |nest| nest));
        assert!(tries(1, DualNest::convex) && tries(1, DualNest::log_mean_exp));
    }

    #[test]
    fn a_restricted_domain_waits_until_nesting_is_out_of_reach() {
        assert!(!tries(CONTEST.most_restricted, DualNest::plain_mean));
        assert!(tries(CONTEST.most_restricted + 1, DualNest::plain_mean));
    }

    #[test]
    fn a_log_mean_exp_above_the_last_nest_rules_a_fit_out() {
        assert!(!tries(2, DualNest::log_mean_exp));
    }

    #[test]
    fn a_proof_is_worth_more_cost_and_a_hidden_bias_any() {
        assert_eq!(CONTEST.worth(false, Summary::Mean), 1.0);
        assert!(CONTEST.worth(true, Summary::Mean) > 1.0);
        assert_eq!(CONTEST.worth(false, Summary::LogMeanExp), f64::INFINITY);
    }

    #[test]
    fn nesting_that_misses_its_target_yields_only_to_less_bias() {
        let meets = NestedForecast { bias: 0.5, target: 1.0, nodes: 100.0 };
        let misses = NestedForecast { bias: 0.9, ..meets };
        assert_eq!([meets.cost(), misses.cost()], [100.0, f64::INFINITY]);
        assert!(!meets.yields_to(0.1) && misses.yields_to(0.8) && !misses.yields_to(1.0));
    }
}
