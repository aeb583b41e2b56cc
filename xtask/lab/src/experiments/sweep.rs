//! Random problems against the exact solvers.

use anyhow::{Result, ensure};
use mcco_benches::sweep::{Case, Outcome};
use mcco_estimate::Settings;

use crate::markdown::{hardware, table};
use crate::statistics::{in_parallel, mean};

const CASES: u64 = 600;

fn run_case(number: u64) -> Result<(Case, Outcome)> {
    let case = Case::numbered(number);
    let outcome = case.run(&Settings::new().seed(number).threads(1).max_seconds(10.0))?;
    if !outcome.converged || outcome.error > 3.0 || outcome.estimate.run.seconds > 3.0 {
        let Outcome { estimate, error, .. } = &outcome;
        let path = crate::shell::target_dir().join(format!("sweep-{number}.toml"));
        std::fs::write(&path, &case.text)?;
        eprintln!(
            "      {}: {} in {:.1} s, {error:.1} tolerances from {:e}",
            path.display(),
            estimate.run.status,
            estimate.run.seconds,
            case.truth
        );
    }
    Ok((case, outcome))
}

pub fn canary() -> Result<f64> {
    (0..10)
        .map(|number| run_case(number).map(|(case, outcome)| outcome.estimate.value / case.truth))
        .sum()
}

pub fn run() -> Result<String> {
    let all = in_parallel(CASES, run_case)?;
    let row = |family: &str| {
        let outcomes: Vec<&Outcome> = all
            .iter()
            .filter(|(case, _)| family == "all" || case.family == family)
            .map(|(_, outcome)| outcome)
            .collect();
        let converged = || outcomes.iter().filter(|outcome| outcome.converged);
        let (share, coverage) = (
            converged().count() as f64 / outcomes.len() as f64,
            mean(converged().map(|outcome| f64::from(outcome.covered))),
        );
        let (typical, worst) = (
            mean(converged().map(|outcome| outcome.error.powi(2))).sqrt(),
            converged().map(|outcome| outcome.error).fold(0.0, f64::max),
        );
        let seconds = || outcomes.iter().map(|outcome| outcome.estimate.run.seconds);
        let row = format!(
            "{family} | {} | {:.1}% | {:.1}% | {typical:.2} | {worst:.2} | {:.2} | {:.1}",
            outcomes.len(),
            100.0 * share,
            100.0 * coverage,
            mean(seconds()),
            seconds().fold(0.0, f64::max)
        );
        eprintln!("      {row}");
        ensure!(
            family != "all" || (share >= 0.95 && coverage >= 0.93 && worst <= 4.0),
            "the accuracy promised in the docs was missed"
        );
        Ok(row)
    };
    let rows = ["option", "far option", "geometric basket", "control", "regulator", "all"]
        .into_iter()
        .map(row)
        .collect::<Result<Vec<_>>>()?;
    Ok(table(
        "Problems | Runs | Converged | Covered | Error / tolerance | Worst | Mean seconds | Most",
        rows,
    ) + &hardware())
}
