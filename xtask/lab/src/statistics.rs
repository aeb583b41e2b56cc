//! Small fits for the experiments.

pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (total, count) =
        values.into_iter().fold((0.0, 0.0), |(total, count), value| (total + value, count + 1.0));
    total / count
}

/// The results of `run` for each seed, with the seeds spread over all cores.
pub fn in_parallel<T: Send>(
    seeds: u64,
    run: impl Fn(u64) -> anyhow::Result<T> + Sync + Send,
) -> anyhow::Result<Vec<T>> {
    use rayon::prelude::*;
    (0..seeds).into_par_iter().map(run).collect()
}

/// The least-squares slope of log y against log x.
pub fn log_slope(points: &[(f64, f64)]) -> f64 {
    let logs = || points.iter().map(|(x, y)| (x.ln(), y.ln()));
    let centre = mean(logs().map(|(x, _)| x));
    mean(logs().map(|(x, y)| (x - centre) * y)) / mean(logs().map(|(x, _)| (x - centre).powi(2)))
}

/// The convex piecewise-linear function nearest in least squares to values on an even grid.
///
/// Hildreth's method: each constraint on a second difference has a multiplier, and they take turns
/// to adjust.
pub fn convex_fit(values: &[f64]) -> Vec<f64> {
    let (mut fit, mut multipliers) = (values.to_vec(), vec![0.0; values.len().saturating_sub(2)]);
    for _ in 0..200_000 {
        for (i, multiplier) in multipliers.iter_mut().enumerate() {
            let step = f64::max(-(fit[i] - 2.0 * fit[i + 1] + fit[i + 2]) / 6.0, -*multiplier);
            *multiplier += step;
            fit[i] += step;
            fit[i + 1] -= 2.0 * step;
            fit[i + 2] += step;
        }
    }
    fit
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn convex_fit_keeps_convex_data_and_straightens_a_bump() {
        assert_eq!(convex_fit(&[4.0, 1.0, 0.0, 1.0]), [4.0, 1.0, 0.0, 1.0]);
        assert!(convex_fit(&[0.0, 1.0, 1.0, 0.0]).iter().all(|value| (value - 0.5).abs() < 1e-9));
    }

    #[test]
    fn log_slope_finds_a_power() {
        assert!((log_slope(&[(1.0, 3.0), (2.0, 0.75), (10.0, 0.03)]) + 2.0).abs() < 1e-12);
    }
}
