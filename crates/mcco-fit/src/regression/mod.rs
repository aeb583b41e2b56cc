//! Least squares on polynomial terms, and on a layer of learned units beside them.

mod polynomial;
mod training;
mod units;

use mcco_oracle::{Batch, Columns, ColumnsMut, Noise, with_scratch};
use serde::{Deserialize, Serialize};

use crate::{Fit, Rows, Workers};
use polynomial::Basis;
pub use polynomial::{count_terms, spread};
pub use training::CHUNK;
use training::Training;
use units::Layer;

/// What a [`Regression`] is made of.
pub struct Design<'a> {
    /// The degree that each input counts as. One of 0 gets a linear term, and no unit reads it.
    pub degrees: &'a [u32],
    /// The degree of the polynomial, where there is room for it.
    pub degree: u32,
    /// The number of learned units.
    pub units: usize,
    /// Whether inputs that are never negative enter as logarithms.
    pub in_logs: bool,
    /// A fit to similar rows, from whose units to start.
    pub start: Option<&'a Regression>,
    /// Otherwise their first directions are drawn from this.
    pub noise: Noise,
}

/// A polynomial plus learned units, for each target.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Regression {
    basis: Basis,
    coefficients: Vec<Vec<f64>>,
    /// The standard deviation of each target about its fitted values.
    pub spreads: Vec<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    layer: Option<Layer>,
}

impl Regression {
    /// One that has the inputs of a `row` and so many targets, but is never asked to predict.
    pub fn unused(row: Columns<'_>, degrees: &[u32], targets: usize) -> Self {
        let basis = Basis::new(row, &[1.0], degrees, 0, false);
        Self { basis, coefficients: Vec::new(), spreads: vec![0.0; targets], layer: None }
    }

    /// The number of inputs.
    pub fn inputs(&self) -> usize {
        self.basis.inputs.len()
    }
}

impl Fit for Regression {
    type Options<'a> = Design<'a>;

    fn train<W: Workers>(
        parts: &[Rows<'_>],
        design: Design<'_>,
        workers: &mut W,
    ) -> Result<Self, W::Error> {
        let &[rows] = parts else {
            let inputs = Batch::stacked(parts.iter().map(|part| part.inputs));
            let targets = Batch::stacked(parts.iter().map(|part| part.targets));
            let weights = Vec::from_iter(parts.iter().flat_map(|part| part.weights).copied());
            let rows = Rows { inputs: inputs.view(), targets: targets.view(), weights: &weights };
            return Self::train(&[rows], design, workers);
        };
        let Design { degrees, degree, in_logs, .. } = design;
        let basis = Basis::new(rows.inputs, rows.weights, degrees, degree, in_logs);
        Training::new(basis, rows).run(design, workers)
    }

    fn predict(&self, inputs: Columns<'_>, mut targets: ColumnsMut<'_>) {
        with_scratch(inputs.rows(), inputs.width(), |mut scaled| {
            self.basis.scale(inputs, scaled.view_mut());
            self.basis.evaluate(scaled.view(), &self.coefficients, targets.view_mut());
            if let Some(layer) = &self.layer {
                layer.add_to(scaled.view(), targets);
            }
        });
    }
}
