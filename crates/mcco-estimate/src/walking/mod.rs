//! Walking trees: from a plan and a stream of noise to the value of each tree.

pub(crate) mod averaging;
pub(crate) mod calls;
pub(crate) mod fan;
pub(crate) mod forest;
pub(crate) mod groups;
pub(crate) mod harvest;
pub(crate) mod levels;
pub(crate) mod listing;
pub(crate) mod picker;

pub(crate) mod spread;
pub(crate) mod tracks;
pub(crate) mod walker;
