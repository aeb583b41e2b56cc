//! Models that are no plain nests: their stages choose, take other summaries than the mean, or never end.
//!
//! The inner values are fitted on the state after the choice, so the best choice is a small search that needs no
//! draws. Guided paths measure what that policy earns. The gap to the best policy comes from choosing with hindsight
//! on a grid, or from trying other choices where no grid fits.
//!
//! This crate is internal: its interface may change in any release.
#![allow(missing_docs, clippy::missing_errors_doc, clippy::missing_panics_doc)]

mod batches;
mod cloud;
mod continuation;
mod exact;
mod fitted;
mod followed;
mod frozen;
mod gap;
mod grid;
mod horizon;
mod ladder;
mod nudges;
mod outline;
mod policy;
mod search;
mod stage;
mod strategy;
mod training;
mod trees;

pub use frozen::{Frozen, Sample};
pub use outline::Outline;
pub use policy::Policy;
pub use stage::{
    Choice, Cycle, Draws, Entry, Listing, MOST_AXES, Model, Ridge, SHOWN_POWER, Stage, Staged,
    Variable,
};
pub use strategy::{Solution, Solver};
