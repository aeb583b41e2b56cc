//! The paper's first experiment: four estimators on the sine chain.

use anyhow::Result;
use mcco_apps::SineChain;
use mcco_benches::sine_plan as truncated;
use mcco_cli::chart::{Axis, Chart, Series};
use mcco_estimate::{Plan, Settings, estimate, estimate_with, tree_values};

use crate::markdown::{figure, table};
use crate::statistics::{log_slope, mean};

const RUNS: u64 = 10;
const TREES: [u64; 7] = [100, 300, 1_000, 3_000, 10_000, 30_000, 100_000];

pub fn truth() -> f64 {
    (-0.5f64).exp()
}

fn untruncated(trees: u64) -> Plan {
    Plan::mlmc(trees, &[0.74, 0.6], &[None; 2]).expect("the plan is valid")
}

pub fn canary() -> Result<f64> {
    Ok(estimate(&SineChain::new(), truncated(10_000))?.value)
}

/// The running mean and its 95% band, from 500 trees on.
fn running_mean(label: &str, plan: &Plan) -> Result<Series> {
    let (mut total, mut squares, mut points) = (0.0, 0.0, Vec::new());
    let mut next = 500.0;
    for (value, n) in tree_values(&SineChain::new(), plan, &Settings::new())?
        .into_iter()
        .zip((1..).map(f64::from))
    {
        (total, squares) = (total + value, squares + value * value);
        if n >= next {
            next = n * 1.01;
            points.push((
                n,
                total / n,
                1.96 * ((squares - total * total / n) / (n - 1.0) / n).sqrt(),
            ));
        }
    }
    Ok(Series::banded(label, points))
}

/// The expected scenarios of a plan, and its mean squared error over the runs.
fn cost_and_error(plan: &Plan, first_seed: u64) -> Result<(f64, f64)> {
    let error = |seed| {
        Ok((estimate_with(&SineChain::new(), plan, &Settings::new().seed(seed))?.value - truth())
            .powi(2))
    };
    let errors = (first_seed..first_seed + RUNS).map(error).collect::<Result<Vec<_>>>()?;
    Ok((plan.trees() as f64 * plan.expected_scenarios_per_tree(), mean(errors)))
}

pub fn run() -> Result<String> {
    let saa = |sizes: &[u64], power| {
        sizes.iter().map(|&n| Plan::saa(n.pow(power), &[n, n])).collect::<Result<Vec<_>, _>>()
    };
    let estimators = [
        ("Truncated MLMC", TREES.map(truncated).to_vec(), "−0.8707", "−1"),
        ("Untruncated MLMC", TREES.map(untruncated).to_vec(), "−0.7871", "−1"),
        ("SAA1, n₁ = n₂ = n₃", saa(&[8, 14, 25, 40, 70, 120, 200], 1)?, "−0.3352", "−1/3"),
        ("SAA2, n₁ = n₂² = n₃²", saa(&[5, 8, 12, 18, 27, 40, 60], 2)?, "−0.4936", "−1/2"),
    ];
    let (mut curves, mut slopes) = (Vec::new(), Vec::new());
    for (label, plans, published, theory) in estimators {
        let points = plans
            .iter()
            .zip(0..)
            .map(|(plan, i)| cost_and_error(plan, i * RUNS))
            .collect::<Result<Vec<_>>>()?;
        slopes.push(format!(
            "{label} | {} | {published} | {theory}",
            format!("{:.4}", log_slope(&points)).replace('-', "−")
        ));
        curves.push(Series::line(label, points).marked());
    }
    let means = [
        running_mean("Truncated", &truncated(100_000))?,
        running_mean("Untruncated", &untruncated(100_000))?,
        Series::reference("exp(−1/2)", truth()),
    ];
    let panels = [
        Chart::new(
            "(a) MLMC estimates with 95% bands",
            Axis::log("trees"),
            Axis::linear("estimate"),
            means,
        ),
        Chart::new(
            "(b) Error against cost, 10 runs a point",
            Axis::log("scenarios"),
            Axis::log("mean squared error"),
            curves,
        ),
    ];
    let costs = [("Truncated", truncated(1), "4.7674"), ("Untruncated", untruncated(1), "4.6250")];
    let limit = estimate(&SineChain::new(), truncated(100_000_000))?;
    Ok(figure("sine-chain", "Estimates and mean squared errors on the sine chain", &panels)?
        + &table("Estimator | Slope in (b) | Published | Theory", slopes)
        + &table(
            "MLMC | Expected scenarios a tree | Published",
            costs.map(|(label, plan, published)| {
                format!("{label} | {:.4} | {published}", plan.expected_scenarios_per_tree())
            }),
        )
        + &format!(
            "With 10⁸ trees the truncated estimator gives {:.4} ± {:.4}: a bias of {:.4}.",
            limit.value,
            limit.std_error,
            limit.value - truth()
        ))
}
