//! Stages whose outcomes an oracle lists with their probabilities.

use super::calls::{Calls, Draw, Purpose};
use super::fan::MAX_FAN;
use super::picker::Picker;
use super::walker::path_capacity;
use crate::{Batch, Columns, ColumnsMut, Error, Problem};

/// The number of outcomes of a stage, if they are listed and a fan can hold them.
pub fn listed(problem: &dyn Problem, stage: usize) -> Option<u32> {
    let count = problem.oracle().outcomes(stage)?;
    (1..=MAX_FAN as usize).contains(&count).then_some(count as u32)
}

/// Whether nothing is random at all.
pub fn is_certain(problem: &dyn Problem) -> bool {
    (0..problem.stages()).all(|stage| listed(problem, stage) == Some(1))
}

/// The least probability above 0 that any listed outcome has on some sample paths.
pub fn rarest_outcome(calls: Calls<'_>) -> Result<Option<f64>, Error> {
    let problem = calls.problem;
    let Some(last) = (0..problem.stages()).rfind(|&stage| listed(problem, stage).is_some()) else {
        return Ok(None);
    };
    let rows = path_capacity(problem);
    let paths = calls.probe_paths(last + 1, rows, Purpose::Probe.noise(0, [2, 0], 0))?;
    let mut states = Batch::default();
    let mut chances = vec![0.0; rows];
    let mut least = 1.0f64;
    for stage in 0..=last {
        let parents =
            stage.checked_sub(1).map_or(Columns::empty(rows), |before| paths[before].view());
        for index in 0..listed(problem, stage).unwrap_or(0) {
            let out = states.reshape(rows, problem.oracle().state_dim(stage));
            problem
                .oracle()
                .outcome_at(calls.at, [stage, index as usize], parents, out, &mut chances)
                .map_err(Error::call(stage))?;
            least = chances.iter().copied().filter(|&chance| chance > 0.0).fold(least, f64::min);
        }
    }
    Ok(Some(least))
}

impl Calls<'_> {
    /// Writes one listed outcome for each parent, and its probabilities.
    pub fn outcome(
        &self,
        stage: usize,
        index: u32,
        parents: Columns<'_>,
        draw: &mut Draw<'_>,
        mut states: ColumnsMut<'_>,
        chances: &mut Vec<f64>,
    ) -> Result<(), Error> {
        draw.guard.count(parents.rows(), stage == self.last_stage())?;
        chances.resize(parents.rows(), 0.0);
        self.problem
            .oracle()
            .outcome_at(self.at, [stage, index as usize], parents, states.view_mut(), chances)
            .map_err(Error::call(stage))?;
        if let Some(chance) = chances.iter().find(|chance| !(0.0..=1.0 + 1e-9).contains(*chance)) {
            let fault =
                format!("outcome {index} has the probability {chance}, but it must be from 0 to 1");
            return Err(Error::call(stage)(fault.into()));
        }
        self.check_states(stage, parents, states.view())
    }

    /// Draws a listed outcome for each parent. `evenness` is the chance that a row takes any possible
    /// outcome as readily as another.
    pub fn explore(
        &self,
        stage: usize,
        parents: Columns<'_>,
        evenness: &[f64],
        draw: &mut Draw<'_>,
    ) -> Result<Batch, Error> {
        let count = listed(self.problem, stage).unwrap_or(1);
        let mut picker = Picker::default();
        let (mut states, mut chances) = (Batch::default(), Vec::new());
        picker.begin(parents.rows());
        for index in 0..count {
            let out = states.reshape(parents.rows(), self.state_dim(stage));
            self.outcome(stage, index, parents, draw, out, &mut chances)?;
            let score = |(&chance, even): (&f64, &f64)| {
                if chance > 0.0 { (1.0 - even) * chance + even / f64::from(count) } else { 0.0 }
            };
            let scores: Vec<f64> = chances.iter().zip(evenness).map(score).collect();
            let offered = [states.view(), Columns::empty(parents.rows())];
            picker.offer(offered, &chances, &scores, &mut draw.noise);
        }
        Ok(picker.picked.states)
    }
}
