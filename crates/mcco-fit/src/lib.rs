//! Regression on rows of numbers. It knows nothing of nests.
//!
//! Each kind of fit is a [`Fit`]: a [`Regression`] on polynomials and learned units, a [`Stepwise`]
//! choice of terms for noisy rows, and a [`Lookup`] of exact values. A wide row is first
//! brought down to its [`leaders`] and a [`Lens`]. All give the same bits on any
//! instruction set and number of threads.
//!
//! This crate is internal, and its interface may change in any release.
#![allow(clippy::missing_errors_doc, clippy::missing_panics_doc)]

mod equations;
mod fit;
mod leaders;
mod lookup;
mod ranges;
mod regression;
mod stepwise;

pub use fit::{Fit, Rows, Workers};
pub use leaders::{LEADERS, leaders};
pub use lookup::{Lookup, lexical_order};
pub use regression::{CHUNK, Design, Groups, Lens, Regression, Retraining, count_terms, spread};
pub use stepwise::{Richness, Stepwise};
