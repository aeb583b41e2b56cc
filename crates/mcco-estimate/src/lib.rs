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
mod driver;
mod goal;
#[doc(hidden)]
pub mod internal;
#[doc(hidden)]
mod json;
#[doc(hidden)]
mod probe;
mod results;
mod running;
#[doc(hidden)]
mod sampling;
#[doc(hidden)]
mod session;
mod settings;
#[doc(hidden)]
mod storing;
mod tuning;
#[doc(hidden)]
mod warning;

pub use goal::{Family, Goal, Tolerance};
pub use mcco_engine::{Error, Integrands, Model, Nest, Nodes, Plan, Problem, Rule, Shape, Status};
pub use mcco_oracle::{
    CallError, Columns, ColumnsMut, InvalidInput, Noise, Oracle, Parameter, Parametric, Transitions,
};
pub use results::{Answer, Bracket, Estimate, FORMAT, Run, TracePoint, VectorEstimate};
pub use running::{Shard, estimate, estimate_vector, estimate_with, merge, shard, tree_values};
pub use settings::{Interrupt, Progress, Settings};
pub use tuning::{Bottleneck, Diagnosis, LevelDiagnosis, Rung, StageDiagnosis, diagnose};
