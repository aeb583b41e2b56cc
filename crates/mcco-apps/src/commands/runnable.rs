//! A problem whose abilities are known only at run time.

use mcco_estimate::Problem;

use crate::{Bermudan, SineChain};

/// A problem as the commands see it.
pub trait Runnable: Send + Sync {
    /// The problem.
    fn problem(&self) -> &dyn Problem;
}

impl Runnable for SineChain {
    fn problem(&self) -> &dyn Problem {
        self
    }
}

impl Runnable for Bermudan {
    fn problem(&self) -> &dyn Problem {
        self
    }
}

impl Runnable for mcco_estimate::Nest {
    fn problem(&self) -> &dyn Problem {
        self
    }
}
