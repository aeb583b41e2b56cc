//! What a Python problem asks of its decision.

use mcco_engine::InvalidInput;
use mcco_optim::{Ball, Bounds, Constraint, FeasibleSet, Region, Row, Simplex, Unconstrained};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use serde::Deserialize;

use crate::hooks::call_error;

/// JSON has no infinity, so an open side is null.
type Sides = [Option<f64>; 2];

fn closed([low, high]: Sides) -> [f64; 2] {
    [low.unwrap_or(f64::NEG_INFINITY), high.unwrap_or(f64::INFINITY)]
}

/// A set onto which a descent by steps can project.
#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Set {
    Bounds(Vec<Sides>),
    Ball(Vec<f64>, f64),
    Simplex,
}

#[derive(Deserialize)]
pub struct Search {
    set: Option<Set>,
    /// The adapter gives their values and slopes.
    constraints: Vec<(String, Sides)>,
    whole: Vec<usize>,
    pub maximizes: bool,
}

impl Search {
    pub fn set(&self) -> Result<Box<dyn FeasibleSet>, InvalidInput> {
        let refuse =
            |error| InvalidInput::because("feasible", format!("is not a valid set: {error}"));
        Ok(match &self.set {
            None => Box::new(Unconstrained),
            Some(Set::Bounds(sides)) => {
                let (lower, upper): (Vec<_>, Vec<_>) =
                    sides.iter().map(|&own| closed(own).into()).unzip();
                Box::new(Bounds::new(&lower, &upper).map_err(refuse)?)
            }
            Some(Set::Ball(center, radius)) => {
                Box::new(Ball::new(center, *radius).map_err(refuse)?)
            }
            Some(Set::Simplex) => Box::new(Simplex),
        })
    }

    pub fn constrain(&self, adapter: &Py<PyAny>, region: &mut Region) {
        self.whole.iter().for_each(|&index| region.make_whole(index));
        if self.constraints.is_empty() {
            return;
        }
        let adapter = Python::attach(|py| adapter.clone_ref(py));
        let named = |(name, sides): &(String, Sides)| Constraint {
            name: name.clone(),
            limits: closed(*sides),
        };
        region.constrain(self.constraints.iter().map(named), move |x| {
            Python::attach(|py| {
                let rows =
                    adapter.bind(py).call_method1("constraints", (PyArray1::from_slice(py, x),));
                let rows: PyReadonlyArray1<'_, f64> =
                    rows.map_err(|error| call_error(py, error))?.extract()?;
                let row = |own: &[f64]| Row { value: own[0], slopes: own[1..].to_vec() };
                Ok(rows.as_slice()?.chunks(1 + x.len()).map(row).collect())
            })
        });
    }
}
