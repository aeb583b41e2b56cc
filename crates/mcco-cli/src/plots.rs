//! What `--plot` draws.

use std::path::Path;

use mcco_cli::chart::{self, Axis, Chart, Series};
use mcco_estimate::{Bracket, Diagnosis, Estimate, InvalidInput, LevelDiagnosis, Run, Rung};

use mcco_guided::{Risk, Sensitivities, Sensitivity};

use crate::failure::Failure;

/// More lines or panels than this cannot be told apart.
pub const MOST_SHOWN: usize = 6;

/// Refuses before the run a path that would fail after it, or would overwrite another kind of file.
pub fn check_path(option: &str, path: &Path) -> Result<(), InvalidInput> {
    let ending = match option {
        "plot" => "svg",
        "save" => "json",
        other => other,
    };
    if !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(ending)) {
        let allowed = format!("a file name that ends in .{ending}");
        return Err(InvalidInput::new(option, path.display(), allowed));
    }
    if path.parent().is_some_and(|folder| folder != Path::new("") && !folder.is_dir()) {
        return Err(InvalidInput::new(option, path.display(), "in a folder that exists"));
    }
    Ok(())
}

pub fn write(path: &Path, text: std::io::Result<String>) -> Result<(), Failure> {
    let written = text.and_then(|text| std::fs::write(path, text));
    written.map_err(|error| Failure {
        code: 1,
        message: format!("cannot write {}: {error}", path.display()),
    })
}

pub fn save(path: &Path, charts: &[Chart]) -> Result<(), Failure> {
    write(path, chart::svg(charts))
}

/// Each entry's value, with its interval.
fn bars(title: String, label: &str, entries: Vec<(f64, [f64; 2])>) -> Chart {
    let places = Axis::whole("entry").within(0.0..entries.len() as f64 + 1.0);
    let bar = |((value, [low, high]), entry): ((f64, [f64; 2]), u32)| {
        (f64::from(entry), value, (high - low) / 2.0)
    };
    let bars = Series::bars(entries.into_iter().zip(1..).map(bar));
    Chart::new(title, places, Axis::linear(format!("{label}, with its 95% interval")), [bars])
}

/// A panel for each name, since each has a unit of its own.
pub fn sensitivities(title: &str, result: &Sensitivities) -> Vec<Chart> {
    let chart = |(name, own): (&String, &Sensitivity)| {
        let entries = own.value.iter().copied().zip(own.interval.iter().copied());
        bars(format!("{title}: {name}"), "derivative", entries.collect())
    };
    result.sensitivities.iter().take(4 * MOST_SHOWN).map(chart).collect()
}

/// The distribution of the loss and its tail, with the answers marked.
pub fn risk(title: &str, risk: &Risk) -> Vec<Chart> {
    let all = &risk.exceedance;
    let first = all.iter().rposition(|point| point[1] > 1.0 - 1e-4).unwrap_or(0);
    let last = all.iter().rposition(|point| point[1] > 0.0).unwrap_or(0).max(first);
    // The next point may lie far beyond any loss.
    let is_near = all
        .get(last + 1)
        .is_some_and(|next| next[0] - all[last][0] <= (all[last][0] - all[first][0]) / 10.0);
    let seen = &all[first..=last + usize::from(is_near)];
    let likely = 0.5f64.max(1.0 - risk.tail.level.unwrap_or(1.0));
    let tail = &seen[seen.iter().rposition(|point| point[1] > likely).unwrap_or(0)..];
    // The grid is far finer near the quantile than a histogram can bear.
    let least_width = (seen[seen.len() - 1][0] - seen[0][0]) / 60.0;
    let mut edges = seen.to_vec();
    edges.dedup_by(|next, kept| next[0] - kept[0] <= least_width);
    let steps = edges.windows(2).flat_map(|bin| {
        [0, 1].map(|end| (bin[end][0], (bin[0][1] - bin[1][1]).max(0.0) / (bin[1][0] - bin[0][0])))
    });
    let marks = [
        ("value at risk", risk.value_at_risk.map(|answer| answer.value)),
        ("expected shortfall", risk.expected_shortfall.map(|answer| answer.value)),
        ("threshold", risk.tail.threshold),
    ];
    let chart = |axis, series| {
        let marks = marks.iter().filter_map(|&(label, loss)| Some(Series::upright(label, loss?)));
        Chart::new(title, Axis::linear("loss"), axis, [series].into_iter().chain(marks))
    };
    vec![
        chart(Axis::linear("density"), Series::line("", steps)),
        chart(
            Axis::log("probability of a greater loss"),
            Series::line("", tail.iter().map(|point| (point[0], point[1]))),
        ),
    ]
}

/// How the bracket closed, through the trials and the main run, or else how the value settled.
pub fn estimate(title: &str, estimate: &Estimate) -> Vec<Chart> {
    let run = &estimate.run;
    if !estimate.values.is_empty() {
        let entries = estimate.values.iter().map(|own| (own.value, own.interval));
        return vec![bars(title.into(), "value", entries.collect())];
    }
    let Some(last) = estimate.bracket else {
        return convergence(title, run, &[estimate.value], &[estimate.std_error]);
    };
    let first = |point: &mcco_estimate::TracePoint| {
        Some((point.scenarios as f64, *point.brackets.as_ref()?.first()?))
    };
    let earlier = run.trace.iter().filter_map(first);
    let points: Vec<(f64, Bracket)> = earlier.chain([(run.scenarios as f64, last)]).collect();
    let end = |label, part: fn(&Bracket) -> (f64, f64)| {
        let band = points.iter().map(|(x, bracket)| (*x, part(bracket).0, 1.96 * part(bracket).1));
        Series::banded(label, band).marked()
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
        let band = points.map(|(scenarios, value, error)| (scenarios as f64, value, 1.96 * error));
        let mut series = Series::banded("", band);
        if run.trace.len() < 2 {
            series = series.marked();
        }
        let label =
            if values.len() == 1 { "estimate".into() } else { format!("coordinate {}", i + 1) };
        let values = Axis::linear(label + " ± 1.96 standard errors");
        Chart::new(title, Axis::log("scenarios, pilot included"), values, [series])
    };
    (0..values.len().min(MOST_SHOWN)).map(chart).collect()
}

pub fn diagnosis(title: &str, diagnosis: &Diagnosis) -> Vec<Chart> {
    let chart = |label: &str, measure: fn(&Rung) -> f64| {
        let points = (1..).map(f64::from).zip(diagnosis.rungs.iter().map(measure));
        let series = [Series::line("", points).marked()];
        Chart::new(title, Axis::linear("trial"), Axis::log(label), series)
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
        let path = optimum.trace.iter().map(|iterate| (iterate.cost as f64, iterate.x[i]));
        let series = [Series::line("iterates", path), Series::reference("result", result)];
        let coordinate = Axis::linear(&optimum.names[i]);
        Chart::new(title, Axis::linear("scenarios"), coordinate, series)
    };
    optimum.x.iter().enumerate().take(MOST_SHOWN).map(chart).collect()
}
