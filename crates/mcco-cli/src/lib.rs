//! The `mcco` command. This library only shares its plotting with the project's own tools, and
//! has no stable interface.

#[doc(hidden)]
pub mod chart;
