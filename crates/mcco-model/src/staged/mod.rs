//! A model that is no plain nest, as the commands see it. Its stages choose, take other summaries than the mean, or never end.

mod assemble;
mod compile;
mod endless;
mod read;
mod summaries;

use mcco_choice::{Entry, Outline, Stage, Staged};
use mcco_commands::{Abilities, Choose, Decide, Describe, Omissions, Runnable, with_derivatives};
use mcco_engine::{InvalidInput, Problem};
use mcco_estimate::Parameter;
use mcco_optim::{FeasibleSet, Region};

use crate::assemble::Outcome;
use crate::inferences::{by_stages, of_draws};
use crate::statement::Statement;
use compile::compile;
pub(crate) use read::{read, stated};

pub(crate) struct StagedModel {
    statement: Statement,
    staged: Staged,
    outline: Outline,
}

impl StagedModel {
    pub fn new(statement: Statement) -> Outcome<Self> {
        let staged = compile(&statement, &[])?;
        Ok(Self { outline: Outline::refusing(&staged), statement, staged })
    }
}

impl Runnable for StagedModel {
    fn problem(&self) -> &dyn Problem {
        &self.outline
    }

    fn abilities(&self) -> Abilities<'_> {
        Abilities {
            choose: Some(self),
            decide: Some(self),
            describe: Some(self),
            ..Abilities::default()
        }
    }

    fn feasible_set(&self) -> Result<Box<dyn FeasibleSet>, InvalidInput> {
        Ok(Box::new(self.statement.decision.clone()))
    }
}

impl Decide for StagedModel {
    fn knows_its_jumps(&self) -> bool {
        true
    }

    fn maximizes(&self) -> bool {
        self.statement.maximizes
    }

    fn constrain(&self, region: &mut Region) {
        self.statement.constraints.add_to(region);
    }
}

impl Choose for StagedModel {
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

impl Describe for StagedModel {
    fn inferences(&self) -> Vec<String> {
        let model = self.staged.at(&[]);
        let bound = match model.stages.iter().position(|stage| !stage.is_affine()) {
    _ if !model.has_choices() && model.bend().is_some() => "bracket: from the tangent to the dual, if that is narrow enough".into(),
    _ if !model.has_choices() => "no bracket: the stages are not provably all convex, or all concave, and nondecreasing in `next`".into(),
    Some(stage) => format!("no bracket: stage {} is not provably affine and nondecreasing in `inner`", stage + 1),
    None if model.has_grid() => "bracket: from the policy's value to a dual bound".into(),
    None => "no bracket unless it is solved exactly: more than two numbers are controlled".into(),
};
        let cycle = model.cycle.map(|own| {
            format!(
                "from stage {} on: repeats for ever, and a round leaves at most {} of what follows",
                own.start + 1,
                own.factor as f32
            )
        });
        let each =
            Vec::from_iter(model.stages.iter().map(|stage| of_stage(stage, model.has_choices())));
        by_stages(&each).into_iter().chain(cycle).chain([bound]).collect()
    }

    fn names(&self) -> Vec<String> {
        self.statement.names()
    }

    fn length_of(&self, name: &str, stage: usize) -> Option<usize> {
        Some(
            self.staged
                .at(&[])
                .stage(stage)
                .listing
                .drawn
                .iter()
                .filter(|entry| entry.name == name)
                .count(),
        )
        .filter(|len| *len > 0)
    }

    fn state_names(&self, stage: usize) -> Vec<String> {
        self.staged.at(&[]).stage(stage).choice.known.iter().map(Entry::to_string).collect()
    }
}

fn of_stage(Stage { draws, choice, .. }: &Stage, has_choices: bool) -> String {
    let chosen = Vec::from_iter(choice.variables.iter().map(|own| own.entry.clone()));
    let (outer, controlled) =
        choice.kept.split_at(if has_choices { choice.outer } else { choice.kept.len() });
    let clause = |(verb, entries): (&str, &[Entry])| {
        let mut names = Vec::from_iter(entries.iter().map(|entry| &entry.name[..]));
        names.dedup();
        (!names.is_empty()).then(|| format!("; {verb} {}", names.join(", ")))
    };
    let clauses = [("chooses", &chosen[..]), ("controls", controlled), ("keeps", outer)];
    let mut summaries = Vec::from_iter(
        choice.formulas.iter().map(|own| format!("; takes a {}", own.summary.name())),
    );
    summaries.dedup();
    of_draws(&draws.whole)
        + &String::from_iter(clauses.into_iter().filter_map(clause).chain(summaries))
}
