//! Projected ascent along the gradient, with the step lengths of Barzilai and Borwein (1988).

use mcco_engine::{Batch, with_scratch};
use mcco_formula::{Chance, Program};

use super::{Objective, Search};
use crate::continuation::Prospect;

const STEPS: usize = 40;
/// The first step goes this share of the way across.
const FIRST_STEP: f64 = 0.1;

impl Search<'_> {
    /// Moves these variables uphill. Says whether there were slopes to go by.
    pub(super) fn ascend(self, objective: &mut Objective<'_>, variables: &[usize]) -> bool {
        let Some(program) = &objective.site.choice.gradient else { return false };
        let rows = objective.rows();
        let mut here = Batch::from(objective.choice());
        let mut found = self.slopes(objective, program);
        let first_length = |row: usize| {
            let across = |&k: &usize| {
                (objective.bounds(k)[1][row] - objective.bounds(k)[0][row])
                    / found.view().column(1 + k)[row].abs()
            };
            let shortest =
                variables.iter().map(across).filter(|own| own.is_normal()).reduce(f64::min);
            FIRST_STEP * shortest.unwrap_or(0.0)
        };
        let mut lengths = Vec::from_iter((0..rows).map(first_length));
        for _ in 0..STEPS << self.effort.level {
            for &k in variables {
                let (from, slopes) = (here.view().column(k), found.view().column(1 + k));
                objective.set(k, |row, _| {
                    from[row] + if lengths[row] > 0.0 { lengths[row] * slopes[row] } else { 0.0 }
                });
            }
            let tried = self.slopes(objective, program);
            // The square of each step, and its products with the slopes before and after it.
            let mut sums = vec![[0.0; 3]; rows];
            for &k in variables {
                let steps = objective
                    .choice()
                    .column(k)
                    .iter()
                    .zip(here.view().column(k))
                    .map(|(to, from)| to - from);
                let slopes = found.view().column(1 + k).iter().zip(tried.view().column(1 + k));
                for ((sums, step), (before, after)) in sums.iter_mut().zip(steps).zip(slopes) {
                    *sums =
                        [sums[0] + step * step, sums[1] + step * before, sums[2] + step * after];
                }
            }
            let is_better = Vec::from_iter(
                tried
                    .view()
                    .column(0)
                    .iter()
                    .zip(found.view().column(0))
                    .map(|(new, old)| new > old),
            );
            for (row, (length, [square, before, after])) in lengths.iter_mut().zip(sums).enumerate()
            {
                let secant = Some(square / (before - after))
                    .filter(|own| *own > 0.0)
                    .unwrap_or(f64::INFINITY);
                let promises =
                    before.max(if is_better[row] { before * secant / *length } else { 0.0 })
                        > self.effort.slack(found.view().column(0)[row]) / 4.0;
                *length = if promises {
                    secant.min(*length * if is_better[row] { 100.0 } else { 0.5 })
                } else {
                    0.0
                };
            }
            for (kept, new) in [(&mut here, objective.choice()), (&mut found, tried.view())] {
                for (kept, new) in kept.view_mut().iter_mut().zip(new.iter()) {
                    for ((kept, new), is_better) in kept.iter_mut().zip(new).zip(&is_better) {
                        *kept = if *is_better { *new } else { *kept };
                    }
                }
            }
            if lengths.iter().all(|length| *length == 0.0) {
                break;
            }
        }
        objective.choice_mut().as_mut_slice().copy_from_slice(here.view().as_slice());
        objective.scores.copy_from_slice(found.view().column(0));
        true
    }

    /// The score of the present choice, and its slope in each variable.
    fn slopes(self, objective: &Objective<'_>, program: &Program) -> Batch {
        let choice = objective.site.choice;
        let (rows, width) = (objective.rows(), choice.kept.len());
        let mut out = Batch::zeros(rows, 1 + objective.dim());
        with_scratch(rows, 2 * width + 1, |scratch| {
            let (mut kept, mut fitted) = scratch.split(width);
            objective.write_kept(kept.view_mut());
            match self.prospect {
                Prospect::Terminal => fitted.as_mut_slice().fill(0.0),
                Prospect::Tables(tables) => tables.read_with_slopes(
                    kept.view().split(choice.outer).1,
                    objective.groups(),
                    fitted.view_mut().split(choice.outer).1,
                ),
                Prospect::Direct(fit) => {
                    let (value, slopes) = fitted.view_mut().split(1);
                    fit.regression.predict_finely(kept.view(), value, slopes);
                    // The value takes the place of the last outer slope, so that the controlled ones follow it.
                    fitted.as_mut_slice().copy_within(..rows, choice.outer * rows);
                }
            }
            _ = objective.site.run(
                program,
                [objective.inputs(), fitted.view().split(choice.outer).1],
                Chance::None,
                out.view_mut(),
            );
        });
        let (mut scores, mut slopes) = out.view_mut().split(1);
        objective.to_scores(scores.column(0));
        slopes
            .as_mut_slice()
            .iter_mut()
            .for_each(|slope| *slope = if slope.is_finite() { choice.sense * *slope } else { 0.0 });
        for (slopes, tilts) in slopes.iter_mut().zip(objective.tilts().iter()) {
            mcco_simd::add_scaled(slopes, 1.0, tilts);
        }
        out
    }
}
