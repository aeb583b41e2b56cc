//! The experiments behind the docs' tables and figures.

mod accuracy;
mod answers;
mod bandit;
mod basket;
mod bounds;
mod choices;
mod decisions;
mod frontier;
mod horizon;
mod rate_search;
mod sine;
mod sweep;
mod tables;

use std::time::Instant;

use anyhow::{Result, ensure};

use self::choices::{CAUTIOUS, CHOICES, ENDLESS};
use crate::shell::{cargo, run};
use crate::{markdown, python};

/// One generated section of the docs.
struct Experiment {
    name: &'static str,
    /// Runs it at full size, and returns its Markdown.
    run: fn() -> Result<String>,
    /// A quick seeded run of the same code. When its digits change, the section is stale.
    canary: fn() -> Result<f64>,
}

const EXPERIMENTS: &[Experiment] = &[
    Experiment { name: "sine", run: sine::run, canary: sine::canary },
    Experiment { name: "rates", run: rate_search::run, canary: rate_search::canary },
    Experiment { name: "basket", run: basket::run, canary: basket::canary },
    Experiment { name: "bandit", run: bandit::run, canary: bandit::canary },
    Experiment { name: "bounds", run: bounds::run, canary: bounds::canary },
    Experiment { name: "horizon", run: horizon::run, canary: accuracy::auto_canary },
    Experiment { name: "frontier", run: frontier::run, canary: accuracy::canary },
    Experiment { name: "accuracy", run: accuracy::run, canary: accuracy::canary },
    Experiment { name: "auto-accuracy", run: accuracy::run_auto, canary: accuracy::auto_canary },
    Experiment {
        name: "sensitivity-accuracy",
        run: answers::run_sensitivities,
        canary: answers::sensitivity_canary,
    },
    Experiment { name: "jump-accuracy", run: answers::run_jumps, canary: answers::jump_canary },
    Experiment { name: "jump-sweep", run: sweep::run_jumps, canary: answers::jump_canary },
    Experiment {
        name: "profile-accuracy",
        run: answers::run_profiles,
        canary: answers::profile_canary,
    },
    Experiment { name: "risk-accuracy", run: answers::run_tails, canary: answers::tail_canary },
    Experiment { name: "table-accuracy", run: tables::run, canary: tables::canary },
    Experiment { name: "log-accuracy", run: tables::run_logs, canary: tables::log_canary },
    Experiment { name: "trap-accuracy", run: accuracy::run_traps, canary: accuracy::trap_canary },
    Experiment { name: "sweep", run: sweep::run, canary: sweep::canary },
    Experiment { name: "model-sweep", run: sweep::run_models, canary: sweep::model_canary },
    Experiment { name: "decisions", run: decisions::run_samples, canary: decisions::canary },
    Experiment { name: "decision-sweep", run: decisions::run_sweep, canary: decisions::canary },
    Experiment {
        name: "choices",
        run: || choices::run_samples(&CHOICES),
        canary: || choices::canary(&CHOICES),
    },
    Experiment {
        name: "choice-sweep",
        run: || choices::run_sweep(&CHOICES),
        canary: || choices::canary(&CHOICES),
    },
    Experiment {
        name: "cautious",
        run: || choices::run_samples(&CAUTIOUS),
        canary: || choices::canary(&CAUTIOUS),
    },
    Experiment {
        name: "cautious-sweep",
        run: || choices::run_sweep(&CAUTIOUS),
        canary: || choices::canary(&CAUTIOUS),
    },
    Experiment {
        name: "endless",
        run: || choices::run_samples(&ENDLESS),
        canary: || choices::canary(&ENDLESS),
    },
    Experiment {
        name: "endless-sweep",
        run: || choices::run_sweep(&ENDLESS),
        canary: || choices::canary(&ENDLESS),
    },
];

/// The part that runs the tests which are too slow for `cargo xtask check`.
const TESTS: &str = "tests";
/// The part that installs PyTorch and JAX, and tests `mcco.loss` with them.
const FRAMEWORKS: &str = "frameworks";

impl Experiment {
    fn stamp(&self) -> Result<String> {
        Ok(format!("{:.9e}", (self.canary)()?))
    }
}

/// Runs the named parts, or else all.
pub fn reproduce(parts: &[String]) -> Result<()> {
    let names: Vec<_> =
        EXPERIMENTS.iter().map(|experiment| experiment.name).chain([TESTS, FRAMEWORKS]).collect();
    for part in parts {
        ensure!(
            names.contains(&part.as_str()),
            "the part is `{part}`, but must be one of {}",
            names.join(", ")
        );
    }
    let is_chosen = |name: &str| parts.is_empty() || parts.iter().any(|part| part == name);
    let chosen: Vec<_> =
        EXPERIMENTS.iter().filter(|experiment| is_chosen(experiment.name)).collect();
    let started = Instant::now();
    for (index, experiment) in chosen.iter().enumerate() {
        eprintln!(
            "[{}/{}] {} (at {:.0} s)",
            index + 1,
            chosen.len(),
            experiment.name,
            started.elapsed().as_secs_f64()
        );
        markdown::write_section(experiment.name, &experiment.stamp()?, &(experiment.run)()?)?;
    }
    if is_chosen(TESTS) {
        run(&mut cargo(
            "test --release --package mcco-benches --package mcco-cli --tests --no-fail-fast -- --ignored",
        ))?;
    }
    if is_chosen(FRAMEWORKS) {
        python::prepare(FRAMEWORKS)?;
        python::install("--profile release")?;
        run(&mut python::python("-m pytest -q crates/mcco-py/tests/test_loss.py"))?;
    }
    eprintln!("Done in {:.0} s. The results are under docs/.", started.elapsed().as_secs_f64());
    Ok(())
}

/// The names of the sections that the code would no longer produce.
pub fn stale() -> Result<Vec<String>> {
    let mut stale = Vec::new();
    for experiment in EXPERIMENTS {
        if markdown::stamp(experiment.name)? != experiment.stamp()? {
            stale.push(experiment.name.into());
        }
    }
    Ok(stale)
}
