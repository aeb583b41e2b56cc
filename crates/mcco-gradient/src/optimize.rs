//! Minimises F within a budget, choosing plans and step sizes along the way.

mod descent;
mod journal;

use mcco_estimate::engine::{Pilot, Sampling, Session, Subject};
use mcco_estimate::{
    Error, FORMAT, Family, InvalidInput, Plan, Problem, Settings, Status, Tolerance,
};
use mcco_optim::{Adam, FeasibleSet, Iterate, Minimizer, Output, Schedule, Sgd};
use serde::{Deserialize, Serialize};

use descent::Descent;

use crate::{DescentError, Differentiable, GradientSampler};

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
}

/// How [`optimize`] searches. For full control, give a [`GradientSampler`] to a [`Minimizer`].
#[derive(Clone)]
#[must_use]
pub struct Search<'a> {
    set: &'a dyn FeasibleSet,
    optimizer: Optimizer,
    steps: Option<u64>,
    scales: Option<Vec<f64>>,
    family: Family,
    plan: Option<Plan>,
    default_budgets: Option<[u64; 2]>,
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

    fn scales_from(&self, start: &[f64]) -> Result<Vec<f64>, InvalidInput> {
        let default = |(i, x): (usize, &f64)| {
            Some(self.set.width(i)).filter(|width| width.is_finite()).unwrap_or(x.abs().max(1.0))
        };
        let scales =
            self.scales.clone().unwrap_or_else(|| start.iter().enumerate().map(default).collect());
        mcco_oracle::check::each("scales", &scales, mcco_oracle::check::non_negative)?;
        let mut scales =
            mcco_oracle::check::one_or_each("scales", &scales, start.len(), "decision variable")?;
        for block in self.set.blocks(start.len()) {
            let widest = scales[block.clone()].iter().copied().fold(0.0, f64::max);
            scales[block].fill(widest);
        }
        Ok(scales)
    }
}

/// What [`optimize`] found.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Optimum {
    /// The mean of the later half of the iterates.
    pub x: Vec<f64>,
    /// A fresh estimate of F at `x`, unless the run was stopped before it.
    pub value: Option<f64>,
    /// Its standard error.
    pub std_error: Option<f64>,
    /// The estimated size of its bias.
    pub bias: Option<f64>,
    /// The steps taken.
    pub steps: u64,
    /// The update rule.
    pub optimizer: Optimizer,
    /// Where the gradients came from: `nested` or `guided`.
    #[serde(default)]
    pub method: String,
    /// Complete, also when a budget ended the run, or else interrupted.
    pub status: Status,
    /// Reasons to doubt the result, and repairs that were made.
    pub warnings: Vec<String>,
    /// The plan of the last step.
    pub plan: Plan,
    /// Leaves drawn, pilots and the final estimate included.
    pub scenarios: u64,
    /// Computing time.
    pub seconds: f64,
    /// The seed.
    pub seed: u64,
    /// The iterates, with the scenarios so far as their cost, if the settings ask for a trace.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub trace: Vec<Iterate>,
    /// The version of the JSON form.
    pub format: u32,
    /// The version of MCCO.
    pub version: String,
}

/// Estimates that stand in for nested sampling. Each may spend about the given scenarios.
#[doc(hidden)]
pub trait GradientSource {
    /// The gradient at `x` for the step with this number, and the plan of its trees.
    fn gradient(
        &mut self,
        x: &[f64],
        step: u64,
        scenarios: f64,
        session: &mut Session,
    ) -> Result<(Vec<f64>, Plan), Error>;

    /// The options that a stored run must share with this one.
    fn describe(&self) -> serde_json::Value;

    /// What later gradients depend on.
    fn state(&self) -> serde_json::Value;

    /// Goes on from such a state.
    fn restore(&mut self, state: &serde_json::Value) -> Result<(), Error>;

    /// F at `x`.
    fn value(
        &self,
        x: &[f64],
        scenarios: f64,
        session: &mut Session,
    ) -> Result<mcco_estimate::VectorEstimate, Error>;
}

/// Minimises F from the decision of `settings`, which is projected if it is not feasible.
///
/// The run spends its budget: 10⁸ scenarios unless `settings` give another, or the plan is fixed.
/// The path of iterates depends on the seed alone, unless a time budget binds. So a run that goes on
/// from a checkpoint, with the same budget, ends where an unbroken one would.
///
/// # Errors
/// If the problem, the search or a setting is refused, or a stage fails or gives a number that is not finite.
pub fn optimize(
    problem: &dyn Differentiable,
    search: &Search<'_>,
    settings: &Settings,
) -> Result<Optimum, Error> {
    optimize_from(problem, search, None, settings)
}

/// [`optimize`], with estimates from `source` if there is one.
#[doc(hidden)]
pub fn optimize_from<'a>(
    problem: &'a dyn Differentiable,
    search: &'a Search<'a>,
    source: Option<&'a mut dyn GradientSource>,
    settings: &Settings,
) -> Result<Optimum, Error> {
    let mut descent = Descent::new(problem, search, source, settings)?;
    let start = descent.sampler.session.decision(problem)?;
    descent.resume(&start)?;
    let limits = descent.sampler.session.limits;
    descent.sampler.session.reserve(descent.value_share);
    let (steps, scales) = (descent.steps, search.scales_from(&start)?);
    let rates =
        |factor: &dyn Fn(f64) -> f64| scales.iter().map(|&scale| factor(scale)).collect::<Vec<_>>();
    // Few steps must be longer to cover the distance.
    let stride = (10.0 / steps as f64).clamp(0.03, 0.3);
    let minimizer = match search.optimizer {
        Optimizer::Adam => {
            let adam = Adam::new(&rates(&|scale| stride * scale))
                .and_then(|adam| adam.decays(0.9, 0.99))
                .map_err(DescentError::from)?;
            Minimizer::new(adam.schedule(Schedule::Inverse(steps / 10)), steps)
        }
        Optimizer::Sgd => {
            let size = descent.scaled_gradient_size(&start, &scales)?;
            let sgd = Sgd::new(&rates(&|scale| 3.0 * stride * scale * scale / size))
                .map_err(DescentError::from)?;
            Minimizer::new(sgd.schedule(Schedule::InverseSqrt(steps / 10)), steps)
        }
    };
    let found =
        minimizer.within(search.set).output(Output::TailAverage).run(&start, &mut descent)?;

    descent.save();
    let method = if descent.source.is_some() { "guided" } else { "nested" };
    let GradientSampler { mut session, plan, stopped, .. } = descent.sampler;
    if found.start_was_projected {
        session.warn(format!(
            "The start is not feasible, so the run began at its projection {:?}.",
            found.trace[0].x
        ));
    }
    if found.steps < steps.min(100) {
        session.warn(format!(
            "Only {} steps were taken, so x may be far from a minimum.",
            found.steps
        ));
    } else if is_drifting(&found.trace, &scales) {
        session.warn("The iterates were still moving at the end. Run on from x, or check that F is bounded below.");
    }
    session.warn_all(descent.journal.and_then(|journal| journal.checkpoint.warning()));
    (session.limits, session.settings) = (limits, session.settings.clone().without_checkpoint());
    let share = session.spent.scenarios as f64 * descent.value_share / (1.0 - descent.value_share);
    let fresh = match descent.source {
        Some(source) => source.value(&found.x, share, &mut session),
        None => fresh_value(problem, &found.x, share, &mut session),
    };
    let fresh = match fresh {
        Err(Error::Stopped { .. }) => None,
        fresh => Some(fresh?),
    };
    let interrupted = stopped == Some(Status::Interrupted)
        || session.must_stop(Default::default()) == Some(Status::Interrupted);
    if let Some(fresh) = &fresh {
        session.warn_all(fresh.run.warnings.clone());
    }
    if fresh.as_ref().is_some_and(|fresh| {
        fresh
            .bias
            .is_some_and(|bias| bias > 2.0 * fresh.std_errors[0] + 1e-3 * fresh.values[0].abs())
    }) {
        session.warn("The budget left too little for the final value, whose bias may be large. Estimate at x to a tolerance.");
    }
    Ok(Optimum {
        value: fresh.as_ref().map(|fresh| fresh.values[0]),
        std_error: fresh
            .as_ref()
            .map(|fresh| fresh.std_errors[0])
            .filter(|error| error.is_finite()),
        bias: fresh.and_then(|fresh| fresh.bias),
        x: found.x,
        steps: found.steps,
        optimizer: search.optimizer,
        method: method.into(),
        status: if interrupted { Status::Interrupted } else { Status::Complete },
        plan,
        scenarios: session.spent.scenarios,
        seconds: session.seconds(),
        seed: session.seed(),
        trace: if session.wants_trace() { found.trace } else { Vec::new() },
        warnings: session.warnings,
        format: FORMAT,
        version: env!("CARGO_PKG_VERSION").into(),
    })
}

/// Whether some coordinate kept moving one way, by a noticeable part of its scale, through the later half.
fn is_drifting(trace: &[Iterate], scales: &[f64]) -> bool {
    let eighths: Vec<&[Iterate]> =
        trace[trace.len() / 2..].chunks(trace.len().div_ceil(8)).collect();
    scales.iter().enumerate().any(|(i, scale)| {
        let means: Vec<f64> = eighths
            .iter()
            .map(|part| part.iter().map(|iterate| iterate.x[i]).sum::<f64>() / part.len() as f64)
            .collect();
        [1.0, -1.0]
            .iter()
            .any(|sign| means.windows(2).all(|pair| sign * (pair[1] - pair[0]) > 0.01 * scale))
    })
}

/// A plan whose bias suits the accuracy that `scenarios` can buy.
fn tune(
    problem: &dyn Problem,
    x: &[f64],
    family: &Family,
    scenarios: f64,
    round: u64,
    session: &mut Session,
) -> Result<mcco_estimate::engine::Tuning, Error> {
    let tolerance = Tolerance::Absolute(f64::MIN_POSITIVE);
    Pilot {
        main_scenarios: Some(scenarios),
        most_nodes: scenarios / 4.0,
        ..Pilot::new(Subject::new(problem), x, tolerance, family, round)
    }
    .run(session)
}

fn fresh_value(
    problem: &dyn Problem,
    x: &[f64],
    scenarios: f64,
    session: &mut Session,
) -> Result<mcco_estimate::VectorEstimate, Error> {
    let (subject, scenarios) =
        (Subject::new(problem), scenarios.max(1e5).min(session.scenarios_left()));
    let end = session.spent.scenarios as f64 + scenarios;
    let tuning = tune(problem, x, &Family::Coupled, scenarios, 9, session)?;
    let trees =
        0.95 * (end - session.spent.scenarios as f64) / tuning.plan.expected_scenarios_per_tree();
    let plan = tuning.plan.with_trees((trees as u64).max(2))?;
    let mut sampling = Sampling::start(subject, plan, None, x, 0, session)?;
    sampling.forest.open_ended = true;
    (sampling.bias, sampling.warnings) = (tuning.bias, tuning.warnings);
    session.begin("value", Some(scenarios));
    sampling.advance(subject, sampling.forest.blocks().end, session)?;
    sampling.result(subject, Status::Complete, session)
}
