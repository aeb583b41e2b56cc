//! Control with no last stage, solved by policy iteration (Howard 1960).
//!
//! A *position* is a state together with the outcome that was last seen.

use mcco_commands::{
    Abilities, Act, Cell, PolicyKind, PolicyTable, Runnable, Situation, Stationary, Tabulate,
};
use mcco_engine::{Batch, Columns, Error, InvalidInput, Noise, Oracle, Problem};
use mcco_guided::Guide;
use mcco_oracle::MarkovChain;
use mcco_simd::add_scaled;

use super::{Control, tables};
use crate::solved::Solved;

/// The most operations that the value of one policy may take, and the most positions of a dense system.
const MOST_WORK: f64 = 2e10;
const MOST_DENSE: usize = 4000;
/// Sweeps reach the last digit when the discount has fallen by e to this power.
const DIGITS: f64 = 37.0;
/// An action replaces another only if it gains more than rounding could.
const ROUNDING: f64 = 1e-13;

/// Positions with their probabilities.
type Moves = Vec<(usize, f64)>;

pub(super) struct Endless {
    /// Of two stages.
    control: Control<MarkovChain>,
    successors: Vec<Moves>,
    /// For each position.
    actions: Vec<usize>,
    values: Vec<f64>,
    solved: Solved,
}

impl Endless {
    pub fn new(control: Control<MarkovChain>) -> Result<Self, Error> {
        let positions = control.terms.finals.len() * control.tables().outcomes();
        let successors = control.successors(1)?;
        let mut own = Self {
            control,
            successors,
            actions: Vec::new(),
            values: vec![0.0; positions],
            solved: Solved::from(Vec::new()),
        };
        own.actions = (0..positions).map(|position| own.best(position)).collect();
        loop {
            own.values = own.evaluate()?;
            let slack = ROUNDING * own.values.iter().fold(0.0, |most, value| value.abs().max(most));
            let better = |(position, &action): (usize, &usize)| {
                let best = own.best(position);
                if own.q_value(position, best) < own.q_value(position, action) - slack {
                    best
                } else {
                    action
                }
            };
            let actions = Vec::from_iter(own.actions.iter().enumerate().map(better));
            if actions == own.actions {
                break;
            }
            own.actions = actions;
        }
        let start = own.first_positions()?;
        let value = start.iter().map(|&(position, chance)| chance * own.values[position]).sum();
        own.solved = Solved { values: vec![value], warnings: own.control.terms.warnings.clone() };
        Ok(own)
    }

    fn outcomes(&self) -> usize {
        self.successors.len()
    }

    fn first_positions(&self) -> Result<Moves, Error> {
        let (mut outcome, mut chance) = (Batch::zeros(1, 1), [0.0]);
        let first = |index| {
            self.control
                .oracle
                .outcome(0, index, Columns::empty(1), outcome.view_mut(), &mut chance)
                .map_err(Error::call(0))?;
            Ok((
                self.control.terms.start * self.outcomes() + outcome.view().as_slice()[0] as usize,
                chance[0],
            ))
        };
        (0..self.control.oracle.outcomes(0).unwrap_or(0)).map(first).collect()
    }

    /// The cost of an action, and where it leads.
    fn step(&self, position: usize, action: usize) -> (f64, impl Iterator<Item = (usize, f64)>) {
        let tables = self.control.tables();
        let pair = position / self.outcomes() * tables.actions + action;
        let after = move |&(outcome, chance): &(usize, f64)| {
            tables
                .moves(pair, outcome)
                .iter()
                .map(move |&(state, own)| (state * self.outcomes() + outcome, chance * own))
        };
        (tables.cost[pair], self.successors[position % self.outcomes()].iter().flat_map(after))
    }

    fn q_value(&self, position: usize, action: usize) -> f64 {
        let (cost, moves) = self.step(position, action);
        cost + self.discount() * moves.map(|(next, chance)| chance * self.values[next]).sum::<f64>()
    }

    fn q_values(&self, position: usize) -> Vec<f64> {
        (0..self.control.tables().actions).map(|action| self.q_value(position, action)).collect()
    }

    fn best(&self, position: usize) -> usize {
        let best = self.control.terms.best_action(
            position / self.outcomes(),
            position % self.outcomes(),
            &self.q_values(position),
        );
        best.expect("the tables allow an action everywhere")
    }

    /// The values of the present actions: by elimination, or by sweeps if those take less.
    fn evaluate(&self) -> Result<Vec<f64>, InvalidInput> {
        let step = |(position, &action)| {
            let (cost, moves) = self.step(position, action);
            (cost, Vec::from_iter(moves.map(|(next, chance)| (next, self.discount() * chance))))
        };
        let steps: Vec<(f64, Moves)> = self.actions.iter().enumerate().map(step).collect();
        let sweeps = (DIGITS / (1.0 - self.discount())).ceil();
        let by_sweeps = 8.0 * sweeps * steps.iter().map(|own| own.1.len()).sum::<usize>() as f64;
        let values = match steps.len() {
            len @ ..=MOST_DENSE if (len as f64).powi(3) / 3.0 < by_sweeps => eliminate(&steps),
            _ if by_sweeps <= 2.0 * MOST_WORK => {
                sweep(&steps, self.values.clone(), sweeps as usize)
            }
            len => {
                let complaint = format!(
                    "is too close to 1 for {len} pairs of a state and an outcome. Any discount goes with up to {MOST_DENSE}"
                );
                return Err(InvalidInput::because("discount", complaint));
            }
        };
        match mcco_simd::all_finite(&values) {
            true => Ok(values),
            false => Err(InvalidInput::because(
                "cost",
                "is so large that its discounted total overflows",
            )),
        }
    }
}

/// The matrix is diagonally dominant, so it needs no pivots.
fn eliminate(steps: &[(f64, Moves)]) -> Vec<f64> {
    let len = steps.len();
    let mut rows = vec![0.0; len * (len + 1)];
    for (position, (row, (cost, moves))) in rows.chunks_mut(len + 1).zip(steps).enumerate() {
        (row[position], row[len]) = (1.0, *cost);
        moves.iter().for_each(|&(next, share)| row[next] -= share);
    }
    for k in 0..len {
        let (pivot, later) = rows[k * (len + 1)..].split_at_mut(len + 1);
        for row in later.chunks_mut(len + 1).filter(|row| row[k] != 0.0) {
            let factor = -row[k] / pivot[k];
            add_scaled(&mut row[k..], factor, &pivot[k..]);
        }
    }
    let mut values = vec![0.0; len];
    for (k, row) in rows.chunks(len + 1).enumerate().rev() {
        values[k] = (row[len] - mcco_simd::dot(&row[k + 1..len], &values[k + 1..])) / row[k];
    }
    values
}

fn sweep(steps: &[(f64, Moves)], mut values: Vec<f64>, most: usize) -> Vec<f64> {
    for _ in 0..most {
        let mut has_moved = false;
        for (position, (cost, moves)) in steps.iter().enumerate() {
            let value = cost + moves.iter().map(|&(next, share)| share * values[next]).sum::<f64>();
            has_moved |= std::mem::replace(&mut values[position], value) != value;
        }
        if !has_moved {
            break;
        }
    }
    values
}

fn drawn(moves: impl IntoIterator<Item = (usize, f64)>, noise: &mut Noise) -> usize {
    let (mut left, mut last) = (noise.uniform(), 0);
    for (position, chance) in moves.into_iter().filter(|own| own.1 > 0.0) {
        (left, last) = (left - chance, position);
        if left < 0.0 {
            break;
        }
    }
    last
}

impl Runnable for Endless {
    fn problem(&self) -> &dyn Problem {
        &self.solved
    }

    fn abilities(&self) -> Abilities<'_> {
        Abilities {
            act: Some(self),
            tabulate: Some(self),
            stationary: Some(self),
            ..Abilities::default()
        }
    }
}

impl Act for Endless {
    /// The system's state may come before the outcome. It is the start otherwise.
    fn situation(&self, _stage: usize, state: &[f64]) -> Result<Situation<'_>, InvalidInput> {
        let terms = &self.control.terms;
        let (state, outcome) = match *state {
            [own] => terms.situation(own)?,
            [system, outcome] if !terms.tables.has_transitions => (
                tables::numbered("the state", system, terms.finals.len())?,
                terms.tables.outcome(outcome)?,
            ),
            _ => {
                let need = if terms.tables.has_transitions {
                    "one, the state"
                } else {
                    "the outcome, or the state and then the outcome"
                };
                return Err(InvalidInput::because(
                    "state",
                    format!("has {} numbers, but needs {need}", state.len()),
                ));
            }
        };
        Ok(Situation::new(
            Solved::from(self.q_values(state * self.outcomes() + outcome)),
            move |q_values| terms.best_action(state, outcome, q_values),
        ))
    }
}

impl Tabulate for Endless {
    fn policy(&self, _guide: &Guide, _at: &[f64]) -> Result<PolicyTable, Error> {
        let row = |(position, &action): (usize, &usize)| {
            [1, position / self.outcomes(), position % self.outcomes(), action]
                .map(|own| Cell::Whole(own as u64))
                .into()
        };
        Ok(PolicyTable::new(
            PolicyKind::Actions,
            ["stage", "state", "outcome", "action"],
            self.actions.iter().enumerate().map(row).collect(),
        ))
    }
}

impl Stationary for Endless {
    fn discount(&self) -> f64 {
        self.control.terms.discount
    }

    fn columns(&self) -> Vec<String> {
        ["state", "outcome", "action", "cost"].map(String::from).into()
    }

    fn paths(&self, paths: usize, stages: usize, mut noise: Noise) -> Result<Vec<Batch>, Error> {
        let start = self.first_positions()?;
        let mut all = vec![Batch::zeros(paths, 4); stages];
        for path in 0..paths {
            let mut position = drawn(start.iter().copied(), &mut noise);
            for stage in &mut all {
                let (cost, moves) = self.step(position, self.actions[position]);
                let whole = [
                    position / self.outcomes(),
                    position % self.outcomes(),
                    self.actions[position],
                ];
                stage
                    .view_mut()
                    .set_row(path, whole.into_iter().map(|own| own as f64).chain([cost]));
                position = drawn(moves, &mut noise);
            }
        }
        Ok(all)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn elimination_and_sweeps_give_the_same_values() {
        let steps =
            [(1.0, vec![(1, 0.45), (2, 0.45)]), (-2.0, vec![(0, 0.9)]), (3.0, vec![(2, 0.9)])];
        let exact = [13.6 / 0.595, 0.9 * 13.6 / 0.595 - 2.0, 30.0];
        for found in [eliminate(&steps), sweep(&steps, vec![0.0; 3], 400)] {
            assert!(
                found.iter().zip(exact).all(|(found, exact)| (found - exact).abs() < 1e-12),
                "{found:?}"
            );
        }
    }
}
