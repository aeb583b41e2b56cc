//! A problem whose abilities are known only at run time.

use std::ops::Deref;

use mcco_engine::{
    Batch, Columns, Error, Indirect, Integrands, InvalidInput, Model, Nest, Oracle, Problem,
};
use mcco_gradient::{Differentiable, DualNest, Search, Sloped};
use mcco_guided::{Coordinates, Features, Guide, StoredPaths};
use mcco_optim::{FeasibleSet, Simplex, Unconstrained};

use super::{Offer, PolicyTable, Situation};
use crate::bandit::{Bandit, Costs, Policy};
use crate::files::ProblemFile;
use crate::{NestedRisk, RiskAverseLqr, SineChain, Stopping};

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
    ///
    /// # Errors
    /// If the problem has no first action, or the state does not fit it.
    fn first_step(&self, _state: &[f64]) -> Result<Box<dyn Problem + '_>, InvalidInput> {
        Err(InvalidInput::because(
            "the problem",
            "has no first action: it must be of kind bermudan, model or control, or lqr without risk_aversion",
        ))
    }

    /// The best action at `state`, if what [`Runnable::first_step`] gives is Q-values.
    fn best_action(&self, _state: &[f64], _q_values: &[f64]) -> Option<usize> {
        None
    }

    /// The decisions over which to minimise.
    ///
    /// # Errors
    /// If F has no minimum.
    fn feasible_set(&self) -> Result<Box<dyn FeasibleSet>, InvalidInput> {
        Ok(Box::new(Unconstrained))
    }

    /// What was worked out about the problem that its user did not state, a line each.
    #[doc(hidden)]
    fn inferences(&self) -> Vec<String> {
        Vec::new()
    }

    /// The reason, if there are slopes but they would give a wrong gradient.
    #[doc(hidden)]
    fn why_not_differentiable(&self) -> Option<String> {
        None
    }

    /// The search, with what the problem knows of its own scales and costs.
    #[doc(hidden)]
    fn adapt<'a>(&self, search: Search<'a>) -> Search<'a> {
        search
    }

    /// Says so if a decision means nothing, though F can be evaluated there.
    #[doc(hidden)]
    fn decision_warning(&self, _decision: &[f64]) -> Option<String> {
        None
    }

    /// A decision in the user's own terms.
    #[doc(hidden)]
    fn decision_table(&self, _decision: &[f64]) -> Option<PolicyTable> {
        None
    }

    /// Set if the paths are the rows of a table, so that no fresh ones can be drawn.
    #[doc(hidden)]
    fn stored_paths(&self) -> Option<&dyn StoredPaths> {
        None
    }

    /// The choice that is faced in this state, at the stage with this index.
    #[doc(hidden)]
    fn situation(&self, stage: usize, state: &[f64]) -> Result<Situation<'_>, InvalidInput> {
        let (subject, state) = (Box::new(Indirect(self.first_step(state)?)), state.to_vec());
        mcco_oracle::check::count("stage", stage + 1, 1, 1)?;
        Ok(Situation {
            subject,
            best: Box::new(move |values| self.best_action(&state, values)),
            labels: &[],
        })
    }

    /// The derivatives in these parameters, or in all that have any.
    #[doc(hidden)]
    fn offer(&self, _names: Option<&[String]>) -> Result<Offer<'_>, InvalidInput> {
        Err(InvalidInput::because(
            "the problem",
            "has no parameters to differentiate: it must be of kind bermudan or model",
        ))
    }

    #[doc(hidden)]
    fn state_names(&self, stage: usize) -> Vec<String> {
        (1..=self.problem().oracle().state_dim(stage))
            .map(|number| format!("state_{number}"))
            .collect()
    }

    /// What a fit says of these states: their inner values, unless the problem has a plainer form.
    #[doc(hidden)]
    fn rule_values(
        &self,
        guide: &Guide,
        stage: usize,
        states: Columns<'_>,
    ) -> Result<Batch, InvalidInput> {
        guide.continuations(self.features().unwrap_or(&Coordinates), stage, states)
    }

    #[doc(hidden)]
    fn policy(&self, guide: &Guide, at: &[f64]) -> Result<PolicyTable, Error> {
        super::policy::of_visited_states(self, guide, at)
    }
}

/// What the crate `mcco` takes: a [`ProblemFile`], or anything [`Runnable`], such as a [`Nest`].
pub trait Solvable {
    /// The problem, and the label by which a checkpoint knows it.
    #[doc(hidden)]
    fn labelled(&self) -> Result<(&dyn Runnable, &str), InvalidInput>;
}

impl<R: Runnable> Solvable for R {
    fn labelled(&self) -> Result<(&dyn Runnable, &str), InvalidInput> {
        Ok((self, ""))
    }
}

impl Solvable for ProblemFile {
    fn labelled(&self) -> Result<(&dyn Runnable, &str), InvalidInput> {
        Ok((self.runnable()?, self.label()))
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

impl<P: Deref<Target: Problem> + Send + Sync> Runnable for Indirect<P> {
    is_itself!();
}

impl Runnable for Nest {
    is_itself!();
}

impl<O: Oracle, I: Integrands> Runnable for Model<O, I> {
    is_itself!();
}

impl<O: Oracle, F: Fn(usize, &[f64]) -> f64 + Send + Sync> Runnable for Stopping<O, F> {
    is_itself!(sloped: Sloped);
}

impl Runnable for DualNest {
    is_itself!(differentiable: Differentiable);
}

impl Runnable for SineChain {
    is_itself!(sloped: Sloped);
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

impl<O: Oracle> Runnable for RiskAverseLqr<O> {
    is_itself!(differentiable: Differentiable);
}
