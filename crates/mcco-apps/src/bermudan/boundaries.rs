//! The exercise boundaries of an option on one asset.
//!
//! A second boundary may lie where no path goes, and a fit knows nothing there. On a line of prices the
//! backward recursion can be afforded everywhere, so it takes the fit's place. No estimate reads it.

use mcco_commands::Cell;
use mcco_engine::Integrands;
use mcco_estimate::Parametric;
use mcco_simd::{add_scaled, dot, sum};

use super::Bermudan;

/// The line reaches this many standard deviations past the spot and past each limit of a boundary.
const REACH: f64 = 5.0;
/// Its points are this share of a step's standard deviation apart, within the fewest and the most.
const SPACING: f64 = 0.1;
const POINTS: [f64; 2] = [1000.0, 8000.0];
/// The nodes of the quadrature over one step.
const NODES: u64 = 512;
/// A gain below this share of the strike and the price is rounding.
const ROUNDING: f64 = 1e-10;

/// Prices with equal steps in their logarithm.
struct Line {
    first: f64,
    spacing: f64,
    points: usize,
}

impl Line {
    fn price(&self, point: isize) -> f64 {
        libm::exp(self.first + self.spacing * point as f64)
    }

    /// The mean of `values` after each price has grown by one of the `growths`. Between points and beyond
    /// the ends, values are linear in the price.
    fn expect(&self, values: &[f64], growths: &[f64]) -> Vec<f64> {
        let offset =
            |growth: f64| (libm::log(growth) / self.spacing).floor().clamp(-1e5, 1e5) as isize;
        let least = offset(growths[0]);
        let last = self.points as isize - 1;
        let mut weights = vec![0.0; (offset(growths[growths.len() - 1]) - least + 2) as usize];
        for &growth in growths {
            let share = libm::expm1(libm::log(growth) - self.spacing * offset(growth) as f64)
                / libm::expm1(self.spacing);
            let pair = &mut weights[(offset(growth) - least) as usize..][..2];
            add_scaled(pair, 1.0 / growths.len() as f64, &[1.0 - share, share]);
        }
        let value = |point: isize| match point {
            0.. if point <= last => values[point as usize],
            _ => {
                let [end, next] = if point < 0 { [0, 1] } else { [last, last - 1] };
                let slope = (values[end as usize] - values[next as usize])
                    / (self.price(end) - self.price(next));
                values[end as usize] + slope * (self.price(point) - self.price(end))
            }
        };
        let padded: Vec<f64> = (least..least + last + weights.len() as isize).map(value).collect();
        padded.windows(weights.len()).map(|window| dot(window, &weights)).collect()
    }
}

/// Equally likely normals with the variance 1.
fn normals() -> Vec<f64> {
    let step = u64::MAX / NODES;
    let mut normals = vec![0.0; NODES as usize];
    let ranks = Vec::from_iter((0..NODES).map(|node| node * step + step / 2));
    mcco_simd::inverse_normals(&ranks, 0, &mut normals);
    normals.sort_by(f64::total_cmp);
    let spread = (dot(&normals, &normals) / NODES as f64).sqrt();
    normals.iter().map(|z| z / spread).collect()
}

/// For each stage, a row for each interval of prices in which to exercise, or one that says there is none.
pub(super) fn regions(option: &Bermudan) -> Vec<Vec<Vec<Cell>>> {
    let terms = option.oracle.parameters();
    let strike = option.payoff.strike;
    let last = option.stages() - 1;
    let [spot, drift, volatility] = [0, 1, 2].map(|place| terms[place].values[0]);
    let maturity: f64 = (0..=last).map(|stage| option.oracle.step(stage)).sum();
    let discount = option.discounts.first();
    let rate = discount.map_or(0.0, |discount| -libm::log(*discount) / option.oracle.step(1));
    // Here the interest on the strike and the dividends cancel, and a boundary ends.
    let balance = Some(strike * rate / (rate - drift))
        .filter(|price| (1e-3 * strike..1e3 * strike).contains(price));
    let logs =
        [spot, strike].into_iter().chain(balance).filter(|&price| price > 0.0).map(libm::log);
    let margin = (REACH * volatility * maturity.sqrt() + drift.abs() * maturity).clamp(0.5, 30.0);
    let (low, high) = logs.fold((f64::MAX, f64::MIN), |(low, high), log| {
        (low.min(log - margin), high.max(log + margin))
    });
    let wanted = (high - low) / (SPACING * volatility * (maturity / last.max(1) as f64).sqrt());
    let points = if wanted.is_nan() { POINTS[0] } else { wanted.clamp(POINTS[0], POINTS[1]) };
    let line = Line { first: low, spacing: (high - low) / points, points: points as usize };
    let prices = Vec::from_iter((0..line.points as isize).map(|point| line.price(point)));
    let normals = normals();
    // Unlike the payoff, this has a slope on both sides of the strike.
    let payoffs: Vec<f64> =
        prices.iter().map(|price| option.payoff.direction() * (price - strike)).collect();
    let mut waiting = vec![0.0; line.points];
    let mut all = Vec::new();
    for stage in (0..=last).rev() {
        let gains = payoffs.iter().zip(&waiting).map(|(payoff, waiting)| payoff - waiting);
        all.push(intervals(&prices, &Vec::from_iter(gains), strike));
        if stage > 0 {
            let step = option.oracle.step(stage);
            let mut growths: Vec<f64> =
                normals.iter().map(|z| libm::exp(volatility * step.sqrt() * z)).collect();
            let scale = libm::exp(drift * step) * NODES as f64 / sum(&growths);
            growths.iter_mut().for_each(|growth| *growth *= scale);
            let best = payoffs.iter().zip(&waiting).map(|(payoff, waiting)| payoff.max(*waiting));
            let values = Vec::from_iter(best.map(|best| option.discounts[stage - 1] * best));
            waiting = line.expect(&values, &growths);
        }
    }
    all.reverse();
    all
}

/// Where exercising gains. An interval that is open below starts at 0, and one that is open above has no end.
fn intervals(prices: &[f64], gains: &[f64], strike: f64) -> Vec<Vec<Cell>> {
    let is_in = |point: usize| gains[point] > ROUNDING * (strike + prices[point]);
    let crossing = |before: usize| {
        let share = (gains[before] / (gains[before] - gains[before + 1])).clamp(0.0, 1.0);
        Cell::Number(prices[before] + share * (prices[before + 1] - prices[before]))
    };
    let interval = |run: &[usize]| {
        let last = run[run.len() - 1];
        vec![
            run[0].checked_sub(1).map_or(Cell::Number(0.0), crossing),
            if last + 1 < prices.len() { crossing(last) } else { Cell::Missing },
        ]
    };
    let points: Vec<usize> = (0..prices.len()).collect();
    let runs = points.chunk_by(|&a, &b| is_in(a) == is_in(b));
    let found = Vec::from_iter(runs.filter(|run| is_in(run[0])).map(interval));
    if found.is_empty() { vec![vec![Cell::Missing; 2]] } else { found }
}
