//! A forest being drawn: what is done so far, and the result that it gives.

mod accuracy;
mod brackets;
mod forest;
mod moments;
mod readout;
mod statistic;
mod tally;

use crate::probe::{Caution, Flaw};
use mcco_engine::{Calls, Tracks, norm};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::session::{Session, Work};
use crate::warning::{Warning, in_words};
use crate::{
    Answer, Error, Estimate, FORMAT, Plan, Run, Status, Tolerance, TracePoint, VectorEstimate,
};
pub use accuracy::{Accuracy, Estimand};
pub use brackets::Finding;
pub use forest::{BlockSampler, Fanned, Forest, Subject};
pub use moments::Moments;
pub use readout::{Reading, Readout};
pub use statistic::{Statistic, TreeSize};
pub use tally::Tally;

/// Past this relative error of the variance, the error bar itself is in doubt.
const HEAVY_TAILS: f64 = 0.5;

/// The outcome of whatever precedes the main run.
#[derive(Clone, Debug)]
pub struct Prepared {
    pub plan: Plan,
    pub bias: Option<f64>,
    pub warnings: Vec<Warning>,
    /// What a strategy needs to draw the same trees elsewhere.
    pub state: Value,
    /// Set if the trees are guided paths. These measure their own bias.
    pub fanned: Option<Fanned>,
    /// The estimates that were made on the way.
    pub trace: Vec<TracePoint>,
    pub caution: Caution,
}

impl From<Plan> for Prepared {
    fn from(plan: Plan) -> Self {
        Self {
            plan,
            bias: None,
            warnings: Vec::new(),
            state: Value::Null,
            fanned: None,
            trace: Vec::new(),
            caution: Caution::default(),
        }
    }
}

/// A result whose warnings are still values, with the moments of its trees.
pub struct Outcome {
    pub estimate: VectorEstimate,
    pub warnings: Vec<Warning>,
    pub totals: Moments,
    /// See [`Reading::biases`].
    pub biases: Vec<f64>,
}

impl Outcome {
    /// The estimate of its first value, with an answer for each if there are several.
    pub fn into_estimate(mut self) -> Estimate {
        let biases = std::mem::take(&mut self.biases);
        let all = VectorEstimate::from(self);
        let of_entry = |entry: usize| {
            let one = VectorEstimate {
                values: vec![all.values[entry]],
                std_errors: vec![all.std_errors[entry]],
                bias: biases.get(entry).filter(|_| biases.len() > 1).copied().or(all.bias),
                brackets: all.brackets.as_ref().map(|brackets| vec![brackets[entry]]),
                run: Run { trace: Vec::new(), ..all.run.clone() },
            };
            Estimate::try_from(one).expect("it has one value")
        };
        let answer = |Estimate { value, std_error, bias, interval, .. }| Answer {
            value,
            std_error,
            bias: bias.unwrap_or(0.0),
            interval,
        };
        let entries = (0..all.values.len()).filter(|_| all.values.len() > 1);
        let (first, values) = (of_entry(0), entries.map(of_entry).map(answer).collect());
        Estimate { values, run: all.run, ..first }
    }
}

impl From<Outcome> for VectorEstimate {
    fn from(Outcome { mut estimate, warnings, .. }: Outcome) -> Self {
        estimate.run.warnings = in_words(&warnings);
        estimate
    }
}

/// Where a run to a tolerance next looks at its samples. A resumed run must look at the same points
/// as an unbroken one, to give the same bits.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Round {
    pub tolerance: Tolerance,
    pub trees: u64,
    /// How many more times the samples may be replaced by less biased ones.
    pub retunes: u32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sampling {
    pub forest: Forest,
    pub tally: Tally,
    /// The state of the pooled root.
    pub(crate) root: Vec<f64>,
    /// These three are those of [`Prepared`].
    pub bias: Option<f64>,
    pub warnings: Vec<Warning>,
    pub state: Value,
    /// The scenarios that were drawn before the first block.
    pub preparation: u64,
    #[serde(default)]
    pub(crate) round: Option<Round>,
    #[serde(default)]
    pub(crate) caution: Caution,
}

impl Sampling {
    /// A forest of which nothing is drawn yet. Each `round` has streams of its own.
    pub fn start(
        subject: Subject<'_>,
        prepared: Prepared,
        at: &[f64],
        round: u64,
        session: &Session,
    ) -> Result<Self, Error> {
        let Prepared { plan, fanned, bias, warnings, state, caution, .. } = prepared;
        let mut forest = Forest::new(subject.problem, plan, session.seed(), at.to_vec())?;
        if let Some(fanned) = fanned {
            forest = forest.with_fans(subject.problem, fanned);
        }
        if let Some(size) = subject.statistic.and_then(|statistic| statistic.tree_size()) {
            forest = forest.with_tree_size(size);
        }
        forest.round = round;
        let root = forest.root(subject.problem)?;
        Ok(Self {
            forest,
            tally: Tally::default(),
            root,
            bias,
            warnings,
            state,
            preparation: session.spent.scenarios,
            round: None,
            caution,
        })
    }

    /// What a whole fresh forest reports.
    pub fn value(
        subject: Subject<'_>,
        prepared: Prepared,
        at: &[f64],
        round: u64,
        session: &mut Session,
    ) -> Result<Vec<f64>, Error> {
        let mut sampling = Self::start(subject, prepared, at, round, session)?;
        let total = sampling.finish(subject, session)?;
        sampling.readout(subject).value(&total.mean())
    }

    pub fn trees(&self) -> u64 {
        self.forest.trees_before(self.tally.end())
    }

    /// Draws the whole of a fixed forest, and returns its moments. A stop on the way is an error.
    pub fn finish(
        &mut self,
        subject: Subject<'_>,
        session: &mut Session,
    ) -> Result<Moments, Error> {
        self.advance(subject, self.forest.blocks().end, session, &mut |_, _| {})?;
        Ok(self.tally.total())
    }

    /// Draws the blocks up to `end`. After each, `on_block` is shown the samples and the work so far.
    /// If the run must stop on the way, the blocks so far are kept.
    pub fn advance(
        &mut self,
        subject: Subject<'_>,
        end: u64,
        session: &mut Session,
        on_block: &mut (dyn FnMut(&Self, Work) + Send),
    ) -> Result<(), Error> {
        let (forest, root) = (self.forest.clone(), self.root.clone());
        let blocks = self.tally.end()..end;
        let keep = |block, moments, spent| {
            self.tally.push(block, moments);
            on_block(self, spent);
            Ok(())
        };
        let new_sampler = || BlockSampler::new(subject, &forest, &root);
        session.run_tasks(blocks, new_sampler, BlockSampler::moments, keep)
    }

    pub fn readout<'a>(&'a self, subject: Subject<'a>) -> Readout<'a> {
        let root = self.forest.plan.pooled_root().then_some(&self.root[..]);
        Readout { calls: Calls { problem: subject.problem, at: &self.forest.at }, root }
    }

    /// What these trees of the forest say.
    pub fn find(&self, subject: Subject<'_>, total: &Moments) -> Result<Finding, Error> {
        Ok(self.measure(subject, total)?.0)
    }

    /// The same, with the accuracy of each answer.
    pub(crate) fn measure(
        &self,
        subject: Subject<'_>,
        total: &Moments,
    ) -> Result<(Finding, Vec<Accuracy>), Error> {
        let readout = self.readout(subject);
        let finding = match (subject.statistic, self.forest.fanned) {
            (Some(statistic), _) => return statistic.find(readout, total),
            (None, Some(fanned)) => readout.read_paths(total, Tracks::Main, fanned.bracketed)?,
            (None, None) => Finding {
                reading: readout.read(total)?,
                trees: total.clone(),
                bias: self.bias,
                brackets: None,
            },
        };
        let is_guided = self.forest.fanned.is_some();
        if let Some(each) = Accuracy::of_entries(subject.problem, &finding, is_guided) {
            return Ok((finding, each));
        }
        let mut accuracy = Accuracy::of_value(subject.problem, &finding, is_guided);
        if self.forest.is_exact(subject.problem) {
            // All that is left of an exact sum is its rounding, which in each entry is a share of that entry.
            accuracy.bias = accuracy.bias.map(|bias| {
                bias * accuracy.size / norm(&finding.reading.values).max(f64::MIN_POSITIVE)
            });
        }
        Ok((finding, vec![accuracy]))
    }

    /// The result so far. It must rest on at least one tree.
    pub fn outcome(
        &self,
        subject: Subject<'_>,
        status: Status,
        session: &Session,
    ) -> Result<Outcome, Error> {
        let mut outcome = self.outcome_of(self.tally.total(), subject, status, session)?;
        let at = self.warnings.len();
        outcome.warnings.splice(at..at, session.warnings.iter().cloned());
        Ok(outcome)
    }

    /// The same for these trees of the forest, without the session's warnings.
    pub(crate) fn outcome_of(
        &self,
        totals: Moments,
        subject: Subject<'_>,
        status: Status,
        session: &Session,
    ) -> Result<Outcome, Error> {
        let Forest { plan, seed, at, open_ended, fanned, .. } = &self.forest;
        let Finding { reading, trees, bias, brackets } = self.find(subject, &totals)?;
        let mut warnings = self.warnings.clone();
        if !open_ended && trees.trees < plan.trees() {
            warnings.push(Warning::Unfinished { trees: trees.trees, planned: plan.trees() });
        }
        if !self.forest.is_exact(subject.problem) {
            warnings.extend(spread_warning(&trees, reading.cancels && *open_ended));
        }
        if !open_ended && self.caution.flaw == Some(Flaw::EndlessTail) {
            warnings.push(Warning::EndlessTail);
        }
        if brackets.is_none() && fanned.is_some_and(|fanned| fanned.bracketed) {
            warnings.push(Warning::ShapeDisproved);
        }
        let run = Run {
            status,
            warnings: Vec::new(),
            method: method_name(plan).into(),
            trees: trees.trees,
            scenarios: session.spent.scenarios,
            expected_scenarios_per_tree: Some(self.forest.scenarios_per_tree())
                .filter(|cost| cost.is_finite()),
            seconds: session.seconds(),
            seed: *seed,
            at: at.clone(),
            tolerance: None,
            plan: if *open_ended { plan.with_trees(trees.trees)? } else { plan.clone() },
            trace: Vec::new(),
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION").into(),
        };
        let Reading { values, std_errors, biases, .. } = reading;
        let estimate = VectorEstimate { values, std_errors, bias, brackets, run };
        Ok(Outcome { estimate, warnings, totals, biases })
    }
}

fn spread_warning(total: &Moments, cancels: bool) -> Option<Warning> {
    if total.trees < 30 {
        Some(Warning::FewTrees(total.trees))
    } else if total.all_equal() || cancels {
        Some(Warning::AllEqual(total.trees))
    } else {
        (total.variance_uncertainty() > HEAVY_TAILS).then_some(Warning::HeavyTails)
    }
}

fn method_name(plan: &Plan) -> &'static str {
    let single_terms = plan.rules().iter().filter(|rule| rule.is_single_term()).count();
    let all_fixed = plan.rules().iter().all(|rule| rule.max_level() == Some(0));
    match single_terms {
        0 if all_fixed => "saa",
        0 => "coupled",
        count if count == plan.rules().len() => "mlmc",
        _ => "mixed",
    }
}
