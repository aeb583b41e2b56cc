//! The guided estimator, whose cost is linear in the number of stages.
//!
//! It fits each inner value backwards, Ĉₜ(state) ≈ xₜ, and then follows fresh paths. At each node a
//! path draws a fan of children, values them by the fit, and goes on with one. Two sums along the
//! path correct for the fit's errors. If the stages have a declared [`Shape`](mcco_estimate::Shape),
//! their means lie on either side of the true value.
//!
//! ```
//! use mcco_estimate::{Settings, Tolerance};
//! use mcco_gradient::DualNest;
//! use mcco_guided::Guided;
//!
//! // Stop one of 20 uniform draws, to make it as large as possible.
//! let best_of = (0..20).fold(DualNest::new(), |nest, _| {
//!     nest.stage(|_, noise| noise.uniform(), |draw, later, _| if later.re > draw { later } else { draw.into() })
//!         .convex()
//!         .nondecreasing()
//! });
//! let result = Guided::new(&best_of).estimate(Tolerance::Absolute(0.001), &Settings::new())?;
//! assert!((result.estimate.value - 0.9199).abs() < 0.004);
//! assert!(result.estimate.bracket.is_some());
//! # Ok::<(), mcco_estimate::Error>(())
//! ```

mod declared;
#[doc(hidden)]
mod differences;
mod estimate;
#[doc(hidden)]
mod exposure;
mod features;
mod found;
#[doc(hidden)]
mod frozen;
mod guide;
mod guided;
mod paths;
mod peaks;
mod sensitivity;
mod stored;
#[doc(hidden)]
mod strategy;
mod tail;
mod training;
mod tuner;

#[doc(hidden)]
pub use declared::proves_bracket;
#[doc(hidden)]
pub use differences::{Derivative, Knob, Movable, Move, Request, Variant};
pub use estimate::GuidedEstimate;
#[doc(hidden)]
pub use exposure::{ExposureStrategy, Exposures};
#[doc(hidden)]
pub use features::NARROW;
pub use features::{Coordinates, Features};
#[doc(hidden)]
pub use found::Found;
pub use found::Sensitivity;
#[doc(hidden)]
pub use frozen::{Frozen, Sample};
pub use guide::Guide;
pub use guided::Guided;
#[doc(hidden)]
pub use guided::Mode;
pub use mcco_estimate::Answer;
pub use sensitivity::Sensitivities;
#[doc(hidden)]
pub use sensitivity::{Scored, Sensitive, SensitivityStrategy};
#[doc(hidden)]
pub use stored::{StoredPaths, estimate_by_paths};
#[doc(hidden)]
pub use strategy::{GuidedSource, GuidedStrategy};
#[doc(hidden)]
pub use tail::TailStrategy;
pub use tail::{Risk, Tail};

#[doc(hidden)]
pub use {paths::self_guided, training::Threads};
