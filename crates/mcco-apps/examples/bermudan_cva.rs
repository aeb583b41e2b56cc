//! The credit valuation adjustment (CVA) of a Bermudan put.
//!
//! The seller defaults at a constant rate, whatever the price does. If that happens between two dates, the
//! holder loses a share of what the put is worth on the later one, unless it was exercised before.
#![allow(clippy::print_stdout)]

use mcco_apps::commands::{Options, profile};
use mcco_apps::{Bermudan, Right};
use mcco_estimate::{Error, Settings};

const SPOT: f64 = 36.0;
const STRIKE: f64 = 40.0;
const RATE: f64 = 0.06;
const VOLATILITY: f64 = 0.2;
const DATES: usize = 8;
const STEP: f64 = 1.0 / DATES as f64;

/// The chance of a default by this date, at 3% a year, times the loss given default.
fn lost_by(date: usize) -> f64 {
    0.6 * (1.0 - (-0.03 * STEP * date as f64).exp())
}

fn main() -> Result<(), Error> {
    let dates = Vec::from_iter((1..=DATES).map(|date| STEP * date as f64));
    let terms = Bermudan::builder(Right::Put, STRIKE, &[SPOT], &dates);
    let put = terms.rate(RATE).volatility(&[VOLATILITY]).build()?;
    let table = profile(&put, &Options::from(0.02), &Settings::new())?.table;

    // The first row is today's, and the third column the expected positive exposure.
    let exposure = |date: usize| table.rows[date][2].number().unwrap_or(f64::NAN);
    let cva: f64 =
        (1..=DATES).map(|date| (lost_by(date) - lost_by(date - 1)) * exposure(date)).sum();
    let known = by_quadrature();
    println!("CVA {cva:.5}, against {known:.5} by quadrature");
    assert!((cva - known).abs() < 0.02 * known);
    Ok(())
}

/// Goes back through a grid of log prices with the put's value, and with the loss on what it pays.
fn by_quadrature() -> f64 {
    // The nodes in a standard deviation of one step, and on either side of the kernel and of the grid.
    const DENSITY: usize = 100;
    const KERNEL: usize = 6 * DENSITY;
    const GRID: usize = 18 * DENSITY;
    let shock = |node: usize, middle: usize| (node as f64 - middle as f64) / DENSITY as f64;
    let kernel =
        Vec::from_iter((0..=2 * KERNEL).map(|node| (-shock(node, KERNEL).powi(2) / 2.0).exp()));
    let factor = (-RATE * STEP).exp() / kernel.iter().sum::<f64>();
    let step_back = |later: Vec<f64>| {
        let padded = [vec![later[0]; KERNEL], later, vec![0.0; KERNEL]].concat();
        let mean = |window: &[f64]| window.iter().zip(&kernel).map(|(a, b)| a * b).sum::<f64>();
        Vec::from_iter(padded.windows(kernel.len()).map(|window| factor * mean(window)))
    };
    let [mut values, mut losses] = [(); 2].map(|()| vec![0.0; 2 * GRID + 1]);
    for date in (1..=DATES).rev() {
        let drift = (RATE - VOLATILITY * VOLATILITY / 2.0) * STEP * date as f64;
        for (node, (value, loss)) in values.iter_mut().zip(&mut losses).enumerate() {
            let payoff =
                STRIKE - SPOT * (drift + VOLATILITY * STEP.sqrt() * shock(node, GRID)).exp();
            if payoff > *value {
                (*value, *loss) = (payoff, payoff * lost_by(date));
            }
        }
        (values, losses) = (step_back(values), step_back(losses));
    }
    losses[GRID]
}
