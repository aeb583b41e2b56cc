//! Models with choices, with other summaries or with no end, against dynamic programming.

use anyhow::{Context, Result, ensure};
use mcco_benches::choices::{self, Case, cautious, endless};
use mcco_estimate::{Settings, Status};

use crate::gates;
use crate::markdown::table;
use crate::statistics::{in_parallel, mean};

const SEEDS: u64 = 50;

const TOLERANCE: f64 = 0.003;
/// The share by which an answer from a lattice may itself be off.
const LATTICE_ERROR: f64 = 5e-5;
/// A run that takes longer is named as it ends.
const SLOW_SECONDS: f64 = 10.0;

struct Run {
    name: &'static str,
    is_converged: bool,
    is_exact: bool,
    is_covered: bool,
    has_bracket: bool,
    /// In tolerances.
    error: f64,
    seconds: f64,
}

fn run_case(case: &Case, number: u64) -> Result<Run> {
    let path = crate::shell::target_dir().join(format!("choices-{number}.toml"));
    let keep = || std::fs::write(&path, case.file.bundle().text());
    let outcome = case.run(TOLERANCE, &Settings::new().seed(number).threads(1).max_seconds(60.0));
    let estimate =
        outcome.inspect_err(|_| _ = keep()).with_context(|| path.display().to_string())?.estimate;
    let rounding = LATTICE_ERROR * case.best.abs();
    let run = Run {
        name: case.name,
        is_converged: estimate.run.status == Status::Converged,
        is_exact: estimate.bracket.is_some_and(|own| own.proven) && estimate.std_error == 0.0,
        is_covered: (estimate.interval[0] - rounding..=estimate.interval[1] + rounding)
            .contains(&case.best),
        has_bracket: estimate.bracket.is_some(),
        error: (estimate.value - case.best).abs() / (TOLERANCE * case.best.abs()),
        seconds: estimate.run.seconds,
    };
    if !run.is_converged || run.error > 2.0 || run.seconds > SLOW_SECONDS {
        keep()?;
        eprintln!(
            "      {} ({}): {} in {:.1} s, {:.1} tolerances from {:e}",
            path.display(),
            run.name,
            estimate.run.status,
            run.seconds,
            run.error,
            case.best
        );
    }
    Ok(run)
}

/// Problems of one sort.
pub struct Family {
    samples: fn() -> Vec<Case>,
    random: fn(u64) -> Case,
    random_cases: u64,
    /// The numbers of two that are quick.
    canaries: [u64; 2],
}

pub const CHOICES: Family = Family {
    samples: choices::samples,
    random: choices::random,
    random_cases: 20 * choices::KINDS,
    canaries: [4, 8],
};
pub const CAUTIOUS: Family = Family {
    samples: cautious::samples,
    random: cautious::random,
    random_cases: 10 * cautious::KINDS,
    canaries: [0, 5],
};
pub const ENDLESS: Family = Family {
    samples: endless::samples,
    random: endless::random,
    random_cases: 10 * endless::KINDS,
    canaries: [0, 6],
};

pub fn canary(family: &Family) -> Result<f64> {
    family
        .canaries
        .into_iter()
        .map(|number| Ok(run_case(&(family.random)(number), number)?.error))
        .sum()
}

pub fn run_samples(family: &Family) -> Result<String> {
    let cases = (family.samples)();
    let runs = in_parallel(SEEDS * cases.len() as u64, |index| {
        run_case(&cases[(index / SEEDS) as usize], index % SEEDS)
    })?;
    let text = tabulate(&runs);
    let is_met = |own: &[Run]| {
        own.iter().all(|run| run.is_converged)
            && mean(own.iter().map(|run| run.error * run.error)) <= 1.0
    };
    ensure!(
        runs.chunks(SEEDS as usize).all(is_met) && covers(&runs),
        "the accuracy promised in the docs was missed"
    );
    Ok(text)
}

pub fn run_sweep(family: &Family) -> Result<String> {
    let mut runs =
        in_parallel(family.random_cases, |number| run_case(&(family.random)(number), number))?;
    runs.sort_by_key(|run| (run.is_exact, run.name));
    let text = tabulate(&runs);
    let is_sound = |run: &Run| {
        !run.is_converged || run.error <= if run.is_exact { 1e-6 } else { gates::WORST_ERROR }
    };
    ensure!(
        runs.iter().all(is_sound) && covers(&runs),
        "the accuracy promised in the docs was missed"
    );
    Ok(text)
}

fn covers(runs: &[Run]) -> bool {
    let sampled = || runs.iter().filter(|run| !run.is_exact);
    gates::covers(sampled().filter(|run| run.is_covered).count() as u64, sampled().count() as u64)
}

/// A row for each name, and one for all that were sampled. Those solved exactly must come last.
fn tabulate(runs: &[Run]) -> String {
    let row = |(name, group): (String, &[Run])| {
        let share = |holds: fn(&Run) -> bool| {
            format!("{:.0}%", 100.0 * mean(group.iter().map(|run| f64::from(holds(run)))))
        };
        let errors = || group.iter().filter(|run| run.is_converged).map(|run| run.error);
        let row = format!(
            "{name} | {} | {} | {} | {:.2} | {:.2} | {} | {:.1} | {:.1}",
            group.len(),
            share(|run| run.is_converged),
            share(|run| run.has_bracket),
            mean(errors().map(|error| error * error)).sqrt(),
            errors().fold(0.0, f64::max),
            share(|run| run.is_covered),
            mean(group.iter().map(|run| run.seconds)),
            group.iter().map(|run| run.seconds).fold(0.0, f64::max)
        );
        eprintln!("      {row}");
        row
    };
    let (sampled, exact) = runs.split_at(runs.partition_point(|run| !run.is_exact));
    let groups =
        sampled.chunk_by(|a, b| a.name == b.name).map(|group| (group[0].name.into(), group));
    let totals = [("all that were sampled".into(), sampled), ("solved exactly".into(), exact)];
    let header = "Problems | Runs | Converged | Bracket | Error / tolerance | Worst | Covered | Mean seconds | Most";
    table(header, groups.chain(totals).filter(|(_, group)| !group.is_empty()).map(row))
}
