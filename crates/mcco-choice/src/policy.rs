//! A policy as a product: its choice in any state, and its paths.

use mcco_engine::{Batch, Columns, Error, Guard, InvalidInput, Noise};
use mcco_formula::Chance;
use serde::{Deserialize, Serialize};

use crate::batches::side_by_side;
use crate::cloud::{Cloud, Fan};
use crate::continuation::{Continuation, Form};
use crate::exact::Exact;
use crate::fitted::Fitted;
use crate::stage::{Model, Stage, Staged};

/// This is stored in users' files, so later releases must go on reading its form.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Policy {
    Exact(Exact),
    Fitted(Fitted),
}

impl Policy {
    /// Whether it has the shape of a policy for these stages.
    pub fn fits(&self, staged: &Staged) -> bool {
        let fits = |(fit, stage): (&Option<Continuation>, &Stage)| {
            let choice = &stage.choice;
            let (inputs, knots) = fit
                .as_ref()
                .and_then(Continuation::grid)
                .map_or((choice.kept.len(), 1), |grid| (choice.outer, grid.len()));
            fit.as_ref().is_none_or(|own| {
                own.regression.inputs() == inputs
                    && own.regression.spreads.len() == knots * choice.inner
            })
        };
        match self {
            Self::Exact(exact) => exact.choices.len() == staged.stages.len(),
            Self::Fitted(fitted) => {
                fitted.stages.len() == staged.stages.len()
                    && fitted.stages.iter().zip(&staged.stages).all(fits)
            }
        }
    }

    /// Whether it has tables that differ from path to path, so that paths cannot share their fans.
    pub(crate) fn has_noisy_tables(&self) -> bool {
        let is_noisy =
            |fit: &Continuation| matches!(fit.form, Form::Tables { is_constant: false, .. });
        matches!(self, Self::Fitted(fitted) if fitted.stages.iter().flatten().any(is_noisy))
    }

    /// What it expects of the first stage.
    pub(crate) fn expected(&self) -> f64 {
        match self {
            Self::Exact(exact) => exact.value,
            Self::Fitted(fitted) => fitted.value,
        }
    }

    /// The choice in each of these states, which hold what is known at the stage. A model without choices gives its inner values.
    pub fn choose(
        &self,
        model: Model<'_>,
        stage: usize,
        known: Columns<'_>,
    ) -> Result<Batch, Error> {
        let site = model.site(stage);
        let width =
            if model.has_choices() { site.choice.variables.len() } else { site.choice.inner };
        match self {
            _ if known.rows() == 0 => Ok(Batch::zeros(0, width)),
            Self::Fitted(fitted) => {
                let chosen = fitted.choose(model, stage, known, 1);
                chosen
                    .objective
                    .check(known, &chosen.outcome)
                    .map_err(|fault| site.fault(fault))?;
                Ok(if model.has_choices() {
                    chosen.objective.choice().into()
                } else {
                    chosen.outcome.inner
                })
            }
            Self::Exact(exact) => {
                let look_up = |exact: &Exact, stage: usize| {
                    let mut choices = Batch::zeros(known.rows(), width);
                    for row in 0..known.rows() {
                        let found = exact.choices[stage]
                            .get(&Vec::from_iter(known.row(row).map(|own| own + 0.0)))?;
                        choices.view_mut().set_row(row, found.iter().copied());
                    }
                    Some(choices)
                };
                if let Some(choices) = look_up(exact, stage) {
                    return Ok(choices);
                }
                // The model's start leads to none of these states, so they are solved for now.
                let later = Exact::solve(
                    Model { stages: &model.stages[stage..], len: model.len - stage, ..model },
                    Some(known),
                    &mut Unlimited,
                )?;
                let complaint = "cannot be reached from the model's start, and lead to too many others to be solved exactly. Give fewer at a time";
                later
                    .and_then(|later| look_up(&later, 0))
                    .ok_or_else(|| InvalidInput::because("the states", complaint).into())
            }
        }
    }

    /// The choice of a first stage that has no chance in it.
    pub fn first_choice(&self, model: Model<'_>) -> Result<Vec<f64>, Error> {
        let known = Fan::new(model, 0, &Cloud::start(1, 1), Noise::new(0, 0)).child(1.0);
        Ok(self.choose(model, 0, known.view())?.view().as_slice().to_vec())
    }

    /// Follows fresh paths. For each stage it gives what is known, what [`Policy::choose`] makes of that, and all names after that.
    pub fn simulate(
        &self,
        model: Model<'_>,
        paths: usize,
        mut noise: Noise,
    ) -> Result<Vec<[Batch; 3]>, Error> {
        let none = Columns::empty(paths);
        let mut stages = Vec::<[Batch; 3]>::new();
        for stage in 0..model.len {
            let site = model.site(stage);
            let listing = &site.stage.listing;
            let before = stages.last().map_or(none, |own| own[2].view());
            let [mut drawn, mut after] =
                [&listing.drawn, &listing.after].map(|names| Batch::zeros(paths, names.len()));
            site.run(&listing.draws, [before, none], Chance::Noise(&mut noise), drawn.view_mut())
                .map_err(|fault| site.fault(fault))?;
            let known = listing
                .known
                .iter()
                .map(|&entry| Columns::new(drawn.view().column(entry), paths, 1));
            let known = side_by_side(&Vec::from_iter([none].into_iter().chain(known)));
            let choice = self.choose(model, stage, known.view())?;
            let inputs = side_by_side(&[drawn.view(), choice.view()]);
            site.run(&listing.update, [inputs.view(), none], Chance::None, after.view_mut())
                .map_err(|fault| site.fault(fault))?;
            stages.push([known, choice, after]);
        }
        Ok(stages)
    }
}

/// Using a policy is quick, and comes after a run's budgets.
struct Unlimited;

impl Guard for Unlimited {
    fn count(&mut self, _nodes: usize, _are_leaves: bool) -> Result<(), Error> {
        Ok(())
    }
}
