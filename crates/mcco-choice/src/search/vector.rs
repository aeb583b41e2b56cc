//! The search for several numbers at once.

use mcco_engine::Batch;

use super::{Line, Objective, Search};
use crate::Ridge;

/// At the lowest effort: the most combinations of whole numbers that are all tried, alone and beside a search for
/// other numbers; the scattered starts; and the sweeps through all lines.
const COMBINATIONS: [usize; 2] = [128, 8];
const SCATTERED: usize = 4;
const SWEEPS: usize = 6;

/// Fewer variables are better searched line by line, which their scales cannot mislead.
const FEWEST_ASCENDING: usize = 3;

/// Differences that give the direction of a ridge take this share of a range.
const DIFFERENCE: f64 = 1e-6;

impl Search<'_> {
    pub(super) fn vector(self, objective: &mut Objective<'_>) {
        let variables = &objective.site.choice.variables;
        let all = Vec::from_iter(0..variables.len());
        let (whole, free): (Vec<usize>, Vec<usize>) =
            all.iter().partition(|&&k| variables[k].is_whole);
        let most = COMBINATIONS[usize::from(!free.is_empty())] << self.effort.level;
        let counts = objective.combinations(&whole);
        let (few, many): (Vec<u32>, Vec<u32>) =
            (0..counts.len() as u32).partition(|&row| counts[row as usize] <= most as f64);
        objective.on_rows(&few, |objective| {
            for index in 0..few.iter().map(|&row| counts[row as usize] as usize).max().unwrap_or(0)
            {
                objective.attempt(|objective| {
                    objective.set_combination(&whole, index);
                    match free[..] {
                        [] => objective.rescore(self.prospect),
                        [one] => self.line(objective, &Line::along(one)),
                        _ => self.climb_from_starts(objective, &free),
                    }
                });
            }
        });
        objective.on_rows(&many, |objective| self.climb_from_starts(objective, &all));
    }

    /// Climbs from doing nothing and from the best of some scattered points, or only from the better of those two.
    fn climb_from_starts(self, objective: &mut Objective<'_>, variables: &[usize]) {
        let climbs_both = self.effort.level > 2 || objective.site.choice.has_jumps;
        objective.attempt(|objective| {
            variables.iter().for_each(|&k| objective.set(k, |_, _| 0.0));
            objective.rescore(self.prospect);
            if climbs_both {
                self.polish(objective, variables);
                objective.attempt(|objective| self.scatter(objective, variables));
            } else {
                self.scatter(objective, variables);
            }
        });
    }

    fn scatter(self, objective: &mut Objective<'_>, variables: &[usize]) {
        // Steps by powers of a root near 1 spread evenly in any number of dimensions (Roberts 2018).
        let root = (0..20)
            .fold(2.0, |root: f64, _| libm::pow(1.0 + root, 1.0 / (variables.len() + 1) as f64));
        for index in 0..SCATTERED << self.effort.level {
            objective.attempt(|objective| {
                let mut step = 1.0;
                for &variable in variables {
                    step /= root;
                    let share = (0.5 + index as f64 * step).fract();
                    objective.set(variable, |_, [low, high]| low + share * (high - low));
                }
                objective.rescore(self.prospect);
            });
        }
        self.polish(objective, variables);
    }

    fn polish(self, objective: &mut Objective<'_>, variables: &[usize]) {
        let choice = objective.site.choice;
        let free =
            Vec::from_iter(variables.iter().copied().filter(|&k| !choice.variables[k].is_whole));
        let has_ascended = free.len() >= FEWEST_ASCENDING && self.ascend(objective, &free);
        if has_ascended
            && choice.is_smooth
            && free.len() == variables.len()
            && self.effort.level == 0
        {
            return;
        }
        let mut moving = Vec::from_iter(0..objective.rows() as u32);
        for sweep in 0..SWEEPS << self.effort.level {
            let before = objective.scores.clone();
            objective.on_rows(&moving, |objective| self.sweep(objective, variables, sweep));
            moving.retain(|&row| {
                let now = objective.scores[row as usize];
                now - before[row as usize] > self.effort.slack(now)
            });
        }
    }

    /// Searches along each variable, along each ridge, and then onwards in the direction in which all that led.
    fn sweep(self, objective: &mut Objective<'_>, variables: &[usize], sweep: usize) {
        let start = Batch::from(objective.choice());
        let is_local = sweep > 0 && (self.effort.level == 0 || sweep > 1);
        variables.iter().for_each(|&variable| {
            self.line(objective, &Line { is_local, ..Line::along(variable) })
        });
        let ridges = objective.site.choice.ridges.iter();
        for ridge in ridges.filter(|ridge| ridge.pair.iter().all(|own| variables.contains(own))) {
            let line = Line { is_local, ..along_ridge(objective, ridge) };
            self.line(objective, &line);
        }
        if sweep > 0 {
            let pivot = variables[sweep % variables.len()];
            let moved = |k: usize| {
                Vec::from_iter(
                    objective
                        .choice()
                        .column(k)
                        .iter()
                        .zip(start.view().column(k))
                        .map(|(now, then)| now - then),
                )
            };
            let followers = variables
                .iter()
                .filter(|&&k| k != pivot)
                .map(|&k| (k, ratios(&moved(k), &moved(pivot))));
            let line = Line { pivot, followers: followers.collect(), is_local: true };
            self.line(objective, &line);
        }
    }
}

fn ratios(numerators: &[f64], denominators: &[f64]) -> Vec<f64> {
    numerators
        .iter()
        .zip(denominators)
        .map(|(a, b)| Some(a / b).filter(|own| own.is_finite()).unwrap_or(0.0))
        .collect()
}

/// The line on which the ridge's level stays as it is.
fn along_ridge(objective: &Objective<'_>, Ridge { level, pair }: &Ridge) -> Line {
    let slopes = pair.map(|variable| {
        let [lows, highs] = objective.bounds(variable);
        let steps =
            Vec::from_iter(lows.iter().zip(highs).map(|(low, high)| DIFFERENCE * (high - low)));
        let [before, after] = [-1.0, 1.0].map(|side| {
            let mut moved = objective.clone();
            mcco_simd::add_scaled(moved.choice_mut().column(variable), side, &steps);
            let mut levels = Batch::zeros(moved.rows(), 1);
            moved.site.try_out(level, moved.inputs(), levels.view_mut());
            levels
        });
        ratios(
            &Vec::from_iter(
                after.view().as_slice().iter().zip(before.view().as_slice()).map(|(a, b)| a - b),
            ),
            &steps,
        )
    });
    let opposed = Vec::from_iter(slopes[0].iter().map(|slope| -slope));
    Line { followers: vec![(pair[1], ratios(&opposed, &slopes[1]))], ..Line::along(pair[0]) }
}
