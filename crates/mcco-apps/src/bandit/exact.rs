//! The bandit's exact objective, by summing over all pairs of contexts. No estimate reads it.

use mcco_engine::{Batch, Columns, Error, Integrands, InvalidInput, check};
use mcco_gradient::DescentError;
use mcco_optim::{SmoothMinimum, minimize_smooth};
use mcco_simd::{dot, sum};

use super::{Bandit, Policy, TableCosts};

impl<P: Policy> Bandit<TableCosts, P> {
    /// The exact objective and its gradient, for comparison with estimates.
    ///
    /// # Errors
    /// If the decision does not fit the problem.
    pub fn exact(&self, decision: &[f64]) -> Result<(f64, Vec<f64>), InvalidInput> {
        check::length("the decision", decision.len(), self.decision().len(), "decision variable")?;
        let terms = &self.terms;
        let contexts = self.cumulative.len();
        let (lambda, theta) = (decision[0], &decision[1..]);
        let (mu, log_slope) = self.terms.smoothing.temperature(lambda);
        let numbers: Vec<f64> = (0..contexts).map(|context| context as f64).collect();
        let means = Columns::new(terms.costs.means.as_slice(), contexts, terms.costs.means.ncols());
        let mut costs = vec![0.0; contexts];
        let mut cost_slopes = Batch::default();
        terms.policy.average_cost(theta, &numbers, means, &mut costs);
        let out = cost_slopes.reshape(contexts, theta.len());
        terms.policy.average_cost_slopes(theta, &numbers, means, out);

        let mut value = self.outer_terms(decision);
        let mut gradient = self.outer_slopes(decision).collect::<Vec<_>>();
        for (c, weight) in terms.weights.iter().enumerate() {
            let distances: Vec<f64> = (0..contexts).map(|u| terms.squared_distance(u, c)).collect();
            let score = |(cost, distance): (&f64, &f64)| cost - lambda * distance;
            let scores = Vec::from_iter(costs.iter().zip(&distances).map(score));
            let best = scores.iter().copied().fold(f64::NEG_INFINITY, f64::max);
            let mut odds: Vec<f64> = scores.iter().map(|score| mu * (score - best)).collect();
            mcco_simd::exp(&mut odds);
            let total = sum(&odds);
            let softmax = best + libm::log(total / contexts as f64) / mu;
            value += weight * softmax;
            gradient[0] += weight
                * (log_slope * (dot(&odds, &scores) / total - softmax)
                    - dot(&odds, &distances) / total);
            for (slope, column) in gradient[1..].iter_mut().zip(cost_slopes.view().iter()) {
                *slope += weight * dot(&odds, column) / total;
            }
        }
        Ok((value, gradient))
    }

    /// The exact minimum over the feasible set, for comparison with estimates.
    ///
    /// # Errors
    /// If the objective has no minimum.
    pub fn exact_minimum(&self) -> Result<SmoothMinimum, Error> {
        let function = |x: &[f64], gradient: &mut [f64]| {
            let (value, slopes) = self.exact(x).map_err(Error::from)?;
            gradient.copy_from_slice(&slopes);
            Ok::<_, DescentError>(value)
        };
        Ok(minimize_smooth(function, &self.feasible_set()?, &self.decision(), 1e-8, 2000)?)
    }
}
