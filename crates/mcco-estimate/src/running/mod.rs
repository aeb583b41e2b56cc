//! Runs of an estimator: to a tolerance or by a fixed plan, whole or in parts, here or elsewhere.

mod estimate;
#[doc(hidden)]
mod estimation;
#[doc(hidden)]
mod remote;
mod shard;
mod side_by_side;
#[doc(hidden)]
mod stopping;
#[doc(hidden)]
mod strategy;

pub use estimate::{estimate, estimate_vector, estimate_with, tree_values};
pub use estimation::estimate_by;
pub use remote::{Task, run_task};
pub use shard::{Shard, merge, shard, shard_by};
pub use side_by_side::SideBySide;
pub use stopping::fewest_paths;
pub use strategy::{NESTED_MARGIN, Nested, Strategy};
