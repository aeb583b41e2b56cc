//! The time to a tolerance, alone and against QuantLib, on each instruction set.

use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use mcco_apps::files::example;

use super::two_digits;
use crate::markdown::table;
use crate::shell;
use crate::statistics::mean;

const SEEDS: u64 = 20;
const TWIN_SEEDS: u64 = 60;

enum Rival {
    QuantLib,
    /// The built-in kind of the same problem.
    Twin(&'static str),
}

const RACES: [(&str, &str, Rival); 3] = [
    ("basket-put", "0.002", Rival::QuantLib),
    ("basket", "0.001", Rival::Twin("basket-put")),
    ("american-put", "0.001", Rival::Twin("put-fifty-dates")),
];

const ALONE: [(&str, &str); 13] = [
    ("basket-put", "0.0005"),
    ("put-fifty-dates", "0.001"),
    ("max-call-2", "0.005"),
    ("max-call-5", "0.03"),
    ("sine-chain", "0.0005"),
    ("basket of 20", "0.5%"),
    ("basket of 500", "1%"),
    ("25 dates", "0.1%"),
    ("250 dates", "0.1%"),
    ("999 dates", "0.1%"),
    ("swing", "0.005"),
    ("partial-information", "0.5"),
    ("information-gain, noise 0.01", "0.02"),
];

fn problem(name: &str) -> Result<String> {
    let daily = || std::fs::read_to_string("benches/problems/daily-put.toml");
    Ok(match (name.strip_prefix("basket of "), name.strip_suffix(" dates")) {
        (Some(assets), _) => example("basket-put")?
            .replace("assets = 5", &format!("assets = {assets}\ncorrelation = 0.3")),
        (_, Some(dates)) => daily()?.replace("count = 126", &format!("count = {dates}")),
        _ if name == "information-gain, noise 0.01" => {
            example("information-gain")?.replace("noise = 0.1", "noise = 0.01")
        }
        _ => example(name)
            .map(String::from)
            .or_else(|_| std::fs::read_to_string(format!("benches/problems/{name}.toml")))?,
    })
}

/// The mean seconds of runs on one core, which must all converge.
fn seconds(
    program: &Path,
    isa: &str,
    name: &str,
    tolerance: &str,
    seeds: Range<u64>,
) -> Result<f64> {
    let path = shell::target_dir().join("race.toml");
    std::fs::write(&path, problem(name)?)?;
    let run = |seed| {
        let line = format!("estimate --json --threads 1 --tolerance {tolerance} --seed {seed}");
        let output = shell::command(program, &line).arg(&path).env("MCCO_SIMD", isa).output()?;
        ensure!(output.status.success(), "{name} did not reach {tolerance} with seed {seed}");
        serde_json::from_slice::<serde_json::Value>(&output.stdout)?["seconds"]
            .as_f64()
            .context("a result has seconds")
    };
    Ok(mean(seeds.map(run).collect::<Result<Vec<_>>>()?))
}

pub fn tables(quantlib_seconds: f64) -> Result<String> {
    let own = shell::mcco()?;
    let mut isas: Vec<&str> =
        mcco_simd::Isa::available().into_iter().map(mcco_simd::Isa::name).collect();
    isas.truncate(isas.len().saturating_sub(1).max(1));
    let row = |start: String, cell: &dyn Fn(&str) -> Result<String>| {
        let row = isas.iter().try_fold(start, |row, isa| anyhow::Ok(row + " | " + &cell(isa)?))?;
        eprintln!("{row}");
        anyhow::Ok(row)
    };
    let race = |(name, tolerance, rival): &(&str, &str, Rival)| {
        let label = match rival {
            Rival::QuantLib => "QuantLib",
            Rival::Twin(twin) => twin,
        };
        row(format!("{name} | {tolerance} | {label}"), &|isa| {
            let ours = |seeds| seconds(&own, isa, name, tolerance, seeds);
            let [theirs, ours] = match rival {
                Rival::QuantLib => [quantlib_seconds, ours(0..SEEDS)?],
                // Twins are close, so they take turns, and a busy moment slows both alike.
                Rival::Twin(twin) => {
                    (0..TWIN_SEEDS).try_fold([0.0; 2], |[theirs, mine], seed| {
                        let turn = [
                            seconds(&own, isa, twin, tolerance, seed..seed + 1)?,
                            ours(seed..seed + 1)?,
                        ];
                        anyhow::Ok([
                            theirs + turn[0] / TWIN_SEEDS as f64,
                            mine + turn[1] / TWIN_SEEDS as f64,
                        ])
                    })?
                }
            };
            let [ratio, theirs, ours] = [theirs / ours, theirs, ours].map(two_digits);
            Ok(format!("**{ratio}×** ({theirs} and {ours} s)"))
        })
    };
    let alone = |(name, tolerance): (&str, &str)| {
        row(format!("{name} | {tolerance}"), &|isa| {
            Ok(format!("{} s", two_digits(seconds(&own, isa, name, tolerance, 0..SEEDS)?)))
        })
    };
    Ok(table(
        &format!("Problem | Tolerance | Rival | {}", isas.join(" | ")),
        RACES.iter().map(race).collect::<Result<Vec<_>>>()?,
    ) + &table(
        &format!("Problem | Tolerance | {}", isas.join(" | ")),
        ALONE.into_iter().map(alone).collect::<Result<Vec<_>>>()?,
    ))
}
