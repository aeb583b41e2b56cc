//! `optimize` on problems whose best decision is known.

use anyhow::{Result, ensure};
use mcco_benches::decisions::{Case, Outcome, random, samples};
use mcco_estimate::Settings;

use crate::gates;
use crate::markdown::table;
use crate::statistics::{in_parallel, mean};

const SEEDS: u64 = 20;
const RANDOM_CASES: u64 = 600;
const TOLERANCES: [f64; 3] = [0.001, 0.002, 0.005];
/// In tolerances.
const WORST_SAMPLE: f64 = 2.0;

type Run = (&'static str, Outcome);

fn run_case(case: &Case, number: u64) -> Result<Run> {
    let tolerance = TOLERANCES[(number / 12 + number) as usize % TOLERANCES.len()];
    let outcome = case.run(tolerance, &Settings::new().seed(number).threads(1).max_seconds(60.0));
    let is_plain =
        |own: &Outcome| own.is_complete && own.shortfall <= 1.0 && own.optimum.seconds <= 5.0;
    if !outcome.as_ref().is_ok_and(is_plain) {
        let path = crate::shell::target_dir()
            .join(format!("decision-{}-{number}.toml", case.name.replace(' ', "-")));
        std::fs::write(&path, &case.text)?;
        let ending = outcome.as_ref().map_or_else(
            ToString::to_string,
            |Outcome { optimum, shortfall, .. }| {
                format!("{} in {:.1} s, {shortfall:.1} tolerances", optimum.status, optimum.seconds)
            },
        );
        eprintln!("      {} at {tolerance}: {ending} from {:e}", path.display(), case.best);
    }
    Ok((case.name, outcome?))
}

pub fn canary() -> Result<f64> {
    let shortfall = |number| run_case(&random(number), number).map(|(_, own)| own.shortfall);
    [0, 4, 6, 8, 10].into_iter().map(shortfall).sum()
}

pub fn run_samples() -> Result<String> {
    let cases = samples();
    let runs = in_parallel(SEEDS * cases.len() as u64, |index| {
        run_case(&cases[(index / SEEDS) as usize], index % SEEDS)
    })?;
    let text = tabulate(&runs);
    let is_met = |(_, own): &Run| own.is_complete && own.shortfall <= WORST_SAMPLE;
    ensure!(runs.iter().all(is_met), "the accuracy promised in the docs was missed");
    Ok(text)
}

pub fn run_sweep() -> Result<String> {
    let mut runs = in_parallel(RANDOM_CASES, |number| run_case(&random(number), number))?;
    runs.sort_by_key(|(name, _)| *name);
    let text = tabulate(&runs);
    let complete = Vec::from_iter(runs.iter().map(|(_, own)| own).filter(|own| own.is_complete));
    let gaps = Vec::from_iter(complete.iter().filter_map(|own| own.is_within_gap));
    ensure!(
        complete.len() as f64 >= 0.95 * runs.len() as f64
            && complete.iter().all(|own| own.shortfall <= gates::WORST_ERROR)
            && gates::covers(gaps.iter().filter(|&&own| own).count() as u64, gaps.len() as u64),
        "the accuracy promised in the docs was missed"
    );
    Ok(text)
}

/// A row for each name, and one for all.
fn tabulate(runs: &[Run]) -> String {
    let share = |truths: &mut dyn Iterator<Item = bool>| match mean(truths.map(f64::from)) {
        own if own.is_nan() => "no gap".into(),
        own => format!("{:.1}%", 100.0 * own),
    };
    let row = |(name, group): (&str, &[Run])| {
        let complete = || group.iter().map(|(_, own)| own).filter(|own| own.is_complete);
        let seconds = || group.iter().map(|(_, own)| own.optimum.seconds);
        let row = format!(
            "{name} | {} | {} | {:.2} | {} | {} | {:.2} | {:.1}",
            group.len(),
            share(&mut group.iter().map(|(_, own)| own.is_complete)),
            complete().map(|own| own.shortfall).fold(0.0, f64::max),
            share(&mut complete().filter_map(|own| own.is_within_gap)),
            share(&mut complete().map(|own| own.is_covered)),
            mean(seconds()),
            seconds().fold(0.0, f64::max)
        );
        eprintln!("      {row}");
        row
    };
    let groups = runs.chunk_by(|a, b| a.0 == b.0).map(|group| (group[0].0, group));
    let header = "Problems | Runs | Complete | Worst shortfall / tolerance | Within the gap | Value covered | Mean seconds | Most";
    table(header, groups.chain([("all", runs)]).map(row))
}
