//! Least squares on polynomial terms, and on a layer of learned units beside them.

mod lens;
mod polynomial;
mod training;
mod units;

use mcco_oracle::{Batch, Columns, ColumnsMut, Noise, with_scratch};
use serde::{Deserialize, Serialize};

use crate::{Fit, Rows, Workers};
pub use lens::Lens;
use polynomial::{Basis, MOST_TERMS};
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
    /// The most terms that a degree above 1 may take.
    pub room: usize,
    /// The share by which each term's square is raised. More of it keeps the weights small where rows are few.
    pub ridge: f64,
    /// Set if the rows come in groups whose differences matter most.
    pub groups: Option<Groups>,
    /// The number of learned units.
    pub units: usize,
    /// Whether inputs that are never negative enter as logarithms.
    pub in_logs: bool,
    /// Whether an input beyond the sample counts as the sample's nearest end.
    pub is_confined: bool,
    /// A fit to similar rows, from whose units to start.
    pub start: Option<&'a Regression>,
    /// How far they then move.
    pub retraining: Retraining,
    /// Without a start, their first directions are drawn from this.
    pub noise: Noise,
}

impl<'a> Design<'a> {
    /// A polynomial alone.
    pub fn new(degrees: &'a [u32], degree: u32, noise: Noise) -> Self {
        Self {
            degrees,
            degree,
            room: MOST_TERMS,
            ridge: training::RIDGE,
            groups: None,
            units: 0,
            in_logs: false,
            is_confined: false,
            start: None,
            retraining: Retraining::Full,
            noise,
        }
    }
}

/// What becomes of the units that a fit takes over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Retraining {
    /// They stay as they are, so that the fit is linear in the targets.
    None,
    /// A step adapts them to a function that has only shifted a little.
    Brief,
    /// They are trained while that pays.
    Full,
}

/// Runs of rows that share most of their noise.
#[derive(Clone, Copy, Debug)]
pub struct Groups {
    /// The rows of each, which is a power of two up to [`CHUNK`].
    pub size: usize,
    /// The share that is kept of an error which a group has in common.
    pub common: f64,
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
        let basis = Basis::new(row, &[1.0], &Design::new(degrees, 0, Noise::new(0, 0)));
        Self { basis, coefficients: Vec::new(), spreads: vec![0.0; targets], layer: None }
    }

    /// The number of inputs.
    pub fn inputs(&self) -> usize {
        self.basis.inputs.len()
    }

    /// The number of learned units.
    pub fn units(&self) -> usize {
        self.layer.as_ref().map_or(0, Layer::units)
    }

    /// Predicts in double precision throughout, for a search that compares points close together. If `slopes`
    /// has columns, there must be one target, and they get its slope in each input.
    pub fn predict_finely(
        &self,
        inputs: Columns<'_>,
        mut targets: ColumnsMut<'_>,
        mut slopes: ColumnsMut<'_>,
    ) {
        with_scratch(inputs.rows(), inputs.width(), |mut scaled| {
            self.basis.scale(inputs, scaled.view_mut());
            match slopes.width() {
                0 => self.basis.evaluate(scaled.view(), &self.coefficients, targets.view_mut()),
                _ => self.basis.differentiate(
                    scaled.view(),
                    &self.coefficients,
                    targets.view_mut(),
                    slopes.view_mut(),
                ),
            }
            if let Some(layer) = &self.layer {
                layer.add_finely(scaled.view(), targets, slopes.view_mut());
            }
            self.basis.unscale(inputs, slopes);
        });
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
        let basis = Basis::new(rows.inputs, rows.weights, &design);
        Training::new(basis, rows, &design).run(design, workers)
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
