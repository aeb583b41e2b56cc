//! Runs a script's steps on vectors of nodes.

mod functions;
mod laws;

use std::collections::BTreeMap;
use std::ops::Range;

use crate::ops::{Binary, Op, Unary, bad_index, place};
use crate::parser::{Action, Step, excerpt};
use crate::{Array, Fault, Graph, Id, Script, Value};

/// The most entries of a vector.
pub const MAX_LENGTH: usize = 10_000;

/// What the names in a script mean.
#[non_exhaustive]
pub struct Scope<'a> {
    /// Known numbers.
    pub parameters: &'a BTreeMap<String, Array>,
    /// Parameters that are to stay symbols, and inputs that a script cannot change. They hide those.
    pub symbols: BTreeMap<String, Value>,
    /// Names that hide those. A script's assignments end up here.
    pub names: BTreeMap<String, Value>,
    /// Built-in names, in lower case, which all of those hide.
    pub built_in: BTreeMap<&'static str, Value>,
    /// Why a draw is not allowed here, if it is not.
    pub no_draws: Option<&'static str>,
    /// Says why a name that means something elsewhere has no meaning here.
    pub excuse: &'a dyn Fn(&str) -> Option<String>,
}

impl<'a> Scope<'a> {
    /// With these parameters, and nothing else.
    pub fn new(parameters: &'a BTreeMap<String, Array>) -> Self {
        Self {
            parameters,
            symbols: BTreeMap::new(),
            names: BTreeMap::new(),
            built_in: BTreeMap::new(),
            no_draws: None,
            excuse: &|_| None,
        }
    }
}

impl Graph {
    /// Adds what `script` computes, and returns the value of its last line if that is a formula alone.
    ///
    /// # Errors
    /// For an unknown name, lengths that disagree, a constant out of range, or a limit.
    pub fn run(&mut self, script: &Script, scope: &mut Scope<'_>) -> Result<Option<Value>, Fault> {
        for line in &script.lines {
            let mut stack = Vec::new();
            for Step { action, span } in &line.steps {
                let mut lowering =
                    Lowering { graph: self, scope, text: &script.text[span.clone()], span };
                let value = lowering.step(*action, &mut stack)?;
                lowering.check_length(value.columns.unwrap_or(value.entries.len()))?;
                lowering.spend(value.entries.len())?;
                stack.push(value);
            }
            match (&line.target, stack.pop()) {
                (Some(name), Some(value)) => {
                    scope.names.insert(script.text[name.clone()].into(), value)
                }
                (_, value) => return Ok(value),
            };
        }
        Ok(None)
    }

    /// The nodes of known numbers.
    pub fn import(&mut self, array: &Array) -> Value {
        Value::from_iter(array.entries.iter().map(|&number| self.constant(number)))
            .with_columns(array.columns)
    }
}

/// One step.
struct Lowering<'a, 's> {
    graph: &'a mut Graph,
    scope: &'a Scope<'s>,
    text: &'a str,
    span: &'a Range<usize>,
}

impl Lowering<'_, '_> {
    fn fault(&self, message: impl Into<String>) -> Fault {
        Fault::new(self.span, message)
    }

    fn spend(&mut self, work: usize) -> Result<(), Fault> {
        self.graph.work += work;
        if self.graph.work > Graph::MAX_WORK {
            return Err(self.fault("this stage is too large: its operations may touch about 2,000,000 entries of vectors in all"));
        }
        Ok(())
    }

    fn check_length(&self, len: usize) -> Result<usize, Fault> {
        if len > MAX_LENGTH {
            Err(self
                .fault(format!("this vector has {len} entries, but at most 10,000 are allowed")))
        } else {
            Ok(len)
        }
    }

    fn step(&mut self, action: Action, stack: &mut Vec<Value>) -> Result<Value, Fault> {
        let count = match action {
            Action::Number(_) | Action::Name => 0,
            Action::Prefix(_) => 1,
            Action::Infix(_) | Action::Chained(_) | Action::Index => 2,
            Action::Call(count) | Action::List(count) => count,
            Action::Slice([start, end]) => 1 + usize::from(start) + usize::from(end),
        };
        let mut given = stack.split_off(stack.len() - count);
        match action {
            Action::Number(number) => Ok(self.number(number)),
            Action::Name => self.name(),
            Action::Prefix("-") => self.each(&given, |graph, x| graph.unary(Unary::Neg, x[0])),
            Action::Prefix("not") => {
                self.each(&given, |graph, x| graph.with_number(Binary::Equal, x[0], 0.0))
            }
            Action::Prefix(_) => Ok(given.remove(0)),
            Action::Infix(symbol) => self.infix(symbol, &given),
            Action::Chained(symbol) => {
                stack.push(self.infix(symbol, &given)?);
                Ok(given.remove(1))
            }
            Action::Call(_) => self.call(&given),
            Action::List(_) => self.list(&given),
            Action::Index => self.index(&given[0], &given[1]),
            Action::Slice([has_start, _]) => self.slice(&given[0], &given[1..], has_start),
        }
    }

    fn number(&mut self, number: f64) -> Value {
        Value::from_iter([self.graph.constant(number)])
    }

    fn name(&mut self) -> Result<Value, Fault> {
        let Scope { parameters, symbols, names, built_in, excuse, .. } = self.scope;
        let name = self.text;
        let lower = self.text.to_lowercase();
        let known = names.get(name).or(symbols.get(name)).cloned();
        let own = known.or_else(|| Some(self.graph.import(parameters.get(name)?)));
        if let Some(value) = own.or_else(|| built_in.get(&lower[..]).cloned()) {
            return Ok(value);
        }
        Err(self.fault(match excuse(name) {
            Some(excuse) => excuse,
            None if lower == "pi" => return Ok(self.number(std::f64::consts::PI)),
            None if functions::names().any(|function| function == lower) => {
                format!("`{name}` is a function, so it needs brackets: `{name}(…)`")
            }
            None => {
                let own = names.keys().chain(symbols.keys()).chain(parameters.keys());
                let known = own.map(String::as_str).chain(built_in.keys().copied());
                unknown("name", name, known, 0.3)
            }
        }))
    }

    /// Applies `apply` entry by entry, where a number pairs with anything.
    fn each(
        &mut self,
        given: &[Value],
        mut apply: impl FnMut(&mut Graph, &[Id]) -> Id,
    ) -> Result<Value, Fault> {
        let mut wide = given.iter().filter(|value| value.entries.len() != 1);
        let model = wide.next().or(given.first());
        let (len, columns) = model.map_or((1, None), |model| (model.entries.len(), model.columns));
        if let Some((model, other)) =
            model.zip(wide.find(|other| (other.entries.len(), other.columns) != (len, columns)))
        {
            let both = format!("{} against {}", model.describe(), other.describe());
            return Err(self.fault(format!("the lengths disagree: {both}")));
        }
        self.spend(len * given.len() / 2)?;
        let entry = |index: usize| {
            let entries = given.iter().map(|value| value.entries[index % value.entries.len()]);
            apply(self.graph, &Vec::from_iter(entries))
        };
        Ok(Value::from_iter((0..len).map(entry)).with_columns(columns))
    }

    fn infix(&mut self, symbol: &str, given: &[Value]) -> Result<Value, Fault> {
        if symbol == "@" {
            return self.product(&given[0], &given[1]);
        }
        self.each(given, |graph, x| {
            let a = x[0];
            let b = x[1];
            let zero = graph.constant(0.0);
            let one = graph.constant(1.0);
            let (op, a, b) = match symbol {
                "+" => (Binary::Add, a, b),
                "-" => (Binary::Sub, a, b),
                "*" => (Binary::Mul, a, b),
                "/" => (Binary::Div, a, b),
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
        })
    }

    fn dot(&mut self, pairs: impl Iterator<Item = (Id, Id)>) -> Id {
        pairs.fold(self.graph.constant(0.0), |total, (a, b)| {
            // A sparse matrix then costs only its entries.
            if [a, b].iter().any(|&id| self.graph.number(id) == Some(0.0)) {
                return total;
            }
            let term = self.graph.binary(Binary::Mul, a, b);
            self.graph.binary(Binary::Add, total, term)
        })
    }

    fn product(&mut self, left: &Value, right: &Value) -> Result<Value, Fault> {
        let inner = left.columns.unwrap_or(left.entries.len());
        let columns = right.columns.unwrap_or(1);
        if inner == 0 || inner * columns != right.entries.len() {
            let both = format!("{} times {}", left.describe(), right.describe());
            return Err(self.fault(format!("the lengths disagree: {both}")));
        }
        self.spend(left.entries.len() * columns)?;
        let rows = left.entries.chunks(inner);
        let cells = rows.flat_map(|row| (0..columns).map(move |column| (row, column)));
        let entries = cells.map(|(row, column)| {
            self.dot(
                row.iter().copied().zip(right.entries[column..].iter().copied().step_by(columns)),
            )
        });
        Ok(Value::from_iter(entries).with_columns(left.columns.and(right.columns)))
    }

    fn list(&mut self, items: &[Value]) -> Result<Value, Fault> {
        let len = items.first().map_or(1, |item| item.entries.len());
        if let Some(other) = items
            .iter()
            .find(|item| item.entries.len() != len || item.columns.is_some() || len == 0)
        {
            return Err(self.fault(format!("the rows of a matrix must be vectors of one length, but have {} and {}. `concat` joins vectors", items[0].describe(), other.describe())));
        }
        Ok(Value::from_iter(items.iter().flat_map(|item| item.entries.iter().copied()))
            .with_columns((len > 1).then_some(len)))
    }

    fn index(&mut self, value: &Value, indices: &Value) -> Result<Value, Fault> {
        let width = value.columns.unwrap_or(1);
        let len = value.entries.len() / width;
        let site = self.graph.site(format!("in `{}`,", excerpt(self.text)));
        let mut picked = Vec::new();
        for &index in &indices.entries {
            match self.graph.number(index) {
                Some(number) => {
                    let row =
                        place(number, len).ok_or_else(|| self.fault(bad_index(number, len)))?;
                    self.spend(width)?;
                    picked.extend(&value.entries[row * width..][..width]);
                }
                None if len == 0 => return Err(self.fault("an empty vector has no entry to take")),
                None => {
                    self.spend(value.entries.len())?;
                    let choices = |column: usize| {
                        let entries = value.entries[column..].iter().copied().step_by(width);
                        Vec::from_iter([index].into_iter().chain(entries))
                    };
                    picked.extend(
                        (0..width).map(|column| self.graph.apply(Op::Pick(site), &choices(column))),
                    );
                }
            }
        }
        Ok(Value::from_iter(picked)
            .with_columns(value.columns.filter(|_| indices.entries.len() > 1)))
    }

    /// A whole number that is known when the file is read.
    fn whole(&self, value: &Value, what: &str) -> Result<f64, Fault> {
        let number = if let &[id] = &value.entries[..] { self.graph.number(id) } else { None };
        let number = number.ok_or_else(|| {
            self.fault(format!("{what} must be one number that depends only on parameters"))
        })?;
        if number.fract() == 0.0 {
            Ok(number)
        } else {
            Err(self.fault(format!("{what} is {number}, but must be a whole number")))
        }
    }

    fn slice(&mut self, value: &Value, ends: &[Value], has_start: bool) -> Result<Value, Fault> {
        let width = value.columns.unwrap_or(1);
        let len = (value.entries.len() / width) as f64;
        let mut range = [0.0, len];
        for (end, given) in range[usize::from(!has_start)..].iter_mut().zip(ends) {
            let number = self.whole(given, "the end of a slice")?;
            *end = if number < 0.0 { number + len } else { number }.clamp(0.0, len);
        }
        let entries =
            &value.entries[range[0] as usize * width..range[1].max(range[0]) as usize * width];
        Ok(Value::from_iter(entries.iter().copied()).with_columns(value.columns))
    }
}

/// It suggests the nearest known name, if that is more alike than `least_likeness`, from 0 to 1.
fn unknown<'a>(
    what: &str,
    name: &str,
    known: impl Iterator<Item = &'a str>,
    least_likeness: f64,
) -> String {
    let name = excerpt(name);
    let likeness = |other: &str| {
        strsim::normalized_damerau_levenshtein(&name.to_lowercase(), &excerpt(other).to_lowercase())
    };
    let nearest = known
        .map(|other| (likeness(other), other))
        .filter(|(likeness, _)| *likeness > least_likeness)
        .max_by(|a, b| a.0.total_cmp(&b.0));
    let guess = nearest.map(|(_, nearest)| format!(". Did you mean `{}`?", excerpt(nearest)));
    format!("the {what} `{name}` is not known{}", guess.unwrap_or_default())
}
