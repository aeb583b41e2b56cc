//! Whether the intervals of models from tables and of policies from logs hold the truth, over many of them.

use anyhow::{Context, Result};
use mcco_apps::commands::{self, Options};
use mcco_apps::files::ProblemFile;
use mcco_benches::clinics::Clinics;
use mcco_benches::reference::Score;
use mcco_benches::studies::Study;
use mcco_benches::tables::{STORED_PUT, partial_information, put_paths, save, worth_of};
use mcco_estimate::{Estimate, Settings};

use crate::markdown::table;
use crate::statistics::mean;
use crate::{gates, shell};

fn estimate(model: &str, data: &str, seed: u64) -> Result<Estimate> {
    let file = ProblemFile::read(save(&shell::target_dir().join("table"), model, data)?)?;
    Ok(commands::estimate(file.runnable()?, &Options::default(), &Settings::new().seed(seed))?
        .estimate)
}

pub fn canary() -> Result<f64> {
    Ok(estimate(&worth_of(&["response_a", "response_b"]), &partial_information(500, 0), 0)?.value)
}

/// An estimate, its interval and the truth.
type Trial = (f64, [f64; 2], f64);

fn row(name: &str, trials: &[Trial]) -> (String, Score, u64) {
    // A worth of exactly 0 comes out within rounding of it.
    let holds = |(_, [low, high], truth): &&Trial| (low - 1e-9..=high + 1e-9).contains(truth);
    let covered = trials.iter().filter(holds).count();
    let text = format!(
        "{name} | {:.3} | {:.3} | {:.3} | {:.3} | {covered} of {}",
        mean(trials.iter().map(|own| own.2)),
        mean(trials.iter().map(|own| own.0)),
        mean(trials.iter().map(|own| (own.0 - own.2).powi(2))).sqrt(),
        mean(trials.iter().map(|own| (own.1[1] - own.1[0]) / 2.0)),
        trials.len()
    );
    eprintln!("      {text}");
    // A table of data has no tolerance, so only its intervals are judged.
    (text, Score { error_ratio: 1.0, covered, converged: 0, scenarios: 0.0 }, trials.len() as u64)
}

fn tabulate(rows: Vec<(String, Score, u64)>) -> Result<String> {
    let header = "Answer | Truth | Mean | Root mean squared error | Half the interval | Covered";
    Ok(table(header, gates::check(rows)?))
}

fn trials(model: &str, data: impl Fn(u64) -> String, count: u64, truth: f64) -> Result<Vec<Trial>> {
    let trial =
        |seed| estimate(model, &data(seed), seed).map(|own| (own.value, own.interval, truth));
    (0..count).map(trial).collect()
}

pub fn run() -> Result<String> {
    let runs = |seed| partial_information(10_000, seed);
    let mut rows = vec![
        row(
            "The worth of both response rates",
            &trials(&worth_of(&["response_a", "response_b"]), runs, 100, 247.94)?,
        ),
        row(
            "The worth of both idle columns",
            &trials(&worth_of(&["idle_a", "idle_b"]), runs, 100, 0.0)?,
        ),
        row("The put", &trials(STORED_PUT, |seed| put_paths(100_000, seed), 10, 4.47781)?),
    ];
    for (study, name, patients) in [
        (Study::Normal, "a mean", 4),
        (Study::Normal, "a mean", 100),
        (Study::Binomial, "a cure", 20),
    ] {
        let (name, truth) =
            (format!("A trial of {name} on {patients} patients"), study.worth(patients));
        rows.push(row(
            &name,
            &trials(&study.on_table(patients), |seed| study.runs(5000, seed), 100, truth)?,
        ));
    }
    let drawn =
        trials(&Study::Binomial.drawn(20), |_| String::new(), 100, Study::Binomial.worth(20))?;
    rows.push(row("The same without a table", &drawn));
    tabulate(rows)
}

fn held_out(clinics: Clinics, seed: u64) -> Result<Trial> {
    let (log, cost) = clinics.log(seed);
    let file =
        ProblemFile::read(save(&shell::target_dir().join("table"), &clinics.problem(), log)?)?;
    let best =
        commands::optimize(file.runnable()?, &Options::default(), &Settings::new().seed(seed))?;
    let answer = best.held_out.context("a log has it")?;
    Ok((answer.value, answer.interval, cost(&best.x)))
}

pub fn log_canary() -> Result<f64> {
    Ok(held_out(Clinics::ALL_ALIKE, 0)?.0)
}

pub fn run_logs() -> Result<String> {
    let several = Clinics { count: 4, actions: 4, rows: 800, spread: 1.0, is_local: true };
    let kinds = [
        ("30 actions that are all alike, 300 rows", Clinics::ALL_ALIKE),
        ("30 that differ, 300 rows", Clinics { spread: 1.0, ..Clinics::ALL_ALIKE }),
        ("4 clinics with 4 actions, 800 rows", several),
        ("The same with one policy for all", Clinics { is_local: false, ..several }),
    ];
    let of_kind = |(name, clinics)| {
        Ok(row(name, &(0..200).map(|seed| held_out(clinics, seed)).collect::<Result<Vec<_>>>()?))
    };
    tabulate(kinds.into_iter().map(of_kind).collect::<Result<_>>()?)
}
