//! Finite-state control with serially dependent disturbances.

#[cfg(feature = "files")]
mod commands;
#[cfg(feature = "files")]
mod endless;
mod features;
#[cfg(feature = "files")]
pub(crate) mod read;
#[cfg(feature = "files")]
mod rounding;
mod tables;

use std::borrow::Cow;

use mcco_engine::{
    CallError, Columns, ColumnsMut, Integrands, InvalidInput, Nodes, Oracle, Problem, Shape, check,
};
use mcco_gradient::Slopes;
use mcco_oracle::StartingAt;
use mcco_simd::lane;

pub use tables::ControlTables;

/// The greatest size of θ·cost about the middle of its range, so that its variance fits in `f64`.
const MAX_EXPONENT: f64 = 300.0;
/// Q-values of more than this many times the size of the best do not count towards a relative
/// tolerance. They often stand for an action that is not allowed.
const COMPETING: f64 = 4.0;

/// The least expected cost of a controlled system, or its least entropic risk.
///
/// At each stage but the last the controller has seen ξₜ, acts, and moves by ξₜ₊₁. A state of the
/// oracle starts with the outcome's number, and may carry history after it. The inner value is the
/// table of Q-values, or of their exponentials under risk aversion.
#[derive(Clone, Debug)]
pub struct Control<O> {
    oracle: O,
    terms: Terms,
    /// If the first Q-values are what is reported, the outcome that they follow.
    q_values_after: Option<usize>,
}

#[derive(Clone, Debug)]
struct Terms {
    tables: ControlTables,
    stages: usize,
    start: usize,
    discount: f64,
    risk: Option<Risk>,
    /// The first stage maps the best later value v to `offset + factor·v`. By state and action.
    steps: Vec<(f64, f64)>,
    finals: Vec<f64>,
    /// What its reader had to mend.
    warnings: Vec<String>,
}

#[derive(Clone, Copy, Debug)]
struct Risk {
    theta: f64,
    /// The cost that the exponentials leave out of one stage, and of all.
    middle: f64,
    shift: f64,
}

impl Terms {
    /// What a cost at this stage counts for today.
    fn worth(&self, stage: usize) -> f64 {
        libm::pow(self.discount, stage as f64)
    }

    /// With the steps and final values of this discount and θ.
    fn priced(mut self, discount: f64, theta: Option<f64>) -> Result<Self, InvalidInput> {
        (self.discount, self.finals) = (discount, self.tables.terminal_cost.clone());
        if let Some(theta) = theta {
            let middle_and_radius = |costs: &[f64]| {
                let (low, high) = costs.iter().fold((f64::MAX, f64::MIN), |(low, high), &cost| {
                    (low.min(cost), high.max(cost))
                });
                (low / 2.0 + high / 2.0, high / 2.0 - low / 2.0)
            };
            let (middle, radius) = middle_and_radius(&self.tables.cost);
            let (last_middle, last_radius) = middle_and_radius(&self.finals);
            let moves: f64 = (1..self.stages).map(|stage| self.worth(stage - 1)).sum();
            let last = self.worth(self.stages - 1);
            let most = MAX_EXPONENT / (moves * radius + last * last_radius).abs();
            let allowed =
                format!("at most {most:.4} for these costs and stages, or exponentials overflow");
            check::number("risk_aversion", theta, theta <= most, &allowed)?;
            self.finals
                .iter_mut()
                .for_each(|cost| *cost = lane::exp(theta * last * (*cost - last_middle)));
            self.risk = Some(Risk { theta, middle, shift: moves * middle + last * last_middle });
        }
        Ok(Self { steps: self.steps_of(0), ..self })
    }

    fn steps_of(&self, stage: usize) -> Vec<(f64, f64)> {
        let worth = self.worth(stage);
        let step = |&cost: &f64| {
            self.risk.map_or((cost, self.discount), |risk| {
                (0.0, lane::exp(risk.theta * worth * (cost - risk.middle)))
            })
        };
        self.tables.cost.iter().map(step).collect()
    }

    /// The steps of the actions at this stage. Only discounted risk makes them differ.
    fn steps(&self, stage: usize) -> Cow<'_, [(f64, f64)]> {
        if self.risk.is_some() && self.discount != 1.0 {
            self.steps_of(stage).into()
        } else {
            (&self.steps).into()
        }
    }

    fn best_action(&self, state: usize, outcome: usize, q_values: &[f64]) -> Option<usize> {
        let allowed = self.tables.allowed(state, outcome).filter(|&action| action < q_values.len());
        allowed.min_by(|&a, &b| q_values[a].total_cmp(&q_values[b]))
    }

    /// The state and the outcome that a user means by the first number of a state.
    fn situation(&self, number: f64) -> Result<(usize, usize), InvalidInput> {
        if self.tables.has_transitions {
            Ok((tables::numbered("the state", number, self.finals.len())?, 0))
        } else {
            Ok((self.start, self.tables.outcome(number)?))
        }
    }
}

impl<O: Oracle> Control<O> {
    /// Risk-neutral control over `stages` stages, from the state `start`.
    ///
    /// # Errors
    /// If the start or the number of stages is out of range, or the tables do not fit.
    pub fn new(
        tables: ControlTables,
        oracle: O,
        stages: usize,
        start: usize,
    ) -> Result<Self, InvalidInput> {
        check::horizon(oracle.max_stages(), stages)?;
        check::count("start", start, 0, tables.terminal_cost.len() - 1)?;
        (0..stages).try_for_each(|stage| {
            check::count("the dimension of the noise", oracle.state_dim(stage), 1, usize::MAX)
                .map(drop)
        })?;
        let terms = Terms {
            tables,
            stages,
            start,
            discount: 1.0,
            risk: None,
            steps: Vec::new(),
            finals: Vec::new(),
            warnings: Vec::new(),
        };
        Ok(Self { oracle, terms: terms.priced(1.0, None)?, q_values_after: None })
    }

    /// Makes the objective (1/θ)·log E exp(θ·cost), where the cost is the discounted total.
    ///
    /// # Errors
    /// If θ is not positive, or so large that the exponentials would overflow.
    pub fn with_risk_aversion(self, risk_aversion: f64) -> Result<Self, InvalidInput> {
        let discount = self.terms.discount;
        let theta = check::positive("risk_aversion", risk_aversion)?;
        Ok(Self { terms: self.terms.priced(discount, Some(theta))?, ..self })
    }

    /// Multiplies the costs of each stage by this factor once more than those of the stage before.
    ///
    /// # Errors
    /// If it is not from 0 to 1.
    pub fn with_discount(self, discount: f64) -> Result<Self, InvalidInput> {
        let allowed = "a factor from 0 to 1, such as 0.95";
        check::number("discount", discount, (0.0..=1.0).contains(&discount), allowed)?;
        let theta = self.terms.risk.map(|risk| risk.theta);
        Ok(Self { terms: self.terms.priced(discount, theta)?, ..self })
    }

    /// The problem whose value is the first stage's Q-value of each action, when the oracle starts
    /// at `state`. With tables from transitions, `state` is the system's own. Estimate it with
    /// [`estimate_vector`](mcco_estimate::estimate_vector).
    ///
    /// # Errors
    /// If the state does not fit the oracle.
    pub fn first_q_values(&self, state: &[f64]) -> Result<Control<StartingAt<&O>>, InvalidInput> {
        if self.terms.stages < 2 {
            return Err(InvalidInput::new("stages", 1, "2 or more for there to be an action"));
        }
        StartingAt::new(&self.oracle, state)?;
        let (start, outcome) = self.terms.situation(state[0])?;
        let oracle = StartingAt::new(&self.oracle, &[&[outcome as f64], &state[1..]].concat())?;
        Ok(Control {
            oracle,
            terms: Terms { start, ..self.terms.clone() },
            q_values_after: Some(outcome),
        })
    }

    /// The allowed action with the least of these Q-values, after this outcome. With tables from
    /// transitions, `outcome` is the system's state.
    pub fn best_action(&self, outcome: usize, q_values: &[f64]) -> Option<usize> {
        let (state, outcome) = self.terms.situation(outcome as f64).ok()?;
        self.terms.best_action(state, outcome, q_values)
    }

    /// The tables.
    pub fn tables(&self) -> &ControlTables {
        &self.terms.tables
    }

    /// Writes the values, and tells `slope(row, value, inner value, size)` each part of a slope.
    #[inline(always)]
    fn apply(
        &self,
        nodes: Nodes<'_>,
        mut values: ColumnsMut<'_>,
        mut slope: impl FnMut(usize, usize, usize, f64),
    ) -> Result<(), CallError> {
        let Terms { tables, start, finals, .. } = &self.terms;
        let rows = nodes.rows();
        let inner = nodes.inner.as_slice();
        let (width, values) = (values.width(), values.as_mut_slice());
        if nodes.stage == 0 && self.q_values_after.is_some() {
            values.copy_from_slice(inner);
            (0..rows * width)
                .for_each(|entry| slope(entry % rows, entry / rows, entry / rows, 1.0));
            return Ok(());
        }
        // Only the start's Q-values matter at the first stage, so the second passes up no others.
        let states = if nodes.stage == 0 { *start..start + 1 } else { 0..finals.len() };
        let first_pair = if nodes.stage == 1 { start * tables.actions } else { 0 };
        let is_last = nodes.stage + 1 == self.terms.stages;
        let steps = self.terms.steps(nodes.stage.saturating_sub(1));
        let mut best: Vec<(f64, usize)> =
            finals[states.clone()].iter().map(|&value| (value, 0)).collect();
        for (row, &coordinate) in nodes.states.column(0).iter().enumerate() {
            let outcome = tables.outcome(coordinate)?;
            for ((place, state), best) in
                states.clone().enumerate().zip(&mut best).filter(|_| !is_last)
            {
                let pairs =
                    tables.allowed(state, outcome).map(|action| place * tables.actions + action);
                let candidates = pairs.map(|pair| (inner[pair * rows + row], pair));
                *best = candidates.fold((f64::INFINITY, 0), |best, other| {
                    if other.0 < best.0 { other } else { best }
                });
            }
            for index in 0..width {
                let pair = first_pair + index;
                let ((offset, factor), moves) = if nodes.stage == 0 {
                    ((0.0, 1.0), &[(0, 1.0)][..])
                } else {
                    (steps[pair], tables.moves(pair, outcome))
                };
                let mut later = 0.0;
                for &(next, chance) in moves {
                    later += chance * best[next].0;
                    slope(row, index, best[next].1, factor * chance);
                }
                values[index * rows + row] = offset + factor * later;
            }
        }
        Ok(())
    }
}

impl<O: Oracle> Integrands for Control<O> {
    fn stages(&self) -> usize {
        self.terms.stages
    }

    fn value_dim(&self, stage: usize) -> usize {
        match stage {
            0 if self.q_values_after.is_none() => 1,
            0 | 1 => self.terms.tables.actions,
            _ => self.terms.steps.len(),
        }
    }

    fn evaluate(&self, nodes: Nodes<'_>, values: ColumnsMut<'_>) -> Result<(), CallError> {
        self.apply(nodes, values, |_, _, _, _| ())
    }

    fn inner_shape(&self, _stage: usize) -> Shape {
        Shape::default().concave().nondecreasing()
    }

    fn report(&self, mean: &[f64]) -> Vec<f64> {
        let cost =
            |mean| self.terms.risk.map_or(mean, |risk| lane::ln(mean) / risk.theta + risk.shift);
        mean.iter().copied().map(cost).collect()
    }

    fn warnings(&self) -> Vec<String> {
        self.terms.warnings.clone()
    }

    fn size_of(&self, reported: &[f64]) -> f64 {
        let best = self
            .q_values_after
            .and_then(|outcome| self.terms.best_action(self.terms.start, outcome, reported));
        let most = best.map_or(f64::INFINITY, |best| COMPETING * reported[best].abs());
        let competing = reported.iter().filter(|value| value.abs() <= most);
        competing.fold(0.0, |size, &value| libm::hypot(size, value))
    }
}

impl<O: Oracle> Slopes for Control<O> {
    fn slopes(
        &self,
        nodes: Nodes<'_>,
        values: ColumnsMut<'_>,
        mut jacobian: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let rows = nodes.rows();
        let inputs = nodes.inner.width();
        let slopes = jacobian.as_mut_slice();
        slopes.fill(0.0);
        self.apply(nodes, values, |row, value, inner, size| {
            slopes[(value * inputs + inner) * rows + row] += size
        })
    }

    fn is_sparse(&self) -> bool {
        true
    }

    fn push_forward(
        &self,
        nodes: Nodes<'_>,
        values: ColumnsMut<'_>,
        moves: Columns<'_>,
        _signed: usize,
        mut products: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let inputs = nodes.inner.width();
        let outputs = values.width();
        products.as_mut_slice().fill(0.0);
        self.apply(nodes, values, |row, value, inner, size| {
            for vector in 0..moves.width() / inputs {
                products.column(vector * outputs + value)[row] +=
                    size * moves.column(vector * inputs + inner)[row];
            }
        })
    }
}

impl<O: Oracle> Problem for Control<O> {
    fn oracle(&self) -> &dyn Oracle {
        &self.oracle
    }
}
