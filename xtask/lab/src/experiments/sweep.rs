//! Random problems against the exact solvers.

use anyhow::{Result, ensure};
use mcco_benches::reference::Score;
use mcco_benches::sweep::{Case, Outcome};
use mcco_estimate::{Error, Settings};

use crate::gates;
use crate::markdown::table;
use crate::statistics::{in_parallel, mean};

const BUILT_IN_CASES: u64 = 600;
const MODELS: u64 = 400;
const JUMPS: u64 = 150;
const SECONDS: f64 = 10.0;
/// The share of values that must converge in that time, and of derivatives, a third of which are second ones.
const LEAST_CONVERGED: [f64; 2] = [0.95, 0.85];

/// A run has no outcome if its budget ended before its first tree.
fn run_case(case: Case, number: u64) -> Result<(Case, Option<Outcome>)> {
    let outcome = case.run(&Settings::new().seed(number).threads(1).max_seconds(SECONDS));
    let is_plain =
        |own: &Outcome| own.converged && own.error <= 3.0 && own.estimate.run.seconds <= 3.0;
    if !outcome.as_ref().is_ok_and(is_plain) {
        let name = format!("sweep-{}-{number}.toml", case.family.replace(' ', "-"));
        let path = crate::shell::target_dir().join(name);
        let asked = case.wrt.iter().map(|name| format!("# --wrt {name}\n"));
        std::fs::write(&path, String::from_iter(asked) + &case.text)?;
        let ending = outcome.as_ref().map_or_else(
            ToString::to_string,
            |Outcome { estimate, error, .. }| {
                format!(
                    "{} in {:.1} s, {error:.1} tolerances",
                    estimate.run.status, estimate.run.seconds
                )
            },
        );
        eprintln!("      {}: {ending} from {:e}", path.display(), case.truth);
    }
    match outcome {
        Err(Error::Stopped { .. }) => Ok((case, None)),
        outcome => Ok((case, Some(outcome?))),
    }
}

fn canary_of(make: fn(u64) -> Case) -> Result<f64> {
    let ratio = |number| {
        run_case(make(number), number)
            .map(|(case, own)| own.map_or(0.0, |own| own.estimate.value / case.truth))
    };
    (0..4).map(ratio).sum()
}

pub fn canary() -> Result<f64> {
    canary_of(Case::numbered)
}

pub fn model_canary() -> Result<f64> {
    canary_of(Case::model)
}

pub fn run() -> Result<String> {
    tabulate(
        &in_parallel(BUILT_IN_CASES, |number| run_case(Case::numbered(number), number))?,
        LEAST_CONVERGED[0],
    )
}

pub fn run_models() -> Result<String> {
    tabulate(
        &in_parallel(MODELS, |number| run_case(Case::model(number), number))?,
        LEAST_CONVERGED[0],
    )
}

pub fn run_jumps() -> Result<String> {
    tabulate(
        &in_parallel(JUMPS, |number| run_case(Case::jump(number), number))?,
        LEAST_CONVERGED[1],
    )
}

/// A row for each family, one for all that were sampled, and one for those that were solved exactly.
fn tabulate(all: &[(Case, Option<Outcome>)], least_converged: f64) -> Result<String> {
    let mut families = Vec::from_iter(all.iter().map(|(case, _)| case.family));
    families.sort_unstable();
    families.dedup();
    let (exact, sampled): (Vec<_>, Vec<_>) =
        all.iter().partition(|(_, own)| own.as_ref().is_some_and(|own| own.is_exact));
    let of_family = |family| {
        (family, Vec::from_iter(sampled.iter().copied().filter(|(case, _)| case.family == family)))
    };
    let mut groups = Vec::from_iter(families.into_iter().map(of_family));
    groups.extend([("all that were sampled", sampled.clone()), ("solved exactly", exact)]);
    let mut rows = Vec::new();
    for (name, group) in groups.into_iter().filter(|(_, group)| !group.is_empty()) {
        let converged =
            Vec::from_iter(group.iter().flat_map(|(_, own)| own).filter(|own| own.converged));
        let score = Score {
            error_ratio: mean(converged.iter().map(|own| own.error.powi(2))).sqrt(),
            covered: converged.iter().filter(|own| own.covered).count(),
            converged: converged.len(),
            scenarios: 0.0,
        };
        let worst = converged.iter().map(|own| own.error).fold(0.0, f64::max);
        let share = converged.len() as f64 / group.len() as f64;
        let seconds = || {
            group
                .iter()
                .map(|(_, own)| own.as_ref().map_or(SECONDS, |own| own.estimate.run.seconds))
        };
        let row = format!(
            "{name} | {} | {:.1}% | {:.1}% | {:.2} | {worst:.2} | {:.2} | {:.1}",
            group.len(),
            100.0 * share,
            100.0 * score.covered as f64 / converged.len() as f64,
            score.error_ratio,
            mean(seconds()),
            seconds().fold(0.0, f64::max)
        );
        eprintln!("      {row}");
        if group.len() == sampled.len() {
            ensure!(
                share >= least_converged && worst <= gates::WORST_ERROR,
                "the accuracy promised in the docs was missed"
            );
            gates::check(vec![(row.clone(), score, converged.len() as u64)])?;
        }
        rows.push(row);
    }
    let header =
        "Problems | Runs | Converged | Covered | Error / tolerance | Worst | Mean seconds | Most";
    Ok(table(header, rows))
}
