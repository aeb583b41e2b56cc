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
mod estimate;
mod goal;
mod nest;
mod plan;
mod problem;
mod results;
mod rule;
mod settings;
mod shape;
mod shard;
mod tuning;

pub use error::Error;
pub use estimate::{estimate, estimate_vector, estimate_with, tree_values};
pub use goal::{Family, Goal, Tolerance};
pub use mcco_oracle::{
    CallError, Columns, ColumnsMut, InvalidInput, Noise, Oracle, Parameter, Parametric, Transitions,
};
pub use nest::Nest;
pub use plan::Plan;
pub use problem::{Integrands, Model, Nodes, Problem};
pub use results::{Bracket, Estimate, FORMAT, Run, Status, TracePoint, VectorEstimate};
pub use rule::Rule;
pub use settings::{Interrupt, Progress, Settings};
pub use shape::Shape;
pub use shard::{Shard, merge, shard};
pub use tuning::{Diagnosis, LevelDiagnosis, Rung, StageDiagnosis, diagnose};
