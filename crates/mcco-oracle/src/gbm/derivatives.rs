//! How the prices, and the density of a step, move with the parameters.

use mcco_simd::{add_scaled, lane, vectorized};
use nalgebra::DMatrix;

use super::{Gbm, Mixing};
use crate::{
    Batch, CallError, Columns, ColumnsMut, InvalidInput, Parameter, Parametric, Transitions,
};

/// The inverse of the correlation matrix.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub enum Precision {
    /// `own·zᵢ + shared·Σz`.
    Uniform {
        own: f64,
        shared: f64,
    },
    Matrix(DMatrix<f64>),
}

/// The parameters are `spot`, `drift` and `volatility`. An asset without volatility shows no noise, so
/// its derivative in that is given as 0.
impl Parametric for Gbm {
    fn parameters(&self) -> Vec<Parameter> {
        let drift = Vec::from_iter(
            self.log_drift.iter().zip(&self.volatility).map(|(log, v)| log + v * v / 2.0),
        );
        vec![
            Parameter::new("spot", &self.spot),
            Parameter::new("drift", &drift),
            Parameter::new("volatility", &self.volatility),
        ]
    }

    fn pull_back(
        &self,
        draws: Transitions<'_>,
        mut parents: ColumnsMut<'_>,
        parameters: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let step = self.steps[draws.stage];
        let assets = self.spot.len();
        let (mut spots, rest) = parameters.split(assets);
        let (mut drifts, mut volatilities) = rest.split(assets);
        for (asset, &volatility) in self.volatility.iter().enumerate() {
            let first;
            let (before, earlier) = if draws.stage == 0 {
                first = vec![self.spot[asset]; draws.states.rows()];
                (&first[..], spots.column(asset))
            } else {
                (draws.parents.column(asset), parents.column(asset))
            };
            let shift = self.log_drift[asset] * step;
            let inverse = if volatility > 0.0 { 1.0 / volatility } else { 0.0 };
            let inputs =
                draws.adjoints.column(asset).iter().zip(draws.states.column(asset)).zip(before);
            let outputs =
                earlier.iter_mut().zip(drifts.column(asset)).zip(volatilities.column(asset));
            vectorized! {
                for (((adjoint, price), before), ((earlier, drift), vega)) in inputs.zip(outputs) {
                    // A price may have underflowed.
                    let growth = if *price > 0.0 { price / before } else { 1.0 };
                    *earlier += adjoint * growth;
                    *drift += adjoint * price * step;
                    *vega += adjoint * price * ((lane::ln(growth) - shift) * inverse - volatility * step);
                }
            }
        }
        Ok(())
    }
}

impl Gbm {
    /// The time from the stage before to this one.
    #[doc(hidden)]
    pub fn step(&self, stage: usize) -> f64 {
        self.steps[stage]
    }

    /// The same dates and correlation with other terms.
    #[doc(hidden)]
    pub fn with_terms(
        &self,
        spot: &[f64],
        drift: &[f64],
        volatility: &[f64],
    ) -> Result<Self, InvalidInput> {
        let times = self.steps.iter().scan(0.0, |time, step| {
            *time += step;
            Some(*time)
        });
        let terms = Self::builder(spot, &Vec::from_iter(times)).drift(drift).volatility(volatility);
        Ok(Self { mixing: self.mixing.clone(), ..terms.build()? })
    }

    /// `None` if a step has no density.
    #[doc(hidden)]
    pub fn precision(&self) -> Option<Precision> {
        let assets = self.spot.len();
        match &self.mixing {
            _ if self.volatility.contains(&0.0) => None,
            Mixing::None => Some(Precision::Uniform { own: 1.0, shared: 0.0 }),
            Mixing::Uniform { own, shared } => {
                let [across, along] =
                    [*own, own + assets as f64 * shared].map(|root| 1.0 / (root * root));
                (across.max(along) < 1e10).then(|| Precision::Uniform {
                    own: across,
                    shared: (along - across) / assets as f64,
                })
            }
            Mixing::Root(root) => {
                let correlation = DMatrix::from_fn(assets, assets, |i, j| {
                    root.row(i).iter().zip(&root.row(j)).map(|(a, b)| a * b).sum::<f64>()
                });
                correlation
                    .cholesky()
                    .filter(|_| root.ncols() == assets)
                    .map(|factor| Precision::Matrix(factor.inverse()))
            }
        }
    }

    /// The derivative of the log density of each step in the logarithm of each price before it.
    #[doc(hidden)]
    pub fn scores(
        &self,
        precision: &Precision,
        stage: usize,
        parents: Columns<'_>,
        states: Columns<'_>,
    ) -> Batch {
        let step = self.steps[stage];
        let mut normals = Batch::from(states);
        let mut scores = Batch::from(states);
        let spread = |asset: usize| self.volatility[asset] * step.sqrt();
        for (asset, (column, before)) in
            normals.view_mut().iter_mut().zip(parents.iter()).enumerate()
        {
            column.iter_mut().zip(before).for_each(|(z, before)| {
                *z = (lane::ln(*z / before) - self.log_drift[asset] * step) / spread(asset)
            });
        }
        let mut out = scores.view_mut();
        out.as_mut_slice().fill(0.0);
        match precision {
            Precision::Matrix(matrix) => out.add_product(matrix, normals.view()),
            Precision::Uniform { own, shared } => {
                let mut common = vec![0.0; states.rows()];
                normals.view().iter().for_each(|column| add_scaled(&mut common, *shared, column));
                out.iter_mut().for_each(|column| column.copy_from_slice(&common));
                add_scaled(out.as_mut_slice(), *own, normals.view().as_slice());
            }
        }
        for (asset, column) in out.iter_mut().enumerate() {
            column.iter_mut().for_each(|score| *score /= spread(asset));
        }
        scores
    }
}
