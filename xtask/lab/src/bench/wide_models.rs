//! Wide models: beside published brackets, beside their built-in twins, and as the state and the value grow.

use anyhow::{Context, Result, ensure};
use mcco_apps::commands::{self, Options};
use mcco_apps::files::{ProblemFile, example};
use mcco_estimate::Tolerance::{self, Absolute, Relative};
use mcco_estimate::{Estimate, Settings, Status};

use super::{one_core, peak_memory, row};
use crate::markdown::table;
use crate::statistics::mean;

const SEEDS: u64 = 3;
/// The brackets of Becker, Cheridito and Jentzen (2019) for the max-call, by its number of assets.
const MAX_CALLS: [(usize, [f64; 2]); 4] = [
    (20, [51.571, 51.765]),
    (50, [69.582, 69.889]),
    (100, [83.380, 83.787]),
    (500, [116.235, 116.616]),
];

fn changed(text: &str, change: Option<(&str, usize)>) -> Result<ProblemFile> {
    let changes = Vec::from_iter(change.map(|(name, value)| (name.into(), value.to_string())));
    Ok(ProblemFile::parse(text.as_bytes(), "wide.toml")?.with_changes(&changes)?)
}

fn model(name: &str, assets: Option<usize>) -> Result<ProblemFile> {
    let text = std::fs::read_to_string(format!("benches/problems/wide/{name}.toml"))?;
    changed(&text, assets.map(|count| ("assets", count)))
}

fn solve(file: &ProblemFile, tolerance: Tolerance, settings: &Settings) -> Result<Estimate> {
    Ok(commands::estimate(file.runnable()?, &Options::from(tolerance), settings)?.estimate)
}

fn two_threads() -> Settings {
    Settings::new().threads(2)
}

fn logged(row: String) -> String {
    eprintln!("{row}");
    row
}

fn samples() -> Result<String> {
    let published = |name, assets, [low, high]: [f64; 2]| {
        (name, assets, Absolute((high - low) / 2.0), format!("{low:.3} to {high:.3}"))
    };
    let other = |name, answer: &str| (name, None, Relative(0.002), answer.into());
    let calls = MAX_CALLS[..3].iter().map(|own| published("max-call", Some(own.0), own.1));
    let others = [
        published("uneven-max-call", Some(20), [149.587, 149.970]),
        published("uneven-max-call", Some(50), [227.386, 228.386]),
        published("fractional", None, [0.336, 0.339]),
        other("swaption", "at least 454.4 ± 0.8"),
        other("geometric-150", "3.48421"),
        other("regression-design", "13.12157"),
    ];
    let measure = |(name, assets, tolerance, answer): (&str, Option<usize>, Tolerance, String)| {
        let file = model(name, assets)?;
        let run = |seed| solve(&file, tolerance, &two_threads().seed(seed));
        let runs = (0..SEEDS).map(run).collect::<Result<Vec<_>>>()?;
        let converged = runs.iter().filter(|own| own.run.status == Status::Converged).count();
        let seconds = || runs.iter().map(|own| own.run.seconds);
        let Estimate { interval: [low, high], bracket, .. } = &runs[0];
        Ok(logged(format!(
            "`{name}`{} | {answer} | {:.4} | {low:.4} to {high:.4} | {} | {converged} | {:.2} | {:.2}",
            assets.map_or(String::new(), |count| format!(", {count} assets")),
            tolerance.for_size(runs[0].value),
            if bracket.is_some() { "yes" } else { "no" },
            mean(seconds()),
            seconds().fold(0.0, f64::max),
        )))
    };
    let header = format!(
        "Problem | Known | Tolerance | 95% interval, seed 0 | Bracket | Converged, of {SEEDS} | Mean seconds | Most"
    );
    Ok(table(&header, calls.chain(others).map(measure).collect::<Result<Vec<_>>>()?))
}

fn within_a_minute() -> Result<String> {
    let measure = |(assets, [low, high]): (usize, [f64; 2])| {
        let file = model("max-call", Some(assets))?;
        let Estimate { interval: [lower, upper], run, .. } =
            solve(&file, Absolute((high - low) / 6.0), &two_threads().max_seconds(60.0))?;
        Ok(logged(format!(
            "{assets} | {low:.3} to {high:.3} | {lower:.3} to {upper:.3} | {:.2} | {:.1}",
            (upper - lower) / (high - low),
            run.seconds
        )))
    };
    let rows = MAX_CALLS.into_iter().map(measure).collect::<Result<Vec<_>>>()?;
    Ok(table(
        "Assets of the max-call | Published | 95% interval | Its width / theirs | Seconds",
        rows,
    ))
}

/// The mean seconds of two problems on one core. They take turns.
fn compare(what: &str, files: [ProblemFile; 2], tolerance: f64, seeds: u64) -> Result<String> {
    let mut seconds = [0.0; 2];
    for (seed, which) in (0..seeds).flat_map(|seed| [(seed, 0), (seed, 1)]) {
        let run = solve(&files[which], Relative(tolerance), &one_core().seed(seed))?.run;
        ensure!(run.status == Status::Converged, "{what}: a run ended as {}", run.status);
        seconds[which] += run.seconds / seeds as f64;
    }
    let [first, second] = seconds;
    let what = format!("{what}, to {}", Relative(tolerance));
    Ok(row(&what, first / second, format!("{first:.3} and {second:.3} s")))
}

/// A run whose peak memory is measured.
pub fn max_call(assets: usize) -> Result<Estimate> {
    solve(&model("max-call", Some(assets))?, Relative(0.002), &one_core())
}

fn growth() -> Result<String> {
    let max_call = |assets| model("max-call", Some(assets));
    let mut rows = Vec::new();
    for assets in [5, 20, 100] {
        let twin = changed(example("max-call-5")?, Some(("assets", assets)))?;
        let what = format!("The max-call on {assets} assets: a model / the built-in kind");
        rows.push(compare(&what, [max_call(assets)?, twin], 0.002, 10)?);
    }
    rows.push(compare("The max-call: 500 / 50 assets", [max_call(500)?, max_call(50)?], 0.002, 5)?);
    let [wide, narrow] = [peak_memory("assets:500")?, peak_memory("assets:50")?];
    rows.push(row(
        "Its memory: 500 / 50 assets",
        wide / narrow,
        format!("{wide:.0} and {narrow:.0} MB"),
    ));
    for (name, key) in [("swing", "rights"), ("energy-storage", "capacity")] {
        // With fewer dates than levels, most of those could never be used.
        let text = example(name)?
            .replace("repeat = 30", "repeat = 120")
            .replace("repeat = 48", "repeat = 120");
        text.contains("repeat = 120").then_some(()).context("the example has other dates now")?;
        let files = [changed(&text, Some((key, 100)))?, changed(&text, Some((key, 10)))?];
        rows.push(compare(
            &format!("`{name}` over 120 dates: {key} of 100 / 10"),
            files,
            0.002,
            3,
        )?);
    }
    Ok(table("Measure | Ratio | From", rows))
}

pub fn tables() -> Result<String> {
    Ok(growth()? + &samples()? + &within_a_minute()?)
}
