//! How far each condition is from holding, so that a search can find the noise under which it does.

use std::collections::BTreeMap;

use crate::graph::Node;
use crate::ops::{Binary, Op, Unary};
use crate::{Graph, Id, Input};

/// The margin of what cannot be.
const NEVER: f64 = 1e100;

/// A sigmoid is all but flat where its argument is larger than this.
const STEEP: f64 = 4.0;

/// The margins of a condition's holding and of its failing. One of them is 0.
type Pair = [Id; 2];

impl Graph {
    /// Nodes that are 0 where a condition within `outputs` holds, or fails, and grow with the distance from
    /// there. The steep part of a sigmoid counts as a condition. They read no inner value.
    pub fn margins(&mut self, outputs: &[Id]) -> Vec<Id> {
        let on_inner = self.depends(|node| matches!(node, Node::Input(Input::Inner(_))));
        let on_chance = self.depends(|node| {
            matches!(node, Node::Input(Input::State(_)) | Node::Apply(Op::Draw(..), _))
        });
        let mut pairs = BTreeMap::<Id, Pair>::new();
        let mut margins = Vec::new();
        for (index, is_needed) in self.needed(outputs).into_iter().enumerate() {
            let Node::Apply(op, arguments) = self.nodes[index].clone() else { continue };
            if !is_needed || on_inner[index] || !on_chance[index] {
                continue;
            }
            let id = Id(index as u32);
            if let Op::Unary(Unary::Tanh | Unary::NormalCdf) = op {
                let size = self.unary(Unary::Abs, arguments[0]);
                let beyond = self.with_number(Binary::Sub, size, STEEP);
                margins.push(self.with_number(Binary::Max, beyond, 0.0));
            } else if let Some(pair) = self.condition(id, op, &arguments, &pairs) {
                pairs.insert(id, pair);
                margins.extend(pair);
            }
        }
        margins
    }

    fn condition(
        &mut self,
        id: Id,
        op: Op,
        arguments: &[Id],
        known: &BTreeMap<Id, Pair>,
    ) -> Option<Pair> {
        let [zero, never] = [0.0, NEVER].map(|number| self.constant(number));
        let pair = |id: &Id| match self.number(*id) {
            Some(0.0) => Some([never, zero]),
            Some(1.0) => Some([zero, never]),
            _ => known.get(id).copied(),
        };
        let pairs: Option<Vec<Pair>> = arguments.iter().map(pair).collect();
        let [no, yes] = [[never, zero], [zero, never]];
        let not = |[holds, fails]: Pair| [fails, holds];
        let (test, then, otherwise) = match (op, pairs.as_deref()) {
            (Op::Where, Some(&[test, then, otherwise])) => (test, then, otherwise),
            (Op::Binary(Binary::Mul | Binary::Min), Some(&[a, b])) => (a, b, no),
            (Op::Binary(Binary::Max), Some(&[a, b])) => (a, yes, b),
            (Op::Binary(Binary::Equal), Some(&[a, b])) => (a, b, not(b)),
            (Op::Binary(Binary::Sub), Some(&[a, b])) if a == yes => return Some(not(b)),
            (Op::Binary(Binary::Less | Binary::LessEqual | Binary::Equal), _) => {
                let difference = self.binary(Binary::Sub, arguments[0], arguments[1]);
                let size = self.unary(Unary::Abs, difference);
                // At a tie the sides are equal, and yet the condition is not the other way.
                let distance = self.with_number(Binary::Add, size, f64::MIN_POSITIVE);
                return Some(
                    [[id, zero, distance], [id, distance, zero]]
                        .map(|own| self.apply(Op::Where, &own)),
                );
            }
            _ => return None,
        };
        Some([0, 1].map(|wanted| {
            let by_then = self.sum(test[0], then[wanted]);
            let by_otherwise = self.sum(test[1], otherwise[wanted]);
            self.binary(Binary::Min, by_then, by_otherwise)
        }))
    }
}
