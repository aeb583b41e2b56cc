//! Walking trees: from a plan and a stream of noise to the value of each tree.

pub mod calls;
pub mod fan;
mod groups;
mod levels;
pub mod listing;
pub mod picker;
pub mod spread;
pub mod walker;
pub mod whole;
mod widened;
