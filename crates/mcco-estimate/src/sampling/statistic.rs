//! Trees that yield more than a value, such as derivatives or the tail of a loss.

use mcco_engine::{Batch, Draw, Walker};
use serde::{Deserialize, Serialize};

use super::{Accuracy, Finding, Moments, Readout};
use crate::{Columns, Error};

/// What a tree costs on average, and how many are best drawn together.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct TreeSize {
    pub nodes: f64,
    pub scenarios: f64,
    pub per_block: u64,
    /// Whether even the first blocks have that many.
    #[serde(default)]
    pub is_even: bool,
}

/// Turns walks into numbers whose means give the answers. Those are summed, stored and shared out as
/// plain values are.
pub trait Statistic: Sync {
    /// Makes `out` a row for each parent, from which a tree hangs at `stage`.
    fn grow(
        &self,
        walker: &mut Walker<'_>,
        stage: usize,
        parents: Columns<'_>,
        draw: &mut Draw<'_>,
        out: &mut Batch,
    ) -> Result<(), Error>;

    /// What these rows say, and how accurate each answer is.
    fn find(
        &self,
        readout: Readout<'_>,
        total: &Moments,
    ) -> Result<(Finding, Vec<Accuracy>), Error>;

    /// Set unless a tree is one guided path.
    fn tree_size(&self) -> Option<TreeSize> {
        None
    }

    /// About how often a tree draws each stage, at the least.
    fn draws_per_tree(&self) -> f64 {
        1.0
    }

    /// The fewest trees that a run to a tolerance may rest on, if not as many as for guided paths.
    fn fewest_trees(&self) -> Option<u64> {
        None
    }
}
