//! The guided estimator, whose cost is linear in the number of stages.
//!
//! It fits each inner value backwards by least squares, Ĉₜ(state) ≈ xₜ, and then follows fresh
//! single paths with Hₜ = fₜ(ξₜ, Ĉₜ) + ∇fₜ(ξₜ, Ĉₜ)ᵀ(Hₜ₊₁ − Ĉₜ). The bias is of second order in the
//! error of the fit. Nested sampling at a few nodes measures it, and the fit grows until it is small.
//!
//! ```
//! use mcco_estimate::{Settings, Tolerance};
//! use mcco_gradient::DualNest;
//! use mcco_guided::Guided;
//!
//! // Stop one of 20 uniform draws, to make it as large as possible.
//! let best_of = (0..20).fold(DualNest::new(), |nest, _| {
//!     nest.stage(|_, noise| noise.uniform(), |draw, later, _| if later.re > draw { later } else { draw.into() })
//! });
//! let result = Guided::new(&best_of).estimate(Tolerance::Absolute(0.001), &Settings::new())?;
//! assert!((result.estimate.value - 0.9199).abs() < 0.004);
//! # Ok::<(), mcco_estimate::Error>(())
//! ```

mod features;
mod fit;
mod guide;
mod guided;
mod polynomial;
mod remainder;
mod strategy;
mod tangent;

pub use features::{Coordinates, Features};
pub use guide::Guide;
pub use guided::{Guided, GuidedEstimate};
#[doc(hidden)]
pub use strategy::{GuidedStrategy, Mode};
