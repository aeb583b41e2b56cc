//! The user's own functions.

use super::arguments::Argument;
use super::{Lowering, Scope};
use crate::parser::{Action, called_name, excerpt};
use crate::{Fault, Script, Value};

/// The most calls within each other.
const MAX_CALLS: usize = 32;

/// It is pure, and reads its arguments, the parameters and the functions before it.
#[derive(Clone, Debug)]
pub struct Function {
    name: String,
    arguments: Vec<String>,
    body: Script,
}

impl Function {
    /// Gives `None` unless the `heading` is a name with distinct names in brackets, such as `f(x, y)`.
    pub fn new(heading: &str, body: Script) -> Option<Self> {
        let script = Script::parse(heading).ok()?;
        let [line] = &script.lines[..] else { return None };
        let (call, names) = line.steps.split_last().filter(|_| line.target.is_none())?;
        let mut arguments = Vec::<String>::new();
        for step in names {
            let name = heading[step.span.clone()].into();
            (step.action == Action::Name && !arguments.contains(&name))
                .then(|| arguments.push(name))?;
        }
        let name = called_name(&heading[call.span.clone()]).into();
        (call.action == Action::Call(names.len())).then_some(Self { name, arguments, body })
    }

    /// What it is called by.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its formulas.
    pub fn body(&self) -> &Script {
        &self.body
    }

    /// What it says, whatever its spacing and comments.
    pub fn canonical(&self) -> String {
        format!("{}({})={}", self.name, self.arguments.join(","), self.body.canonical())
    }
}

impl Lowering<'_, '_> {
    pub(super) fn call_own(&mut self, index: usize, given: Vec<Argument>) -> Result<Value, Fault> {
        let (outer, function) = (self.scope, &self.scope.functions[index]);
        if outer.callers.len() == MAX_CALLS {
            return Err(
                self.fault(format!("functions may call each other at most {MAX_CALLS} deep"))
            );
        }
        let values = self.bind_values(
            &function.name,
            (&function.arguments, function.arguments.len()),
            given,
        )?;
        let excuse = |name: &str| {
            let is_outer = outer.names.contains_key(name)
                || outer.symbols.contains_key(name)
                || outer.built_in.contains_key(name);
            is_outer.then(|| {
                format!(
                    "a function reads only its arguments and the parameters, so pass `{name}` to it"
                )
            })
        };
        let mut scope = Scope::new(outer.parameters);
        for (name, value) in
            outer.symbols.iter().filter(|(name, _)| outer.parameters.contains_key(*name))
        {
            self.spend(value.entries.len())?;
            scope.symbols.insert(name.clone(), value.clone());
        }
        scope.names =
            function.arguments.iter().cloned().zip(values.into_iter().flatten()).collect();
        (scope.functions, scope.excuse, scope.rounds) =
            (&outer.functions[..index], &excuse, outer.rounds);
        scope.no_draws = Some("but a function is pure. Draw first, and pass the result to it");
        scope.callers = outer.callers.iter().cloned().chain([excerpt(self.text)]).collect();
        self.spend(8 * scope.callers.len())?;
        let result = self.graph.run(&function.body, &mut scope).map_err(|mut fault| {
            fault.within.push((index, std::mem::replace(&mut fault.span, self.span.clone())));
            fault
        })?;
        result.ok_or_else(|| self.fault("this function gives no result"))
    }
}
