//! The engine that the MCCO estimators share. It is not part of the stable interface.

mod averaging;
mod calls;
mod checkpoint;
mod driver;
mod fan;
mod forest;
mod groups;
mod harvest;
mod levels;
mod listing;
mod picker;
mod readout;
mod remote;
mod sampling;
mod scratch;
mod session;
mod spread;
mod stopping;
mod stored;
mod strategy;
mod summary;
mod tally;
mod tasks;
mod tracks;
mod walker;

pub use averaging::Averaging;
pub use calls::{Calls, Draw, check_finite, check_scalar, check_shape};
pub use driver::{drive, drive_to_totals};
pub use fan::{Fan, Fanner, MAX_FAN, Tilt};
pub use forest::{Fanned, Forest, Grower, Purpose, Subject, fewest_paths, first_state};
pub use harvest::{Harvest, TreeSize};
pub use listing::{is_certain, listed, rarest_outcome};
pub use picker::{Member, Picker};
pub use readout::{Reading, Readout, norm};
pub use sampling::Sampling;
pub use scratch::with_scratch;
pub use session::{Limits, Session, Work};
pub use spread::{Draws, Lattice, probe_draws};
pub use stopping::Gauge;
pub use strategy::{NESTED_MARGIN, Nested, Prepared, Strategy};
pub use summary::Summary;
pub use tally::Tally;
pub use tasks::Guard;
pub use tracks::{Finding, Tracks};
pub use walker::{Guidance, Walker, batch_capacity, path_capacity};

pub use crate::error::Interrupted;
pub use crate::nest::map_rows;
pub use crate::plan::{can_pool, plan_of_paths};
pub use crate::results::{
    NORMAL_QUANTILE, null_as_infinite, nulls_as_infinite, nulls_as_unbounded,
};
pub use crate::shard::drive_shard;
pub use crate::tuning::{Pilot, Tuning};
pub use checkpoint::Checkpoint;
pub(crate) use driver::{identity, resume_or_start};
pub use remote::{Executor, run_task};
pub(crate) use stored::{Envelope, Identity};
