//! How accurate an answer is so far.

use mcco_engine::norm;

use super::Finding;
use crate::Problem;

/// What the trees so far show of one answer to which the tolerance applies.
#[derive(Clone, Debug)]
pub struct Accuracy {
    /// How warnings name it, if a run has several.
    pub name: Option<String>,
    /// What a relative tolerance is a share of.
    pub size: f64,
    /// The norm of the standard errors.
    pub error: f64,
    pub bias: Option<f64>,
    /// The standard error of that, if it is itself a noisy mean.
    pub bias_error: f64,
    /// The relative standard error of the variance.
    pub variance_uncertainty: f64,
    pub all_equal: bool,
    pub kind: Estimand,
}

/// What an answer is, which decides how soon its error bar may be believed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Estimand {
    /// A mean of nested trees, or of guided paths. Where it is a difference of means that few trees
    /// move, `rarity` is the relative error of the variance of that difference.
    Mean {
        is_guided: bool,
        rarity: f64,
    },
    /// A function of a mean that is not linear.
    Transformed,
    Derivative,
    Tail,
}

impl Accuracy {
    /// That of a problem's own value.
    pub fn of_value(problem: &dyn Problem, finding: &Finding, is_guided: bool) -> Self {
        let Finding { reading, trees, bias, .. } = finding;
        let mean = Estimand::Mean { is_guided, rarity: reading.variance_uncertainty };
        Self {
            name: None,
            size: problem.size_of(&reading.values),
            error: norm(&reading.std_errors),
            bias: *bias,
            bias_error: 0.0,
            variance_uncertainty: trees.variance_uncertainty().max(reading.variance_uncertainty),
            all_equal: trees.all_equal() || reading.cancels,
            kind: if reports_linearly(problem, &trees.mean()) {
                mean
            } else {
                Estimand::Transformed
            },
        }
    }
}

/// Whether doubling the mean doubles what the problem reports.
fn reports_linearly(problem: &dyn Problem, mean: &[f64]) -> bool {
    // Below a pooled root, trees may have another length than what is reported of.
    let ones = vec![1.0; problem.value_dim(0)];
    let mean = if mean.len() == ones.len() { mean } else { &ones };
    let doubled = problem.report(&mean.iter().map(|mean| 2.0 * mean).collect::<Vec<_>>());
    let mut pairs = problem.report(mean).into_iter().zip(doubled);
    pairs.all(|(once, twice)| (2.0 * once - twice).abs() <= 1e-9 * twice.abs())
}
