//! Splits formulas into the part that some inputs move and the part that they leave alone.

use crate::graph::Node;
use crate::ops::{Binary, Op, Unary};
use crate::{Graph, Id, Input};

/// A place where a formula is not smooth.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Bend {
    /// A node that is 0 there, if one says where.
    pub at_zero_of: Option<Id>,
    /// Whether it is a jump, and no kink.
    pub jumps: bool,
}

impl Graph {
    /// Whether each output reads an input that is `chosen`.
    pub fn read_any(&self, outputs: &[Id], chosen: impl Fn(Input) -> bool) -> Vec<bool> {
        let depends = self.depends_on(chosen);
        outputs.iter().map(|id| depends[id.index()]).collect()
    }

    fn depends_on(&self, chosen: impl Fn(Input) -> bool) -> Vec<bool> {
        self.depends(|node| matches!(node, Node::Input(input) if chosen(*input)))
    }

    /// Cuts out what `outputs` need that stays put as the `varying` inputs move, so that it can be computed
    /// once. Returns those nodes, and a graph in which they are the entries of the state from `first` on.
    pub fn hoist(
        &self,
        outputs: &[Id],
        varying: impl Fn(Input) -> bool,
        first: usize,
    ) -> (Vec<Id>, Self) {
        let varies = self.depends_on(varying);
        let differs_by_row = self.depends(|node| {
            matches!(node, Node::Input(Input::State(_)) | Node::Apply(Op::Draw(..), _))
        });
        let nodes = self.nodes.iter().zip(self.needed(outputs)).zip(&varies);
        let users = nodes.filter(|((_, is_needed), varies)| *is_needed && **varies);
        let mut fixed = Vec::from_iter(
            users.flat_map(|((node, _), _)| node.arguments()).chain(outputs).copied(),
        );
        fixed.retain(|id| !varies[id.index()] && differs_by_row[id.index()]);
        fixed.sort_unstable();
        fixed.dedup();
        let mut rest = self.clone();
        for (place, id) in fixed.iter().enumerate() {
            rest.nodes[id.index()] = Node::Input(Input::State(first + place));
        }
        (fixed, rest)
    }

    /// The kinks and jumps that the `varying` inputs meet in `outputs`.
    pub fn bends(&mut self, outputs: &[Id], varying: impl Fn(Input) -> bool) -> Vec<Bend> {
        let varies = self.depends_on(varying);
        let on_inner = self.depends_on(|input| matches!(input, Input::Inner(_)));
        let mut bends = Vec::new();
        for (index, is_needed) in self.needed(outputs).into_iter().enumerate() {
            let Node::Apply(op, arguments) = self.nodes[index].clone() else { continue };
            if !is_needed || !varies[index] {
                continue;
            }
            let is_truth = |id: Id| matches!(self.nodes[id.index()], Node::Apply(op, _) if op.jump().is_some());
            let (at_zero_of, jumps) = match op {
                Op::Unary(Unary::Abs) => (Some(arguments[0]), false),
                Op::Binary(Binary::Max | Binary::Min) => (Some(self.difference(&arguments)), false),
                Op::Binary(Binary::Less | Binary::LessEqual | Binary::Equal) => {
                    (Some(self.difference(&arguments)), true)
                }
                Op::Where if varies[arguments[0].index()] && !is_truth(arguments[0]) => {
                    (Some(arguments[0]), true)
                }
                Op::Pick(_) if varies[arguments[0].index()] => (None, true),
                op if op.jump().is_some() => (None, true),
                _ => continue,
            };
            bends.push(Bend { at_zero_of: at_zero_of.filter(|_| !on_inner[index]), jumps });
        }
        // Of a kink and a jump in one place, the jump is kept.
        bends.sort_unstable_by(|a, b| b.cmp(a));
        bends.dedup_by_key(|bend| bend.at_zero_of);
        bends
    }

    fn difference(&mut self, pair: &[Id]) -> Id {
        let is_swapped = self.number(pair[0]).is_some();
        self.binary(Binary::Sub, pair[usize::from(is_swapped)], pair[usize::from(!is_swapped)])
    }
}
