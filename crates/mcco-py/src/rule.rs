//! The policy of a model with choices, for arrays of states.

use std::path::PathBuf;

use mcco_apps::commands::DecisionRule;
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::errors::{from_run, input};

#[pyclass(frozen, module = "mcco._native")]
pub struct Chooser(DecisionRule);

#[pymethods]
impl Chooser {
    #[new]
    fn new(py: Python<'_>, text: &str) -> PyResult<Self> {
        py.detach(|| DecisionRule::from_json(text, "of the policy")).map(Self).map_err(from_run)
    }

    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        py.detach(|| DecisionRule::load(path)).map(Self).map_err(from_run)
    }

    fn save(&self, path: PathBuf) -> PyResult<()> {
        self.0.save(path).map_err(from_run)
    }

    fn text(&self) -> String {
        self.0.to_json().to_string()
    }

    fn names(&self, stage: usize) -> PyResult<(Vec<String>, Vec<String>)> {
        Ok((self.0.state_names(stage).map_err(input)?, self.0.choice_names(stage).map_err(input)?))
    }

    /// States and choices go row by row.
    fn choose<'py>(
        &self,
        py: Python<'py>,
        stage: usize,
        rows: usize,
        states: PyReadonlyArray1<'py, f64>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let states = states.as_array().to_vec();
        let width = states.len() / rows.max(1);
        let states = Vec::from_iter((0..rows).map(|row| &states[row * width..][..width]));
        let choices = py.detach(|| self.0.choose(stage, &states)).map_err(from_run)?;
        Ok(PyArray1::from_vec(py, choices.concat()))
    }
}
