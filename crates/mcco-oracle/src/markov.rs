//! Finite Markov chains.

use nalgebra::DMatrix;

use crate::{CallError, Columns, ColumnsMut, InvalidInput, Noise, Oracle, check};

/// A Markov chain on the outcomes 0, 1, …, which a state holds as its one coordinate.
#[derive(Clone, Debug)]
pub struct MarkovChain {
    initial: Vec<f64>,
    transition: DMatrix<f64>,
    /// Where each outcome but the last ends on (0, 1): first for `initial`, then for each row.
    thresholds: Vec<Vec<f64>>,
    /// What each of those lists adds up to, which is 1 but for rounding.
    totals: Vec<f64>,
}

impl MarkovChain {
    /// A chain with this first distribution, where row `i` of `transition` follows outcome `i`.
    ///
    /// # Errors
    /// If the sizes disagree, or `initial` or a row is not a distribution.
    pub fn new(initial: &[f64], transition: DMatrix<f64>) -> Result<Self, InvalidInput> {
        check::probabilities("initial", initial)?;
        check::matrix("transition", &transition, initial.len(), initial.len())?;
        let mut thresholds = vec![cumulative(initial)];
        for (i, row) in transition.row_iter().enumerate() {
            let row: Vec<f64> = row.iter().copied().collect();
            check::probabilities(&format!("transition[{i}]"), &row)?;
            thresholds.push(cumulative(&row));
        }
        let rows = transition.row_iter().map(|row| row.iter().sum());
        let totals = [initial.iter().sum()].into_iter().chain(rows).collect();
        Ok(Self { initial: initial.to_vec(), transition, thresholds, totals })
    }

    /// The distribution of the first outcome.
    pub fn initial(&self) -> &[f64] {
        &self.initial
    }

    /// The transition probabilities, one row per present outcome.
    pub fn transition(&self) -> &DMatrix<f64> {
        &self.transition
    }
}

fn cumulative(probabilities: &[f64]) -> Vec<f64> {
    // Dividing by the total ends at exactly 1, so rounding cannot reach an impossible outcome.
    let total: f64 = probabilities.iter().sum();
    let running = probabilities.iter().scan(0.0, |sum, p| {
        *sum += p;
        Some(*sum / total)
    });
    running.take(probabilities.len() - 1).collect()
}

impl Oracle for MarkovChain {
    fn state_dim(&self, _stage: usize) -> usize {
        1
    }

    fn sample(
        &self,
        stage: usize,
        parents: Columns<'_>,
        noise: &mut Noise,
        mut states: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        let outcomes = states.column(0);
        noise.uniforms(outcomes);
        for (i, outcome) in outcomes.iter_mut().enumerate() {
            let row =
                if stage == 0 { 0 } else { (parents.column(0)[i] as usize).saturating_add(1) };
            let thresholds =
                self.thresholds.get(row).ok_or("the parent is no outcome of this chain")?;
            *outcome = thresholds.partition_point(|threshold| threshold <= outcome) as f64;
        }
        Ok(())
    }

    fn deterministic_start(&self) -> bool {
        self.initial.iter().filter(|&&p| p > 0.0).count() == 1
    }

    fn outcomes(&self, _stage: usize) -> Option<usize> {
        Some(self.initial.len())
    }

    fn outcome(
        &self,
        stage: usize,
        index: usize,
        parents: Columns<'_>,
        mut states: ColumnsMut<'_>,
        probabilities: &mut [f64],
    ) -> Result<(), CallError> {
        states.column(0).fill(index as f64);
        if stage == 0 {
            probabilities.fill(self.initial[index] / self.totals[0]);
            return Ok(());
        }
        for (probability, &parent) in probabilities.iter_mut().zip(parents.column(0)) {
            let stated = self.transition.get((parent as usize, index));
            let stated = stated.ok_or("the parent is no outcome of this chain")?;
            *probability = stated / self.totals[parent as usize + 1];
        }
        Ok(())
    }
}
