//! Chooses a plan for a tolerance from a pilot. Cost is counted in nodes and never in seconds, so
//! one seed gives one plan.

mod choice;
mod decay;
mod diagnosis;
mod influence;
mod levels;
#[doc(hidden)]
mod pilot;
mod schedule;
mod thresholds;

pub use diagnosis::{Bottleneck, Diagnosis, LevelDiagnosis, Rung, StageDiagnosis, diagnose};
pub use pilot::{Pilot, PilotReport};
