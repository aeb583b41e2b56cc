//! The best choice in each of a batch of states. No row's result depends on the others.

mod ascent;
mod line;
mod objective;
mod points;
mod vector;

use serde::{Deserialize, Serialize};

use crate::continuation::Prospect;
use line::Line;
pub(crate) use objective::{Objective, Outcome};

/// So many rows of a search stay in the nearest cache.
const CHUNK: usize = 256;

/// How hard a search tries.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Effort {
    /// Each level doubles the points of a first look.
    pub level: u32,
    /// A search ends when it could gain at most this share of the value.
    pub precision: f64,
}

impl Effort {
    /// That of the search by which a policy's own is judged.
    pub fn thorough(self) -> Self {
        Self { level: self.level + 2, precision: self.precision / 8.0 }
    }

    /// The most whole numbers of one variable that are all tried.
    pub fn whole_points(self) -> usize {
        (16 << self.level) + 1
    }

    fn slack(self, value: f64) -> f64 {
        self.precision * value.abs()
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Search<'s> {
    pub prospect: &'s Prospect<'s>,
    pub effort: Effort,
}

impl Search<'_> {
    /// Moves each row to the best choice that is found, unless the one that it has scored is as good.
    pub fn run(self, objective: &mut Objective<'_>) {
        let dim = objective.dim();
        let all = Vec::from_iter(0..if dim == 0 { 0 } else { objective.rows() as u32 });
        for rows in all.chunks(all.len().div_ceil(all.len().div_ceil(CHUNK).max(1)).max(1)) {
            objective.on_rows(rows, |part| {
                if dim == 1 { self.line(part, &Line::along(0)) } else { self.vector(part) }
            });
        }
    }
}
