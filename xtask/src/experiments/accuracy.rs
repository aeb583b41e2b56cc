//! Whether a tolerance is met, and an interval holds the truth, over many seeds.

use anyhow::{Result, ensure};
use mcco_apps::commands::Method;
use mcco_benches::reference::{Reference, long_horizons, short_horizons};
use mcco_estimate::Settings;

use crate::markdown::table;

pub fn canary() -> Result<f64> {
    Ok(short_horizons()[1].run(Method::Coupled, 0.05, &Settings::new())?.value)
}

/// One row for each problem and method. A miss of the promised accuracy is an error.
pub fn scores(references: &[Reference], methods: &[Method], seeds: u64) -> Result<String> {
    let (mut rows, mut misses) = (Vec::new(), Vec::new());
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
        if score.error_ratio > 1.1 || (seeds >= 100 && score.covered < 90) {
            misses.push(row.clone());
        }
        rows.push(row);
    }
    ensure!(
        misses.is_empty(),
        "the accuracy promised in the docs was missed:\n{}",
        misses.join("\n")
    );
    Ok(table(
        &format!(
            "Problem | Truth | Method | Tolerance | Error / tolerance | Covered, of {seeds} | Converged | Scenarios a run"
        ),
        rows,
    ))
}

pub fn run() -> Result<String> {
    let references = short_horizons();
    // On the problems with one nest, auto is the coupled sum.
    Ok(scores(&references, &[Method::Coupled], 100)?
        + &scores(&references[..4], &[Method::Auto], 100)?)
}

pub fn long_canary() -> Result<f64> {
    Ok(long_horizons()[0].run(Method::Auto, 0.1, &Settings::new())?.value)
}

pub fn run_long() -> Result<String> {
    scores(&long_horizons(), &[Method::Auto], 40)
}
