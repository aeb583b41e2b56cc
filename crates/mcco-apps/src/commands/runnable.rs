//! A problem whose abilities are known only at run time.

use mcco_estimate::{InvalidInput, Nest, Problem};
use mcco_gradient::{Differentiable, DualNest, Sloped};
use mcco_optim::{FeasibleSet, Simplex, Unconstrained};

use crate::bandit::{Bandit, Costs, Policy};
use crate::{Bermudan, NestedRisk, SineChain};

/// A problem as the commands see it.
pub trait Runnable: Send + Sync {
    /// The problem.
    fn problem(&self) -> &dyn Problem;

    /// The same, if it has derivatives in its inner values and its decision.
    fn differentiable(&self) -> Option<&dyn Differentiable> {
        None
    }

    /// The same, if it has derivatives in its inner values.
    fn sloped(&self) -> Option<&dyn Sloped> {
        self.differentiable().map(|problem| problem as &dyn Sloped)
    }

    /// The decisions over which to minimise.
    fn feasible_set(&self) -> Result<Box<dyn FeasibleSet>, InvalidInput> {
        Ok(Box::new(Unconstrained))
    }
}

/// Writes the methods of [`Runnable`] that return the problem itself.
macro_rules! is_itself {
    ($($method:ident: $ability:ident),*) => {
        fn problem(&self) -> &dyn Problem {
            self
        }
        $(fn $method(&self) -> Option<&dyn $ability> {
            Some(self)
        })*
    };
}

impl Runnable for Nest {
    is_itself!();
}

impl Runnable for DualNest {
    is_itself!(differentiable: Differentiable);
}

impl Runnable for SineChain {
    is_itself!();
}

impl Runnable for Bermudan {
    is_itself!();
}

impl<C: Costs, P: Policy> Runnable for Bandit<C, P> {
    is_itself!(differentiable: Differentiable);

    fn feasible_set(&self) -> Result<Box<dyn FeasibleSet>, InvalidInput> {
        Ok(Box::new(self.feasible_set()?))
    }
}

impl<O: mcco_estimate::Oracle> Runnable for NestedRisk<O> {
    is_itself!(differentiable: Differentiable);

    fn feasible_set(&self) -> Result<Box<dyn FeasibleSet>, InvalidInput> {
        Ok(Box::new(Simplex))
    }
}
