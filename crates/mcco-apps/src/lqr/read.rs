//! The `lqr` kind.

use mcco_commands::Runnable;
use mcco_document::{Table, Value};
use mcco_engine::Oracle;
use mcco_gradient::Differentiable;
use mcco_table::FileError;

use super::{LinearSystem, Lqr, RiskAverseLqr};
use crate::keys::{gaussian_noise, locate, stages};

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
        "risk_aversion",
        "noise",
    ])?;
    let stages = stages(table)?;
    let matrix = |key| table.required(key)?.matrix();
    let [a, b, q, r, terminal] = ["a", "b", "q", "r", "terminal"].map(matrix);
    let system =
        LinearSystem::new(a?, b?, q?, r?, terminal?).map_err(|error| table.locate(error))?;
    let cross = table.optional("cross", Value::matrix)?;
    let system = cross.into_iter().try_fold(system, LinearSystem::with_cross);
    let system = system.map_err(|error| table.locate(error))?;
    let noise = gaussian_noise(table, system.states())?;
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
