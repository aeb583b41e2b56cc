//! The exposure: what is still held at each stage, in today's money.
//!
//! It is a stage's value times the earlier stages' slopes along a guided path. The path below corrects the
//! fitted value, which leaves the error of the rule in those slopes. That is of first order, so each path is
//! read under a rougher fit as well, and the difference stands for the bias.

mod quantile;
mod trees;

use mcco_engine::{Error, InvalidInput, check, check_scalar};
use mcco_estimate::internal::{Outcome, Prepared, Session, Strategy, Subject, Warning};
use mcco_estimate::{Run, Tolerance, VectorEstimate};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::strategy::damaged;
use crate::{Answer, Guided, GuidedStrategy, Mode, Tail};
use trees::{FEWEST_TREES, Trees};

const DEFAULT_LEVEL: f64 = 0.95;
/// The least probability on either side of the quantile.
const RAREST: f64 = 0.001;
/// The fit is one that would suit a run of so many paths. The value may be 0, so it sets no tolerance.
const FIT_FOR: u64 = 16_384;

/// The exposure at each stage: its mean, the mean of its positive part, and its quantile.
pub struct Exposures {
    pub level: f64,
    pub stages: Vec<[Answer; 3]>,
    pub run: Run,
}

pub struct ExposureStrategy<'a> {
    /// It makes the fits.
    value: GuidedStrategy<'a>,
    level: f64,
    mode: Mode,
    trees: Option<Trees<'a>>,
}

impl<'a> ExposureStrategy<'a> {
    pub fn new(guided: &Guided<'a>, level: Option<f64>, mode: Mode) -> Result<Self, Error> {
        let problem = guided.featured.problem;
        check_scalar(problem)?;
        let level = Tail::new(level, None).map(|_| level.unwrap_or(DEFAULT_LEVEL))?;
        let is_common = (RAREST..=1.0 - RAREST).contains(&level);
        check::number("level", level, is_common, "from 0.001 to 0.999 for a profile")?;
        let takes_means = (1..problem.stages()).all(|stage| problem.summary(stage - 1).is_linear());
        if problem.value_dim(0) > 1 || problem.report(&[2.0]) != [2.0] || !takes_means {
            let complaint = "works in logarithms or transforms its outermost mean, so its stages' values are no exposures";
            return Err(InvalidInput::because("the problem", complaint).into());
        }
        let value = GuidedStrategy::new(guided, Mode::Paths(FIT_FOR))?.refined();
        Ok(Self { value, level, mode, trees: None })
    }

    /// Reads the outcome of its run.
    pub fn exposures(&self, mut outcome: Outcome) -> Exposures {
        // Only the first stage's mean was looked at, which may well be known exactly.
        outcome.warnings.retain(|warning| !matches!(warning, Warning::AllEqual(_)));
        let stages = trees::answers(&outcome.totals);
        Exposures { level: self.level, stages, run: VectorEstimate::from(outcome).run }
    }

    fn take_fits(&mut self, size: usize) {
        let level = self.level;
        self.trees = self.value.pair().map(|(paths, rival)| Trees { paths, rival, level, size });
    }
}

impl Strategy for ExposureStrategy<'_> {
    fn subject(&self) -> Subject<'_> {
        let trees = self.trees.as_ref();
        Subject {
            guidance: trees.map(|own| &own.paths as _),
            statistic: trees.map(|own| own as _),
            ..Subject::new(self.value.subject().problem)
        }
    }

    fn tolerance(&self) -> Option<Tolerance> {
        self.mode.tolerance()
    }

    fn describe(&self) -> Value {
        json!({ "profile": self.level, "trees": self.mode.paths(), "value": self.value.describe() })
    }

    fn prepare(
        &mut self,
        at: &[f64],
        _: Option<Tolerance>,
        round: u64,
        session: &mut Session,
    ) -> Result<Prepared, Error> {
        let mut prepared = self.value.prepare_pair(at, round, session)?;
        let size = trees::size(self.level, self.subject().problem.stages(), round);
        prepared.state = json!((&prepared.state[0], &prepared.state[1], size));
        prepared.plan = prepared.plan.with_trees(self.mode.paths().unwrap_or(FEWEST_TREES))?;
        prepared.fanned.iter_mut().for_each(|own| (own.bracketed, own.improvable) = (false, true));
        prepared.trace.clear();
        self.take_fits(size);
        Ok(prepared)
    }

    fn restore(&mut self, state: &Value) -> Result<(), Error> {
        self.value.restore_pair(state)?;
        self.take_fits(Deserialize::deserialize(&state[2]).map_err(damaged)?);
        Ok(())
    }

    fn margin(&self) -> f64 {
        self.value.margin()
    }

    fn method(&self) -> Option<&'static str> {
        Some("guided")
    }
}
