//! The engine that the MCCO estimators share. It is not part of the stable interface.

mod calls;
mod checkpoint;
mod driver;
mod fan;
mod forest;
mod groups;
mod levels;
mod readout;
mod remote;
mod sampling;
mod scratch;
mod session;
mod spread;
mod stored;
mod strategy;
mod summary;
mod tally;
mod tasks;
mod tracks;
mod walker;

pub use calls::{Calls, Draw, check_finite, check_scalar, check_shape};
pub use driver::drive;
pub use fan::{Fan, Fanner, MAX_FAN};
pub use forest::{FEWEST_PATHS, Fanned, Forest, Grower, Purpose, Subject, first_state};
pub use readout::{Reading, Readout, norm};
pub use sampling::Sampling;
pub use scratch::with_scratch;
pub use session::{Limits, Session, Work};
pub use spread::{Draws, probe_draws};
pub use strategy::{NESTED_MARGIN, Nested, Prepared, Strategy};
pub use summary::Summary;
pub use tally::Tally;
pub use tasks::Guard;
pub use tracks::{Finding, Tracks};
pub use walker::{Guidance, Walker, batch_capacity, path_capacity};

pub use crate::nest::map_rows;
pub use crate::plan::can_pool;
pub use crate::results::nulls_as_infinite;
pub use crate::shard::drive_shard;
pub use crate::tuning::{Pilot, Tuning};
pub(crate) use driver::{identity, resume_or_start};
pub use remote::{Executor, run_task};
pub(crate) use stored::{Envelope, Identity};
