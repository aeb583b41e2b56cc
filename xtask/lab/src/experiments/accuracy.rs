//! Whether a tolerance is met, and an interval holds the truth, over many seeds.

use anyhow::{Result, ensure};
use mcco_apps::commands::Method;
use mcco_benches::reference::{Reference, awkward, long_horizons, models, short_horizons};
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
        if score.error_ratio > 1.1 || (seeds >= 100 && score.covered < 93) {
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
