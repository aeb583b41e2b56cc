//! The time to a tolerance, against QuantLib and against the first release, on each instruction set.

use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use mcco_apps::files::example;

use crate::markdown::table;
use crate::shell;
use crate::statistics::mean;

const FIRST_RELEASE: &str = "36aa13c";
const SEEDS: u64 = 20;
const TWIN_SEEDS: u64 = 60;
/// The first release takes seconds for each run.
const RELEASE_SEEDS: u64 = 4;

enum Rival {
    /// QuantLib's time for 0.002, scaled by ε⁻².
    QuantLib,
    /// The first release, to this tolerance.
    Release(&'static str),
    /// This version, on the built-in kind of the same problem.
    Twin(&'static str),
    /// The first release, on the same model as closures.
    Closures,
}

const RACES: [(&str, &str, Rival); 14] = [
    ("basket-put", "0.002", Rival::QuantLib),
    ("basket-put", "0.0005", Rival::QuantLib),
    ("basket-put", "0.002", Rival::Release("0.002")),
    ("put-fifty-dates", "0.001", Rival::Release("0.015")),
    ("max-call-2", "0.005", Rival::Release("0.04")),
    ("max-call-5", "0.03", Rival::Release("0.08")),
    ("sine-chain", "0.0005", Rival::Release("0.0005")),
    ("call-four-dates", "0.5%", Rival::Release("0.5%")),
    ("nested-risk", "0.5%", Rival::Release("0.5%")),
    ("basket of 20", "0.5%", Rival::Release("0.5%")),
    ("basket of 500", "1%", Rival::Release("1%")),
    ("basket", "0.001", Rival::Twin("basket-put")),
    ("american-put", "0.001", Rival::Twin("put-fifty-dates")),
    ("partial-information", "0.5", Rival::Closures),
];

fn build_first_release() -> Result<PathBuf> {
    let folder = shell::target_dir().join(FIRST_RELEASE);
    if !folder.join("Cargo.toml").exists() {
        shell::run(shell::command("git", "clone --quiet --no-checkout .").arg(&folder))?;
        shell::run(
            shell::command("git", "checkout --quiet").arg(FIRST_RELEASE).current_dir(&folder),
        )?;
    }
    shell::run(
        shell::cargo("build --quiet --locked --release --package mcco-cli --target-dir target")
            .current_dir(&folder),
    )?;
    Ok(folder.join("target/release/mcco"))
}

/// The mean seconds of `benches/src/treatment.rs`, built as an example of the first release.
fn closures_in_first_release(isa: &str, tolerance: &str) -> Result<f64> {
    let folder = shell::target_dir().join(FIRST_RELEASE);
    let main = format!(
        "fn main() {{
            let settings = |seed| mcco_estimate::Settings::new().threads(1).seed(seed);
            let run = |seed| mcco_estimate::estimate_with(&closures(), {tolerance}, &settings(seed)).unwrap().run;
            println!(\"{{}}\", (0..{RELEASE_SEEDS}).map(|seed| run(seed).seconds).sum::<f64>() / {RELEASE_SEEDS}.0);
        }}"
    );
    std::fs::write(
        folder.join("crates/mcco-apps/examples/treatment.rs"),
        std::fs::read_to_string("benches/src/treatment.rs")? + &main,
    )?;
    let line = "run --quiet --locked --release --package mcco-apps --example treatment --target-dir target";
    let output = shell::cargo(line).current_dir(&folder).env("MCCO_SIMD", isa).output()?;
    ensure!(
        output.status.success(),
        "the closures failed: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(String::from_utf8(output.stdout)?.trim().parse()?)
}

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
    let (own, release) = (shell::mcco()?, build_first_release()?);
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
            Rival::QuantLib => "QuantLib".into(),
            Rival::Twin(twin) => (*twin).into(),
            Rival::Closures => "0.1.0, with closures".into(),
            Rival::Release(looser) => format!("0.1.0, to {looser}"),
        };
        row(format!("{name} | {tolerance} | {label}"), &|isa| {
            let ours = |seeds| seconds(&own, isa, name, tolerance, seeds);
            let [theirs, ours] = match rival {
                Rival::QuantLib => [
                    quantlib_seconds * (0.002 / tolerance.parse::<f64>()?).powi(2),
                    ours(0..SEEDS)?,
                ],
                Rival::Closures => [closures_in_first_release(isa, tolerance)?, ours(0..SEEDS)?],
                Rival::Release(looser) => {
                    [seconds(&release, isa, name, looser, 0..RELEASE_SEEDS)?, ours(0..SEEDS)?]
                }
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
            Ok(format!("**{:.2}×** ({theirs:.3} and {ours:.3} s)", theirs / ours))
        })
    };
    let alone = |(name, tolerance): (&str, &str)| {
        row(format!("{name} | {tolerance}"), &|isa| {
            Ok(format!("{:.3} s", seconds(&own, isa, name, tolerance, 0..SEEDS)?))
        })
    };
    let options = [
        "plain-call",
        "negative-rates-put",
        "daily-put",
        "25 dates",
        "250 dates",
        "252 dates",
        "999 dates",
    ];
    let singles = options
        .map(|name| (name, "0.1%"))
        .into_iter()
        .chain([("swing", "0.005"), ("information-gain, noise 0.01", "0.02")]);
    Ok(table(
        &format!("Problem | Tolerance | Rival | {}", isas.join(" | ")),
        RACES.iter().map(race).collect::<Result<Vec<_>>>()?,
    ) + &table(
        &format!("Problem | Tolerance | {}", isas.join(" | ")),
        singles.map(alone).collect::<Result<Vec<_>>>()?,
    ))
}
