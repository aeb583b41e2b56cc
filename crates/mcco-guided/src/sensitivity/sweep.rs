//! The derivatives of guided paths in all parameters, with their accuracy.
//!
//! The slopes of the integrands are held at the fit, which leaves a bias of first order in the fit's
//! error. So each path is swept under a rougher fit as well, and the difference stands for that bias.

use std::ops::Range;

use mcco_engine::{Batch, Columns, Draw, Error, Tracks, Walker, norm};
use mcco_estimate::Parameter;
use mcco_estimate::internal::{
    Accuracy, Estimand, Finding, Moments, Readout, Statistic, interval_about,
};
use mcco_gradient::report_slope;
use mcco_simd::add_scaled;

use super::backward::{Backward, latest_paths};
use super::{Sensitive, Sensitivity};
use crate::Guide;
use crate::paths::Paths;

/// A sensitivity within this many standard errors of 0 cannot be told from it.
const NOISE_REACH: f64 = 3.0;

/// A tree is a guided path's own tracks, its derivatives, and how the rival's differ from those.
pub(super) struct Sweep<'a> {
    pub paths: Paths<'a>,
    pub rival: Guide,
    pub source: &'a dyn Sensitive,
    pub parameters: Vec<Parameter>,
}

/// What the trees say of one parameter.
pub struct Found {
    pub name: String,
    pub answer: Sensitivity,
    pub accuracy: Accuracy,
    pub is_lost_in_noise: bool,
}

impl Found {
    /// From the paths' derivatives, and the `gaps` to the rival's. The problem reports `value`, which
    /// has this `slope` in the mean of the paths.
    pub fn new(
        parameter: &Parameter,
        own: &Moments,
        gaps: &Moments,
        slope: f64,
        value: f64,
    ) -> Self {
        let scaled = |numbers: Vec<f64>| Vec::from_iter(numbers.into_iter().map(|x| slope * x));
        let sizes = |numbers: Vec<f64>| Vec::from_iter(scaled(numbers).into_iter().map(f64::abs));
        let derivatives = scaled(own.mean());
        let std_error = sizes(own.std_errors());
        let bias = sizes(gaps.mean());
        let interval = |i: usize| interval_about(derivatives[i], std_error[i], bias[i]);
        let interval = (0..derivatives.len()).map(interval).collect();
        let error = norm(&std_error);
        // No share of 0 can be met, so such a derivative is judged beside F over the parameter.
        let is_zero = norm(&derivatives) <= NOISE_REACH * error;
        let scale = Some(norm(&parameter.values)).filter(|size| size.is_normal()).unwrap_or(1.0);
        let accuracy = Accuracy {
            name: Some(format!("`{}`", parameter.name)),
            size: norm(&derivatives).max(if is_zero { value.abs() / scale } else { 0.0 }),
            error,
            bias: Some(norm(&bias)),
            bias_error: norm(&sizes(gaps.std_errors())),
            variance_uncertainty: own.variance_uncertainty(),
            all_equal: own.all_equal(),
            kind: Estimand::Derivative,
        };
        let answer = Sensitivity { value: derivatives, std_error, bias, interval };
        Self {
            name: parameter.name.clone(),
            answer,
            accuracy,
            is_lost_in_noise: is_zero && error > 0.0,
        }
    }
}

impl Sweep<'_> {
    fn entries(&self) -> usize {
        self.parameters.iter().map(|parameter| parameter.values.len()).sum()
    }

    /// Each parameter with the columns of its derivatives.
    fn places(&self, total: &Moments) -> impl Iterator<Item = (&Parameter, Range<usize>)> {
        self.parameters.iter().scan(total.width() - 2 * self.entries(), |end, parameter| {
            *end += parameter.values.len();
            Some((parameter, *end - parameter.values.len()..*end))
        })
    }

    /// What the trees say of each parameter.
    pub fn read(&self, readout: Readout<'_>, total: &Moments) -> Result<Vec<Found>, Error> {
        let middle = self.tracks(total).track(Tracks::Main, Tracks::Main.middle()).mean();
        let value = readout.value(&middle)?[0];
        let first = readout.first_values(Columns::single(&middle))?;
        let slope = report_slope(readout.calls.problem, first.view().as_slice(), 0);

        let read = |(parameter, place): (&Parameter, Range<usize>)| {
            let gaps = total.columns(place.start + self.entries()..place.end + self.entries());
            let mut found = Found::new(parameter, &total.columns(place), &gaps, slope, value);
            found.accuracy.all_equal &= !self.paths.guide.exact;
            found
        };
        Ok(self.places(total).map(read).collect())
    }

    fn tracks(&self, total: &Moments) -> Moments {
        total.columns(0..total.width() - 2 * self.entries())
    }
}

impl Statistic for Sweep<'_> {
    fn grow(
        &self,
        walker: &mut Walker<'_>,
        stage: usize,
        parents: Columns<'_>,
        draw: &mut Draw<'_>,
        out: &mut Batch,
    ) -> Result<(), Error> {
        let calls = walker.calls();
        let tracks = walker.draw(stage, parents, draw)?;
        let (mut own, rest) =
            out.reshape(parents.rows(), tracks.width() + 2 * self.entries()).split(tracks.width());
        own.as_mut_slice().copy_from_slice(tracks.as_slice());
        let path = latest_paths(walker, stage, parents);
        let (guide, features) = (&self.paths.guide, self.paths.featured.features);
        let backward = Backward { guide, features, source: self.source };
        let (mut derivatives, mut gaps) = rest.split(self.entries());
        backward.sweep(&path, calls, derivatives.view_mut())?;
        Backward { guide: &self.rival, ..backward }.sweep(&path, calls, gaps.view_mut())?;
        add_scaled(gaps.as_mut_slice(), -1.0, derivatives.as_mut_slice());
        Ok(())
    }

    fn find(
        &self,
        readout: Readout<'_>,
        total: &Moments,
    ) -> Result<(Finding, Vec<Accuracy>), Error> {
        let finding =
            readout.read_paths(&self.tracks(total), Tracks::Main, self.paths.bracketed)?;
        let mut own = Accuracy::of_value(readout.calls.problem, &finding, true);
        own.all_equal &= !self.paths.guide.exact;
        let derivatives = self.read(readout, total)?.into_iter().map(|found| found.accuracy);
        Ok((finding, [own].into_iter().chain(derivatives).collect()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 100 paths with this mean, whose standard error is a tenth of their `spread`, nearly.
    fn paths(mean: f64, spread: f64) -> Moments {
        let values = [mean - spread, mean + spread].repeat(50);
        let mut moments = Moments::default();
        moments.add(0, Columns::new(&values, 100, 1), &mut Vec::new());
        moments
    }

    /// For a parameter of this size in a problem whose value is 6.
    fn found(size: f64, own: &Moments, gaps: &Moments, slope: f64) -> Found {
        Found::new(&Parameter::new("p", &[size]), own, gaps, slope, 6.0)
    }

    #[test]
    fn the_gap_to_the_rival_is_the_bias_and_widens_the_interval() {
        let Found { answer, accuracy, .. } = found(2.0, &paths(5.0, 1.0), &paths(-0.25, 0.0), -2.0);
        assert_eq!((answer.value[0], answer.bias[0], accuracy.size), (-10.0, 0.5, 10.0));
        let [low, high] = answer.interval[0];
        assert!((high + 10.0 - 0.894).abs() < 1e-3 && (low + high + 20.0).abs() < 1e-12);
    }

    #[test]
    fn a_derivative_lost_in_noise_is_judged_beside_the_value_over_the_parameter() {
        let judged = |size, mean| {
            let found = found(size, &paths(mean, 1.0), &paths(0.0, 0.0), 1.0);
            (found.is_lost_in_noise, found.accuracy.size)
        };
        assert_eq!(judged(2.0, 0.25), (true, 3.0));
        assert_eq!(judged(0.0, 0.25), (true, 6.0));
        assert_eq!(judged(2.0, 0.5), (false, 0.5));
    }

    #[test]
    fn a_derivative_that_is_always_zero_is_flat_and_not_noisy() {
        let found = found(2.0, &paths(0.0, 0.0), &paths(0.0, 0.0), 1.0);
        assert!(found.accuracy.all_equal && !found.is_lost_in_noise && found.accuracy.size == 3.0);
    }
}
