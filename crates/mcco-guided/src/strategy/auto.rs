//! The choice between the guided estimator and nested sampling.

use mcco_estimate::engine::{Pilot, Prepared, Session, Subject, Tuning};
use mcco_estimate::{Error, Family, Tolerance};

use super::{Candidate, GuidedStrategy};

/// A first look at nested sampling takes this many nodes. A main run below the second number is so
/// short that no fit would pay, and beyond the third number of nests none is within reach.
const GLANCE_NODES: f64 = 1e6;
const SHORT_RUN: f64 = 2e6;
const MOST_NESTS: usize = 7;

impl GuidedStrategy<'_> {
    /// Tries the guided estimator where nested sampling looks dear, and keeps the cheaper one that
    /// can meet the tolerance.
    pub(super) fn choose(
        &mut self,
        at: &[f64],
        tolerance: Tolerance,
        round: u64,
        session: &mut Session,
    ) -> Result<Prepared, Error> {
        let (problem, nests) = (self.terrain.problem, self.paths_plan(1)?.rules().len());
        let pilot = |most_nodes, session: &mut Session| {
            Pilot {
                most_nodes,
                ..Pilot::new(Subject::new(problem), at, tolerance, &Family::Coupled, round)
            }
            .run(session)
        };
        // A tangent at a fitted value may leave a restricted domain. One nest is already near the best.
        if nests <= 1
            || (0..problem.stages()).any(|stage| problem.needs_plain_mean(stage))
            || self.check_size().is_err()
        {
            return Ok(pilot(f64::INFINITY, session)?.into());
        }
        let meets = |tuning: &Tuning| {
            tuning
                .bias
                .is_some_and(|bias| bias <= 0.6 * tolerance.for_size(tuning.reading.values[0]))
        };
        let glance =
            (nests <= MOST_NESTS).then(|| pilot(GLANCE_NODES, session)).transpose()?.filter(meets);
        let nested_nodes = glance.as_ref().map_or(f64::INFINITY, Tuning::nodes);
        let candidate = match (nested_nodes > SHORT_RUN)
            .then(|| self.guided(at, tolerance, round, nested_nodes / 2.0, session))
        {
            Some(Err(Error::NonFinite { .. })) if nests <= MOST_NESTS => None,
            outcome => outcome.transpose()?.flatten(),
        };
        let nodes =
            |found: &Candidate| found.plan.trees() as f64 * found.plan.expected_nodes_per_tree();
        match candidate {
            Some(found)
                if nests > MOST_NESTS
                    || (found.bias() <= 0.7 * found.target && nodes(&found) < nested_nodes) =>
            {
                Ok(self.adopt(found))
            }
            found => {
                let tuning = pilot(f64::INFINITY, session)?;
                Ok(
                    match found.filter(|found| {
                        !meets(&tuning) && found.bias() < tuning.bias.unwrap_or(f64::INFINITY)
                    }) {
                        Some(found) => self.adopt(found),
                        None => tuning.into(),
                    },
                )
            }
        }
    }
}
