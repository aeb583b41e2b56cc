//! Error against scenarios and against seconds: SAA, the paper's MLMC and the tuned estimator.

use anyhow::Result;
use mcco_apps::commands::Method;
use mcco_benches::reference::{Reference, short_horizons};
use mcco_cli::chart::{Axis, Chart, Series};
use mcco_estimate::{Estimate, Plan, Settings, estimate_with};

use crate::markdown::{figure, table};
use crate::statistics::mean;

const SEEDS: u64 = 12;
const BUDGETS: [f64; 4] = [1e5, 6e5, 3e6, 2e7];

struct Point {
    scenarios: f64,
    seconds: f64,
    error: f64,
}

fn measure(
    reference: &Reference,
    run: impl Fn(&Settings) -> Result<Estimate, mcco_estimate::Error>,
) -> Result<Point> {
    let runs =
        (0..SEEDS).map(|seed| run(&Settings::new().seed(seed))).collect::<Result<Vec<_>, _>>()?;
    Ok(Point {
        scenarios: mean(runs.iter().map(|run| run.run.scenarios as f64)),
        seconds: mean(runs.iter().map(|run| run.run.seconds)),
        error: mean(runs.iter().map(|run| (run.value - reference.truth).powi(2))).sqrt(),
    })
}

/// For each budget, the candidate with the least error. Their biases are found against the truth,
/// which favours them over a pilot that has to estimate it.
fn best_of(reference: &Reference, candidates: &[Plan]) -> Result<Vec<Point>> {
    let problem = reference.runnable().problem();
    let sized = |plan: &Plan, budget: f64| {
        plan.with_trees(((budget / plan.expected_scenarios_per_tree()) as u64).max(2))
    };
    let trial = |plan| Ok(estimate_with(problem, sized(plan, 6e7)?, &Settings::new().seed(SEEDS))?);
    let trials = candidates.iter().map(trial).collect::<Result<Vec<_>>>()?;
    let best_for = |budget: f64| {
        let squared_error = |trial: &&Estimate| {
            (trial.value - reference.truth).powi(2) + trial.std_error.powi(2) * (6e7 / budget - 1.0)
        };
        let best = trials
            .iter()
            .min_by(|a, b| squared_error(a).total_cmp(&squared_error(b)))
            .unwrap_or(&trials[0]);
        let plan = sized(&best.run.plan, budget)?;
        measure(reference, |settings| estimate_with(problem, &plan, settings))
    };
    BUDGETS.into_iter().map(best_for).collect()
}

pub fn run() -> Result<String> {
    let references = short_horizons();
    let sine_rates = mcco_benches::baseline::sine_rates().to_vec();
    let cases = [
        (&references[0], sine_rates, [0.008, 0.003, 0.001, 0.0004]),
        (&references[1], vec![0.59; 3], [0.05, 0.02, 0.008, 0.004]),
    ];
    let (mut charts, mut rows) = (Vec::new(), Vec::new());
    for (reference, rates, tolerances) in cases {
        // A deterministic root is best given one tree with very many children, which is pooling.
        let saa = |n: u64| {
            if rates.len() == 3 {
                Plan::pooled(1, Plan::saa(1, &[n, n])?.rules().to_vec())
            } else {
                Plan::saa(1, &[n, n])
            }
        };
        let saa = [4, 6, 9, 14, 20, 30, 45, 70, 100]
            .map(saa)
            .into_iter()
            .collect::<Result<Vec<_>, _>>()?;
        let mlmc = [5, 7, 9, 11]
            .map(|level| Plan::mlmc(1, &rates, &vec![Some(level); rates.len()]))
            .into_iter()
            .collect::<Result<Vec<_>, _>>()?;
        let tuned = |method| {
            tolerances
                .into_iter()
                .map(|tolerance| {
                    measure(reference, |settings| reference.run(method, tolerance, settings))
                })
                .collect::<Result<Vec<_>>>()
        };
        let curves = [
            ("SAA, best branching", best_of(reference, &saa)?),
            ("Paper's MLMC, best M", best_of(reference, &mlmc)?),
            ("Tuned coupled sum", tuned(Method::Coupled)?),
        ];
        for (label, cost) in [
            ("scenarios", (|point| point.scenarios) as fn(&Point) -> f64),
            ("seconds", |point| point.seconds),
        ] {
            let series = curves.iter().map(|(name, points)| {
                Series::line(*name, points.iter().map(|point| (cost(point), point.error))).marked()
            });
            charts.push(Chart::new(
                reference.name,
                Axis::log(label),
                Axis::log("root mean squared error"),
                series,
            ));
        }
        for (name, points) in &curves {
            let Point { scenarios, seconds, error } = points[points.len() - 1];
            rows.push(format!(
                "{} | {name} | {scenarios:.1e} | {seconds:.3} | {error:.1e}",
                reference.name
            ));
        }
    }
    Ok(figure("frontier", "Error against scenarios and against seconds", &charts)?
        + &table("Problem | Last point of | Scenarios | Seconds | Error", rows))
}
