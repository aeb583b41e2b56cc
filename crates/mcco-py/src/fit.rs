//! A result's fit, for arrays of states.

use mcco_engine::Columns;
use mcco_guided::{Coordinates, Guide};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::errors::input;
use crate::problem::Problem;

#[pyclass(frozen, module = "mcco._native")]
pub struct Fit(Guide);

#[pymethods]
impl Fit {
    #[new]
    fn new(guide: &str) -> PyResult<Self> {
        serde_json::from_str(guide).map(Self).map_err(input)
    }

    /// States and values go column by column. Python stages need no `file`.
    fn values<'py>(
        &self,
        py: Python<'py>,
        file: Option<&Problem>,
        stage: usize,
        rows: usize,
        states: PyReadonlyArray1<'py, f64>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let states = states.as_array().to_vec();
        let subject = file.map(|file| file.file()?.runnable().map_err(input)).transpose()?;
        let states = Columns::new(&states, rows, states.len() / rows);
        let values = py.detach(|| {
            subject.map_or_else(
                || self.0.continuations(&Coordinates, stage, states),
                |subject| mcco_apps::commands::rule_values(subject, &self.0, stage, states),
            )
        });
        Ok(PyArray1::from_slice(py, values.map_err(input)?.view().as_slice()))
    }
}
