//! Minimises a function that is known on one sample, within bounds, constraints and whole numbers, and
//! says how far from the true minimum that sample's noise may leave it. It knows nothing of nests.
//!
//! The [`Search`] is a quasi-Newton method whose points are all feasible. The solvers of other crates
//! stop at a function's first failure, need its scales, and say nothing of noise.
//!
//! This crate is internal: its interface may change in any release.
#![allow(missing_docs, clippy::missing_errors_doc, clippy::missing_panics_doc)]

mod curvature;
mod feasible;
mod matrix;
mod noisy;
mod quadratic;
mod search;
mod survey;
mod task;
mod thresholds;
mod verdict;
mod whole;

pub use feasible::feasible_start;
pub use noisy::{Noisy, Reading};
pub use search::Search;
pub use task::{Objective, Task};
pub use verdict::Verdict;

fn difference(to: &[f64], from: &[f64]) -> Vec<f64> {
    to.iter().zip(from).map(|(to, from)| to - from).collect()
}
