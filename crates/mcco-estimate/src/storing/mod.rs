//! Storing a run, as a checkpoint or as shards.

#[doc(hidden)]
pub(crate) mod checkpoint;
pub(crate) mod shard;
pub(crate) mod stored;
