//! Finite-state control with serially dependent disturbances.

use mcco_estimate::{
    CallError, ColumnsMut, Integrands, InvalidInput, Nodes, Oracle, Problem, Shape,
};
use mcco_gradient::Slopes;
use mcco_oracle::{StartingAt, check};
use mcco_simd::lane;

/// The greatest size of θ·cost about the middle of its range, so that its variance fits in `f64`.
const MAX_EXPONENT: f64 = 300.0;

/// The tables of a controlled system. States, actions and outcomes count from 0.
#[derive(Clone, Debug)]
pub struct ControlTables {
    actions: usize,
    outcomes: usize,
    /// By state and action.
    cost: Vec<f64>,
    terminal_cost: Vec<f64>,
    /// By state, action and outcome.
    next_state: Vec<usize>,
    /// The allowed actions of each outcome.
    allowed: Vec<Vec<usize>>,
}

impl ControlTables {
    /// From `cost[state][action]`, `terminal_cost[state]` and `next_state[state][action][outcome]`.
    /// Every action is allowed.
    pub fn new(
        cost: &[Vec<f64>],
        terminal_cost: &[f64],
        next_state: &[Vec<Vec<usize>>],
    ) -> Result<Self, InvalidInput> {
        let states = cost.len();
        let actions = cost
            .first()
            .map(Vec::len)
            .filter(|&actions| actions > 0)
            .ok_or_else(|| InvalidInput::because("cost", "must hold a state and an action"))?;
        let outcomes = next_state.iter().flatten().next().map_or(1, Vec::len).max(1);
        check::length("terminal_cost", terminal_cost.len(), states, "state")?;
        check::all_finite("terminal_cost", terminal_cost)?;
        check::length("next_state", next_state.len(), states, "state")?;
        for (state, (costs, moves)) in cost.iter().zip(next_state).enumerate() {
            check::length(&format!("cost[{state}]"), costs.len(), actions, "action")?;
            check::all_finite("cost", costs)?;
            check::length(&format!("next_state[{state}]"), moves.len(), actions, "action")?;
            for (action, targets) in moves.iter().enumerate() {
                check::length(
                    &format!("next_state[{state}][{action}]"),
                    targets.len(),
                    outcomes,
                    "outcome",
                )?;
                if let Some(outcome) = targets.iter().position(|&target| target >= states) {
                    return Err(InvalidInput::new(
                        format!("next_state[{state}][{action}][{outcome}]"),
                        targets[outcome],
                        format!("a state from 0 to {}", states - 1),
                    ));
                }
            }
        }
        let allowed = vec![(0..actions).collect(); outcomes];
        Ok(Self {
            actions,
            outcomes,
            cost: cost.concat(),
            terminal_cost: terminal_cost.to_vec(),
            next_state: next_state.concat().concat(),
            allowed,
        })
    }

    /// Restricts the actions to those with `allowed[outcome][action]`.
    pub fn with_allowed(mut self, allowed: &[Vec<bool>]) -> Result<Self, InvalidInput> {
        check::length("allowed", allowed.len(), self.outcomes, "outcome")?;
        for (outcome, (flags, actions)) in allowed.iter().zip(&mut self.allowed).enumerate() {
            check::length(&format!("allowed[{outcome}]"), flags.len(), self.actions, "action")?;
            *actions = (0..self.actions).filter(|&action| flags[action]).collect();
            if actions.is_empty() {
                return Err(InvalidInput::because(
                    format!("allowed[{outcome}]"),
                    format!("leaves outcome {outcome} with no allowed action"),
                ));
            }
        }
        Ok(self)
    }

    /// The number of outcomes.
    pub fn outcomes(&self) -> usize {
        self.outcomes
    }

    fn outcome(&self, coordinate: f64) -> Result<usize, InvalidInput> {
        let outcome = coordinate as u32;
        if f64::from(outcome) == coordinate && (outcome as usize) < self.outcomes {
            return Ok(outcome as usize);
        }
        Err(InvalidInput::new(
            "the outcome",
            coordinate,
            format!("a whole number from 0 to {}", self.outcomes - 1),
        ))
    }
}

/// The least expected cost of a controlled system, or its least entropic risk.
///
/// At each stage but the last the controller has seen ξₜ, acts, and moves by ξₜ₊₁. A state of the
/// oracle starts with the outcome's number, and may carry history after it. The inner value is the
/// table of Q-values, or of their exponentials under risk aversion.
#[derive(Clone, Debug)]
pub struct Control<O> {
    tables: ControlTables,
    oracle: O,
    stages: usize,
    start: usize,
    /// θ, and the cost that the exponentials leave out.
    risk: Option<(f64, f64)>,
    /// A stage maps the best later value v to `offset + factor·v`. By state and action.
    steps: Vec<(f64, f64)>,
    finals: Vec<f64>,
    reports_q_values: bool,
}

impl<O: Oracle> Control<O> {
    /// Risk-neutral control over `stages` stages, from the state `start`.
    pub fn new(
        tables: ControlTables,
        oracle: O,
        stages: usize,
        start: usize,
    ) -> Result<Self, InvalidInput> {
        check::horizon(&oracle, stages)?;
        check::count("start", start, 0, tables.terminal_cost.len() - 1)?;
        (0..stages).try_for_each(|stage| {
            check::count("the dimension of the noise", oracle.state_dim(stage), 1, usize::MAX)
                .map(drop)
        })?;
        let (steps, finals) =
            (tables.cost.iter().map(|&cost| (cost, 1.0)).collect(), tables.terminal_cost.clone());
        Ok(Self {
            tables,
            oracle,
            stages,
            start,
            risk: None,
            steps,
            finals,
            reports_q_values: false,
        })
    }

    /// Makes the objective (1/θ)·log E exp(θ·cost).
    pub fn with_risk_aversion(mut self, risk_aversion: f64) -> Result<Self, InvalidInput> {
        let theta = check::positive("risk_aversion", risk_aversion)?;
        let middle_and_radius = |costs: &[f64]| {
            let (low, high) = costs
                .iter()
                .fold((f64::MAX, f64::MIN), |(low, high), &cost| (low.min(cost), high.max(cost)));
            (low / 2.0 + high / 2.0, high / 2.0 - low / 2.0)
        };
        let ((middle, radius), (last_middle, last_radius)) =
            (middle_and_radius(&self.tables.cost), middle_and_radius(&self.tables.terminal_cost));
        let moves = self.stages as f64 - 1.0;
        let most = MAX_EXPONENT / (moves * radius + last_radius);
        check::number(
            "risk_aversion",
            theta,
            theta <= most,
            &format!("at most {most:.4} for these costs and stages, or exponentials overflow"),
        )?;
        self.steps =
            self.tables.cost.iter().map(|cost| (0.0, lane::exp(theta * (cost - middle)))).collect();
        self.finals = self
            .tables
            .terminal_cost
            .iter()
            .map(|cost| lane::exp(theta * (cost - last_middle)))
            .collect();
        Ok(Self { risk: Some((theta, moves * middle + last_middle)), ..self })
    }

    /// The problem whose value is the first stage's Q-value of each action, when the oracle starts
    /// at `state`. Estimate it with [`estimate_vector`](mcco_estimate::estimate_vector).
    pub fn first_q_values(&self, state: &[f64]) -> Result<Control<StartingAt<&O>>, InvalidInput> {
        if self.stages < 2 {
            return Err(InvalidInput::new("stages", 1, "2 or more for there to be an action"));
        }
        let oracle = StartingAt::new(&self.oracle, state)?;
        self.tables.outcome(state[0])?;
        let Self { tables, stages, start, risk, steps, finals, .. } = self;
        Ok(Control {
            tables: tables.clone(),
            oracle,
            stages: *stages,
            start: *start,
            risk: *risk,
            steps: steps.clone(),
            finals: finals.clone(),
            reports_q_values: true,
        })
    }

    /// The allowed action with the least of these Q-values, after this outcome.
    pub fn best_action(&self, outcome: usize, q_values: &[f64]) -> Option<usize> {
        let allowed = self
            .tables
            .allowed
            .get(outcome)?
            .iter()
            .copied()
            .filter(|&action| action < q_values.len());
        allowed.min_by(|&a, &b| q_values[a].total_cmp(&q_values[b]))
    }

    /// The tables.
    pub fn tables(&self) -> &ControlTables {
        &self.tables
    }

    /// Writes the values, and tells `slope(row, value, inner value, size)` each slope that is not 0.
    #[inline(always)]
    fn apply(
        &self,
        nodes: Nodes<'_>,
        mut values: ColumnsMut<'_>,
        mut slope: impl FnMut(usize, usize, usize, f64),
    ) -> Result<(), CallError> {
        let (tables, rows, inner) = (&self.tables, nodes.rows(), nodes.inner.as_slice());
        let (width, values) = (values.width(), values.as_mut_slice());
        if nodes.stage == 0 && self.reports_q_values {
            values.copy_from_slice(inner);
            (0..rows * width)
                .for_each(|entry| slope(entry % rows, entry / rows, entry / rows, 1.0));
            return Ok(());
        }
        // Only the start's Q-values matter at the first stage, so the second passes up no others.
        let (states, first_pair) = (
            if nodes.stage == 0 { 1 } else { self.finals.len() },
            if nodes.stage == 1 { self.start * tables.actions } else { 0 },
        );
        let is_last = nodes.stage + 1 == self.stages;
        let mut best: Vec<(f64, usize)> = self.finals
            [if nodes.stage == 0 { self.start } else { 0 }..]
            .iter()
            .map(|&value| (value, 0))
            .collect();
        for (row, &coordinate) in nodes.states.column(0).iter().enumerate() {
            let outcome = tables.outcome(coordinate)?;
            for (state, best) in best[..if is_last { 0 } else { states }].iter_mut().enumerate() {
                let candidates = tables.allowed[outcome]
                    .iter()
                    .map(|action| state * tables.actions + action)
                    .map(|pair| (inner[pair * rows + row], pair));
                *best = candidates.fold((f64::INFINITY, 0), |best, other| {
                    if other.0 < best.0 { other } else { best }
                });
            }
            for index in 0..width {
                let pair = first_pair + index;
                let ((offset, factor), (value, source)) = if nodes.stage == 0 {
                    ((0.0, 1.0), best[0])
                } else {
                    (self.steps[pair], best[tables.next_state[pair * tables.outcomes + outcome]])
                };
                values[index * rows + row] = offset + factor * value;
                slope(row, index, source, factor);
            }
        }
        Ok(())
    }
}

impl<O: Oracle> Integrands for Control<O> {
    fn stages(&self) -> usize {
        self.stages
    }

    fn value_dim(&self, stage: usize) -> usize {
        match stage {
            0 if !self.reports_q_values => 1,
            0 | 1 => self.tables.actions,
            _ => self.steps.len(),
        }
    }

    fn evaluate(&self, nodes: Nodes<'_>, values: ColumnsMut<'_>) -> Result<(), CallError> {
        self.apply(nodes, values, |_, _, _, _| ())
    }

    fn inner_shape(&self, _stage: usize) -> Shape {
        Shape::default().concave().nondecreasing()
    }

    fn report(&self, mean: &[f64]) -> Vec<f64> {
        mean.iter()
            .map(|&mean| self.risk.map_or(mean, |(theta, shift)| lane::ln(mean) / theta + shift))
            .collect()
    }
}

impl<O: Oracle> Slopes for Control<O> {
    fn slopes(
        &self,
        nodes: Nodes<'_>,
        values: ColumnsMut<'_>,
        mut jacobian: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let (rows, inputs, slopes) = (nodes.rows(), nodes.inner.width(), jacobian.as_mut_slice());
        slopes.fill(0.0);
        self.apply(nodes, values, |row, value, inner, size| {
            slopes[(value * inputs + inner) * rows + row] = size
        })
    }
}

impl<O: Oracle> Problem for Control<O> {
    fn oracle(&self) -> &dyn Oracle {
        &self.oracle
    }
}
