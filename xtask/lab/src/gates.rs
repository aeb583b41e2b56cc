//! What a table of accuracy must meet.
//!
//! Each gate fails a sound product, whose intervals hold 95% of the time and whose errors just meet their
//! tolerance, with a tiny chance. All gates of all tables together stay below one in a thousand.

use anyhow::{Result, ensure};
use mcco_benches::reference::Score;

/// For each of up to 100 rows, and for each of up to 10 whole tables. Both have two gates.
const FALSE_ALARMS: [f64; 2] = [2e-6, 2e-5];

/// In tolerances. Runs aim well below theirs, so this is over five of their standard errors.
pub const WORST_ERROR: f64 = 4.0;

/// The chance that at most `held` of so many intervals hold, if each does with this `coverage`.
fn chance_of_at_most(held: u64, runs: u64, coverage: f64) -> f64 {
    let log_factorial = |count: u64| libm::lgamma(count as f64 + 1.0);
    let exactly = |count: u64| {
        let ways = log_factorial(runs) - log_factorial(count) - log_factorial(runs - count);
        (ways + count as f64 * coverage.ln() + (runs - count) as f64 * (1.0 - coverage).ln()).exp()
    };
    (0..=held).map(exactly).sum()
}

/// Whether so many of a whole table's bounds hold.
pub fn covers(held: u64, runs: u64) -> bool {
    chance_of_at_most(held, runs, 0.95) > FALSE_ALARMS[1]
}

fn holds(score: &Score, runs: u64, false_alarm: f64) -> bool {
    // A mean of squares is a chi-square, whose cube root is nearly normal (Wilson and Hilferty).
    let variance = 2.0 / (9.0 * runs as f64);
    let most = 1.0 - variance - mcco_simd::normal::quantile(false_alarm) * variance.sqrt();
    chance_of_at_most(score.covered as u64, runs, 0.95) > false_alarm
        && score.error_ratio.powi(2) <= most.powi(3)
}

/// Each row has its text, its score and its runs. Rows that were solved exactly would flatter the whole.
pub fn check(rows: Vec<(String, Score, u64)>) -> Result<Vec<String>> {
    let fails = |(_, score, runs): &&(String, Score, u64)| !holds(score, *runs, FALSE_ALARMS[0]);
    let misses = Vec::from_iter(rows.iter().filter(fails).map(|row| &row.0[..]));
    ensure!(
        misses.is_empty(),
        "the accuracy promised in the docs was missed:\n{}",
        misses.join("\n")
    );
    let (texts, mut scores): (Vec<_>, Vec<_>) =
        rows.into_iter().map(|(text, score, runs)| (text, (score, runs))).unzip();
    scores.retain(|(score, _)| score.error_ratio > 1e-3);
    let (whole, runs) = (Score::pooled(&scores), scores.iter().map(|(_, runs)| runs).sum());
    ensure!(
        holds(&whole, runs, FALSE_ALARMS[1]),
        "the table as a whole missed, over {runs} runs: {whole:?}"
    );
    Ok(texts)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_smallest_table_fails_a_coverage_of_85_percent_and_passes_a_sound_one() {
        const RUNS: u64 = 600;
        let passes = |covered: u64, error_ratio| {
            let score =
                Score { error_ratio, covered: covered as usize, converged: 0, scenarios: 0.0 };
            holds(&score, RUNS, FALSE_ALARMS[1])
        };
        let least = (0..RUNS).find(|&covered| passes(covered, 1.0)).unwrap();
        assert!(chance_of_at_most(least - 1, RUNS, 0.95) < 1e-4);
        assert!(chance_of_at_most(least - 1, RUNS, 0.85) > 0.999);
        assert!(passes(RUNS, 1.1) && !passes(RUNS, 1.15));
    }
}
