//! The paper's search for the rate that minimises second moment times cost.

use anyhow::Result;
use mcco_apps::{Payoff, Stopping};
use mcco_cli::chart::{Axis, Chart, Series};
use mcco_estimate::{Columns, Plan, Settings, estimate_with};
use mcco_oracle::GaussianVar;
use mcco_oracle::nalgebra::DMatrix;

use crate::markdown::{figure, table};
use crate::statistics::convex_fit;

const PUBLISHED: [(Option<u32>, f64); 4] =
    [(Some(9), 0.59), (Some(10), 0.58), (Some(11), 0.59), (None, 0.60)];

/// The basket put with a standard normal in place of the mean price.
struct NormalPut {
    strike: f64,
}

impl Payoff for NormalPut {
    fn pay(&self, _stage: usize, states: Columns<'_>, payoffs: &mut [f64]) {
        payoffs
            .iter_mut()
            .zip(states.column(0))
            .for_each(|(payoff, price)| *payoff = (self.strike - price).max(0.0));
    }
}

fn work(strike: f64, rate: f64, level: Option<u32>, trees: u64) -> Result<f64> {
    let normals = GaussianVar::builder(1)
        .initial_covariance(DMatrix::identity(1, 1))
        .covariance(DMatrix::identity(1, 1))
        .build()?;
    let problem =
        Stopping::new(normals, 4, NormalPut { strike })?.with_discounts(&[(-0.05f64).exp()])?;
    let plan = Plan::mlmc(trees, &[rate; 3], &[level; 3])?;
    let result = estimate_with(&problem, &plan, &Settings::new().max_scenarios(300_000_000))?;
    let second_moment =
        result.value.powi(2) + result.std_error.powi(2) * (result.run.trees - 1) as f64;
    Ok(second_moment * plan.expected_scenarios_per_tree())
}

pub fn canary() -> Result<f64> {
    work(0.0, 0.6, Some(9), 10_000)
}

/// The best rate, and the chart that shows it.
fn search(strike: f64, level: Option<u32>, title: &str) -> Result<(f64, Chart)> {
    let rates: Vec<f64> = (51..=70).map(|percent| f64::from(percent) / 100.0).collect();
    let measured = rates
        .iter()
        .map(|&rate| work(strike, rate, level, 1_000_000))
        .collect::<Result<Vec<_>>>()?;
    let fit = convex_fit(&measured);
    let best = (0..fit.len()).min_by(|&i, &j| fit[i].total_cmp(&fit[j])).unwrap_or(0);
    let series = [
        Series::line("measured", rates.iter().copied().zip(measured)).markers_only(),
        Series::line("convex fit", rates.iter().copied().zip(fit)),
    ];
    Ok((
        rates[best],
        Chart::new(title, Axis::linear("rate"), Axis::log("second moment × cost"), series),
    ))
}

pub fn run() -> Result<String> {
    let (mut rows, mut charts) = (Vec::new(), Vec::new());
    for (level, published) in PUBLISHED {
        let name = level.map_or("∞".into(), |level| level.to_string());
        let (best, chart) = search(0.0, level, &format!("M = {name}, strike 0"))?;
        rows.push(format!(
            "{name} | {best:.2} | {:.2} | {published:.2}",
            search(100.0, level, "")?.0
        ));
        charts.push(chart);
    }
    Ok(figure("rate-search", "Second moment times cost against the rate", &charts)?
        + &table("M | Best rate, strike 0 | Best rate, strike 100 | Published", rows))
}
