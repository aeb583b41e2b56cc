//! Whether a fit on the leading features lacks the others.
//!
//! Inputs that add nothing make every fit dearer, so they are left out until they are seen to help.
//! Each fit is screened anew, since a finer one can be held back by a fainter effect.

use mcco_engine::{Batch, Columns, Error, Noise, norm};
use mcco_estimate::internal::Session;
use mcco_fit::{Design, Fit, Regression, Rows};
use mcco_simd::{add_scaled, sum};

use super::thresholds::THRESHOLDS;
use super::{Threads, Training};
use crate::guide::StageFit;

impl Training<'_> {
    /// Whether a quadratic in all features explains more of what the `fit` missed than one in its own
    /// inputs does. Both are judged on rows that they have not seen.
    pub(super) fn lacks_inputs(
        &self,
        stage: usize,
        fit: &StageFit,
        states: Columns<'_>,
        rows: Rows<'_>,
        session: &mut Session,
    ) -> Result<bool, Error> {
        let (degrees, _) = self.featured.with_all().listed(stage, false);
        let half = (states.rows() / 2).min(THRESHOLDS.screened_rows);
        let [seen, unseen] = [0, half].map(|first| {
            let chosen = Vec::from_iter(first as u32..(first + half) as u32);
            let [states, mut missed] = [states, rows.targets]
                .map(|all| Batch::from(Batch::default().gather(all, &chosen)));
            let fitted = fit.at(self.featured.features, stage, states.view());
            add_scaled(missed.view_mut().as_mut_slice(), -1.0, fitted.view().as_slice());
            let mut inputs = Batch::zeros(half, degrees.len());
            self.featured.features.write(stage, states.view(), inputs.view_mut());
            Half { inputs, missed, weights: &rows.weights[first..][..half] }
        });
        let lean = seen.errors_on(&unseen, &degrees[..rows.inputs.width()], session)?;
        let all = seen.errors_on(&unseen, &degrees, session)?;
        Ok(lean.view().iter().zip(all.view().iter()).any(|(lean, all)| is_gain(lean, all)))
    }
}

/// Whether the squared errors of the rows fall by much, and not only on a lucky few.
fn is_gain(before: &[f64], after: &[f64]) -> bool {
    let gains = Vec::from_iter(before.iter().zip(after).map(|(before, after)| before - after));
    sum(after) < THRESHOLDS.screened_share * sum(before)
        && sum(&gains) > THRESHOLDS.screened_errors * norm(&gains)
}

struct Half<'a> {
    inputs: Batch,
    missed: Batch,
    weights: &'a [f64],
}

impl Half<'_> {
    /// The weighted squared errors on the `other` half, of a quadratic in the first inputs of this one.
    fn errors_on(
        &self,
        other: &Self,
        degrees: &[u32],
        session: &mut Session,
    ) -> Result<Batch, Error> {
        let inputs = self.inputs.view().split(degrees.len()).0;
        let rows = Rows { inputs, targets: self.missed.view(), weights: self.weights };
        let noise = Noise::new(0, 0);
        let design = Design::new(degrees, 2, noise);
        let quadratic = Regression::train(&[rows], design, &mut Threads(session))?;
        let mut errors = other.missed.clone();
        quadratic.predict(other.inputs.view().split(degrees.len()).0, errors.view_mut());
        add_scaled(errors.view_mut().as_mut_slice(), -1.0, other.missed.view().as_slice());
        for column in errors.view_mut().iter_mut() {
            column
                .iter_mut()
                .zip(other.weights)
                .for_each(|(error, weight)| *error = error.powi(2) * weight);
        }
        Ok(errors)
    }
}
