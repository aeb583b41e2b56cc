//! Models with choices: beside grid solvers, and where no grid fits. Also long nests of shortfalls, and patient endless ones.

use anyhow::{Context, Result, ensure};
use mcco_apps::commands::{self, DecisionRule, Options};
use mcco_apps::files::ProblemFile;
use mcco_benches::choices::solvers::{self, LostSales};
use mcco_benches::choices::{LOST_SALES, TRADING, cautious, endless, samples, with};
use mcco_estimate::{Estimate, Status, Tolerance};
use mcco_guided::Answer;
use serde::de::DeserializeOwned;

use super::{one_core, row};
use crate::markdown::table;
use crate::python;
use crate::shell::{command, run, target_dir};
use crate::statistics::mean;

const STOPT_EXAMPLES: &str = "/usr/share/doc/stopt-examples/examples";

fn solve(file: &ProblemFile, tolerance: f64, seed: u64) -> Result<(Estimate, Answer)> {
    let found = commands::estimate(
        file.runnable()?,
        &Options::from(Tolerance::Relative(tolerance)),
        &one_core().seed(seed),
    )?;
    Ok((found.estimate, found.policy_value.context("the model has choices")?))
}

fn output_of<T: DeserializeOwned>(program: &mut std::process::Command) -> Result<T> {
    let output = program
        .envs(
            ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"]
                .map(|name| (name, "1")),
        )
        .output()?;
    ensure!(
        output.status.success(),
        "{program:?} failed: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(serde_json::from_slice(&output.stdout)?)
}

fn beside_stopt() -> Result<Vec<String>> {
    let program = target_dir().join("gas-storage");
    // The examples include each other from a folder that they call `test`.
    let includes = target_dir().join("stopt");
    std::fs::create_dir_all(&includes)?;
    run(command("ln", &format!("-sfn {STOPT_EXAMPLES}")).arg(includes.join("test")))?;
    let flags = format!(
        "-std=c++17 -O3 -w -fopenmp benches/cpp/gas_storage.cpp -I/usr/include/eigen3 -I{STOPT_EXAMPLES}/c++ -lstopt -lgeners -I"
    );
    run(command("g++", &flags).arg(includes).arg("-o").arg(&program)).context("StOpt needs the Debian packages libstopt-dev, stopt-examples, libeigen3-dev and libboost-random-dev")?;
    let theirs: Vec<(u64, u64, bool, f64, f64)> = output_of(&mut command(program, ""))?;
    let file = samples()
        .into_iter()
        .find(|case| case.name == "gas-storage")
        .context("it is a sample")?
        .file;
    // Both policies are judged on one lattice.
    let best = solvers::gas_storage(None);
    let judge = |seed| {
        let found = commands::policy(
            file.runnable()?,
            &Options::from(Tolerance::Relative(0.003)),
            &one_core().seed(seed),
        )?;
        let rule = DecisionRule::new(&file, &found)?;
        let levels = |stage: usize, states: &[[f64; 2]]| {
            let bought = rule.choose(stage, states).expect("the states are valid");
            states.iter().zip(bought).map(|(state, bought)| state[0] + bought[0]).collect()
        };
        Ok([found.value.estimate.run.seconds, 1.0 - solvers::gas_storage(Some(&levels)) / best])
    };
    let own = (0..5).map(judge).collect::<Result<Vec<_>>>()?;
    let [seconds, loss] = [0, 1].map(|figure| mean(own.iter().map(|own| own[figure])));
    let compare = |(on_price, way): (bool, &str)| {
        let runs = || theirs.iter().filter(|own| own.2 == on_price);
        let as_good = runs().filter(|own| own.4 <= loss).min_by(|a, b| a.3.total_cmp(&b.3));
        let (paths, meshes, _, their_seconds, their_loss) =
            as_good.or(runs().min_by(|a, b| a.4.total_cmp(&b.4))).context("StOpt ran")?;
        let detail = format!(
            "{their_seconds:.2} s with {paths} paths and {meshes} meshes, losing {:.3}%, and {seconds:.2} s, losing {:.3}%",
            100.0 * their_loss,
            100.0 * loss
        );
        Ok(row(
            &format!("`gas-storage`: StOpt, {way} / `estimate` to 0.3%"),
            their_seconds / seconds,
            detail,
        ))
    };
    [
        (false, "regressing on the model's state as its own example does"),
        (true, "regressing on the price"),
    ]
    .into_iter()
    .map(compare)
    .collect()
}

fn earning((estimate, policy): &(Estimate, Answer)) -> String {
    format!(
        "{:.2} ± {:.2} in {:.1} s ({})",
        policy.value, policy.std_error, estimate.run.seconds, estimate.run.status
    )
}

/// The mean seconds to 0.3%, over some seeds.
fn seconds_of(file: &ProblemFile) -> Result<f64> {
    let seconds = |seed| {
        let options = Options::from(Tolerance::Relative(0.003));
        let run =
            commands::estimate(file.runnable()?, &options, &one_core().seed(seed))?.estimate.run;
        ensure!(run.status == Status::Converged, "a run ended as {}", run.status);
        Ok(run.seconds)
    };
    Ok(mean((0..8).map(seconds).collect::<Result<Vec<_>>>()?))
}

pub fn horizons() -> Result<String> {
    let compare = |what: &str, [long, short]: [ProblemFile; 2]| {
        let [long, short] = [seconds_of(&long)?, seconds_of(&short)?];
        Ok(row(what, long / short, format!("{long:.2} and {short:.2} s")))
    };
    let shortfalls = |stages: i32| {
        compare(
            &format!("`nested-shortfall`: {stages} stages / 10"),
            [stages, 10].map(|own| cautious::nested_shortfall(own).0),
        )
    };
    let patiences = [0.999, 0.95].map(|own| with(endless::JOB_SEARCH, &[("patience", own)]));
    let rows: Result<Vec<_>> = [
        shortfalls(30),
        shortfalls(100),
        compare("`job-search`: a patience of 0.999 / 0.95", patiences),
    ]
    .into_iter()
    .collect();
    Ok(table("Measure | Ratio | From", rows?))
}

/// The Python peers must be installed.
pub fn tables() -> Result<String> {
    let lost_sales = |delay: usize| solve(&with(LOST_SALES, &[("delay", delay as f64)]), 0.005, 0);
    let mut rows = beside_stopt()?;
    for (delay, cost, seconds) in
        output_of::<Vec<(usize, f64, f64)>>(&mut python::python("benches/python/lost_sales.py"))?
    {
        let own = lost_sales(delay)?;
        let what = format!("`lost-sales` with a delay of {delay}: QuantEcon / `estimate` to 0.5%");
        rows.push(row(
            &what,
            seconds / own.0.run.seconds,
            format!("{cost:.2} in {seconds:.3} s, and {}", earning(&own)),
        ));
    }
    for delay in [6, 10] {
        let (own, [cost, error]) =
            (lost_sales(delay)?, LostSales::new(delay, 20, 5.0, 9.0, 15).base_stock(50_000));
        let what = format!(
            "`lost-sales` with a delay of {delay}: the cost of the best base stock / the policy's"
        );
        rows.push(row(
            &what,
            cost / own.1.value,
            format!("{cost:.2} ± {error:.2}, and {}", earning(&own)),
        ));
    }
    let (own, best) = (
        solve(&with(TRADING, &[("assets", 20.0)]), 0.005, 0)?,
        solvers::trading(20, 12, [1.0, 0.5, 0.4, 0.8]),
    );
    rows.push(row(
        "`trading` with 20 assets: the policy's value / the Riccati value",
        own.1.value / best,
        format!("{}, and {best:.2}", earning(&own)),
    ));
    Ok(table("Measure | Ratio | From", rows))
}
