//! The random draws, with NumPy's arguments.

use super::Lowering;
use super::arguments::{Argument, Item};
use crate::ops::{Binary, Law, Need, Op, Unary};

use crate::{Fault, Graph, Id, Value};

/// An argument's name in NumPy and in messages, its range and its default.
type Input = (&'static str, &'static str, Option<Need>, Option<f64>);

const SCALE: Input = ("scale", "scale", Some(Need::NonNegative), Some(1.0));
const CHANCE: Input = ("p", "probability", Some(Need::Probability), None);
/// Each has one more argument, its `size`.
const LAWS: [(&str, &[Input]); 14] = [
    (
        "normal",
        &[("loc", "mean", None, Some(0.0)), ("scale", "standard deviation", SCALE.2, SCALE.3)],
    ),
    ("standard_normal", &[]),
    (
        "lognormal",
        &[("mean", "mean", None, Some(0.0)), ("sigma", "standard deviation", SCALE.2, SCALE.3)],
    ),
    ("uniform", &[("low", "lower end", None, Some(0.0)), ("high", "upper end", None, Some(1.0))]),
    ("random", &[]),
    ("exponential", &[SCALE]),
    ("gamma", &[("shape", "shape", Some(Need::NonNegative), None), SCALE]),
    (
        "beta",
        &[
            ("a", "first shape", Some(Need::Positive), None),
            ("b", "second shape", Some(Need::Positive), None),
        ],
    ),
    ("standard_t", &[("df", "number of degrees of freedom", Some(Need::Positive), None)]),
    ("bernoulli", &[CHANCE]),
    ("binomial", &[("n", "number of trials", Some(Need::Count), None), CHANCE]),
    ("poisson", &[("lam", "mean", Some(Need::Rate), Some(1.0))]),
    ("categorical", &[("weights", "weight", Some(Need::NonNegative), None)]),
    ("multivariate_normal", &[("mean", "mean", None, None), ("cov", "covariance", None, None)]),
];

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    LAWS.iter().map(|law| law.0)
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
            "standard_normal" => self.draw(Law::Normal, &[]),
            "random" => self.draw(Law::Uniform, &[]),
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
    pub(super) fn draw(&mut self, name: &str, given: Vec<Argument>) -> Result<Value, Fault> {
        if let Some(why) = self.scope.no_draws {
            return Err(self.fault(format!("`{name}` is a random draw, {why}")));
        }
        let (_, inputs) = LAWS.iter().find(|law| law.0 == name).expect("it is listed");
        if given.len() > inputs.len() && given.iter().all(|own| own.keyword.is_none()) {
            self.refuse_decimal_comma()?;
        }
        let names = Vec::from_iter(inputs.iter().map(|input| input.0).chain(["size"]));
        let required = inputs.iter().filter(|input| input.3.is_none()).count();
        let mut given = self.bind(name, (&names, required), given)?;
        let size = given.pop().flatten().filter(|item| !matches!(item, Item::Nothing));
        let size = size.map(|item| self.shape(item, "the size")).transpose()?;
        let mut checked = Vec::new();
        for (item, &(_, what, need, default)) in given.into_iter().zip(*inputs) {
            let value = match item {
                Some(item) => self.value(item)?,
                None => self.number(default.unwrap_or_default()),
            };
            checked.push(need.map_or(Ok(value.clone()), |need| self.require(&value, what, need))?);
        }
        match name {
            "categorical" => return self.categorical(&checked[0], size.unwrap_or_default()),
            "multivariate_normal" => {
                return self.correlated(&checked[0], &checked[1], size.unwrap_or_default());
            }
            "uniform" => {
                let width =
                    self.each(&checked, |graph, x| graph.binary(Binary::Sub, x[1], x[0]))?;
                checked[1] = self.require(&width, "upper end less the lower", Need::NonNegative)?;
            }
            _ => {}
        }
        if let Some(dims) = size {
            checked.push(self.number(0.0));
            checked = checked
                .iter()
                .map(|value| self.stretch(value, dims.clone()))
                .collect::<Result<_, _>>()?;
        }
        self.each(&checked, |graph, x| graph.draw_named(name, x))
    }

    /// In `normal(0, 1,5)` and `normal(0,0,2)` the last number is likelier a decimal than a size.
    fn refuse_decimal_comma(&self) -> Result<(), Fault> {
        let (before, size) = self.text.rsplit_once(',').unwrap_or_default();
        if size.starts_with(|c: char| c.is_ascii_digit())
            && size.matches([')', ']']).count() == 1
            && before.ends_with(|c: char| c.is_ascii_digit())
            && (before.contains(", ") || before.ends_with(",0"))
        {
            return Err(self.fault("the last comma is ambiguous. For a decimal comma, write a point, and for a size, put a space after it"));
        }
        Ok(())
    }

    /// The same value, checked now if it is known and else on every draw.
    pub(super) fn require(
        &mut self,
        value: &Value,
        what: &str,
        need: Need,
    ) -> Result<Value, Fault> {
        let subject = format!("the {what} of {}", self.quoted());
        let mut numbers = value.entries.iter().filter_map(|&id| self.graph.number(id));
        if let Some(number) = numbers.find(|&number| need.apply(number).is_nan()) {
            return Err(self.fault(format!("{subject} {}", need.complaint(number))));
        }
        let site = self.graph.site(subject);
        self.each(std::slice::from_ref(value), |graph, x| graph.apply(Op::Require(need, site), x))
    }

    fn categorical(&mut self, weights: &Value, dims: Vec<usize>) -> Result<Value, Fault> {
        let total =
            weights.entries.iter().copied().reduce(|total, next| self.graph.sum(total, next));
        let Some(total) = total.filter(|_| weights.dims().len() < 2) else {
            let shape = weights.describe();
            return Err(self.fault(format!(
                "the weights have {shape}, but must be a vector with entries, such as a row"
            )));
        };
        let total = self.require(&Value::single(total), "sum of the weights", Need::Positive)?;
        let (arguments, count) =
            ([&total.entries[..], &weights.entries].concat(), dims.iter().product());
        self.spend(count * arguments.len())?;
        Ok(Value::new(
            (0..count).map(|_| self.graph.draw(Law::Categorical, &arguments)).collect(),
            dims,
        ))
    }

    /// One vector, or a row for each of the `dims`.
    fn correlated(
        &mut self,
        mean: &Value,
        covariance: &Value,
        mut dims: Vec<usize>,
    ) -> Result<Value, Fault> {
        let root = self.root(covariance)?;
        let (len, rank) = (root.dims()[0], root.dims()[1]);
        if mean.dims().len() > 1 || ![1, len].contains(&mean.entries.len()) {
            let both = format!(
                "the mean has {}, and the covariance {}",
                mean.describe(),
                covariance.describe()
            );
            return Err(self.fault(format!("the lengths disagree: {both}")));
        }
        let count: usize = dims.iter().product();
        dims.extend((!covariance.dims().is_empty()).then_some(len));
        self.room_for(&dims)?;
        let mut noise = Vec::new();
        for _ in 0..count {
            self.spend(len * rank / 4)?;
            let normals = Vec::from_iter((0..rank).map(|_| self.graph.draw(Law::Normal, &[])));
            noise.extend((0..len).map(|row| {
                self.dot((0..rank).map(|k| (root.entries[row * rank + k], normals[k])))
            }));
        }
        self.infix("+", &[mean.clone(), Value::new(noise, dims)])
    }
}
