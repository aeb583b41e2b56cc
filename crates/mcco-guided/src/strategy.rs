//! Grows the fit until its bias is small.

mod auto;

use mcco_estimate::engine::{
    Calls, NESTED_MARGIN, Prepared, Readout, Session, Strategy, Subject, Summary, can_pool,
    check_scalar, first_state, path_capacity,
};
use mcco_estimate::{Error, InvalidInput, Plan, Rule, Tolerance};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::fit::Fitting;
use crate::remainder::{FEWEST_CHILDREN, Remainder};
use crate::tangent::{Linearized, Terrain};
use crate::{Guide, Guided};

/// The degree and the paths of each round of fitting.
const ROUNDS: [(u32, u64); 7] = [
    (2, 1 << 12),
    (3, 1 << 14),
    (4, 1 << 16),
    (5, 1 << 18),
    (6, 1 << 20),
    (7, 1 << 21),
    (8, 1 << 22),
];
/// A fit is good enough when its bias is this share of the tolerance.
const BIAS_SHARE: f64 = 0.5;
/// Once a fit takes more paths than the main run, more of those are cheaper than a better fit.
const LATE_BIAS_SHARE: f64 = 0.65;
/// The share of the budgets that fitting may use.
const BUDGET_SHARE: f64 = 0.6;
/// The most numbers that the Jacobians of one batch of paths may take: 128 MB.
const MOST_SLOPES: usize = 1 << 24;

/// How the estimator is used.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    /// This or nested sampling, whichever reaches the tolerance in fewer nodes.
    Auto(Tolerance),
    /// To this tolerance.
    Tolerance(Tolerance),
    /// With this many paths, and no measure of the bias.
    Paths(u64),
}

/// The guided estimator as the engine's driver sees it.
pub struct GuidedStrategy<'a> {
    terrain: Terrain<'a>,
    max_degree: u32,
    mode: Mode,
    /// `None` until a fit is made, and if nested sampling is chosen.
    chosen: Option<Linearized<'a>>,
}

/// A fit with its measured bias.
struct Candidate {
    guide: Guide,
    plan: Plan,
    bias: Option<f64>,
    /// The absolute tolerance.
    target: f64,
}

impl Candidate {
    fn bias(&self) -> f64 {
        self.bias.unwrap_or(f64::INFINITY)
    }
}

impl<'a> GuidedStrategy<'a> {
    /// Checks that the problem reports one number.
    pub fn new(guided: &Guided<'a>, mode: Mode) -> Result<Self, InvalidInput> {
        check_scalar(guided.terrain.problem)?;
        Ok(Self { terrain: guided.terrain, max_degree: guided.max_degree, mode, chosen: None })
    }

    /// The fit, if one was used.
    pub fn into_guide(self) -> Option<Guide> {
        self.chosen.map(|linearized| linearized.guide)
    }

    fn paths_plan(&self, paths: u64) -> Result<Plan, InvalidInput> {
        let (problem, path) = (self.terrain.problem, Rule::fixed(1)?);
        if can_pool(problem) {
            Plan::pooled(paths, vec![path; problem.stages() - 2])
        } else {
            Plan::new(paths, vec![path; problem.stages() - 1])
        }
    }

    fn check_size(&self) -> Result<(), InvalidInput> {
        let problem = self.terrain.problem;
        let entries: usize = (1..problem.stages())
            .map(|stage| problem.value_dim(stage - 1) * problem.value_dim(stage))
            .sum();
        mcco_oracle::check::count(
            "the number of entries of the Jacobians, for method guided,",
            entries,
            0,
            MOST_SLOPES / path_capacity(problem),
        )
        .map(drop)
    }

    fn fit(
        &self,
        at: &[f64],
        (degree, paths): (u32, u64),
        previous: Option<&Guide>,
        round: [u64; 2],
        session: &mut Session,
    ) -> Result<(Guide, Summary), Error> {
        session.begin("fitting", None);
        Fitting {
            terrain: self.terrain,
            at,
            degree: degree.min(self.max_degree),
            paths,
            previous,
            round,
        }
        .run(session)
    }

    /// Fits for a fixed number of paths: the rounds that take no more than they do.
    fn fit_for(&self, paths: u64, at: &[f64], session: &mut Session) -> Result<Candidate, Error> {
        let mut guide = self.fit(at, ROUNDS[0], None, [0, 0], session)?.0;
        for (&size, index) in
            ROUNDS[1..4].iter().take_while(|(_, fitted)| *fitted <= paths).zip(1..)
        {
            guide = self.fit(at, size, Some(&guide), [0, index], session)?.0;
        }
        Ok(Candidate { guide, plan: self.paths_plan(paths)?, bias: None, target: 0.0 })
    }

    /// Keeps `best` at the least biased fit so far, since a budget may end a round at any time.
    fn grow(
        &self,
        at: &[f64],
        tolerance: Tolerance,
        round: u64,
        best: &mut Option<Candidate>,
        session: &mut Session,
    ) -> Result<(), Error> {
        let (problem, plan) = (self.terrain.problem, self.paths_plan(1)?);
        let root = if plan.pooled_root() { first_state(problem)? } else { Vec::new() };
        let readout =
            Readout { calls: Calls { problem, at }, root: plan.pooled_root().then_some(&root[..]) };
        let (mut previous, mut better, mut children, mut stalls) = (None, None, FEWEST_CHILDREN, 0);
        for (size, index) in ROUNDS.into_iter().zip(0..) {
            let (guide, trees) = self.fit(at, size, previous.as_ref(), [round, index], session)?;
            let reading = readout.read(&trees)?;
            let (value, error) = (reading.values[0].abs(), reading.std_errors[0]);
            let variance = error * error * trees.trees as f64;
            // No fit is made for more accuracy than the budget could come near.
            let within_reach = (variance * plan.expected_nodes_per_tree()
                / (10.0 * session.affordable_nodes(&plan)))
            .sqrt();
            let target = tolerance.for_size(value.max(error)).max(within_reach);
            let candidate = |guide: &Guide, bias: Option<f64>| {
                let room = target * target - bias.unwrap_or(0.0).min(BIAS_SHARE * target).powi(2);
                Ok::<_, Error>(Candidate {
                    guide: guide.clone(),
                    plan: plan.with_trees(((variance / room) as u64).clamp(1000, 1 << 60))?,
                    bias,
                    target,
                })
            };
            if best.as_ref().is_none_or(|best| best.bias.is_none()) {
                *best = Some(candidate(&guide, None)?);
            }
            let linearized = Linearized { terrain: self.terrain, guide };
            // The first fit, made blind to the kinks, only tells the second where they are.
            if index > 0 || plan.rules().is_empty() {
                session.begin("bias", None);
                let root_slopes = root_slopes(readout, &trees.mean())?;
                if size.0 > self.max_degree {
                    let (previous, round) = (better.as_ref(), [round, index + 128]);
                    better = Some(
                        Fitting {
                            terrain: self.terrain,
                            at,
                            degree: size.0,
                            paths: size.1,
                            previous,
                            round,
                        }
                        .run(session)?
                        .0,
                    );
                }
                let most_nodes = (variance / (target * target)).min(1e8).max(8.0 * size.1 as f64)
                    * plan.expected_nodes_per_tree();
                let remainder = Remainder {
                    linearized: &linearized,
                    better: better.as_ref(),
                    at,
                    plan: &plan,
                    root: &root,
                    root_slopes: &root_slopes,
                    round: round << 8 | index,
                    // With the degree held back no better fit will come, so the measurement is the result.
                    most_nodes: most_nodes * if better.is_some() { 16.0 } else { 1.0 },
                };
                // Rounding must not pass for a bias that is worth chasing.
                let floor = 1e-10 * value.max(trees.variance().sqrt());
                let bias = if plan.rules().is_empty() {
                    0.0
                } else {
                    remainder.measure(
                        target.max(floor).max(f64::MIN_POSITIVE),
                        &mut children,
                        session,
                    )?
                };
                let before = best.as_ref().map_or(f64::INFINITY, Candidate::bias);
                if bias < before {
                    *best = Some(candidate(&linearized.guide, Some(bias))?);
                }
                stalls = if bias > 0.75 * before && bias > 2.0 * target { stalls + 1 } else { 0 };
                let share = if size.1 as f64 * target * target > variance {
                    LATE_BIAS_SHARE
                } else {
                    BIAS_SHARE
                };
                if bias <= share * target.max(floor) || stalls == 2 {
                    break;
                }
            }
            previous = Some(linearized.guide);
        }
        Ok(())
    }

    /// The best fit within the budgets and `most_nodes`, if even one could be made.
    fn guided(
        &self,
        at: &[f64],
        tolerance: Tolerance,
        round: u64,
        most_nodes: f64,
        session: &mut Session,
    ) -> Result<Option<Candidate>, Error> {
        self.check_size()?;
        let mut best = None;
        session.within(BUDGET_SHARE, most_nodes, |session| {
            self.grow(at, tolerance, round, &mut best, session)
        })?;
        Ok(best)
    }

    fn adopt(&mut self, Candidate { guide, plan, bias, target }: Candidate) -> Prepared {
        let warning = match bias {
            Some(bias) if bias > target && target > 0.0 => Some(format!(
                "The best fit, of degree {}, leaves a bias of about {bias:.1e}. Better features would lower it.",
                guide.degree
            )),
            None if self.tolerance().is_some() => Some(
                "The budget is too small to measure the bias of the fit, which may be large."
                    .into(),
            ),
            _ => None,
        };
        let state = json!(guide);
        self.chosen = Some(Linearized { terrain: self.terrain, guide });
        Prepared { plan, bias, warnings: Vec::from_iter(warning), state }
    }
}

/// The slopes of the result in the mean of the trees. A fit that is too low can put the root on the
/// flat side of a kink, where nothing would seem to matter, so there every slope counts as 1.
fn root_slopes(readout: Readout<'_>, mean: &[f64]) -> Result<Vec<f64>, Error> {
    let value = readout.value(mean)?[0];
    let slope = |i: usize| {
        let mut moved = mean.to_vec();
        moved[i] += 1e-6 * if mean[i].is_normal() { mean[i].abs() } else { 1.0 };
        Ok((readout.value(&moved)?[0] - value) / (moved[i] - mean[i]))
    };
    let slopes = (0..mean.len()).map(slope).collect::<Result<Vec<_>, Error>>()?;
    Ok(if slopes.iter().all(|&slope| slope == 0.0) { vec![1.0; mean.len()] } else { slopes })
}

impl Strategy for GuidedStrategy<'_> {
    fn subject(&self) -> Subject<'_> {
        Subject {
            linear: self.chosen.as_ref().map(|linearized| linearized as _),
            ..Subject::new(self.terrain.problem)
        }
    }

    fn tolerance(&self) -> Option<Tolerance> {
        match self.mode {
            Mode::Auto(tolerance) | Mode::Tolerance(tolerance) => Some(tolerance),
            Mode::Paths(_) => None,
        }
    }

    fn describe(&self) -> Value {
        let problem = self.terrain.problem;
        let features = self
            .terrain
            .features
            .degrees(problem.stages() / 2, problem.oracle().state_dim(problem.stages() / 2));
        let paths = if let Mode::Paths(paths) = self.mode { Some(paths) } else { None };
        json!({ "method": if matches!(self.mode, Mode::Auto(_)) { "auto" } else { "guided" }, "paths": paths, "features": features })
    }

    fn prepare(
        &mut self,
        at: &[f64],
        tolerance: Option<Tolerance>,
        round: u64,
        session: &mut Session,
    ) -> Result<Prepared, Error> {
        self.chosen = None;
        let candidate = match self.mode {
            Mode::Auto(own) => return self.choose(at, tolerance.unwrap_or(own), round, session),
            Mode::Tolerance(own) => self
                .guided(at, tolerance.unwrap_or(own), round, f64::INFINITY, session)?
                .ok_or_else(|| session.stopped(mcco_estimate::Status::Budget))?,
            Mode::Paths(paths) => self
                .check_size()
                .map_err(Error::from)
                .and_then(|()| self.fit_for(paths, at, session))?,
        };
        Ok(self.adopt(candidate))
    }

    fn restore(&mut self, state: &Value) -> Result<(), Error> {
        let guide = Option::<Guide>::deserialize(state).map_err(|error| {
            InvalidInput::because("the stored fit", format!("is damaged: {error}"))
        })?;
        self.chosen = guide.map(|guide| Linearized { terrain: self.terrain, guide });
        Ok(())
    }

    /// Paths are cheap, and the remainder is an estimate of the bias and no bound.
    fn margin(&self) -> f64 {
        if self.chosen.is_some() { 0.85 } else { NESTED_MARGIN }
    }

    fn method(&self) -> Option<&'static str> {
        self.chosen.as_ref().map(|_| "guided")
    }
}
