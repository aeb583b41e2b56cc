//! A model as its file states it.

use std::collections::BTreeMap;

use mcco_formula::{Array, Fault, Function, Graph, Input, Scope, Script, Value};
use mcco_optim::Decision;
use mcco_table::Column;

use crate::constraints::Constraints;

/// How a number, a vector or a matrix is given.
pub(crate) enum Definition {
    Numbers(Array),
    Formula(Script),
    /// Entries or rows, some of which are formulas.
    List(Vec<Definition>),
}

/// One `[[stage]]` that has a value.
pub(crate) struct Block {
    pub draw: Script,
    pub value: Script,
    /// The names that take their values from a table, each with its length.
    pub observed: Vec<(String, usize)>,
}

pub(crate) struct Statement {
    pub parameters: BTreeMap<String, Array>,
    /// The same in the order of the file, as they were given.
    pub definitions: Vec<(String, Definition)>,
    pub decision: Decision,
    pub maximizes: bool,
    pub constraints: Constraints,
    pub terminal: Definition,
    pub functions: Vec<Function>,
    pub blocks: Vec<Block>,
    /// Which of those each stage is, and every `repeat` that led to that.
    pub order: Vec<usize>,
    pub repeats: Vec<Definition>,
    /// If the paths are rows of a table, the columns that each stage observes.
    pub data: Option<Vec<Vec<Column>>>,
}

/// The script of the block with this index that is at fault.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Part {
    Draw(usize),
    Value(usize),
}

impl Definition {
    pub fn lower(&self, graph: &mut Graph, scope: &mut Scope<'_>) -> Result<Value, Fault> {
        match self {
            Self::Numbers(array) => Ok(graph.import(array)),
            Self::Formula(script) => {
                let value = graph.run(script, scope);
                scope.names.clear();
                Ok(value?.unwrap_or_else(|| Value::from_iter([])))
            }
            Self::List(items) => {
                let rows = items.iter().map(|item| item.lower(graph, scope));
                let rows = rows.collect::<Result<Vec<_>, _>>()?;
                Ok(Value::stacked(rows).expect("the reader has checked the rows"))
            }
        }
    }
}

impl Statement {
    /// The parameters, of which the `nudged` ones and all that follow from them are symbols. The nudges
    /// are numbered in the order of that list.
    pub(crate) fn scope(&self, nudged: &[&str], graph: &mut Graph) -> Result<Scope<'_>, Fault> {
        let mut scope = Scope::new(&self.parameters);
        scope.functions = &self.functions;
        for (name, definition) in self.definitions.iter().filter(|_| !nudged.is_empty()) {
            let place = nudged.iter().position(|own| own == name);
            if place.is_none() && matches!(definition, Definition::Numbers(_)) {
                continue;
            }
            let mut value = definition.lower(graph, &mut scope)?;
            if let Some(place) = place {
                let first: usize =
                    nudged[..place].iter().map(|name| self.parameters[*name].entries.len()).sum();
                let nudges = graph.inputs(Input::Nudge, first..first + value.entries.len());
                for (entry, nudge) in value.entries.iter_mut().zip(nudges.entries) {
                    *entry = graph.sum(*entry, nudge);
                }
            }
            scope.symbols.insert(name.clone(), value);
        }
        Ok(scope)
    }

    /// Whether the number of stages depends on any of these parameters.
    pub(crate) fn is_lengthened_by(&self, nudged: &[&str]) -> bool {
        let mut graph = Graph::default();
        let Ok(mut scope) = self.scope(nudged, &mut graph) else { return false };
        self.repeats.iter().any(|repeat| {
            repeat
                .lower(&mut graph, &mut scope)
                .is_ok_and(|count| count.entries.iter().any(|&id| graph.number(id).is_none()))
        })
    }
}
