//! The functions that go entry by entry.

use std::f64::consts::{PI, TAU};

use super::Lowering;
use super::arguments::Argument;
use super::operators::are_masks;
use crate::ops::{Binary, Op, Unary};
use crate::{Fault, Graph, Id, Value};

/// NumPy's other names for what there is.
pub(super) const SPELLINGS: [(&str, &str); 13] = [
    ("absolute", "abs"),
    ("amax", "max"),
    ("amin", "min"),
    ("around", "round"),
    ("asarray", "array"),
    ("fabs", "abs"),
    ("gammaln", "lgamma"),
    ("identity", "eye"),
    ("if", "where"),
    ("pow", "power"),
    ("range", "arange"),
    ("remainder", "mod"),
    ("rint", "round"),
];

const UNARY: [(&str, Unary); 13] = [
    ("exp", Unary::Exp),
    ("expm1", Unary::Expm1),
    ("log", Unary::Log),
    ("log1p", Unary::Log1p),
    ("lgamma", Unary::LogGamma),
    ("sqrt", Unary::Sqrt),
    ("abs", Unary::Abs),
    ("sin", Unary::Sin),
    ("cos", Unary::Cos),
    ("tanh", Unary::Tanh),
    ("floor", Unary::Floor),
    ("normal_cdf", Unary::NormalCdf),
    ("normal_quantile", Unary::NormalQuantile),
];
const BINARY: [(&str, Binary); 4] = [
    ("power", Binary::Pow),
    ("mod", Binary::Mod),
    ("floor_divide", Binary::FloorDiv),
    ("logaddexp", Binary::LogAddExp),
];
/// The others, with their arguments and how many of those are required.
const OTHERS: [(&str, &[&str], usize); 11] = [
    ("pi", &[], 0),
    ("softplus", &["x"], 1),
    ("ceil", &["x"], 1),
    ("sign", &["x"], 1),
    ("square", &["x"], 1),
    ("normal_pdf", &["x"], 1),
    ("round", &["a", "decimals"], 1),
    ("clip", &["a", "a_min", "a_max"], 3),
    ("where", &["condition", "x", "y"], 3),
    ("maximum", &["x1", "x2"], 2),
    ("minimum", &["x1", "x2"], 2),
];

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    UNARY
        .iter()
        .map(|own| own.0)
        .chain(BINARY.iter().map(|own| own.0))
        .chain(OTHERS.iter().map(|own| own.0))
}

impl Graph {
    /// At either end the slope is that of `x`, or else 0, so that ranges which meet have one slope between them.
    pub(super) fn clip(&mut self, x: Id, low: Id, high: Id) -> Id {
        let raised = self.binary(Binary::Max, low, x);
        self.binary(Binary::Min, raised, high)
    }

    /// One entry of a function of `OTHERS`.
    fn compose(&mut self, name: &str, x: &[Id]) -> Id {
        match name {
            "pi" => self.constant(PI),
            "softplus" => self.with_number(Binary::LogAddExp, x[0], 0.0),
            "ceil" => [Unary::Neg, Unary::Floor, Unary::Neg]
                .into_iter()
                .fold(x[0], |id, op| self.unary(op, id)),
            "sign" => {
                let zero = self.constant(0.0);
                let [above, below] =
                    [[zero, x[0]], [x[0], zero]].map(|[a, b]| self.binary(Binary::Less, a, b));
                self.binary(Binary::Sub, above, below)
            }
            "square" => self.binary(Binary::Mul, x[0], x[0]),
            "normal_pdf" => self.bell(x[0]),
            "clip" => self.clip(x[0], x[1], x[2]),
            "where" => self.apply(Op::Where, x),
            _ => {
                let op = if name == "maximum" { Binary::Max } else { Binary::Min };
                x[1..].iter().fold(x[0], |best, &other| self.binary(op, best, other))
            }
        }
    }

    /// The density of the standard normal law.
    pub(crate) fn bell(&mut self, x: Id) -> Id {
        let square = self.binary(Binary::Mul, x, x);
        let exponent = self.with_number(Binary::Mul, square, -0.5);
        let bell = self.unary(Unary::Exp, exponent);
        self.with_number(Binary::Div, bell, TAU.sqrt())
    }
}

impl Lowering<'_, '_> {
    pub(super) fn entrywise(&mut self, name: &str, given: Vec<Argument>) -> Result<Value, Fault> {
        let unary = UNARY.iter().find(|own| own.0 == name).map(|own| Op::Unary(own.1));
        let plain = unary.or(BINARY.iter().find(|own| own.0 == name).map(|own| Op::Binary(own.1)));
        let signature: (&[&str], usize) = match OTHERS.iter().find(|own| own.0 == name) {
            Some(&(_, names, required)) => (names, required),
            None if unary.is_some() => (&["x"], 1),
            None => (&["x1", "x2"], 2),
        };
        let is_of_several = name.ends_with("imum") && !self.text.to_lowercase().starts_with(name);
        let given = match is_of_several {
            true => self.values(given)?,
            false => self.bind_values(name, signature, given)?.into_iter().flatten().collect(),
        };
        let is_mask = match name {
            "where" => are_masks(&given[1..]),
            "abs" | "floor" | "ceil" | "clip" | "maximum" | "minimum" => are_masks(&given),
            _ => false,
        };
        let value = match plain {
            Some(op) => self.each(&given, |graph, x| graph.apply(op, x)),
            None if name == "round" => self.round(&given),
            None => self.each(&given, |graph, x| graph.compose(name, x)),
        };
        Ok(value?.masked(is_mask))
    }

    /// Halves go to the even neighbour.
    fn round(&mut self, given: &[Value]) -> Result<Value, Fault> {
        let decimals =
            given.get(1).map_or(Ok(0.0), |own| self.whole(own, "the number of decimals"))?;
        let scale = libm::pow(10.0, decimals.abs());
        let [there, back] =
            if decimals < 0.0 { [Binary::Div, Binary::Mul] } else { [Binary::Mul, Binary::Div] };
        self.each(&given[..1], |graph, x| {
            let scaled = graph.with_number(there, x[0], scale);
            let rounded = graph.unary(Unary::Round, scaled);
            graph.with_number(back, rounded, scale)
        })
    }
}
