//! The random draws, with NumPy's arguments.

use mcco_oracle::check;
use mcco_oracle::nalgebra::DMatrix;

use super::{Lowering, Value};
use crate::ops::{Binary, Law, Need, Op, Unary};
use crate::parser::excerpt;
use crate::{Fault, Graph, Id};

/// An argument's name, its range and its default.
type Argument = (&'static str, Option<Need>, Option<f64>);

const SPREAD: Argument = ("standard deviation", Some(Need::NonNegative), Some(1.0));
const SCALE: Argument = ("scale", Some(Need::NonNegative), Some(1.0));
const CHANCE: Argument = ("probability", Some(Need::Probability), None);
/// Each may have one more argument, the number of entries.
const LAWS: [(&str, &[Argument]); 10] = [
    ("normal", &[("mean", None, Some(0.0)), SPREAD]),
    ("lognormal", &[("mean", None, Some(0.0)), SPREAD]),
    ("uniform", &[("lower end", None, Some(0.0)), ("upper end", None, Some(1.0))]),
    ("exponential", &[SCALE]),
    ("gamma", &[("shape", Some(Need::Positive), None), SCALE]),
    (
        "beta",
        &[
            ("first shape", Some(Need::Positive), None),
            ("second shape", Some(Need::Positive), None),
        ],
    ),
    ("standard_t", &[("number of degrees of freedom", Some(Need::Positive), None)]),
    ("bernoulli", &[CHANCE]),
    ("binomial", &[("number of trials", Some(Need::Count), None), CHANCE]),
    ("poisson", &[("mean", Some(Need::Rate), Some(1.0))]),
];

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    LAWS.iter().map(|law| law.0).chain(["categorical", "multivariate_normal"])
}

impl Graph {
    /// `shift` plus `scale` times a standard draw.
    fn scaled(&mut self, law: Law, shift: Id, scale: Id) -> Id {
        let standard = self.draw(law, &[]);
        let spread = self.binary(Binary::Mul, scale, standard);
        self.binary(Binary::Add, shift, spread)
    }

    fn draw_named(&mut self, name: &str, x: &[Id]) -> Id {
        match name {
            "normal" => self.scaled(Law::Normal, x[0], x[1]),
            "uniform" => self.scaled(Law::Uniform, x[0], x[1]),
            "lognormal" => {
                let exponent = self.scaled(Law::Normal, x[0], x[1]);
                self.unary(Unary::Exp, exponent)
            }
            "exponential" => {
                let uniform = self.draw(Law::Uniform, &[]);
                let log = self.unary(Unary::Log, uniform);
                let standard = self.unary(Unary::Neg, log);
                self.binary(Binary::Mul, x[0], standard)
            }
            "gamma" => {
                let standard = self.draw(Law::Gamma, &x[..1]);
                self.binary(Binary::Mul, x[1], standard)
            }
            "beta" => self.draw(Law::Beta, &x[..2]),
            "standard_t" => self.draw(Law::Student, &x[..1]),
            "bernoulli" => {
                let one = self.constant(1.0);
                self.draw(Law::Binomial, &[one, x[0]])
            }
            "binomial" => self.draw(Law::Binomial, &x[..2]),
            _ => self.draw(Law::Poisson, &x[..1]),
        }
    }
}

impl Lowering<'_, '_> {
    /// Gives `None` if no law has this name.
    pub(super) fn draw(&mut self, name: &str, given: &[Value]) -> Option<Result<Value, Fault>> {
        names().find(|own| *own == name)?;
        Some(match (self.scope.no_draws, LAWS.iter().find(|(own, _)| *own == name)) {
            (Some(why), _) => Err(self.fault(format!("`{name}` is a random draw, {why}"))),
            (_, Some((_, arguments))) => self.independent(name, arguments, given),
            _ if name == "categorical" => self
                .check_count(name, given.len(), &(1..=1))
                .and_then(|()| self.categorical(&given[0])),
            _ => self
                .check_count(name, given.len(), &(2..=2))
                .and_then(|()| self.correlated(&given[0], &given[1])),
        })
    }

    /// The same value, checked now if it is known and else on every draw.
    fn require(&mut self, value: &Value, what: &str, need: Need) -> Result<Value, Fault> {
        let subject = format!("the {what} of `{}`", excerpt(self.text));
        let mut numbers = value.entries.iter().filter_map(|&id| self.graph.number(id));
        if let Some(number) = numbers.find(|&number| need.apply(number).is_nan()) {
            return Err(self.fault(format!("{subject} {}", need.complaint(number))));
        }
        let site = self.graph.site(subject);
        self.each(std::slice::from_ref(value), |graph, x| graph.apply(Op::Require(need, site), x))
    }

    fn independent(
        &mut self,
        name: &str,
        arguments: &[Argument],
        given: &[Value],
    ) -> Result<Value, Fault> {
        let least = arguments.iter().filter(|argument| argument.2.is_none()).count();
        self.check_count(name, given.len(), &(least..=arguments.len() + 1))?;
        // In `normal(0, 1,5)` and `normal(0,0,2)` the last number is likelier a decimal than a size.
        let (before, size) = self.text.rsplit_once(',').unwrap_or_default();
        if given.len() > arguments.len()
            && size.starts_with(|c: char| c.is_ascii_digit())
            && before.ends_with(|c: char| c.is_ascii_digit())
            && (before.contains(", ") || before.ends_with(",0"))
        {
            return Err(self.fault("the last comma is ambiguous. For a decimal comma, write a point, and for a size, put a space after it"));
        }
        let mut checked = Vec::new();
        for (index, &(what, need, default)) in arguments.iter().enumerate() {
            let stated = given.get(index).cloned();
            let value = stated.unwrap_or_else(|| self.number(default.unwrap_or_default()));
            checked.push(need.map_or(Ok(value.clone()), |need| self.require(&value, what, need))?);
        }
        if name == "uniform" {
            let width = self.each(&checked, |graph, x| graph.binary(Binary::Sub, x[1], x[0]))?;
            checked[1] = self.require(&width, "upper end less the lower", Need::NonNegative)?;
        }
        if let Some(size) = given.get(arguments.len()) {
            let len = self.length(size, "the size")?;
            if len == 1 && checked.iter().any(|value| value.entries.len() != 1) {
                return Err(self.fault("the size is 1, but an argument is a vector"));
            }
            checked.push(std::iter::repeat_n(size.entries[0], len).collect());
        }
        self.each(&checked, |graph, x| graph.draw_named(name, x))
    }

    fn categorical(&mut self, weights: &Value) -> Result<Value, Fault> {
        if weights.columns.is_some() {
            return Err(self.fault(format!(
                "the weights are {}, but must be a vector, such as one of its rows",
                weights.describe()
            )));
        }
        let weights = self.require(weights, "weight", Need::NonNegative)?;
        let total = self.reduce(Binary::Add, &weights, None)?;
        let total = self.require(&total, "sum of the weights", Need::Positive)?;
        Ok(Value::from_iter([self
            .graph
            .draw(Law::Categorical, &[total.entries, weights.entries].concat())]))
    }

    fn correlated(&mut self, mean: &Value, covariance: &Value) -> Result<Value, Fault> {
        let len = covariance.columns.unwrap_or(1);
        if covariance.entries.len() != len * len || ![1, len].contains(&mean.entries.len()) {
            let both = format!(
                "the mean has {}, and the covariance {}",
                mean.describe(),
                covariance.describe()
            );
            return Err(self.fault(format!("the lengths disagree: {both}")));
        }
        let numbers = covariance.entries.iter().map(|&id| self.graph.number(id));
        let root = match numbers.collect::<Option<Vec<f64>>>() {
            Some(numbers) => {
                self.spend(len * len * len / 200)?;
                let matrix = DMatrix::from_row_slice(len, len, &numbers);
                let root = check::semidefinite_root("the covariance", &matrix, len)
                    .map_err(|error| self.fault(error.to_string()))?;
                root.row_iter()
                    .map(|row| row.iter().map(|&entry| self.graph.constant(entry)).collect())
                    .collect()
            }
            None => self.cholesky(covariance, len)?,
        };
        let normals: Vec<Id> = (0..len).map(|_| self.graph.draw(Law::Normal, &[])).collect();
        let mix = |row: &Vec<Id>| self.dot(row.iter().copied().zip(normals.iter().copied()));
        let noise = root.iter().map(mix).collect();
        self.each(&[mean.clone(), noise], |graph, x| graph.binary(Binary::Add, x[0], x[1]))
    }

    /// The rows of the lower triangular root of a covariance that depends on the state.
    fn cholesky(&mut self, covariance: &Value, len: usize) -> Result<Vec<Vec<Id>>, Fault> {
        let mut root: Vec<Vec<Id>> = Vec::new();
        for entries in covariance.entries.chunks(len) {
            let mut row: Vec<Id> = Vec::new();
            for (column, &entry) in entries[..=root.len()].iter().enumerate() {
                self.spend(column)?;
                let explained = self
                    .dot(row.iter().copied().zip(root.get(column).unwrap_or(&row).iter().copied()));
                let left = self.graph.binary(Binary::Sub, entry, explained);
                row.push(match root.get(column) {
                    Some(above) => {
                        let inverse = self.graph.reciprocal(above[column]);
                        self.graph.binary(Binary::Chain, left, inverse)
                    }
                    None => {
                        let left = Value::from_iter([left]);
                        let left =
                            self.require(&left, "conditional variance", Need::NonNegative)?;
                        self.graph.unary(Unary::Sqrt, left.entries[0])
                    }
                });
            }
            root.push(row);
        }
        Ok(root)
    }
}
