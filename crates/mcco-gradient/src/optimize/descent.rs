//! A descent as a job: it spreads a budget over the steps, and chooses their plans.

use mcco_engine::{
    Error, Integrands, InvalidInput, MAX_TREES, Plan, Problem, Status, check_shape, norm,
};
use mcco_estimate::internal::{
    Checkpoint, Job, Outcome, Pilot, PilotReport, Sampling, Session, Subject, Warning,
};
use mcco_estimate::{Family, Settings, Tolerance};
use mcco_optim::{Adam, Iterate, Minimizer, Minimum, Output, Schedule, Sgd, Steps};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Optimizer, Search};
use crate::{Coupled, DescentError, Differentiable, GradientSampler};

/// Every threshold and share of a descent.
struct Thresholds {
    default_steps: u64,
    /// The budget of a run that is given none, nested and guided. A guided scenario stands for a node
    /// at every stage, and is far less noisy.
    default_scenarios: [u64; 2],
    /// The share of the budget that is kept for estimating the value at the end.
    value_share: f64,
    /// The shares of the steps after which a pilot chooses a new plan. Noise changes as x moves.
    retune_at: [f64; 3],
    /// SGD sets its step size from so many gradients at the start.
    sizing_gradients: usize,
}

const THRESHOLDS: Thresholds = Thresholds {
    default_steps: 1000,
    default_scenarios: [100_000_000, 3_000_000],
    value_share: 0.1,
    retune_at: [0.0, 0.15, 0.4],
    sizing_gradients: 4,
};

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
    fn describe(&self) -> Value;

    /// What later gradients depend on.
    fn state(&self) -> Value;

    /// Goes on from such a state.
    fn restore(&mut self, state: &Value) -> Result<(), Error>;

    /// F at `x`.
    fn value(&self, x: &[f64], scenarios: f64, session: &mut Session) -> Result<Outcome, Error>;
}

#[derive(Clone, Serialize, Deserialize)]
struct Entry {
    /// A weighted sum of the decision's coordinates, which shows whether a resumed run takes the same path.
    mark: f64,
    gradient: Vec<f64>,
    cost: u64,
}

/// A descent after its last whole step. A resumed run hands the gradients to a fresh optimiser, which
/// then needs no stored form of its own.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Record {
    entries: Vec<Entry>,
    plan: Option<Plan>,
    pilots: usize,
    warnings: Vec<Warning>,
    /// That of the [`GradientSource`].
    state: Value,
}

pub(super) struct Descent<'a> {
    problem: Coupled<'a>,
    search: &'a Search<'a>,
    pub source: Option<&'a mut dyn GradientSource>,
    pub value_share: f64,
    /// That of the latest gradient.
    pub plan: Plan,
    steps: u64,
    /// The gradients that were used, those that were begun, and the pilots so far.
    drawn: usize,
    round: u64,
    pilots: usize,
    start: Vec<f64>,
    scales: Vec<f64>,
    /// For SGD, the norms of a few gradients at the start. The optimiser sets out once it has them.
    sizes: Vec<f64>,
    optimizer: Option<Steps<'a>>,
}

impl Job for Descent<'_> {
    type State = Record;

    fn problem(&self) -> &dyn Problem {
        &self.problem
    }

    fn describe(&self) -> Value {
        let Search { optimizer, scales, family, plan, .. } = self.search;
        let source = self.source.as_ref().map(|source| source.describe());
        json!({ "optimizer": optimizer, "steps": self.steps, "scales": scales, "family": family, "plan": plan, "guided": source })
    }

    fn start(
        &mut self,
        at: &[f64],
        stored: Option<Record>,
        session: &mut Session,
    ) -> Result<Record, Error> {
        self.start = at.to_vec();
        self.scales = self.search.scales_from(at)?;
        let record = stored.unwrap_or_default();
        if let Some(plan) = &record.plan {
            self.plan = plan.clone();
            self.round = record.entries.len() as u64;
            self.pilots = record.pilots;
            session.warnings.clone_from(&record.warnings);
            if let Some(source) = &mut self.source {
                source.restore(&record.state)?;
            }
        }
        Ok(record)
    }

    fn step(
        &mut self,
        record: &mut Record,
        checkpoint: &mut Checkpoint,
        session: &mut Session,
    ) -> Result<Option<Status>, Error> {
        let lacks_sizes = self.search.optimizer == Optimizer::Sgd
            && self.sizes.len() < THRESHOLDS.sizing_gradients;
        let is_sizing = self.optimizer.is_none() && lacks_sizes;
        if self.optimizer.is_none() && !is_sizing {
            self.optimizer = Some(self.set_out()?);
        }
        let mut x = self.optimizer.as_ref().map_or(&self.start[..], Steps::x).to_vec();
        if is_sizing {
            self.search.set.project(&mut x);
        }
        let Entry { mut gradient, cost, .. } = match record.entries.get(self.drawn) {
            Some(stored) => stored.replayed_at(&x)?,
            None => match self.draw(&x, record, checkpoint, session) {
                // What is left of a tiny budget may still buy a step.
                Err(Error::Stopped { .. }) if is_sizing => {
                    self.optimizer = Some(self.set_out()?);
                    return Ok(None);
                }
                entry => entry?,
            },
        };
        self.drawn += 1;
        if self.search.maximizes {
            gradient.iter_mut().for_each(|slope| *slope = -*slope);
        }
        let Some(optimizer) = &mut self.optimizer else {
            self.search.set.flatten(&mut gradient);
            gradient.iter_mut().zip(&self.scales).for_each(|(slope, scale)| *slope *= scale);
            self.sizes.push(norm(&gradient) / 2.0);
            return Ok(None);
        };
        optimizer.take(&mut gradient, cost).map_err(DescentError::from)?;
        Ok(optimizer.ending().map(|_| Status::Complete))
    }
}

impl Entry {
    fn replayed_at(&self, x: &[f64]) -> Result<Self, InvalidInput> {
        if (self.mark - mark(x)).abs() > 1e-9 * norm(x) * x.len() as f64
            || self.gradient.len() != x.len()
        {
            let complaint = "belongs to a search over another feasible set. It was left untouched";
            return Err(InvalidInput::because("the checkpoint", complaint));
        }
        Ok(self.clone())
    }
}

impl<'a> Descent<'a> {
    /// With a session that has the default budget, unless the settings or a fixed plan give one.
    pub fn new(
        problem: &'a dyn Differentiable,
        search: &'a Search<'a>,
        source: Option<&'a mut dyn GradientSource>,
        settings: &Settings,
    ) -> Result<(Self, Session), Error> {
        if search.optimizer == Optimizer::QuasiNewton {
            let allowed = "adam or sgd for a descent by steps";
            return Err(InvalidInput::new("optimizer", "quasi_newton", allowed).into());
        }
        let given = Session::new(settings)?;
        given.refuse_executor("a descent by steps")?;

        let steps = search.steps.unwrap_or(THRESHOLDS.default_steps);
        let mut settings = settings.clone().max_seconds(given.limits.seconds);
        let mut value_share = THRESHOLDS.value_share;
        match (&search.plan, search.default_budgets) {
            _ if given.limits.seconds.is_finite() || given.limits.scenarios < u64::MAX => {}
            (Some(plan), _) => {
                let trees = plan.trees().saturating_mul(steps).clamp(1, MAX_TREES);
                given.check_size(&plan.with_trees(trees)?)?;
            }
            (None, Some([descent, value])) => {
                value_share = value as f64 / (descent + value) as f64;
                settings = settings.max_scenarios(descent + value);
            }
            (None, None) => {
                let [nested, guided] = THRESHOLDS.default_scenarios;
                settings = settings.max_scenarios(if source.is_some() { guided } else { nested });
            }
        }
        check_shape(problem)?;
        let untuned = Plan::saa(1, &vec![1; problem.stages() - 1])?;
        let GradientSampler { problem, plan, session, .. } =
            GradientSampler::new(problem, search.plan.as_ref().unwrap_or(&untuned), &settings)?;
        let [start, scales, sizes] = Default::default();
        let descent = Self {
            problem,
            search,
            source,
            value_share,
            plan,
            steps,
            drawn: 0,
            round: 0,
            pilots: 0,
            start,
            scales,
            sizes,
            optimizer: None,
        };
        Ok((descent, session))
    }

    fn set_out(&self) -> Result<Steps<'a>, DescentError> {
        let rates =
            |rate: &dyn Fn(f64) -> f64| Vec::from_iter(self.scales.iter().copied().map(rate));
        // Few steps must be longer to cover the distance.
        let stride = (10.0 / self.steps as f64).clamp(0.03, 0.3);
        let minimizer = match self.search.optimizer {
            Optimizer::Adam | Optimizer::QuasiNewton => {
                let adam = Adam::new(&rates(&|scale| stride * scale))?.decays(0.9, 0.99)?;
                Minimizer::new(adam.schedule(Schedule::Inverse(self.steps / 10)), self.steps)
            }
            Optimizer::Sgd => {
                let size = Some(norm(&self.sizes)).filter(|&size| size > 0.0).unwrap_or(1.0);
                let sgd = Sgd::new(&rates(&|scale| 3.0 * stride * scale * scale / size))?;
                Minimizer::new(sgd.schedule(Schedule::InverseSqrt(self.steps / 10)), self.steps)
            }
        };
        Ok(minimizer.within(self.search.set).output(Output::TailAverage).begin(&self.start)?)
    }

    /// Where the steps have led. Doubts about that go to the session.
    pub fn finish(&mut self, session: &mut Session) -> Result<Minimum, Error> {
        let found = self.optimizer.take().map_or_else(|| self.set_out(), Ok)?.finish();
        if found.start_was_projected {
            session.warn(Warning::StartProjected(found.trace[0].x.clone()));
        }
        if found.steps < self.steps.min(100) {
            session.warn(Warning::FewSteps(found.steps));
        } else if is_drifting(&found.trace, &self.scales) {
            session.warn(Warning::StillMoving);
        }
        Ok(found)
    }

    /// Estimates the gradient at `x`, and records it if there is a checkpoint.
    fn draw(
        &mut self,
        x: &[f64],
        record: &mut Record,
        checkpoint: &mut Checkpoint,
        session: &mut Session,
    ) -> Result<Entry, Error> {
        let before = session.spent.scenarios;
        let gradient = self.gradient(x, session)?;
        let entry = Entry { mark: mark(x), gradient, cost: session.spent.scenarios - before };
        if checkpoint.is_kept() {
            record.entries.push(entry.clone());
            record.plan = Some(self.plan.clone());
            record.pilots = self.pilots;
            record.warnings.clone_from(&session.warnings);
            record.state = self.source.as_ref().map(|source| source.state()).unwrap_or_default();
            checkpoint.note(record, session.spent);
        }
        Ok(entry)
    }

    fn gradient(&mut self, x: &[f64], session: &mut Session) -> Result<Vec<f64>, Error> {
        self.round += 1;
        let round = self.round;
        let batch = self.next_batch(session);
        if let Some(source) = &mut self.source {
            let gradient;
            (gradient, self.plan) = source.gradient(x, round, batch, session)?;
            return Ok(gradient);
        }
        match &self.search.plan {
            Some(plan) => {
                let trees = (self.steps as f64 - self.taken()) * plan.trees() as f64;
                session.begin("descent", Some(trees * plan.expected_scenarios_per_tree()));
            }
            None => self.replan(x, session)?,
        }
        Sampling::value(Subject::new(&self.problem), self.plan.clone().into(), x, round, session)
    }

    fn taken(&self) -> f64 {
        self.optimizer.as_ref().map_or(0, Steps::taken) as f64
    }

    /// The scenarios that the remaining steps may use.
    fn scenarios_left(&self, session: &Session) -> f64 {
        let nodes = self.plan.expected_nodes_per_tree();
        let by_time = 0.8 * session.affordable_nodes(&self.plan) / nodes
            * self.plan.expected_scenarios_per_tree();
        match session.limits.scenarios {
            _ if session.limits.seconds.is_infinite() => session.scenarios_left(),
            // Until the speed is known, assume a slow machine.
            u64::MAX.. if by_time.is_infinite() => {
                let speed = (2e8 / self.problem.node_work() as f64).min(5e6);
                speed / if self.source.is_some() { nodes } else { 1.0 } * session.limits.seconds
            }
            _ => by_time.min(session.scenarios_left()),
        }
    }

    fn replan(&mut self, x: &[f64], session: &mut Session) -> Result<(), Error> {
        let due = THRESHOLDS.retune_at.get(self.pilots);
        if due.is_some_and(|share| self.taken() >= share * self.steps as f64) {
            self.pilots += 1;
            let scenarios = self.scenarios_left(session) / 2.0;
            let round = self.pilots as u64;
            let report = tune(&self.problem, x, &self.search.family, scenarios, round, session)?;
            self.plan = report.plan;
            if self.pilots == THRESHOLDS.retune_at.len() {
                session.warn_all(report.warnings);
            }
        }
        let trees = self.next_batch(session) / self.plan.expected_scenarios_per_tree();
        self.plan = self.plan.with_trees((0.98 * trees).clamp(1.0, 1e15) as u64)?;
        Ok(())
    }

    /// The scenarios of the next step. They grow with the step, since the late iterates make the result.
    fn next_batch(&self, session: &mut Session) -> f64 {
        let done = self.taken() + 0.1 * self.steps as f64;
        let all = 1.1 * self.steps as f64;
        let left = self.scenarios_left(session);
        session.begin("descent", Some(left));
        left * (2.0 * done + 1.0) / (all * all - done * done)
    }
}

/// Unequal weights tell apart points of a simplex, whose coordinates have one sum.
fn mark(x: &[f64]) -> f64 {
    x.iter().zip(1..).map(|(x, place)| x / f64::from(place)).sum()
}

/// Whether some coordinate kept moving one way, by a noticeable part of its scale, through the later half.
fn is_drifting(trace: &[Iterate], scales: &[f64]) -> bool {
    let eighths: Vec<&[Iterate]> =
        trace[trace.len() / 2..].chunks(trace.len().div_ceil(8)).collect();
    scales.iter().enumerate().any(|(i, scale)| {
        let total = |part: &[Iterate]| part.iter().map(|iterate| iterate.x[i]).sum::<f64>();
        let means = Vec::from_iter(eighths.iter().map(|part| total(part) / part.len() as f64));
        [1.0, -1.0]
            .iter()
            .any(|sign| means.windows(2).all(|pair| sign * (pair[1] - pair[0]) > 0.01 * scale))
    })
}

/// A plan whose bias suits the accuracy that `scenarios` can buy.
pub(super) fn tune(
    problem: &dyn Problem,
    x: &[f64],
    family: &Family,
    scenarios: f64,
    round: u64,
    session: &mut Session,
) -> Result<PilotReport, Error> {
    let tolerance = Tolerance::Absolute(f64::MIN_POSITIVE);
    Pilot {
        main_scenarios: Some(scenarios),
        most_nodes: scenarios / 4.0,
        ..Pilot::new(Subject::new(problem), x, tolerance, family, round)
    }
    .run(session)
}
