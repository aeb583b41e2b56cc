//! The time of `optimize`: beside SciPy, beside one estimate, and as the decision grows.

use anyhow::{Result, ensure};
use mcco_apps::commands::{self, Options};
use mcco_apps::files::{ProblemFile, example};
use mcco_estimate::{Status, Tolerance};

use super::{one_core, row};
use crate::markdown::table;
use crate::python;
use crate::statistics::mean;

const SEEDS: u64 = 10;

/// Products with a common shock, in units that span six powers of ten, under one budget.
fn stall(count: usize) -> String {
    format!(
        "kind = 'model'
        subject_to = 'sum(order / units) <= 70 * {count}'
        parameters = {{ means = '100 + 50 * sin(arange({count}))', units = '10^(3 * sin(7 * arange({count})))' }}
        decision.order = {{ start = '30 * units', min = 0 }}
        [[stage]]
        draw = 'demand = means * (normal(1, 0.1) + normal(0, 0.2, {count}))'
        value = 'sum(2 * order / units - 5 * min(order / units, demand))'"
    )
}

/// The mean seconds of `optimize`, and of an estimate where that ends. They take turns.
fn seconds(text: &str, tolerance: f64) -> Result<[f64; 2]> {
    let file = ProblemFile::parse(text.as_bytes(), "bench.toml")?;
    let options = Options::from(Tolerance::Relative(tolerance));
    let both = |seed| {
        let best = commands::optimize(file.runnable()?, &options, &one_core().seed(seed))?;
        ensure!(best.status == Status::Complete, "optimize ended as {}", best.status);
        let once =
            commands::estimate(file.runnable()?, &options, &one_core().seed(seed).at(&best.x))?;
        Ok([best.seconds, once.estimate.run.seconds])
    };
    let all = (0..SEEDS).map(both).collect::<Result<Vec<_>>>()?;
    Ok([0, 1].map(|which| mean(all.iter().map(|own| own[which]))))
}

/// The package must be installed.
pub fn tables() -> Result<String> {
    let mut peers = python::python("benches/python/optimizers.py");
    let output = peers.env("OMP_NUM_THREADS", "1").env("OPENBLAS_NUM_THREADS", "1").output()?;
    ensure!(
        output.status.success(),
        "optimizers.py failed: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    let peers: Vec<(String, String, u64, f64, f64)> = serde_json::from_slice(&output.stdout)?;
    let beside = |(name, method, count, own, theirs): (String, String, u64, f64, f64)| {
        let detail = format!("{:.1} ms on {count} draws, and {:.1} ms", 1e3 * theirs, 1e3 * own);
        row(&format!("`{name}` to 0.1%: SciPy's {method} / `optimize`"), theirs / own, detail)
    };
    let mut rows = Vec::from_iter(peers.into_iter().map(beside));
    let ratio = |what: &str, [a, b]: [f64; 2]| row(what, a / b, format!("{a:.3} and {b:.3} s"));
    for tolerance in [0.005, 0.001] {
        let what =
            format!("`best-strike` to {}: `optimize` / `estimate`", Tolerance::Relative(tolerance));
        rows.push(ratio(&what, seconds(example("best-strike")?, tolerance)?));
    }
    let sizes = [seconds(&stall(1000), 0.005)?[0], seconds(&stall(100), 0.005)?[0]];
    rows.push(ratio("`optimize` under a budget: 1,000 / 100 decisions", sizes));
    Ok(table("Measure | Ratio | From", rows))
}
