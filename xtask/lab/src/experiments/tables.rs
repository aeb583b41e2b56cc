//! Whether the intervals of models from tables hold the truth, over many tables.

use anyhow::Result;
use mcco_apps::commands::{self, Options};
use mcco_apps::files::ProblemFile;
use mcco_benches::reference::Score;
use mcco_benches::tables::{STORED_PUT, partial_information, put_paths, save, worth_of};
use mcco_estimate::{Estimate, Settings};

use crate::markdown::table;
use crate::statistics::mean;
use crate::{gates, shell};

fn estimate(model: &str, data: &str) -> Result<Estimate> {
    let file = ProblemFile::read(save(&shell::target_dir().join("table"), model, data)?)?;
    Ok(commands::estimate(file.runnable()?, &Options::default(), &Settings::new())?.estimate)
}

pub fn canary() -> Result<f64> {
    Ok(estimate(&worth_of(&["response_a", "response_b"]), &partial_information(500, 0))?.value)
}

pub fn run() -> Result<String> {
    let (responses, idle) =
        (worth_of(&["response_a", "response_b"]), worth_of(&["idle_a", "idle_b"]));
    let runs: fn(u64) -> String = |seed| partial_information(10_000, seed);
    let cases = [
        ("The worth of both response rates", &*responses, runs, 100, 247.94),
        ("The worth of both idle columns", &*idle, runs, 100, 0.0),
        ("The put", STORED_PUT, |seed| put_paths(100_000, seed), 10, 4.47781),
    ];
    let mut rows = Vec::new();
    for (name, model, data, tables, truth) in cases {
        let results =
            (0..tables).map(|seed| estimate(model, &data(seed))).collect::<Result<Vec<_>>>()?;
        // A worth of exactly 0 comes out within rounding of it.
        let holds = |result: &&Estimate| {
            (result.interval[0] - 1e-9..=result.interval[1] + 1e-9).contains(&truth)
        };
        let covered = results.iter().filter(holds).count() as u64;
        let errors = || results.iter().map(|result| (result.value - truth).abs());
        let row = format!(
            "{name} | {truth} | {:.3} | {:.3} | {:.3} | {covered} of {tables}",
            mean(results.iter().map(|result| result.value)),
            mean(errors().map(|error| error * error)).sqrt(),
            errors().fold(0.0, f64::max),
        );
        eprintln!("      {row}");
        // A table of data has no tolerance, so only its intervals are judged.
        let score =
            Score { error_ratio: 1.0, covered: covered as usize, converged: 0, scenarios: 0.0 };
        rows.push((row, score, tables));
    }
    let rows = gates::check(rows)?;
    Ok(table("Answer | Truth | Mean | Root mean squared error | Largest error | Covered", rows))
}
