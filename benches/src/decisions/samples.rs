//! The files of `problems/decisions`, and the example `budget`.

use mcco_oracle::nalgebra::{Matrix3, Vector3};
use mcco_simd::normal::density;

use super::{Case, least, over_normal, over_poisson, positive_part, provided, sold};
use crate::exact::normal_cdf;

fn text(name: &str) -> String {
    let path = format!("{}/problems/decisions/{name}.toml", env!("CARGO_MANIFEST_DIR"));
    let own = |_| std::fs::read_to_string(path).expect("the file exists");
    mcco_apps::files::example(name).map_or_else(own, String::from)
}

macro_rules! cases {
    ($($name:literal: $objective:expr, $best:expr;)*) => {
        vec![$(Case {
            name: $name,
            text: text($name),
            objective: Box::new($objective),
            best: $best,
        }),*]
    };
}

/// Each with its least or largest value.
pub fn samples() -> Vec<Case> {
    let backlogs = backlogs();
    let base_stock = move |level: f64| {
        let cost = |left: f64| left + 10.0 * positive_part(-left, 3.0);
        backlogs.iter().map(|(backlog, weight)| weight * cost(level - backlog - 10.0)).sum::<f64>()
    };
    let newsvendor = |order: f64| 2.0 * order - 5.0 * sold(order, 100.0, 20.0);
    let price =
        |price: f64| -price * over_poisson(80.0 * (-price / 20.0).exp(), |count| count.min(20.0));
    let least_stock = least(&base_stock, [10.0, 20.0]);
    cases! {
        "newsvendor": move |x: &[f64]| newsvendor(x[0]), least(newsvendor, [50.0, 200.0]);
        "far-start": |x: &[f64]| far_start(x[0]), least(far_start, [1e4, 1e5]);
        "two-scales": |x: &[f64]| 2e6 / x[0] + 0.01 * x[0] + 0.1 / x[1] + 10.0 * x[0] * x[1], 500.0;
        "valley": |x: &[f64]| (x[0] + x[1] - 2.0).powi(2) + (0.01 * x[1] - 1.0).powi(2) + 0.25, 0.25;
        "saddle": |x: &[f64]| (x[0] * x[1] - 2.0).powi(2) + 1.0 + 0.1 * (x[0] * x[0] + x[1] * x[1]), 1.39;
        "budget": budget, budget(&[92.479, 40.947, 36.769]);
        "risk-limit": risk_limit, 7.776_85;
        "least-shortfall": least_shortfall, least_shortfall(&[0.64129, 0.25863, 0.10008, 8.9163]);
        "nested-shortfall": nested_shortfall, nested_shortfall(&[0.54242, 8.4831]);
        "base-stock": move |x: &[f64]| base_stock(x[0]), least_stock;
        "price": move |x: &[f64]| price(x[0]), least(price, [20.0, 40.0]);
        "reorder": reorder, reorder(&[7.752, 41.792]);
        "servers": |x: &[f64]| servers(x[0]), servers(15.0);
        "mean-deviation": |x: &[f64]| mean_deviation(x[0]), least(mean_deviation, [0.0, 1.0]);
        "dose": |x: &[f64]| dose(x[0]), dose(3.3737);
        "entropic-hedge": entropic_hedge, entropic_hedge(&[1.12855, 0.41142]);
    }
}

fn far_start(copies: f64) -> f64 {
    let z = (copies / 4e4).ln() / 0.4;
    let sold = 4e4 * 0.08f64.exp() * normal_cdf(z - 0.4) + copies * normal_cdf(-z);
    3.0 * copies - 9.0 * sold
}

fn budget(x: &[f64]) -> f64 {
    let sales =
        5.0 * sold(x[0], 100.0, 20.0) + 9.0 * sold(x[1], 60.0, 15.0) + 8.0 * sold(x[2], 40.0, 12.0);
    let cost = 2.0 * x[0] + 5.0 * x[1] + 3.0 * x[2];
    provided(cost, 500.0, sales - cost)
}

/// The mean and the standard deviation of a portfolio's gain, in percent.
fn portfolio(weights: &[f64]) -> [f64; 2] {
    let weights = Vector3::from_column_slice(&weights[..3]);
    let covariance = Matrix3::new(100.0, 20.0, 10.0, 20.0, 225.0, 120.0, 10.0, 120.0, 625.0);
    let mean = weights.dot(&Vector3::new(4.0, 7.0, 11.0));
    [provided((weights.sum() - 1.0).abs(), 1e-8, mean), weights.dot(&(covariance * weights)).sqrt()]
}

fn risk_limit(x: &[f64]) -> f64 {
    let [mean, deviation] = portfolio(x);
    provided(deviation, 11.0, positive_part(mean + 5.0, deviation) - 5.0)
}

fn least_shortfall(x: &[f64]) -> f64 {
    let [mean, deviation] = portfolio(x);
    x[3] + positive_part(-mean - x[3], deviation) / 0.05
}

fn nested_shortfall(x: &[f64]) -> f64 {
    over_normal(|z| {
        let spot = 100.0 * (0.3 * z / 12f64.sqrt() - 0.09 / 24.0).exp();
        let above = (spot / 100.0).ln() / 0.15 + 0.075;
        let call = spot * normal_cdf(above) - 100.0 * normal_cdf(above - 0.15);
        x[1] + (call - x[0] * (spot - 100.0) - x[1]).max(0.0) / 0.1
    })
}

/// How far the plant is behind, on a grid, with the expected number of periods at each point.
fn backlogs() -> Vec<(f64, f64)> {
    const SPACING: f64 = 0.1;
    let (mut chances, mut periods) = (vec![0.0; 500], vec![0.0; 500]);
    let moves = Vec::from_iter(
        (-200..200).map(|k| (k, density((f64::from(k) * SPACING + 2.0) / 3.0) * SPACING / 3.0)),
    );
    chances[0] = 1.0;
    for _ in 0..50 {
        mcco_simd::add_scaled(&mut periods, 1.0, &chances);
        let before = std::mem::replace(&mut chances, vec![0.0; 500]);
        for (from, chance) in (0..).zip(before) {
            moves
                .iter()
                .for_each(|(by, own)| chances[(from + by).clamp(0, 499) as usize] += chance * own);
        }
    }
    (0..).map(|k| f64::from(k) * SPACING).zip(periods).collect()
}

/// Each order starts afresh, and the demands that it covers are a Poisson count.
fn reorder(x: &[f64]) -> f64 {
    let (high, span) = (x[1], x[1] - x[0]);
    let arrivals =
        |count: usize, used: f64| over_poisson(used / 10.0, |own| f64::from(own == count as f64));
    let cost = |stock: f64| stock - 10.0 + 100.0 * (-stock / 10.0).exp();
    let at_age = |age: usize| {
        let places = (0..200).map(|k| (f64::from(k) + 0.5) * span / 200.0);
        places.map(|used| cost(high - used) * arrivals(age - 1, used) * span / 2000.0).sum()
    };
    let costs = Vec::from_iter([cost(high)].into_iter().chain((1..30).map(at_age)));
    let mut starts = vec![1.0];
    for period in 1..30 {
        starts.push((0..period).map(|last| starts[last] * arrivals(period - last - 1, span)).sum());
    }
    let held =
        |(first, chance): (usize, &f64)| chance * (60.0 + costs[..30 - first].iter().sum::<f64>());
    starts.iter().enumerate().map(held).sum::<f64>() - 60.0
}

fn servers(count: f64) -> f64 {
    let chance = |up: f64| {
        let ways =
            libm::lgamma(count + 1.0) - libm::lgamma(up + 1.0) - libm::lgamma(count - up + 1.0);
        ways.exp() * 0.9f64.powf(up) * 0.1f64.powf(count - up)
    };
    let waiting = |up: f64| chance(up) * over_poisson(12.0, |jobs| (jobs - up).max(0.0));
    provided(
        count.fract(),
        0.0,
        3.0 * count + 10.0 * (0..=count as u32).map(f64::from).map(waiting).sum::<f64>(),
    )
}

/// What follows a stage is linear in its price.
fn mean_deviation(hedged: f64) -> f64 {
    let step = |[slope, constant]: [f64; 2], _| {
        let exposure = 1.0 - hedged + slope;
        [0.6 * exposure, constant + 0.1 * hedged + 0.5 * exposure.hypot(1.5 * hedged)]
    };
    (0..20).fold([0.0; 2], step)[1]
}

fn dose(dose: f64) -> f64 {
    let chance = |z: f64| 1.0 / (1.0 + (2.0 * ((1.0 + 0.5 * z).exp() - dose)).exp());
    let entropy = |own: f64| [own, 1.0 - own].map(|p| -p * p.max(1e-300).ln()).iter().sum::<f64>();
    over_normal(|z| entropy(chance(z))) - entropy(over_normal(chance))
}

/// Likewise linear in the cost.
fn entropic_hedge(ratios: &[f64]) -> f64 {
    let covariance = Matrix3::new(1.0, 0.8, 0.6, 0.8, 1.0, 0.5, 0.6, 0.5, 1.0);
    let step = |[slope, constant]: [f64; 2], _| {
        let held = Vector3::new(1.0 + 0.95 * slope, -ratios[0], -ratios[1]);
        [
            0.5 * held[0],
            0.95 * constant
                + 0.05 * (ratios[0] + ratios[1])
                + 0.25 * held.dot(&(covariance * held)),
        ]
    };
    (0..12).fold([0.0; 2], step)[1]
}
