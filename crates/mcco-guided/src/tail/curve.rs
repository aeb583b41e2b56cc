//! What a tree counts at each loss of the grid, and the answers that the counts give.

use mcco_engine::ColumnsMut;
use mcco_estimate::internal::{Accuracy, Estimand, Moments, NORMAL_QUANTILE};

use super::Answer;
use super::design::{Design, THRESHOLDS};
use super::losses::Refined;

/// A tree has four columns for each loss c of the grid: P(loss > c) and E(loss − c)⁺, and what halving
/// the top effort changes in those. Last come the weight of the top step's states and their doubt, and
/// their number and their squared noise.
const SURVIVAL: usize = 0;
const EXCESS: usize = 1;
const HALVING: usize = 2;

/// One steered state stands for at most about this many times the probability of its tail, over the states.
const STEERED_REACH: f64 = 50.0;

pub(super) fn width(grid: &[f64]) -> usize {
    4 * grid.len() + 4
}

/// Writes a row for each tree of `tree_states` states.
pub(super) fn count(grid: &[f64], refined: &Refined, tree_states: usize, mut out: ColumnsMut<'_>) {
    let (trees, points) = (out.rows(), grid.len());
    let mut columns = vec![0.0; trees * width(grid)];
    let mut add = |part: usize, row: u32, loss: f64, weight: f64| {
        // First each loss goes to the last point below it.
        if let Some(point) = grid.partition_point(|&point| point < loss).checked_sub(1) {
            let at = |part: usize| (part * points + point) * trees + row as usize / tree_states;
            columns[at(part + SURVIVAL)] += weight;
            columns[at(part + EXCESS)] += weight * (loss - grid[point]);
        }
    };
    for term in refined.terms.iter().filter(|term| term.weight != 0.0) {
        add(0, term.row, term.loss, term.weight);
    }
    for (measure, term) in
        refined.top.iter().filter(|(measure, _)| measure.halves != [measure.loss; 2])
    {
        add(HALVING, term.row, measure.loss, -term.weight);
        measure.halves.iter().for_each(|&half| add(HALVING, term.row, half, term.weight / 2.0));
    }
    for (part, point, tree) in [0, HALVING].into_iter().flat_map(|part| {
        (1..points).rev().flat_map(move |point| (0..trees).map(move |tree| (part, point, tree)))
    }) {
        let [survival, excess] =
            [SURVIVAL, EXCESS].map(|own| ((part + own) * points + point) * trees + tree);
        columns[survival - trees] += columns[survival];
        columns[excess - trees] +=
            columns[excess] + columns[survival] * (grid[point] - grid[point - 1]);
    }
    for (measure, term) in &refined.top {
        let at = 4 * points * trees + term.row as usize / tree_states;
        columns[at] += term.weight;
        columns[at + trees] += term.weight * measure.doubt;
        columns[at + 2 * trees] += 1.0;
        columns[at + 3 * trees] +=
            ((measure.halves[0] - measure.halves[1]) / 2.0).powi(2).min(1e70);
    }
    out.as_mut_slice().copy_from_slice(&columns);
}

/// The means of all trees.
pub(super) struct Curve<'a> {
    grid: &'a [f64],
    total: &'a Moments,
    means: Vec<f64>,
    errors: Vec<f64>,
    /// The probability of one state among all, below which nothing is known.
    resolution: f64,
    /// Whether states go where large losses are, so that a rare loss rests on many.
    is_steered: bool,
    /// The most noise that the pilot expected of the top step.
    noise: f64,
}

/// An answer, with what the decision to stop needs besides.
pub(super) struct Found {
    pub answer: Answer,
    pub accuracy: Accuracy,
    /// The column that its noise is most like.
    pub column: usize,
}

/// The size of a mean, less what its noise adds to that.
fn net(mean: f64, error: f64) -> f64 {
    (mean * mean - error * error).max(0.0).sqrt()
}

impl<'a> Curve<'a> {
    pub fn new(design: &'a Design, total: &'a Moments, resolution: f64, is_steered: bool) -> Self {
        let (means, errors) = (total.mean(), total.std_errors());
        Self {
            grid: &design.grid,
            total,
            means,
            errors,
            resolution,
            is_steered,
            noise: design.noise,
        }
    }

    /// The standard error of the probability at a point, with what no state may have shown.
    fn error(&self, point: usize) -> f64 {
        let is_seen = self.is_steered && self.means[point] > 0.0;
        let share = if is_seen { (STEERED_REACH * self.means[point]).min(1.0) } else { 1.0 };
        libm::hypot(self.errors[point], share * self.resolution)
    }

    fn column(&self, part: usize, point: usize) -> usize {
        part * self.grid.len() + point
    }

    pub fn exceedance(&self) -> Vec<[f64; 2]> {
        let points = self.grid.iter().zip(&self.means);
        points.map(|(&loss, survival)| [loss, survival.clamp(0.0, 1.0)]).collect()
    }

    /// The least loss that is exceeded with at most this probability, and the first point from there on,
    /// where `lift` is added to the probability at each point.
    fn quantile(&self, mass: f64, lift: impl Fn(usize) -> f64) -> (f64, usize) {
        let survival = |point: usize| self.means[point] + lift(point);
        let last = self.grid.len() - 1;
        match (0..=last).rfind(|&point| survival(point) > mass * (1.0 + 1e-9)) {
            None => (self.grid[0], 0),
            Some(point) if point == last || self.grid[point].next_up() == self.grid[point + 1] => {
                (self.grid[last.min(point + 1)], last.min(point + 1))
            }
            Some(point) => {
                let share = (survival(point) - mass) / (survival(point) - survival(point + 1));
                let cell = self.grid[point + 1] - self.grid[point];
                (self.grid[point] + share.min(1.0) * cell, point + 1)
            }
        }
    }

    /// How far the quantile moves for each of `error`, at the worse end of its 95% interval.
    fn quantile_error(&self, mass: f64, error: impl Fn(usize) -> f64) -> f64 {
        if self.total.trees < 2 {
            return f64::INFINITY;
        }
        let [own, low, high] = [0.0, -NORMAL_QUANTILE, NORMAL_QUANTILE]
            .map(|size| self.quantile(mass, |point| size * error(point)).0);
        (own - low).max(high - own) / NORMAL_QUANTILE
    }

    /// How far the losses that matter may be off in ways that halving does not show. The fit further
    /// down has flaws. And a payoff that was too rare for the pilot falls in one half or the other.
    fn doubt(&self) -> f64 {
        let [weight, doubt, states, squares] =
            [0, 1, 2, 3].map(|last| self.means[self.column(4, last)]);
        if weight <= 0.0 {
            return 0.0;
        }
        let noise = (squares / states).sqrt();
        doubt / weight + if noise > THRESHOLDS.surprise * self.noise { noise } else { 0.0 }
    }

    /// `halving` is the change from halving the top effort, with its standard error.
    fn found(
        &self,
        name: &str,
        [value, error]: [f64; 2],
        halving: [f64; 2],
        other_bias: f64,
        column: usize,
    ) -> Found {
        let own = self.total.columns(column..column + 1);
        let factor = THRESHOLDS.halving_factor;
        let noise_bias = (factor * net(halving[0], halving[1])).max(halving[0].abs() + halving[1]);
        let answer = Answer::new(value, error, noise_bias.min(f64::MAX) + other_bias);
        let accuracy = Accuracy {
            name: Some(name.into()),
            size: value.abs(),
            error,
            bias: Some(answer.bias),
            bias_error: factor * halving[1],
            variance_uncertainty: own.variance_uncertainty(),
            all_equal: false,
            kind: Estimand::Tail,
        };
        Found { answer, accuracy, column }
    }

    /// The value at risk and the expected shortfall.
    pub fn at_level(&self, mass: f64) -> [Found; 2] {
        let (value, point) = self.quantile(mass, |_| 0.0);
        let last = self.grid.len() - 1;
        let [excess, halved] = [EXCESS, HALVING + EXCESS].map(|part| self.column(part, point));
        let cell = self.grid[point] - self.grid[point.saturating_sub(1)];
        let shortfall = value
            + (self.means[excess] + (self.grid[point] - value) * (mass + self.means[point]) / 2.0)
                / mass;
        // A line through a cell errs by its curvature, or by half its width if an atom may hide there.
        let coarseness = match () {
            () if point == 0 || self.means[last] > mass => {
                (self.grid[last] - self.grid[0]).max(shortfall - value)
            }
            () if value == self.grid[point] => 0.0,
            () => {
                cell * ((self.means[point - 1] - self.means[point]) / mass.min(1.0 - mass) / 4.0)
                    .min(0.5)
            }
        };
        let halving = |point: usize| self.column(HALVING + SURVIVAL, point);
        let moved = [
            self.quantile(mass, |point| self.means[halving(point)]).0 - value,
            self.quantile_error(mass, |point| self.errors[halving(point)]),
        ];
        let error = self.quantile_error(mass, |point| self.error(point));
        let shortfall_error =
            libm::hypot(self.errors[excess], self.resolution * (shortfall - value)) / mass;
        let halved = [self.means[halved] / mass, self.errors[halved] / mass];
        let [bias, half_bias] = [coarseness, coarseness / 2.0].map(|own| self.doubt() + own);
        let mut found = [
            self.found("the value at risk", [value, error], moved, bias, point),
            self.found(
                "the expected shortfall",
                [shortfall, shortfall_error],
                halved,
                half_bias,
                excess,
            ),
        ];
        // No loss but 0 has been seen.
        found[1].accuracy.all_equal = shortfall == 0.0 && self.resolution > 0.0;
        found
    }

    /// The probability of exceeding a loss of the grid.
    pub fn at_threshold(&self, loss: f64) -> Found {
        let point = self.grid.partition_point(|&point| point < loss);
        let [before, after] = [point.saturating_sub(1), (point + 1).min(self.grid.len() - 1)];
        let halved = self.column(HALVING + SURVIVAL, point);
        let step = (self.means[before] - self.means[after]).abs();
        let doubt = if self.doubt() > 0.0 {
            (step * self.doubt() / (self.grid[after] - self.grid[before])).min(1.0)
        } else {
            0.0
        };
        let own = [self.means[point].clamp(0.0, 1.0), self.error(point)];
        let halved = [self.means[halved], self.errors[halved]];
        let mut found = self.found("the probability", own, halved, doubt, point);
        found.answer.interval = found.answer.interval.map(|end| end.clamp(0.0, 1.0));
        found
    }
}
