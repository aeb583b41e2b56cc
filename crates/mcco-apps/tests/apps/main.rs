//! The applications and their files, against closed forms and exact solvers.

mod bandit;
mod language;
mod options;
mod reader;
mod risk;
mod tiny_models;

use mcco_apps::files::ProblemFile;
use mcco_estimate::{Estimate, Settings};

/// Statistical tests must pass on any seed: set `MCCO_TEST_SEED` to try others.
fn seeded() -> Settings {
    Settings::new().seed(std::env::var("MCCO_TEST_SEED").map_or(1, |seed| seed.parse().unwrap()))
}

#[track_caller]
fn assert_near(estimate: &Estimate, truth: f64) {
    let allowed = 4.0 * estimate.std_error + estimate.bias.unwrap_or(0.0) + 1e-9;
    assert!((estimate.value - truth).abs() <= allowed, "not {truth}: {estimate:?}");
}

fn file(text: &str) -> ProblemFile {
    ProblemFile::parse(text.as_bytes(), "test.toml").unwrap()
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let close = found.len() == expected.len()
        && found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(close, "{found:?}, not {expected:?}");
}
