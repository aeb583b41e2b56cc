//! The robust bandit of a log of past decisions.
//!
//! A log lists the rival contexts and the costs, so both inner means are summed and only the context c
//! is drawn. That leaves no bias. Sampled rivals would miss the few that carry the softmax.

mod held_out;
pub(super) mod read;
mod refit;
mod softmax;
mod start;
mod summary;

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use mcco_commands::{Cell, Decide, PolicyKind, PolicyTable, Runnable};
use mcco_engine::{
    CallError, Columns, ColumnsMut, Integrands, InvalidInput, Nodes, Noise, Oracle, Problem, check,
};
use mcco_estimate::Answer;
use mcco_estimate::internal::Warning;
use mcco_gradient::{DecisionSlopes, Differentiable, Search, Slopes};
use mcco_optim::{Decision, FeasibleSet, Variable};

use super::Smoothing;
use softmax::{Softmax, policy_costs};
use start::Start;
use summary::Contexts;
pub(crate) use summary::Log;

/// By default a descent, and then its final value, visit at most about this many pairs of contexts. Each
/// draws from the fewest to the most scenarios.
const PAIRS: [f64; 2] = [4e8, 2e9];
/// A scenario costs as much as this many pairs for each number that it yields.
const PAIRS_PER_NUMBER: f64 = 20.0;
const SCENARIOS: [f64; 2] = [2e4, 4e6];
/// The most numbers that are kept of one decision's softmaxes.
const MOST_KEPT: usize = 1 << 23;

pub(crate) struct Terms {
    /// The context columns that the policy may look at.
    pub policy_by: Vec<usize>,
    pub unseen_cost: Option<f64>,
    pub smoothing: Smoothing,
    pub context_radius: f64,
    pub cost_radius: f64,
    pub ridge: f64,
}

/// What is known at one decision. Contexts recur, so each one's value and gradient is kept if there is room.
struct Known {
    decision: Vec<f64>,
    costs: Vec<f64>,
    results: Vec<OnceLock<Box<[f64]>>>,
}

pub(crate) struct LoggedBandit {
    contexts: Contexts,
    terms: Terms,
    start: Start,
    names: Vec<String>,
    warnings: Vec<String>,
    latest: Mutex<Option<Arc<Known>>>,
}

impl LoggedBandit {
    pub fn new(log: &Log<'_>, terms: Terms) -> Result<Self, InvalidInput> {
        match terms.smoothing {
            Smoothing::Temperature(mu) => check::positive("temperature", mu),
            Smoothing::Sinkhorn(eta) => check::positive("sinkhorn", eta),
        }?;
        for (name, value) in [
            ("context_radius", terms.context_radius),
            ("cost_radius", terms.cost_radius),
            ("ridge", terms.ridge),
        ] {
            check::non_negative(name, value)?;
        }
        let contexts = Contexts::new(log, &terms.policy_by, terms.unseen_cost)?;
        let pairs = contexts.len() * contexts.actions.len();
        let unseen = pairs - contexts.pairs.len();
        let advice = if 2 * unseen > pairs {
            " That is most of them, so the contexts need binning: round them to fewer values."
        } else {
            ""
        };
        let warning = format!(
            "{unseen} of the {pairs} pairs of a context and an action were never logged, and cost {}.{advice}",
            contexts.unseen_cost
        );
        let warnings =
            log.warnings.iter().cloned().chain((unseen > 0).then_some(warning)).collect();
        Ok(Self {
            start: Start::new(&contexts, &terms),
            contexts,
            terms,
            names: log.names.to_vec(),
            warnings,
            latest: Mutex::default(),
        })
    }

    fn unboundedness(&self) -> Option<String> {
        let radius = self.terms.context_radius;
        super::unboundedness(radius, radius.powi(2) - self.start.shortfall)
    }

    fn known(&self, decision: &[f64]) -> Arc<Known> {
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        latest.take_if(|known| known.decision != decision);
        let room = if self.contexts.len() * (decision.len() + 4) <= MOST_KEPT {
            self.contexts.len()
        } else {
            0
        };
        let new = || {
            let costs = policy_costs(&self.contexts, &self.contexts.means, &decision[1..]);
            Arc::new(Known {
                decision: decision.to_vec(),
                costs,
                results: vec![OnceLock::new(); room],
            })
        };
        latest.get_or_insert_with(new).clone()
    }

    /// Writes each row's value, or else its gradient.
    fn write(
        &self,
        nodes: Nodes<'_>,
        is_gradient: bool,
        mut out: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let Terms { smoothing, context_radius, cost_radius, ridge, .. } = &self.terms;
        let lambda = nodes.decision[0];
        let policy = &nodes.decision[1..];
        if matches!(smoothing, Smoothing::Sinkhorn(_)) && lambda <= 0.0 {
            return Err(
                format!("λ is {lambda}, but must be above 0 in the Sinkhorn variant").into()
            );
        }
        let known = self.known(nodes.decision);
        let mut softmax = Softmax::default();
        let outer =
            cost_radius + context_radius.powi(2) * lambda + ridge * mcco_simd::dot(policy, policy);
        for (row, &context) in nodes.states.column(0).iter().enumerate() {
            let slot = known.results.get(context as usize);
            let mut compute = || -> Box<[f64]> {
                softmax.center(&self.contexts, context as usize);
                let [value, slope] = softmax.value(&known.costs, lambda, *smoothing);
                let pairs = softmax.policy_slopes(&self.contexts).zip(policy);
                let slopes = pairs.map(|(slope, chance)| slope + 2.0 * ridge * chance);
                [value + outer, slope + context_radius.powi(2)]
                    .into_iter()
                    .chain(slopes.take(if is_gradient || slot.is_some() { usize::MAX } else { 0 }))
                    .collect()
            };
            let mut set = |result: &[f64]| {
                out.set_row(row, result[usize::from(is_gradient)..].iter().copied())
            };
            match slot {
                Some(slot) => set(slot.get_or_init(compute)),
                None => set(&compute()),
            }
        }
        Ok(())
    }
}

impl Oracle for LoggedBandit {
    fn state_dim(&self, _stage: usize) -> usize {
        1
    }

    fn sample(
        &self,
        _: usize,
        _: Columns<'_>,
        noise: &mut Noise,
        mut states: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        noise.uniforms(states.column(0));
        states.column(0).iter_mut().for_each(|drawn| *drawn = self.contexts.at(*drawn) as f64);
        Ok(())
    }
}

impl Integrands for LoggedBandit {
    fn stages(&self) -> usize {
        1
    }

    fn evaluate(&self, nodes: Nodes<'_>, values: ColumnsMut<'_>) -> Result<(), CallError> {
        self.write(nodes, false, values)
    }

    fn decision(&self) -> Vec<f64> {
        self.start.decision.clone()
    }

    fn node_work(&self) -> usize {
        self.contexts.len()
    }

    fn warnings(&self) -> Vec<String> {
        let unbounded = self.unboundedness().map(|why| format!("The objective {why}."));
        self.warnings.iter().cloned().chain(unbounded).collect()
    }
}

impl Problem for LoggedBandit {
    fn oracle(&self) -> &dyn Oracle {
        self
    }
}

impl Slopes for LoggedBandit {
    fn slopes(
        &self,
        nodes: Nodes<'_>,
        values: ColumnsMut<'_>,
        _: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        self.evaluate(nodes, values)
    }
}

impl DecisionSlopes for LoggedBandit {
    fn decision_slopes(&self, nodes: Nodes<'_>, jacobian: ColumnsMut<'_>) -> Result<(), CallError> {
        self.write(nodes, true, jacobian)
    }
}

impl Runnable for LoggedBandit {
    mcco_commands::is_itself!(differentiable: dyn Differentiable; decide);

    fn feasible_set(&self) -> Result<Box<dyn FeasibleSet>, InvalidInput> {
        self.unboundedness()
            .map_or(Ok(()), |why| Err(InvalidInput::because("the objective", why)))?;
        let least = if let Smoothing::Sinkhorn(_) = self.terms.smoothing {
            1e-6 * self.start.decision[0]
        } else {
            0.0
        };
        let variable = |name, start: &[f64], bounds| Variable {
            name,
            start: start.to_vec(),
            bounds,
            is_whole: false,
        };
        let groups = self.start.decision[1..].chunks(self.contexts.actions.len()).enumerate();
        let groups = groups.map(|(group, start)| variable(format!("policy[{group}]"), start, None));
        let lambda = variable(
            "lambda".into(),
            &self.start.decision[..1],
            Some(vec![[least, f64::INFINITY]]),
        );
        Ok(Box::new(Decision([lambda].into_iter().chain(groups).collect())))
    }
}

impl Decide for LoggedBandit {
    fn knows_its_jumps(&self) -> bool {
        true
    }

    fn adapt<'a>(&self, search: Search<'a>) -> Search<'a> {
        let contexts = self.contexts.len() as f64;
        let dim = self.start.decision.len();
        let affordable = |pairs: f64, steps: f64, dim: f64| {
            // A context that recurs within one step is summed once.
            let summed = if steps * contexts * contexts > pairs { contexts } else { 0.0 };
            (pairs / (PAIRS_PER_NUMBER * dim + summed)).clamp(SCENARIOS[0], SCENARIOS[1]) as u64
        };
        let scales = [vec![self.start.lambda_scale], vec![1.0; dim - 1]].concat();
        let budgets = [affordable(PAIRS[0], 1000.0, dim as f64), affordable(PAIRS[1], 1.0, 1.0)];
        search.scales(&scales).default_budgets(budgets)
    }

    fn doubt(&self, decision: &[f64]) -> Option<Warning> {
        let is_valid = |chances: &[f64]| check::probabilities("", chances).is_ok();
        let is_policy = decision.len() != self.start.decision.len()
            || decision[0] >= 0.0
                && decision[1..].chunks(self.contexts.actions.len()).all(is_valid);
        (!is_policy).then_some(Warning::NoPolicy)
    }

    fn held_out(&self, decision: &[f64], seed: u64) -> Option<Answer> {
        held_out::cost(&self.contexts, &self.terms, decision, seed)
    }

    fn table(&self, decision: &[f64]) -> Option<PolicyTable> {
        let Contexts { features, actions, .. } = &self.contexts;
        let by = &self.terms.policy_by;
        let row = |(group, chances): (std::ops::Range<usize>, &[f64])| {
            let labels = by.iter().map(|&column| Cell::Text(features[column].text(group.start)));
            labels
                .chain(chances.iter().map(|&chance| Cell::Number((chance * 1e6).round() / 1e6)))
                .collect()
        };
        let names = by.iter().map(|&column| &self.names[column]).chain(actions);
        let groups = self.contexts.group_ranges().zip(decision[1..].chunks(actions.len()));
        Some(PolicyTable::new(PolicyKind::Actions, names, groups.map(row).collect()))
    }
}
