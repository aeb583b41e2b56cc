//! Whether sensitivities, profiles and tails meet their tolerances, over many seeds.

use anyhow::Result;
use mcco_benches::answers::{Case, jumps, sensitivities, tails};
use mcco_benches::profiles;

use crate::gates;
use crate::markdown::table;

/// One row for each answer. A miss of the promised accuracy is an error.
fn scores(cases: &[Case], seeds: u64) -> Result<String> {
    let mut rows = Vec::new();
    for case in cases {
        let ((scores, seconds), tolerance) =
            (case.scores(0..seeds)?, case.options.tolerance.unwrap_or_default());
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
            rows.push((row, score, seeds));
        }
    }
    let rows = gates::check(rows)?;
    Ok(table(
        &format!(
            "Problem | Answer | Truth | Tolerance | Error / tolerance | Covered, of {seeds} | Converged | Scenarios | Seconds"
        ),
        rows,
    ))
}

fn canary(case: &Case) -> Result<f64> {
    Ok(case.scores(0..1)?.0[0].error_ratio)
}

pub fn run_sensitivities() -> Result<String> {
    scores(&sensitivities(), 100)
}

pub fn sensitivity_canary() -> Result<f64> {
    canary(&sensitivities()[1])
}

pub fn run_tails() -> Result<String> {
    scores(&tails(), 100)
}

pub fn tail_canary() -> Result<f64> {
    canary(&tails()[0])
}

pub fn run_jumps() -> Result<String> {
    scores(&jumps(), 50)
}

pub fn jump_canary() -> Result<f64> {
    canary(&jumps()[1])
}

pub fn run_profiles() -> Result<String> {
    const SEEDS: u64 = 50;
    let mut rows = Vec::new();
    for case in profiles::cases() {
        let (scores, seconds) = case.scores(0..SEEDS)?;
        for ((name, truths), score) in case.columns.iter().zip(scores) {
            let figures = SEEDS * truths.len() as u64;
            let row = format!(
                "{} | {name} | {:.2} | {:.1}% | {} | {seconds:.2}",
                case.name,
                score.error_ratio,
                100.0 * score.covered as f64 / figures as f64,
                score.converged
            );
            eprintln!("      {row}");
            rows.push((row, score, figures));
        }
    }
    let header = "Problem | Figure | Error / tolerance | Covered | Converged, of 50 | Seconds";
    Ok(table(header, gates::check(rows)?))
}

pub fn profile_canary() -> Result<f64> {
    Ok(profiles::cases()[1].scores(0..1)?.0[0].error_ratio)
}
