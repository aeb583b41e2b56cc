//! The engine that the MCCO estimators share. It is not part of the stable interface.

mod calls;
mod checkpoint;
mod driver;
mod forest;
mod groups;
mod levels;
mod readout;
mod remote;
mod sampling;
mod scratch;
mod session;
mod stored;
mod strategy;
mod summary;
mod tally;
mod tasks;
mod walker;

pub use calls::{Calls, Draw, check_finite, check_scalar, check_shape};
pub use driver::drive;
pub use forest::{Forest, Grower, Purpose, Subject, first_state};
pub use readout::{Reading, Readout, norm};
pub use sampling::Sampling;
pub use scratch::with_scratch;
pub use session::{Limits, Session, Work};
pub use strategy::{NESTED_MARGIN, Nested, Prepared, Strategy};
pub use summary::Summary;
pub use tally::Tally;
pub use tasks::Guard;
pub use walker::{Linearization, Walker, batch_capacity, path_capacity};

pub use crate::nest::map_rows;
pub use crate::plan::can_pool;
pub use crate::results::nulls_as_infinite;
pub use crate::shard::drive_shard;
pub use crate::tuning::{Pilot, Tuning};
pub(crate) use driver::{identity, resume_or_start};
pub use remote::{Executor, run_task};
pub(crate) use stored::{Envelope, Identity};
