//! The bandit as three stages. Their states are (c), (u, ‖u − c‖², weight of u) and
//! (u, ‖u − c‖², costs).

use mcco_engine::{CallError, Columns, ColumnsMut, Integrands, Nodes, Noise, Oracle, Problem};
use mcco_gradient::{DecisionSlopes, Slopes};
use mcco_simd::{lane, vectorized};

use super::{Bandit, Costs, Policy, Smoothing};

/// The paper's starting value of λ.
const START: f64 = 50.0;
/// A true exponent is at most 0. Beyond this one the exponential goes on as a line.
const CEILING: f64 = 30.0;

/// The integrands of the first two stages at one decision. Costs are measured from the highest
/// mean. Each is continued where no true inner value lies, so F is unchanged.
#[derive(Clone, Copy)]
struct Softmax {
    temperature: f64,
    highest: f64,
    /// A true inner mean is at least this, since u = c has probability 1/N.
    floor: f64,
}

impl Softmax {
    /// The logarithm and its slope. Below the floor it is mirrored about that point, so that a
    /// negative multilevel estimate gives a moderate value.
    #[inline(always)]
    fn log(self, mean: f64) -> (f64, f64) {
        let mirrored = if mean < self.floor { 2.0 * self.floor - mean } else { mean };
        let log = lane::ln(mirrored);
        (if mean < self.floor { 2.0 * lane::ln(self.floor) - log } else { log }, 1.0 / mirrored)
    }

    /// The exponential and its slope in the exponent.
    #[inline(always)]
    fn exp(self, cost: f64) -> (f64, f64) {
        let exponent = self.temperature * (cost - self.highest);
        let slope = lane::exp(exponent.min(CEILING));
        (slope * (1.0 + (exponent - CEILING).max(0.0)), slope)
    }

    /// The value and the slope of stage 0 or 1, without the terms outside the logarithm.
    #[inline(always)]
    fn for_each(self, nodes: Nodes<'_>, mut take: impl FnMut(usize, f64, f64)) {
        let inner = nodes.inner.column(0).iter().enumerate();
        if nodes.stage == 0 {
            for (row, &mean) in inner {
                let (log, slope) = self.log(mean);
                take(row, log / self.temperature, slope / self.temperature);
            }
        } else {
            for ((row, &cost), weight) in inner.zip(nodes.states.column(2)) {
                let (value, slope) = self.exp(cost);
                take(row, weight * value, weight * slope * self.temperature);
            }
        }
    }
}

impl<C: Costs, P: Policy> Bandit<C, P> {
    fn softmax(&self, decision: &[f64]) -> Result<Softmax, CallError> {
        if matches!(self.terms.smoothing, Smoothing::Sinkhorn(_))
            && decision[0] < self.least_lambda() * (1.0 - 1e-5)
        {
            let (lambda, least) = (decision[0], self.least_lambda());
            Err(format!(
                "λ is {lambda}, but must be at least {least:.4} for this Sinkhorn parameter"
            ))?;
        }
        let (temperature, _) = self.terms.smoothing.temperature(decision[0]);
        let highest = self.highest_cost;
        let floor = lane::exp(-temperature * self.cost_spread) / (2 * self.cumulative.len()) as f64;
        Ok(Softmax { temperature, highest, floor })
    }

    fn offset(&self, nodes: Nodes<'_>, softmax: Softmax) -> f64 {
        if nodes.stage == 0 { softmax.highest + self.outer_terms(nodes.decision) } else { 0.0 }
    }
}

impl<C: Costs, P: Policy> Oracle for Bandit<C, P> {
    fn state_dim(&self, stage: usize) -> usize {
        if stage < 2 { 2 * stage + 1 } else { 2 + self.terms.costs.actions() }
    }

    fn sample(
        &self,
        stage: usize,
        parents: Columns<'_>,
        noise: &mut Noise,
        states: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let contexts = self.cumulative.len();
        let (mut head, mut rest) = states.split(stage.max(1));
        if stage == 2 {
            head.as_mut_slice().copy_from_slice(parents.split(2).0.as_slice());
            self.terms.costs.sample(parents.column(0), noise, rest);
            return Ok(());
        }
        let drawn = head.column(0);
        noise.uniforms(drawn);
        if stage == 0 {
            let total = self.cumulative[contexts - 1];
            drawn
                .iter_mut()
                .for_each(|c| *c = self.cumulative.partition_point(|&end| end < *c * total) as f64);
            return Ok(());
        }
        self.inner_contexts.draw(parents.column(0), drawn, rest.column(1));
        for ((distance, &u), &c) in rest.column(0).iter_mut().zip(&*drawn).zip(parents.column(0)) {
            *distance = self.terms.squared_distance(u as usize, c as usize);
        }
        Ok(())
    }

    fn max_stages(&self) -> Option<usize> {
        Some(3)
    }
}

impl<C: Costs, P: Policy> Integrands for Bandit<C, P> {
    fn stages(&self) -> usize {
        3
    }

    fn evaluate(&self, nodes: Nodes<'_>, mut values: ColumnsMut<'_>) -> Result<(), CallError> {
        let values = values.column(0);
        if nodes.stage == 2 {
            let (contexts, costs) = (nodes.states.column(0), nodes.states.split(2).1);
            self.terms.policy.average_cost(&nodes.decision[1..], contexts, costs, values);
            mcco_simd::add_scaled(values, -nodes.decision[0], nodes.states.column(1));
            return Ok(());
        }
        let softmax = self.softmax(nodes.decision)?;
        let offset = self.offset(nodes, softmax);
        vectorized! { softmax.for_each(nodes, #[inline(always)] |row, value, _| values[row] = value + offset) };
        Ok(())
    }

    fn decision(&self) -> Vec<f64> {
        let policy =
            self.terms.policy.bounds().into_iter().map(|(low, high)| 0f64.max(low).min(high));
        std::iter::once(START).chain(policy).collect()
    }

    fn is_smooth(&self, _stage: usize) -> bool {
        true
    }

    fn needs_plain_mean(&self, stage: usize) -> bool {
        stage == 0
    }

    fn setup_scenarios(&self) -> u64 {
        self.inner_contexts.scenarios()
    }

    fn warnings(&self) -> Vec<String> {
        let tails = "The costs have heavy tails: the exponential of their sample mean has no finite mean, so no nested estimate can be trusted.";
        let unbounded = self.unboundedness().map(|why| format!("The objective {why}."));
        let tails = self.terms.costs.has_heavy_tails().then(|| tails.into());
        let proposal = self.inner_contexts.warning(self.terms.proposal);
        [tails, unbounded, proposal].into_iter().flatten().collect()
    }
}

impl<C: Costs, P: Policy> Problem for Bandit<C, P> {
    fn oracle(&self) -> &dyn Oracle {
        self
    }
}

impl<C: Costs, P: Policy> Slopes for Bandit<C, P> {
    fn slopes(
        &self,
        nodes: Nodes<'_>,
        mut values: ColumnsMut<'_>,
        mut jacobian: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let softmax = self.softmax(nodes.decision)?;
        let values = values.column(0);
        let slopes = jacobian.column(0);
        let offset = self.offset(nodes, softmax);
        vectorized! { softmax.for_each(nodes, #[inline(always)] |row, value, slope| (values[row], slopes[row]) = (value + offset, slope)) };
        Ok(())
    }
}

impl<C: Costs, P: Policy> DecisionSlopes for Bandit<C, P> {
    fn decision_slopes(
        &self,
        nodes: Nodes<'_>,
        mut jacobian: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        if nodes.stage == 2 {
            let (mut lambda, theta) = jacobian.split(1);
            for (slope, distance) in lambda.column(0).iter_mut().zip(nodes.states.column(1)) {
                *slope = -distance;
            }
            let (contexts, costs) = (nodes.states.column(0), nodes.states.split(2).1);
            self.terms.policy.average_cost_slopes(&nodes.decision[1..], contexts, costs, theta);
            return Ok(());
        }
        for (column, slope) in jacobian.iter_mut().zip(self.outer_slopes(nodes.decision)) {
            column.fill(if nodes.stage == 0 { slope } else { 0.0 });
        }
        // In the Sinkhorn variant λ also acts through the temperature, and through it on the floor.
        let (_, log_slope) = self.terms.smoothing.temperature(nodes.decision[0]);
        let softmax = self.softmax(nodes.decision)?;
        if log_slope != 0.0 {
            let lambda = jacobian.column(0);
            let inner = nodes.inner.column(0);
            softmax.for_each(nodes, |row, value, slope| {
                let through_floor = if inner[row] < softmax.floor {
                    2.0 * self.cost_spread * (softmax.floor * slope * softmax.temperature - 1.0)
                } else {
                    0.0
                };
                lambda[row] += log_slope
                    * if nodes.stage == 0 {
                        through_floor - value
                    } else {
                        slope * (inner[row] - softmax.highest)
                    };
            });
        }
        Ok(())
    }

    fn reads_decision(&self, stage: usize) -> bool {
        stage != 1 || matches!(self.terms.smoothing, Smoothing::Sinkhorn(_))
    }
}
