//! Operations on single numbers, each stored once.

use std::collections::{BTreeMap, HashMap};

use crate::Shaped;
use crate::ops::{Binary, Law, Op, Unary, place};

/// A node of a [`Graph`]. Its arguments all come before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Id(pub(crate) u32);

impl Id {
    /// Its place among the graph's nodes.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A number that a program is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Input {
    /// An entry of the state.
    State(usize),
    /// An inner value.
    Inner(usize),
    /// An entry of the next stage's value, which is still random. No program can be given it.
    Next(usize),
    /// One of the graph's [summaries](Graph::summaries). No program can be given it.
    Summary(usize),
    /// A decision variable, which all rows share.
    Decision(usize),
    /// How far an entry of a parameter is moved. It is 0 unless a program is told otherwise.
    Nudge(usize),
    /// The number of the stage, which all rows share.
    Stage,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Node {
    Constant(u64),
    Input(Input),
    Apply(Op, Box<[Id]>),
}

impl Node {
    pub fn arguments(&self) -> &[Id] {
        if let Self::Apply(_, arguments) = self { arguments } else { &[] }
    }
}

/// What a summary says of its argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measure {
    /// `expect`
    Mean,
    /// `quantile`
    Quantile,
    /// `cvar`
    Shortfall,
}

/// One summary that a graph takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Taken {
    /// Its kind.
    pub measure: Measure,
    /// What it is taken of.
    pub argument: Id,
    /// It is 0 for a mean.
    pub level: Id,
}

/// What some formulas compute.
#[derive(Clone, Debug, Default)]
pub struct Graph {
    pub(crate) nodes: Vec<Node>,
    known: HashMap<Node, Id>,
    /// How messages name each checked argument.
    pub(crate) sites: Vec<String>,
    site_numbers: HashMap<String, u32>,
    draws: u32,
    /// The arguments of all operations so far, folded ones too. It measures time and memory.
    pub(crate) work: usize,
    /// Those that its formulas take, each after all that it reads.
    pub summaries: Vec<Taken>,
    /// The mean of each entry of the next value.
    pub(crate) means: Vec<Id>,
    /// The outcomes that are [held](Graph::hold_draws), each with the nodes that must not move, since its range would.
    pub(crate) held: BTreeMap<Id, Vec<Id>>,
}

/// Nodes as a vector or a matrix.
pub type Value = Shaped<Id>;

impl Graph {
    /// The most [work](Graph::work) that one graph may take.
    pub const MAX_WORK: usize = 5_000_000;

    /// A measure of the time and the memory that it took to build.
    pub fn work(&self) -> usize {
        self.work
    }

    /// Whether it draws nothing.
    pub fn is_certain(&self) -> bool {
        self.draws == 0
    }

    pub(crate) fn add(&mut self, node: Node) -> Id {
        *self.known.entry(node).or_insert_with_key(|node| {
            self.nodes.push(node.clone());
            Id(self.nodes.len() as u32 - 1)
        })
    }

    /// The node of a number.
    pub fn constant(&mut self, number: f64) -> Id {
        self.add(Node::Constant(number.to_bits()))
    }

    /// The number of a node, if it is constant.
    pub fn number(&self, id: Id) -> Option<f64> {
        if let Node::Constant(bits) = self.nodes[id.index()] {
            Some(f64::from_bits(bits))
        } else {
            None
        }
    }

    /// A vector of inputs of one kind, or a number if there is one.
    pub fn inputs(&mut self, kind: fn(usize) -> Input, indices: std::ops::Range<usize>) -> Value {
        self.work += indices.len();
        let all = Value::from_iter(indices.map(|index| self.add(Node::Input(kind(index)))));
        if let [one] = all.entries[..] { Value::single(one) } else { all }
    }

    pub(crate) fn site(&mut self, name: String) -> u32 {
        *self.site_numbers.entry(name).or_insert_with_key(|name| {
            self.sites.push(name.clone());
            self.sites.len() as u32 - 1
        })
    }

    pub(crate) fn draw(&mut self, law: Law, arguments: &[Id]) -> Id {
        self.draws += 1;
        self.apply(Op::Draw(law, self.draws), arguments)
    }

    pub(crate) fn unary(&mut self, op: Unary, x: Id) -> Id {
        self.apply(Op::Unary(op), &[x])
    }

    pub(crate) fn binary(&mut self, op: Binary, a: Id, b: Id) -> Id {
        self.apply(Op::Binary(op), &[a, b])
    }

    /// `op` between a node and a number.
    pub(crate) fn with_number(&mut self, op: Binary, a: Id, b: f64) -> Id {
        let b = self.constant(b);
        self.binary(op, a, b)
    }

    /// 1 over a node.
    pub(crate) fn reciprocal(&mut self, x: Id) -> Id {
        let one = self.constant(1.0);
        self.binary(Binary::Div, one, x)
    }

    pub(crate) fn apply(&mut self, op: Op, arguments: &[Id]) -> Id {
        self.work += arguments.len().max(1);
        if !matches!(op, Op::Draw(..)) && arguments.iter().all(|&id| self.number(id).is_some()) {
            return self.constant(
                op.apply(arguments.len(), |k| self.number(arguments[k]).unwrap_or(f64::NAN)),
            );
        }
        if let Some(simpler) = self.simplified(op, arguments) {
            return simpler;
        }
        let mut arguments: Box<[Id]> = arguments.into();
        if matches!(op, Op::Binary(Binary::Add | Binary::Mul)) {
            arguments.sort_unstable();
        }
        self.add(Node::Apply(op, arguments))
    }

    fn simplified(&mut self, op: Op, arguments: &[Id]) -> Option<Id> {
        use Binary::{Add, Chain, Div, LogAddExp, Mul, Pow, Sub};
        let [first, second] = [0, 1].map(|k| self.number(*arguments.get(k)?));
        match (op, first, second) {
            (Op::Binary(Add), Some(0.0), _)
            | (Op::Binary(Mul | Chain), Some(1.0), _)
            | (Op::Binary(Chain), _, Some(0.0)) => Some(arguments[1]),
            (Op::Binary(Add | Sub), _, Some(0.0))
            | (Op::Binary(Mul | Chain | Div | Pow), _, Some(1.0))
            | (Op::Binary(Chain), Some(0.0), _) => Some(arguments[0]),
            (Op::Binary(Pow), _, Some(2.0)) => Some(self.binary(Mul, arguments[0], arguments[0])),
            (Op::Binary(Pow), _, Some(0.5)) => Some(self.unary(Unary::Sqrt, arguments[0])),
            (Op::Where, Some(test), _) if !test.is_nan() => {
                Some(arguments[if test == 0.0 { 2 } else { 1 }])
            }
            (Op::Pick(_), Some(index), _) => {
                Some(arguments[place(index, arguments.len() - 1)? + 1])
            }
            // These forms cannot overflow, and the second is seen to be convex.
            (Op::Unary(Unary::Log), ..) => self.exponent(arguments[0]).or_else(|| {
                let &[a, b] = self.arguments_of(arguments[0], Op::Binary(Add))? else {
                    return None;
                };
                let (a, b) = (self.exponent(a)?, self.exponent(b)?);
                Some(self.binary(LogAddExp, a, b))
            }),
            _ => None,
        }
    }

    fn exponent(&mut self, id: Id) -> Option<Id> {
        match self.number(id) {
            Some(number) => (number > 0.0).then(|| self.unary(Unary::Log, id)),
            None => Some(self.arguments_of(id, Op::Unary(Unary::Exp))?[0]),
        }
    }

    pub(crate) fn arguments_of(&self, id: Id, wanted: Op) -> Option<&[Id]> {
        match &self.nodes[id.index()] {
            Node::Apply(op, arguments) if *op == wanted => Some(arguments),
            _ => None,
        }
    }

    /// For each node, whether some output needs it.
    pub(crate) fn needed(&self, outputs: &[Id]) -> Vec<bool> {
        let mut needed = vec![false; self.nodes.len()];
        outputs.iter().for_each(|id| needed[id.index()] = true);
        for (index, node) in self.nodes.iter().enumerate().rev() {
            if needed[index] {
                node.arguments().iter().for_each(|id| needed[id.index()] = true);
            }
        }
        needed
    }

    /// For each node, whether it depends on a chosen one.
    pub(crate) fn depends(&self, is_chosen: impl Fn(&Node) -> bool) -> Vec<bool> {
        let mut depends: Vec<bool> = Vec::with_capacity(self.nodes.len());
        for node in &self.nodes {
            depends.push(is_chosen(node) || node.arguments().iter().any(|id| depends[id.index()]));
        }
        depends
    }

    /// The inputs that these outputs need.
    pub fn reads(&self, outputs: &[Id]) -> Vec<Input> {
        let input = |(node, is_needed): (&Node, bool)| {
            if let (Node::Input(input), true) = (node, is_needed) { Some(*input) } else { None }
        };
        self.nodes.iter().zip(self.needed(outputs)).filter_map(input).collect()
    }

    /// The largest terms of these outputs that are computed from the state and no inner value.
    pub fn state_terms(&self, outputs: &[Id]) -> Vec<Id> {
        let on_state = self.depends(|node| matches!(node, Node::Input(Input::State(_))));
        let on_others =
            self.depends(|node| matches!(node, Node::Input(Input::Inner(_) | Input::Decision(_))));
        let nodes = self.needed(outputs).into_iter().zip(&on_others).zip(&self.nodes);
        let users = nodes.filter(|((is_needed, on_others), _)| *is_needed && **on_others);
        let mut terms: Vec<Id> =
            users.flat_map(|(_, node)| node.arguments()).chain(outputs).copied().collect();
        terms.retain(|id| {
            on_state[id.index()]
                && !on_others[id.index()]
                && !self.nodes[id.index()].arguments().is_empty()
        });
        terms.sort_unstable();
        terms.dedup();
        terms
    }
}
