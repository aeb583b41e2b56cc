//! A derivative with its accuracy.

use mcco_engine::norm;
use mcco_estimate::Parameter;
use mcco_estimate::internal::{Accuracy, Estimand, Moments, interval_about, nulls_as_infinite};
use mcco_simd::add_scaled;
use serde::{Deserialize, Serialize};

/// A sensitivity within this many standard errors of 0 cannot be told from it.
const NOISE_REACH: f64 = 3.0;
/// Nor can one below this share of F over the parameter.
const ROUNDING: f64 = 1e-9;

/// The derivatives of F in the entries of one parameter. Those in two come row by row, a row for each entry
/// of the first.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sensitivity {
    /// The estimates.
    pub value: Vec<f64>,
    /// Their standard errors.
    #[serde(deserialize_with = "nulls_as_infinite")]
    pub std_error: Vec<f64>,
    /// The estimated sizes of their biases: how much each differs under a rougher fit, or a longer step.
    pub bias: Vec<f64>,
    /// Their 95% intervals, widened by the biases.
    pub interval: Vec<[f64; 2]>,
}

/// What the trees say of one parameter.
#[doc(hidden)]
pub struct Found {
    pub name: String,
    pub answer: Sensitivity,
    pub accuracy: Accuracy,
    pub is_lost_in_noise: bool,
}

impl Found {
    /// From the paths' derivatives, and their `gaps` to other estimates, whose sizes add up to the bias. The problem reports `value`, which
    /// has this `slope` in the mean of the paths.
    pub fn new(
        parameter: &Parameter,
        own: &Moments,
        gaps: &[Moments],
        slope: f64,
        value: f64,
    ) -> Self {
        let scaled = |numbers: Vec<f64>| Vec::from_iter(numbers.into_iter().map(|x| slope * x));
        let sizes = |numbers: Vec<f64>| Vec::from_iter(scaled(numbers).into_iter().map(f64::abs));
        let derivatives = scaled(own.mean());
        let std_error = sizes(own.std_errors());
        let mut bias = vec![0.0; derivatives.len()];
        gaps.iter().for_each(|gap| add_scaled(&mut bias, 1.0, &sizes(gap.mean())));
        let bias_errors = Vec::from_iter(gaps.iter().flat_map(|gap| sizes(gap.std_errors())));
        let interval = |i: usize| interval_about(derivatives[i], std_error[i], bias[i]);
        let interval = (0..derivatives.len()).map(interval).collect();
        let error = norm(&std_error);
        // No share of 0 can be met, so such a derivative is judged beside F over the parameter.
        let scale = Some(norm(&parameter.values)).filter(|size| size.is_normal()).unwrap_or(1.0);
        let blur = NOISE_REACH * error + norm(&bias) + ROUNDING * value.abs() / scale;
        let is_zero = norm(&derivatives) <= blur;
        let accuracy = Accuracy {
            name: Some(format!("`{}`", parameter.name)),
            size: norm(&derivatives).max(if is_zero { value.abs() / scale } else { 0.0 }),
            error,
            bias: Some(norm(&bias)),
            bias_error: norm(&bias_errors),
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

#[cfg(test)]
mod tests {
    use mcco_engine::Columns;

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
        Found::new(&Parameter::new("p", &[size]), own, std::slice::from_ref(gaps), slope, 6.0)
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
