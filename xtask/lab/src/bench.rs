//! `cargo xtask bench`: every speed and memory figure, as a ratio from one run.

mod answers;
mod choices;
mod decisions;
mod formulas;
mod greeks;
mod tolerances;
mod wide_models;

use std::hint::black_box;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use mcco_apps::bandit::{CostNoise, paper_instance};
use mcco_apps::files::ProblemFile;
use mcco_apps::{Bermudan, Right};
use mcco_benches::{
    baseline, basket_plan, basket_put, draw_prices, sine_closures, sine_plan, wide,
};
use mcco_estimate::{Plan, Problem, Rule, Settings, Tolerance, estimate_with};
use mcco_gradient::gradient_with;
use mcco_guided::Guided;

use crate::markdown::{table, write_section};
use crate::{python, shell};

const WIDE_MODEL: &str = "kind = 'model'
decision.weights = 'fill(1000, 0.001)'
stage = [
    { draw = 'market = normal()', value = 'softplus(inner)' },
    { draw = 'returns = normal(market, 1, 1000)', value = 'exp(-dot(weights, returns))' },
]";

fn one_core() -> Settings {
    Settings::new().threads(1)
}

/// The least seconds of each job. They take turns, so that a busy moment slows all alike.
fn race<const N: usize>(jobs: [&dyn Fn() -> Result<f64>; N]) -> Result<[f64; N]> {
    let mut least = [f64::INFINITY; N];
    for _ in 0..5 {
        for (job, least) in jobs.iter().zip(&mut least) {
            let start = Instant::now();
            black_box(job()?);
            *least = least.min(start.elapsed().as_secs_f64());
        }
    }
    Ok(least)
}

/// Timings are good to no more.
fn two_digits(number: f64) -> String {
    let rounded: f64 = format!("{number:.1e}").parse().unwrap_or(number);
    format!("{rounded:.*}", (1.0 - rounded.abs().log10().floor()).clamp(0.0, 6.0) as usize)
}

fn row(what: &str, ratio: f64, detail: String) -> String {
    let row = format!("{what} | {} | {detail}", two_digits(ratio));
    eprintln!("{row}");
    row
}

fn put(dates: u32) -> Result<Bermudan> {
    let dates: Vec<f64> = (1..=dates).map(|date| f64::from(date) / f64::from(dates)).collect();
    Ok(Bermudan::builder(Right::Put, 40.0, &[40.0], &dates)
        .rate(0.06)
        .volatility(&[0.2])
        .build()?)
}

/// A run whose peak memory is measured in a process of its own, which prints it in megabytes.
pub fn memory_probe(name: &str) -> Result<()> {
    let (kind, size) = name.split_once(':').context("a probe is KIND:SIZE")?;
    let (size, all): (u64, _) = (size.parse()?, Settings::new());
    match kind {
        "trees" => drop(estimate_with(&basket_put(5), basket_plan(size), &all)?),
        "untruncated" => drop(estimate_with(
            &basket_put(5),
            Plan::mlmc(size, &[0.5001; 3], &[None; 3])?,
            &all.max_seconds(3.0),
        )?),
        "dimension" => drop(gradient_with(&wide::problem(size as usize), wide_plan()?, &all)?),
        "assets" => drop(wide_models::max_call(size as usize)?),
        "greeks" => drop(answers::geometric_put(size, true, &all)?),
        "table" => drop(answers::saved_table(size, &all)?),
        "paths" => drop(guided_paths(&put(50)?, size, &all)?),
        _ => {
            let option = put(size as u32)?;
            drop(Guided::new(&option).features(&option).auto(Tolerance::Relative(1e-4), &all)?)
        }
    }
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kilobytes = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next()?.parse().ok());
    println!("{}", kilobytes.unwrap_or(f64::NAN) / 1024.0);
    Ok(())
}

fn peak_memory(probe: &str) -> Result<f64> {
    Ok(String::from_utf8(
        shell::command(std::env::current_exe()?, "bench --probe").arg(probe).output()?.stdout,
    )?
    .trim()
    .parse()?)
}

fn wide_plan() -> Result<Plan> {
    Ok(Plan::mlmc(20_000, &[0.65], &[Some(10)])?)
}

fn guided_paths(option: &Bermudan, paths: u64, settings: &Settings) -> Result<f64> {
    Ok(Guided::new(option).features(option).estimate_paths(paths, settings)?.estimate.value)
}

fn engine_rows() -> Result<Vec<String>> {
    const TREES: u64 = 1_000_000;
    let value = |problem: &dyn Problem, plan: &Plan, settings: &Settings| {
        Ok(estimate_with(problem, plan, settings)?.value)
    };
    let (basket, plan, per_tree) = (basket_put(5), basket_plan(TREES), |seconds: f64| {
        format!("{:.0}", seconds * 1e9 / TREES as f64)
    });
    let nodes = (TREES as f64 * (plan.expected_nodes_per_tree() - 1.0)) as u64;
    let [scalar, engine, prices, both, scalar_sine, closures] = race([
        &|| Ok(baseline::basket_put(0.59, 9, 0).take(TREES as usize).sum()),
        &|| value(&basket, &plan, &one_core()),
        &|| Ok(draw_prices(basket.oracle(), nodes)),
        &|| value(&basket, &plan, &Settings::new().threads(2)),
        &|| Ok(baseline::sine_chain(0).take(TREES as usize).sum()),
        &|| value(&sine_closures(), &sine_plan(TREES), &one_core()),
    ])?;
    let mut rows = vec![
        row(
            "Basket put: scalar baseline / engine",
            scalar / engine,
            format!("{} and {} ns a tree", per_tree(scalar), per_tree(engine)),
        ),
        row(
            "Basket put: engine / its log-normals alone",
            engine / prices,
            format!("{} and {} ns a tree", per_tree(engine), per_tree(prices)),
        ),
        row(
            "Basket put: one thread / two",
            engine / both,
            format!("{} and {} ns a tree", per_tree(engine), per_tree(both)),
        ),
        row(
            "Sine chain: scalar baseline / closure builder",
            scalar_sine / closures,
            format!("{} and {} ns a tree", per_tree(scalar_sine), per_tree(closures)),
        ),
    ];
    let mut per_normal = Vec::new();
    for assets in [5, 50, 500, 5000] {
        let (option, plan) = (basket_put(assets), basket_plan(2_000_000 / assets as u64));
        // Level draws vary, so the count is that of the leaves which this seed gives.
        let leaves = estimate_with(&option, &plan, &one_core())?.run.scenarios as f64;
        let normals = assets as f64 * leaves * (plan.expected_nodes_per_tree() - 1.0)
            / plan.expected_scenarios_per_tree();
        per_normal.push(race([&|| value(&option, &plan, &one_core())])?[0] * 1e9 / normals);
    }
    let (least, most) = per_normal
        .iter()
        .fold((f64::MAX, 0.0f64), |(least, most), &time| (least.min(time), most.max(time)));
    rows.push(row(
        "Time per normal with 5, 50, 500 and 5,000 assets: most / least",
        most / least,
        format!("{per_normal:.2?} ns"),
    ));
    Ok(rows)
}

fn growth_rows() -> Result<Vec<String>> {
    let (bandit, at) =
        (paper_instance(CostNoise::Gaussian).build()?, one_core().at(&[12.0, 0.5, 0.5]));
    let plan = Plan::new(1000, vec![Rule::coupled(64, 0.6, Some(6))?, Rule::fixed(64)?])?;
    let wide_gradient =
        |dim| Ok(gradient_with(&wide::problem(dim), wide_plan()?, &one_core())?.gradient[0]);
    let [gradient, value, hundred, thousand] = race([
        &|| Ok(gradient_with(&bandit, &plan, &at)?.gradient[0]),
        &|| Ok(estimate_with(&bandit, &plan, &at)?.value),
        &|| wide_gradient(100),
        &|| wide_gradient(1000),
    ])?;
    let [short, long] = race([&|| guided_paths(&put(25)?, 50_000, &one_core()), &|| {
        guided_paths(&put(250)?, 50_000, &one_core())
    }])?;
    let model = ProblemFile::parse(WIDE_MODEL.as_bytes(), "wide.toml")?;
    let (model, plan) = (
        model.runnable()?.differentiable().context("a model has derivatives")?,
        Plan::saa(2000, &[8])?,
    );
    let [model_gradient, model_value] =
        race([&|| Ok(gradient_with(model, &plan, &one_core())?.gradient[0]), &|| {
            Ok(estimate_with(model, &plan, &one_core())?.value)
        }])?;
    let seconds = |what, a: f64, b: f64| row(what, a / b, format!("{a:.3} and {b:.3} s"));
    let memory = |what, a, b| {
        Ok::<_, anyhow::Error>((peak_memory(a)?, peak_memory(b)?))
            .map(|(a, b)| row(what, a / b, format!("{a:.1} and {b:.1} MB, on all cores")))
    };
    Ok(vec![
        seconds("Bandit: gradient / value, on one plan", gradient, value),
        seconds(
            "A model with 1,000 decision variables: gradient / value",
            model_gradient,
            model_value,
        ),
        seconds("Gradient time: 1,000 / 100 decision variables", thousand, hundred),
        memory(
            "Gradient memory: 1,000 / 100 decision variables",
            "dimension:1000",
            "dimension:100",
        )?,
        seconds(
            "Guided time for 50,000 paths and a fit, which grows with the dates too: 250 / 25 dates",
            long,
            short,
        ),
        memory("Guided memory to 0.01%: 999 / 100 dates", "dates:999", "dates:100")?,
        memory("Guided memory: 2e6 / 2e5 paths", "paths:2000000", "paths:200000")?,
        memory("Basket put memory: 5e7 / 5e6 trees", "trees:50000000", "trees:5000000")?,
        memory(
            "Basket put memory: untruncated at rate 0.5001 for 3 s / the paper's plan",
            "untruncated:5000000",
            "trees:5000000",
        )?,
    ])
}

fn install_package() -> Result<()> {
    python::prepare("bench")?;
    python::install("--profile release")
}

/// The rows against Python and QuantLib, the paragraph on shards, and QuantLib's seconds.
fn peer_rows() -> Result<(Vec<String>, String, f64)> {
    install_package()?;
    let output = python::python("benches/python/peers.py").arg(shell::mcco()?).output()?;
    ensure!(
        output.status.success(),
        "peers.py failed: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    let figures: serde_json::Value = serde_json::from_slice(&output.stdout)?;
    let get = |pointer: &str| {
        figures
            .pointer(pointer)
            .and_then(serde_json::Value::as_f64)
            .with_context(|| format!("peers.py gave no {pointer}"))
    };
    let (mut rows, peer) = (Vec::new(), get("/quantlib/seconds")?);
    let (recursive, callbacks, built_in, command) = (
        get("/recursive_per_tree")?,
        get("/callbacks_per_tree")?,
        get("/built_in")?,
        get("/command_line")?,
    );
    rows.push(row(
        "Python: recursion / NumPy stages",
        recursive / callbacks,
        format!("{:.0} and {:.2} µs a tree", recursive * 1e6, callbacks * 1e6),
    ));
    rows.push(row(
        "Python: a problem file / the command line",
        built_in / command,
        format!("{built_in:.3} and {command:.3} s"),
    ));
    let (round_trip, per_task) = (get("/shard/round_trip")?, get("/shard/per_task")?);
    let size = (9.0 * round_trip).max(900.0 * per_task);
    let shards = format!(
        "On a Dask `LocalCluster`, a shard of one tree takes {:.1} ms there and back, and {:.1} ms each when many are queued. Its answer has {} bytes.\n\
         A worker is 90% busy if a shard computes for 9 round trips. One client keeps 1,000 workers 90% busy if a shard computes for 900 of the queued times.\n\
         So shards should take about **{size:.1} s**, or {:.1e} trees of the basket put. This is derived, and was not run on 1,000 workers.",
        round_trip * 1e3,
        per_task * 1e3,
        get("/shard/bytes")?,
        size / (command / 2e6),
    );
    Ok((rows, shards, peer))
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Part {
    /// The times to a tolerance, the answers and the engine
    Estimates,
    Engine,
    /// Sensitivities, tails and tables
    Answers,
    Decisions,
    Choices,
    Horizons,
    Formulas,
    /// Jumps and ladders
    Greeks,
    Wide,
}

/// Rewrites a part that has a section of its own, and prints the figures of any other.
pub fn run_part(part: Part) -> Result<()> {
    let write = |name: &str, tables: String| write_section(name, "-", &tables);
    match part {
        Part::Estimates => estimates(),
        Part::Engine => engine_rows().map(drop),
        Part::Answers => answers::tables().map(|tables| eprintln!("{tables}")),
        Part::Decisions => {
            install_package().and_then(|()| write("bench-decisions", decisions::tables()?))
        }
        Part::Choices => {
            python::prepare("bench").and_then(|()| write("bench-choices", choices::tables()?))
        }
        Part::Horizons => write("bench-horizons", choices::horizons()?),
        Part::Wide => write("bench-wide", wide_models::tables()?),
        Part::Greeks => write("bench-greeks", greeks::tables()?),
        Part::Formulas => formulas::rows().map(drop),
    }
}

fn estimates() -> Result<()> {
    let engine = engine_rows()?;
    let (growth, (peers, shards, quantlib)) = (growth_rows()?, peer_rows()?);
    let rows = engine.into_iter().chain(peers).chain(growth).chain(formulas::rows()?);
    write_section(
        "bench",
        "-",
        &(String::from("### The time to a tolerance\n\n")
            + &tolerances::tables(quantlib)?
            + "### Sensitivities, tails and tables\n\n"
            + &answers::tables()?
            + "### The engine\n\n"
            + &table("Measure | Ratio | From", rows)
            + "### The overhead of a shard\n\n"
            + &shards),
    )
}

pub fn run() -> Result<()> {
    [Part::Estimates, Part::Decisions, Part::Choices, Part::Horizons, Part::Wide, Part::Greeks]
        .into_iter()
        .try_for_each(run_part)
}
