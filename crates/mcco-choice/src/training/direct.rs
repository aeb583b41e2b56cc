//! The fit for many controlled entries: a quadratic with learned units, on all that a stage keeps.
//!
//! A search finds every place where a fit is too hopeful. So the fit is tested where its own search goes, and is
//! trained again if it fails there, or if it makes poor states look good.

use mcco_engine::{Batch, Error};
use mcco_estimate::internal::Session;
use mcco_fit::{Fit, Groups, Regression};

use super::explore::ROWS;

use super::{Lesson, Training, Weighted, fill_gaps, weight_of};
use crate::batches::gathered;
use crate::cloud::Cloud;
use crate::continuation::Form;
use crate::fitted::Fitted;

/// So many controlled states share their noise. A choice needs their differences more than their level.
pub(super) const GROUP: usize = 4;
/// The least share of a group's common error that counts.
const LEAST_COMMON: f64 = 0.05;
/// One group in so many is tested, and a fit is trained again at most so often.
const TESTED_EVERY: usize = 4;
const RETRAININGS: usize = 2;
/// An error is out of the ordinary at this many times the usual one.
const TOLERATED_ERROR: f64 = 3.0;
/// A row is too hopeful if its error eats this share of its regret, and a fit is if one row in so many is.
const HOPEFUL: f64 = 0.3;
const HOPEFUL_EVERY: usize = 100;
/// A row that the fit still ranks so many usual regrets behind the best of its group lures no policy.
const LURE: f64 = 5.0;

/// What the latest fit left unexplained.
#[derive(Clone, Copy)]
pub(super) struct Residuals {
    /// The typical error of a row beside the others of its group.
    pub within: f64,
    /// The share of a group's common error that should count, as in generalised least squares.
    common: f64,
}

impl Default for Residuals {
    fn default() -> Self {
        Self { within: 0.0, common: 0.3 }
    }
}

impl Residuals {
    fn of(errors: &[f64], weights: &[f64]) -> Self {
        let [mut within, mut between, mut total] = [0.0; 3];
        for (errors, weights) in errors.chunks(GROUP).zip(weights.chunks(GROUP)) {
            let rows = || errors.iter().zip(weights).filter(|(_, weight)| **weight > 0.0);
            let weight: f64 = weights.iter().sum();
            let mean = rows().map(|(error, own)| error * own / weight).sum::<f64>();
            within += rows().map(|(error, own)| own * (error - mean).powi(2)).sum::<f64>();
            between += weight * mean * mean;
            total += weight;
        }
        let common = (within / (GROUP - 1) as f64 / between).sqrt();
        if common.is_finite() {
            Self { within: (within / total).sqrt(), common: common.clamp(LEAST_COMMON, 1.0) }
        } else {
            Self::default()
        }
    }
}

/// Training rows, in groups.
struct Sample {
    kept: Batch,
    means: Batch,
    weights: Vec<f64>,
}

impl Sample {
    /// Those of the first inner value.
    fn errors(&self, regression: &Regression) -> Vec<f64> {
        let mut fitted = Batch::zeros(self.weights.len(), self.means.view().width());
        regression.predict(self.kept.view(), fitted.view_mut());
        fitted
            .view()
            .column(0)
            .iter()
            .zip(self.means.view().column(0))
            .map(|(fitted, mean)| fitted - mean)
            .collect()
    }

    fn extend(&mut self, other: Self) {
        self.kept = Batch::stacked([self.kept.view(), other.kept.view()].into_iter());
        self.means = Batch::stacked([self.means.view(), other.means.view()].into_iter());
        self.weights.extend(other.weights);
    }

    /// Too much hope in a poor state draws the policy there, while too little does no harm. So rows whose `errors` eat much
    /// of their regret get more weight. Says whether there were many.
    fn raise_hopeful(&mut self, errors: &[f64], sense: f64, floor: f64, usual: f64) -> bool {
        let groups = errors.chunks(GROUP).zip(self.means.view().column(0).chunks(GROUP));
        let mut raised = 0;
        for (weights, (errors, means)) in self.weights.chunks_mut(GROUP).zip(groups) {
            let best = (0..GROUP).max_by(|a, b| weights[*a].total_cmp(&weights[*b])).unwrap_or(0);
            for (row, weight) in weights.iter_mut().enumerate().filter(|(_, weight)| **weight > 0.0)
            {
                let stake = floor / libm::cbrt(*weight);
                let looks_worse_by =
                    sense * ((means[best] + errors[best]) - (means[row] + errors[row]));
                if sense * errors[row] > (HOPEFUL * stake).max(TOLERATED_ERROR * usual)
                    && looks_worse_by < LURE * floor
                {
                    *weight = weight.max((2.0 * floor / stake).powi(2).min(1.0));
                    raised += 1;
                }
            }
        }
        raised * HOPEFUL_EVERY > self.weights.len()
    }

    /// The typical error of the difference within a pair of rows.
    fn error_in_pairs(&self, regression: &Regression) -> f64 {
        let errors = self.errors(regression);
        let pairs = errors
            .chunks(2)
            .zip(self.weights.chunks(2))
            .map(|(errors, weights)| (errors[0] - errors[1], weights[0].min(weights[1])));
        let add = |[squares, total]: [f64; 2], (error, weight): (f64, f64)| {
            [squares + weight * error * error, total + weight]
        };
        let [squares, total] = pairs.filter(|own| own.1 > 0.0).fold([0.0, f64::MIN_POSITIVE], add);
        (squares / total).sqrt()
    }
}

impl Training<'_> {
    pub(super) fn directly(
        &self,
        stage: usize,
        weighted: &Weighted,
        residuals: &mut Residuals,
        fitted: &mut Fitted,
        session: &mut Session,
    ) -> Result<Lesson, Error> {
        let sense = self.model.stages[stage].choice.sense;
        let mut sample = self.sample(
            stage,
            weighted.visits.kept.clone(),
            weighted.weights.clone(),
            fitted,
            session,
        )?;

        // A quadratic alone has little room to go wrong, and where there are no units it is large.
        let retrainings = if self.recipe.units == 0 { 1 } else { RETRAININGS };
        for round in 0.. {
            let lesson = Lesson {
                cloud: Cloud::of(self.model.site(stage), sample.kept.view(), GROUP),
                means: sample.means.clone(),
                sizes: (self.recipe.fan, ROWS / GROUP),
                inputs: sample.kept.clone(),
                weights: sample.weights.clone(),
                degree: 2,
                groups: Some(Groups { size: GROUP, common: residuals.common }),
                form: Form::Direct,
            };
            self.learn(stage, &lesson, (weighted, false), fitted, session)?;
            let regression =
                &fitted.stages[stage].as_ref().expect("it was just learned").regression;
            let errors = sample.errors(regression);
            *residuals = Residuals::of(&errors, &sample.weights);
            if round == retrainings || sense == 0.0 {
                return Ok(lesson);
            }
            let (kept, weights) = self.tests(stage, round, weighted, fitted);
            let tests = self.sample(stage, kept, weights, fitted, session)?;
            let usual = residuals.within.max(self.allowance().unwrap_or(0.0) / TOLERATED_ERROR);
            let is_hopeful = sample.raise_hopeful(&errors, sense, weighted.floor, usual);
            if !is_hopeful && tests.error_in_pairs(regression) <= TOLERATED_ERROR * usual {
                return Ok(lesson);
            }
            sample.extend(tests);
        }
        unreachable!("the last round returns")
    }

    /// Finds the targets of some rows. One that has none loses its weight.
    fn sample(
        &self,
        stage: usize,
        kept: Batch,
        mut weights: Vec<f64>,
        fitted: &Fitted,
        session: &mut Session,
    ) -> Result<Sample, Error> {
        let cloud = Cloud::of(self.model.site(stage), kept.view(), GROUP);
        let mut means =
            self.means(stage + 1, &cloud, (self.recipe.fan, ROWS / GROUP), fitted, session)?;
        for (row, weight) in weights.iter_mut().enumerate() {
            *weight *= f64::from(
                means.view().row(row).chain(kept.view().row(row)).all(|own| own.abs() < 1e150),
            );
        }
        means.view_mut().iter_mut().for_each(|column| _ = fill_gaps(column, self.model.side()));
        Ok(Sample { kept, means, weights })
    }

    /// Some of the visits in pairs: where the latest fit would have gone, and then where the path went.
    fn tests(
        &self,
        stage: usize,
        round: usize,
        Weighted { visits, weights, floor }: &Weighted,
        fitted: &Fitted,
    ) -> (Batch, Vec<f64>) {
        let groups = (round..weights.len() / GROUP).step_by(TESTED_EVERY);
        let rows =
            Vec::from_iter(groups.flat_map(|group| group * GROUP..group * GROUP + GROUP / 2));
        let known = gathered(visits.known.view(), rows.iter().copied());
        let chosen = fitted.choose(self.model, stage, known.view(), 1).outcome.kept;
        let both = Batch::stacked([chosen.view(), visits.kept.view()].into_iter());
        let pairs = gathered(
            both.view(),
            rows.iter().enumerate().flat_map(|(place, row)| [place, rows.len() + row]),
        );
        (
            pairs,
            rows.iter()
                .flat_map(|&row| [weight_of(visits.earlier_regrets[row], *floor), weights[row]])
                .collect(),
        )
    }
}
