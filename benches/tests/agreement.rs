//! The engine against the plain recursion, which shares no code with it.

use mcco_apps::SineChain;
use mcco_benches::{baseline, basket_put, sine_closures, sine_plan};
use mcco_estimate::{Plan, Problem, Settings, tree_values};

const TREES: u64 = 400_000;

/// The mean of `statistic`, and the variance of that mean.
fn average(values: &[f64], statistic: fn(f64) -> f64) -> (f64, f64) {
    let n = values.len() as f64;
    let mean = values.iter().map(|&v| statistic(v)).sum::<f64>() / n;
    (mean, values.iter().map(|&v| (statistic(v) - mean).powi(2)).sum::<f64>() / (n * n))
}

fn assert_same_distribution(problem: &dyn Problem, plan: &Plan, plain: impl Iterator<Item = f64>) {
    let engine = tree_values(problem, plan, &Settings::new().seed(1)).unwrap();
    let plain: Vec<f64> = plain.take(TREES as usize).collect();
    for statistic in [|v| v, |v| v * v, |v: f64| v.abs().min(3.0)] {
        let ((a, a_variance), (b, b_variance)) =
            (average(&engine, statistic), average(&plain, statistic));
        assert!((a - b).abs() < 4.0 * (a_variance + b_variance).sqrt(), "{a} against {b}");
    }
}

#[test]
fn basket_put_trees_agree_in_mean_and_variance() {
    for level in [3, 9] {
        let plan = Plan::mlmc(TREES, &[0.59; 3], &[Some(level); 3]).unwrap();
        assert_same_distribution(
            &basket_put(5),
            &plan,
            baseline::basket_put(0.59, level as i32, 1),
        );
    }
}

#[test]
fn sine_chain_trees_agree_in_mean_and_variance() {
    assert_same_distribution(&SineChain::new(), &sine_plan(TREES), baseline::sine_chain(1));
    assert_same_distribution(&sine_closures(), &sine_plan(TREES), baseline::sine_chain(2));
}
