//! The stored form of a run.

mod checkpoint;
mod stored;

pub use checkpoint::Checkpoint;
pub(crate) use stored::{Envelope, Identity};
