//! A policy that rests on fitted inner values.

use mcco_engine::{Batch, Columns, Proposal};
use serde::{Deserialize, Serialize};

use crate::continuation::{Continuation, Prospect};
use crate::search::{Effort, Objective, Outcome, Search};
use crate::stage::Model;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fitted {
    /// One for each stage, but none for the last of a model that ends.
    pub(crate) stages: Vec<Option<Continuation>>,
    pub(crate) effort: Effort,
    /// What it expects of the first stage, and the largest typical size of any stage's value.
    pub(crate) value: f64,
    pub(crate) size: f64,
    /// The law under which the rare events that matter are common.
    pub(crate) proposal: Proposal,
    pub(crate) horizon: Horizon,
}

/// How far the paths of a policy go, and what they leave out.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Horizon {
    pub stages: usize,
    /// Today's worth of the values after those.
    pub beyond: f64,
    pub is_growing: bool,
    /// How far one stage of the fit may be off. That adds up for as long as paths last, and a path goes on if the sum could change its mind.
    pub doubt: f64,
}

/// A batch of choices that a policy has made.
pub(crate) struct Chosen<'a> {
    pub objective: Objective<'a>,
    pub prospect: Prospect<'a>,
    pub outcome: Outcome,
}

impl Chosen<'_> {
    pub fn aims(&self) -> Batch {
        self.objective.aims(self.outcome.inner.view())
    }
}

impl Fitted {
    /// The `model` with paths that go as far as this policy's must.
    pub(crate) fn reach<'a>(&self, model: Model<'a>) -> Model<'a> {
        Model { len: self.horizon.stages, ..model }
    }

    pub(crate) fn of(&self, model: Model<'_>, stage: usize) -> Option<&Continuation> {
        self.stages[model.place(stage)].as_ref()
    }

    /// What its searches may leave over all stages, which is about half the tolerance.
    pub(crate) fn allowance(&self, model: Model<'_>) -> f64 {
        self.effort.precision * self.size * model.length()
    }

    /// Chooses in these `known` states. Runs of `per` rows have the same outer entries.
    pub(crate) fn choose<'a>(
        &'a self,
        model: Model<'a>,
        stage: usize,
        known: Columns<'_>,
        per: usize,
    ) -> Chosen<'a> {
        let mut objective = Objective::new(model.site(stage), known, per);
        let prospect = match self.of(model, stage) {
            Some(fit) => fit.prospect(objective.outer(per).view()),
            None => Prospect::Terminal,
        };
        Search { prospect: &prospect, effort: self.effort }.run(&mut objective);
        Chosen { outcome: objective.outcome(&prospect), objective, prospect }
    }
}
