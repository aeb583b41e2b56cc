//! Sampling oracles: processes that draw the next state given the present one.
//!
//! An [`Oracle`] works on batches of nodes, held as [`Columns`], and takes all its randomness from
//! the [`Noise`] it is handed. Stock oracles are [`GaussianVar`], [`Gbm`], [`MarkovChain`] and
//! [`Independent`].
//!
//! ```
//! use mcco_oracle::{Gbm, Noise, sample_paths};
//!
//! let prices = Gbm::builder(&[100.0], &[0.0, 1.0]).volatility(&[0.2]).build()?;
//! let paths = sample_paths(&prices, 2, 100_000, &mut Noise::new(0, 0))?;
//! let mean = paths[1].view().column(0).iter().sum::<f64>() / 1e5;
//! assert!((mean - 100.0).abs() < 0.3);
//! # Ok::<(), mcco_oracle::CallError>(())
//! ```

#[doc(hidden)]
pub mod check;
mod columns;
mod gaussian;
mod gbm;
mod independent;
mod markov;
#[doc(hidden)]
mod names;
mod noise;
mod oracle;
mod parametric;
mod scratch;
mod starting_at;
mod tape;

pub use check::InvalidInput;
pub use columns::{Batch, Columns, ColumnsMut};
pub use gaussian::{GaussianVar, GaussianVarBuilder, add_correlated_normals};
#[doc(hidden)]
pub use gbm::Precision;
pub use gbm::{Correlation, Gbm, GbmBuilder};
pub use independent::Independent;
pub use markov::MarkovChain;
#[doc(hidden)]
pub use names::{excerpt, normalized, unknown_name};
pub use noise::Noise;
pub use oracle::{CallError, Oracle, sample_paths};
pub use parametric::{Parameter, Parametric, Transitions};
#[doc(hidden)]
pub use scratch::with_scratch;
pub use starting_at::StartingAt;
#[doc(hidden)]
pub use tape::Tape;
pub use {nalgebra, rand};
