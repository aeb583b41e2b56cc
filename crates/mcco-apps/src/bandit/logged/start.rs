//! Where a descent starts, and how far λ may have to go, from a few contexts of the log.

use super::Terms;
use super::softmax::{Softmax, policy_costs};
use super::summary::Contexts;
use crate::bandit::Smoothing;

/// The contexts that are looked at take about this many pairs, within the fewest and the most contexts.
const PAIRS: usize = 2_000_000;
const PROBES: [usize; 2] = [16, 1024];
/// λ is sought within this many doublings of its natural size, to a few percent.
const DOUBLINGS: f64 = 24.0;
const BISECTIONS: usize = 10;
/// A larger λ is not worth seeking if doubling it gains less than this share of the range of the costs.
const LEAST_GAIN: f64 = 1e-5;

pub(super) struct Start {
    pub decision: Vec<f64>,
    pub lambda_scale: f64,
    /// For the Sinkhorn variant, about the least squared radius at which the objective has a minimum.
    pub shortfall: f64,
}

/// Half of each group's probability goes to its action of least mean cost, and half is spread evenly.
fn cautious_policy(contexts: &Contexts) -> Vec<f64> {
    let count = contexts.actions.len();
    let of_group = |group: std::ops::Range<usize>| {
        let totals: Vec<f64> =
            contexts.means.iter().map(|means| mcco_simd::sum(&means[group.clone()])).collect();
        let best = (0..count).min_by(|&a, &b| totals[a].total_cmp(&totals[b]));
        (0..count)
            .map(move |action| 0.5 / count as f64 + if Some(action) == best { 0.5 } else { 0.0 })
    };
    contexts.group_ranges().flat_map(of_group).collect()
}

impl Start {
    pub fn new(contexts: &Contexts, terms: &Terms) -> Self {
        let count = (PAIRS / contexts.len()).clamp(PROBES[0], PROBES[1]);
        let policy = cautious_policy(contexts);
        let costs = policy_costs(contexts, &contexts.means, &policy);
        let mut probes: Vec<Softmax> = (0..count).map(|_| Softmax::default()).collect();
        probes.iter_mut().enumerate().for_each(|(probe, softmax)| {
            softmax.center(contexts, contexts.at((probe as f64 + 0.5) / count as f64))
        });
        let mut mean = |of: &dyn Fn(&mut Softmax) -> f64| {
            probes.iter_mut().map(of).sum::<f64>() / count as f64
        };
        let all = || contexts.means.iter().flatten().copied();
        let (low, high) = (all().fold(f64::MAX, f64::min), all().fold(f64::MIN, f64::max));
        let or_one = |size: f64| if size.is_normal() { size } else { 1.0 };
        let natural = or_one(or_one(high - low) / or_one(mean(&|softmax| softmax.mean_distance())));
        let mut doublings = [-DOUBLINGS, DOUBLINGS];
        for _ in 0..BISECTIONS {
            let middle = (doublings[0] + doublings[1]) / 2.0;
            let lambda = natural * libm::exp2(middle);
            let slope = terms.context_radius.powi(2)
                + mean(&|softmax| softmax.value(&costs, lambda, terms.smoothing)[1]);
            // Near 0 any doubling gains little, however steep the slope.
            doublings[usize::from(
                slope >= 0.0 || middle > 0.0 && -slope * lambda < LEAST_GAIN * or_one(high - low),
            )] = middle;
        }
        let lambda = natural * libm::exp2(doublings[1]);
        let free = vec![0.0; contexts.len()];
        let shortfall = if let Smoothing::Sinkhorn(_) = terms.smoothing {
            -mean(&|softmax| softmax.value(&free, 1.0, terms.smoothing)[0])
        } else {
            0.0
        };
        Self {
            decision: [lambda].into_iter().chain(policy).collect(),
            lambda_scale: lambda.max(natural / 4.0),
            shortfall,
        }
    }
}
