//! The cost of one tolerance against the number of stages, for each method.

use anyhow::Result;
use mcco_apps::commands::{self, Method, Options};
use mcco_apps::{Bermudan, Right};
use mcco_cli::chart::{Axis, Chart, Series};
use mcco_estimate::{Error, Run, Settings, Status, Tolerance};

use crate::markdown::{figure, table};

const DATES: [u32; 8] = [2, 3, 4, 5, 7, 10, 30, 100];

/// The run, if it converged in time.
fn attempt(method: Method, dates: u32) -> Result<Option<Run>> {
    let times: Vec<f64> = (1..=dates).map(|date| f64::from(date) / f64::from(dates)).collect();
    let put = Bermudan::builder(Right::Put, 40.0, &[36.0], &times)
        .rate(0.06)
        .volatility(&[0.2])
        .build()?;
    let mut options = Options::default();
    (options.method, options.tolerance) = (method, Some(Tolerance::Absolute(0.03)));
    match commands::estimate(&put, &options, &Settings::new().max_seconds(3.0)) {
        Err(Error::Stopped { .. }) => Ok(None),
        outcome => Ok(Some(outcome?.estimate.run).filter(|run| run.status == Status::Converged)),
    }
}

pub fn run() -> Result<String> {
    let (mut series, mut rows) = (Vec::new(), Vec::new());
    for method in [Method::Saa, Method::Mlmc, Method::Coupled, Method::Guided] {
        let runs = DATES
            .into_iter()
            .map_while(|dates| attempt(method, dates).transpose())
            .collect::<Result<Vec<_>>>()?;
        let cell = |i: usize| runs.get(i).map_or("–".into(), |run| format!("{:.3}", run.seconds));
        rows.push(format!(
            "{method} | {}",
            (0..DATES.len()).map(cell).collect::<Vec<_>>().join(" | ")
        ));
        series.push(
            Series::line(
                method.to_string(),
                DATES.iter().zip(&runs).map(|(&dates, run)| (f64::from(dates + 1), run.seconds)),
            )
            .marked(),
        );
    }
    let header =
        format!("Seconds, for T = | {}", DATES.map(|dates| (dates + 1).to_string()).join(" | "));
    let chart = Chart::new(
        "Time to a tolerance of 0.03",
        Axis::log("stages"),
        Axis::log("seconds"),
        series,
    );
    Ok(figure("horizon", "Time against the number of stages", &[chart])? + &table(&header, rows))
}
