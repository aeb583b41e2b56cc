//! What the other MCCO crates use of the engine. It is not part of the stable interface.

pub use crate::error::Interrupted;
pub use crate::running::driver::{drive, drive_to_totals};
pub(crate) use crate::running::driver::{identity, resume_or_start};
pub use crate::running::readout::{Reading, Readout, norm};
pub use crate::running::remote::{Executor, run_task};
pub use crate::running::results::{
    NORMAL_QUANTILE, null_as_infinite, nulls_as_infinite, nulls_as_unbounded,
};
pub use crate::running::sampling::Sampling;
pub use crate::running::session::{Limits, Session, Work};
pub use crate::running::stopping::Gauge;
pub use crate::running::strategy::{NESTED_MARGIN, Nested, Prepared, Strategy};
pub use crate::running::summary::Summary;
pub use crate::running::tally::Tally;
pub use crate::running::tasks::Guard;
pub use crate::stating::nest::map_rows;
pub use crate::stating::plan::{can_pool, plan_of_paths};
pub use crate::storing::checkpoint::Checkpoint;
pub use crate::storing::shard::drive_shard;
pub(crate) use crate::storing::stored::{Envelope, Identity};
pub use crate::tuning::{Pilot, Tuning};
pub use crate::walking::averaging::Averaging;
pub use crate::walking::calls::{Calls, Draw, check_finite, check_scalar, check_shape};
pub use crate::walking::fan::{Fan, Fanner, MAX_FAN, Tilt};
pub use crate::walking::forest::{
    Fanned, Forest, Grower, Purpose, Subject, fewest_paths, first_state,
};
pub use crate::walking::harvest::{Harvest, TreeSize};
pub use crate::walking::listing::{RareDraw, is_certain, listed, rarest_outcome};
pub use crate::walking::picker::{Member, Picker};
pub use crate::walking::spread::{Draws, Lattice, probe_draws};
pub use crate::walking::tracks::{Finding, Tracks};
pub use crate::walking::walker::{Guidance, Walker, batch_capacity, path_capacity};
pub use mcco_oracle::with_scratch;
