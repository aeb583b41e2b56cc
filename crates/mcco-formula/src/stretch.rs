//! By how much a formula can stretch a change of the next stage's value.

use crate::graph::Node;
use crate::ops::{Binary, Op};
use crate::{Graph, Id, Input, Range};

const STILL: Range = Range { low: 0.0, high: 0.0 };
const ONE: Range = Range { low: 1.0, high: 1.0 };
/// So many means are tried one by one.
const MOST_MEANS: usize = 64;

/// How a node moves with its arguments.
enum Passing {
    /// As one of them does from this place on, or as a blend of those.
    Blend(usize),
    /// By slopes in these ranges.
    Slopes(Vec<Range>),
}

impl Graph {
    /// The most that any of the `outputs` can change if no entry of the next value changes by more than 1, on any outcome.
    pub fn stretch(&self, outputs: &[Id], range: impl Fn(Input) -> Range) -> f64 {
        let passings = self.passings(range);
        let change = |next: Range, mean: &dyn Fn(usize) -> Range| {
            let all = self.changes(&passings, next, mean);
            outputs.iter().map(|id| all[id.index()]).fold(STILL, Range::hull)
        };
        // What never falls as an outcome rises moves most when all rise together. A deviation from the mean then stays put.
        let never_falls = self.means.len() <= MOST_MEANS
            && change(Range::new(0.0, 1.0), &|_| STILL).low >= 0.0
            && (0..self.means.len()).all(|moved| {
                change(STILL, &|entry| if entry == moved { ONE } else { STILL }).low >= 0.0
            });
        let each = if never_falls { ONE } else { Range::new(-1.0, 1.0) };
        change(each, &|_| each).sizes().high
    }

    fn passings(&self, range: impl Fn(Input) -> Range) -> Vec<Passing> {
        let moves = self.depends(|node| {
            matches!(node, Node::Input(Input::Inner(_) | Input::Next(_) | Input::Summary(_)))
        });
        let mut graph = self.clone();
        let slopes =
            Vec::from_iter(self.nodes.iter().enumerate().map(|(index, node)| {
                match node {
                    Node::Apply(op, arguments) if moves[index] => Vec::from_iter(
                        (0..arguments.len())
                            .map(|k| graph.partial(Id(index as u32), *op, arguments, k)),
                    ),
                    _ => Vec::new(),
                }
            }));
        let facts = graph.facts(range);
        let passing = |(node, slopes): (&Node, Vec<Option<Id>>)| match node {
            Node::Apply(Op::Binary(Binary::Max | Binary::Min | Binary::LogAddExp), _) => {
                Passing::Blend(0)
            }
            Node::Apply(Op::Where | Op::Pick(_), arguments) if !moves[arguments[0].index()] => {
                Passing::Blend(1)
            }
            Node::Apply(op, _) if op.jump().is_some() => {
                Passing::Slopes(vec![Range::ALL; slopes.len()])
            }
            _ => Passing::Slopes(
                slopes
                    .iter()
                    .map(|own| own.map_or(Range::ALL, |id| facts[id.index()].range))
                    .collect(),
            ),
        };
        self.nodes.iter().zip(slopes).map(passing).collect()
    }

    /// Where the change of each node lies, if those of the `next` value and of each `mean` lie in these ranges.
    fn changes(
        &self,
        passings: &[Passing],
        next: Range,
        mean: &dyn Fn(usize) -> Range,
    ) -> Vec<Range> {
        let mut changes = Vec::<Range>::with_capacity(self.nodes.len());
        for (node, passing) in self.nodes.iter().zip(passings) {
            let arguments = node.arguments().iter().map(|id| changes[id.index()]);
            changes.push(match (node, passing) {
                (Node::Input(Input::Next(_)), _) => next,
                (Node::Input(Input::Inner(entry)), _) => mean(*entry),
                (Node::Input(Input::Summary(index)), _) => match self.summaries[*index] {
                    own if changes[own.level.index()] == STILL => changes[own.argument.index()],
                    _ => Range::ALL,
                },
                (_, Passing::Blend(first)) => {
                    arguments.skip(*first).reduce(Range::hull).unwrap_or(STILL)
                }
                (_, Passing::Slopes(slopes)) => {
                    let terms = arguments.zip(slopes).map(|(change, slope)| change.times(*slope));
                    terms.fold(STILL, |sum, own| Range::new(sum.low + own.low, sum.high + own.high))
                }
            });
        }
        changes
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Scope, Script};

    #[test]
    fn the_stretch_of_usual_values_is_their_discount() {
        for (text, expected) in [
            ("max(x, 0.9 * inner[0])", 0.9),
            ("0.9 * max(inner) + x^2", 0.9),
            ("0.5 * inner[0] - 0.25 * inner[1]", 0.75),
            ("where(x > 0, 0.5, 0.8) * -cvar(-next[0], 0.9)", 0.8),
            ("0.9 * (inner[0] + 0.5 * expect(max(next[0] - inner[0], 0)))", 0.9),
            ("0.25 * (inner[0] + 2 * expect(max(next[0] - inner[0], 0)))", 1.25),
            ("x * inner[0]", f64::INFINITY),
            ("0.1 * (inner[0] > 0)", f64::INFINITY),
            ("where(inner[0] > x, 1, 0)", f64::INFINITY),
        ] {
            let (mut graph, parameters) = (Graph::default(), Default::default());
            let mut scope = Scope::new(&parameters);
            let inner = graph.inputs(Input::Inner, 0..2);
            scope.built_in.extend([("next", graph.next_of(&inner)), ("inner", inner)]);
            scope.names.insert("x".into(), graph.inputs(Input::State, 0..1));
            let value = graph.run(&Script::parse(text).unwrap(), &mut scope).unwrap().unwrap();
            assert_eq!(graph.stretch(&value.entries, |_| Range::ALL), expected, "{text}");
        }
    }
}
