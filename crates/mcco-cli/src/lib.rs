//! The `mcco` command.
//!
//! ```sh
//! mcco example american-put > american-put.toml
//! mcco estimate american-put.toml --tolerance 0.001
//! ```
//!
//! From Rust, use the crate `mcco`. This library only shares its plotting with the project's own tools, and
//! has no stable interface.

#[doc(hidden)]
pub mod chart;
