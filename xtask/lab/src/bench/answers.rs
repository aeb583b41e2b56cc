//! The time and the memory of sensitivities, tails and users' tables.

use std::time::Instant;

use anyhow::{Context, Result};
use mcco_apps::commands::{self, Method, Options};
use mcco_apps::files::{ProblemFile, example};
use mcco_benches::baseline::uniform_value_at_risk;
use mcco_benches::tables::{LOGGED_BANDIT, Log, partial_information, save, worth_of};
use mcco_estimate::{Settings, Tolerance};

use super::{one_core, peak_memory, race, row};
use crate::markdown::table;
use crate::shell;
use crate::statistics::mean;

const GREEK_PATHS: u64 = 30_000;
const VALUE_AT_RISK: f64 = 1.22054;
/// The error at which uniform nesting is cheap enough to check its split.
const LOOSE_ERROR: f64 = 0.01;

pub(super) fn built_in(name: &str) -> Result<ProblemFile> {
    Ok(ProblemFile::parse(example(name)?.as_bytes(), name)?)
}

fn timed<T>(job: impl FnOnce() -> Result<T>) -> Result<(T, f64)> {
    let start = Instant::now();
    Ok((job()?, start.elapsed().as_secs_f64()))
}

/// The value of a geometric put on a fixed number of paths, with or without every delta and vega.
pub fn geometric_put(assets: u64, with_greeks: bool, settings: &Settings) -> Result<f64> {
    let file = built_in("geometric-put")?.with_changes(&[("assets".into(), assets.to_string())])?;
    let mut options = Options::default();
    (options.method, options.trees) = (Method::Guided, Some(GREEK_PATHS));
    if !with_greeks {
        return Ok(commands::estimate(file.runnable()?, &options, settings)?.estimate.value);
    }
    options.wrt = Some(vec!["spot".into(), "volatility".into()]);
    Ok(commands::sensitivity(file.runnable()?, &options, settings)?.estimate.value)
}

fn sensitivity_rows() -> Result<Vec<String>> {
    let [greeks, value] = race([&|| geometric_put(50, true, &one_core()), &|| {
        geometric_put(50, false, &one_core())
    }])?;
    let (_, wide) = timed(|| geometric_put(500, true, &one_core()))?;
    let memory = peak_memory("greeks:50")?;
    Ok(vec![
        row(
            "Geometric put, 50 assets, 30,000 paths: all deltas and vegas / the value",
            greeks / value,
            format!("{greeks:.2} and {value:.2} s; the former in {memory:.0} MB"),
        ),
        row(
            "Those deltas and vegas: 500 / 50 assets",
            wide / greeks,
            format!("{wide:.2} and {greeks:.2} s"),
        ),
    ])
}

/// The mean seconds of some seeds, and their root mean squared error.
fn quantile_score(seeds: u64, quantile: impl Fn(u64) -> Result<f64>) -> Result<[f64; 2]> {
    let runs = (0..seeds).map(|seed| timed(|| quantile(seed))).collect::<Result<Vec<_>>>()?;
    Ok([
        mean(runs.iter().map(|run| run.1)),
        mean(runs.iter().map(|run| (run.0 - VALUE_AT_RISK).powi(2))).sqrt(),
    ])
}

fn risk_row() -> Result<String> {
    let (file, mut options) = (built_in("portfolio-loss")?, Options::default());
    options.tolerance = Some(Tolerance::Absolute(0.002));
    let [own, error] = quantile_score(100, |seed| {
        let risk = commands::risk(file.runnable()?, &options, &one_core().seed(seed))?;
        Ok(risk.value_at_risk.context("the level is 0.99 by default")?.value)
    })?;
    // With n outer and m inner samples the squared error is v/n + (c/m)², and nm is least when the bias has a third of it.
    let (n, m) = (10_000, 1024);
    let trials = Vec::from_iter((0..100).map(|seed| uniform_value_at_risk(n, m, seed)));
    let center = mean(trials.iter().copied());
    let (v, c) = (
        n as f64 * mean(trials.iter().map(|trial| (trial - center).powi(2))),
        m as f64 * (center - VALUE_AT_RISK),
    );
    let split =
        |error: f64| ((1.5 * v / (error * error)) as usize, (3f64.sqrt() * c / error) as usize);
    let (outer, inner) = split(error);
    // A whole run would take many minutes, and its time is linear in the outer samples.
    let timed_outer = outer.min(2_000_000_000 / inner);
    let (_, part) = timed(|| Ok(uniform_value_at_risk(timed_outer, inner, 0)))?;
    let theirs = part * outer as f64 / timed_outer as f64;
    let (few_outer, few_inner) = split(LOOSE_ERROR);
    let [_, loose_error] =
        quantile_score(40, |seed| Ok(uniform_value_at_risk(few_outer, few_inner, 100 + seed)))?;
    Ok(row(
        "Value at risk to one error: uniform nesting at its best split, extrapolated / `risk`",
        theirs / own,
        format!(
            "{theirs:.0} s for {outer} × {inner} samples, and {own:.3} s, for an error of {error:.4} over 100 seeds. The split for {LOOSE_ERROR} errs by {loose_error:.4} over 40."
        ),
    ))
}

/// Reads and estimates the table that [`table_rows`] saved with this many rows.
pub fn saved_table(rows: u64, settings: &Settings) -> Result<f64> {
    let file = ProblemFile::read(shell::target_dir().join(format!("table-{rows}/own.toml")))?;
    Ok(commands::estimate(file.runnable()?, &Options::default(), settings)?.estimate.value)
}

fn table_rows() -> Result<Vec<String>> {
    let measure = |rows: u64| {
        let folder = shell::target_dir().join(format!("table-{rows}"));
        save(
            &folder,
            &worth_of(&["response_a", "response_b"]),
            partial_information(rows as usize, 0),
        )?;
        let figures = [
            race([&|| saved_table(rows, &one_core())])?[0],
            peak_memory(&format!("table:{rows}"))?,
        ];
        std::fs::remove_dir_all(folder)?;
        anyhow::Ok(figures)
    };
    let ([long, large], [short, small]) = (measure(1_000_000)?, measure(100_000)?);
    Ok(vec![
        row(
            "Time for a table, reading included: 1e6 / 1e5 rows",
            long / short,
            format!("{long:.2} and {short:.2} s"),
        ),
        row(
            "Memory for that table: 1e6 / 1e5 rows",
            large / small,
            format!("{large:.0} and {small:.0} MB, on all cores"),
        ),
    ])
}

/// Reading four columns of a million rows, against the least that any reader must do.
fn reading_row() -> Result<String> {
    let folder = shell::target_dir().join("table");
    let path =
        save(&folder, &worth_of(&["response_a", "response_b"]), partial_information(1_000_000, 0))?;
    let bare = || {
        let (mut reader, mut total) = (csv::Reader::from_path(folder.join("data.csv"))?, 0.0);
        let mut record = csv::ByteRecord::new();
        while reader.read_byte_record(&mut record)? {
            for column in [0, 9, 11, 20] {
                total += str::from_utf8(&record[column])?.parse::<f64>()?;
            }
        }
        Ok(total)
    };
    let [own, bare] = race([&|| Ok(ProblemFile::read(&path)?.label().len() as f64), &bare])?;
    std::fs::remove_dir_all(&folder)?;
    Ok(row(
        "Reading a million rows / only splitting and parsing them",
        own / bare,
        format!("{own:.2} and {bare:.2} s"),
    ))
}

fn log_row(contexts: usize) -> Result<String> {
    let log = Log::new(contexts, 0);
    let path = save(&shell::target_dir().join("table"), LOGGED_BANDIT, log.csv())?;
    let (best, own) = timed(|| {
        Ok(commands::optimize(
            ProblemFile::read(path)?.runnable()?,
            &Options::default(),
            &one_core(),
        )?)
    })?;
    let (least, theirs) = timed(|| Ok(log.minimum(1e-3)))?;
    let row = format!(
        "{contexts} | {least:.4} | {:.4} | {:.4} | {theirs:.2} | {own:.2} | {}",
        log.objective(&best.x, &mut [0.0; 7]),
        best.value.context("the run was not stopped")?,
        super::two_digits(theirs / own)
    );
    eprintln!("{row}");
    Ok(row)
}

pub fn tables() -> Result<String> {
    let rows = [sensitivity_rows()?, vec![risk_row()?, reading_row()?], table_rows()?].concat();
    let logs = [10, 1000, 20_000].into_iter().map(log_row).collect::<Result<Vec<_>>>()?;
    Ok(table("Measure | Ratio | From", rows)
        + &table(
            "Contexts in a log | Minimum by summation | Exact F where `optimize` ends | Its reported F | Seconds to sum | To `optimize` | Ratio",
            logs,
        ))
}
