//! What the other MCCO crates use of this one. It is not part of the stable interface.

pub use crate::driver::{Job, drive};
pub use crate::json::{null_as_infinite, nulls_as_infinite, nulls_as_unbounded};
pub use crate::probe::{Caution, Flaw, Probe};
pub use crate::results::{NORMAL_QUANTILE, interval_about};
pub use crate::running::{
    NESTED_MARGIN, Nested, SideBySide, Strategy, Task, estimate_by, fewest_paths, run_task,
    shard_by,
};
pub use crate::sampling::{
    Accuracy, Estimand, Fanned, Finding, Forest, Moments, Outcome, Prepared, Reading, Readout,
    Sampling, Statistic, Subject, TreeSize,
};
pub use crate::session::Session;
pub use crate::settings::Executor;
pub use crate::storing::{Checkpoint, Envelope};
pub use crate::tuning::{Pilot, PilotReport};
pub use crate::warning::{Advice, Basis, Remedy, Warning};
