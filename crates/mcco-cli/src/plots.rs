//! What `--plot` draws.

use std::path::Path;

use mcco_cli::chart::{self, Axis, Chart, Series};
use mcco_estimate::{Bracket, Diagnosis, Estimate, InvalidInput, LevelDiagnosis, Run, Rung};

use crate::failure::Failure;

/// More lines or panels than this cannot be told apart.
const MOST_SHOWN: usize = 6;

/// Refuses before the run a path that would fail after it, or would overwrite another kind of file.
pub fn check_path(path: &Path) -> Result<(), InvalidInput> {
    if !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("svg")) {
        return Err(InvalidInput::new("plot", path.display(), "a file name that ends in .svg"));
    }
    if path.parent().is_some_and(|folder| folder != Path::new("") && !folder.is_dir()) {
        return Err(InvalidInput::new("plot", path.display(), "in a folder that exists"));
    }
    Ok(())
}

pub fn save(path: &Path, charts: &[Chart]) -> Result<(), Failure> {
    let written = chart::svg(charts).and_then(|text| std::fs::write(path, text));
    written.map_err(|error| Failure {
        code: 1,
        message: format!("cannot write {}: {error}", path.display()),
    })
}

/// How the bracket closed, through the trials and the main run, or else how the value settled.
pub fn estimate(title: &str, estimate: &Estimate) -> Vec<Chart> {
    let run = &estimate.run;
    let Some(last) = estimate.bracket else {
        return convergence(title, run, &[estimate.value], &[estimate.std_error]);
    };
    let earlier = run
        .trace
        .iter()
        .filter_map(|point| Some((point.scenarios as f64, *point.brackets.as_ref()?.first()?)));
    let points: Vec<(f64, Bracket)> = earlier.chain([(run.scenarios as f64, last)]).collect();
    let end = |label, part: fn(&Bracket) -> (f64, f64)| {
        Series::banded(
            label,
            points.iter().map(|(x, bracket)| (*x, part(bracket).0, 1.96 * part(bracket).1)),
        )
        .marked()
    };
    let width = |label, part: fn(&Bracket) -> f64| {
        Series::line(label, points.iter().map(|(x, bracket)| (*x, part(bracket)))).marked()
    };
    let ends = [
        end("upper", |bracket| (bracket.upper, bracket.upper_std_error)),
        end("lower", |bracket| (bracket.lower, bracket.lower_std_error)),
    ];
    let widths = [
        width("95% interval", |bracket| bracket.interval()[1] - bracket.interval()[0]),
        width("bracket", |bracket| bracket.upper - bracket.lower),
    ];
    let scenarios = Axis::log("scenarios, tuning included");
    vec![
        Chart::new(title, scenarios.clone(), Axis::linear("bracket ± 1.96 standard errors"), ends),
        Chart::new(title, scenarios, Axis::log("width"), widths),
    ]
}

/// How each coordinate settled, ending at its final value and standard error.
pub fn convergence(title: &str, run: &Run, values: &[f64], std_errors: &[f64]) -> Vec<Chart> {
    let chart = |i: usize| {
        // The first few trees would set the scale for all the rest.
        let settled = run.trace.iter().filter(|point| point.std_errors[i] <= 12.0 * std_errors[i]);
        let points = settled.map(|point| (point.scenarios, point.values[i], point.std_errors[i]));
        let points = points.chain([(run.scenarios, values[i], std_errors[i])]);
        let mut series = Series::banded(
            "",
            points.map(|(scenarios, value, error)| (scenarios as f64, value, 1.96 * error)),
        );
        if run.trace.len() < 2 {
            series = series.marked();
        }
        let label =
            if values.len() == 1 { "estimate".into() } else { format!("coordinate {}", i + 1) };
        Chart::new(
            title,
            Axis::log("scenarios, pilot included"),
            Axis::linear(label + " ± 1.96 standard errors"),
            [series],
        )
    };
    (0..values.len().min(MOST_SHOWN)).map(chart).collect()
}

pub fn diagnosis(title: &str, diagnosis: &Diagnosis) -> Vec<Chart> {
    let chart = |label: &str, measure: fn(&Rung) -> f64| {
        let points = diagnosis
            .rungs
            .iter()
            .zip(1..)
            .map(|(rung, number)| (f64::from(number), measure(rung)));
        Chart::new(
            title,
            Axis::linear("rung"),
            Axis::log(label),
            [Series::line("", points).marked()],
        )
    };
    let rungs = [
        chart("variance of a guided path", |rung| rung.variance),
        chart("width", |rung| rung.width),
    ];
    match (diagnosis.rungs.is_empty(), diagnosis.stages.is_empty()) {
        (true, _) => levels(title, diagnosis),
        (false, true) => rungs.into(),
        (false, false) => levels(title, diagnosis).into_iter().chain(rungs).collect(),
    }
}

fn levels(title: &str, diagnosis: &Diagnosis) -> Vec<Chart> {
    let chart = |label: &str, measure: fn(&LevelDiagnosis) -> f64| {
        let series = diagnosis.stages.iter().take(MOST_SHOWN).map(|stage| {
            let points = stage.levels.iter().map(|level| (f64::from(level.level), measure(level)));
            Series::line(format!("stage {}", stage.stage), points).marked()
        });
        Chart::new(title, Axis::linear("level"), Axis::log(label), series)
    };
    vec![
        chart("size of the mean", |level| level.mean.abs()),
        chart("variance", |level| level.variance),
        chart("kurtosis", |level| level.kurtosis.unwrap_or(f64::NAN)),
        chart("cost in nodes", |level| level.cost),
    ]
}

pub fn iterates(title: &str, optimum: &mcco_gradient::Optimum) -> Vec<Chart> {
    let chart = |(i, &result): (usize, &f64)| {
        let path = Series::line(
            "iterates",
            optimum.trace.iter().map(|iterate| (iterate.cost as f64, iterate.x[i])),
        );
        Chart::new(
            title,
            Axis::linear("scenarios"),
            Axis::linear(format!("coordinate {}", i + 1)),
            [path, Series::reference("result", result)],
        )
    };
    optimum.x.iter().enumerate().take(MOST_SHOWN).map(chart).collect()
}
