//! Runs a script's steps on arrays of nodes.

mod arguments;
mod arrays;
mod axes;
mod calls;
mod covariance;
mod functions;
mod index;
mod laws;
mod operators;
mod summaries;

use std::collections::BTreeMap;
use std::ops::Range;

use crate::parser::{Action, Line, Step, called_name, excerpt};
use crate::{Array, Fault, Graph, Script, Value};
use arguments::{Argument, Item};
pub use calls::Function;

/// The most entries along an axis, and the most rounds of a loop.
pub const MAX_LENGTH: usize = 10_000;
/// The most rounds of loops within each other, all multiplied.
const MAX_ROUNDS: usize = 100_000;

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
    /// The user's own, which hide the built-in ones.
    pub functions: &'a [Function],
    /// Why a draw is not allowed here, if it is not.
    pub no_draws: Option<&'static str>,
    /// Says why a name that means something elsewhere has no meaning here.
    pub excuse: &'a dyn Fn(&str) -> Option<String>,
    /// How often the loops around it run, and the calls that it lies within, outermost first.
    rounds: usize,
    callers: Vec<String>,
}

impl<'a> Scope<'a> {
    /// With these parameters, and nothing else.
    pub fn new(parameters: &'a BTreeMap<String, Array>) -> Self {
        Self {
            parameters,
            symbols: BTreeMap::new(),
            names: BTreeMap::new(),
            built_in: BTreeMap::new(),
            functions: &[],
            no_draws: None,
            excuse: &|_| None,
            rounds: 1,
            callers: Vec::new(),
        }
    }
}

impl Graph {
    /// Adds what `script` computes, and returns the value of its last line if that is a formula alone.
    ///
    /// # Errors
    /// For an unknown name, shapes that disagree, a constant out of range, or a limit.
    pub fn run(&mut self, script: &Script, scope: &mut Scope<'_>) -> Result<Option<Value>, Fault> {
        self.run_lines(&script.text, &script.lines, scope)
    }

    fn run_lines(
        &mut self,
        text: &str,
        lines: &[Line],
        scope: &mut Scope<'_>,
    ) -> Result<Option<Value>, Fault> {
        for line in lines {
            let value = self.evaluate(text, line, scope)?;
            let Some(name) = line.target.clone().map(|span| &text[span]) else {
                return Ok(Some(value));
            };
            let Some(body) = &line.body else {
                scope.names.insert(name.into(), value);
                continue;
            };
            let Some((&count, inner)) = value.dims().split_first() else {
                return Err(Fault::new(
                    &line.span,
                    "a loop runs over a vector, such as `range(10)`, but this is a number",
                ));
            };
            let outer = scope.rounds;
            if outer * count > MAX_ROUNDS {
                let limit = format!(
                    "these loops run {} times in all, but at most 100,000 are allowed",
                    outer * count
                );
                return Err(Fault::new(&line.span, limit));
            }
            scope.rounds *= count;
            let width: usize = inner.iter().product();
            for round in 0..count {
                let entry =
                    Value::new(value.entries[round * width..][..width].to_vec(), inner.to_vec());
                scope.names.insert(name.into(), entry.masked(value.form.is_mask));
                self.run_lines(text, body, scope)?;
            }
            scope.rounds = outer;
        }
        Ok(None)
    }

    fn evaluate(&mut self, text: &str, line: &Line, scope: &Scope<'_>) -> Result<Value, Fault> {
        let mut stack = Vec::new();
        for Step { action, span } in &line.steps {
            let mut lowering = Lowering { graph: self, scope, text: &text[span.clone()], span };
            let argument = lowering.step(*action, &mut stack)?;
            lowering.spend(argument.item.size().max(1))?;
            stack.push(argument);
        }
        let lowering =
            Lowering { graph: self, scope, text: &text[line.span.clone()], span: &line.span };
        lowering.value(stack.pop().expect("a line has a formula").item)
    }

    /// The nodes of known numbers.
    pub fn import(&mut self, array: &Array) -> Value {
        array.map(|&number| self.constant(number))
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

    /// How a message at run time names this step.
    fn quoted(&self) -> String {
        let calls = self.scope.callers.iter().rev().map(|call| format!(" within `{call}`"));
        format!("`{}`{}", excerpt(self.text), String::from_iter(calls))
    }

    fn spend(&mut self, work: usize) -> Result<(), Fault> {
        self.graph.work = self.graph.work.saturating_add(work);
        if self.graph.work > Graph::MAX_WORK {
            return Err(self.fault("this stage is too large: its operations may touch about 2,000,000 entries of vectors in all"));
        }
        Ok(())
    }

    /// The entries of a value of this shape, if there is room for it.
    fn room_for(&mut self, dims: &[usize]) -> Result<usize, Fault> {
        if dims.len() > 2 {
            return Err(
                self.fault(format!("this has {} axes, but at most 2 are allowed", dims.len()))
            );
        }
        if let Some(len) = dims.iter().find(|&&len| len > MAX_LENGTH) {
            return Err(self
                .fault(format!("this vector has {len} entries, but at most 10,000 are allowed")));
        }
        let size = dims.iter().product();
        self.spend(size / 2).map(|()| size)
    }

    fn step(&mut self, action: Action, stack: &mut Vec<Argument>) -> Result<Argument, Fault> {
        let count = match action {
            Action::Number(_) | Action::Name => 0,
            Action::Prefix(_) | Action::Keyword | Action::Transpose => 1,
            Action::Infix(_) | Action::Chained(_) => 2,
            Action::Call(count) | Action::List(count) | Action::Tuple(count) => count,
            Action::Index(count) => 1 + count,
            Action::Slice(given) => given.into_iter().filter(|&is_given| is_given).count(),
        };
        let mut given = stack.split_off(stack.len() - count);
        let item = match action {
            Action::Name => self.name()?,
            Action::Keyword => {
                return Ok(Argument { keyword: Some(self.text.into()), ..given.remove(0) });
            }
            Action::Call(_) => self.call(given)?.into(),
            Action::Index(_) => {
                let indexed = self.value(given.remove(0).item)?;
                self.index(indexed, given.into_iter().map(|own| own.item).collect())?.into()
            }
            _ => self.apply(action, self.values(given)?, stack)?,
        };
        if let Item::Value(value) = &item
            && value.dims().iter().any(|&len| len > MAX_LENGTH)
        {
            self.room_for(value.dims())?;
        }
        Ok(item.into())
    }

    /// An action that takes plain values.
    fn apply(
        &mut self,
        action: Action,
        mut given: Vec<Value>,
        stack: &mut Vec<Argument>,
    ) -> Result<Item, Fault> {
        Ok(match action {
            Action::Number(number) => self.number(number).into(),
            Action::Prefix(symbol) => self.prefix(symbol, given)?.into(),
            Action::Infix(symbol) => self.infix(symbol, &given)?.into(),
            Action::Chained(symbol) => {
                stack.push(Item::from(self.infix(symbol, &given)?).into());
                given.remove(1).into()
            }
            Action::List(_) => Item::List(given),
            Action::Tuple(_) => Item::Tuple(given, self.span.clone()),
            Action::Slice(has) => {
                let mut given = given.iter();
                let [start, end, step] = has.map(|has| has.then(|| given.next()).flatten());
                let [start, end, step] = [start, end, step]
                    .map(|own| own.map(|own| self.whole(own, "each part of a slice")));
                Item::Slice([start.transpose()?, end.transpose()?, step.transpose()?])
            }
            _ => arrays::transposed(&given[0]).into(),
        })
    }

    fn number(&mut self, number: f64) -> Value {
        Value::single(self.graph.constant(number))
    }

    fn name(&mut self) -> Result<Item, Fault> {
        let Scope { parameters, symbols, names, built_in, excuse, .. } = self.scope;
        let name = self.text;
        let lower = self.text.to_lowercase();
        let known = names.get(name).or(symbols.get(name)).cloned();
        let own = known.or_else(|| Some(self.graph.import(parameters.get(name)?)));
        if let Some(value) = own.or_else(|| built_in.get(&lower[..]).cloned()) {
            return Ok(value.into());
        }
        Err(self.fault(match excuse(name) {
            Some(excuse) => excuse,
            None if lower == "pi" => return Ok(self.number(std::f64::consts::PI).into()),
            None if lower == "none" || lower == "newaxis" => return Ok(Item::Nothing),
            None if self.function_names().any(|function| function == lower || function == name) => {
                format!("`{name}` is a function, so it needs brackets: `{name}(…)`")
            }
            None => {
                let own = names.keys().chain(symbols.keys()).chain(parameters.keys());
                let known = own.map(String::as_str).chain(built_in.keys().copied());
                unknown("name", name, known, 0.3)
            }
        }))
    }

    fn function_names(&self) -> impl Iterator<Item = &str> {
        let built_in =
            functions::names().chain(axes::names()).chain(arrays::names()).chain(laws::names());
        built_in
            .chain(summaries::names())
            .map(|name| -> &str { name })
            .chain(self.scope.functions.iter().map(Function::name))
    }

    fn call(&mut self, given: Vec<Argument>) -> Result<Value, Fault> {
        let typed = called_name(self.text);
        if let Some(index) = self.scope.functions.iter().position(|own| own.name() == typed) {
            return self.call_own(index, given);
        }
        let lower = typed.to_lowercase();
        let name =
            functions::SPELLINGS.iter().find(|own| own.0 == lower).map_or(&lower[..], |own| own.1);
        // With several values these two go entry by entry.
        let is_pairwise = ["max", "min"].contains(&name)
            && given.iter().filter(|own| own.keyword.is_none()).count() > 1;
        match name {
            _ if is_pairwise => {
                self.entrywise(if name == "max" { "maximum" } else { "minimum" }, given)
            }
            _ if functions::names().any(|own| own == name) => self.entrywise(name, given),
            _ if axes::names().any(|own| own == name) => self.along_axis(name, given),
            _ if arrays::names().any(|own| own == name) => self.array(name, given),
            _ if laws::names().any(|own| own == name) => self.draw(name, given),
            _ if summaries::names().any(|own| own == name) => self.summary(name, given),
            _ => {
                let message = match name {
                    "ln" => "the natural logarithm is `log`".into(),
                    _ => unknown("function", typed, self.function_names(), 0.5),
                };
                Err(Fault::new(&(self.span.start..self.span.start + typed.len()), message))
            }
        }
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
