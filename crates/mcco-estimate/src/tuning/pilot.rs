//! The pilot: passes of growing size that each measure every stage and choose a plan.

use mcco_engine::{Calls, can_pool, check, expected_nodes, norm, rarest_outcome};

use super::choice::{Allowed, Chooser, is_cramped};
use super::decay::Decay;
use super::influence::{Influence, responsive_mean};
use super::levels::{Effort, Levels};
use super::schedule::{Outlook, Schedule, cautious_size, height_of_interest, trees_needed};
use super::thresholds::THRESHOLDS;
use crate::sampling::{Moments, Prepared, Reading, Sampling, Subject};
use crate::session::Session;
use crate::warning::Warning;
use crate::{Error, Family, InvalidInput, Plan, Problem, Rule, Tolerance};

/// What a pilot found.
#[derive(Clone, Debug)]
pub struct PilotReport {
    /// The chosen rules, with the number of trees that the tolerance is expected to need.
    pub plan: Plan,
    /// `None` if the pilot did not fit in the budget.
    pub bias: Option<f64>,
    /// A rough result, and the variance of one tree.
    pub reading: Reading,
    pub tree_variance: f64,
    pub warnings: Vec<Warning>,
    pub(super) stages: Vec<StageTuning>,
    trial: Moments,
}

#[derive(Clone, Debug)]
pub(super) struct StageTuning {
    pub levels: Levels,
    pub decay: Decay,
    pub bias: f64,
}

impl PilotReport {
    /// The variance that the stages before the rule with this index would have with exact inner
    /// values, per node of that rule's stage.
    fn variance_above(&self, index: usize) -> f64 {
        self.stages.iter().zip(self.plan.rules()).take(index).fold(0.0, |above, (stage, rule)| {
            let own = stage.levels.measured.last().map_or(0.0, |own| own.whole.variance());
            // A stage's own level differences grow with the noise below, which offsets about half.
            0.5 * (above + own) * rule.base() as f64
        })
    }

    /// The expected nodes of the main run.
    pub fn nodes(&self) -> f64 {
        self.plan.trees() as f64 * self.plan.expected_nodes_per_tree()
    }
}

impl From<PilotReport> for Prepared {
    fn from(tuning: PilotReport) -> Self {
        Self { bias: tuning.bias, warnings: tuning.warnings, ..tuning.plan.into() }
    }
}

pub struct Pilot<'a> {
    pub subject: Subject<'a>,
    pub at: &'a [f64],
    pub tolerance: Tolerance,
    pub family: &'a Family,
    /// The least size of the last pass, and the most nodes to spend in all.
    pub least_nodes: f64,
    pub most_nodes: f64,
    /// The size of the main run, if a budget and not the tolerance sets it.
    pub main_scenarios: Option<f64>,
    /// Tells apart the pilots of one run.
    pub round: u64,
}

impl<'a> Pilot<'a> {
    pub fn new(
        subject: Subject<'a>,
        at: &'a [f64],
        tolerance: Tolerance,
        family: &'a Family,
        round: u64,
    ) -> Self {
        Self {
            subject,
            at,
            tolerance,
            family,
            least_nodes: 0.0,
            most_nodes: f64::INFINITY,
            main_scenarios: None,
            round,
        }
    }

    /// The most nodes that the main run can have.
    fn affordable_nodes(&self, plan: &Plan, session: &Session) -> f64 {
        // A glance only forecasts a cost, and must do so alike however fast the machine is.
        if self.most_nodes.is_finite() && self.main_scenarios.is_none() {
            return f64::INFINITY;
        }
        let per_scenario = plan.expected_nodes_per_tree() / plan.expected_scenarios_per_tree();
        self.main_scenarios
            .map_or_else(|| session.affordable_nodes(plan), |scenarios| scenarios * per_scenario)
    }

    /// The tolerance, or else an accuracy that the budget could at least come near.
    fn aim(&self, tuning: &PilotReport, session: &Session) -> f64 {
        let margin = if self.main_scenarios.is_some() { 1.0 } else { THRESHOLDS.overreach };
        let work = tuning.tree_variance * tuning.plan.expected_nodes_per_tree();
        self.target(&tuning.reading)
            .max((work / (margin * self.affordable_nodes(&tuning.plan, session))).sqrt())
    }

    pub fn run(&self, session: &mut Session) -> Result<PilotReport, Error> {
        session.begin("pilot", None);
        let crude = self.plan_of(|stage| match self.allowed(stage) {
            Allowed::Given(rule) => Ok(rule.clone()),
            _ => Rule::fixed(1),
        })?;
        let mut best = None;
        session.within(THRESHOLDS.budget_share, self.most_nodes, |session| {
            self.refine(crude, &mut best, session)
        })?;
        let mut tuning = best.map_or_else(|| self.untuned(), Ok)?;
        if let Some(chance) = rarest_outcome(Calls { problem: self.subject.problem, at: self.at })?
            .filter(|&chance| chance < THRESHOLDS.rarest_seen)
        {
            tuning.bias = None;
            tuning.warnings.push(Warning::RareOutcome { chance });
        }
        Ok(tuning)
    }

    /// Keeps `best` at the last pass that finished, since a budget may end the next at any time.
    fn refine(
        &self,
        crude: Plan,
        best: &mut Option<PilotReport>,
        session: &mut Session,
    ) -> Result<(), Error> {
        let schedule =
            Schedule { stages: crude.rules().len() as f64 + 1.0, least_nodes: self.least_nodes };
        let mut effort = schedule.first_effort(session.scenarios_left().min(self.most_nodes));
        let mut last = self.try_out(crude, Vec::new(), effort / 4.0, 0, session)?;
        if last.plan.rules().is_empty() {
            *best = Some(last);
            return Ok(());
        }
        let crude_mean = last.trial.mean();
        for pass in 1.. {
            let Some(tuning) = self.pass(&last, &crude_mean, effort, pass, session)? else { break };
            last = best.insert(tuning).clone();
            match schedule.next_effort(pass, effort, self.outlook(&last, session)) {
                Some(next) => effort = next,
                None => break,
            }
        }
        Ok(())
    }

    fn outlook(&self, tuning: &PilotReport, session: &Session) -> Outlook {
        let decays =
            tuning.stages.iter().map(|stage| &stage.decay).filter(|decay| !decay.is_negligible);
        let mut rules = tuning.stages.iter().zip(tuning.plan.rules());
        Outlook {
            nodes: tuning.nodes().min(self.affordable_nodes(&tuning.plan, session)),
            variance_rate: decays.map(|decay| decay.variance_rate).fold(f64::INFINITY, f64::min),
            is_cramped: rules.any(|(stage, rule)| is_cramped(&stage.levels, rule)),
            bias: tuning.bias.unwrap_or(f64::INFINITY),
            aim: self.aim(tuning, session),
        }
    }

    /// Chooses rules from the last stage backwards, since each stage's noise depends on the rules
    /// below it. Gives `None` if trees grow too large to measure.
    fn pass(
        &self,
        last: &PilotReport,
        crude_mean: &[f64],
        nodes: f64,
        pass: u64,
        session: &mut Session,
    ) -> Result<Option<PilotReport>, Error> {
        let round = (self.round << 16) + pass;
        let sampling = self.sampling(&last.plan, pass, session)?;
        let readout = sampling.readout(self.subject);
        let tree_mean = responsive_mean(readout, &last.trial, crude_mean)?;
        let side = nodes / THRESHOLDS.side_divisor;
        let influence =
            Influence::sample(self.subject, readout, &last.plan, tree_mean, side, round, session)?;
        let size = norm(&last.reading.values);
        // The crude plan of the first pass says little about what the budget can buy.
        let tolerance = if pass > 1 { self.aim(last, session) } else { self.target(&last.reading) };
        let (mut rules, mut stages) = (Vec::new(), Vec::new());
        for (index, before) in last.plan.rules().iter().enumerate().rev() {
            let stage = last.plan.first_stage() + index;
            if Levels::least_cost(expected_nodes(&rules)) > THRESHOLDS.largest_pass {
                return Ok(None);
            }
            let effort = Effort { nodes, height: height_of_interest(pass, before), round };
            let levels =
                Levels::measure(self.subject, &influence, stage, &rules, &effort, session)?;
            let decay = Decay::fit(&levels, size);
            // On a fixed budget a biased plan is better than none, so the stage above must stay measurable.
            let is_capped = self.main_scenarios.is_some() && index > 0;
            let most_nodes = if is_capped {
                self.most_nodes / 4.0 / Levels::least_cost(index as f64)
            } else {
                f64::INFINITY
            };
            let chooser = Chooser {
                levels: &levels,
                decay: &decay,
                tolerance,
                nests: last.plan.rules().len(),
                variance_above: last.variance_above(index),
                most_nodes,
            };
            rules.insert(0, chooser.choose(self.allowed(stage))?);
            stages.insert(0, StageTuning { bias: chooser.bias(&rules[0]), levels, decay });
        }
        let first_stage = last.plan.first_stage();
        let plan = self.plan_of(|stage| Ok(rules[stage - first_stage].clone()))?;
        self.try_out(plan, stages, side, pass, session).map(Some)
    }

    /// Runs a small forest of the plan, to size the main run.
    fn try_out(
        &self,
        plan: Plan,
        stages: Vec<StageTuning>,
        nodes: f64,
        pass: u64,
        session: &mut Session,
    ) -> Result<PilotReport, Error> {
        let plan = plan.with_trees(
            ((nodes / plan.expected_nodes_per_tree()) as u64).max(THRESHOLDS.fewest_trees),
        )?;
        let mut sampling = self.sampling(&plan, pass, session)?;
        let trial = sampling.finish(self.subject, session)?;
        let reading = sampling.readout(self.subject).read(&trial)?;
        let tree_variance = norm(&reading.std_errors).powi(2) * trial.trees as f64;
        let bias = stages.iter().fold(0.0, |total, stage| total + stage.bias);
        Ok(PilotReport {
            plan: plan.with_trees(trees_needed(tree_variance, bias, self.target(&reading)))?,
            bias: Some(bias).filter(|bias| bias.is_finite()),
            warnings: stages.iter().filter_map(decay_warning).collect(),
            reading,
            tree_variance,
            stages,
            trial,
        })
    }

    fn sampling(&self, plan: &Plan, pass: u64, session: &Session) -> Result<Sampling, Error> {
        let round = 1 << 63 | self.round << 16 | pass;
        Sampling::start(self.subject, plan.clone().into(), self.at, round, session)
    }

    /// The absolute tolerance, taking the value to be on the small side of this reading.
    fn target(&self, reading: &Reading) -> f64 {
        let size = self.subject.problem.size_of(&reading.values);
        let error = norm(&reading.std_errors);
        self.tolerance.for_size(cautious_size(size, error))
    }

    /// Modest rules for when there is no pilot to go by.
    fn untuned(&self) -> Result<PilotReport, InvalidInput> {
        let shallow = self.subject.problem.stages() <= THRESHOLDS.shallow_stages;
        let plan = self.plan_of(|stage| match self.allowed(stage) {
            Allowed::Given(rule) => Ok(rule.clone()),
            Allowed::Mlmc(rate) => {
                Rule::mlmc(rate, Some(if shallow { THRESHOLDS.untuned_level } else { 0 }))
            }
            Allowed::Coupled if shallow => Rule::coupled(1, 0.6, Some(THRESHOLDS.untuned_level)),
            _ => Rule::fixed(if shallow { 4 } else { 1 }),
        })?;
        let is_plain = plan.rules().is_empty();

        Ok(PilotReport {
            plan: plan.with_trees(10_000)?,
            bias: is_plain.then_some(0.0),
            reading: Reading::default(),
            tree_variance: f64::INFINITY,
            warnings: Vec::from_iter((!is_plain).then_some(Warning::NoPilot { is_deep: !shallow })),
            stages: Vec::new(),
            trial: Moments::default(),
        })
    }

    fn is_pooled(&self) -> bool {
        matches!(self.family, Family::GivenPooled(_))
            || (*self.family == Family::Coupled && can_pool(self.subject.problem))
    }

    fn allowed(&self, stage: usize) -> Allowed<'_> {
        match self.family {
            Family::Saa => Allowed::Fixed,
            Family::Mlmc(rates) => Allowed::Mlmc(rates[stage]),
            Family::Given(rules) => Allowed::Given(&rules[stage]),
            Family::GivenPooled(rules) => Allowed::Given(&rules[stage - 1]),
            // A pooled root averages so many trees that they cannot carry it out of range.
            Family::Coupled
                if stage > usize::from(self.is_pooled())
                    && (self.subject.problem.needs_plain_mean(stage - 1)
                        || !self.subject.problem.summary(stage - 1).is_linear()) =>
            {
                Allowed::Fixed
            }
            Family::Coupled => Allowed::Coupled,
        }
    }

    fn plan_of(
        &self,
        rule: impl Fn(usize) -> Result<Rule, InvalidInput>,
    ) -> Result<Plan, InvalidInput> {
        let problem = self.subject.problem;
        check_family(problem, self.family)?;
        let rules = (usize::from(self.is_pooled())..problem.stages() - 1)
            .map(rule)
            .collect::<Result<_, _>>()?;
        if self.is_pooled() { Plan::pooled(1, rules) } else { Plan::new(1, rules) }
    }
}

fn check_family(problem: &dyn Problem, family: &Family) -> Result<(), InvalidInput> {
    match family {
        Family::Coupled | Family::Saa => Ok(()),
        Family::Mlmc(rates) => {
            check::length("rate", rates.len(), problem.stages() - 1, "stage but the last")?;
            rates.iter().try_for_each(|&rate| Rule::mlmc(rate, Some(0)).map(drop))
        }
        Family::Given(rules) => Plan::new(1, rules.clone())?.check_fits(problem),
        Family::GivenPooled(rules) => Plan::pooled(1, rules.clone())?.check_fits(problem),
    }
}

fn decay_warning(stage: &StageTuning) -> Option<Warning> {
    let Decay { variance_rate: rate, is_negligible, .. } = stage.decay;
    let warning = Warning::NoDecay { stage: stage.levels.stage + 1, rate };
    (rate < THRESHOLDS.stalled_rate && !is_negligible).then_some(warning)
}
