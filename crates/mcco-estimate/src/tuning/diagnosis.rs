//! The pilot's measurements, as tables.

use mcco_engine::norm;
use serde::{Deserialize, Serialize};

use super::pilot::{Pilot, StageTuning};
use super::thresholds::THRESHOLDS;
use crate::goal::Aim;
use crate::sampling::{Prepared, Subject};
use crate::session::Session;
use crate::warning::in_words;
use crate::{Error, FORMAT, Goal, InvalidInput, Plan, Problem, Settings, Status, Tolerance};

/// What a pilot measures, and the plan that it would pick.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Diagnosis {
    /// One entry for each stage that has a rule.
    pub stages: Vec<StageDiagnosis>,
    /// For a model file, what its reader worked out, a line each.
    #[serde(default)]
    pub inferred: Vec<String>,
    /// The fits and fans that the guided estimator tried, in order.
    #[serde(default)]
    pub rungs: Vec<Rung>,
    /// What the chosen fit takes as its inputs at the middle stage, a group each.
    #[serde(default)]
    pub inputs: Vec<String>,
    /// What would leave most of a guided run's error.
    #[serde(default)]
    pub bottleneck: Option<Bottleneck>,
    /// The fan for the tolerance, if the plan is one of guided paths.
    #[serde(default)]
    pub fan: Option<u32>,
    /// If those children are drawn around the peaks of a log-mean-exp, the climbs that seek them below each parent.
    #[serde(default)]
    pub climbs: Option<u32>,
    /// The plan for the tolerance.
    pub plan: Plan,
    /// The tolerance.
    pub tolerance: Tolerance,
    /// The estimated size of the plan's bias.
    pub bias: Option<f64>,
    /// The scenarios that the plan is expected to take.
    pub expected_scenarios: f64,
    /// [`Status::Budget`] if the pilot did not fit in the budget, and otherwise complete.
    pub status: Status,
    /// Reasons to distrust an estimate of this problem.
    pub warnings: Vec<String>,
    /// Leaves drawn by the pilot.
    pub scenarios: u64,
    /// Computing time.
    pub seconds: f64,
    /// The seed.
    pub seed: u64,
    /// The version of the JSON form.
    pub format: u32,
    /// The version of MCCO.
    pub version: String,
}

/// What holds a guided run's interval open.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Bottleneck {
    /// The bias that the fit's errors leave. Better features would help.
    Fit,
    /// The bias that the fans' noise leaves.
    Fan,
    /// The standard error, which more paths lower.
    Paths,
}

/// One fit and fan that the guided estimator tried, and what a few hundred paths made of it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Rung {
    /// The children drawn at each node.
    pub fan: u32,
    /// The degree of the polynomial terms.
    pub degree: u32,
    /// The learned units beside them.
    pub units: u32,
    /// With choices, the knots along each controlled entry, or 0 if there is no grid.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub knots: u32,
    /// The paths of the fit.
    pub training_paths: u64,
    /// The variance of one path.
    pub variance: f64,
    /// Twice the bias.
    pub width: f64,
    /// Whether that is the width of a bracket, and no estimate.
    pub proven: bool,
    /// Whether a guided main run would use this fit.
    pub chosen: bool,
}

fn is_zero(count: &u32) -> bool {
    *count == 0
}

impl Diagnosis {
    /// [`diagnose`], within a run that has begun.
    #[doc(hidden)]
    pub fn nested(problem: &dyn Problem, goal: Goal, session: &mut Session) -> Result<Self, Error> {
        let Aim::Tolerance(tolerance, family) = goal.0 else {
            let name = "the goal of a diagnosis";
            return Err(InvalidInput::new(name, "a fixed plan", "a tolerance").into());
        };
        session.limit_time_by_default();
        let at = session.decision(problem)?;
        session.refuse_storage("diagnose")?;
        let pilot = Pilot {
            least_nodes: THRESHOLDS.diagnosis_nodes,
            ..Pilot::new(Subject::new(problem), &at, tolerance.checked()?, &family, 0)
        };
        let tuning = pilot.run(session)?;
        let stages =
            tuning.stages.iter().map(|stage| tabulate(stage, &tuning.reading.values)).collect();
        Ok(Self { stages, ..Self::of(tuning.into(), tolerance, session) })
    }

    /// A diagnosis without tables, of what preceded a main run.
    #[doc(hidden)]
    pub fn of(prepared: Prepared, tolerance: Tolerance, session: &Session) -> Self {
        let Prepared { plan, bias, warnings, fanned, .. } = prepared;
        let per_tree =
            plan.expected_scenarios_per_tree() * fanned.map_or(1.0, |fanned| fanned.size.into());
        Self {
            stages: Vec::new(),
            inferred: Vec::new(),
            rungs: Vec::new(),
            inputs: Vec::new(),
            bottleneck: None,
            climbs: None,
            fan: fanned.map(|fanned| fanned.size),
            expected_scenarios: (plan.trees() as f64 * per_tree).min(f64::MAX),
            plan,
            tolerance,
            bias,
            status: if bias.is_some() { Status::Complete } else { Status::Budget },
            warnings: in_words(session.warnings.iter().chain(&warnings)),
            scenarios: session.spent.scenarios,
            seconds: session.seconds(),
            seed: session.seed(),
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION").into(),
        }
    }
}

/// The levels of one stage.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StageDiagnosis {
    /// The stage, counted from 1.
    pub stage: usize,
    /// α: level means shrink like 2^(−αℓ).
    pub mean_rate: f64,
    /// β: level variances shrink like 2^(−βℓ). It nears 2 if the integrand is smooth, 1.5 at a
    /// kink and 0.5 at a jump. Above 1, the cost of a tolerance ε grows like ε⁻².
    pub variance_rate: f64,
    /// The estimated size of the bias that the plan leaves at this stage.
    pub bias: f64,
    /// The measured levels, from 0.
    pub levels: Vec<LevelDiagnosis>,
}

/// The difference that going from 2^(ℓ−1) to 2^ℓ children makes to the reported result.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LevelDiagnosis {
    /// ℓ.
    pub level: u32,
    /// How many nodes were measured.
    pub samples: u64,
    /// The mean difference, or its norm if it is a vector. Level 0 holds the rest of the result.
    pub mean: f64,
    /// The variance of the difference at one node.
    pub variance: f64,
    /// Its kurtosis, unless the variance is 0.
    pub kurtosis: Option<f64>,
    /// The expected nodes that one sample takes.
    pub cost: f64,
}

/// Runs the pilot for a tolerance, and returns its tables in place of an estimate.
///
/// # Errors
/// As [`estimate`](crate::estimate), and if the goal is a fixed plan or the settings have a checkpoint.
pub fn diagnose(
    problem: &dyn Problem,
    goal: impl Into<Goal>,
    settings: &Settings,
) -> Result<Diagnosis, Error> {
    Diagnosis::nested(problem, goal.into(), &mut Session::new(settings)?)
}

fn tabulate(StageTuning { levels, decay, bias }: &StageTuning, result: &[f64]) -> StageDiagnosis {
    let mut means: Vec<Vec<f64>> =
        levels.measured.iter().map(|own| own.difference.mean()).collect();
    let above = |i: usize| means[1..].iter().map(|mean| mean[i]).sum::<f64>();
    means[0] = result.iter().enumerate().map(|(i, value)| value - above(i)).collect();
    let rows =
        levels.measured.iter().zip(means).zip(0..).map(|((own, mean), level)| LevelDiagnosis {
            level,
            samples: own.difference.trees,
            mean: if let [mean] = mean[..] { mean } else { norm(&mean) },
            variance: own.difference.variance(),
            kurtosis: own.difference.kurtosis(),
            cost: 1.0 + levels.child_cost * f64::from(1 << level),
        });
    StageDiagnosis {
        stage: levels.stage + 1,
        mean_rate: decay.mean_rate,
        variance_rate: decay.variance_rate,
        bias: *bias,
        levels: rows.collect(),
    }
}
