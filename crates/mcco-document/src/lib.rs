//! A problem file as a document: typed access to its TOML, with errors that give the line, and the
//! tables that it names. It knows no kind of problem.
//!
//! This crate is internal: only what `mcco-apps` re-exports is stable.
#![allow(missing_docs, clippy::missing_errors_doc, clippy::missing_panics_doc)]

mod attachments;
mod values;

pub use attachments::{Attachments, Bundle};
pub use values::{Source, Table, Value};
