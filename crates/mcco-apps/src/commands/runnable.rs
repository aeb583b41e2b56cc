//! A problem whose abilities are known only at run time.

use std::ops::Deref;

use mcco_estimate::{
    CallError, ColumnsMut, Integrands, InvalidInput, Nest, Nodes, Oracle, Problem,
};
use mcco_gradient::{Differentiable, DualNest, FiniteDifferences, Sloped};
use mcco_guided::Features;
use mcco_optim::{FeasibleSet, Simplex, Unconstrained};

use crate::bandit::{Bandit, Costs, Policy};
use crate::{Bermudan, Control, Lqr, NestedRisk, RiskAverseLqr, SineChain};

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

    /// What the guided estimator regresses on, if not the state's coordinates.
    fn features(&self) -> Option<&dyn Features> {
        None
    }

    /// For a control problem: the one whose value is the first action, or its Q-values, when the
    /// noise starts at `state`.
    fn first_step(&self, _state: &[f64]) -> Result<Box<dyn Problem + '_>, InvalidInput> {
        Err(InvalidInput::because(
            "the problem",
            "has no first action: it must be of kind control, or lqr without risk_aversion",
        ))
    }

    /// [`Runnable::first_step`] with its slopes, which by default come from differences.
    #[doc(hidden)]
    fn sloped_first_step(&self, state: &[f64]) -> Result<Box<dyn Sloped + '_>, InvalidInput> {
        Ok(Box::new(FiniteDifferences(Behind(self.first_step(state)?))))
    }

    /// The best action at `state`, if what [`Runnable::first_step`] gives is Q-values.
    fn best_action(&self, _state: &[f64], _q_values: &[f64]) -> Option<usize> {
        None
    }

    /// What was worked out about the problem that its user did not state, a line each.
    fn inferences(&self) -> Vec<String> {
        Vec::new()
    }

    /// The decisions over which to minimise.
    fn feasible_set(&self) -> Result<Box<dyn FeasibleSet>, InvalidInput> {
        Ok(Box::new(Unconstrained))
    }
}

/// The problem behind a pointer.
pub(super) struct Behind<P>(pub P);

impl<P: Deref<Target: Problem> + Send + Sync> Integrands for Behind<P> {
    mcco_estimate::delegate_description!(0, and shapes);

    fn evaluate(&self, nodes: Nodes<'_>, values: ColumnsMut<'_>) -> Result<(), CallError> {
        self.0.evaluate(nodes, values)
    }
}

impl<P: Deref<Target: Problem> + Send + Sync> Problem for Behind<P> {
    fn oracle(&self) -> &dyn Oracle {
        self.0.oracle()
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
    is_itself!(sloped: Sloped);
}

impl Runnable for Bermudan {
    is_itself!(sloped: Sloped, features: Features);
}

impl<C: Costs, P: Policy> Runnable for Bandit<C, P> {
    is_itself!(differentiable: Differentiable);

    fn feasible_set(&self) -> Result<Box<dyn FeasibleSet>, InvalidInput> {
        Ok(Box::new(self.feasible_set()?))
    }
}

impl<O: Oracle> Runnable for NestedRisk<O> {
    is_itself!(differentiable: Differentiable);

    fn feasible_set(&self) -> Result<Box<dyn FeasibleSet>, InvalidInput> {
        Ok(Box::new(Simplex))
    }
}

impl<O: Oracle> Runnable for Lqr<O> {
    is_itself!(sloped: Sloped);

    fn first_step(&self, state: &[f64]) -> Result<Box<dyn Problem + '_>, InvalidInput> {
        Ok(self.sloped_first_step(state)?)
    }

    fn sloped_first_step(&self, state: &[f64]) -> Result<Box<dyn Sloped + '_>, InvalidInput> {
        Ok(Box::new(self.first_action(state)?))
    }
}

impl<O: Oracle> Runnable for RiskAverseLqr<O> {
    is_itself!(differentiable: Differentiable);
}

impl<O: Oracle> Runnable for Control<O> {
    is_itself!(sloped: Sloped, features: Features);

    fn first_step(&self, state: &[f64]) -> Result<Box<dyn Problem + '_>, InvalidInput> {
        Ok(self.sloped_first_step(state)?)
    }

    fn sloped_first_step(&self, state: &[f64]) -> Result<Box<dyn Sloped + '_>, InvalidInput> {
        Ok(Box::new(self.first_q_values(state)?))
    }

    fn best_action(&self, state: &[f64], q_values: &[f64]) -> Option<usize> {
        self.best_action(*state.first()? as usize, q_values)
    }
}
