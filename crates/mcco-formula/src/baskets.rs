//! Sums over many like entries of the state, which a fit can follow with few inputs.

use std::collections::HashMap;

use crate::graph::Node;
use crate::ops::{Binary, Op};
use crate::{Graph, Id, Input, MAX_LENGTH};

const ADD: Op = Op::Binary(Binary::Add);

/// The entries of the state that a node depends on.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Reads {
    Nothing,
    One(usize),
    Several,
}

impl Graph {
    /// The longest sum that these outputs need, with its parts, if it has at least three.
    fn longest_sum(&self, outputs: &[Id]) -> Option<(Id, Vec<Id>)> {
        let needed = self.needed(outputs);
        let mut counts = vec![1usize; needed.len()];
        for index in (0..needed.len()).filter(|&index| needed[index]) {
            if let Some(&[a, b]) = self.arguments_of(Id(index as u32), ADD) {
                counts[index] = counts[a.index()].saturating_add(counts[b.index()]);
            }
        }
        let longest = (0..needed.len())
            .max_by_key(|&index| counts[index])
            .filter(|&index| (3..=MAX_LENGTH).contains(&counts[index]))?;
        let mut open = vec![Id(longest as u32)];
        let mut parts = Vec::new();
        while let Some(part) = open.pop() {
            match self.arguments_of(part, ADD) {
                Some(pair) => open.extend(pair),
                None => parts.push(part),
            }
        }
        Some((Id(longest as u32), parts))
    }

    /// The Euclidean norm of the parts of the longest sum in a term. Beside the sum it tells how evenly a
    /// basket is spread, and so how far it will move.
    pub fn spread_of_sum(&mut self, term: Id) -> Option<Id> {
        let (_, parts) = self.longest_sum(&[term])?;
        let total = self.weighted_sum(parts.into_iter().map(|part| (part, part)));
        Some(self.unary(crate::ops::Unary::Sqrt, total))
    }

    /// Whether these nodes are one formula, each of its own entry of the state and its own draws. They may
    /// share one draw.
    pub fn are_alike(&self, nodes: &[Id]) -> bool {
        let mut known = HashMap::new();
        let mut forms = Vec::<(u32, Reads)>::new();
        let mut draws = 0;
        for (node, is_needed) in self.nodes.iter().zip(self.needed(nodes)) {
            let arguments = || node.arguments().iter().map(|id| forms[id.index()]);
            let mut inner = Vec::from_iter(arguments().map(|(form, _)| Id(form)));
            let mut reads = arguments().fold(Reads::Nothing, |all, (_, own)| match (all, own) {
                (Reads::One(first), Reads::One(second)) if first != second => Reads::Several,
                _ => all.max(own),
            });
            let form = match *node {
                Node::Input(Input::State(entry)) => {
                    reads = Reads::One(entry);
                    Node::Input(Input::State(0))
                }
                Node::Apply(Op::Draw(law, _), _) => {
                    draws += usize::from(is_needed);
                    Node::Apply(Op::Draw(law, 0), inner.into())
                }
                Node::Apply(op, _) => {
                    if matches!(op, ADD | Op::Binary(Binary::Mul)) {
                        inner.sort_unstable();
                    }
                    Node::Apply(op, inner.into())
                }
                _ => node.clone(),
            };
            let next = known.len() as u32;
            forms.push((*known.entry(form).or_insert(next), reads));
        }
        let mut own = Vec::from_iter(nodes.iter().map(|id| forms[id.index()]));
        own.sort_unstable();
        let is_constant = draws == 0 && own.iter().all(|(_, reads)| *reads == Reads::Nothing);
        let is_own = |pair: &[(u32, Reads)]| match [pair[0].1, pair[1].1] {
            [Reads::One(first), Reads::One(second)] => first != second,
            reads => reads == [Reads::Nothing; 2],
        };
        is_constant
            || draws % nodes.len() <= 1
                && own.windows(2).all(|pair| pair[0].0 == pair[1].0 && is_own(pair))
    }

    /// Whether these outputs read a state of this `width` only through a sum of like parts, one for each entry.
    pub fn reads_only_a_sum(&self, outputs: &[Id], width: usize) -> bool {
        let sum = self
            .longest_sum(outputs)
            .filter(|(_, parts)| parts.len() == width && self.are_alike(parts));
        let mut depends: Vec<bool> = Vec::new();
        for (index, node) in self.nodes.iter().enumerate() {
            let own = matches!(node, Node::Input(Input::State(_)))
                || node.arguments().iter().any(|id| depends[id.index()]);
            depends.push(own && sum.as_ref().is_none_or(|(sum, _)| sum.index() != index));
        }
        outputs.iter().all(|id| !depends[id.index()])
    }
}
