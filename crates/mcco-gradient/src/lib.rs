//! Gradients of nests of conditional expectations, and their minimisation.
//!
//! Derivatives come by hand ([`Slopes`], [`DecisionSlopes`]), automatically ([`DualNest`],
//! [`AutoDiff`]) or by [`FiniteDifferences`].
//!
//! ```
//! use mcco_gradient::{DualNest, DualNum, gradient};
//!
//! // F(x) = E (E[x·ξ₂ | ξ₁])² = x², along a random walk.
//! let problem = DualNest::new()
//!     .stage(|_, noise| noise.normal(), |_, inner, _| inner.powi(2))
//!     .stage(|xi, noise| xi + noise.normal(), |xi, _, x| x[0] * xi)
//!     .with_decision(&[1.5]);
//! assert!((gradient(&problem, 0.01)?.gradient[0] - 3.0).abs() < 0.04);
//! # Ok::<(), mcco_estimate::Error>(())
//! ```

mod auto;
#[doc(hidden)]
mod coupled;
mod differences;
mod frozen;
mod gradient;
mod jumps;
mod optimize;
mod sampler;
mod slopes;

pub use auto::{AutoDiff, DualNest, GenericIntegrands};
#[doc(hidden)]
pub use coupled::{Coupled, nested_subject};
pub use differences::{FiniteDifferences, check_derivatives};
#[doc(hidden)]
pub use differences::{report_slope, state_slopes};
pub use frozen::minimize_frozen;
pub use gradient::{Gradient, default_rate, gradient, gradient_with, independent_gradient};
#[doc(hidden)]
pub use jumps::moves_a_jump;
pub use num_dual::{Dual64 as Dual, DualNum};
#[doc(hidden)]
pub use optimize::{GradientSource, optimize_from};
pub use optimize::{Limit, Optimizer, Optimum, Search, optimize};
pub use sampler::{DescentError, GradientSampler};
#[doc(hidden)]
pub use slopes::write_products;
pub use slopes::{DecisionSlopes, Differentiable, Sloped, Slopes};
