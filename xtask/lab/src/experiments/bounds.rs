//! Guaranteed cost against accuracy, and how far it lies above what a run needs.

use anyhow::Result;
use mcco_bounds::{Constants, Magnitude, mlmc, saa};
use mcco_cli::chart::{Axis, Chart, Series};
use mcco_estimate::{Nest, Noise, Settings, estimate_with};

use crate::markdown::{figure, table};
use crate::statistics::mean;

/// Every constant is 1.
fn unit(stages: usize, smooth: bool) -> Result<Constants> {
    let ones = vec![1.0; stages];
    let constants =
        Constants::new(&ones)?.sigma(&ones)?.dimensions(&vec![1; stages])?.moment(1.0)?;
    Ok(if smooth { constants.smoothness(&ones)? } else { constants })
}

fn costs(constants: &Constants, epsilon: f64) -> Result<[Magnitude; 2]> {
    Ok([
        saa::for_mse(constants, epsilon)?.scenarios,
        mlmc::for_mse(constants, epsilon)?.expected_scenarios,
    ])
}

/// E sin(ξ₁ + E sin(ξ₂ − E ξ₃)) for independent ξ, uniform on (0, 1). Every unit constant holds.
fn bounded_sines() -> (Nest, f64) {
    let uniform = |_, noise: &mut Noise| noise.uniform();
    let nest = Nest::new()
        .stage(uniform, |xi, inner, _| libm::sin(xi + inner))
        .stage(uniform, |xi, inner, _| libm::sin(xi - inner))
        .stage(uniform, |xi, _, _| xi);
    (nest, 1.0 - 1f64.cos())
}

pub fn canary() -> Result<f64> {
    Ok(costs(&unit(3, true)?, 0.01)?[1].log10() + super::accuracy::canary()?)
}

pub fn run() -> Result<String> {
    let mut charts = Vec::new();
    for (smooth, title) in [(false, "Lipschitz integrands"), (true, "Smooth integrands")] {
        let mut series = Vec::new();
        for (color, stages) in [2, 3, 4].into_iter().enumerate() {
            let points = (1..=10)
                .map(|digits| {
                    Ok((0.1f64.powi(digits), costs(&unit(stages, smooth)?, 0.1f64.powi(digits))?))
                })
                .collect::<Result<Vec<_>>>()?;
            let curve = |i: usize| {
                points.iter().map(move |(epsilon, costs)| (*epsilon, 10f64.powf(costs[i].log10())))
            };
            series.push(Series::line(format!("T = {stages}"), curve(0)).colored(color));
            series.push(Series::line("", curve(1)).marked().colored(color));
        }
        charts.push(Chart::new(
            format!("{title}: SAA plain, MLMC dotted"),
            Axis::log("ε"),
            Axis::log("guaranteed scenarios"),
            series,
        ));
    }
    let (nest, truth) = bounded_sines();
    let runs = (0..20)
        .map(|seed| estimate_with(&nest, 0.001, &Settings::new().seed(seed)))
        .collect::<Result<Vec<_>, _>>()?;
    let error = mean(runs.iter().map(|run| (run.value - truth).powi(2))).sqrt();
    let ([rough_saa, rough_mlmc], [smooth_saa, smooth_mlmc]) =
        (costs(&unit(3, false)?, 0.001)?, costs(&unit(3, true)?, 0.001)?);
    let rows = [
        format!("SAA theorem, Lipschitz | {rough_saa}"),
        format!("MLMC theorem, Lipschitz | {rough_mlmc}"),
        format!("SAA theorem, smooth | {smooth_saa}"),
        format!("MLMC theorem, smooth | {smooth_mlmc}"),
        format!(
            "Tuned coupled sum, measured error {error:.1e} over 20 seeds | {:.1e}",
            mean(runs.iter().map(|run| run.run.scenarios as f64))
        ),
    ];
    Ok(figure("bounds", "Guaranteed cost against accuracy", &charts)?
        + &table("Source | Scenarios for ε = 0.001", rows))
}
