//! The entropic risk of the cost under linear feedback.

use mcco_engine::{
    Batch, CallError, Columns, ColumnsMut, Error, Integrands, Nodes, Noise, Oracle, Problem, check,
    with_scratch,
};
use mcco_gradient::{DecisionSlopes, Slopes};
use mcco_oracle::nalgebra;
use nalgebra::DMatrix;

use super::{LinearSystem, product};
use crate::entropic::{CALIBRATION_PATHS, log_mean_exp};

/// (1/θ)·log E exp(θ·cost) of a [`LinearSystem`] under aₜ = −Kₜ·sₜ. The decision is the gains
/// K₁ … K_{T−1}, row by row, and starts at the risk-neutral ones.
///
/// With the gains fixed nothing is nested, so this has one stage, whose state is a whole path.
#[derive(Clone, Debug)]
pub struct RiskAverseLqr<O> {
    system: LinearSystem,
    oracle: O,
    horizon: usize,
    aversion: f64,
    neutral_gains: Vec<f64>,
    shift: f64,
}

impl<O: Oracle> RiskAverseLqr<O> {
    /// Controls `system` over `stages` stages, with the risk aversion θ.
    ///
    /// # Errors
    /// If the oracle or the number of stages does not fit, or θ is not positive.
    pub fn new(
        system: &LinearSystem,
        oracle: O,
        stages: usize,
        risk_aversion: f64,
    ) -> Result<Self, Error> {
        let aversion = check::positive("risk_aversion", risk_aversion)?;
        let riccati = system.riccati(&oracle, stages)?;
        let neutral_gains = riccati[..stages - 1]
            .iter()
            .flat_map(|stage| stage.gain.transpose().as_slice().to_vec())
            .collect();
        let mut problem = Self {
            system: system.clone(),
            oracle,
            horizon: stages,
            aversion,
            neutral_gains,
            shift: 0.0,
        };
        let mut paths = Batch::default();
        let mut costs = [0.0; CALIBRATION_PATHS];
        let out = paths.reshape(CALIBRATION_PATHS, problem.state_dim(0));
        problem
            .sample(0, Columns::empty(CALIBRATION_PATHS), &mut Noise::new(0, 0), out)
            .map_err(Error::call(0))?;
        problem.simulate(paths.view_mut(), &problem.neutral_gains, &mut costs);
        problem.shift = log_mean_exp(&costs, aversion);
        Ok(problem)
    }

    /// Kₜ, A − BKₜ and the stage's cost matrix.
    fn feedback(&self, stage: usize, gains: &[f64]) -> [DMatrix<f64>; 3] {
        let LinearSystem { a, b, .. } = &self.system;
        let gain =
            DMatrix::from_row_slice(b.ncols(), a.nrows(), &gains[stage * b.len()..][..b.len()]);
        let closed = a - product(b, &gain);
        let cost = self.system.stage_cost(&gain);
        [gain, closed, cost]
    }

    /// Turns the disturbances into states, in place, and writes each path's cost.
    fn simulate(&self, mut rest: ColumnsMut<'_>, gains: &[f64], costs: &mut [f64]) {
        let dim = self.system.states();
        costs.fill(0.0);
        with_scratch(costs.len(), dim, |mut product| {
            for stage in 0..self.horizon {
                let (state, mut later) = rest.split(dim);
                let mut cost_matrix = self.system.terminal.clone();
                if stage + 1 < self.horizon {
                    let [_, closed, cost] = self.feedback(stage, gains);
                    later.view_mut().split(dim).0.add_product(&closed, state.view());
                    cost_matrix = cost;
                }
                product.as_mut_slice().fill(0.0);
                product.add_product(&cost_matrix, state.view());
                super::add_dots(costs, 1.0, state.view(), product.view());
                rest = later;
            }
        });
    }

    /// Calls `then` with the paths' states, after writing exp(θ·cost) for each.
    fn weigh(&self, nodes: Nodes<'_>, weights: &mut [f64], then: impl FnOnce(Columns<'_>, &[f64])) {
        with_scratch(nodes.rows(), nodes.states.width(), |mut states| {
            states.as_mut_slice().copy_from_slice(nodes.states.as_slice());
            self.simulate(states.view_mut(), nodes.decision, weights);
            weights.iter_mut().for_each(|cost| *cost = self.aversion * (*cost - self.shift));
            mcco_simd::exp(weights);
            then(states.view(), weights);
        });
    }

    /// The adjoint method: with λ the slope of the later cost in sₜ₊₁, that in Kₜ is (2RKs − 2Nᵀs − Bᵀλ)·sᵀ.
    fn write_slopes(
        &self,
        gains: &[f64],
        states: Columns<'_>,
        weights: &[f64],
        mut jacobian: ColumnsMut<'_>,
    ) {
        let system = &self.system;
        let rows = states.rows();
        let dim = self.system.states();
        let state = |stage: usize| states.split(stage * dim).1.split(dim).0;
        let combination = |terms: &[(DMatrix<f64>, Columns<'_>)]| {
            let mut sum = Batch::default();
            let mut out = sum.reshape(rows, terms[0].0.nrows());
            out.as_mut_slice().fill(0.0);
            terms.iter().for_each(|(matrix, columns)| out.add_product(matrix, *columns));
            sum
        };
        let mut adjoint = combination(&[(2.0 * &system.terminal, state(self.horizon - 1))]);
        for stage in (0..self.horizon - 1).rev() {
            let [gain, closed, cost] = self.feedback(stage, gains);
            let in_action = combination(&[
                (2.0 * (product(&system.r, &gain) - system.cross.transpose()), state(stage)),
                (-system.b.transpose(), adjoint.view()),
            ]);
            for entry in 0..system.b.len() {
                let pairs = in_action
                    .view()
                    .column(entry / dim)
                    .iter()
                    .zip(state(stage).column(entry % dim));
                let factors = pairs.zip(weights);
                for (slope, ((left, right), weight)) in
                    jacobian.column(stage * system.b.len() + entry).iter_mut().zip(factors)
                {
                    *slope = self.aversion * weight * left * right;
                }
            }
            adjoint =
                combination(&[(2.0 * cost, state(stage)), (closed.transpose(), adjoint.view())]);
        }
    }
}

impl<O: Oracle> Oracle for RiskAverseLqr<O> {
    fn state_dim(&self, _stage: usize) -> usize {
        self.horizon * self.system.states()
    }

    fn sample(
        &self,
        _stage: usize,
        parents: Columns<'_>,
        noise: &mut Noise,
        mut paths: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let mut before = Batch::from(parents);
        let mut now = Batch::default();
        let each = (parents.rows() * self.system.states()).max(1);
        for (stage, disturbances) in paths.as_mut_slice().chunks_mut(each).enumerate() {
            let out = now.reshape(parents.rows(), self.oracle.state_dim(stage));
            self.oracle.sample(stage, before.view(), noise, out)?;
            disturbances.copy_from_slice(&now.view().as_slice()[..disturbances.len()]);
            std::mem::swap(&mut before, &mut now);
        }
        Ok(())
    }

    fn max_stages(&self) -> Option<usize> {
        Some(1)
    }
}

impl<O: Oracle> Integrands for RiskAverseLqr<O> {
    fn stages(&self) -> usize {
        1
    }

    fn evaluate(&self, nodes: Nodes<'_>, mut values: ColumnsMut<'_>) -> Result<(), CallError> {
        self.weigh(nodes, values.column(0), |_, _| ());
        Ok(())
    }

    fn decision(&self) -> Vec<f64> {
        self.neutral_gains.clone()
    }

    fn report(&self, mean: &[f64]) -> Vec<f64> {
        vec![mcco_simd::lane::ln(mean[0]) / self.aversion + self.shift]
    }
}

impl<O: Oracle> Slopes for RiskAverseLqr<O> {
    fn slopes(
        &self,
        nodes: Nodes<'_>,
        values: ColumnsMut<'_>,
        _jacobian: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        self.evaluate(nodes, values)
    }
}

impl<O: Oracle> DecisionSlopes for RiskAverseLqr<O> {
    fn decision_slopes(&self, nodes: Nodes<'_>, jacobian: ColumnsMut<'_>) -> Result<(), CallError> {
        with_scratch(nodes.rows(), 1, |mut weights| {
            self.weigh(nodes, weights.column(0), |states, weights| {
                self.write_slopes(nodes.decision, states, weights, jacobian)
            });
        });
        Ok(())
    }
}

impl<O: Oracle> Problem for RiskAverseLqr<O> {
    fn oracle(&self) -> &dyn Oracle {
        self
    }
}
