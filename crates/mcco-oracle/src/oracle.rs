//! The oracle trait.

use crate::{Batch, Columns, ColumnsMut, Noise, check};

/// Why a call into user code failed. It reaches the caller of the estimator intact.
pub type CallError = Box<dyn std::error::Error + Send + Sync>;

/// A stochastic process ξ₁, ξ₂, … that can be sampled one stage at a time.
///
/// A state carries whatever history the later stages need. Stages count from 0 in code.
pub trait Oracle: Send + Sync {
    /// How many numbers a state of this stage holds.
    fn state_dim(&self, stage: usize) -> usize;

    /// Draws one state of `stage` for each row of `parents`, independently given the parents.
    /// At stage 0 the parents have no columns. Every entry of `states` must be written.
    ///
    /// # Errors
    /// Whatever it returns ends the run, as an error that names the stage.
    fn sample(
        &self,
        stage: usize,
        parents: Columns<'_>,
        noise: &mut Noise,
        states: ColumnsMut<'_>,
    ) -> Result<(), CallError>;

    /// Whether the first state is always the same, which lets estimators pool the trees below it.
    fn deterministic_start(&self) -> bool {
        false
    }

    /// Whether every state is sure to be finite, which spares estimators from checking.
    fn always_finite(&self) -> bool {
        false
    }

    /// The number of stages that can be drawn, if there is a limit.
    fn max_stages(&self) -> Option<usize> {
        None
    }

    /// How many outcomes this stage has, if [`Oracle::outcome`] can list them. The guided estimator
    /// then sums over them all, so that none goes unseen however rare it is.
    fn outcomes(&self, _stage: usize) -> Option<usize> {
        None
    }

    /// Writes the state that the outcome with this index gives after each parent, and its
    /// probability there. The state must be valid even where the probability is 0.
    ///
    /// # Errors
    /// Whatever it returns ends the run, as an error that names the stage.
    fn outcome(
        &self,
        _stage: usize,
        _index: usize,
        _parents: Columns<'_>,
        _states: ColumnsMut<'_>,
        _probabilities: &mut [f64],
    ) -> Result<(), CallError> {
        Err("the oracle counts its outcomes, but does not list them".into())
    }

    /// Names the margins of this stage. A margin is 0 where some condition in the problem holds, and grows with
    /// the distance from there. Stages that test one condition give it one name.
    #[doc(hidden)]
    fn margins(&self, _stage: usize) -> Vec<u64> {
        Vec::new()
    }

    /// [`Oracle::sample_at`], with a column for each margin after those of the state.
    #[doc(hidden)]
    fn sample_with_margins(
        &self,
        decision: &[f64],
        stage: usize,
        parents: Columns<'_>,
        noise: &mut Noise,
        out: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        self.sample_at(decision, stage, parents, noise, out)
    }

    /// [`Oracle::sample`] as estimators call it. A model's draws may read the decision.
    #[doc(hidden)]
    fn sample_at(
        &self,
        _decision: &[f64],
        stage: usize,
        parents: Columns<'_>,
        noise: &mut Noise,
        states: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        self.sample(stage, parents, noise, states)
    }

    /// Moves states, to first order, as this change of the decision would have moved them.
    #[doc(hidden)]
    fn follow_decision(&self, _stage: usize, _change: &[f64], _states: ColumnsMut<'_>) {}

    /// [`Oracle::outcome`], likewise.
    #[doc(hidden)]
    fn outcome_at(
        &self,
        _decision: &[f64],
        [stage, index]: [usize; 2],
        parents: Columns<'_>,
        states: ColumnsMut<'_>,
        probabilities: &mut [f64],
    ) -> Result<(), CallError> {
        self.outcome(stage, index, parents, states, probabilities)
    }
}

/// Implements methods by calling them on what a reference points to.
macro_rules! forward {
    ($(fn $method:ident($($name:ident: $kind:ty),*) -> $result:ty;)*) => {
        $(fn $method(&self, $($name: $kind),*) -> $result {
            (**self).$method($($name),*)
        })*
    };
}

#[warn(clippy::missing_trait_methods)]
impl<O: Oracle + ?Sized> Oracle for &O {
    forward! {
        fn state_dim(stage: usize) -> usize;
        fn deterministic_start() -> bool;
        fn always_finite() -> bool;
        fn max_stages() -> Option<usize>;
        fn outcomes(stage: usize) -> Option<usize>;
        fn margins(stage: usize) -> Vec<u64>;
        fn sample_with_margins(decision: &[f64], stage: usize, parents: Columns<'_>,
            noise: &mut Noise, out: ColumnsMut<'_>) -> Result<(), CallError>;
        fn follow_decision(stage: usize, change: &[f64], states: ColumnsMut<'_>) -> ();
        fn sample(stage: usize, parents: Columns<'_>, noise: &mut Noise, states: ColumnsMut<'_>)
            -> Result<(), CallError>;
        fn sample_at(decision: &[f64], stage: usize, parents: Columns<'_>, noise: &mut Noise,
            states: ColumnsMut<'_>) -> Result<(), CallError>;
        fn outcome(stage: usize, index: usize, parents: Columns<'_>, states: ColumnsMut<'_>,
            probabilities: &mut [f64]) -> Result<(), CallError>;
        fn outcome_at(decision: &[f64], place: [usize; 2], parents: Columns<'_>,
            states: ColumnsMut<'_>, probabilities: &mut [f64]) -> Result<(), CallError>;
    }
}

/// Draws independent paths through the first `stages` stages: one batch for each stage.
///
/// # Errors
/// If the oracle has fewer stages, or fails.
pub fn sample_paths(
    oracle: &dyn Oracle,
    stages: usize,
    paths: usize,
    noise: &mut Noise,
) -> Result<Vec<Batch>, CallError> {
    check::horizon(oracle.max_stages(), stages)?;
    let mut batches: Vec<Batch> = Vec::with_capacity(stages);
    for stage in 0..stages {
        let mut states = Batch::default();
        let parents = batches.last().map_or(Columns::empty(paths), Batch::view);
        oracle.sample(stage, parents, noise, states.reshape(paths, oracle.state_dim(stage)))?;
        batches.push(states);
    }
    Ok(batches)
}
