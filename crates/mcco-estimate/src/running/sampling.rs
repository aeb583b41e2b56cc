//! A forest being drawn: what is done so far, and the result that it gives.

use serde::{Deserialize, Serialize};

use crate::engine::{
    Calls, Fanned, Finding, Forest, Gauge, Grower, Readout, Session, Subject, Summary, Tally,
    Tracks, norm,
};
use crate::storing::checkpoint::Checkpoint;
use crate::{Error, FORMAT, Plan, Run, Status, Tolerance, TracePoint, VectorEstimate};

/// Past this relative error of the variance, the error bar itself is in doubt.
const HEAVY_TAILS: f64 = 0.5;

/// Where a run to a tolerance next looks at its samples. A resumed run must look at the same points
/// as an unbroken one, to give the same bits.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Round {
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
    pub(super) root: Vec<f64>,
    /// These three are those of [`Prepared`](crate::engine::Prepared).
    pub bias: Option<f64>,
    pub warnings: Vec<String>,
    pub state: serde_json::Value,
    /// The scenarios that were drawn before the first block.
    pub preparation: u64,
    #[serde(default)]
    pub(super) round: Option<Round>,
    /// Whether this is the main run, which an executor may draw.
    #[serde(skip)]
    pub(super) is_main: bool,
    #[serde(skip)]
    pub(super) checkpoint: Option<Checkpoint>,
    /// Scenarios and totals at growing numbers of trees.
    #[serde(skip)]
    pub(super) history: Vec<(u64, Summary)>,
    /// The estimates that came before these samples.
    #[serde(skip)]
    pub(super) earlier: Vec<TracePoint>,
}

impl Sampling {
    /// A forest of which nothing is drawn yet. Each `round` has streams of its own.
    pub fn start(
        subject: Subject<'_>,
        plan: Plan,
        fanned: Option<Fanned>,
        at: &[f64],
        round: u64,
        session: &Session,
    ) -> Result<Self, Error> {
        let mut forest = Forest::new(subject.problem, plan, session.seed(), at.to_vec())?;
        if let Some(fanned) = fanned {
            forest = forest.with_fans(subject.problem, fanned);
        }
        if let Some(size) = subject.harvest.and_then(|harvest| harvest.tree_size()) {
            forest = forest.with_tree_size(size);
        }
        forest.round = round;
        Ok(Self {
            root: forest.root(subject.problem)?,
            forest,
            tally: Tally::default(),
            bias: None,
            warnings: Vec::new(),
            state: serde_json::Value::Null,
            preparation: 0,
            round: None,
            earlier: Vec::new(),
            is_main: false,
            checkpoint: None,
            history: Vec::new(),
        })
    }

    pub fn trees(&self) -> u64 {
        self.forest.trees_before(self.tally.end())
    }

    /// Draws the whole of a fixed forest, and returns its moments. A stop on the way is an error.
    pub fn finish(
        &mut self,
        subject: Subject<'_>,
        session: &mut Session,
    ) -> Result<Summary, Error> {
        let stopped = self.advance(subject, self.forest.blocks().end, session)?;
        stopped.map_or_else(|| Ok(self.tally.total()), |status| Err(session.stopped(status)))
    }

    /// Draws the blocks up to `end`, and says why it stopped if it did not get there.
    pub fn advance(
        &mut self,
        subject: Subject<'_>,
        end: u64,
        session: &mut Session,
    ) -> Result<Option<Status>, Error> {
        let first = self.tally.end();
        let outcome = match session.settings.executor.clone().filter(|_| self.is_main) {
            Some(executor) => {
                self.advance_remotely(&*executor, end, session).inspect_err(|_| executor.cancel())
            }
            None => self.advance_locally(subject, end, session),
        };
        if self.tally.end() > first {
            self.save(session.spent, session);
        }
        match outcome {
            Ok(()) => Ok(None),
            Err(Error::Stopped { status, .. }) if self.trees() > 0 => Ok(Some(status)),
            Err(error) => Err(error),
        }
    }

    fn advance_locally(
        &mut self,
        subject: Subject<'_>,
        end: u64,
        session: &mut Session,
    ) -> Result<(), Error> {
        let (forest, root, clock) = (self.forest.clone(), self.root.clone(), session.clone());
        session.run_tasks(
            self.tally.end()..end,
            || Grower::new(subject, &forest, &root),
            Grower::summarize,
            |block, summary, spent| {
                self.tally.push(block, summary);
                self.note_progress(spent, &clock);
                Ok(())
            },
        )
    }

    /// Adds to the trace and saves the checkpoint, where they are wanted and due.
    pub(super) fn note_progress(&mut self, spent: crate::engine::Work, clock: &Session) {
        let due = self.history.last().map_or(16, |(_, last)| last.trees + last.trees / 16);
        if clock.settings.trace && self.trees() > due {
            self.history.push((spent.scenarios, self.tally.total()));
        }
        if self.checkpoint.as_ref().is_some_and(|checkpoint| checkpoint.is_due(clock)) {
            self.save(spent, clock);
        }
    }

    pub(super) fn save(&mut self, spent: crate::engine::Work, clock: &Session) {
        if let Some(mut checkpoint) = self.checkpoint.take() {
            checkpoint.save(self, spent, clock);
            self.checkpoint = Some(checkpoint);
        }
    }

    pub(crate) fn checkpoint_warning(&self) -> Option<String> {
        self.checkpoint.as_ref()?.warning()
    }

    pub fn readout<'a>(&'a self, subject: Subject<'a>) -> Readout<'a> {
        let root = self.forest.plan.pooled_root().then_some(&self.root[..]);
        Readout { calls: Calls { problem: subject.problem, at: &self.forest.at }, root }
    }

    /// What these trees of the forest say.
    pub fn find(&self, subject: Subject<'_>, total: &Summary) -> Result<Finding, Error> {
        Ok(self.gauge(subject, total)?.0)
    }

    /// The same, with a gauge for each answer.
    pub(super) fn gauge(
        &self,
        subject: Subject<'_>,
        total: &Summary,
    ) -> Result<(Finding, Vec<Gauge>), Error> {
        let readout = self.readout(subject);
        let finding = match (subject.harvest, self.forest.fanned) {
            (Some(harvest), _) => return harvest.find(readout, total),
            (None, Some(fanned)) => readout.read_paths(total, Tracks::Main, fanned.bracketed)?,
            (None, None) => Finding {
                reading: readout.read(total)?,
                trees: total.clone(),
                bias: self.bias,
                brackets: None,
            },
        };
        let mut gauge = Gauge::of_value(subject.problem, &finding, self.forest.fanned.is_some());
        if self.forest.is_exact(subject.problem) {
            // All that is left of an exact sum is its rounding, which in each entry is a share of that entry.
            gauge.bias = gauge.bias.map(|bias| {
                bias * gauge.size / norm(&finding.reading.values).max(f64::MIN_POSITIVE)
            });
        }
        Ok((finding, vec![gauge]))
    }

    /// The result so far. It must rest on at least one tree.
    pub fn result(
        &self,
        subject: Subject<'_>,
        status: Status,
        session: &Session,
    ) -> Result<VectorEstimate, Error> {
        let Finding { reading, trees, bias, brackets } = self.find(subject, &self.tally.total())?;
        let mut run = self.run(&trees, status, session)?;
        run.warnings.extend(
            spread_warning(&trees, reading.cancels && self.forest.open_ended)
                .filter(|_| !self.forest.is_exact(subject.problem)),
        );
        if brackets.is_none() && self.forest.fanned.is_some_and(|fanned| fanned.bracketed) {
            run.warnings.push("A stage is not convex, concave or monotone as declared at some inner values that the paths met, so the bias is only an estimate.".into());
        }
        if session.wants_trace() {
            let later = self.history.iter().filter_map(|(scenarios, total)| {
                Some(self.find(subject, total).ok()?.at(*scenarios))
            });
            run.trace = self.earlier.iter().cloned().chain(later).collect();
        }
        Ok(VectorEstimate {
            values: reading.values,
            std_errors: reading.std_errors,
            bias,
            brackets,
            run,
        })
    }

    fn run(&self, total: &Summary, status: Status, session: &Session) -> Result<Run, Error> {
        let Forest { plan, seed, at, open_ended, .. } = &self.forest;
        let mut warnings = [&self.warnings[..], &session.warnings].concat();
        warnings.extend(self.checkpoint_warning());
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
            expected_scenarios_per_tree: Some(self.forest.scenarios_per_tree())
                .filter(|cost| cost.is_finite()),
            seconds: session.seconds(),
            seed: *seed,
            at: at.clone(),
            tolerance: None,
            plan: if *open_ended { plan.with_trees(total.trees)? } else { plan.clone() },
            trace: Vec::new(),
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION").into(),
        })
    }
}

fn spread_warning(total: &Summary, cancels: bool) -> Option<String> {
    if total.trees < 30 {
        Some(format!("Too few trees ({}) for a reliable standard error.", total.trees))
    } else if total.all_equal() || cancels {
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
