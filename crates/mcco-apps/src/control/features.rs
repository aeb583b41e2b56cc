//! What the guided estimator regresses on for a control problem.

use mcco_engine::{Columns, ColumnsMut, Oracle};
use mcco_guided::Features;

use super::Control;

/// One indicator for each outcome but the first, which is exact for a Markov chain. A state that
/// carries history adds polynomials in all its coordinates.
impl<O: Oracle> Features for Control<O> {
    fn degrees(&self, _stage: usize, state_dim: usize) -> Vec<u32> {
        [vec![0; self.tables().outcomes() - 1], vec![1; if state_dim > 1 { state_dim } else { 0 }]]
            .concat()
    }

    fn write(&self, _stage: usize, states: Columns<'_>, inputs: ColumnsMut<'_>) {
        let (mut indicators, mut history) = inputs.split(self.tables().outcomes() - 1);
        for (column, outcome) in indicators.iter_mut().zip(1..) {
            for (flag, &seen) in column.iter_mut().zip(states.column(0)) {
                *flag = f64::from(seen == f64::from(outcome));
            }
        }
        for (input, coordinate) in history.iter_mut().zip(states.iter()) {
            input.copy_from_slice(coordinate);
        }
    }

    fn replaces_state(&self, _state_dim: usize) -> bool {
        true
    }
}
