//! How a nest is stated, and the one walk that turns a plan and a stream of noise into the values
//! of its trees. It knows nothing of threads, clocks or files.
//!
//! This crate is internal: only what `mcco-estimate` re-exports is stable.
#![allow(missing_docs, clippy::missing_errors_doc, clippy::missing_panics_doc)]

#[warn(missing_docs)]
mod error;
#[warn(missing_docs)]
mod plan;
#[warn(missing_docs)]
mod problem;
mod proposal;
#[warn(missing_docs)]
mod rule;
mod summary;
mod walk;

pub use error::{Error, Interrupted, Status};
pub use mcco_oracle::{
    Batch, CallError, Columns, ColumnsMut, InvalidInput, Noise, Oracle, check, with_scratch,
};
pub use plan::{MAX_TREES, Plan, can_pool, expected_nodes, plan_of_paths};
pub use problem::{Indirect, Integrands, Model, Nest, Nodes, Problem, Shape, map_rows, norm};
pub use proposal::{Bend, Proposal, Route, Strata, Turn, Window, total_odds};
pub use rule::Rule;
pub use summary::{Summarizer, Summary};
pub use walk::calls::{
    Calls, Draw, Guard, Purpose, check_finite, check_scalar, check_shape, not_scalar,
};
pub use walk::fan::{Fan, FanSampler, MAX_FAN};
pub use walk::listing::{is_certain, listed, rarest_outcome};
pub use walk::picker::Member;
pub use walk::spread::{Lattice, NORMAL_REACH, NoiseLayout, Spread, probe_draws};
pub use walk::walker::{Guidance, Tracks, Walker, batch_capacity, path_capacity};
pub use walk::whole::{Coverage, Formula, Link, Shift, Summaries, Summed, WholeFan};
