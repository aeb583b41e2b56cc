//! The `nested-risk` kind.

use mcco_commands::Runnable;
use mcco_document::Table;
use mcco_engine::{InvalidInput, Oracle, check};
use mcco_gradient::Differentiable;
use mcco_optim::{FeasibleSet, Simplex};
use mcco_table::FileError;

use super::NestedRisk;
use crate::keys::{gaussian_noise, locate};

/// Dense covariances grow with the square of this.
const MAX_WEIGHTS: usize = 1000;

pub(crate) fn read(table: &Table<'_>) -> Result<Box<dyn Runnable>, FileError> {
    table.allow_only(&["kind", "risk_aversion", "weights", "noise"])?;
    let sized = |key: &str, what: &str, most| {
        let value = table.required(key)?;
        let numbers = value.numbers()?;
        check::count(&format!("the number of {what}"), numbers.len(), 1, most)
            .map(|_| numbers)
            .map_err(|error| value.error(error))
    };
    let aversion = sized("risk_aversion", "stages in risk_aversion", check::MAX_STAGES)?;
    let weights = sized("weights", "weights", MAX_WEIGHTS)?;
    let risk = NestedRisk::new(gaussian_noise(table, weights.len())?, &aversion, &weights);
    Ok(Box::new(risk.map_err(|error| locate(table, error))?))
}

impl<O: Oracle> Runnable for NestedRisk<O> {
    mcco_commands::is_itself!(differentiable: dyn Differentiable);

    fn feasible_set(&self) -> Result<Box<dyn FeasibleSet>, InvalidInput> {
        Ok(Box::new(Simplex))
    }
}
