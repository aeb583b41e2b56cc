//! Whether sensitivities and tails meet their tolerances, over many seeds.

use anyhow::Result;
use mcco_benches::answers::{Case, sensitivities, tails};

use crate::gates;
use crate::markdown::{hardware, table};

/// One row for each answer. A miss of the promised accuracy is an error.
fn scores(cases: &[Case]) -> Result<String> {
    let mut rows = Vec::new();
    for case in cases {
        let ((scores, seconds), tolerance) =
            (case.scores(0..100)?, case.options.tolerance.unwrap_or_default());
        let asked = case
            .options
            .level
            .or(case.options.threshold)
            .map_or(String::new(), |asked| format!(" at {asked}"));
        for ((name, truth), score) in case.truths.iter().zip(scores) {
            let row = format!(
                "{} | {name}{asked} | {truth:.5} | {tolerance} | {:.2} | {} | {} | {:.1e} | {seconds:.2}",
                case.name, score.error_ratio, score.covered, score.converged, score.scenarios
            );
            eprintln!("      {row}");
            rows.push((row, score, 100));
        }
    }
    let rows = gates::check(rows)?;
    Ok(table(
        "Problem | Answer | Truth | Tolerance | Error / tolerance | Covered, of 100 | Converged | Scenarios | Seconds",
        rows,
    ) + &hardware())
}

fn canary(case: &Case) -> Result<f64> {
    Ok(case.scores(0..1)?.0[0].error_ratio)
}

pub fn run_sensitivities() -> Result<String> {
    scores(&sensitivities())
}

pub fn sensitivity_canary() -> Result<f64> {
    canary(&sensitivities()[1])
}

pub fn run_tails() -> Result<String> {
    scores(&tails())
}

pub fn tail_canary() -> Result<f64> {
    canary(&tails()[0])
}
