//! A policy's plain mean cost on rows that it has not seen.
//!
//! The rows of each pair of a context and an action are dealt into folds. Each row is weighed by the chance
//! that a policy fitted to the other folds gives its action, over the action's share of the rows there.

use mcco_engine::{Noise, Purpose};
use mcco_estimate::Answer;
use mcco_simd::{dot, sum};

use super::Terms;
use super::refit::Refit;
use super::summary::{Contexts, Pair};

const FOLDS: usize = 5;
/// A variance from few rows is drawn towards that of all, as if that rested on so many more.
const PRIOR_ROWS: f64 = 4.0;
/// So many redrawn sets of means show how sure the best action is.
const REDRAWS: usize = 200;

/// What the log says of one action in one group.
#[derive(Clone, Copy, Default)]
struct Arm {
    rows: f64,
    /// The share of all rows whose contexts have it, and its mean cost over those.
    seen: f64,
    mean: f64,
    /// The squared deviations of costs within their contexts, and their degrees of freedom.
    squares: f64,
    freedom: f64,
    /// The variance of the mean, for costs of variance 1.
    looseness: f64,
}

struct Judge<'a> {
    contexts: &'a Contexts,
    /// For each context its group, and for each group its share of the rows.
    groups: Vec<usize>,
    shares: Vec<f64>,
    /// In the order of a policy.
    arms: Vec<Arm>,
    /// The variances of costs: over all rows, and within a pair.
    overall: f64,
    within: f64,
}

/// Gives `None` for a log of fewer rows than folds.
pub(super) fn cost(
    contexts: &Contexts,
    terms: &Terms,
    decision: &[f64],
    seed: u64,
) -> Option<Answer> {
    if contexts.costs.len() < FOLDS {
        return None;
    }
    let (judge, refit) = (Judge::new(contexts), Refit::new(contexts, terms, decision));
    let mut noise = Purpose::Fit.noise(seed, [u64::MAX, 0], 0);
    let folds = judge.deal(&mut noise);
    let mut weights = vec![0.0; folds.len()];
    for fold in 0..FOLDS {
        let policy = refit.policy(&judge.means_without(fold, &folds));
        for pair in &contexts.pairs {
            let arm = judge.arm(pair);
            let share =
                contexts.share(pair.context) / (judge.arms[arm].seen * pair.rows.len() as f64);
            pair.rows
                .clone()
                .filter(|&row| folds[row] == fold)
                .for_each(|row| weights[row] = policy[arm] * share);
        }
    }
    judge.normalize(&mut weights);
    let (policy, value) = (&decision[1..], dot(&weights, &contexts.costs));
    let variance = judge.noise(&weights, &mut noise) + judge.spread_over_contexts(policy);
    let stand_in = judge.on_own_rows(&refit.policy(&contexts.means)) - judge.on_own_rows(policy);
    let bias = stand_in.abs() + judge.unjudged(policy) * judge.overall.sqrt();
    Some(Answer::new(value, variance.sqrt(), bias))
}

fn squares(costs: &[f64]) -> f64 {
    let mean = sum(costs) / costs.len() as f64;
    costs.iter().map(|cost| (cost - mean) * (cost - mean)).sum()
}

impl<'a> Judge<'a> {
    fn new(contexts: &'a Contexts) -> Self {
        let ranges = || contexts.group_ranges();
        let groups =
            ranges().enumerate().flat_map(|(group, own)| own.map(move |_| group)).collect();
        let shares =
            Vec::from_iter(ranges().map(|own| own.map(|context| contexts.share(context)).sum()));
        let arms = vec![Arm::default(); shares.len() * contexts.actions.len()];
        let overall = squares(&contexts.costs) / (contexts.costs.len() - 1) as f64;
        let mut judge = Self { contexts, groups, shares, arms, overall, within: 0.0 };
        for pair in &contexts.pairs {
            let (share, rows, place) =
                (contexts.share(pair.context), pair.rows.len() as f64, judge.arm(pair));
            let arm = &mut judge.arms[place];
            arm.rows += rows;
            arm.seen += share;
            arm.mean += share * contexts.means[pair.action][pair.context];
            arm.squares += squares(&contexts.costs[pair.rows.clone()]);
            arm.freedom += rows - 1.0;
            arm.looseness += share * share / rows;
        }
        for arm in judge.arms.iter_mut().filter(|arm| arm.rows > 0.0) {
            (arm.mean, arm.looseness) =
                (arm.mean / arm.seen, arm.looseness / (arm.seen * arm.seen));
        }
        let total = |part: fn(&Arm) -> f64| judge.arms.iter().map(part).sum::<f64>();
        let within = (total(|arm| arm.squares) + overall) / (total(|arm| arm.freedom) + 1.0);
        Self { within, ..judge }
    }

    fn arm(&self, pair: &Pair) -> usize {
        self.groups[pair.context] * self.contexts.actions.len() + pair.action
    }

    fn variance(&self, arm: &Arm) -> f64 {
        (arm.squares + PRIOR_ROWS * self.within) / (arm.freedom + PRIOR_ROWS)
    }

    /// The fold of each row. A log may be sorted, so each pair's rows are shuffled.
    fn deal(&self, noise: &mut Noise) -> Vec<usize> {
        let mut below = |count: usize| ((noise.uniform() * count as f64) as usize).min(count - 1);
        let mut next = Vec::from_iter(self.arms.iter().map(|_| below(FOLDS)));
        let mut folds = Vec::new();
        for pair in &self.contexts.pairs {
            let first = &mut next[self.arm(pair)];
            for dealt in 0..pair.rows.len() {
                folds.push((*first + dealt) % FOLDS);
                folds.swap(pair.rows.start + dealt, pair.rows.start + below(dealt + 1));
            }
            *first += pair.rows.len();
        }
        folds
    }

    /// A pair whose only row is left out takes the action's mean in the other folds of its group.
    fn means_without(&self, fold: usize, folds: &[usize]) -> Vec<Vec<f64>> {
        let Contexts { pairs, costs, means, unseen_cost, .. } = self.contexts;
        let kept = |pair: &Pair| {
            let rows = pair.rows.clone().filter(|&row| folds[row] != fold);
            rows.fold([0.0; 2], |[total, count], row| [total + costs[row], count + 1.0])
        };
        let of_pairs = Vec::from_iter(pairs.iter().map(kept));
        let mut of_arms = vec![[0.0; 2]; self.arms.len()];
        for (pair, of_pair) in pairs.iter().zip(&of_pairs) {
            of_arms[self.arm(pair)].iter_mut().zip(of_pair).for_each(|(sum, own)| *sum += own);
        }
        let mut means = means.clone();
        for (pair, of_pair) in pairs.iter().zip(of_pairs) {
            let found = [of_pair, of_arms[self.arm(pair)]].into_iter().find(|own| own[1] > 0.0);
            means[pair.action][pair.context] =
                found.map_or(*unseen_cost, |[total, count]| total / count);
        }
        means
    }

    /// Gives each group its share. One in which no policy chose a row that it had not seen counts all its rows.
    fn normalize(&self, weights: &mut [f64]) {
        let is_alike = |a: &Pair, b: &Pair| self.groups[a.context] == self.groups[b.context];
        for (pairs, share) in self.contexts.pairs.chunk_by(is_alike).zip(&self.shares) {
            let own = &mut weights[pairs[0].rows.start..pairs[pairs.len() - 1].rows.end];
            if sum(own) == 0.0 {
                own.fill(1.0);
            }
            let factor = share / sum(own);
            own.iter_mut().for_each(|weight| *weight *= factor);
        }
    }

    /// The variance that the costs leave. Each fold helps to choose the others' policies, which doubles it
    /// where the best action is a matter of luck.
    fn noise(&self, weights: &[f64], noise: &mut Noise) -> f64 {
        let mut of_groups = vec![0.0; self.shares.len()];
        for pair in &self.contexts.pairs {
            let own = &weights[pair.rows.clone()];
            of_groups[self.groups[pair.context]] +=
                dot(own, own) * self.variance(&self.arms[self.arm(pair)]);
        }
        let groups = self.arms.chunks(self.contexts.actions.len()).zip(of_groups);
        let redraws = REDRAWS.min(2 + 10_000_000 / self.arms.len());
        groups.map(|(arms, plain)| plain * (1.0 + self.luck(arms, redraws, noise))).sum()
    }

    /// The chance that two logs like this one would have different best actions in a group.
    fn luck(&self, arms: &[Arm], redraws: usize, noise: &mut Noise) -> f64 {
        let logged = arms.iter().filter(|arm| arm.rows > 0.0);
        let laws = Vec::from_iter(
            logged.map(|arm| (arm.mean, (self.variance(arm) * arm.looseness).sqrt())),
        );
        let mut wins = vec![0.0; laws.len()];
        for _ in 0..redraws {
            let means = laws.iter().map(|(mean, error)| mean + error * noise.normal());
            let best = means.enumerate().min_by(|a, b| a.1.total_cmp(&b.1));
            wins[best.map_or(0, |own| own.0)] += 1.0;
        }
        1.0 - wins.iter().map(|own| own * (own - 1.0)).sum::<f64>()
            / (redraws * (redraws - 1)) as f64
    }

    /// The variance from the chance mix of contexts in the log.
    fn spread_over_contexts(&self, policy: &[f64]) -> f64 {
        let mut costs =
            Vec::from_iter(self.groups.iter().map(|&group| self.of_group(group, policy)));
        for pair in &self.contexts.pairs {
            let (arm, mean) = (self.arm(pair), self.contexts.means[pair.action][pair.context]);
            costs[pair.context] += policy[arm] * (mean - self.arms[arm].mean);
        }
        let mean = self.on_own_rows(policy);
        let term =
            |(context, cost): (usize, &f64)| self.contexts.share(context) * (cost - mean).powi(2);
        costs.iter().enumerate().map(term).sum::<f64>() / self.contexts.costs.len() as f64
    }

    /// The mean cost of a policy's logged actions in a group.
    fn of_group(&self, group: usize, policy: &[f64]) -> f64 {
        let count = self.contexts.actions.len();
        let arms = self
            .arms
            .iter()
            .zip(policy)
            .skip(group * count)
            .take(count)
            .filter(|own| own.0.rows > 0.0);
        let add = |[total, chances]: [f64; 2], (arm, chance): (&Arm, &f64)| {
            let chance = chance.max(f64::MIN_POSITIVE.sqrt());
            [total + chance * arm.mean, chances + chance]
        };
        let [total, chances] = arms.fold([0.0; 2], add);
        total / chances
    }

    fn on_own_rows(&self, policy: &[f64]) -> f64 {
        self.shares
            .iter()
            .enumerate()
            .map(|(group, share)| share * self.of_group(group, policy))
            .sum()
    }

    /// The chance that a policy takes an action where the log has no row to judge it by.
    fn unjudged(&self, policy: &[f64]) -> f64 {
        let term = |(place, (arm, chance)): (usize, (&Arm, &f64))| {
            let judged = if arm.rows > 1.0 { arm.seen } else { 0.0 };
            chance * (self.shares[place / self.contexts.actions.len()] - judged).max(0.0)
        };
        self.arms.iter().zip(policy).enumerate().map(term).sum()
    }
}
