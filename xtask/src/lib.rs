//! What the checks and the lab share.

pub mod python;
pub mod shell;
