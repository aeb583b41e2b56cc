//! What the tests of whole commands share.
#![allow(dead_code, reason = "each test program uses a part")]

use mcco_apps::commands::Options;
use mcco_apps::files::{ProblemFile, example};
use mcco_benches::answers::Case;
use mcco_benches::reference::Score;
use mcco_estimate::{Settings, Tolerance};

pub fn seed() -> u64 {
    std::env::var("MCCO_TEST_SEED").map_or(1, |seed| seed.parse().unwrap())
}

pub fn seeded() -> Settings {
    Settings::new().seed(seed())
}

pub fn parse(text: &str) -> ProblemFile {
    ProblemFile::parse(text.as_bytes(), "test.toml").unwrap()
}

/// A built-in file, or one of `benches/problems`, with some values set.
pub fn changed(name: &str, changes: &[(&str, &str)]) -> ProblemFile {
    let own = || {
        std::fs::read_to_string(format!("{}/problems/{name}.toml", env!("CARGO_MANIFEST_DIR")))
            .unwrap()
    };
    let changes = Vec::from_iter(changes.iter().map(|&(name, value)| (name.into(), value.into())));
    parse(&example(name).map_or_else(|_| own(), String::from)).with_changes(&changes).unwrap()
}

pub fn to(tolerance: Tolerance) -> Options {
    let mut options = Options::default();
    options.tolerance = Some(tolerance);
    options
}

/// Every run converges, no answer's error is far beyond its tolerance, and over all answers the
/// `coverage` is reached.
pub fn assert_accurate(cases: &[Case], seeds: u64, coverage: f64) {
    let mut all = Vec::new();
    for case in cases {
        let (scores, _) = case.scores(1000 * seed()..1000 * seed() + seeds).unwrap();
        assert!(
            scores.iter().all(|score| score.converged as u64 == seeds && score.error_ratio < 2.0),
            "{}: {scores:?}",
            case.name
        );
        all.extend(scores.into_iter().map(|score| (score, seeds)));
    }
    let pooled = Score::pooled(&all);
    assert!(
        pooled.error_ratio < 1.0
            && pooled.covered as f64 >= coverage * (all.len() as u64 * seeds) as f64,
        "{all:?}"
    );
}

/// One run of each case converges, and every answer is within four tolerances.
pub fn assert_near(cases: &[Case]) {
    for case in cases {
        let (scores, _) = case.scores(seed()..seed() + 1).unwrap();
        let is_near = |score: &Score| score.converged == 1 && score.error_ratio < 4.0;
        assert!(scores.iter().all(is_near), "{}: {scores:?}", case.name);
    }
}
