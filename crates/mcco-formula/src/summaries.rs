//! Summaries of formulas of the next stage's value, and graphs in which something else stands for them.

use crate::graph::Node;
use crate::ops::{Binary, Op};
use crate::{Facts, Graph, Id, Input, Measure, Range, Taken, Value};

impl Graph {
    /// The value of `next`, which has this mean.
    pub fn next_of(&mut self, mean: &Value) -> Value {
        self.means.clone_from(&mean.entries);
        self.inputs(Input::Next, 0..mean.entries.len()).with_form(mean.form.clone())
    }

    pub(crate) fn summarize(&mut self, measure: Measure, argument: Id, level: Option<Id>) -> Id {
        if let (Measure::Mean, Node::Input(Input::Next(entry))) =
            (measure, &self.nodes[argument.index()])
        {
            return self.means[*entry];
        }
        let taken = Taken { measure, argument, level: level.unwrap_or_else(|| self.constant(0.0)) };
        let index = self.summaries.iter().position(|own| *own == taken).unwrap_or_else(|| {
            self.summaries.push(taken);
            self.summaries.len() - 1
        });
        self.add(Node::Input(Input::Summary(index)))
    }

    /// Computes here all that the `source` does, and returns each of its nodes' counterpart, by index. `replace` gives that of an
    /// input, unless it stays as it is. It sees the counterparts so far.
    pub fn transplant(
        &mut self,
        source: &Self,
        mut replace: impl FnMut(&mut Self, Input, &[Id]) -> Option<Id>,
    ) -> Vec<Id> {
        self.transplant_nodes(source, |graph, node, own| {
            if let Node::Input(input) = node { replace(graph, *input, own) } else { None }
        })
    }

    /// The same where any node may be replaced.
    pub(crate) fn transplant_nodes(
        &mut self,
        source: &Self,
        mut replace: impl FnMut(&mut Self, &Node, &[Id]) -> Option<Id>,
    ) -> Vec<Id> {
        let mut own = Vec::<Id>::with_capacity(source.nodes.len());
        for node in &source.nodes {
            own.push(match (replace(self, node, &own), node) {
                (Some(other), _) => other,
                (None, Node::Constant(_) | Node::Input(_)) => self.add(node.clone()),
                (None, Node::Apply(op, arguments)) => {
                    let op = match *op {
                        Op::Require(need, site) => {
                            Op::Require(need, self.site(source.sites[site as usize].clone()))
                        }
                        op => op,
                    };
                    self.apply(op, &Vec::from_iter(arguments.iter().map(|id| own[id.index()])))
                }
            });
        }
        own
    }

    /// The same `outputs` where the next value is certain, so that each summary is its argument.
    pub fn with_certain_next(&mut self, outputs: &mut [Id]) {
        if self.summaries.is_empty() {
            return;
        }
        let source = std::mem::take(self);
        let own = self.transplant(&source, |_, input, own| match input {
            Input::Next(entry) => Some(own[source.means[entry].index()]),
            Input::Summary(index) => Some(own[source.summaries[index].argument.index()]),
            _ => None,
        });
        outputs.iter_mut().for_each(|id| *id = own[id.index()]);
    }

    /// What is proven of the `outputs` as functions of the next value, through all summaries. There is no such proof for a quantile,
    /// or for a summary that reads another.
    pub fn facts_in_next(&self, outputs: &[Id], range: impl Fn(Input) -> Range) -> Option<Facts> {
        let parts = Vec::from_iter(self.summaries.iter().flat_map(|own| [own.argument, own.level]));
        let is_nested = self
            .reads(&parts)
            .iter()
            .any(|input| matches!(input, Input::Inner(_) | Input::Summary(_)));
        if is_nested || self.summaries.iter().any(|own| own.measure == Measure::Quantile) {
            return None;
        }
        let mut alike = Self::default();
        // A shortfall is convex and rises, as a maximum with some other number is. An estimate of it may lie anywhere.
        let unknown = alike.add(Node::Input(Input::Next(0)));
        let own = alike.transplant(self, |graph, input, own| match input {
            Input::Next(entry) => Some(graph.add(Node::Input(Input::Inner(entry)))),
            Input::Summary(index) => {
                let Taken { measure, argument, .. } = self.summaries[index];
                let bent = match measure {
                    Measure::Mean => own[argument.index()],
                    _ => graph.binary(Binary::Max, own[argument.index()], unknown),
                };
                Some(graph.sum(bent, unknown))
            }
            _ => None,
        });
        let facts = alike.facts(range);
        Some(Facts::of_all(outputs.iter().map(|id| facts[own[id.index()].index()])))
    }
}
