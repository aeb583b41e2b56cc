//! Extends the measured levels to those above them.

use libm::{exp2, log2};
use mcco_engine::norm;

use super::levels::Levels;
use super::thresholds::THRESHOLDS;

/// Level means that shrink like 2^(−αℓ), and mean squares like 2^(−βℓ).
#[derive(Clone, Debug)]
pub(super) struct Decay {
    pub mean_rate: f64,
    pub variance_rate: f64,
    /// Whether every level difference is zero to within rounding, as for a linear integrand.
    pub is_negligible: bool,
    /// Sizes of the level means, the last of which starts the geometric tail.
    means: Vec<f64>,
    /// Mean squares of the level differences, likewise.
    squares: Vec<f64>,
}

impl Decay {
    pub fn fit(levels: &Levels, result_size: f64) -> Self {
        let differences = || levels.measured.iter().map(|own| &own.difference);
        let mut means: Vec<f64> = differences().map(|level| norm(&level.mean())).collect();
        let mut squares: Vec<f64> =
            differences().zip(&means).map(|(level, mean)| level.variance() + mean * mean).collect();
        let top = squares.len() - 1;
        let rounding = 1e-14 * (squares[0] + result_size * result_size);
        let is_negligible = squares[1..].iter().all(|&square| square <= rounding);
        // A level with few nodes can miss its rare large differences. None shrinks faster than a
        // smooth integrand's for long, so that pace is the floor for the upper levels.
        for level in (top + 2).saturating_sub(THRESHOLDS.window).max(2)..=top {
            squares[level] = squares[level].max(squares[level - 1] / 8.0);
        }
        let upper: Vec<usize> = (1..=top).rev().take(THRESHOLDS.window).collect();
        let variance_rate = halving_rate(upper.iter().map(|&level| (level, squares[level], 1.0)))
            .map_or(2.0, |(rate, _)| rate.clamp(0.0, 2.0));

        let errors = differences().zip(&squares).map(|(level, square)| square / level.trees as f64);
        let errors = Vec::from_iter(errors.map(f64::sqrt));
        let is_clear = |&level: &usize| means[level] > THRESHOLDS.clear_errors * errors[level];
        let clear = Vec::from_iter((1..=top).rev().filter(is_clear).take(THRESHOLDS.window));
        let precision = |level: usize| (means[level] / errors[level]).min(30.0).powi(2);
        let fitted =
            halving_rate(clear.iter().map(|&level| (level, means[level], precision(level))));
        // The slower side of the fit is the safe one. Without a fit, a kink's α = β/1.5 stands in.
        let mean_rate = fitted.map_or(variance_rate / 1.5, |(rate, error)| rate - 0.5 * error);
        // Means decay at least as fast as root mean squares and as noise, and at best like 1/n.
        let mean_rate = mean_rate.max(variance_rate / 2.0).clamp(0.5, 1.0);

        let start = clear.first().map_or(2, |&level| (level - 1).max(1));
        let mut anchor = vec![0.0; levels.measured[0].whole.mean().len()];
        let mut total_weight = 0.0;
        for level in (start..=top).filter(|&level| errors[level] > 0.0) {
            let growth = exp2(mean_rate * (level - start) as f64);
            let weight = (errors[start] / (growth * errors[level])).powi(2);
            let mean = levels.measured[level].difference.mean();
            mcco_simd::add_scaled(&mut anchor, weight * growth, &mean);
            total_weight += weight;
        }
        means.truncate(start);
        // The estimate's own error is included, so that a mean lost in noise does not count as 0.
        means.push(if total_weight > 0.0 {
            libm::hypot(norm(&anchor) / total_weight, errors[start] / total_weight.sqrt())
        } else {
            0.0
        });

        let from_top = |level: usize| {
            squares[level] * exp2(variance_rate * (level + 1) as f64 - variance_rate * top as f64)
        };
        squares[top - 1] = (top - 2..=top).map(from_top).sum::<f64>() / 3.0;
        squares.truncate(top);
        Self { mean_rate, variance_rate, is_negligible, means, squares }
    }

    /// The mean square of the difference at a level above 0.
    pub fn square(&self, level: u32) -> f64 {
        let last = self.squares.len() - 1;
        let beyond = (level as usize).saturating_sub(last);
        self.squares[last.min(level as usize)] * exp2(-self.variance_rate * beyond as f64)
    }

    /// The size of the bias that is left with 2^`level` children.
    pub fn bias(&self, level: f64) -> f64 {
        let start = self.means.len() - 1;
        let next = level as usize + 1;
        let tail = self.means[start] / (1.0 - exp2(-self.mean_rate));
        if next >= start {
            tail * exp2(-self.mean_rate * (level + 1.0 - start as f64))
        } else {
            tail + self.means[next..start].iter().sum::<f64>()
        }
    }
}

/// The weighted least-squares number of halvings per level, and its standard error, from
/// (level, size, squared relative precision).
fn halving_rate(points: impl Iterator<Item = (usize, f64, f64)>) -> Option<(f64, f64)> {
    let usable = points.filter(|&(_, size, _)| size > 0.0 && size.is_finite());
    let points: Vec<_> =
        usable.map(|(level, size, weight)| (level as f64, log2(size), weight)).collect();
    let total = |term: &dyn Fn(f64, f64) -> f64| {
        points.iter().map(|&(x, y, weight)| weight * term(x, y)).sum::<f64>()
    };
    let centre = total(&|x, _| x) / total(&|_, _| 1.0);
    let spread = total(&|x, _| (x - centre).powi(2));
    (points.len() > 1).then(|| {
        (-total(&|x, y| (x - centre) * y) / spread, std::f64::consts::LOG2_E / spread.sqrt())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_are_recovered_with_that_of_the_means_on_the_slow_side() {
        for (alpha, beta) in [(1.0, 2.0), (1.0, 1.5), (0.75, 1.0)] {
            let decay = Decay::fit(&Levels::of_rates(alpha, beta), 1.0);
            assert!((alpha - 0.05..=alpha).contains(&decay.mean_rate), "{decay:?}");
            assert!((decay.variance_rate - beta).abs() < 0.05 && !decay.is_negligible, "{decay:?}");
        }
    }

    #[test]
    fn the_bias_is_the_sum_of_all_higher_means_also_beyond_the_measured_levels() {
        let decay = Decay::fit(&Levels::of_rates(1.0, 1.5), 1.0);
        for level in [0.0, 3.0, 12.0] {
            assert!((0.99..1.1).contains(&(decay.bias(level) * exp2(level))), "{level}: {decay:?}");
        }
    }
}
