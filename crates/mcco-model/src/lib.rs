//! A model file as a problem: its reader, the analysis of its formulas, and their compiled stages.
//!
//! This crate is internal: its interface may change in any release.
#![allow(missing_docs, clippy::missing_errors_doc, clippy::missing_panics_doc)]

mod assemble;

mod compile;
mod constraints;
mod decision;
mod digest;
mod effect;
mod functions;
mod hidden;
mod inferences;
mod model;
mod nest;
mod observe;
mod parameters;
mod read;
mod scored;
mod sensitive;
mod staged;
mod stages;
mod statement;
mod stored;

pub use read::{parameter_to_set, read};
