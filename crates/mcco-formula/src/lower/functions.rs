//! The built-in functions.

use std::ops::RangeInclusive;

use super::{Lowering, Value, laws, unknown};
use crate::ops::{Binary, Op, Unary};
use crate::parser::has_decimal_comma;
use crate::{Fault, Id};

const UNARY: [(&str, Unary); 9] = [
    ("exp", Unary::Exp),
    ("log", Unary::Log),
    ("sqrt", Unary::Sqrt),
    ("abs", Unary::Abs),
    ("sin", Unary::Sin),
    ("cos", Unary::Cos),
    ("tanh", Unary::Tanh),
    ("floor", Unary::Floor),
    ("normal_cdf", Unary::NormalCdf),
];
const ANY: usize = usize::MAX;
/// The other functions, and how many arguments each takes.
const OTHERS: [(&str, RangeInclusive<usize>); 21] = [
    ("softplus", 1..=1),
    ("pi", 0..=0),
    ("where", 3..=3),
    ("if", 3..=3),
    ("max", 1..=ANY),
    ("min", 1..=ANY),
    ("sum", 1..=1),
    ("mean", 1..=1),
    ("prod", 1..=1),
    ("logsumexp", 1..=1),
    ("dot", 2..=2),
    ("concat", 1..=ANY),
    ("fill", 2..=2),
    ("len", 1..=1),
    ("sort", 1..=1),
    ("ceil", 1..=1),
    ("arange", 1..=1),
    ("flip", 1..=1),
    ("cumsum", 1..=1),
    ("cummax", 1..=1),
    ("cummin", 1..=1),
];

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    UNARY.iter().map(|entry| entry.0).chain(OTHERS.iter().map(|entry| entry.0)).chain(laws::names())
}

impl Lowering<'_, '_> {
    pub(super) fn check_count(
        &self,
        name: &str,
        given: usize,
        allowed: &RangeInclusive<usize>,
    ) -> Result<(), Fault> {
        let wanted = match (*allowed.start(), *allowed.end()) {
            _ if allowed.contains(&given) => return Ok(()),
            (least, ANY) => format!("at least {least}"),
            (least, most) if least == most => least.to_string(),
            (least, most) => format!("{least} to {most}"),
        };
        let advice = if given > *allowed.end() && has_decimal_comma(self.text) {
            ". For a decimal comma, write a point"
        } else {
            ""
        };
        let ending = if given == 1 { "" } else { "s" };
        Err(self
            .fault(format!("`{name}` has {given} argument{ending}, but takes {wanted}{advice}")))
    }

    pub(super) fn call(&mut self, given: &[Value]) -> Result<Value, Fault> {
        let ends_name = |c: char| c == '(' || c == '#' || c.is_whitespace();
        let typed = self.text.split(ends_name).next().unwrap_or_default();
        let name = typed.to_lowercase();
        if let Some(&(_, op)) = UNARY.iter().find(|(own, _)| *own == name) {
            self.check_count(&name, given.len(), &(1..=1))?;
            return self.each(given, |graph, x| graph.unary(op, x[0]));
        }
        let Some((_, count)) = OTHERS.iter().find(|(own, _)| *own == name) else {
            return self.draw(&name, given).unwrap_or_else(|| {
                let message = if name == "ln" {
                    "the natural logarithm is `log`".into()
                } else {
                    unknown("function", typed, names(), 0.5)
                };
                Err(Fault::new(&(self.span.start..self.span.start + typed.len()), message))
            });
        };
        self.check_count(&name, given.len(), count)?;
        let extreme = if name == "max" { Binary::Max } else { Binary::Min };
        match &name[..] {
            "softplus" => {
                self.each(given, |graph, x| graph.with_number(Binary::LogAddExp, x[0], 0.0))
            }
            "pi" => Ok(self.number(std::f64::consts::PI)),
            "where" | "if" => self.each(given, |graph, x| graph.apply(Op::Where, x)),
            "max" | "min" if given.len() > 1 => self.each(given, |graph, x| {
                x[1..].iter().fold(x[0], |best, &other| graph.binary(extreme, best, other))
            }),
            "max" | "min" => self.reduce(extreme, &given[0], None),
            "sum" => self.reduce(Binary::Add, &given[0], Some(0.0)),
            "prod" => self.reduce(Binary::Mul, &given[0], Some(1.0)),
            "logsumexp" => self.reduce(Binary::LogAddExp, &given[0], None),
            "mean" => {
                let total = self.reduce(Binary::Add, &given[0], None)?.entries[0];
                let count = given[0].entries.len() as f64;
                Ok(Value::from_iter([self.graph.with_number(Binary::Div, total, count)]))
            }
            "dot" => self.product(&given[0], &given[1]),
            "concat" => Ok(given.iter().flat_map(|part| part.entries.iter().copied()).collect()),
            "fill" => {
                let len = self.length(&given[0], "the length")?;
                self.check_length(len * given[1].entries.len())?;
                Ok(given[1].entries.repeat(len).into_iter().collect())
            }
            "len" => {
                Ok(self.number((given[0].entries.len() / given[0].columns.unwrap_or(1)) as f64))
            }
            "ceil" => self.each(given, |graph, x| {
                [Unary::Neg, Unary::Floor, Unary::Neg]
                    .into_iter()
                    .fold(x[0], |id, op| graph.unary(op, id))
            }),
            "arange" => {
                let len = self.length(&given[0], "the length")?;
                Ok((0..len).map(|entry| self.graph.constant(entry as f64)).collect())
            }
            "flip" => Ok(given[0].entries.iter().rev().copied().collect()),
            "cumsum" => Ok(self.running(Binary::Add, &given[0])),
            "cummax" => Ok(self.running(Binary::Max, &given[0])),
            "cummin" => Ok(self.running(Binary::Min, &given[0])),
            _ => self.sorted(given[0].entries.clone()),
        }
    }

    pub(super) fn length(&self, value: &Value, what: &str) -> Result<usize, Fault> {
        match self.whole(value, what)? {
            len @ 0.0..=10_000.0 => Ok(len as usize),
            len => Err(self.fault(format!("{what} is {len:?}, but must be from 0 to 10,000"))),
        }
    }

    /// `empty` is the result for a vector without entries, if there is one.
    pub(super) fn reduce(
        &mut self,
        op: Binary,
        value: &Value,
        empty: Option<f64>,
    ) -> Result<Value, Fault> {
        let total =
            value.entries.iter().copied().reduce(|total, next| self.graph.binary(op, total, next));
        let total = total.or_else(|| empty.map(|number| self.graph.constant(number)));
        Ok(Value::from_iter([total.ok_or_else(|| {
            self.fault("this needs at least one entry, but the vector is empty")
        })?]))
    }

    /// Each entry combined with all those before it.
    fn running(&mut self, op: Binary, value: &Value) -> Value {
        let mut entries = value.entries.clone();
        for index in 1..entries.len() {
            entries[index] = self.graph.binary(op, entries[index - 1], entries[index]);
        }
        entries.into_iter().collect()
    }

    /// Batcher's merge exchange, whose comparisons do not depend on the numbers.
    fn sorted(&mut self, mut entries: Vec<Id>) -> Result<Value, Fault> {
        let len = self.check_length(entries.len())?;
        for run in (0..).map(|level| 1 << level).take_while(|&run| run < len) {
            for gap in std::iter::successors(Some(run), |gap| Some(gap / 2).filter(|&gap| gap > 0))
            {
                self.spend(0)?;
                for low in (gap % run..len - gap).filter(|low| {
                    (low - gap % run) / gap % 2 == 0 && low / (2 * run) == (low + gap) / (2 * run)
                }) {
                    let a = entries[low];
                    let b = entries[low + gap];
                    entries[low] = self.graph.binary(Binary::Min, a, b);
                    entries[low + gap] = self.graph.binary(Binary::Max, a, b);
                }
            }
        }
        Ok(entries.into_iter().collect())
    }
}
