//! Running: the one driver, its threads and budgets, and the results that it gives.

#[doc(hidden)]
pub(crate) mod driver;
pub(crate) mod estimate;
#[doc(hidden)]
pub(crate) mod readout;
#[doc(hidden)]
pub(crate) mod remote;
pub(crate) mod results;
#[doc(hidden)]
pub(crate) mod sampling;
#[doc(hidden)]
pub(crate) mod session;
pub(crate) mod settings;
#[doc(hidden)]
pub(crate) mod stopping;
#[doc(hidden)]
pub(crate) mod strategy;
#[doc(hidden)]
pub(crate) mod summary;
#[doc(hidden)]
pub(crate) mod tally;
#[doc(hidden)]
pub(crate) mod tasks;
