//! A tail as the strategy of a run.

use mcco_engine::{
    Batch, Columns, Draw, Error, InvalidInput, Purpose, Walker, check_scalar, listed,
};
use mcco_estimate::internal::{
    Accuracy, Fanned, Finding, Moments, Prepared, Reading, Readout, Session, Statistic, Strategy,
    Subject, TreeSize, Warning, estimate_by,
};
use mcco_estimate::{Settings, Tolerance, VectorEstimate};
use serde::Deserialize;
use serde_json::{Value, json};

use super::curve::{self, Curve, Found};
use super::design::{Design, THRESHOLDS, TailPilot, Thresholds};
use super::losses::Losses;
use super::{Risk, Tail};
use crate::strategy::damaged;
use crate::{Guided, GuidedStrategy, Mode};

struct Counter<'a> {
    losses: Losses<'a>,
    design: Design,
    tail: Tail,
}

impl Counter<'_> {
    fn curve<'c>(&'c self, total: &'c Moments) -> Curve<'c> {
        let states = if self.losses.is_listed() {
            f64::INFINITY
        } else {
            total.trees as f64 * self.losses.size as f64
        };
        Curve::new(&self.design, total, 1.0 / states, self.losses.is_steered())
    }

    /// The value at risk, the expected shortfall and the probability.
    fn answers(&self, total: &Moments) -> [Option<Found>; 3] {
        let curve = self.curve(total);
        let [quantile, shortfall] =
            self.tail.mass().map_or([None, None], |mass| curve.at_level(mass).map(Some));
        [quantile, shortfall, self.tail.threshold.map(|loss| curve.at_threshold(loss))]
    }
}

impl Statistic for Counter<'_> {
    fn grow(
        &self,
        walker: &mut Walker<'_>,
        _: usize,
        parents: Columns<'_>,
        draw: &mut Draw<'_>,
        out: &mut Batch,
    ) -> Result<(), Error> {
        let (Design { steps, focus, grid, .. }, trees) = (&self.design, parents.rows());
        let population = self.losses.populate(walker.calls(), trees, draw)?;
        let refined = self.losses.refine(walker, &population, steps, |_| focus.clone(), draw)?;
        curve::count(grid, &refined, self.losses.size, out.reshape(trees, curve::width(grid)));
        Ok(())
    }

    fn find(&self, _: Readout<'_>, total: &Moments) -> Result<(Finding, Vec<Accuracy>), Error> {
        let found: Vec<Found> = self.answers(total).into_iter().flatten().collect();
        let (values, std_errors) =
            found.iter().map(|found| (found.answer.value, found.answer.std_error)).unzip();
        let column = found[found.len().min(2) - 1].column;
        let finding = Finding {
            reading: Reading::new(values, std_errors),
            trees: total.columns(column..column + 1),
            bias: None,
            brackets: None,
        };
        Ok((finding, found.into_iter().map(|found| found.accuracy).collect()))
    }

    fn tree_size(&self) -> Option<TreeSize> {
        Some(self.design.size)
    }

    fn draws_per_tree(&self) -> f64 {
        (self.losses.size as f64).min(self.design.size.scenarios)
    }

    fn fewest_trees(&self) -> Option<u64> {
        Some(THRESHOLDS.fewest_trees)
    }
}

#[doc(hidden)]
pub struct TailStrategy<'a> {
    /// It makes the fit.
    value: GuidedStrategy<'a>,
    guided: Guided<'a>,
    tail: Tail,
    mode: Mode,
    counter: Option<Counter<'a>>,
}

impl<'a> TailStrategy<'a> {
    pub fn new(guided: &Guided<'a>, tail: Tail, mode: Mode) -> Result<Self, Error> {
        let problem = guided.featured.problem;
        check_scalar(problem)?;
        if problem.oracle().deterministic_start() || listed(problem, 0) == Some(1) {
            return Err(InvalidInput::because("the first stage", "is not random, so its value has no tail. It must draw the state at the horizon of the risk").into());
        }
        if problem.value_dim(0) > 1 || problem.report(&[2.0]) != [2.0] {
            let complaint = "transforms its outermost mean, so its first stage's value is no loss";
            return Err(InvalidInput::because("the problem", complaint).into());
        }
        let value = GuidedStrategy::new(guided, mode)?;
        Ok(Self { value, guided: *guided, tail, mode, counter: None })
    }

    pub fn run(mut self, settings: &Settings) -> Result<Risk, Error> {
        let mut outcome = estimate_by(&mut self, &mut Session::new(settings)?)?;
        // Evenly spread states often give equal counts, and the answers allow for what they cannot see.
        outcome.warnings.retain(|warning| !matches!(warning, Warning::AllEqual(_)));
        let counter = self.counter.expect("a run that has trees has a design");
        let [value_at_risk, expected_shortfall, probability] =
            counter.answers(&outcome.totals).map(|found| found.map(|found| found.answer));
        Ok(Risk {
            value_at_risk,
            expected_shortfall,
            probability,
            tail: self.tail,
            exceedance: counter.curve(&outcome.totals).exceedance(),
            run: VectorEstimate::from(outcome).run,
        })
    }

    /// The states of a tree and the trees of the pilot.
    fn sizes(&self, round: u64) -> [usize; 2] {
        let Thresholds {
            tail_states, tree_states: [fewest, most], block_trees, most_numbers, ..
        } = THRESHOLDS;
        let problem = self.guided.featured.problem;
        let rarer = self.tail.mass().map_or(0.01, |mass| mass.min(1.0 - mass));
        let room = most_numbers / (problem.oracle().state_dim(0) + 4);
        let wanted = ((tail_states / rarer) as usize).clamp(fewest, most).next_power_of_two();
        let states = wanted.min(1 << (room / block_trees).max(16).ilog2());
        let trees = (block_trees as f64 * (tail_states / rarer / states as f64).max(1.0)) as usize;
        let trees = trees.saturating_mul(1 << round.min(3)).min(room / states).max(block_trees);
        [states, if listed(problem, 0).is_some() { block_trees } else { trees }]
    }

    fn losses(&self, tree_states: usize) -> Option<Losses<'a>> {
        self.value.chosen.clone().map(|paths| Losses::new(paths, tree_states))
    }
}

impl Strategy for TailStrategy<'_> {
    fn subject(&self) -> Subject<'_> {
        let counter = self.counter.as_ref();
        Subject {
            guidance: counter.map(|counter| &counter.losses.paths as _),
            statistic: counter.map(|counter| counter as _),
            ..Subject::new(self.guided.featured.problem)
        }
    }

    fn tolerance(&self) -> Option<Tolerance> {
        self.mode.tolerance()
    }

    fn describe(&self) -> Value {
        json!({ "risk": self.tail, "trees": self.mode.paths(), "value": self.value.describe() })
    }

    fn earlier_descriptions(&self) -> Vec<Value> {
        self.value.earlier_within(self.describe())
    }

    /// Each round has a finer fit, a larger pilot, and aims at a third of the bias.
    fn prepare(
        &mut self,
        at: &[f64],
        _: Option<Tolerance>,
        round: u64,
        session: &mut Session,
    ) -> Result<Prepared, Error> {
        let (fitted, doubt) =
            self.value.prepare_rule(self.tail.level.is_none(), at, round, session)?;
        let [states, trees] = self.sizes(round);
        let caution = libm::pow(3.0, -(round.min(3) as f64));
        let losses = self.losses(states).expect("a fit was made");
        let tolerance = match self.tolerance().unwrap_or_default() {
            Tolerance::Relative(share) => Tolerance::Relative(caution * share),
            other => Tolerance::Absolute(caution * other.for_size(1.0)),
        };
        let pilot = TailPilot { losses: &losses, tail: self.tail, tolerance, trees };
        let seed = session.seed();
        let subject = Subject::guided(self.guided.featured.problem, &losses.paths);
        session.begin("pilot", None);
        let design = session.guarded(|guard| {
            let noise = Purpose::Pilot.noise(seed, [round, u64::MAX], 0);
            pilot.run(&mut subject.walker(at, &[]), &mut Draw { noise, guard })
        })?;
        let state = json!((fitted, &design));
        let trees = self.mode.paths().unwrap_or(THRESHOLDS.fewest_trees);
        let plan = self.value.paths_plan()?.with_trees(trees)?;
        self.counter = Some(Counter { losses, design, tail: self.tail });
        Ok(Prepared {
            state,
            caution: doubt,
            fanned: Some(Fanned { size: 1, bracketed: false, improvable: true, exact: false }),
            ..plan.into()
        })
    }

    fn restore(&mut self, state: &Value) -> Result<(), Error> {
        let (fitted, design): (Value, Design) = Deserialize::deserialize(state).map_err(damaged)?;
        self.value.restore(&fitted)?;
        self.counter = self.losses(design.tree_states).map(|losses| Counter {
            losses,
            design,
            tail: self.tail,
        });
        Ok(())
    }

    fn margin(&self) -> f64 {
        self.value.margin()
    }

    fn method(&self) -> Option<&'static str> {
        Some("guided")
    }
}
