//! The general kinds of problem as the commands see them, and a user's own [`Runnable`].

use std::ops::Deref;

use mcco_engine::{Indirect, Integrands, InvalidInput, Model, Nest, Oracle, Problem, check};
use mcco_gradient::{Differentiable, DualNest, FiniteDifferences, Sloped, moves_a_jump};

use crate::{Act, Decide, Runnable, Situation};

/// What the crate `mcco` takes: a problem file, or anything [`Runnable`], such as a [`Nest`].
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

/// Writes the methods of [`Runnable`] that return the problem itself, and those of its abilities.
#[macro_export]
macro_rules! is_itself {
    ($($method:ident: $face:ty),* $(; $($ability:ident),*)?) => {
        fn problem(&self) -> &dyn mcco_engine::Problem {
            self
        }
        $(fn $method(&self) -> Option<&$face> {
            Some(self)
        })*
        $(fn abilities(&self) -> $crate::Abilities<'_> {
            $crate::Abilities { $($ability: Some(self),)* ..Default::default() }
        })?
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

impl Runnable for DualNest {
    is_itself!(differentiable: dyn Differentiable);
}

/// A problem that has no [`Act`] of its own may still have a first step.
impl Act for &dyn Runnable {
    fn situation(&self, stage: usize, state: &[f64]) -> Result<Situation<'_>, InvalidInput> {
        let problem = Indirect(self.first_step(state)?);
        check::count("stage", stage + 1, 1, 1)?;
        let state = state.to_vec();
        Ok(Situation::new(problem, move |values| self.best_action(&state, values)))
    }
}

/// Lends `work` the problem with slopes, which come from differences if it has none of its own.
pub(crate) fn with_slopes<T>(subject: &dyn Runnable, work: impl FnOnce(&dyn Sloped) -> T) -> T {
    work(subject.sloped().unwrap_or(&FiniteDifferences(Indirect(subject.problem()))))
}

pub(crate) fn differentiable(subject: &dyn Runnable) -> Result<&dyn Differentiable, InvalidInput> {
    if let Some(why) = subject.abilities().decide.and_then(Decide::why_no_gradient) {
        return Err(InvalidInput::because("the decision", format!("has no gradient: {why}")));
    }
    let lack =
        if subject.problem().decision().is_empty() { "decision variables" } else { "derivatives" };
    subject.differentiable().filter(|problem| !problem.decision().is_empty()).ok_or_else(|| {
        InvalidInput::because("the problem", format!("has no {lack}, so there is no gradient"))
    })
}

/// Whether the decision is seen to move a jump near `at`, in a problem that cannot say so itself.
pub(crate) fn hides_a_jump(subject: &dyn Runnable, at: &[f64]) -> bool {
    !subject.abilities().decide.is_some_and(Decide::knows_its_jumps)
        && moves_a_jump(subject.problem(), at)
}
