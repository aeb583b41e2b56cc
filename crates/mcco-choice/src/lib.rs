//! Choices that move the state: a policy, what it earns, and how far that is from the best.
//!
//! The inner value is fitted on the state after the choice, so the best choice is a small search that needs no
//! draws. A policy turns the model into a plain nest, whose value guided paths measure. The gap to the best policy
//! comes from choosing with hindsight on a grid, or from trying other choices where no grid fits.
//!
//! This crate is internal: its interface may change in any release.
#![allow(missing_docs, clippy::missing_errors_doc, clippy::missing_panics_doc)]

mod cloud;
mod exact;
mod fitted;
mod followed;
mod gap;
mod grid;
mod ladder;
mod nudges;
mod outline;
mod policy;
mod search;
mod stage;
mod strategy;
mod training;
mod trees;

pub use outline::Outline;
pub use policy::Policy;
pub use stage::{Choice, Draws, Entry, Listing, Model, Ridge, Stage, Staged, Variable};
pub use strategy::{Solution, Solver};
