//! A model whose stages choose, as the commands see it.

mod assemble;
mod compile;
mod read;

use mcco_choice::{Entry, Outline, Stage, Staged};
use mcco_commands::{Abilities, Choose, Describe, Omissions, Runnable, with_derivatives};
use mcco_engine::{InvalidInput, Problem};
use mcco_estimate::Parameter;

use crate::assemble::Outcome;
use crate::inferences::{by_stages, of_draws};
use crate::statement::Statement;
use compile::compile;
pub(crate) use read::{read, stated};

pub(crate) struct ChoiceModel {
    statement: Statement,
    staged: Staged,
    outline: Outline,
}

impl ChoiceModel {
    pub fn new(statement: Statement) -> Outcome<Self> {
        let staged = compile(&statement, &[])?;
        Ok(Self { outline: Outline::refusing(&staged), statement, staged })
    }
}

impl Runnable for ChoiceModel {
    fn problem(&self) -> &dyn Problem {
        &self.outline
    }

    fn abilities(&self) -> Abilities<'_> {
        Abilities { choose: Some(self), describe: Some(self), ..Abilities::default() }
    }
}

impl Choose for ChoiceModel {
    fn staged(&self) -> &Staged {
        &self.staged
    }

    fn nudged(
        &self,
        wanted: Option<&[String]>,
    ) -> Result<((Staged, Vec<Parameter>), Omissions), InvalidInput> {
        let statement = &self.statement;
        with_derivatives(&statement.parameter_names(), wanted, |names| {
            if statement.is_lengthened_by(names) {
                return Err("it sets a number of stages or of choices".into());
            }
            let staged = compile(statement, names).map_err(|(_, fault)| fault.message)?;
            let parameters = statement.parameters_of(names);
            staged.check_nudges(&parameters).map(|()| (staged, parameters))
        })
    }
}

impl Describe for ChoiceModel {
    fn inferences(&self) -> Vec<String> {
        let stages = &self.staged.stages;
        let bound = match stages.iter().position(|stage| !stage.is_affine) {
            Some(stage) => format!(
                "no bracket: stage {} is not provably affine and nondecreasing in `inner`",
                stage + 1
            ),
            None if self.staged.at(&[]).has_grid() => {
                "bracket: from the policy's value to a dual bound".into()
            }
            None => "no bracket unless it is solved exactly: more than two numbers are controlled"
                .into(),
        };
        by_stages(&Vec::from_iter(stages.iter().map(of_stage))).into_iter().chain([bound]).collect()
    }

    fn names(&self) -> Vec<String> {
        self.statement.names()
    }

    fn length_of(&self, name: &str, stage: usize) -> Option<usize> {
        Some(
            self.staged.stages[stage]
                .listing
                .drawn
                .iter()
                .filter(|entry| entry.name == name)
                .count(),
        )
        .filter(|len| *len > 0)
    }

    fn state_names(&self, stage: usize) -> Vec<String> {
        self.staged.stages[stage].choice.known.iter().map(Entry::to_string).collect()
    }
}

fn of_stage(Stage { draws, choice, .. }: &Stage) -> String {
    let chosen = Vec::from_iter(choice.variables.iter().map(|own| own.entry.clone()));
    let (outer, controlled) = choice.kept.split_at(choice.outer);
    let clause = |(verb, entries): (&str, &[Entry])| {
        let mut names = Vec::from_iter(entries.iter().map(|entry| &entry.name[..]));
        names.dedup();
        (!names.is_empty()).then(|| format!("; {verb} {}", names.join(", ")))
    };
    let clauses = [("chooses", &chosen[..]), ("controls", controlled), ("keeps", outer)];
    of_draws(&draws.whole) + &String::from_iter(clauses.into_iter().filter_map(clause))
}
