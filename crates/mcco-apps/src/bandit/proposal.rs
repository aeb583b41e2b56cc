//! How the inner context is drawn.

use std::sync::Arc;

use mcco_engine::{Batch, Noise};
use mcco_simd::{add_scaled, sum};

use super::{BanditBuilder, Costs, Policy};

/// The most contexts for which a table of probabilities is built: it then takes 32 MB.
const MOST_TABULATED: usize = 2048;
const DRAWS_PER_CONTEXT: usize = 256;
/// The values of λ that the table caters for, in doublings from the least that matters.
const LAMBDAS: i32 = 8;

/// How the inner context u is drawn, given the outer context c. The objective is the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Proposal {
    /// By importance, with a weight that corrects for it. A few contexts, costly or near c, carry
    /// most of the softmax, and uniform draws need thousands of children to find them. This mixes
    /// the softmaxes of sampled costs at several λ with the uniform distribution, so it does not
    /// depend on the decision. The table visits all pairs of contexts, and its 256 cost draws for each
    /// context count as scenarios. Beyond 2,048 contexts the draw is uniform, with a warning.
    #[default]
    Importance,
    /// Uniformly, as in the paper.
    Uniform,
}

#[derive(Clone, Debug)]
pub(super) struct InnerContexts {
    contexts: usize,
    /// For each outer context, where each inner one ends on (0, 1). Empty for uniform draws.
    cumulative: Arc<[f64]>,
}

/// Each context's cost, averaged over the actions and a few draws.
fn sampled_costs(costs: &impl Costs) -> Vec<f64> {
    let mut noise = Noise::new(0, 0);
    let mut draws = Batch::default();
    let [low, high] = costs.mean_range();
    let mean = |context: usize| {
        let out = draws.reshape(DRAWS_PER_CONTEXT, costs.actions());
        costs.sample(&[context as f64; DRAWS_PER_CONTEXT], &mut noise, out);
        (sum(draws.view().as_slice()) / (DRAWS_PER_CONTEXT * costs.actions()) as f64)
            .max(low)
            .min(high)
    };
    (0..costs.contexts()).map(mean).collect()
}

impl InnerContexts {
    pub fn new<C: Costs, P: Policy>(terms: &BanditBuilder<C, P>, cost_spread: f64) -> Self {
        let contexts = terms.weights.len();
        if terms.proposal == Proposal::Uniform || contexts > MOST_TABULATED {
            return Self { contexts, cumulative: Arc::default() };
        }
        let costs = sampled_costs(&terms.costs);
        let share = 1.0 / f64::from(LAMBDAS + 1);
        let mut cumulative = Vec::with_capacity(contexts * contexts);
        let mut odds = vec![0.0; contexts];
        for c in 0..contexts {
            let distances: Vec<f64> = (0..contexts).map(|u| terms.squared_distance(u, c)).collect();
            // At this λ the farthest context loses about as much by distance as any gains by cost.
            let least =
                cost_spread.max(1e-6) / distances.iter().copied().fold(1e-100, f64::max) / 2.0;
            let mut mixture = vec![share / contexts as f64; contexts];
            for lambda in (0..LAMBDAS).map(|doublings| least * f64::from(1 << doublings)) {
                odds.copy_from_slice(&costs);
                add_scaled(&mut odds, -lambda, &distances);
                let best = odds.iter().copied().fold(f64::MIN, f64::max);
                let mu = terms.smoothing.temperature(lambda).0;
                // Half the temperature leaves room for the policy, which moves the costs.
                odds.iter_mut().for_each(|score| *score = 0.5 * mu * (*score - best));
                mcco_simd::exp(&mut odds);
                add_scaled(&mut mixture, share / sum(&odds), &odds);
            }
            cumulative.extend(super::running_sums(&mixture));
        }
        Self { contexts, cumulative: cumulative.into() }
    }

    /// The cost draws behind the table.
    pub fn scenarios(&self) -> u64 {
        if self.cumulative.is_empty() { 0 } else { (self.contexts * DRAWS_PER_CONTEXT) as u64 }
    }

    /// Says so if there was no room for the table that `proposal` asks for.
    pub fn warning(&self, proposal: Proposal) -> Option<String> {
        (proposal == Proposal::Importance && self.cumulative.is_empty()).then(|| {
            format!("With {} contexts, over {MOST_TABULATED}, the inner context is drawn uniformly and not by importance. That may take far more samples.", self.contexts)
        })
    }

    /// Turns uniform numbers into contexts for these outer ones, and writes their weights.
    pub fn draw(&self, outer: &[f64], uniforms: &mut [f64], weights: &mut [f64]) {
        let count = self.contexts as f64;
        let last = self.contexts - 1;
        for ((u, weight), &c) in uniforms.iter_mut().zip(weights).zip(outer) {
            let Some(ends) = self.cumulative.chunks(self.contexts).nth(c as usize) else {
                (*u, *weight) = (((*u * count) as usize).min(last) as f64, 1.0);
                continue;
            };
            let drawn = ends[..last].partition_point(|end| end < u);
            let probability = ends[drawn] - if drawn > 0 { ends[drawn - 1] } else { 0.0 };
            (*u, *weight) = (drawn as f64, 1.0 / (count * probability));
        }
    }
}
