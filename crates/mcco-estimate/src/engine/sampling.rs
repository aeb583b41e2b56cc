//! A forest being drawn: what is done so far, and the result that it gives.

use serde::{Deserialize, Serialize};

use super::{Calls, Forest, Grower, Reading, Readout, Session, Subject, Summary, Tally};
use crate::{Error, FORMAT, InvalidInput, Plan, Run, Status, TracePoint, VectorEstimate};

/// Past this relative error of the variance, the error bar itself is in doubt.
const HEAVY_TAILS: f64 = 0.4;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sampling {
    pub forest: Forest,
    pub tally: Tally,
    /// The state of the pooled root.
    root: Vec<f64>,
    /// Scenarios and totals at growing numbers of trees.
    #[serde(skip)]
    history: Vec<(u64, Summary)>,
}

impl Sampling {
    pub fn new(subject: Subject<'_>, forest: Forest) -> Result<Self, Error> {
        Ok(Self {
            root: forest.root(subject.problem)?,
            forest,
            tally: Tally::default(),
            history: Vec::new(),
        })
    }

    /// Starts a fixed plan, unless it is too large to start without a budget.
    pub fn fixed(
        subject: Subject<'_>,
        plan: &Plan,
        at: Vec<f64>,
        session: &Session,
    ) -> Result<Self, Error> {
        let forest = Forest::new(subject.problem, plan.clone(), session.seed(), at)?;
        let expected = plan.trees() as f64 * plan.expected_scenarios_per_tree();
        if expected > 1e12 && !session.has_budget() {
            let allowed = "at most 1e12 unless max_seconds or max_scenarios is given";
            return Err(InvalidInput::new(
                "the plan's expected number of scenarios",
                format!("{expected:.4e}"),
                allowed,
            )
            .into());
        }
        Self::new(subject, forest)
    }

    pub fn trees(&self) -> u64 {
        self.forest.trees_before(self.tally.end())
    }

    /// Draws the blocks up to `end`, and says why it stopped if it did not get there.
    pub fn advance(
        &mut self,
        subject: Subject<'_>,
        end: u64,
        session: &mut Session,
    ) -> Result<Option<Status>, Error> {
        let Self { forest, tally, root, history } = self;
        let trace = session.settings.trace;
        let outcome = session.run_tasks(
            tally.end()..end,
            || Grower::new(subject, forest, root),
            Grower::summarize,
            |block, summary, spent| {
                tally.push(block, summary);
                let due = history.last().map_or(16, |(_, last)| last.trees + last.trees / 16);
                if trace && forest.trees_before(block + 1) > due {
                    history.push((spent.scenarios, tally.total()));
                }
                Ok(())
            },
        );
        match outcome {
            Ok(()) => Ok(None),
            Err(Error::Stopped { status, .. }) if self.trees() > 0 => Ok(Some(status)),
            Err(error) => Err(error),
        }
    }

    pub fn readout<'a>(&'a self, subject: Subject<'a>) -> Readout<'a> {
        let root = self.forest.plan.pooled_root().then_some(&self.root[..]);
        Readout { calls: Calls { problem: subject.problem, at: &self.forest.at }, root }
    }

    /// The result so far. It must rest on at least one tree.
    pub fn result(
        &self,
        subject: Subject<'_>,
        status: Status,
        bias: Option<f64>,
        session: &Session,
    ) -> Result<VectorEstimate, Error> {
        let (total, readout) = (self.tally.total(), self.readout(subject));
        let Reading { values, std_errors } = readout.read(&total)?;
        let trace = self.history.iter().filter_map(|(scenarios, summary)| {
            let Reading { values, std_errors } = readout.read(summary).ok()?;
            Some(TracePoint { scenarios: *scenarios, values, std_errors })
        });
        let mut run = self.run(&total, status, session)?;
        run.trace = trace.collect();
        Ok(VectorEstimate { values, std_errors, bias, run })
    }

    fn run(&self, total: &Summary, status: Status, session: &Session) -> Result<Run, Error> {
        let Forest { plan, seed, at, open_ended, .. } = &self.forest;
        let mut warnings = session.warnings.clone();
        warnings.extend(spread_warning(total));
        if !open_ended && total.trees < plan.trees() {
            warnings.push(format!(
                "{} of {} trees finished. An unfinished tree was left out, with those in and after its block. \
                 Large trees are the likeliest to be cut off, so the estimate may be biased.",
                total.trees,
                plan.trees()
            ));
        }
        Ok(Run {
            status,
            warnings,
            method: method_name(plan).into(),
            trees: total.trees,
            scenarios: session.spent.scenarios,
            expected_scenarios_per_tree: Some(plan.expected_scenarios_per_tree())
                .filter(|cost| cost.is_finite()),
            seconds: session.seconds(),
            seed: *seed,
            at: at.clone(),
            plan: if *open_ended { plan.with_trees(total.trees)? } else { plan.clone() },
            trace: Vec::new(),
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION").into(),
        })
    }
}

fn spread_warning(total: &Summary) -> Option<String> {
    if total.trees < 30 {
        Some(format!("Too few trees ({}) for a reliable standard error.", total.trees))
    } else if total.all_equal() {
        Some(format!(
            "Every sample was equal, over {} trees. An event rarer than that would have gone unseen.",
            total.trees
        ))
    } else if total.variance_uncertainty() > HEAVY_TAILS {
        Some("The samples have heavy tails: a few trees carry much of the variance, so the standard error may be too small.".into())
    } else {
        None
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
