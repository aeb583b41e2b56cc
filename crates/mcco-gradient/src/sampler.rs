//! Gradient estimates on demand, for an optimiser.

use mcco_estimate::engine::{Forest, Sampling, Session, Subject, Summary};
use mcco_estimate::{Error, InvalidInput, Plan, Settings, Status};
use mcco_optim::StochasticGradient;

use crate::{Coupled, Differentiable};

/// Draws a fresh forest of one plan for each step. Its cost is the number of scenarios, and it runs
/// out when the budget of its [`Settings`] does.
pub struct GradientSampler<'a> {
    pub(crate) problem: Coupled<'a>,
    pub(crate) plan: Plan,
    pub(crate) session: Session,
    pub(crate) steps: u64,
    /// Why it ran out, if it did.
    pub(crate) stopped: Option<Status>,
}

impl<'a> GradientSampler<'a> {
    /// Checks that the plan fits the problem.
    ///
    /// # Errors
    /// If it does not, a setting is refused, or the problem has no decision variables.
    pub fn new(
        problem: &'a dyn Differentiable,
        plan: &Plan,
        settings: &Settings,
    ) -> Result<Self, Error> {
        let mut session = Session::new(settings)?;
        let problem = Coupled::new(problem)?;
        Forest::new(&problem, plan.clone(), 0, session.decision(&problem)?)?;
        session.check_size(plan)?;
        Ok(Self { problem, plan: plan.clone(), session, steps: 0, stopped: None })
    }

    /// What the forest of this round reports at `x`, and its trees.
    pub(crate) fn draw(&mut self, x: &[f64], round: u64) -> Result<(Vec<f64>, Summary), Error> {
        let dim = mcco_estimate::Integrands::decision(&self.problem).len();
        mcco_oracle::check::length(
            "the decision",
            x.len(),
            dim,
            "decision variable of this problem",
        )?;
        let subject = Subject::new(&self.problem);
        let mut sampling =
            Sampling::start(subject, self.plan.clone(), None, x, round, &self.session)?;
        let total = sampling.finish(subject, &mut self.session)?;
        Ok((sampling.readout(subject).value(&total.mean())?, total))
    }
}

/// An estimator's error or an optimiser's, as the former.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct DescentError(#[from] pub Error);

impl From<mcco_optim::Error> for DescentError {
    fn from(error: mcco_optim::Error) -> Self {
        Self(match error {
            mcco_optim::Error::Invalid { name, value, allowed, .. } => {
                InvalidInput::new(name, value, allowed).into()
            }
            other => Error::Optimizer(other.into()),
        })
    }
}

impl From<DescentError> for Error {
    fn from(error: DescentError) -> Self {
        error.0
    }
}

impl StochasticGradient for GradientSampler<'_> {
    type Error = DescentError;

    fn sample(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<Option<u64>, DescentError> {
        let before = self.session.spent.scenarios;
        self.steps += 1;
        match self.draw(x, self.steps) {
            Ok((estimate, _)) => {
                gradient.iter_mut().zip(estimate).for_each(|(out, slope)| *out = slope)
            }
            Err(Error::Stopped { status, .. }) => {
                self.stopped = Some(status);
                return Ok(None);
            }
            Err(error) => return Err(error.into()),
        }
        Ok(Some(self.session.spent.scenarios - before))
    }
}
