//! Derivatives through jumps against differences on common noise, and a ladder against one run.

use anyhow::Result;
use mcco_apps::commands::{self, Options, Over};
use mcco_apps::files::ProblemFile;
use mcco_benches::answers::contract;
use mcco_benches::baseline::autocall;
use mcco_estimate::{Noise, Tolerance};

use super::answers::built_in;
use super::{one_core, race, row};
use crate::markdown::table;
use crate::statistics::mean;

/// The spot and the volatility of `autocall`, and the derivatives in them by quadrature.
const TERMS: [f64; 2] = [95.0, 0.25];
const TRUTHS: [f64; 2] = [0.50719, -41.495];
const SEEDS: u64 = 12;

/// The mean and the variance of a path's central difference in one term, at a step of this share.
fn difference(term: usize, share: f64, paths: usize) -> [f64; 2] {
    let (mut noise, step) = (Noise::new(0, 0), share * TERMS[term]);
    let moved = [-step, step].map(|change| {
        let mut terms = TERMS;
        terms[term] += change;
        terms
    });
    let (mut sum, mut squares) = (0.0, 0.0);
    for _ in 0..paths {
        let shocks = [(); 8].map(|()| noise.normal());
        let [low, high] = moved.map(|[spot, volatility]| autocall(spot, volatility, &shocks));
        let slope = (high - low) / (2.0 * step);
        (sum, squares) = (sum + slope, squares + slope * slope);
    }
    let mean = sum / paths as f64;
    [mean, squares / paths as f64 - mean * mean]
}

/// The fewest paths with which some step has this root mean squared `error`, and that step.
fn best_step(term: usize, error: f64) -> (f64, f64) {
    const PATHS: usize = 4_000_000;
    // The bias grows as the step's square, and only a long step shows it above the noise.
    const LONG: f64 = 0.1;
    let curvature = (difference(term, LONG, 4 * PATHS)[0] - TRUTHS[term]) / (LONG * LONG);
    let needed = |share: f64| {
        let room = error * error - (curvature * share * share).powi(2);
        (if room > 0.0 { difference(term, share, PATHS / 8)[1] / room } else { f64::MAX }, share)
    };
    let shares = (0..24).map(|index| 0.3 * 0.8f64.powi(index));
    shares.map(needed).min_by(|a, b| a.0.total_cmp(&b.0)).expect("there are steps")
}

fn autocall_row(share: f64) -> Result<String> {
    let file = ProblemFile::parse(contract("autocall").as_bytes(), "autocall")?;
    let (names, mut options) = (["spot", "volatility"], Options::default());
    options.tolerance = Some(Tolerance::Relative(share));
    options.wrt = Some(names.map(String::from).into());
    let run = |seed| Ok(commands::sensitivity(file.runnable()?, &options, &one_core().seed(seed))?);
    let runs = (0..SEEDS).map(run).collect::<Result<Vec<_>>>()?;
    let own = mean(runs.iter().map(|run| run.estimate.run.seconds));
    let errors = [0, 1].map(|term| {
        let values = runs.iter().map(|run| run.sensitivities[names[term]].value[0]);
        mean(values.map(|value| (value - TRUTHS[term]).powi(2))).sqrt()
    });
    let best = [0, 1].map(|term| best_step(term, errors[term]));
    const TIMED: usize = 1_000_000;
    let [timed] = race([&|| Ok(difference(0, 0.01, TIMED)[0])])?;
    let theirs = timed * (best[0].0 + best[1].0) / TIMED as f64;
    Ok(row(
        &format!(
            "Delta and vega of `autocall` to {}: differences on common noise / `sensitivity`",
            Tolerance::Relative(share)
        ),
        theirs / own,
        format!(
            "{theirs:.2} s at steps of {:.1}% and {:.1}%, and {own:.2} s, for errors of {:.4} and {:.2} over {SEEDS} seeds",
            100.0 * best[0].1,
            100.0 * best[1].1,
            errors[0],
            errors[1]
        ),
    ))
}

fn ladder_row(tolerance: Tolerance) -> Result<String> {
    let (file, mut options) = (built_in("american-put")?, Options::default());
    options.tolerance = Some(tolerance);
    let ladder = Over::new(&file, "strike", [32, 36, 40, 44, 48])?;
    let over_seeds = |run: &dyn Fn(u64) -> Result<f64>| (0..4).map(run).sum::<Result<f64>>();
    let all = |seed| Ok(ladder.estimate(&options, &one_core().seed(seed))?.estimate.value);
    let one = |seed| {
        Ok(commands::estimate(file.runnable()?, &options, &one_core().seed(seed))?.estimate.value)
    };
    let five = ProblemFile::parse(contract("five-puts").as_bytes(), "five-puts")?;
    let vector = |seed| {
        Ok(commands::estimate(five.runnable()?, &options, &one_core().seed(seed))?.estimate.value)
    };
    let times = race([&|| over_seeds(&all), &|| over_seeds(&one), &|| over_seeds(&vector)])?;
    let [all, one, vector] = times.map(|own| own / 4.0);
    Ok(row(
        &format!("`american-put` to {tolerance}: five strikes by `--over` / its own strike"),
        all / one,
        format!(
            "{all:.2} and {one:.2} s. As one vector the five take {:.1} times one",
            vector / one
        ),
    ))
}

pub fn tables() -> Result<String> {
    let rows = [
        autocall_row(0.02)?,
        autocall_row(0.005)?,
        autocall_row(0.001)?,
        ladder_row(Tolerance::Absolute(0.02))?,
        ladder_row(Tolerance::Absolute(0.002))?,
        ladder_row(Tolerance::Relative(0.01))?,
    ];
    Ok(table("Measure | Ratio | From", rows))
}
