//! Spreads a budget over the steps of a descent, and chooses their plans.

use mcco_estimate::engine::{Calls, Checkpoint, Session, norm};
use mcco_estimate::{Error, Integrands, InvalidInput, Plan, Settings};
use mcco_optim::StochasticGradient;

use super::journal::{Entry, Journal, Record};
use super::{GradientSource, Search, tune};
use crate::{DescentError, Differentiable, GradientSampler};

/// The budget of a run that is given none.
const DEFAULT_SCENARIOS: u64 = 100_000_000;
/// A guided scenario stands for a node at every stage, and is far less noisy.
const DEFAULT_GUIDED_SCENARIOS: u64 = 3_000_000;
/// The share of the budget that is kept for estimating the value at the end.
const VALUE_SHARE: f64 = 0.1;
/// The shares of the steps after which a pilot chooses a new plan. Noise changes as x moves.
const RETUNE_AT: [f64; 3] = [0.0, 0.15, 0.4];

/// A gradient source that spreads the budget over the steps.
pub(super) struct Descent<'a> {
    pub sampler: GradientSampler<'a>,
    search: &'a Search<'a>,
    pub source: Option<&'a mut dyn GradientSource>,
    pub steps: u64,
    pub value_share: f64,
    taken: u64,
    pilots: usize,
    pub journal: Option<Journal>,
}

impl<'a> Descent<'a> {
    pub fn new(
        problem: &'a dyn Differentiable,
        search: &'a Search<'a>,
        source: Option<&'a mut dyn GradientSource>,
        settings: &Settings,
    ) -> Result<Self, Error> {
        let session = Session::new(settings)?;
        let mut settings = settings.clone().max_seconds(session.limits.seconds);
        let mut value_share = VALUE_SHARE;
        if session.limits.seconds.is_infinite() && session.limits.scenarios == u64::MAX {
            match &search.plan {
                None => {
                    let mut scenarios =
                        if source.is_some() { DEFAULT_GUIDED_SCENARIOS } else { DEFAULT_SCENARIOS };
                    if let Some([descent, value]) = search.default_budgets {
                        (scenarios, value_share) =
                            (descent + value, value as f64 / (descent + value) as f64);
                    }
                    settings = settings.max_scenarios(scenarios);
                }
                Some(plan) => session.check_size(&plan.with_trees(
                    plan.trees().saturating_mul(search.steps.unwrap_or(1000)).clamp(1, 1 << 62),
                )?)?,
            }
        }
        mcco_estimate::engine::check_shape(problem)?;
        let untuned = Plan::saa(1, &vec![1; problem.stages() - 1])?;
        let sampler =
            GradientSampler::new(problem, search.plan.as_ref().unwrap_or(&untuned), &settings)?;
        Ok(Self {
            sampler,
            search,
            source,
            steps: search.steps.unwrap_or(1000),
            value_share,
            taken: 0,
            pilots: 0,
            journal: None,
        })
    }

    /// Opens the checkpoint, if the settings ask for one.
    pub fn resume(&mut self, start: &[f64]) -> Result<(), Error> {
        let (Search { optimizer, scales, family, plan, .. }, sampler) =
            (self.search, &mut self.sampler);
        let source = self.source.as_ref().map(|source| source.describe());
        let search = serde_json::json!({ "optimizer": optimizer, "steps": self.steps, "scales": scales, "family": family, "plan": plan, "guided": source });
        let Some(checkpoint) = Checkpoint::new(
            Calls { problem: &sampler.problem, at: start },
            search,
            &sampler.session,
        )?
        else {
            return Ok(());
        };
        let record: Record = checkpoint.load(false, &mut sampler.session)?.unwrap_or_default();
        if let Some(plan) = &record.plan {
            (sampler.plan, sampler.steps, self.pilots) =
                (plan.clone(), record.entries.len() as u64, record.pilots);
            sampler.session.warnings.clone_from(&record.warnings);
            if let Some(source) = &mut self.source {
                source.restore(&record.state)?;
            }
        }
        self.journal =
            Some(Journal { checkpoint, record, spent: sampler.session.spent, replayed: 0 });
        Ok(())
    }

    /// The next stored step, if one is left.
    fn replay(&mut self, x: &[f64]) -> Result<Option<Entry>, Error> {
        let Some(Journal { record, replayed, .. }) = &mut self.journal else { return Ok(None) };
        let Some(entry) = record.entries.get(*replayed) else { return Ok(None) };
        if (entry.mark - mark(x)).abs() > 1e-9 * norm(x) * x.len() as f64
            || entry.gradient.len() != x.len()
        {
            return Err(InvalidInput::because(
                "the checkpoint",
                "belongs to a search over another feasible set. It was left untouched",
            )
            .into());
        }
        *replayed += 1;
        Ok(Some(entry.clone()))
    }

    fn note(&mut self, entry: Entry) {
        let (Some(journal), GradientSampler { plan, session, .. }) =
            (&mut self.journal, &self.sampler)
        else {
            return;
        };
        let mut entries = std::mem::take(&mut journal.record.entries);
        entries.push(entry);
        (journal.spent, journal.replayed) = (session.spent, entries.len());
        let state = self.source.as_ref().map(|source| source.state()).unwrap_or_default();
        journal.record = Record {
            entries,
            plan: Some(plan.clone()),
            pilots: self.pilots,
            warnings: session.warnings.clone(),
            state,
        };
        if journal.checkpoint.is_due(session) {
            self.save();
        }
    }

    pub fn save(&mut self) {
        if let Some(Journal { checkpoint, record, spent, .. }) = &mut self.journal {
            checkpoint.save(record, *spent, &self.sampler.session);
        }
    }

    /// The scenarios that the remaining steps may use.
    fn scenarios_left(&self) -> f64 {
        let GradientSampler { session, plan, .. } = &self.sampler;
        let by_time = 0.8 * session.affordable_nodes(plan) / plan.expected_nodes_per_tree()
            * plan.expected_scenarios_per_tree();
        match session.limits.scenarios {
            _ if session.limits.seconds.is_infinite() => session.scenarios_left(),
            // Until the speed is known, assume a slow machine.
            u64::MAX.. if by_time.is_infinite() => {
                (2e8 / self.sampler.problem.node_work() as f64).min(5e6)
                    / if self.source.is_some() { plan.expected_nodes_per_tree() } else { 1.0 }
                    * session.limits.seconds
            }
            _ => by_time.min(session.scenarios_left()),
        }
    }

    fn replan(&mut self, x: &[f64]) -> Result<(), Error> {
        if RETUNE_AT
            .get(self.pilots)
            .is_some_and(|share| self.taken as f64 >= share * self.steps as f64)
        {
            self.pilots += 1;
            let scenarios = self.scenarios_left() / 2.0;
            let GradientSampler { problem, session, plan, .. } = &mut self.sampler;
            let tuning =
                tune(problem, x, &self.search.family, scenarios, self.pilots as u64, session)?;
            *plan = tuning.plan;
            if self.pilots == RETUNE_AT.len() {
                session.warn_all(tuning.warnings);
            }
        }
        let trees = self.next_batch() / self.sampler.plan.expected_scenarios_per_tree();
        self.sampler.plan = self.sampler.plan.with_trees((0.98 * trees).clamp(1.0, 1e15) as u64)?;
        Ok(())
    }

    /// The scenarios of the next step. They grow with the step, since the late iterates make the result.
    fn next_batch(&mut self) -> f64 {
        let (done, all) = (self.taken as f64 + 0.1 * self.steps as f64, 1.1 * self.steps as f64);
        let left = self.scenarios_left();
        self.sampler.session.begin("descent", Some(left));
        left * (2.0 * done + 1.0) / (all * all - done * done)
    }

    fn estimate(&mut self, x: &[f64]) -> Result<Vec<f64>, Error> {
        self.sampler.steps += 1;
        let batch = self.next_batch();
        if let Some(source) = &mut self.source {
            let (gradient, plan) =
                source.gradient(x, self.sampler.steps, batch, &mut self.sampler.session)?;
            self.sampler.plan = plan;
            return Ok(gradient);
        }
        match &self.search.plan {
            Some(plan) => {
                let left = (self.steps - self.taken) as f64
                    * plan.trees() as f64
                    * plan.expected_scenarios_per_tree();
                self.sampler.session.begin("descent", Some(left));
            }
            None => self.replan(x)?,
        }
        Ok(self.sampler.draw(x, self.sampler.steps)?.0)
    }

    /// The root mean square norm of a few gradients at the start, in units of the scales.
    pub fn scaled_gradient_size(&mut self, start: &[f64], scales: &[f64]) -> Result<f64, Error> {
        let (mut x, mut gradient, mut sizes) = (start.to_vec(), vec![0.0; start.len()], Vec::new());
        self.search.set.project(&mut x);
        while sizes.len() < 4 && self.sample(&x, &mut gradient)?.is_some() {
            self.search.set.flatten(&mut gradient);
            sizes.push(
                norm(
                    &gradient
                        .iter()
                        .zip(scales)
                        .map(|(slope, scale)| slope * scale)
                        .collect::<Vec<_>>(),
                ) / 2.0,
            );
            self.taken = 0;
        }
        Ok(Some(norm(&sizes)).filter(|&size| size > 0.0).unwrap_or(1.0))
    }
}

/// Unequal weights tell apart points of a simplex, whose coordinates have one sum.
fn mark(x: &[f64]) -> f64 {
    x.iter().zip(1..).map(|(x, place)| x / f64::from(place)).sum()
}

impl StochasticGradient for Descent<'_> {
    type Error = DescentError;

    fn sample(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<Option<u64>, DescentError> {
        let before = self.sampler.session.spent.scenarios;
        let entry = match self.replay(x)? {
            Some(stored) => stored,
            None => {
                let gradient = match self.estimate(x) {
                    Err(Error::Stopped { status, .. }) => {
                        self.sampler.stopped = Some(status);
                        return Ok(None);
                    }
                    outcome => outcome?,
                };
                let entry = Entry {
                    mark: mark(x),
                    gradient,
                    cost: self.sampler.session.spent.scenarios - before,
                };
                self.note(entry.clone());
                entry
            }
        };
        self.taken += 1;
        gradient.copy_from_slice(&entry.gradient);
        Ok(Some(entry.cost))
    }
}
