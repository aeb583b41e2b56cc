//! A problem whose stages are Python functions.

use mcco_apps::commands::Runnable;
use mcco_commands::{Abilities, Decide};
use mcco_engine::{
    CallError, Columns, ColumnsMut, Integrands, InvalidInput, Nodes, Oracle, Problem, Shape,
};
use mcco_gradient::{DecisionSlopes, Differentiable, FiniteDifferences, Slopes};
use mcco_optim::{FeasibleSet, Region};
use mcco_oracle::Tape;
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::call::PyCallArgs;
use pyo3::prelude::*;
use serde::Deserialize;

use crate::feasible::Search;

/// A stream that Python owns, so that a sampler may keep it.
#[pyclass(module = "mcco._native")]
pub struct Noise(mcco_estimate::Noise);

impl Noise {
    fn array<'py>(
        &mut self,
        py: Python<'py>,
        len: usize,
        fill: fn(&mut mcco_estimate::Noise, &mut [f64]),
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let mut values = Vec::new();
        values
            .try_reserve_exact(len)
            .map_err(|error| pyo3::exceptions::PyMemoryError::new_err(error.to_string()))?;
        values.resize(len, 0.0);
        fill(&mut self.0, &mut values);
        Ok(PyArray1::from_vec(py, values))
    }
}

#[pymethods]
impl Noise {
    #[new]
    fn new(stream: u64) -> Self {
        Self(mcco_estimate::Noise::new(0, stream))
    }

    fn normals<'py>(&mut self, py: Python<'py>, len: usize) -> PyResult<Bound<'py, PyArray1<f64>>> {
        self.array(py, len, mcco_estimate::Noise::normals)
    }

    fn uniforms<'py>(
        &mut self,
        py: Python<'py>,
        len: usize,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        self.array(py, len, mcco_estimate::Noise::uniforms)
    }

    fn key(&mut self) -> [u64; 4] {
        key(&mut self.0)
    }

    /// Whether the normals and uniforms are those of a fan.
    fn is_spread(&self) -> bool {
        self.0.is_spread()
    }
}

fn key(noise: &mut mcco_estimate::Noise) -> [u64; 4] {
    let mut key = [0; 4];
    noise.words(&mut key);
    key
}

fn move_tape(from: &mut mcco_estimate::Noise, to: &mut mcco_estimate::Noise) {
    let mut tape = Tape::default();
    from.swap_tape(&mut tape);
    to.swap_tape(&mut tape);
}

#[derive(Deserialize)]
struct StageSpec {
    state_dim: usize,
    value_dim: usize,
    smooth: bool,
    plain_mean: bool,
    log_mean_exp: bool,
    convex: bool,
    concave: bool,
    nondecreasing: bool,
    jacobian: bool,
    decision_jacobian: bool,
}

#[derive(Deserialize)]
pub struct Spec {
    stages: Vec<StageSpec>,
    decision: Vec<f64>,
    deterministic_start: bool,
    #[serde(flatten)]
    search: Search,
}

pub struct Callbacks {
    /// The Python object that checks shapes and calls the user's functions.
    pub adapter: Py<PyAny>,
    pub spec: Spec,
}

impl Callbacks {
    /// Calls a method of the adapter, and copies the flat array that it returns.
    fn call<'py>(
        &self,
        py: Python<'py>,
        method: &str,
        arguments: impl PyCallArgs<'py>,
        mut out: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let result: PyReadonlyArray1<'py, f64> = self
            .adapter
            .bind(py)
            .call_method1(method, arguments)
            .map_err(|error| crate::hooks::call_error(py, error))?
            .extract()?;
        let result = result.as_slice()?;
        if result.len() != out.rows() * out.width() {
            return Err("the adapter returned an array of the wrong size".into());
        }
        out.as_mut_slice().copy_from_slice(result);
        Ok(())
    }

    fn call_at(
        &self,
        method: &str,
        nodes: Nodes<'_>,
        out: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        Python::attach(|py| {
            let [states, inner, decision] =
                [nodes.states.as_slice(), nodes.inner.as_slice(), nodes.decision]
                    .map(|values| PyArray1::from_slice(py, values));
            self.call(py, method, (nodes.stage, nodes.rows(), states, inner, decision), out)
        })
    }
}

impl Oracle for Callbacks {
    fn state_dim(&self, stage: usize) -> usize {
        self.spec.stages[stage].state_dim
    }

    fn sample(
        &self,
        stage: usize,
        parents: Columns<'_>,
        noise: &mut mcco_estimate::Noise,
        states: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let mut own = mcco_estimate::Noise::keyed(key(noise), 0);
        move_tape(noise, &mut own);
        Python::attach(|py| {
            let own = Bound::new(py, Noise(own))?;
            let arguments =
                (stage, parents.rows(), PyArray1::from_slice(py, parents.as_slice()), &own);
            let outcome = self.call(py, "sample", arguments, states);
            move_tape(&mut own.try_borrow_mut().map_err(PyErr::from)?.0, noise);
            outcome
        })
    }

    fn deterministic_start(&self) -> bool {
        self.spec.deterministic_start
    }
}

impl Integrands for Callbacks {
    fn stages(&self) -> usize {
        self.spec.stages.len()
    }

    fn evaluate(&self, nodes: Nodes<'_>, values: ColumnsMut<'_>) -> Result<(), CallError> {
        self.call_at("integrand", nodes, values)
    }

    fn value_dim(&self, stage: usize) -> usize {
        self.spec.stages[stage].value_dim
    }

    fn decision(&self) -> Vec<f64> {
        self.spec.decision.clone()
    }

    fn is_smooth(&self, stage: usize) -> bool {
        self.spec.stages[stage].smooth
    }

    fn needs_plain_mean(&self, stage: usize) -> bool {
        self.spec.stages[stage].plain_mean
    }

    fn takes_log_mean_exp(&self, stage: usize) -> bool {
        self.spec.stages[stage].log_mean_exp
    }

    fn inner_shape(&self, stage: usize) -> Shape {
        let mut shape = Shape::default();
        let spec = &self.spec.stages[stage];
        (shape.convex, shape.concave, shape.nondecreasing) =
            (spec.convex, spec.concave, spec.nondecreasing);
        shape
    }
}

/// The callbacks, with finite differences for the Jacobians that were not given.
pub struct Stated<'a> {
    pub callbacks: &'a Callbacks,
    pub differences: &'a FiniteDifferences<Callbacks>,
}

impl Integrands for Stated<'_> {
    mcco_engine::forward_integrands!(callbacks);
}

impl Problem for Stated<'_> {
    fn oracle(&self) -> &dyn Oracle {
        self.callbacks
    }
}

impl Slopes for Stated<'_> {
    fn slopes(
        &self,
        nodes: Nodes<'_>,
        values: ColumnsMut<'_>,
        jacobian: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        if !self.callbacks.spec.stages[nodes.stage].jacobian {
            return self.differences.slopes(nodes, values, jacobian);
        }
        self.evaluate(nodes, values)?;
        self.callbacks.call_at("jacobian", nodes, jacobian)
    }
}

impl DecisionSlopes for Stated<'_> {
    fn decision_slopes(&self, nodes: Nodes<'_>, jacobian: ColumnsMut<'_>) -> Result<(), CallError> {
        if !self.callbacks.spec.stages[nodes.stage].decision_jacobian {
            return self.differences.decision_slopes(nodes, jacobian);
        }
        self.callbacks.call_at("decision_jacobian", nodes, jacobian)
    }
}

impl Runnable for Stated<'_> {
    fn problem(&self) -> &dyn Problem {
        self
    }

    fn differentiable(&self) -> Option<&dyn Differentiable> {
        Some(self)
    }

    fn feasible_set(&self) -> Result<Box<dyn FeasibleSet>, InvalidInput> {
        self.callbacks.spec.search.set()
    }

    fn abilities(&self) -> Abilities<'_> {
        Abilities { decide: Some(self), ..Abilities::default() }
    }
}

impl Decide for Stated<'_> {
    fn maximizes(&self) -> bool {
        self.callbacks.spec.search.maximizes
    }

    fn constrain(&self, region: &mut Region) {
        self.callbacks.spec.search.constrain(&self.callbacks.adapter, region);
    }
}
