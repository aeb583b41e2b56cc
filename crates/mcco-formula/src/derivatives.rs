//! Derivatives in reverse mode, as further nodes. One sweep gives an output's slope in every input.

use std::collections::BTreeMap;

use crate::graph::Node;
use crate::ops::{Binary, Op, Unary};
use crate::{Graph, Id, Input};

impl Graph {
    /// The slopes of `outputs` that are not always 0, in the inputs to which `wanted` gives a number.
    /// Each comes with the number of its output and of its input. Gives `None` if they are too many.
    pub fn slopes(
        &mut self,
        outputs: &[Id],
        wanted: impl Fn(Input) -> Option<usize>,
    ) -> Option<Vec<([usize; 2], Id)>> {
        let depends =
            self.depends(|node| matches!(node, Node::Input(input) if wanted(*input).is_some()));
        let mut slopes = Vec::new();
        let most = self.work + Self::MAX_WORK;
        for (row, &output) in
            outputs.iter().enumerate().filter(|(_, output)| depends[output.index()])
        {
            let mut adjoints = BTreeMap::from([(output, self.constant(1.0))]);
            while let Some((id, adjoint)) = adjoints.pop_last() {
                let (op, arguments) = match self.nodes[id.index()].clone() {
                    _ if self.held.contains_key(&id) => continue,
                    Node::Apply(op, arguments) => (op, arguments),
                    Node::Input(input) => {
                        slopes.extend(wanted(input).map(|column| ([row, column], adjoint)));
                        continue;
                    }
                    Node::Constant(_) => continue,
                };
                for (k, &argument) in
                    arguments.iter().enumerate().filter(|(_, argument)| depends[argument.index()])
                {
                    let Some(partial) = self.partial(id, op, &arguments, k) else { continue };
                    let term = self.binary(Binary::Chain, adjoint, partial);
                    let total = adjoints
                        .get(&argument)
                        .map_or(term, |&so_far| self.binary(Binary::Add, so_far, term));
                    adjoints.insert(argument, total);
                }
                if self.work > most {
                    return None;
                }
            }
        }
        Some(slopes)
    }

    /// The sum of the products of these pairs, in which 0 times anything is 0.
    pub fn weighted_sum(&mut self, pairs: impl IntoIterator<Item = (Id, Id)>) -> Id {
        pairs.into_iter().fold(self.constant(0.0), |total, (weight, value)| {
            let term = self.binary(Binary::Chain, weight, value);
            self.binary(Binary::Add, total, term)
        })
    }

    /// The sum of two nodes.
    pub fn sum(&mut self, first: Id, second: Id) -> Id {
        self.binary(Binary::Add, first, second)
    }

    /// Turns the draws that `outputs` need into inputs, numbered by `input`, and returns them. A program
    /// can then be given what an earlier one drew.
    pub fn replay_draws(&mut self, outputs: &[Id], input: impl Fn(usize) -> Input) -> Vec<Id> {
        let needed = self.needed(outputs);
        let mut draws = Vec::new();
        for (index, node) in self.nodes.iter_mut().enumerate() {
            if needed[index] && matches!(node, Node::Apply(Op::Draw(..), _)) {
                *node = Node::Input(input(draws.len()));
                draws.push(Id(index as u32));
            }
        }
        draws
    }

    /// The slope of the node `own` in its argument `k`, unless that is 0 wherever it exists.
    pub(crate) fn partial(&mut self, own: Id, op: Op, arguments: &[Id], k: usize) -> Option<Id> {
        let first = arguments[0];
        let one = self.constant(1.0);
        let zero = self.constant(0.0);
        match op {
            Op::Unary(op) => self.unary_slope(own, op, first),
            Op::Binary(op) => self.binary_slope(own, op, [arguments[k], arguments[1 - k]], k),
            Op::Require(..) => Some(one),
            Op::Where if k > 0 => {
                let arguments = if k == 1 { [first, one, zero] } else { [first, zero, one] };
                Some(self.apply(Op::Where, &arguments))
            }
            Op::Pick(_) if k > 0 => {
                let from_start = self.with_number(Binary::Equal, first, k as f64 - 1.0);
                let from_end =
                    self.with_number(Binary::Equal, first, k as f64 - arguments.len() as f64);
                Some(self.binary(Binary::Add, from_start, from_end))
            }
            Op::Where | Op::Pick(_) | Op::Draw(..) => None,
        }
    }

    fn unary_slope(&mut self, own: Id, op: Unary, x: Id) -> Option<Id> {
        Some(match op {
            Unary::Neg => self.constant(-1.0),
            Unary::Exp => own,
            Unary::Log => self.reciprocal(x),
            Unary::Sqrt => {
                let twice = self.with_number(Binary::Mul, own, 2.0);
                self.reciprocal(twice)
            }
            Unary::Abs => {
                let is_negative = self.with_number(Binary::Less, x, 0.0);
                let signs = [-1.0, 1.0].map(|sign| self.constant(sign));
                self.apply(Op::Where, &[is_negative, signs[0], signs[1]])
            }
            Unary::Sin => self.unary(Unary::Cos, x),
            Unary::Cos => {
                let sine = self.unary(Unary::Sin, x);
                self.unary(Unary::Neg, sine)
            }
            Unary::Tanh => {
                let one = self.constant(1.0);
                let square = self.binary(Binary::Mul, own, own);
                self.binary(Binary::Sub, one, square)
            }
            Unary::NormalCdf => self.bell(x),
            Unary::NormalQuantile => {
                let density = self.bell(own);
                self.reciprocal(density)
            }
            Unary::Log1p => {
                let sum = self.with_number(Binary::Add, x, 1.0);
                self.reciprocal(sum)
            }
            Unary::Expm1 => self.unary(Unary::Exp, x),
            Unary::LogGamma => self.unary(Unary::Digamma, x),
            Unary::Digamma => unreachable!("only slopes have it, and no slope of those is taken"),
            Unary::Floor | Unary::Round => return None,
        })
    }

    /// `x` is argument `k`, and `other` the other one.
    fn binary_slope(&mut self, own: Id, op: Binary, [x, other]: [Id; 2], k: usize) -> Option<Id> {
        // At a tie the second argument takes the whole slope, as it gives the value.
        let wins = if k == 0 { Binary::Less } else { Binary::LessEqual };
        Some(match (op, k) {
            (Binary::Mod, 1) => {
                let times = self.binary(Binary::FloorDiv, other, x);
                self.unary(Unary::Neg, times)
            }
            (Binary::Add | Binary::Mod, _) | (Binary::Sub, 0) => self.constant(1.0),
            (Binary::Sub, _) => self.constant(-1.0),
            (Binary::Mul | Binary::Chain, _) => other,
            (Binary::Div, 0) => self.reciprocal(other),
            (Binary::Div, _) => {
                let ratio = self.binary(Binary::Div, own, x);
                self.unary(Unary::Neg, ratio)
            }
            (Binary::Pow, 0) => {
                let lower = self.with_number(Binary::Sub, other, 1.0);
                let power = self.binary(Binary::Pow, x, lower);
                self.binary(Binary::Chain, other, power)
            }
            (Binary::Pow, _) => {
                let log = self.unary(Unary::Log, other);
                self.binary(Binary::Chain, own, log)
            }
            (Binary::Max, _) => self.binary(wins, other, x),
            (Binary::Min, _) => self.binary(wins, x, other),
            (Binary::LogAddExp, _) => {
                let gap = self.binary(Binary::Sub, x, own);
                self.unary(Unary::Exp, gap)
            }
            (Binary::Less | Binary::LessEqual | Binary::Equal | Binary::FloorDiv, _) => {
                return None;
            }
        })
    }
}
