//! The operators, with NumPy's broadcasting.

use super::Lowering;
use crate::ops::{Binary, Op, Unary};
use crate::shaped::{Dims, broadcast, describe, stretched};
use crate::{Fault, Graph, Id, Value};

pub(super) fn are_masks(given: &[Value]) -> bool {
    given.iter().all(|value| value.form.is_mask)
}

impl Lowering<'_, '_> {
    /// The shape that these and `dims` stretch to.
    pub(super) fn common_shape<'v>(
        &self,
        dims: Dims,
        given: impl IntoIterator<Item = &'v Value>,
    ) -> Result<Dims, Fault> {
        given.into_iter().try_fold(dims, |dims, value| {
            let both = || {
                format!("the lengths disagree: {} against {}", describe(&dims), value.describe())
            };
            broadcast(&dims, value.dims()).ok_or_else(|| self.fault(both()))
        })
    }

    /// Applies `apply` entry by entry.
    pub(super) fn each(
        &mut self,
        given: &[Value],
        mut apply: impl FnMut(&mut Graph, &[Id]) -> Id,
    ) -> Result<Value, Fault> {
        let dims = self.common_shape(Vec::new(), given)?;
        let size = self.room_for(&dims)?;
        self.spend(size * given.len().saturating_sub(1) / 2)?;
        let entry = |index: usize| {
            let entries =
                given.iter().map(|value| value.entries[stretched(value.dims(), &dims, index)]);
            apply(self.graph, &Vec::from_iter(entries))
        };
        Ok(Value::new((0..size).map(entry).collect(), dims))
    }

    pub(super) fn prefix(&mut self, symbol: &str, mut given: Vec<Value>) -> Result<Value, Fault> {
        match symbol {
            "-" => self.each(&given, |graph, x| graph.unary(Unary::Neg, x[0])),
            "not" => Ok(self
                .each(&given, |graph, x| graph.with_number(Binary::Equal, x[0], 0.0))?
                .masked(true)),
            _ => Ok(given.remove(0)),
        }
    }

    pub(super) fn infix(&mut self, symbol: &str, given: &[Value]) -> Result<Value, Fault> {
        let is_mask = match symbol {
            "@" => return Ok(self.product(&given[0], &given[1])?.masked(are_masks(given))),
            "+" | "*" => are_masks(given),
            _ => !["-", "/", "//", "%", "^"].contains(&symbol),
        };
        let value = self.each(given, |graph, x| {
            let (a, b) = (x[0], x[1]);
            let zero = graph.constant(0.0);
            let one = graph.constant(1.0);
            let (op, a, b) = match symbol {
                "+" => (Binary::Add, a, b),
                "-" => (Binary::Sub, a, b),
                "*" => (Binary::Mul, a, b),
                "/" => (Binary::Div, a, b),
                "//" => (Binary::FloorDiv, a, b),
                "%" => (Binary::Mod, a, b),
                "^" => (Binary::Pow, a, b),
                "<" => (Binary::Less, a, b),
                ">" => (Binary::Less, b, a),
                "<=" => (Binary::LessEqual, a, b),
                ">=" => (Binary::LessEqual, b, a),
                "==" => (Binary::Equal, a, b),
                "!=" => (Binary::Equal, graph.binary(Binary::Equal, a, b), zero),
                _ => {
                    let truth = graph.apply(Op::Where, &[b, one, zero]);
                    let arguments =
                        if symbol == "and" { [a, truth, zero] } else { [a, one, truth] };
                    return graph.apply(Op::Where, &arguments);
                }
            };
            graph.binary(op, a, b)
        })?;
        Ok(value.masked(is_mask))
    }

    pub(super) fn dot(&mut self, pairs: impl Iterator<Item = (Id, Id)>) -> Id {
        pairs.fold(self.graph.constant(0.0), |total, (a, b)| {
            // A sparse matrix then costs only its entries.
            let is_broken =
                |id| self.graph.number(id).is_some_and(|number: f64| !number.is_finite());
            if [a, b].iter().any(|&id| self.graph.number(id) == Some(0.0))
                && !is_broken(a)
                && !is_broken(b)
            {
                return total;
            }
            let term = self.graph.binary(Binary::Mul, a, b);
            self.graph.binary(Binary::Add, total, term)
        })
    }

    pub(super) fn product(&mut self, left: &Value, right: &Value) -> Result<Value, Fault> {
        let (&inner, rows) = left.dims().split_last().unwrap_or((&1, &[]));
        let (&other, columns) = right.dims().split_first().unwrap_or((&1, &[]));
        if inner != other {
            let both = format!("{} times {}", left.describe(), right.describe());
            return Err(self.fault(format!("the lengths disagree: {both}")));
        }
        let (dims, width) = ([rows, columns].concat(), columns.first().copied().unwrap_or(1));
        let size = self.room_for(&dims)?;
        self.spend(size * inner)?;
        let entry = |cell: usize| {
            let pair = |k: usize| {
                (left.entries[cell / width * inner + k], right.entries[k * width + cell % width])
            };
            self.dot((0..inner).map(pair))
        };
        Ok(Value::new((0..size).map(entry).collect(), dims))
    }
}
