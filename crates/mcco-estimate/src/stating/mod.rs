//! Stating a problem, and what is asked of it.

pub(crate) mod goal;
pub(crate) mod nest;
pub(crate) mod plan;
pub(crate) mod problem;
pub(crate) mod rule;
pub(crate) mod shape;
