//! The paper's third experiment: Adam on the robust bandit, with several gradient estimators.

use anyhow::Result;
use mcco_apps::bandit::{CostNoise, Proposal, paper_instance};
use mcco_cli::chart::{Axis, Chart, Series};
use mcco_estimate::{Error, Plan, Settings};
use mcco_gradient::{GradientSampler, Search, optimize};
use mcco_optim::{Adam, Iterate, Minimizer};

use crate::markdown::{figure, table};
use crate::statistics::{in_parallel, mean};

const RUNS: u64 = 20;
/// About what 2,000 steps of the paper's larger MLMC plan take.
const BUDGET: u64 = 40_000_000;
const MARKS: u64 = 10;

/// One run's iterates, and its result.
type Path = (Vec<Iterate>, Vec<f64>);

/// The paper's Adam: the gradient is clipped before the ridge is added, and λ is a softplus.
fn published_adam(noise: CostNoise, plan: &Plan, settings: &Settings) -> Result<Path> {
    let bandit = paper_instance(noise).proposal(Proposal::Uniform).ridge(0.0).build()?;
    let set = bandit.feasible_set()?;
    let minimizer = Minimizer::new(Adam::new(&[0.75, 0.025, 0.025])?, 2000)
        .within(&set)
        .softplus(&[0])
        .clip(&[100.0, 50.0, 50.0])
        .ridge(&[0.0, 0.005, 0.005]);
    let trace = minimizer
        .run(&[50.0, 0.0, 0.0], &mut GradientSampler::new(&bandit, plan, settings)?)
        .map_err(Error::from)?
        .trace;
    let later_mean =
        (0..3).map(|i| mean(trace[trace.len() / 2..].iter().map(|iterate| iterate.x[i]))).collect();
    Ok((trace, later_mean))
}

fn tuned(noise: CostNoise, proposal: Proposal, settings: &Settings) -> Result<Path> {
    let bandit = paper_instance(noise).proposal(proposal).build()?;
    let found =
        optimize(&bandit, &Search::over(&bandit.feasible_set()?), &settings.clone().trace(true))?;
    Ok((found.trace, found.x))
}

pub fn canary() -> Result<f64> {
    Ok(tuned(CostNoise::Gaussian, Proposal::Importance, &Settings::new().max_scenarios(2_000_000))?
        .1[0])
}

/// The mean over runs, and the half-width of its 95% interval.
fn spread(values: &[f64]) -> (f64, f64) {
    let centre = mean(values.iter().copied());
    (
        centre,
        1.96 * (mean(values.iter().map(|value| (value - centre).powi(2)))
            / (values.len() - 1) as f64)
            .sqrt(),
    )
}

pub fn run() -> Result<String> {
    let exact = paper_instance(CostNoise::None).build()?;
    let best = exact.exact_minimum()?;
    // λ, θ₁, θ₂ and the exact optimality gap.
    let measures = |x: &[f64]| Ok([x[0], x[1], x[2], exact.exact(x)?.0 - best.value]);
    let estimators = [
        ("MLMC (9, 5)", Some(Plan::mlmc(1000, &[0.5; 2], &[Some(9), Some(5)])?)),
        ("MLMC (10, 6)", Some(Plan::mlmc(1000, &[0.5; 2], &[Some(10), Some(6)])?)),
        ("SAA (100, 200, 200)", Some(Plan::saa(100, &[200, 200])?)),
        ("SAA (1, 200, 200)", Some(Plan::saa(1, &[200, 200])?)),
        ("Tuned, uniform draws", None),
        ("Tuned", None),
    ];
    let (mut text, mut rows) = (String::new(), Vec::new());
    for (noise, name) in [(CostNoise::Gaussian, "Gaussian"), (CostNoise::LogNormal, "log-normal")] {
        let mut panels = [(); 4].map(|()| Vec::new());
        for (label, plan) in &estimators {
            eprintln!("      {name} costs, {label}");
            let runs = in_parallel(RUNS, |seed| {
                let settings = Settings::new().seed(seed).threads(1).max_scenarios(BUDGET);
                let (trace, x) = plan.as_ref().map_or_else(
                    || {
                        tuned(
                            noise,
                            if *label == "Tuned" {
                                Proposal::Importance
                            } else {
                                Proposal::Uniform
                            },
                            &settings,
                        )
                    },
                    |plan| published_adam(noise, plan, &settings),
                )?;
                let at = |mark| {
                    measures(
                        &trace[trace
                            .partition_point(|iterate| iterate.cost <= mark * BUDGET / MARKS)
                            - 1]
                        .x,
                    )
                };
                Ok(((0..=MARKS).map(at).collect::<Result<Vec<_>>>()?, measures(&x)?))
            })?;
            for (i, panel) in panels.iter_mut().enumerate() {
                let point = |mark: u64| {
                    let (centre, half) = spread(
                        &runs.iter().map(|(marks, _)| marks[mark as usize][i]).collect::<Vec<_>>(),
                    );
                    ((mark * BUDGET / MARKS) as f64, centre, half)
                };
                panel
                    .push(Series::banded(if i == 0 { *label } else { "" }, (0..=MARKS).map(point)));
            }
            let cells = [0, 1, 2, 3]
                .map(|i| spread(&runs.iter().map(|(_, end)| end[i]).collect::<Vec<_>>()))
                .map(|(centre, half)| {
                    if centre < 0.01 {
                        format!("{centre:.4} ± {half:.4}")
                    } else {
                        format!("{centre:.3} ± {half:.3}")
                    }
                });
            rows.push(format!("{name} | {label} | {}", cells.join(" | ")));
        }
        let charts =
            panels.into_iter().zip(["λ", "θ₁", "θ₂", "exact optimality gap"]).enumerate().map(
                |(i, (mut series, title))| {
                    series.extend(best.x.get(i).map(|&optimum| Series::reference("", optimum)));
                    Chart::new(
                        format!("{title}, {name} costs"),
                        Axis::linear("scenarios"),
                        if i == 3 { Axis::log(title) } else { Axis::linear(title) },
                        series,
                    )
                },
            );
        text += &figure(
            &format!("bandit-{}", name.to_lowercase()),
            &format!("Iterates under {name} costs"),
            &charts.collect::<Vec<_>>(),
        )?;
    }
    rows.push(format!(
        "any | Exact optimum | {:.3} | {:.3} | {:.3} | 0",
        best.x[0], best.x[1], best.x[2]
    ));
    Ok(table("Costs | Gradient | λ | θ₁ | θ₂ | Optimality gap", rows) + &text)
}
