//! How `optimize` is asked to search.

use mcco_engine::{InvalidInput, Plan, check};
use mcco_estimate::Family;
use mcco_optim::FeasibleSet;
use serde::{Deserialize, Serialize};

/// The update rule.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Optimizer {
    /// Adam, whose steps do not depend on the size of the gradient.
    #[default]
    Adam,
    /// Projected SGD, with a step size set from the first gradient.
    Sgd,
    /// The search of the `optimize` command, on samples that grow until a tolerance is met. [`Search`] does
    /// not take it.
    QuasiNewton,
}

/// How [`optimize`](crate::optimize) searches. For full control, give a
/// [`GradientSampler`](crate::GradientSampler) to a [`Minimizer`](mcco_optim::Minimizer).
#[derive(Clone)]
#[must_use]
pub struct Search<'a> {
    pub(super) set: &'a dyn FeasibleSet,
    pub(super) optimizer: Optimizer,
    pub(super) steps: Option<u64>,
    pub(super) scales: Option<Vec<f64>>,
    pub(super) family: Family,
    pub(super) plan: Option<Plan>,
    pub(super) default_budgets: Option<[u64; 2]>,
    pub(super) maximizes: bool,
}

impl<'a> Search<'a> {
    /// Adam over `set`, with tuned coupled sums.
    pub fn over(set: &'a dyn FeasibleSet) -> Self {
        Self {
            set,
            optimizer: Optimizer::Adam,
            steps: None,
            scales: None,
            family: Family::Coupled,
            plan: None,
            default_budgets: None,
            maximizes: false,
        }
    }

    /// The update rule.
    pub fn optimizer(self, optimizer: Optimizer) -> Self {
        Self { optimizer, ..self }
    }

    /// The number of steps, among which the budget is divided. It is 1,000 by default.
    pub fn steps(self, steps: u64) -> Self {
        Self { steps: Some(steps), ..self }
    }

    /// How far each coordinate may have to travel. By default that is the set's width, or where
    /// that is infinite, the size of the start and at least 1.
    pub fn scales(self, scales: &[f64]) -> Self {
        Self { scales: Some(scales.to_vec()), ..self }
    }

    /// The rules among which the pilots choose.
    pub fn family(self, family: Family) -> Self {
        Self { family, ..self }
    }

    /// Uses this plan for every step, in place of pilots.
    pub fn plan(self, plan: Plan) -> Self {
        Self { plan: Some(plan), ..self }
    }

    /// The scenarios of the descent and of the final value, for a run that is given no budget.
    #[doc(hidden)]
    pub fn default_budgets(self, scenarios: [u64; 2]) -> Self {
        Self { default_budgets: Some(scenarios), ..self }
    }

    /// Seeks the largest value if told to.
    #[doc(hidden)]
    pub fn maximizes(self, maximizes: bool) -> Self {
        Self { maximizes, ..self }
    }

    pub(super) fn scales_from(&self, start: &[f64]) -> Result<Vec<f64>, InvalidInput> {
        let default = |(i, x): (usize, &f64)| {
            Some(self.set.width(i)).filter(|width| width.is_finite()).unwrap_or(x.abs().max(1.0))
        };
        let scales =
            self.scales.clone().unwrap_or_else(|| start.iter().enumerate().map(default).collect());
        check::each("scales", &scales, check::non_negative)?;
        let mut scales = check::one_or_each("scales", &scales, start.len(), "decision variable")?;
        for block in self.set.blocks(start.len()) {
            let widest = scales[block.clone()].iter().copied().fold(0.0, f64::max);
            scales[block].fill(widest);
        }
        Ok(scales)
    }
}
