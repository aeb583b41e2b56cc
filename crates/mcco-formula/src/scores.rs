//! Draws whose outcomes stay put while a parameter moves, so that their density moves instead.
//!
//! The slope of a log-density is its *score* (Glynn 1990). No jump in what follows from such an outcome harms it.

use std::collections::{BTreeMap, BTreeSet};

use crate::graph::Node;
use crate::ops::{Binary, Law, Op, Unary};
use crate::{Facts, Graph, Id, Input};

/// A gamma of a smaller shape underflows too often to have a logarithm.
const LEAST_SHAPE: f64 = 0.1;

/// The arguments of some densities, each with the slope of their logarithm in it.
#[derive(Default)]
pub struct Density(Vec<(Id, Id)>);

/// A normal draw `z` as `factor · exp(shift + scale · z)`, or without the exponential while there is no factor.
#[derive(Clone, Copy)]
struct Link {
    shift: Id,
    scale: Id,
    factor: Option<Id>,
}

impl Graph {
    /// Holds what outcomes it can within `outputs`: slopes and [traces](Graph::trace) then end at them.
    pub fn hold_draws(&mut self, outputs: &[Id], facts: &[Facts]) -> Density {
        let needed = self.needed(outputs);
        let mut users = vec![Vec::new(); needed.len()];
        for (index, node) in self.nodes.iter().enumerate().filter(|(index, _)| needed[*index]) {
            node.arguments().iter().for_each(|id| users[id.index()].push(Id(index as u32)));
        }
        outputs.iter().for_each(|id| users[id.index()].clear());
        let (mut density, mut taken) = (Density::default(), BTreeSet::new());
        for id in (0..needed.len()).filter(|&index| needed[index]).map(|index| Id(index as u32)) {
            let Node::Apply(Op::Draw(law, _), arguments) = self.nodes[id.index()].clone() else {
                continue;
            };
            let mut fixed = Vec::from_iter((law == Law::Binomial).then(|| arguments[0]));
            let held = match law {
                Law::Normal => self.normal_density(id, (&users, facts), &mut taken, &mut fixed),
                _ => self.own_density(id, law, &arguments, facts).map(|own| (id, own)),
            };
            if let Some((outcome, terms)) = held {
                self.held.insert(outcome, fixed);
                density.0.extend(terms);
            }
        }
        density
    }

    /// The scores that are not always 0, in the inputs to which `wanted` gives a number. Gives `None` if they are too many.
    pub fn scores(
        &mut self,
        density: &Density,
        wanted: impl Fn(Input) -> Option<usize>,
    ) -> Option<Vec<(usize, Id)>> {
        let mut terms = BTreeMap::<usize, Vec<(Id, Id)>>::new();
        for ([argument, input], slope) in self.slopes(&density.arguments(), wanted)? {
            terms.entry(input).or_default().push((slope, density.0[argument].1));
        }
        Some(terms.into_iter().map(|(input, terms)| (input, self.weighted_sum(terms))).collect())
    }

    /// For a draw whose range does not depend on its arguments.
    fn own_density(
        &mut self,
        outcome: Id,
        law: Law,
        arguments: &[Id],
        facts: &[Facts],
    ) -> Option<Vec<(Id, Id)>> {
        let one = self.constant(1.0);
        Some(match (law, arguments) {
            (Law::Poisson, &[mean]) => {
                let ratio = self.share(outcome, mean);
                vec![(mean, self.binary(Binary::Sub, ratio, one))]
            }
            (Law::Binomial, &[trials, chance]) => {
                let failures = self.binary(Binary::Sub, trials, outcome);
                let against = self.binary(Binary::Sub, one, chance);
                let (gain, loss) = (self.share(outcome, chance), self.share(failures, against));
                vec![(chance, self.binary(Binary::Sub, gain, loss))]
            }
            (Law::Categorical, &[total, ref weights @ ..]) => {
                let less = self.constant(-1.0);
                let mut terms = vec![(total, self.share(less, total))];
                for (index, &weight) in weights.iter().enumerate() {
                    let is_drawn = self.with_number(Binary::Equal, outcome, index as f64);
                    terms.push((weight, self.share(is_drawn, weight)));
                }
                terms
            }
            (Law::Gamma, &[shape]) if facts[shape.index()].range.low >= LEAST_SHAPE => {
                let log = self.unary(Unary::Log, outcome);
                let mean = self.unary(Unary::Digamma, shape);
                vec![(shape, self.binary(Binary::Sub, log, mean))]
            }
            _ => return None,
        })
    }

    /// A ratio that is 0 wherever its `count` is.
    fn share(&mut self, count: Id, divisor: Id) -> Id {
        let inverse = self.reciprocal(divisor);
        self.binary(Binary::Chain, count, inverse)
    }

    /// Follows a normal for as long as it has one user that can be undone, and gives the last of those as its outcome.
    /// Of normals that are summed, the first takes the whole. A factor that may be 0 or change its sign must stay `fixed`.
    fn normal_density(
        &mut self,
        normal: Id,
        (users, facts): (&[Vec<Id>], &[Facts]),
        taken: &mut BTreeSet<Id>,
        fixed: &mut Vec<Id>,
    ) -> Option<(Id, Vec<(Id, Id)>)> {
        let (zero, one) = (self.constant(0.0), self.constant(1.0));
        let (mut link, mut outcome) = (Link { shift: zero, scale: one, factor: None }, normal);
        while let [user] = users[outcome.index()][..] {
            if taken.contains(&user) {
                return None;
            }
            let Some(longer) = self.extended(&link, outcome, user, facts) else { break };
            taken.insert(user);
            let may_vanish = |id: &&Id| {
                facts[id.index()].range.low <= 0.0 && facts[id.index()].range.high >= 0.0
            };
            let others = self.nodes[user.index()].arguments().iter().filter(|id| **id != outcome);
            fixed.extend(others.filter(may_vanish).filter(|_| link.factor.is_some()));
            (link, outcome) = (longer, user);
        }
        let in_shift = self.binary(Binary::Div, normal, link.scale);
        let square = self.binary(Binary::Mul, normal, normal);
        let excess = self.binary(Binary::Sub, square, one);
        let mut terms = vec![
            (link.shift, in_shift),
            (link.scale, self.binary(Binary::Div, excess, link.scale)),
        ];
        terms.extend(link.factor.map(|own| (own, self.binary(Binary::Div, in_shift, own))));
        Some((outcome, terms))
    }

    /// The link of `user`, given that of its argument `own`. The range of the outcome must not move, so
    /// nothing may be added to an exponential, and no scale may be 0.
    fn extended(&mut self, link: &Link, own: Id, user: Id, facts: &[Facts]) -> Option<Link> {
        let Node::Apply(op, arguments) = self.nodes[user.index()].clone() else { return None };
        let (Link { shift, scale, factor }, is_first) = (*link, arguments[0] == own);
        let other = arguments[if is_first { arguments.len() - 1 } else { 0 }];
        let range = facts[other.index()].range;
        let is_never_zero = range.low > 1e-100 || range.high < -1e-100;
        Some(match (op, factor) {
            (Op::Unary(Unary::Exp), None) => Link { factor: Some(self.constant(1.0)), ..*link },
            (Op::Binary(op @ (Binary::Add | Binary::Sub)), None)
                if is_first || op == Binary::Add =>
            {
                Link { shift: self.binary(op, shift, other), ..*link }
            }
            (Op::Binary(Binary::Sub), None) => Link {
                shift: self.binary(Binary::Sub, other, shift),
                scale: self.unary(Unary::Neg, scale),
                factor,
            },
            (Op::Binary(op @ (Binary::Mul | Binary::Div)), _) if is_first || op == Binary::Mul => {
                match factor {
                    Some(own) => Link { factor: Some(self.binary(op, own, other)), ..*link },
                    None if is_never_zero => {
                        let [shift, scale] = [shift, scale].map(|own| self.binary(op, own, other));
                        Link { shift, scale, factor }
                    }
                    None => return None,
                }
            }
            _ => return None,
        })
    }
}

impl Density {
    /// The nodes on which it depends.
    pub fn arguments(&self) -> Vec<Id> {
        self.0.iter().map(|own| own.0).collect()
    }
}
