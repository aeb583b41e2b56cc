//! An oracle from a known state on.

use crate::{CallError, Columns, ColumnsMut, InvalidInput, Noise, Oracle, check};

/// Another oracle, conditioned on its first state.
#[derive(Clone, Debug)]
pub struct StartingAt<O> {
    oracle: O,
    /// The other oracle's stage that is the first here.
    first: usize,
    state: Vec<f64>,
}

impl<O: Oracle> StartingAt<O> {
    /// Fixes the first state of `oracle`.
    ///
    /// # Errors
    /// If the state has another length than the oracle's, or is not finite.
    pub fn new(oracle: O, state: &[f64]) -> Result<Self, InvalidInput> {
        Self::from_stage(oracle, 0, state)
    }

    /// Fixes the state of a later stage, and leaves out those before.
    #[doc(hidden)]
    pub fn from_stage(oracle: O, first: usize, state: &[f64]) -> Result<Self, InvalidInput> {
        check::length("state", state.len(), oracle.state_dim(first), "coordinate")?;
        check::all_finite("state", state)?;
        Ok(Self { oracle, first, state: state.to_vec() })
    }

    fn start(&self, mut states: ColumnsMut<'_>, probabilities: &mut [f64]) {
        states.fill_rows(&self.state);
        probabilities.fill(1.0);
    }
}

#[warn(clippy::missing_trait_methods)]
impl<O: Oracle> Oracle for StartingAt<O> {
    fn state_dim(&self, stage: usize) -> usize {
        self.oracle.state_dim(self.first + stage)
    }

    fn sample(
        &self,
        stage: usize,
        parents: Columns<'_>,
        noise: &mut Noise,
        states: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        if stage > 0 {
            return self.oracle.sample(self.first + stage, parents, noise, states);
        }
        self.start(states, &mut []);
        Ok(())
    }

    fn deterministic_start(&self) -> bool {
        true
    }

    fn always_finite(&self) -> bool {
        self.oracle.always_finite()
    }

    fn follow_decision(&self, stage: usize, change: &[f64], states: ColumnsMut<'_>) {
        if stage > 0 {
            self.oracle.follow_decision(self.first + stage, change, states);
        }
    }

    fn max_stages(&self) -> Option<usize> {
        self.oracle.max_stages().map(|stages| stages.saturating_sub(self.first))
    }

    fn outcomes(&self, stage: usize) -> Option<usize> {
        if stage > 0 { self.oracle.outcomes(self.first + stage) } else { Some(1) }
    }

    fn margins(&self, stage: usize) -> Vec<u64> {
        if stage > 0 { self.oracle.margins(self.first + stage) } else { Vec::new() }
    }

    fn sample_with_margins(
        &self,
        decision: &[f64],
        stage: usize,
        parents: Columns<'_>,
        noise: &mut Noise,
        out: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        match stage {
            0 => self.sample(0, parents, noise, out),
            _ => self.oracle.sample_with_margins(decision, self.first + stage, parents, noise, out),
        }
    }

    fn outcome(
        &self,
        stage: usize,
        index: usize,
        parents: Columns<'_>,
        states: ColumnsMut<'_>,
        probabilities: &mut [f64],
    ) -> Result<(), CallError> {
        if stage > 0 {
            return self.oracle.outcome(self.first + stage, index, parents, states, probabilities);
        }
        self.start(states, probabilities);
        Ok(())
    }

    fn sample_at(
        &self,
        decision: &[f64],
        stage: usize,
        parents: Columns<'_>,
        noise: &mut Noise,
        states: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        match stage {
            0 => self.sample(0, parents, noise, states),
            _ => self.oracle.sample_at(decision, self.first + stage, parents, noise, states),
        }
    }

    fn outcome_at(
        &self,
        decision: &[f64],
        [stage, index]: [usize; 2],
        parents: Columns<'_>,
        states: ColumnsMut<'_>,
        probabilities: &mut [f64],
    ) -> Result<(), CallError> {
        if stage == 0 {
            return self.outcome(0, index, parents, states, probabilities);
        }
        let place = [self.first + stage, index];
        self.oracle.outcome_at(decision, place, parents, states, probabilities)
    }
}
