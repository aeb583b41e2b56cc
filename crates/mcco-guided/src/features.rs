//! What the inner values are regressed on.

use mcco_estimate::{Columns, ColumnsMut};

/// The inputs of the polynomials that fit the inner values. They are scaled automatically, and may
/// be constant or collinear.
pub trait Features: Send + Sync {
    /// One entry for each input at this stage, whose states have `state_dim` numbers: the degree that
    /// the input counts as. A higher one gives it fewer terms, and 0 gives it one linear term.
    fn degrees(&self, stage: usize, state_dim: usize) -> Vec<u32>;

    /// Writes the inputs, a column each.
    fn write(&self, stage: usize, states: Columns<'_>, inputs: ColumnsMut<'_>);

    /// Moves fitted values into the range where true inner values are known to lie.
    fn restrict(&self, _stage: usize, _fitted: ColumnsMut<'_>) {}
}

/// The default features: the state's own coordinates, or the first 100 of them.
#[derive(Clone, Copy, Debug, Default)]
pub struct Coordinates;

impl Features for Coordinates {
    fn degrees(&self, _stage: usize, state_dim: usize) -> Vec<u32> {
        vec![1; state_dim.min(100)]
    }

    fn write(&self, _stage: usize, states: Columns<'_>, mut inputs: ColumnsMut<'_>) {
        let used = states.split(inputs.width()).0;
        inputs.as_mut_slice().copy_from_slice(used.as_slice());
    }
}
