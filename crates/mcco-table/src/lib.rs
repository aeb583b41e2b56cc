//! Users' tables: CSV files as they are really saved, and frames of named columns.
//!
//! This crate is internal: only what `mcco-apps` re-exports is stable.
#![allow(missing_docs, clippy::missing_errors_doc, clippy::missing_panics_doc)]

mod csv;
mod error;
mod frame;
mod text;

pub use crate::csv::read_csv;
pub use error::FileError;
pub use frame::{Column, Frame, Wanted};
pub use text::{decode_text, read_shard, read_text};
