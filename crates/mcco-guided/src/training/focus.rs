//! The directions that a fit learns in a wide state, beside its digest.

use mcco_engine::{Batch, Columns, Error};
use mcco_estimate::internal::Session;
use mcco_fit::{Lens, Rows, spread};

use super::thresholds::THRESHOLDS;
use super::{Threads, Training};
use crate::guide::StageFit;

/// What a stage's fit starts from.
pub(super) struct Focus {
    pub lens: Lens,
    /// The digest, and then the directions.
    pub inputs: Batch,
    /// A fit on nearly those.
    pub start: Option<StageFit>,
}

impl Training<'_> {
    /// The inputs of the `rows` are the digest. The directions go on from those of a similar fit, by turns with the units.
    pub(super) fn focus(
        &self,
        stage: usize,
        states: Columns<'_>,
        rows: Rows<'_>,
        similar: Option<&StageFit>,
        session: &mut Session,
    ) -> Result<Focus, Error> {
        let lens = similar
            .filter(|own| own.state_dim == states.width())
            .and_then(|own| own.lens.clone())
            .unwrap_or_default();
        let inputs = |lens: &Lens| {
            let mut all = Batch::zeros(states.rows(), rows.inputs.width() + Lens::DIRECTIONS);
            let (mut digest, directions) = all.view_mut().split(rows.inputs.width());
            digest.as_mut_slice().copy_from_slice(rows.inputs.as_slice());
            lens.project(states, directions);
            all
        };
        let turns = if lens.is_blank() { THRESHOLDS.first_turns } else { 1 };
        let mut focus = Focus { inputs: inputs(&lens), lens, start: similar.cloned() };
        for _ in 0..turns {
            let rows = Rows { inputs: focus.inputs.view(), ..rows };
            let fit =
                self.fit_rows(stage, rows, (self.recipe, false), focus.start.as_ref(), session)?;
            let (lens, _) = Lens::learn(
                &fit.regression,
                (rows, Lens::DIRECTIONS),
                states,
                &mut Threads(session),
            )?;
            let is_in_logs = similar.is_some_and(|own| own.largest_log.is_some());
            focus = Focus {
                inputs: inputs(&lens),
                lens,
                start: if is_in_logs { focus.start } else { Some(fit) },
            };
        }
        Ok(focus)
    }

    /// Whether directions would explain much of what a `fit` on the digest alone has missed. Not every stage is asked.
    pub(super) fn lacks_directions(
        &self,
        stage: usize,
        fit: &StageFit,
        states: impl FnOnce() -> Batch,
        rows: Rows<'_>,
        session: &mut Session,
    ) -> Result<bool, Error> {
        let later = self.featured.problem.stages() - 2 - stage;
        if !later.is_multiple_of(THRESHOLDS.screened_every)
            || rows.weights.len() < THRESHOLDS.rows_per_entry * fit.state_dim.min(512)
        {
            return Ok(false);
        }
        if fit.largest_log.is_some() {
            return Ok(true);
        }
        let is_exact = |(left, targets): (&f64, &[f64])| {
            *left <= THRESHOLDS.rounding * spread(targets, rows.weights)
        };
        if fit.regression.spreads.iter().zip(rows.targets.iter()).all(is_exact) {
            return Ok(false);
        }
        let (_, gain) =
            Lens::learn(&fit.regression, (rows, 0), states().view(), &mut Threads(session))?;
        Ok(gain > 1.0 - THRESHOLDS.screened_share)
    }
}
