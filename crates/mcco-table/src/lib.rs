//! Users' tables: CSV files as they are really saved, workbooks, Parquet files, and frames of named columns.
//!
//! This crate is internal: only what `mcco-apps` re-exports is stable.
#![allow(missing_docs, clippy::missing_errors_doc, clippy::missing_panics_doc)]

mod csv;
mod error;
mod file;
mod frame;
mod gather;
mod grid;
mod numbers;
#[cfg(feature = "parquet")]
mod parquet;
mod text;
mod workbook;

pub use crate::csv::read_csv;
pub use error::FileError;
pub use file::read_table;
pub use frame::{Column, Frame, Holds, Wanted};
pub use text::{decode_text, read_shard, read_text};
