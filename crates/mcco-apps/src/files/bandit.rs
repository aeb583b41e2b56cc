//! The `bandit` kind.

use super::table::Table;
use super::{Content, FileError, weights};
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

pub(super) fn read(table: &Table<'_>) -> Result<Content, FileError> {
    if table.get("log").is_some() {
        return super::log::read(table);
    }
    table.allow_only(KEYS)?;
    let mut terms = paper_instance(table.required("cost_noise")?.choice(NOISES)?)
        .smoothing(smoothing(table)?)
        .proposal(table.optional("proposal", |value| value.choice(PROPOSALS))?.unwrap_or_default())
        .context_radius(table.required("context_radius")?.number()?)
        .cost_radius(table.required("cost_radius")?.number()?)
        .ridge(table.required("ridge")?.number()?);
    if let Some(file) = table.get("context_weights") {
        let (path, frame) = file.attachment(&weights::columns())?;
        let weights = weights::read(&frame, &path)?;
        table.source.attachments.describe(format!("{weights:?}"));
        terms = terms.context_weights(&weights);
    }
    Ok(Content::Problem(Box::new(terms.build().map_err(|error| table.locate(error))?)))
}

pub(super) fn smoothing(table: &Table<'_>) -> Result<Smoothing, FileError> {
    match table.get("sinkhorn") {
        Some(eta) if table.get("temperature").is_some() => {
            Err(eta.error("sinkhorn takes the place of temperature; give only one"))
        }
        Some(eta) => eta.number().map(Smoothing::Sinkhorn),
        None => table.required("temperature")?.number().map(Smoothing::Temperature),
    }
}
