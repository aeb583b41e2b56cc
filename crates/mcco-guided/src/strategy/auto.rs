//! The choice between the guided estimator and nested sampling.

use mcco_estimate::engine::{Pilot, Prepared, Session, Strategy, Subject, Tuning, listed};
use mcco_estimate::{Diagnosis, Error, Family, Status, Tolerance};

use super::climb::Climb;
use super::{GuidedStrategy, climb_within};
use crate::declared::proves_bracket;
use crate::ladder::Aim;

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

impl GuidedStrategy<'_> {
    /// For one nest, a fit is a sure gain only with a known shape or a list of outcomes. A fitted value
    /// may leave a restricted domain, so that waits until nesting is out of reach.
    pub(super) fn is_worth_trying(&self, nests: usize) -> bool {
        let problem = self.guided.terrain.problem;
        let (first, last) = (problem.stages() - 1 - nests, problem.stages() - 1);
        let has_shape = |stage| {
            problem.inner_shape(stage).convex
                || problem.inner_shape(stage).concave
                || problem.takes_log_mean_exp(stage)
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
        let (problem, nests) = (self.guided.terrain.problem, self.paths_plan()?.rules().len());
        let (tolerance, at) =
            (self.tolerance().unwrap_or_default().checked()?, session.decision(problem)?);
        let is_free = self.may_nest();
        if is_free && !self.is_worth_trying(nests) {
            return Diagnosis::nested(problem, tolerance.into(), session);
        }
        session.refuse_storage("diagnose")?;
        session.limit_time_by_default();
        let may_nest = is_free && nests <= CONTEST.most_nests;
        let mut climb = self.start_climb(&at, Aim::Tolerance(tolerance), 0)?;
        match climb_within(
            &mut climb,
            if may_nest { 100.0 * CONTEST.short_run } else { f64::INFINITY },
            session,
        ) {
            Err(Error::NonFinite { .. }) if may_nest => {}
            outcome => _ = outcome?,
        }
        let choice = climb.choice();
        let rungs = climb.rungs(choice.map(|choice| choice.trial));
        let nested = (may_nest || is_free && choice.is_none())
            .then(|| Diagnosis::nested(problem, tolerance.into(), session))
            .transpose()?;
        let mut diagnosis = match (choice, nested) {
            (Some(choice), None | Some(Diagnosis { bias: None, .. })) => {
                Diagnosis::of(self.adopt(climb, choice)?, tolerance, session)
            }
            (_, Some(nested)) => nested,
            (None, None) => return Err(session.stopped(Status::Budget)),
        };
        diagnosis.rungs = rungs;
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
        let (problem, nests) = (self.guided.terrain.problem, self.paths_plan()?.rules().len());
        let pilot = |most_nodes, session: &mut Session| {
            Pilot {
                most_nodes,
                ..Pilot::new(Subject::new(problem), at, tolerance, &Family::Coupled, round)
            }
            .run(session)
        };
        if !self.is_worth_trying(nests) {
            self.chosen = None;
            return Ok(pilot(f64::INFINITY, session)?.into());
        }
        let mut climb = self.start_climb(at, Aim::Tolerance(tolerance), round)?;
        if nests > CONTEST.most_nests {
            climb_within(&mut climb, f64::INFINITY, session)?;
            let choice = climb.choice().ok_or_else(|| session.stopped(Status::Budget))?;
            return self.adopt(climb, choice);
        }
        let meets = |tuning: &Tuning| {
            tuning.bias.is_some_and(|bias| {
                bias <= CONTEST.nested_bias
                    * tolerance.for_size(problem.size_of(&tuning.reading.values))
            })
        };
        let worth = if climb.paths.bracketed {
            CONTEST.proof_worth
        } else if problem.takes_log_mean_exp(problem.stages() - 2) {
            // The rare nodes that make up the bias of a log-mean-exp tend to escape the nested pilot.
            f64::INFINITY
        } else {
            1.0
        };
        let mut contest = |climb: &mut Climb<'_>| {
            let wins = |climb: &Climb<'_>, nodes: f64| {
                climb.choice().is_some_and(|choice| choice.is_fit && choice.cost <= nodes)
            };
            if climb_within(climb, CONTEST.short_run, session)? && wins(climb, CONTEST.short_run)
                || climb.is_cut
                || climb.paths.guide.exact
            {
                return Ok(true);
            }
            let nested = Some(pilot(CONTEST.glance, session)?)
                .filter(meets)
                .map_or(f64::INFINITY, |tuning| worth * tuning.nodes());
            climb_within(climb, nested / 2.0, session)?;
            Ok(wins(climb, nested) || climb.is_cut)
        };
        let choice = match contest(&mut climb) {
            Ok(true) => climb.choice().map(|choice| (choice, true)),
            Ok(false) => climb.choice().map(|choice| (choice, false)),
            Err(Error::NonFinite { .. }) => None,
            Err(error) => return Err(error),
        };
        if let Some((choice, true)) = choice {
            return self.adopt(climb, choice);
        }
        let tuning = pilot(f64::INFINITY, session)?;
        match choice.filter(|(choice, _)| {
            !meets(&tuning) && choice.bias < tuning.bias.unwrap_or(f64::INFINITY)
        }) {
            Some((choice, _)) => self.adopt(climb, choice),
            None => Ok(tuning.into()),
        }
    }
}
