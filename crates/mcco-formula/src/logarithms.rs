//! Rewrites log(mean of exponentials), so that no exponential is formed that could underflow.

use crate::graph::Node;
use crate::ops::{Binary, Op, Unary};
use crate::{Facts, Graph, Id, Input};

/// What a node becomes.
#[derive(Clone, Copy)]
enum Form {
    Plain(Id),
    /// It is the exponential of this node.
    Exponential(Id),
}

impl Graph {
    /// The same outputs as functions of the logarithms of the inner values, if they read those only
    /// within a logarithm, as products and powers. `facts` are those of this graph.
    pub fn of_inner_logarithms(&mut self, outputs: &[Id], facts: &[Facts]) -> Option<Vec<Id>> {
        let is_inner = |node: &Node| matches!(node, Node::Input(Input::Inner(_)));
        let (needed, depends) = (self.needed(outputs), self.depends(is_inner));
        let mut forms: Vec<Form> = Vec::new();
        for index in 0..needed.len() {
            let id = Id(index as u32);
            let node = self.nodes[index].clone();
            forms.push(match node {
                Node::Apply(op, arguments) if needed[index] && depends[index] => {
                    let plain: Option<Vec<Id>> =
                        arguments
                            .iter()
                            .map(|id| {
                                if let Form::Plain(id) = forms[id.index()] {
                                    Some(id)
                                } else {
                                    None
                                }
                            })
                            .collect();
                    match (plain, op, forms[arguments[0].index()]) {
                        (Some(plain), ..) => Form::Plain(self.apply(op, &plain)),
                        (_, Op::Unary(Unary::Log), Form::Exponential(log)) => Form::Plain(log),
                        _ => Form::Exponential(
                            self.product_logarithm(op, &arguments, &forms, facts)?,
                        ),
                    }
                }
                _ if is_inner(&node) => Form::Exponential(id),
                _ => Form::Plain(id),
            });
        }
        outputs.iter().any(|id| depends[id.index()]).then_some(())?;
        outputs
            .iter()
            .map(|id| if let Form::Plain(id) = forms[id.index()] { Some(id) } else { None })
            .collect()
    }

    /// The logarithms of these outputs, if all are surely positive.
    pub fn logarithms(&mut self, outputs: &[Id], facts: &[Facts]) -> Option<Vec<Id>> {
        let needed = self.needed(outputs);
        let mut forms = Vec::new();
        for (index, &is_needed) in needed.iter().enumerate() {
            let log = match self.nodes[index].clone() {
                Node::Apply(Op::Unary(Unary::Exp), arguments) => Some(arguments[0]),
                Node::Apply(op, arguments)
                    if is_needed
                        && arguments
                            .iter()
                            .any(|id| matches!(forms[id.index()], Form::Exponential(_))) =>
                {
                    self.product_logarithm(op, &arguments, &forms, facts)
                }
                _ => None,
            };
            forms.push(log.map_or(Form::Plain(Id(index as u32)), Form::Exponential));
        }
        outputs.iter().map(|&id| self.logarithm(id, &forms, facts)).collect()
    }

    fn logarithm(&mut self, id: Id, forms: &[Form], facts: &[Facts]) -> Option<Id> {
        match forms[id.index()] {
            Form::Exponential(log) => Some(log),
            Form::Plain(plain) => {
                (facts[id.index()].range.low > 0.0).then(|| self.unary(Unary::Log, plain))
            }
        }
    }

    /// The logarithm of a product, a quotient, a power or a sum of positive terms.
    fn product_logarithm(
        &mut self,
        op: Op,
        arguments: &[Id],
        forms: &[Form],
        facts: &[Facts],
    ) -> Option<Id> {
        let first = self.logarithm(arguments[0], forms, facts)?;
        let (op, second) = match (op, forms[arguments[arguments.len() - 1].index()]) {
            (Op::Unary(Unary::Sqrt), _) => (Binary::Mul, self.constant(0.5)),
            (Op::Binary(Binary::Pow), Form::Plain(exponent)) => (Binary::Mul, exponent),
            (Op::Binary(Binary::Mul), _) => {
                (Binary::Add, self.logarithm(arguments[1], forms, facts)?)
            }
            (Op::Binary(Binary::Div), _) => {
                (Binary::Sub, self.logarithm(arguments[1], forms, facts)?)
            }
            (Op::Binary(Binary::Add), _) => {
                (Binary::LogAddExp, self.logarithm(arguments[1], forms, facts)?)
            }
            _ => return None,
        };
        Some(self.binary(op, first, second))
    }
}
