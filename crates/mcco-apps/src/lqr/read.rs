//! The `lqr` kind.

use mcco_commands::Runnable;
use mcco_document::{Table, Value};
use mcco_engine::Oracle;
use mcco_gradient::Differentiable;
use mcco_table::FileError;

use super::endless::Endless;
use super::{LinearSystem, Lqr, RiskAverseLqr};
use crate::keys::{endless, gaussian_noise, locate, stages};

pub(crate) fn read(table: &Table<'_>) -> Result<Box<dyn Runnable>, FileError> {
    table.allow_only(&[
        "kind",
        "stages",
        "a",
        "b",
        "q",
        "r",
        "terminal",
        "cross",
        "discount",
        "risk_aversion",
        "noise",
    ])?;
    let endless = endless(table)?;
    let stages = if endless.is_some() { 1 } else { stages(table)? };
    let matrix = |key| table.required(key)?.matrix();
    let terminal =
        if endless.is_some() && table.get("terminal").is_none() { "q" } else { "terminal" };
    let [a, b, q, r, terminal] = ["a", "b", "q", "r", terminal].map(matrix);
    let system =
        LinearSystem::new(a?, b?, q?, r?, terminal?).map_err(|error| table.locate(error))?;
    let cross = table.optional("cross", Value::matrix)?;
    let system = cross.into_iter().try_fold(system, LinearSystem::with_cross);
    let mut system = system.map_err(|error| table.locate(error))?;
    if let Some(stated) = table.get("discount") {
        if table.get("risk_aversion").is_some() {
            return Err(stated.error("a regulator has `discount` or `risk_aversion`, but not both"));
        }
        system.discount = Some(stated.number()?)
            .filter(|own| (0.0..=1.0).contains(own))
            .ok_or_else(|| stated.must_be("a factor from 0 to 1, such as 0.95"))?;
    }
    let noise = gaussian_noise(table, system.states())?;
    if endless.is_some() {
        return Ok(Box::new(Endless::new(system, noise).map_err(|error| table.locate(error))?));
    }
    Ok(match table.optional("risk_aversion", Value::number)? {
        None => Box::new(Lqr::new(&system, noise, stages).map_err(|error| table.locate(error))?),
        Some(theta) => Box::new(
            RiskAverseLqr::new(&system, noise, stages, theta)
                .map_err(|error| locate(table, error))?,
        ),
    })
}

impl<O: Oracle> Runnable for RiskAverseLqr<O> {
    mcco_commands::is_itself!(differentiable: dyn Differentiable);
}
