//! A model as the commands see it.

use std::sync::OnceLock;

use mcco_commands::{Abilities, Act, Decide, Describe, Runnable, Situation, Subproblem};
use mcco_engine::{InvalidInput, Problem};
use mcco_formula::Input;
use mcco_gradient::{Differentiable, Sloped};
use mcco_guided::Features;
use mcco_optim::{FeasibleSet, Region};

use crate::assemble::Outcome;
use crate::compile::Assembled;
use crate::inferences::describe;
use crate::nest::FormulaNest;
use crate::statement::Statement;

pub(crate) struct FormulaModel {
    pub statement: Statement,
    pub nest: FormulaNest,
    /// If draws read the decision, a nest whose states carry their derivatives. Or why there is no gradient.
    for_gradient: OnceLock<Result<Option<FormulaNest>, String>>,
}

impl FormulaModel {
    /// Gives `None` unless the `statement` is that of a plain nest.
    pub fn nest(statement: &Statement) -> Outcome<Option<FormulaNest>> {
        if statement.has_choices() || statement.endless.is_some() {
            return Ok(None);
        }
        Some(Assembled::new(statement, &[])?)
            .filter(Assembled::is_plain)
            .map(|own| own.compile(false))
            .transpose()
    }

    pub fn new(statement: Statement, nest: FormulaNest) -> Self {
        Self { statement, nest, for_gradient: OnceLock::new() }
    }

    fn for_gradient(&self) -> Result<&FormulaNest, &String> {
        let make = || {
            let assembled =
                Assembled::new(&self.statement, &[]).map_err(|(_, fault)| fault.message)?;
            let effect = assembled.effect(|input| matches!(input, Input::Decision(_)));
            effect.jump.clone().map_or(Ok(()), Err)?;
            let nest = effect.moves_states().then(|| assembled.compile(true));
            nest.transpose().map_err(|(_, fault)| fault.message)
        };
        self.for_gradient.get_or_init(make).as_ref().map(|own| own.as_ref().unwrap_or(&self.nest))
    }
}

impl Runnable for FormulaModel {
    fn problem(&self) -> &dyn Problem {
        &self.nest
    }

    fn differentiable(&self) -> Option<&dyn Differentiable> {
        self.for_gradient().ok().map(|nest| nest as _)
    }

    fn sloped(&self) -> Option<&dyn Sloped> {
        Some(&self.nest)
    }

    fn features(&self) -> Option<&dyn Features> {
        Some(&self.nest)
    }

    fn feasible_set(&self) -> Result<Box<dyn FeasibleSet>, InvalidInput> {
        Ok(Box::new(self.statement.decision.clone()))
    }

    fn abilities(&self) -> Abilities<'_> {
        Abilities {
            decide: Some(self),
            act: Some(self),
            vary: Some(self),
            tabulate: None,
            describe: Some(self),
            stored_paths: self.statement.is_by_paths().then_some(self),
            choose: None,
            stationary: None,
        }
    }
}

impl Decide for FormulaModel {
    fn knows_its_jumps(&self) -> bool {
        true
    }

    fn maximizes(&self) -> bool {
        self.statement.maximizes
    }

    fn constrain(&self, region: &mut Region) {
        self.statement.constraints.add_to(region);
    }

    fn why_no_gradient(&self) -> Option<String> {
        self.for_gradient().err().cloned()
    }
}

impl Describe for FormulaModel {
    fn inferences(&self) -> Vec<String> {
        describe(&self.nest)
    }

    fn names(&self) -> Vec<String> {
        self.statement.names()
    }

    fn length_of(&self, name: &str, stage: usize) -> Option<usize> {
        self.nest.stages[stage].integrand.lengths.get(name).copied()
    }

    fn state_names(&self, stage: usize) -> Vec<String> {
        let state = self.nest.stages[stage].integrand.state.iter();
        state
            .map(|(name, place)| place.map_or(name.clone(), |place| format!("{name}[{place}]")))
            .collect()
    }
}

impl Act for FormulaModel {
    fn situation(&self, stage: usize, state: &[f64]) -> Result<Situation<'_>, InvalidInput> {
        if stage + 1 == self.nest.stages.len() {
            let allowed = "before the last, whose `inner` is `terminal`";
            return Err(InvalidInput::new("stage", stage + 1, allowed));
        }
        let names = self.state_names(stage);
        if state.len() != names.len() {
            let names = if names.is_empty() { "none".into() } else { names.join(",") };
            let (given, number) = (state.len(), stage + 1);
            let complaint = format!("has {given} numbers, but stage {number} keeps these: {names}");
            return Err(InvalidInput::because("state", complaint));
        }
        let later = Subproblem::new(&self.nest, &self.nest, stage, state)?;
        Ok(Situation { labels: &["inner"], ..Situation::new(later, |_| None) })
    }
}
