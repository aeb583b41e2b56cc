//! A model as its file states it.

use mcco_estimate::Parameter;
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
    /// The names that nobody knows at this stage.
    pub hidden: Vec<String>,
    pub choice: Option<Choice>,
    pub update: Option<Script>,
    pub features: Option<Script>,
}

/// What a stage chooses.
pub(crate) struct Choice {
    pub maximizes: bool,
    pub unknowns: Vec<Unknown>,
}

pub(crate) struct Unknown {
    pub name: String,
    /// The least and the most.
    pub bounds: [Definition; 2],
    pub is_whole: bool,
    pub size: Option<usize>,
}

impl Block {
    pub fn unknowns(&self) -> &[Unknown] {
        self.choice.as_ref().map_or(&[], |choice| &choice.unknowns)
    }

    /// The names to which it gives a value that lasts.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        let assigned = [&self.draw]
            .into_iter()
            .chain(&self.update)
            .flat_map(|script| script.targets().map(|(name, _)| name));
        assigned
            .chain(self.observed.iter().map(|own| &own.0[..]))
            .chain(self.unknowns().iter().map(|own| &own.name[..]))
    }

    /// What it says beyond `draw` and `value`, whatever its spelling.
    pub fn canonical_choice(&self) -> String {
        let unknown = |Unknown { name, bounds: [min, max], is_whole, size }: &Unknown| {
            format!(
                "{name}:{}:{}:{is_whole}:{};",
                min.canonical(),
                max.canonical(),
                size.unwrap_or(0)
            )
        };
        let choice = self.choice.iter().map(|own| {
            format!("|{}|{}", own.maximizes, String::from_iter(own.unknowns.iter().map(unknown)))
        });
        let features = self.features.iter().map(|own| format!("|features {}", own.canonical()));
        choice
            .chain(self.update.iter().map(|own| format!("|{}", own.canonical())))
            .chain(features)
            .chain(self.hidden.iter().map(|name| format!("|hidden {name}")))
            .collect()
    }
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
    /// Which of those each stage is, and every `repeat` and `size` that gave the model its shape.
    pub order: Vec<usize>,
    pub repeats: Vec<Definition>,
    /// The stage from which the order repeats for ever.
    pub endless: Option<usize>,
    /// If the paths are rows of a table, the columns that each stage observes.
    pub data: Option<Vec<Vec<Column>>>,
}

/// The script of the block with this index that is at fault.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Part {
    Draw(usize),
    Value(usize),
    Update(usize),
    Features(usize),
    /// One of its unknowns, or that one's key with this name.
    Unknown(usize, usize, Option<&'static str>),
}

impl Part {
    pub fn place(self) -> &'static str {
        match self {
            Self::Draw(_) => "`draw`",
            Self::Value(_) => "`value`",
            Self::Update(_) => "`update`",
            Self::Features(_) => "`features`",
            Self::Unknown(..) => "a bound",
        }
    }
}

impl Definition {
    fn canonical(&self) -> String {
        match self {
            Self::Numbers(array) => {
                array.entries.iter().map(|number| format!("{number:e},")).collect()
            }
            Self::Formula(script) => script.canonical().into(),
            Self::List(items) => {
                items.iter().map(|item| format!("({})", item.canonical())).collect()
            }
        }
    }

    pub fn lower(&self, graph: &mut Graph, scope: &mut Scope<'_>) -> Result<Value, Fault> {
        match self {
            Self::Numbers(array) => Ok(graph.import(array)),
            Self::Formula(script) => {
                let names = scope.names.clone();
                let value = graph.run(script, scope);
                scope.names = names;
                Ok(value?.unwrap_or_else(|| Value::from_iter([])))
            }
            Self::List(items) => {
                let rows = items.iter().map(|item| item.lower(graph, scope));
                let rows = rows.collect::<Result<Vec<_>, _>>()?;
                Value::stacked(rows)
                    .ok_or_else(|| Fault::new(&(0..0), "the rows of this list differ in length"))
            }
        }
    }
}

impl Statement {
    /// The parameters, of which the `nudged` ones and all that follow from them are symbols. The nudges
    /// are numbered in the order of that list, and are constants if their `moves` are given.
    pub(crate) fn scope(
        &self,
        nudged: &[&str],
        moves: Option<&[f64]>,
        graph: &mut Graph,
    ) -> Result<Scope<'_>, Fault> {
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
                let own = first..first + value.entries.len();
                let nudges = match moves {
                    Some(moves) => moves[own].iter().map(|&by| graph.constant(by)).collect(),
                    None => graph.inputs(Input::Nudge, own).entries,
                };
                for (entry, nudge) in value.entries.iter_mut().zip(nudges) {
                    *entry = graph.sum(*entry, nudge);
                }
            }
            scope.symbols.insert(name.clone(), value);
        }
        Ok(scope)
    }

    /// Whether no node's children can be drawn, so that it is known only by whole paths.
    pub(crate) fn is_by_paths(&self) -> bool {
        self.data.is_some() || self.blocks.iter().any(|block| !block.hidden.is_empty())
    }

    pub(crate) fn has_choices(&self) -> bool {
        self.blocks.iter().any(|block| block.choice.is_some())
    }

    /// The names that stages give values to.
    pub(crate) fn names(&self) -> Vec<String> {
        std::collections::BTreeSet::from_iter(self.blocks.iter().flat_map(Block::names))
            .into_iter()
            .map(String::from)
            .collect()
    }

    pub(crate) fn parameter_names(&self) -> Vec<&str> {
        self.definitions.iter().map(|(name, _)| &name[..]).collect()
    }

    pub(crate) fn parameters_of(&self, names: &[&str]) -> Vec<Parameter> {
        names.iter().map(|name| Parameter::new(*name, &self.parameters[*name].entries)).collect()
    }

    /// Whether the number of stages depends on any of these parameters.
    pub(crate) fn is_lengthened_by(&self, nudged: &[&str]) -> bool {
        let mut graph = Graph::default();
        let Ok(mut scope) = self.scope(nudged, None, &mut graph) else { return false };
        self.repeats.iter().any(|repeat| {
            repeat
                .lower(&mut graph, &mut scope)
                .is_ok_and(|count| count.entries.iter().any(|&id| graph.number(id).is_none()))
        })
    }
}
