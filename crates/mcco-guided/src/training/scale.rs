//! The scale on which a stage is fitted.
//!
//! Least squares follow the large values and miss the small. That will not do where a value spans many powers
//! of ten: a far option is worth next to nothing on most paths, and a power or a logarithm turns a small error
//! in a small value into a large one. Such a stage may be fitted as ln(1 + (value − base)/unit).

use mcco_engine::{Batch, ColumnsMut, Error, norm};
use mcco_estimate::internal::Session;
use mcco_fit::{Design, Fit, Regression, Retraining, Rows, spread};
use mcco_simd::{dot, sum};

use super::thresholds::THRESHOLDS;
use super::{Recipe, Stream, Threads, Training};
use crate::guide::{LogScale, StageFit};

/// How one target lies under the true law.
pub(super) struct Spread {
    pub ends: [f64; 2],
    mean: f64,
    /// The mean distance from there.
    distance: f64,
    /// The share of the probability that in effect carries those distances.
    carriers: f64,
}

impl Spread {
    /// Each row has this probability, up to a factor.
    pub fn of(column: &[f64], chances: &[f64]) -> Self {
        let total = sum(chances);
        let mean = dot(column, chances) / total;
        let distances = Vec::from_iter(column.iter().map(|value| (value - mean).abs()));
        let distance = dot(&distances, chances) / total;
        let ratios = Vec::from_iter(distances.iter().map(|own| (own / distance).powi(2)));
        let ends =
            [f64::min, f64::max].map(|end| column.iter().copied().reduce(end).unwrap_or(0.0));
        Self { ends, mean, distance, carriers: total / dot(&ratios, chances) }
    }

    /// Below 1 for a value far from the usual ones, whose error counts only as a share of itself.
    pub fn nearness(&self, value: f64) -> f64 {
        let usual = THRESHOLDS.usual_distances * self.distance;
        if (value - self.mean).abs() > usual { usual / (value - self.mean).abs() } else { 1.0 }
    }

    /// The end that is nearest to 0, if all values have one sign.
    pub fn nearest_to_zero(&self) -> Option<f64> {
        let [low, high] = self.ends;
        (low > 0.0).then_some(low).or((high < 0.0).then_some(high))
    }

    fn log_scale(&self, is_restricted: bool) -> LogScale {
        if let Some(end) = self.nearest_to_zero().filter(|_| is_restricted) {
            return LogScale { base: end, unit: end };
        }
        let [low, high] = self.ends;
        let base = if 2.0 * self.mean <= low + high { low } else { high };
        let least = (1e-15 * (high - low)).max(1e-12 * base.abs());
        let unit = (THRESHOLDS.unit_share * (self.mean - base).abs()).max(least);
        LogScale {
            base,
            unit: if unit.is_normal() { unit.copysign(self.mean - base) } else { 1.0 },
        }
    }
}

impl Training<'_> {
    /// Fits on whichever scale does better. Without `spreads` that is the plain one.
    pub(super) fn regress(
        &self,
        stage: usize,
        rows: Rows<'_>,
        (spreads, plain_weights): (&[Spread], &[f64]),
        start: Option<&StageFit>,
        session: &mut Session,
    ) -> Result<StageFit, Error> {
        let is_restricted = self.featured.problem.needs_plain_mean(stage);
        // Between a few steps of a value, logarithms would make up large values where no path goes.
        let is_steady = self.proposal.has_drift();
        let is_wide = |own: &Spread| {
            (is_steady && own.carriers < THRESHOLDS.concentrated)
                || (is_restricted && own.nearest_to_zero().is_some())
        };
        let mut fit =
            |rows, recipe, in_logs| self.fit_rows(stage, rows, (recipe, in_logs), start, session);
        let is_next_in_logs = start.is_some_and(|fit| fit.largest_log.is_some());
        if !spreads.iter().any(|own| is_next_in_logs || is_wide(own)) {
            return fit(rows, self.recipe, false);
        }
        let scales = Vec::from_iter(spreads.iter().map(|own| own.log_scale(is_restricted)));
        let (mut logs, mut weights) = (Batch::from(rows.targets), plain_weights.to_vec());
        let largest = to_logs(logs.view_mut(), &scales, spreads, &mut weights);
        let in_logs = Rows { targets: logs.view(), weights: &weights, ..rows };
        // A quadratic is cheap, and where it is all but exact no other scale can do better.
        let quadratic = Recipe { degree: 2, units: 0, ..self.recipe };
        let rough = fit(rows, if self.recipe.units == 0 { self.recipe } else { quadratic }, false)?;
        if !is_exact(&rough, rows, spreads, is_restricted) {
            let found = fit(in_logs, self.recipe, true)?;
            // Otherwise the few large values are noise, whose mean a fit of logarithms would miss.
            let whole = Vec::from_iter(logs.view().iter().map(|logs| spread(logs, &weights)));
            if norm(&found.regression.spreads) < THRESHOLDS.unexplained * norm(&whole) {
                return Ok(StageFit {
                    log_scales: scales,
                    largest_log: Some(largest + 1.0),
                    ..found
                });
            }
        }
        if self.recipe.units == 0 { Ok(rough) } else { fit(rows, self.recipe, false) }
    }

    pub(super) fn fit_rows(
        &self,
        stage: usize,
        rows: Rows<'_>,
        (recipe, in_logs): (Recipe, bool),
        start: Option<&StageFit>,
        session: &mut Session,
    ) -> Result<StageFit, Error> {
        let degrees = self.featured.degrees(stage, self.recipe.units > 0);
        let design = Design {
            units: recipe.units as usize,
            in_logs,
            // Away from the drift the rows soon end, and a slight upturn there would grow exponentially.
            is_confined: in_logs && self.proposal.has_drift(),
            retraining: self.earlier.map_or(Retraining::Full, |own| own.retraining),
            start: start
                .filter(|fit| fit.largest_log.is_some() == in_logs)
                .map(|fit| &fit.regression),
            ..Design::new(&degrees, recipe.degree, self.noise(Stream::Units, [0, stage]))
        };
        let regression = Regression::train(&[rows], design, &mut Threads(session))?;
        Ok(StageFit::new(self.calls().state_dim(stage), regression))
    }
}

/// Whether a fit leaves little of each target's spread. With `is_relative`, its errors in a target of one sign
/// must be small shares of that target too.
fn is_exact(fit: &StageFit, rows: Rows<'_>, spreads: &[Spread], is_relative: bool) -> bool {
    let mut fitted = Batch::from(rows.targets);
    fit.predict(rows.inputs, fitted.view_mut());
    let is_close = |((fitted, targets), own): ((&[f64], &[f64]), &Spread)| {
        let errors =
            Vec::from_iter(fitted.iter().zip(targets).map(|(fitted, target)| fitted - target));
        let shares =
            Vec::from_iter(errors.iter().zip(targets).map(|(error, target)| error / target));
        let is_relative = is_relative && own.nearest_to_zero().is_some();
        spread(&errors, rows.weights) <= THRESHOLDS.exact_share * spread(targets, rows.weights)
            && (!is_relative || spread(&shares, rows.weights) <= THRESHOLDS.exact_share)
    };
    fitted.view().iter().zip(rows.targets.iter()).zip(spreads).all(is_close)
}

/// Turns targets into what is fitted and scales the rows' weights. Returns the largest logarithm.
fn to_logs(
    mut targets: ColumnsMut<'_>,
    scales: &[LogScale],
    spreads: &[Spread],
    weights: &mut [f64],
) -> f64 {
    let mut sizes = vec![0.0; weights.len()];
    for ((column, LogScale { base, unit }), spread) in targets.iter_mut().zip(scales).zip(spreads) {
        let small = (THRESHOLDS.unit_share * (spread.mean - base).abs()).max(unit.abs());
        for (value, size) in column.iter_mut().zip(&mut sizes) {
            *size += (1.0 + (*value - base).abs() / small).min(THRESHOLDS.heaviest);
            *value = 1.0 + (*value - base) / unit;
        }
        mcco_simd::ln(column);
    }
    weights.iter_mut().zip(sizes).for_each(|(weight, size)| *weight *= size);
    targets.as_mut_slice().iter().copied().fold(0.0, f64::max)
}
