//! Estimates nests of conditional expectations,
//!
//! ```text
//! F(x) = E[ f1(ξ1, E[ f2(ξ2, … E[ fT(ξT, x) | ξ1…ξT-1 ] …) | ξ1 ]) ],
//! ```
//!
//! given only a way to sample each stage.
//!
//! ```
//! use mcco_estimate::{Nest, Status, estimate};
//! use std::f64::consts::FRAC_PI_2;
//!
//! let sine_chain = Nest::new()
//!     .stage(|_, noise| FRAC_PI_2 + noise.normal(), |xi, inner, _| (xi + inner).sin())
//!     .stage(|xi, noise| xi + noise.normal(), |xi, inner, _| (xi - inner).sin())
//!     .stage(|xi, noise| xi + noise.normal(), |xi, _, _| xi);
//! let result = estimate(&sine_chain, 0.005)?;
//! assert_eq!(result.run.status, Status::Converged);
//! assert!((result.value - (-0.5f64).exp()).abs() < 0.02);
//! # Ok::<(), mcco_estimate::Error>(())
//! ```

#[doc(hidden)]
pub mod engine;
mod error;
mod running;
mod stating;
mod storing;
mod tuning;
#[doc(hidden)]
mod walking;

pub use error::Error;
pub use mcco_oracle::{
    CallError, Columns, ColumnsMut, InvalidInput, Noise, Oracle, Parameter, Parametric, Transitions,
};
pub use running::estimate::{estimate, estimate_vector, estimate_with, tree_values};
pub use running::results::{Bracket, Estimate, FORMAT, Run, Status, TracePoint, VectorEstimate};
pub use running::settings::{Interrupt, Progress, Settings};
pub use stating::goal::{Family, Goal, Tolerance};
pub use stating::nest::Nest;
pub use stating::plan::Plan;
pub use stating::problem::{Integrands, Model, Nodes, Problem};
pub use stating::rule::Rule;
pub use stating::shape::Shape;
pub use storing::shard::{Shard, merge, shard};
pub use tuning::{Diagnosis, LevelDiagnosis, Rung, StageDiagnosis, diagnose};
