//! The checkpoint of a descent. It holds the gradients so far, and a resumed run hands them to a
//! fresh optimiser, which then needs no stored form of its own.

use mcco_estimate::Plan;
use mcco_estimate::engine::{Checkpoint, Work};
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Entry {
    /// A weighted sum of the decision's coordinates, which shows whether a resumed run takes the same path.
    pub mark: f64,
    pub gradient: Vec<f64>,
    pub cost: u64,
}

/// A descent after its last whole step.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Record {
    pub entries: Vec<Entry>,
    pub plan: Option<Plan>,
    pub pilots: usize,
    pub warnings: Vec<String>,
    /// That of the [`GradientSource`](super::GradientSource).
    pub state: serde_json::Value,
}

pub(super) struct Journal {
    pub checkpoint: Checkpoint,
    pub record: Record,
    /// What the record's steps spent.
    pub spent: Work,
    /// How many of its entries the optimiser has had.
    pub replayed: usize,
}
