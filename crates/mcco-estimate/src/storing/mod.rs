//! The stored form of a run.

mod checkpoint;
mod stored;

pub use checkpoint::Checkpoint;
pub use stored::Envelope;
pub(crate) use stored::Identity;
