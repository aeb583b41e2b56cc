//! Options, the choice of method, and one function for each command. It knows no application: a
//! problem is a [`Runnable`], and says itself what else it can do.
//!
//! This crate is internal: only what `mcco-apps` re-exports is stable.
#![allow(missing_docs, clippy::missing_errors_doc, clippy::missing_panics_doc)]

mod abilities;
mod action;
mod adapters;
mod choices;
mod derivatives;
mod estimate;
mod estimator;
mod nesting;
mod optimize;
mod options;
mod over;
mod parts;
mod policy;
mod profile;
mod risk;
mod sensitivity;
mod setup;
mod simulate;
mod subproblem;
mod table;

pub use abilities::{
    Abilities, Act, Choose, Decide, Describe, Omissions, Runnable, Situation, Stationary, Tabulate,
    Vary,
};
pub use action::{Action, Chosen, action, action_by_name};
pub use adapters::Solvable;
pub use derivatives::with_derivatives;
pub use estimate::{diagnose, estimate, gradient};
pub use optimize::{Optimized, optimize, optimize_with_table};
pub use options::{Method, Options, Quantity, parse_count, parse_level};
pub use over::{Comparison, Versions};
pub use parts::{Merged, merge, shard, work};
pub use policy::{Policy, policy, rule_values, visited_states};
pub use profile::{Profile, profile};
pub use risk::risk;
pub use sensitivity::sensitivity;
pub use setup::set_up;
pub use simulate::{Simulation, simulate};
pub use subproblem::Subproblem;
pub use table::{Cell, PolicyKind, PolicyTable};
