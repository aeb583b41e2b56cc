//! Projected SGD and Adam over any stochastic gradient, and a solver for exact gradients.
//!
//! ```
//! use mcco_optim::{Adam, Bounds, Error, Minimizer};
//!
//! // The nearest point to (2, 0.3) in the unit square. Each gradient costs 1.
//! let mut gradient = |x: &[f64], out: &mut [f64]| {
//!     out.copy_from_slice(&[x[0] - 2.0, x[1] - 0.3]);
//!     Ok::<_, Error>(Some(1))
//! };
//! let square = Bounds::new(&[0.0; 2], &[1.0; 2])?;
//! let found = Minimizer::new(Adam::new(&[0.05])?, 500).within(&square).run(&[0.5; 2], &mut gradient)?;
//! assert!(found.x[0] == 1.0 && (found.x[1] - 0.3).abs() < 1e-6);
//! # Ok::<(), Error>(())
//! ```

#[doc(hidden)]
mod decision;
mod error;
mod minimizer;
#[doc(hidden)]
mod region;
mod sets;
mod smooth;
mod steppers;

#[doc(hidden)]
pub use decision::{Decision, Variable};
pub use error::Error;
#[doc(hidden)]
pub use minimizer::Steps;
pub use minimizer::{Ending, Iterate, Minimizer, Minimum, Output, StochasticGradient};
#[doc(hidden)]
pub use region::{Constraint, MAX_CONSTRAINTS, Region, Row};
pub use sets::{Ball, Bounds, FeasibleSet, Simplex, Unconstrained};
pub use smooth::{SmoothMinimum, minimize_smooth};
pub use steppers::{Adam, Schedule, Sgd, Stepper};
