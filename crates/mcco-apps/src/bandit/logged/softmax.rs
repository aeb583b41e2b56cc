//! The softmax over all rival contexts, for one context and one decision.

use mcco_simd::{add_scaled, dot, lane, sum, vectorized};

use super::super::Smoothing;
use super::summary::{Contexts, Feature};

/// The policy's mean cost in each context, given the `means` of each action.
pub(super) fn policy_costs(
    contexts: &Contexts,
    means: &[Vec<f64>],
    probabilities: &[f64],
) -> Vec<f64> {
    let mut costs = vec![0.0; contexts.len()];
    for (group, probabilities) in
        contexts.group_ranges().zip(probabilities.chunks(contexts.actions.len()))
    {
        means.iter().zip(probabilities).for_each(|(means, &chance)| {
            add_scaled(&mut costs[group.clone()], chance, &means[group.clone()])
        });
    }
    costs
}

/// One thread's buffers.
#[derive(Default)]
pub(super) struct Softmax {
    distances: Vec<f64>,
    odds: Vec<f64>,
}

impl Softmax {
    /// Measures the squared distances from this context.
    pub fn center(&mut self, contexts: &Contexts, context: usize) {
        self.distances.clear();
        self.distances.resize(contexts.len(), 0.0);
        vectorized! {
            for Feature { values, words } in &contexts.features {
                // Distinct words lie at the distance 1.
                let (own, most) = (values[context], if words.is_some() { 1.0 } else { f64::INFINITY });
                for (total, other) in self.distances.iter_mut().zip(values) {
                    let square = (other - own) * (other - own);
                    *total += if square < most { square } else { most };
                }
            }
        }
    }

    pub fn mean_distance(&self) -> f64 {
        sum(&self.distances) / self.distances.len() as f64
    }

    /// (1/μ)·log E exp(μ·(cost − λ·distance²)), and its slope in λ.
    pub fn value(&mut self, costs: &[f64], lambda: f64, smoothing: Smoothing) -> [f64; 2] {
        let (mu, log_slope) = smoothing.temperature(lambda);
        self.odds.clear();
        self.odds.extend_from_slice(costs);
        add_scaled(&mut self.odds, -lambda, &self.distances);
        let mut peaks = [f64::NEG_INFINITY; 16];
        vectorized! {
            for scores in self.odds.chunks(peaks.len()) {
                peaks.iter_mut().zip(scores).for_each(|(peak, &score)| *peak = if score > *peak { score } else { *peak });
            }
        }
        let best = peaks.into_iter().fold(f64::NEG_INFINITY, f64::max);
        // The floor keeps the odds clear of subnormal numbers, which are slow.
        vectorized! { self.odds.iter_mut().for_each(|score| *score = lane::moderate_exp((mu * (*score - best)).max(-200.0))) };
        let total = sum(&self.odds);
        let value = best + lane::ln(total / costs.len() as f64) / mu;
        let distance = dot(&self.odds, &self.distances) / total;
        let through_temperature = if log_slope == 0.0 {
            0.0
        } else {
            log_slope * (dot(&self.odds, costs) / total - lambda * distance - value)
        };
        [value, through_temperature - distance]
    }

    /// After [`Softmax::value`], adds this `weight`, shared out among the rivals.
    pub fn share_out(&self, weight: f64, shares: &mut [f64]) {
        add_scaled(shares, weight / sum(&self.odds), &self.odds);
    }

    /// After [`Softmax::value`], the slope in each probability.
    pub fn policy_slopes<'a>(&'a self, contexts: &'a Contexts) -> impl Iterator<Item = f64> + 'a {
        let total = sum(&self.odds);
        contexts.group_ranges().flat_map(move |group| {
            let slope = move |means: &Vec<f64>| {
                dot(&self.odds[group.clone()], &means[group.clone()]) / total
            };
            contexts.means.iter().map(slope)
        })
    }
}
