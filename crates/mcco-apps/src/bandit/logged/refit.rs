//! The best policy for other mean costs than the log's own, found quickly from the log's best decision.
//!
//! λ stays as it is. Each step weighs the rival contexts as the present policy makes them, and moves towards
//! the best reply to those weights (Frank and Wolfe 1956).

use mcco_optim::{FeasibleSet, Simplex};
use mcco_simd::dot;

use super::Terms;
use super::softmax::{Softmax, policy_costs};
use super::summary::Contexts;

/// The first weights take about so many pairs of contexts, and so do all later steps of one refit.
const PAIRS: usize = 4_000_000;
const FEWEST_PROBES: usize = 64;
const MOST_STEPS: usize = 40;
/// A reply that changes no probability by more than this ends a refit.
const SETTLED: f64 = 1e-3;

pub(super) struct Refit<'a> {
    contexts: &'a Contexts,
    terms: &'a Terms,
    lambda: f64,
    /// Those of the rivals at the best decision.
    weights: Vec<f64>,
}

impl<'a> Refit<'a> {
    pub fn new(contexts: &'a Contexts, terms: &'a Terms, decision: &[f64]) -> Self {
        let own = Self { contexts, terms, lambda: decision[0], weights: Vec::new() };
        Self { weights: own.weights(&contexts.means, &decision[1..]), ..own }
    }

    pub fn policy(&self, means: &[Vec<f64>]) -> Vec<f64> {
        let mut policy = self.reply(means, &self.weights);
        let work = self.contexts.len() * (self.contexts.len() + 2 * means.len());
        for step in 1..=(PAIRS / work).min(MOST_STEPS) {
            let reply = self.reply(means, &self.weights(means, &policy));
            if policy.iter().zip(&reply).all(|(own, other)| (own - other).abs() <= SETTLED) {
                break;
            }
            let share = 2.0 / (step + 2) as f64;
            policy.iter_mut().zip(reply).for_each(|(own, other)| *own += share * (other - *own));
        }
        policy
    }

    /// How much each rival counts. Of many contexts only some are looked at, and they tilt the log's own shares.
    fn weights(&self, means: &[Vec<f64>], policy: &[f64]) -> Vec<f64> {
        let (contexts, count) = (self.contexts, self.contexts.len());
        let costs = policy_costs(contexts, means, policy);
        let (mut softmax, mut weights) = (Softmax::default(), vec![0.0; count]);
        let probes = (PAIRS / count).max(FEWEST_PROBES);
        let looked_at = match probes >= count {
            true => Vec::from_iter((0..count).map(|own| (own, contexts.share(own)))),
            false => (0..probes)
                .map(|own| (contexts.at((own as f64 + 0.5) / probes as f64), 1.0 / probes as f64))
                .collect(),
        };
        let mut kept = 0.0;
        for (context, share) in looked_at {
            softmax.center(contexts, context);
            softmax.value(&costs, self.lambda, self.terms.smoothing);
            let before = weights[context];
            softmax.share_out(share, &mut weights);
            // The weight that a context keeps for itself stands for that of those that are not looked at.
            if probes < count {
                kept += std::mem::replace(&mut weights[context], before) - before;
            }
        }
        weights
            .iter_mut()
            .enumerate()
            .for_each(|(own, weight)| *weight += kept * contexts.share(own));
        weights
    }

    fn reply(&self, means: &[Vec<f64>], weights: &[f64]) -> Vec<f64> {
        let of_group = |group: std::ops::Range<usize>| {
            let cost = |own: &Vec<f64>| dot(&weights[group.clone()], &own[group.clone()]);
            let costs = Vec::from_iter(means.iter().map(cost));
            let least = costs.iter().copied().fold(f64::MAX, f64::min);
            let lead = |own: f64| {
                if own == least { 0.0 } else { (least - own) / (2.0 * self.terms.ridge) }
            };
            let mut chances = Vec::from_iter(costs.into_iter().map(|own| lead(own).max(-2.0)));
            Simplex.project(&mut chances);
            chances
        };
        self.contexts.group_ranges().flat_map(of_group).collect()
    }
}
