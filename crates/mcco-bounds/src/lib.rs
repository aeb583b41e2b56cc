//! The complexity theorems of Şen, Hu and Kuhn as calculators: from a problem's constants and a
//! target to sample sizes, truncation points, rates and step sizes. Nothing here samples.
//!
//! ```
//! use mcco_bounds::{Constants, saa};
//!
//! let constants = Constants::new(&[1.0, 1.0])?.sigma(&[1.0, 2.0])?;
//! let sizes = saa::for_mse(&constants, 0.1)?.branching;
//! assert_eq!([sizes[0].exact(), sizes[1].exact()], [Some(230), Some(800)]);
//! # Ok::<(), mcco_bounds::Error>(())
//! ```
//!
//! Stages count from 1 here, as in the paper. The feature `plan` turns a guarantee into a plan.

mod constants;
mod error;
pub mod gradient;
mod levels;
mod magnitude;
pub mod mlmc;
#[cfg(feature = "plan")]
mod plan;
mod report;
pub mod saa;
pub mod sgd;
mod uniform;

pub use constants::Constants;
pub use error::Error;
pub use levels::Levels;
pub use magnitude::{Count, Magnitude};
pub use report::{Guarantees, Report, report};
pub use uniform::Failure;
