//! The minimum of a quadratic where some coordinates are whole numbers, by branch and bound.

use crate::quadratic::{Quadratic, Step};

/// Once it has an answer, it solves quadratics of about this many coordinates in all.
const EFFORT: usize = 2000;
/// It gives up on finding any after so many quadratics, and 20 more for each coordinate.
const PATIENCE: usize = 2000;

impl Quadratic<'_> {
    /// The best that was found. Where none was, it is not feasible.
    pub fn whole_minimum(&self) -> Step {
        let relaxed = self.minimum();
        if !relaxed.is_feasible || self.branching(&relaxed).is_none() {
            return relaxed;
        }
        let solve = |bounds: &[[f64; 2]]| Quadratic { bounds, ..*self }.minimum();
        let mut rounded = self.bounds.to_vec();
        for (i, own) in rounded.iter_mut().enumerate().filter(|(i, _)| self.region.is_whole[*i]) {
            *own = [(self.x[i] + relaxed.change[i]).round(); 2];
        }
        let mut best = solve(&rounded);
        let mut open = vec![self.bounds.to_vec()];
        for count in 0..PATIENCE + 20 * self.x.len() {
            let is_tired = best.is_feasible && count * self.x.len() > EFFORT;
            let Some(bounds) = open.pop().filter(|_| !is_tired) else { break };
            let step = solve(&bounds);
            if !step.is_feasible || (best.is_feasible && step.gain <= best.gain) {
                continue;
            }
            let Some((i, value)) = self.branching(&step) else {
                best = step;
                continue;
            };
            let [mut below, mut above] = [bounds.clone(), bounds];
            (below[i][1], above[i][0]) = (value.floor(), value.ceil());
            open.extend(if value.round() < value { [above, below] } else { [below, above] });
        }
        // The bounds of a branch are no constraints of the problem.
        Step { multipliers: relaxed.multipliers, ..best }
    }

    /// The whole coordinate that the step leaves furthest from a whole number, with its value.
    fn branching(&self, step: &Step) -> Option<(usize, f64)> {
        let miss = |(_, value): &(usize, f64)| (value - value.round()).abs();
        let whole = (0..self.x.len()).filter(|&i| self.region.is_whole[i]);
        let values = whole.map(|i| (i, self.x[i] + step.change[i]));
        values.filter(|own| miss(own) > 1e-6).max_by(|a, b| miss(a).total_cmp(&miss(b)))
    }
}
