//! Whether a tolerance is met, and an interval holds the truth, over many seeds.

use anyhow::Result;
use mcco_apps::commands::Method;
use mcco_benches::reference::{Reference, awkward, long_horizons, models, short_horizons, traps};
use mcco_estimate::Settings;

use crate::gates;
use crate::markdown::table;

pub fn canary() -> Result<f64> {
    Ok(short_horizons()[1].run(Method::Coupled, 0.05, &Settings::new())?.value)
}

/// One row for each problem and method. A miss of the promised accuracy is an error.
pub fn scores(references: &[Reference], methods: &[Method], seeds: u64) -> Result<String> {
    let mut rows = Vec::new();
    for (reference, &method) in references
        .iter()
        .flat_map(|reference| methods.iter().map(move |method| (reference, method)))
    {
        let Reference { name, truth, tolerance, .. } = reference;
        let score = reference.score(method, *tolerance, 0..seeds)?;
        let row = format!(
            "{name} | {truth:.5} | {method} | {tolerance} | {:.2} | {} | {} | {:.1e}",
            score.error_ratio, score.covered, score.converged, score.scenarios
        );
        eprintln!("      {row}");
        rows.push((row, score, seeds));
    }
    let rows = gates::check(rows)?;
    Ok(table(
        &format!(
            "Problem | Truth | Method | Tolerance | Error / tolerance | Covered, of {seeds} | Converged | Scenarios a run"
        ),
        rows,
    ))
}

pub fn run() -> Result<String> {
    scores(&short_horizons(), &[Method::Coupled], 100)
}

pub fn auto_canary() -> Result<f64> {
    long_horizons()
        .iter()
        .map(|reference| {
            Ok(reference.run(Method::Auto, 4.0 * reference.tolerance, &Settings::new())?.value)
        })
        .sum()
}

/// On the short problems that are left out, `auto` is the coupled sum.
pub fn run_auto() -> Result<String> {
    let references: Vec<Reference> = short_horizons()
        .into_iter()
        .take(4)
        .chain(long_horizons())
        .chain(awkward())
        .chain(models())
        .collect();
    scores(&references, &[Method::Auto], 100)
}

pub fn trap_canary() -> Result<f64> {
    Ok(traps()[1].run(Method::Auto, 0.1, &Settings::new())?.value)
}

pub fn run_traps() -> Result<String> {
    scores(&traps(), &[Method::Auto], 100)
}
