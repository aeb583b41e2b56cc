//! Chooses one stage's rule from its measurements.

use super::decay::Decay;
use super::levels::Levels;
use super::thresholds::THRESHOLDS;
use crate::{InvalidInput, Rule};

/// Which rules a stage may get.
#[derive(Clone, Copy)]
pub(super) enum Allowed<'a> {
    Coupled,
    Fixed,
    Mlmc(f64),
    Given(&'a Rule),
}

pub(super) struct Chooser<'a> {
    pub levels: &'a Levels,
    pub decay: &'a Decay,
    pub tolerance: f64,
    /// How many stages share the bias.
    pub nests: usize,
    /// The most nodes that a subtree may have on average.
    pub most_nodes: f64,
    /// The variance of the stages above that each node here has to carry. More children do nothing
    /// against it, so it favours cheap nodes.
    pub variance_above: f64,
}

/// Whether measuring more levels would let `rule` shed more bias than it could.
pub(super) fn is_cramped(levels: &Levels, rule: &Rule) -> bool {
    rule.max_level().is_some_and(|level| {
        rule.base().ilog2() + level + 1 == levels.measured.len() as u32 + THRESHOLDS.reach
    })
}

/// A rule, and its variance times cost.
struct Candidate {
    rule: Rule,
    work: f64,
}

impl Chooser<'_> {
    /// The rule with the least variance times cost, allowing for the part of the tolerance that
    /// its bias uses up.
    pub fn choose(&self, allowed: Allowed<'_>) -> Result<Rule, InvalidInput> {
        let mut best: Option<(Rule, (f64, f64))> = None;
        for top in 0..self.levels.measured.len() as u32 + THRESHOLDS.reach {
            let bias = self.nests as f64 * self.decay.bias(top.into());
            let share = if bias > 0.0 { bias / self.tolerance } else { 0.0 };
            let inflation =
                libm::pow(1.0 - share.min(THRESHOLDS.bias_share).powi(2), -1.0 / self.nests as f64);
            for Candidate { rule, work } in self.candidates(allowed, top)? {
                if best.is_some() && self.cost(rule.expected_children()) > self.most_nodes {
                    continue;
                }
                let work = if work.is_nan() { f64::INFINITY } else { work * inflation };
                let score = (share.max(THRESHOLDS.bias_share), work);
                if best.as_ref().is_none_or(|(_, best)| score < *best) {
                    best = Some((rule, score));
                }
            }
        }
        Ok(best.expect("every level has a candidate").0)
    }

    /// The estimated size of the bias that `rule` leaves at this stage.
    pub fn bias(&self, rule: &Rule) -> f64 {
        rule.max_level()
            .map_or(0.0, |level| self.decay.bias(libm::log2(rule.base() as f64) + f64::from(level)))
    }

    /// Rules whose largest nodes have 2^`top` children.
    fn candidates(&self, allowed: Allowed<'_>, top: u32) -> Result<Vec<Candidate>, InvalidInput> {
        match allowed {
            Allowed::Given(rule) => Ok(vec![Candidate { rule: rule.clone(), work: 0.0 }]),
            Allowed::Fixed => Ok(vec![self.coupled(top, top)?]),
            Allowed::Coupled => (0..=top.min(self.levels.measured.len() as u32 - 1))
                .map(|base| self.coupled(base, top))
                .collect(),
            Allowed::Mlmc(rate) => {
                let rule = Rule::mlmc(rate, Some(top))?;
                let square =
                    |level| if level == 0 { self.variance(0) } else { self.decay.square(level) };
                let levels = rule.level_probabilities().into_iter().zip(0..);
                let variance: f64 = levels.map(|(chance, level)| square(level) / chance).sum();
                Ok(vec![Candidate { work: variance * self.cost(rule.expected_children()), rule }])
            }
        }
    }

    /// The coupled sum from 2^`base` to 2^`top` children. The chance of reaching a level is
    /// proportional to √(its variance / its cost), as Rhee and Glynn showed to be best.
    fn coupled(&self, base: u32, top: u32) -> Result<Candidate, InvalidInput> {
        let children = |level: u32| f64::from(1 << level);
        let mut variance = self.variance(base);
        let yardstick = variance / self.cost(children(base));
        let mut reach = vec![1.0];
        for level in base + 1..=top {
            let square = self.decay.square(level);
            let before = reach[reach.len() - 1];
            let ideal =
                (square / (children(level - 1) * self.levels.child_cost) / yardstick).sqrt();
            let least = before
                * if level == base + 1 {
                    THRESHOLDS.least_first_step
                } else {
                    THRESHOLDS.least_step
                };
            let chance = ideal.max(least).min(before);
            variance += square / chance;
            reach.push(chance);
        }
        let next = reach[1..].iter().chain(&[0.0]);
        let probabilities = reach.iter().zip(next).map(|(this, next)| this - next).collect();
        let rule = if top == base {
            Rule::fixed(1 << base)?
        } else {
            Rule::coupled_table(1 << base, probabilities)?
        };
        Ok(Candidate { work: variance * self.cost(rule.expected_children()), rule })
    }

    /// The variance that comes with a node of 2^`level` children.
    fn variance(&self, level: u32) -> f64 {
        let measured = &self.levels.measured;
        let nearest = &measured[(level as usize).min(measured.len() - 1)];
        nearest.whole.variance().max(f64::MIN_POSITIVE.sqrt()) + self.variance_above
    }

    fn cost(&self, children: f64) -> f64 {
        1.0 + children * self.levels.child_cost
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The rule and its bias, for level means of 2^−ℓ and level variances of 16·2^(−βℓ).
    fn chosen(variance_rate: f64, tolerance: f64, allowed: Allowed<'_>) -> (Rule, f64) {
        let levels = Levels::of_rates(1.0, variance_rate);
        let decay = Decay::fit(&levels, 1.0);
        let chooser = Chooser {
            levels: &levels,
            decay: &decay,
            tolerance,
            nests: 1,
            most_nodes: f64::INFINITY,
            variance_above: 0.0,
        };
        let rule = chooser.choose(allowed).unwrap();
        (rule.clone(), chooser.bias(&rule))
    }

    #[test]
    fn a_fixed_rule_has_the_fewest_children_that_keep_the_bias_within_its_share() {
        // With n children the bias is 1/n.
        for (tolerance, children) in [(0.1, 32), (0.01, 256), (0.001, 4096)] {
            let (rule, bias) = chosen(1.5, tolerance, Allowed::Fixed);
            assert!(
                rule.base() == children && (bias * children as f64 - 1.0).abs() < 0.15,
                "{rule:?}: {bias}"
            );
        }
    }

    #[test]
    fn a_coupled_sum_has_that_bias_with_few_children() {
        let (rule, bias) = chosen(1.5, 0.001, Allowed::Coupled);
        assert!(bias < 0.00045 && rule.expected_children() < 100.0, "{rule:?}");
    }

    #[test]
    fn a_tolerance_beyond_the_measured_levels_leaves_a_cramped_rule() {
        let levels = Levels::of_rates(1.0, 1.5);
        assert_eq!(
            [0.01, 1e-9]
                .map(|tolerance| is_cramped(&levels, &chosen(1.5, tolerance, Allowed::Coupled).0)),
            [false, true]
        );
    }
}
