//! Gradient estimates on demand, for an optimiser.

use mcco_engine::{Error, Integrands, InvalidInput, Plan, check};
use mcco_estimate::Settings;
use mcco_estimate::internal::{Forest, Sampling, Session, Subject};
use mcco_optim::StochasticGradient;

use crate::{Coupled, Differentiable};

/// Draws a fresh forest of one plan for each step. Its cost is the number of scenarios, and it runs
/// out when the budget of its [`Settings`] does.
pub struct GradientSampler<'a> {
    pub(crate) problem: Coupled<'a>,
    pub(crate) plan: Plan,
    pub(crate) session: Session,
    steps: u64,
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
        Ok(Self { problem, plan: plan.clone(), session, steps: 0 })
    }

    /// What the forest of this round reports at `x`.
    pub(crate) fn draw(&mut self, x: &[f64], round: u64) -> Result<Vec<f64>, Error> {
        let dim = Integrands::decision(&self.problem).len();
        check::length("the decision", x.len(), dim, "decision variable of this problem")?;
        let subject = Subject::new(&self.problem);
        Sampling::value(subject, self.plan.clone().into(), x, round, &mut self.session)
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
            Ok(estimate) => gradient.iter_mut().zip(estimate).for_each(|(out, slope)| *out = slope),
            Err(Error::Stopped { .. }) => return Ok(None),
            Err(error) => return Err(error.into()),
        }
        Ok(Some(self.session.spent.scenarios - before))
    }
}
