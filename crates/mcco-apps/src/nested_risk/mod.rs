//! Nested entropic risk.

#[cfg(feature = "files")]
pub(crate) mod read;

use mcco_engine::{
    Batch, CallError, Columns, ColumnsMut, Error, Integrands, Nodes, Noise, Oracle, Problem, Shape,
    check, with_scratch,
};
use mcco_gradient::{DecisionSlopes, Slopes};
use mcco_simd::{lane, vectorized};

use crate::entropic::{CALIBRATION_PATHS, log_mean_exp};

/// ρ₀(c₁ + ρ₁(c₂ + … ρ_{T−1}(c_T))), where ρₜ(c) = (1/μₜ)·log Eₜ exp(μₜ·c) and cₜ = weightsᵀξₜ.
///
/// The decision is the weights. A state may carry history after the coordinates that they weigh.
#[derive(Clone, Debug)]
pub struct NestedRisk<O> {
    oracle: O,
    aversion: Vec<f64>,
    weights: Vec<f64>,
    /// Taken off each stage's cost and added back to the result, so that exponentials stay near 1.
    shifts: Vec<f64>,
}

impl<O: Oracle> NestedRisk<O> {
    /// One stage for each of the positive `risk_aversion` μ₀ … μ_{T−1}, which may rise or fall.
    ///
    /// # Errors
    /// If a risk aversion is not positive, or the oracle does not fit the stages and the weights.
    pub fn new(oracle: O, risk_aversion: &[f64], weights: &[f64]) -> Result<Self, Error> {
        check::horizon(oracle.max_stages(), risk_aversion.len())?;
        check::each("risk_aversion", risk_aversion, check::positive)?;
        check::all_finite("weights", weights)?;
        let mut noise = Noise::new(0, 0);
        let mut parents = Batch::from(Columns::empty(CALIBRATION_PATHS));
        let mut shifts = Vec::new();
        for (stage, &aversion) in risk_aversion.iter().enumerate() {
            check::count("the number of weights", weights.len(), 1, oracle.state_dim(stage))?;
            let mut states = Batch::default();
            let mut costs = [0.0; CALIBRATION_PATHS];
            let out = states.reshape(CALIBRATION_PATHS, oracle.state_dim(stage));
            oracle.sample(stage, parents.view(), &mut noise, out).map_err(Error::call(stage))?;
            add_costs(states.view(), weights, &mut costs);
            shifts.push(log_mean_exp(&costs, aversion));
            parents = states;
        }
        Ok(Self { oracle, aversion: risk_aversion.to_vec(), weights: weights.to_vec(), shifts })
    }

    /// The power to which this stage raises its inner value.
    fn power(&self, stage: usize) -> Option<f64> {
        self.aversion.get(stage + 1).map(|next| self.aversion[stage] / next)
    }

    /// Writes exp(μ·cost).
    fn write_factors(&self, nodes: Nodes<'_>, factors: &mut [f64]) {
        factors.fill(-self.shifts[nodes.stage]);
        add_costs(nodes.states, nodes.decision, factors);
        let aversion = self.aversion[nodes.stage];
        vectorized! {
            for cost in factors {
                *cost = lane::exp(aversion * *cost);
            }
        }
    }
}

fn add_costs(states: Columns<'_>, weights: &[f64], costs: &mut [f64]) {
    for (column, &weight) in states.iter().zip(weights) {
        mcco_simd::add_scaled(costs, weight, column);
    }
}

/// A true inner value is positive, so 0 may stand for the power of an estimate that is not.
#[inline(always)]
fn positive_power(base: f64, power: f64) -> f64 {
    if base > 0.0 { lane::exp(power * lane::ln(base)) } else { 0.0 }
}

impl<O: Oracle> Integrands for NestedRisk<O> {
    fn stages(&self) -> usize {
        self.aversion.len()
    }

    fn evaluate(&self, nodes: Nodes<'_>, mut values: ColumnsMut<'_>) -> Result<(), CallError> {
        let values = values.column(0);
        self.write_factors(nodes, values);
        let Some(power) = self.power(nodes.stage) else { return Ok(()) };
        let inner = nodes.inner.column(0);
        // So small a power would have lifted a mean that underflowed back into range.
        if power < 0.04 && nodes.stage + 2 == self.stages() && inner.contains(&0.0) {
            Err(
                "the risk aversion rises too steeply for the spread of the costs: an exponential underflowed",
            )?;
        }
        vectorized! {
            for (value, &inner) in values.iter_mut().zip(inner) {
                *value *= if power == 1.0 { inner } else { positive_power(inner, power) };
            }
        }
        Ok(())
    }

    fn decision(&self) -> Vec<f64> {
        self.weights.clone()
    }

    fn is_smooth(&self, _stage: usize) -> bool {
        true
    }

    fn inner_shape(&self, stage: usize) -> Shape {
        let mut shape = Shape::default().nondecreasing();
        let power = self.power(stage).unwrap_or(1.0);
        (shape.convex, shape.concave) = (power >= 1.0, power <= 1.0);
        shape
    }

    fn report(&self, mean: &[f64]) -> Vec<f64> {
        vec![lane::ln(mean[0]) / self.aversion[0] + self.shifts.iter().sum::<f64>()]
    }
}

impl<O: Oracle> Problem for NestedRisk<O> {
    fn oracle(&self) -> &dyn Oracle {
        &self.oracle
    }
}

impl<O: Oracle> Slopes for NestedRisk<O> {
    fn slopes(
        &self,
        nodes: Nodes<'_>,
        mut values: ColumnsMut<'_>,
        mut jacobian: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        self.evaluate(nodes, values.view_mut())?;
        let power = self.power(nodes.stage).unwrap_or(1.0);
        let slopes = jacobian.column(0);
        if power == 1.0 {
            self.write_factors(nodes, slopes);
            return Ok(());
        }
        for ((slope, value), &inner) in
            slopes.iter_mut().zip(values.column(0)).zip(nodes.inner.column(0))
        {
            *slope = if inner > 0.0 { power * *value / inner } else { 0.0 };
        }
        Ok(())
    }
}

impl<O: Oracle> DecisionSlopes for NestedRisk<O> {
    fn decision_slopes(
        &self,
        nodes: Nodes<'_>,
        mut jacobian: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        with_scratch(nodes.rows(), 1, |mut values| {
            self.evaluate(nodes, values.view_mut())?;
            for (slopes, states) in jacobian.iter_mut().zip(nodes.states.iter()) {
                for ((slope, state), value) in slopes.iter_mut().zip(states).zip(values.column(0)) {
                    *slope = self.aversion[nodes.stage] * state * *value;
                }
            }
            Ok(())
        })
    }
}
