//! The frozen samples of either kind of problem.

use mcco_engine::{Batch, Error, Plan, Problem, plan_of_paths};
use mcco_estimate::Tolerance;
use mcco_estimate::internal::Session;
use serde::{Deserialize, Serialize};

pub(super) enum Frozen<'a> {
    Nest(mcco_guided::Frozen<'a>),
    Staged(mcco_choice::Frozen<'a>),
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Sample {
    Nest(mcco_guided::Sample),
    Staged(mcco_choice::Sample),
}

impl Frozen<'_> {
    /// Chooses the method as an estimate `at` this decision would. Without a `tolerance` it takes the quickest.
    pub fn tune(
        &self,
        at: &[f64],
        tolerance: Option<Tolerance>,
        earlier: Option<&Sample>,
        session: &mut Session,
    ) -> Result<Sample, Error> {
        match (self, earlier) {
            (Self::Nest(own), Some(Sample::Nest(earlier))) => {
                own.tune(at, tolerance, Some(earlier), session).map(Sample::Nest)
            }
            (Self::Nest(own), _) => own.tune(at, tolerance, None, session).map(Sample::Nest),
            (Self::Staged(own), _) => own.tune(at, tolerance, session).map(Sample::Staged),
        }
    }

    /// A column for the value, and one for each slope if they are wanted and to be had. The first row has the means, and each
    /// other a typical error.
    pub fn read(
        &self,
        sample: &Sample,
        at: &[f64],
        with_slopes: bool,
        session: &mut Session,
    ) -> Result<Batch, Error> {
        match (self, sample) {
            (Self::Nest(own), Sample::Nest(sample)) => own.read(sample, at, with_slopes, session),
            (Self::Staged(own), Sample::Staged(sample)) => own.read(sample, at, session),
            _ => unreachable!("a checkpoint is of the same problem"),
        }
    }
}

impl Sample {
    pub fn is_guided(&self) -> bool {
        !matches!(self, Self::Nest(own) if !own.is_guided())
    }

    /// Whether its slopes are exactly those of its values.
    pub fn has_exact_slopes(&self) -> bool {
        matches!(self, Self::Nest(own) if own.has_exact_slopes())
    }

    /// The size of the value's bias where it was tuned, if that is known.
    pub fn bias(&self) -> Option<f64> {
        match self {
            Self::Nest(own) => own.bias,
            Self::Staged(own) => own.bias,
        }
    }

    pub fn size(&self) -> f64 {
        match self {
            Self::Nest(own) => own.size(),
            Self::Staged(own) => own.paths as f64,
        }
    }

    /// The same with at least this size, and with noise of this `round`.
    pub fn sized(self, size: f64, round: u64) -> Result<Self, Error> {
        match self {
            Self::Nest(own) => own.sized(size, round).map(Self::Nest),
            Self::Staged(own) => Ok(Self::Staged(own.sized(size, round))),
        }
    }

    /// Those of one reading, without its fit.
    pub fn nodes(&self) -> f64 {
        match self {
            Self::Nest(own) => own.nodes(),
            Self::Staged(own) => own.nodes(),
        }
    }

    pub fn plan(&self, problem: &dyn Problem) -> Result<Plan, Error> {
        match self {
            Self::Nest(own) => Ok(own.plan.clone()),
            Self::Staged(own) => Ok(plan_of_paths(problem, own.paths as u64)?),
        }
    }
}
