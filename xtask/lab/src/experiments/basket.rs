//! The paper's second experiment: its table for the Bermudan basket put.

use anyhow::Result;
use mcco_benches::{basket_plan, basket_put};
use mcco_estimate::{Estimate, Plan, Settings, estimate, estimate_with};

use crate::markdown::table;

/// Max level, rate, and the published cost, estimate and interval.
const ROWS: [(Option<u32>, f64, [&str; 3]); 5] = [
    (Some(9), 0.59, ["22.6084", "2.1684 (0.0076)", "2.1536 to 2.1832"]),
    (Some(10), 0.58, ["29.5795", "2.1562 (0.0072)", "2.1421 to 2.1703"]),
    (Some(11), 0.59, ["26.3283", "2.1641 (0.0080)", "2.1485 to 2.1797"]),
    (None, 0.5001, ["1.5634e10", "2.1547 (0.0073)", "2.1403 to 2.1690"]),
    (None, 0.6, ["27.0000", "2.1589", "none"]),
];

pub fn canary() -> Result<f64> {
    Ok(estimate(&basket_put(5), basket_plan(10_000))?.value)
}

pub fn run() -> Result<String> {
    let mut rows = Vec::new();
    for ((level, rate, [published_cost, published, published_interval]), seed) in
        ROWS.into_iter().zip(0..)
    {
        let plan = Plan::mlmc(5_000_000, &[rate; 3], &[level; 3])?;
        let settings = Settings::new().seed(seed).max_scenarios(500_000_000);
        let Estimate { value, std_error, interval: [low, high], run, .. } =
            estimate_with(&basket_put(5), &plan, &settings)?;
        let cost = plan.expected_scenarios_per_tree();
        let cost = if cost < 1e6 { format!("{cost:.4}") } else { format!("{cost:.4e}") };
        let level = level.map_or("∞".into(), |level| level.to_string());
        rows.push(format!("{level} | {rate} | {cost} | {published_cost} | {} | {value:.4} ({std_error:.4}) | {published} | {low:.4} to {high:.4} | {published_interval}", run.trees));
    }
    Ok(table(
        "M | r | Scenarios a tree | Published | Trees finished | Estimate (se) | Published | 95% interval | Published",
        rows,
    ))
}
