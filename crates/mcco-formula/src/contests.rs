//! What a formula computes on its way from a wide state to a few numbers, for a fit to use.

use crate::graph::Node;
use crate::ops::{Binary, Law, Op, Unary};
use crate::{Graph, Id, Input};

/// Three or more terms of the state, of which a formula takes the best.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Contest {
    /// 1 for the largest, and −1 for the least.
    pub sign: f64,
    /// The terms.
    pub parts: Vec<Id>,
}

/// How much of the state a node reads.
#[derive(Clone, Copy, PartialEq)]
enum Breadth {
    Nothing,
    Entry(usize),
    Several,
    /// It reads an inner value or the decision.
    Other,
}

impl Graph {
    fn breadths(&self) -> Vec<Breadth> {
        let mut all = Vec::<Breadth>::with_capacity(self.nodes.len());
        for node in &self.nodes {
            let own = match node {
                Node::Input(Input::State(entry)) => Breadth::Entry(*entry),
                Node::Input(Input::Inner(_) | Input::Decision(_)) => Breadth::Other,
                _ => Breadth::Nothing,
            };
            all.push(node.arguments().iter().fold(own, |so_far, id| {
                match (so_far, all[id.index()]) {
                    (Breadth::Other, _) | (_, Breadth::Other) => Breadth::Other,
                    (Breadth::Nothing, own) | (own, Breadth::Nothing) => own,
                    (first, second) if first == second => first,
                    _ => Breadth::Several,
                }
            }));
        }
        all
    }

    /// The largest contest that these outputs need of each sign.
    pub fn contests(&self, outputs: &[Id]) -> Vec<Contest> {
        let (needed, breadths) = (self.needed(outputs), self.breadths());
        let is_part =
            |id: &Id| matches!(breadths[id.index()], Breadth::Entry(_) | Breadth::Several);
        let largest = |(op, sign): (Binary, f64)| {
            let rivals = |index: usize| self.arguments_of(Id(index as u32), Op::Binary(op));
            let mut counts = vec![0usize; needed.len()];
            for index in (0..needed.len()).filter(|&index| needed[index]) {
                counts[index] = rivals(index)
                    .map_or(usize::from(is_part(&Id(index as u32))), |pair| {
                        counts[pair[0].index()].saturating_add(counts[pair[1].index()])
                    });
            }
            let root = (0..needed.len()).max_by_key(|&index| counts[index])?;
            let mut is_reached = vec![false; root + 1];
            is_reached[root] = true;
            let mut parts = Vec::new();
            for index in (0..=root).rev() {
                match rivals(index) {
                    _ if !is_reached[index] => {}
                    Some(pair) => pair.iter().for_each(|id| is_reached[id.index()] = true),
                    None => parts.extend(Some(Id(index as u32)).filter(is_part)),
                }
            }
            parts.reverse();
            (parts.len() >= 3).then_some(Contest { sign, parts })
        };
        [(Binary::Max, 1.0), (Binary::Min, -1.0)].into_iter().filter_map(largest).collect()
    }

    /// The terms of several entries at which these outputs bend or jump, with the outermost first. They still say something where
    /// a payoff is 0.
    pub fn kinks(&self, outputs: &[Id]) -> Vec<Id> {
        use Binary::{Less, LessEqual, Max, Min};
        let breadths = self.breadths();
        let bends = |node: &Node| {
            matches!(
                node,
                Node::Apply(Op::Binary(Max | Min | Less | LessEqual) | Op::Unary(Unary::Abs), _)
            )
        };
        let kinks = self
            .nodes
            .iter()
            .zip(self.needed(outputs))
            .rev()
            .filter(|(node, is_needed)| *is_needed && bends(node));
        let is_wanted =
            |id: &Id| breadths[id.index()] == Breadth::Several && !bends(&self.nodes[id.index()]);
        kinks.flat_map(|(node, _)| node.arguments()).copied().filter(is_wanted).collect()
    }

    /// Computes here what the `draws` give when each is this many deviations out, or as plain as it can be if it has no such
    /// scale. Returns each node's counterpart.
    pub fn push(&mut self, draws: &Self, deviations: f64) -> Vec<Id> {
        self.transplant_nodes(draws, |graph, node, own| {
            let Node::Apply(Op::Draw(law, _), arguments) = node else { return None };
            Some(match law {
                Law::Normal | Law::Student => graph.constant(deviations),
                Law::Uniform => graph.constant(Unary::NormalCdf.apply(deviations)),
                Law::Gamma => own[arguments[0].index()],
                Law::Beta => graph.constant(0.5),
                Law::Binomial | Law::Poisson | Law::Categorical => graph.constant(0.0),
            })
        })
    }
}
