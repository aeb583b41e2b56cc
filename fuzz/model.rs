//! Any bytes must be refused or give a problem, and a few trees of that must not panic.
#![no_main]

use mcco_apps::files::ProblemFile;
use mcco_estimate::{Plan, Settings, estimate_with};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(file) = ProblemFile::parse(bytes, "fuzz.toml") else { return };
    let Some(subject) = file.runnable().ok().filter(|_| file.kind() == "model") else { return };
    subject.abilities().describe.map(|model| model.inferences());
    if let Ok(plan) = Plan::saa(2, &vec![1; subject.problem().stages() - 1]) {
        let _ = estimate_with(subject.problem(), plan, &Settings::new().threads(1));
    }
});
