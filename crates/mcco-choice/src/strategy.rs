//! A model as the strategy of a run.

use std::sync::Arc;

use mcco_engine::{Error, InvalidInput, MAX_FAN, Status, check, plan_of_paths};
use mcco_estimate::internal::{
    Fanned, Outcome, Prepared, Session, Statistic, Strategy, Subject, Warning, estimate_by,
};
use mcco_estimate::{Diagnosis, Parameter, Tolerance};
use mcco_guided::{GuidedEstimate, Mode, Sensitivities};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::exact::Exact;
use crate::fitted::Horizon;

use crate::ladder::{Ladder, Progress};
use crate::trees::{Design, Trees};
use crate::{Outline, Policy, Staged};

/// An exact solution may take this share of the budgets.
const EXACT_SHARE: f64 = 0.5;

/// The paths that rare events call for are shared among so many trees, up to so many in each.
const TREES_FOR_CAUTION: f64 = 32.0;
const MOST_PATHS: f64 = 8192.0;
/// A block of larger trees might outlast the budget.
const MOST_EVEN_PATHS: usize = 512;

pub struct Solver<'a> {
    staged: &'a Staged,
    outline: Outline,
    /// Those that the stages were compiled with nudges for, in their order.
    parameters: &'a [Parameter],
    mode: Mode,
    fan: Option<u32>,
    progress: Progress,
    trees: Option<Trees<'a>>,
}

/// The best value, and the policy that comes close to it.
pub struct Solution {
    pub estimate: GuidedEstimate,
    pub policy: Policy,
}

pub(crate) fn checked_fan(fan: Option<u32>) -> Result<Option<u32>, InvalidInput> {
    fan.map(|fan| check::count("fan", fan as usize, 1, MAX_FAN as usize).map(|_| fan)).transpose()
}

impl<'a> Solver<'a> {
    pub fn new(
        staged: &'a Staged,
        parameters: &'a [Parameter],
        mode: Mode,
        fan: Option<u32>,
    ) -> Result<Self, InvalidInput> {
        let fan = checked_fan(fan)?;
        let (outline, progress) = (Outline::new(staged), Progress::default());
        Ok(Self { staged, outline, parameters, mode, fan, progress, trees: None })
    }

    pub fn solve(mut self, session: &mut Session) -> Result<Solution, Error> {
        let outcome = estimate_by(&mut self, session)?;
        let trees = self.trees.expect("a run that has trees has a policy");
        let policy_value = self.staged.has_choices().then(|| trees.policy_value(&outcome.totals));
        let mut estimate = GuidedEstimate::new(outcome, None);
        estimate.policy_value = policy_value;
        Ok(Solution { estimate, policy: trees.design.policy.clone() })
    }

    /// Reads the outcome of its run.
    pub fn sensitivities(&self, outcome: Outcome, omissions: Vec<Warning>) -> Sensitivities {
        let trees = self.trees.as_ref().expect("a run that has trees has a policy");
        let found = trees.derivatives(&outcome.totals);
        Sensitivities::new(outcome, found, omissions)
    }

    pub fn diagnose(mut self, session: &mut Session) -> Result<Diagnosis, Error> {
        let tolerance = self.tolerance().unwrap_or_default().checked()?;
        session.limit_time_by_default();
        session.refuse_storage("diagnose")?;
        let at = session.decision(&self.outline)?;
        let prepared = self.prepare(&at, None, 0, session)?;
        let size =
            self.trees.as_ref().and_then(Statistic::tree_size).map_or(1.0, |size| size.scenarios);
        let mut diagnosis = Diagnosis::of(prepared, tolerance, session);
        diagnosis.expected_scenarios = size * diagnosis.plan.trees() as f64;
        diagnosis.bias = Some(
            self.progress
                .rungs
                .iter()
                .find(|rung| rung.chosen)
                .map_or(0.0, |rung| rung.width / 2.0),
        );
        diagnosis.status = Status::Complete;
        diagnosis.rungs = self.progress.rungs;
        Ok(diagnosis)
    }

    fn solve_exactly(&self, at: &[f64], session: &mut Session) -> Result<Option<Trees<'a>>, Error> {
        let model = self.staged.at(at);
        if !Exact::is_finite(model) || !self.parameters.is_empty() || self.trees.is_some() {
            return Ok(None);
        }
        session.begin("solving", None);
        let solve =
            |session: &mut Session| session.guarded(|guard| Exact::solve(model, None, guard));
        let design = |exact| Design { is_even: true, ..Design::new(Policy::Exact(exact), 1) };
        Ok(session
            .within(EXACT_SHARE, f64::INFINITY, solve)?
            .flatten()
            .map(|exact| self.trees_of(design(exact), at.to_vec())))
    }

    fn trees_of(&self, design: Design, at: Vec<f64>) -> Trees<'a> {
        Trees { staged: self.staged, parameters: self.parameters, at, design: design.into() }
    }

    /// Gives the best trees that the budgets allow, and whether they look good enough.
    fn tune(&mut self, at: &[f64], session: &mut Session) -> Result<(Trees<'a>, bool), Error> {
        let tolerance = self.tolerance().unwrap_or_default();
        let Self { staged, parameters, fan, .. } = *self;
        let mut ladder = Ladder {
            staged,
            parameters,
            at,
            tolerance,
            fan,
            progress: &mut self.progress,
            best: self.trees.clone(),
        };
        let has_passed = ladder.run(session)?;
        let mut trees = ladder.best.ok_or_else(|| session.stopped(Status::Budget))?;
        let design = Arc::make_mut(&mut trees.design);
        design.paths = design
            .paths
            .max((self.progress.caution.paths / TREES_FOR_CAUTION).min(MOST_PATHS) as usize);
        design.is_even &= design.paths <= MOST_EVEN_PATHS;
        Ok((trees, has_passed))
    }
}

impl Strategy for Solver<'_> {
    fn subject(&self) -> Subject<'_> {
        Subject {
            statistic: self.trees.as_ref().map(|own| own as _),
            ..Subject::new(&self.outline)
        }
    }

    fn tolerance(&self) -> Option<Tolerance> {
        match self.mode {
            Mode::Auto(tolerance) | Mode::Tolerance(tolerance) => Some(tolerance),
            Mode::Paths(_) => None,
        }
    }

    fn describe(&self) -> Value {
        let first = &self.staged.stages[0];
        let trees = if let Mode::Paths(trees) = self.mode { Some(trees) } else { None };
        let parameters = Vec::from_iter(self.parameters.iter().map(|parameter| &parameter.name));
        json!({ "choices": { "stage": first.index, "state": self.staged.given }, "fan": self.fan, "trees": trees, "sensitivity": parameters })
    }

    fn prepare(
        &mut self,
        at: &[f64],
        _: Option<Tolerance>,
        _: u64,
        session: &mut Session,
    ) -> Result<Prepared, Error> {
        let (trees, improvable) = match self.solve_exactly(at, session)? {
            Some(exact) => (exact, false),
            None => self.tune(at, session)?,
        };
        let count = if let Mode::Paths(count) = self.mode {
            count
        } else {
            trees.fewest_trees().unwrap_or(1)
        };
        let out_of_sight =
            trees.gap().filter(|gap| Horizon::is_too_near(gap.model, gap.policy)).map(|gap| {
                let Horizon { stages, is_growing, .. } = gap.policy.horizon;
                Warning::OutOfSight { stages, is_growing }
            });
        let prepared = Prepared {
            state: json!((&*trees.design, &self.progress, at)),
            fanned: Some(Fanned {
                improvable,
                exact: trees.is_exact(),
                ..Fanned::plain(trees.design.fan, false)
            }),
            caution: self.progress.caution,
            warnings: Vec::from_iter(out_of_sight),
            ..plan_of_paths(&self.outline, count)?.into()
        };
        self.trees = Some(trees);
        Ok(prepared)
    }

    fn restore(&mut self, state: &Value) -> Result<(), Error> {
        let damaged =
            |error| InvalidInput::because("the stored policy", format!("is damaged: {error}"));
        let (design, progress, at) = Deserialize::deserialize(state).map_err(damaged)?;
        self.progress = progress;
        self.trees = Some(self.trees_of(design, at));
        Ok(())
    }

    fn method(&self) -> Option<&'static str> {
        Some("guided")
    }
}
