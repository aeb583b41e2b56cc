//! Applications of nested expectations. Each is a [`Problem`](mcco_estimate::Problem) built on the
//! public traits, and most take any oracle.
//!
//! ```
//! use mcco_apps::{Bermudan, Right};
//! use mcco_estimate::estimate;
//!
//! let put = Bermudan::builder(Right::Put, 100.0, &[100.0; 5], &[0.0, 1.0, 2.0, 3.0])
//!     .rate(0.05)
//!     .volatility(&[0.2])
//!     .build()?;
//! let price = estimate(&put, 0.01)?;
//! assert!((price.value - 2.1613).abs() < 0.04);
//! # Ok::<(), mcco_estimate::Error>(())
//! ```
//!
//! The feature `files` adds problem files, and the commands behind the `mcco` program.

pub mod bandit;
mod bermudan;
#[cfg(feature = "files")]
pub mod commands;
mod control;
mod entropic;
#[cfg(feature = "files")]
pub mod files;
#[cfg(feature = "files")]
mod keys;
mod lqr;
mod nested_risk;
#[cfg(feature = "files")]
mod over;
#[cfg(feature = "files")]
mod rule;
mod sine_chain;
#[cfg(feature = "files")]
mod solved;
mod stopping;

pub use bermudan::{Basket, BasketPayoff, Bermudan, BermudanBuilder, Right};
pub use control::{Control, ControlTables};
pub use lqr::{LinearSystem, Lqr, RiskAverseLqr};
pub use nested_risk::NestedRisk;
pub use sine_chain::SineChain;
pub use stopping::{Payoff, Stopping};
