//! The `bandit` kind.

use mcco_commands::Runnable;
use mcco_document::Table;
use mcco_engine::InvalidInput;
use mcco_gradient::Differentiable;
use mcco_optim::FeasibleSet;
use mcco_table::FileError;

use super::{Bandit, Costs, Policy, weights};
use crate::bandit::{CostNoise, Proposal, Smoothing, paper_instance};

const KEYS: &[&str] = &[
    "kind",
    "temperature",
    "sinkhorn",
    "context_radius",
    "cost_radius",
    "ridge",
    "cost_noise",
    "context_weights",
    "proposal",
    "log",
];
const PROPOSALS: &[(&str, Proposal)] =
    &[("importance", Proposal::Importance), ("uniform", Proposal::Uniform)];
const NOISES: &[(&str, CostNoise)] = &[
    ("gaussian", CostNoise::Gaussian),
    ("lognormal", CostNoise::LogNormal),
    ("none", CostNoise::None),
];

pub(crate) fn read(table: &Table<'_>) -> Result<Box<dyn Runnable>, FileError> {
    if table.get("log").is_some() {
        return super::logged::read::read(table, smoothing);
    }
    table.allow_only(KEYS)?;
    let mut terms = paper_instance(table.required("cost_noise")?.choice(NOISES)?)
        .smoothing(smoothing(table)?)
        .proposal(table.optional("proposal", |value| value.choice(PROPOSALS))?.unwrap_or_default())
        .context_radius(table.number("context_radius")?)
        .cost_radius(table.number("cost_radius")?)
        .ridge(table.number("ridge")?);
    if let Some(file) = table.get("context_weights") {
        let (path, frame) = file.attachment(&weights::columns())?;
        let weights = weights::read(&frame, &path)?;
        table.source.attachments.describe(format!("{weights:?}"));
        terms = terms.context_weights(&weights);
    }
    Ok(Box::new(terms.build().map_err(|error| table.locate(error))?))
}

fn smoothing(table: &Table<'_>) -> Result<Smoothing, FileError> {
    match table.get("sinkhorn") {
        Some(eta) if table.get("temperature").is_some() => {
            Err(eta.error("sinkhorn takes the place of temperature; give only one"))
        }
        Some(eta) => eta.number().map(Smoothing::Sinkhorn),
        None => table.number("temperature").map(Smoothing::Temperature),
    }
}

impl<C: Costs, P: Policy> Runnable for Bandit<C, P> {
    mcco_commands::is_itself!(differentiable: dyn Differentiable);

    fn feasible_set(&self) -> Result<Box<dyn FeasibleSet>, InvalidInput> {
        Ok(Box::new(self.feasible_set()?))
    }
}
