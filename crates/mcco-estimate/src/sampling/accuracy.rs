//! How accurate an answer is so far.

use mcco_engine::norm;

use super::{Finding, Reading};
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
    /// One for each reported value, if they are several separate answers.
    pub fn of_entries(
        problem: &dyn Problem,
        finding: &Finding,
        is_guided: bool,
    ) -> Option<Vec<Self>> {
        let Reading { values, std_errors, .. } = &finding.reading;
        let whole = Self::of_value(problem, finding, is_guided);
        let of_entry = |entry: usize| Self {
            name: Some(format!("entry {entry}")),
            size: values[entry].abs(),
            error: std_errors[entry],
            bias: finding.bias_of(entry),
            // Below a pooled root the trees may have other entries.
            variance_uncertainty: match finding.trees.width() == values.len() {
                true => finding.trees.columns(entry..entry + 1).variance_uncertainty(),
                false => 0.0f64,
            }
            .max(whole.variance_uncertainty),
            all_equal: whole.all_equal || std_errors[entry] == 0.0,
            ..whole
        };
        let are_separate = values.len() > 1 && problem.has_separate_answers();
        are_separate.then(|| (0..values.len()).map(of_entry).collect())
    }

    /// The same, as one of the answers of `whole`.
    #[must_use]
    pub fn within(self, whole: &str) -> Self {
        let name = self.name.as_ref().map_or(whole.into(), |own| format!("{own} at {whole}"));
        Self { name: Some(name), ..self }
    }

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
