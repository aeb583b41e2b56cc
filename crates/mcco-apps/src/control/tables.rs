//! The tables of a finite control problem.

use mcco_engine::{InvalidInput, check};

/// The tables of a controlled system. States, actions and outcomes count from 0.
#[derive(Clone, Debug)]
pub struct ControlTables {
    pub(super) actions: usize,
    outcomes: usize,
    /// By state and action.
    pub(super) cost: Vec<f64>,
    pub(super) terminal_cost: Vec<f64>,
    /// Next states with their probabilities, and where those of each state, action and outcome start.
    moves: Vec<(usize, f64)>,
    starts: Vec<usize>,
    /// By outcome and action, and by state and action.
    allowed: Vec<bool>,
    allowed_in: Vec<bool>,
    /// Whether the moves hold all the chance, so that there are no outcomes to speak of.
    pub(super) has_transitions: bool,
}

impl ControlTables {
    /// From `cost[state][action]`, `terminal_cost[state]` and `next_state[state][action][outcome]`.
    /// Every action is allowed.
    ///
    /// # Errors
    /// If the sizes disagree, a cost is not finite, or a next state does not exist.
    pub fn new(
        cost: &[Vec<f64>],
        terminal_cost: &[f64],
        next_state: &[Vec<Vec<usize>>],
    ) -> Result<Self, InvalidInput> {
        let outcomes = next_state.iter().flatten().next().map_or(1, Vec::len).max(1);
        let mut tables = Self::without_moves(cost, terminal_cost, outcomes)?;
        let states = cost.len();
        check::length("next_state", next_state.len(), states, "state")?;
        for (state, moves) in next_state.iter().enumerate() {
            check::length(&format!("next_state[{state}]"), moves.len(), tables.actions, "action")?;
            for (action, targets) in moves.iter().enumerate() {
                let name = format!("next_state[{state}][{action}]");
                check::length(&name, targets.len(), outcomes, "outcome")?;
                if let Some(outcome) = targets.iter().position(|&target| target >= states) {
                    let allowed = format!("a state from 0 to {}", states - 1);
                    return Err(InvalidInput::new(
                        format!("{name}[{outcome}]"),
                        targets[outcome],
                        allowed,
                    ));
                }
                targets.iter().for_each(|&target| tables.push_moves([(target, 1.0)]));
            }
        }
        Ok(tables)
    }

    /// From the probabilities `transitions[action][state][next state]`. There is then one outcome.
    ///
    /// # Errors
    /// If the sizes disagree, a cost is not finite, or a row is neither a distribution nor all 0.
    pub fn from_transitions(
        cost: &[Vec<f64>],
        terminal_cost: &[f64],
        transitions: &[Vec<Vec<f64>>],
    ) -> Result<Self, InvalidInput> {
        let mut tables = Self::without_moves(cost, terminal_cost, 1)?;
        let states = cost.len();
        check::length("transitions", transitions.len(), tables.actions, "action")?;
        for (action, rows) in transitions.iter().enumerate() {
            check::length(&format!("transitions[{action}]"), rows.len(), states, "state")?;
        }
        for state in 0..states {
            for (action, rows) in transitions.iter().enumerate() {
                let name = format!("transitions[{action}][{state}]");
                let row = &rows[state];
                check::length(&name, row.len(), states, "next state")?;
                check::probabilities(&name, row)?;
                let total: f64 = row.iter().sum();
                let moves = row.iter().map(|chance| chance / total).enumerate();
                tables.push_moves(moves.filter(|(_, chance)| *chance > 0.0));
            }
        }
        Ok(Self { has_transitions: true, ..tables })
    }

    fn without_moves(
        cost: &[Vec<f64>],
        terminal_cost: &[f64],
        outcomes: usize,
    ) -> Result<Self, InvalidInput> {
        let actions = cost.first().map(Vec::len).filter(|&actions| actions > 0);
        let actions = actions
            .ok_or_else(|| InvalidInput::because("cost", "must hold a state and an action"))?;
        check::length("terminal_cost", terminal_cost.len(), cost.len(), "state")?;
        check::all_finite("terminal_cost", terminal_cost)?;
        for (state, costs) in cost.iter().enumerate() {
            check::length(&format!("cost[{state}]"), costs.len(), actions, "action")?;
            check::all_finite("cost", costs)?;
        }
        Ok(Self {
            actions,
            outcomes,
            cost: cost.concat(),
            terminal_cost: terminal_cost.to_vec(),
            moves: Vec::new(),
            starts: vec![0],
            allowed: vec![true; outcomes * actions],
            allowed_in: vec![true; cost.len() * actions],
            has_transitions: false,
        })
    }

    fn push_moves(&mut self, moves: impl IntoIterator<Item = (usize, f64)>) {
        self.moves.extend(moves);
        self.starts.push(self.moves.len());
    }

    /// Restricts the actions to those with `allowed[outcome][action]`.
    ///
    /// # Errors
    /// If the sizes disagree, or no action is left somewhere.
    pub fn with_allowed(mut self, allowed: &[Vec<bool>]) -> Result<Self, InvalidInput> {
        self.allowed = self.flags("allowed", allowed, self.outcomes, "outcome")?;
        self.checked()
    }

    /// Restricts the actions to those with `allowed_in[state][action]`.
    ///
    /// # Errors
    /// If the sizes disagree, or no action is left somewhere.
    pub fn with_allowed_in(mut self, allowed_in: &[Vec<bool>]) -> Result<Self, InvalidInput> {
        self.allowed_in =
            self.flags("allowed_in", allowed_in, self.terminal_cost.len(), "state")?;
        self.checked()
    }

    fn flags(
        &self,
        name: &str,
        rows: &[Vec<bool>],
        count: usize,
        each: &str,
    ) -> Result<Vec<bool>, InvalidInput> {
        check::length(name, rows.len(), count, each)?;
        for (index, flags) in rows.iter().enumerate() {
            check::length(&format!("{name}[{index}]"), flags.len(), self.actions, "action")?;
            if !flags.contains(&true) {
                let complaint = format!("leaves {each} {index} with no allowed action");
                return Err(InvalidInput::because(format!("{name}[{index}]"), complaint));
            }
        }
        Ok(rows.concat())
    }

    fn checked(self) -> Result<Self, InvalidInput> {
        let mut pairs = (0..self.terminal_cost.len())
            .flat_map(|state| (0..self.outcomes).map(move |outcome| (state, outcome)));
        match pairs.find(|&(state, outcome)| self.allowed(state, outcome).next().is_none()) {
            Some((state, outcome)) => Err(InvalidInput::because(
                format!("allowed_in[{state}]"),
                format!("and allowed[{outcome}] have no action in common"),
            )),
            None => Ok(self),
        }
    }

    /// The number of outcomes.
    pub fn outcomes(&self) -> usize {
        self.outcomes
    }

    pub(super) fn allowed(&self, state: usize, outcome: usize) -> impl Iterator<Item = usize> {
        let flags = self.allowed[outcome * self.actions..]
            .iter()
            .zip(&self.allowed_in[state * self.actions..][..self.actions]);
        flags
            .enumerate()
            .filter_map(|(action, (&after, &within))| (after && within).then_some(action))
    }

    /// Where a state and an action, numbered as a pair, lead after this outcome.
    pub(super) fn moves(&self, pair: usize, outcome: usize) -> &[(usize, f64)] {
        let index = pair * self.outcomes + outcome;
        &self.moves[self.starts[index]..self.starts[index + 1]]
    }

    pub(super) fn outcome(&self, coordinate: f64) -> Result<usize, InvalidInput> {
        numbered("the outcome", coordinate, self.outcomes)
    }
}

pub(super) fn numbered(name: &str, number: f64, count: usize) -> Result<usize, InvalidInput> {
    let index = number as u32;
    if f64::from(index) == number && (index as usize) < count {
        return Ok(index as usize);
    }
    Err(InvalidInput::new(name, number, format!("a whole number from 0 to {}", count - 1)))
}
