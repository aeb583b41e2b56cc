//! Problems whose best decision is known, with their objectives by other means than sampling.

mod random;
mod samples;

use mcco_apps::commands::{self, Options};
use mcco_apps::files::ProblemFile;
use mcco_estimate::{Error, Settings, Status, Tolerance};
use mcco_gradient::Optimum;
use mcco_simd::normal::density;

use crate::exact::normal_cdf;
pub use random::random;
pub use samples::samples;

type Objective = Box<dyn Fn(&[f64]) -> f64 + Send + Sync>;

/// One problem and its answer.
pub struct Case {
    /// Its name, or its kind.
    pub name: &'static str,
    /// The problem file.
    pub text: String,
    /// F, which is not a number where a constraint is broken.
    pub objective: Objective,
    /// Its best value.
    pub best: f64,
}

/// How a run did.
#[derive(Clone, Debug)]
pub struct Outcome {
    /// The run.
    pub optimum: Optimum,
    /// Whether it is complete.
    pub is_complete: bool,
    /// How far F at its decision is from the best, in tolerances.
    pub shortfall: f64,
    /// Whether its gap holds that, if it gives one.
    pub is_within_gap: Option<bool>,
    /// Whether its interval holds F at its decision.
    pub is_covered: bool,
}

impl Case {
    /// Optimises it as the command would, to a relative tolerance.
    pub fn run(&self, tolerance: f64, settings: &Settings) -> Result<Outcome, Error> {
        let file = ProblemFile::parse(self.text.as_bytes(), self.name).expect("the case is valid");
        let options = Options::from(Tolerance::Relative(tolerance));
        let optimum = commands::optimize(file.runnable()?, &options, settings)?;
        let value = (self.objective)(&optimum.x);
        let shortfall = if value.is_nan() { f64::INFINITY } else { (value - self.best).abs() };
        let rounding = 1e-9 * value.abs();
        Ok(Outcome {
            is_complete: optimum.status == Status::Complete,
            shortfall: shortfall / (tolerance * self.best.abs()),
            is_within_gap: optimum.gap.map(|gap| shortfall <= gap + rounding),
            is_covered: optimum
                .interval
                .is_some_and(|[low, high]| (low - rounding..=high + rounding).contains(&value)),
            optimum,
        })
    }
}

/// The mean of the positive part of a normal number.
fn positive_part(mean: f64, deviation: f64) -> f64 {
    deviation * density(mean / deviation) + mean * normal_cdf(mean / deviation)
}

/// The mean of the lesser of an order and a normal demand.
fn sold(order: f64, mean: f64, deviation: f64) -> f64 {
    mean - positive_part(mean - order, deviation)
}

/// The mean of a function of a standard normal number.
fn over_normal(function: impl Fn(f64) -> f64) -> f64 {
    (-8000..=8000)
        .map(|step| f64::from(step) / 1000.0)
        .map(|z| function(z) * density(z) / 1000.0)
        .sum()
}

/// The mean of a function of a Poisson count.
fn over_poisson(mean: f64, function: impl Fn(f64) -> f64) -> f64 {
    let chance =
        |count: f64| (count * mean.max(1e-300).ln() - mean - libm::lgamma(count + 1.0)).exp();
    (0..(2.0 * mean) as u32 + 60).map(f64::from).map(|count| chance(count) * function(count)).sum()
}

/// The least value in a range of a function that falls and then rises.
fn least(function: impl Fn(f64) -> f64, [mut low, mut high]: [f64; 2]) -> f64 {
    for _ in 0..120 {
        let [left, right] = [(2.0 * low + high) / 3.0, (low + 2.0 * high) / 3.0];
        if function(left) <= function(right) { high = right } else { low = left }
    }
    function(low)
}

/// `value`, if `used` is within a limit up to its rounding.
fn provided(used: f64, limit: f64, value: f64) -> f64 {
    if used <= limit + 1e-7 * limit.abs() { value } else { f64::NAN }
}
