//! The fit for one or two controlled entries: a table on a grid, whose values are regressed on the outer entries.

use mcco_engine::{Batch, Error};
use mcco_estimate::internal::Session;
use mcco_fit::count_terms;

use super::explore::ROWS;
use super::refine::{Traffic, additions, refined};
use super::{Lesson, Recipe, Training, Weighted, fill_gaps, places};
use crate::batches::{gathered, is_constant};
use crate::cloud::Cloud;
use crate::continuation::Form;
use crate::fitted::Fitted;
use crate::grid::Grid;

/// Half of a grid comes from the visits alone. The rest follows from its values, in so many rounds.
const REFINEMENTS: usize = 2;
/// Where the outer entries are the same on all paths, so many copies of them share out a large fan.
const COPIES: usize = 4;
/// A polynomial in the outer entries has at most this degree, and at least so many samples for each term.
const DEGREE: u32 = 4;
const SAMPLES_PER_TERM: usize = 4;

/// The share of the visits among which knots lie evenly. They thin out beyond that.
struct Near {
    with_policy: f64,
    /// Half the paths may then be far out.
    without_policy: f64,
    /// Prices spread over many powers of ten.
    without_choices: f64,
}

const NEAR: Near = Near { with_policy: 0.98, without_policy: 0.5, without_choices: 0.25 };

impl Training<'_> {
    pub(super) fn on_grid(
        &self,
        stage: usize,
        weighted: &Weighted,
        fitted: &Fitted,
        session: &mut Session,
    ) -> Result<Lesson, Error> {
        let Recipe { samples, fan, .. } = self.recipe;
        // Few outcomes cost less than a fan, and leave room for more samples.
        let outcomes = self.model.stage(stage + 1).draws.whole.outcomes().unwrap_or(usize::MAX);
        let samples = (samples * (fan as usize / outcomes / 4).clamp(1, 8))
            .min(weighted.weights.len().max(samples));
        let outer = weighted.visits.kept.view().split(self.model.stages[stage].choice.outer).0;
        let is_constant = is_constant(outer);
        let picked =
            if is_constant { vec![(0, 1.0); COPIES] } else { places::spread_rows(outer, samples) };
        let fan = if is_constant {
            fan * (samples / (4 * COPIES)).next_power_of_two() as u32
        } else {
            fan
        };
        let inputs = gathered(outer, picked.iter().map(|own| own.0));
        let (mut grid, mut means, in_task) =
            self.tabulate(stage, (&inputs, fan), weighted, fitted, session)?;

        grid.find_poles(means.view().column(0), -self.model.side() as i8);
        let mut weights = Vec::from_iter(picked.iter().map(|own| own.1));
        for column in means.view_mut().iter_mut() {
            for (table, weight) in column.chunks_mut(grid.len()).zip(&mut weights) {
                *weight *= f64::from(fill_gaps(table, self.model.side()));
            }
        }
        let degrees = vec![1; outer.width()];
        let degree = (2..=DEGREE)
            .rfind(|&degree| SAMPLES_PER_TERM * count_terms(&degrees, degree) <= samples)
            .unwrap_or(1);
        let cloud = Cloud { outer: inputs.clone(), own: grid.knots(weights.len()) };
        Ok(Lesson {
            cloud,
            means,
            sizes: (fan, in_task),
            inputs,
            weights,
            degree,
            groups: None,
            form: Form::Tables { grid, is_constant },
        })
    }

    /// A grid, and the means on its knots for each sample of the `outer` entries. A task took so many samples.
    fn tabulate(
        &self,
        stage: usize,
        (outer, fan): (&Batch, u32),
        Weighted { visits, weights, .. }: &Weighted,
        fitted: &Fitted,
        session: &mut Session,
    ) -> Result<(Grid, Batch, usize), Error> {
        let states = visits.kept.view().split(outer.view().width()).1;
        // Without choices, no peak can draw paths to where they do not go anyway.
        let out_of_reach = vec![f64::INFINITY; weights.len()];
        let traffic = Traffic {
            states,
            weights,
            regrets: if self.model.has_choices() { &visits.regrets } else { &out_of_reach },
            negligible: self.allowance().unwrap_or(f64::INFINITY),
        };
        let first = self.recipe.knots.div_ceil(2);
        let near = match self.earlier {
            _ if !self.model.has_choices() => NEAR.without_choices,
            Some(_) => NEAR.with_policy,
            None => NEAR.without_policy,
        };
        let mut grid =
            Grid(states.iter().map(|column| places::axis(column, weights, first, near)).collect());
        let start = grid.len();
        let total = grid
            .0
            .iter()
            .filter(|axis| axis.len() > 1)
            .fold(start, |total, _| total * self.recipe.knots / first);
        // Each sample meets the same noise at all its knots, whenever they come.
        let (samples, in_task) = (outer.view().rows(), (2 * ROWS / total).max(1));
        let mut means_at = |knots: &Batch| {
            let own = Batch::stacked(std::iter::repeat_n(knots.view(), samples));
            self.means(
                stage + 1,
                &Cloud { outer: outer.clone(), own },
                (fan, in_task),
                fitted,
                session,
            )
        };
        let mut means = means_at(&grid.knots(1))?;
        for round in 1.. {
            let planned = start + (total - start) * round.min(REFINEMENTS) / REFINEMENTS;
            let finer = refined(&grid, means.view(), traffic, [planned, 2 * total]);
            let (added, places) = additions(&grid, &finer);
            let (old, new) = (grid.len(), added.view().rows());
            if new > 0 {
                let both = Batch::stacked([means.view(), means_at(&added)?.view()].into_iter());
                let row = |sample: usize, place: usize| {
                    if place < old {
                        sample * old + place
                    } else {
                        samples * old + sample * new + place - old
                    }
                };
                means = gathered(
                    both.view(),
                    (0..samples * finer.len())
                        .map(|at| row(at / finer.len(), places[at % finer.len()])),
                );
                grid = finer;
            } else if round >= REFINEMENTS {
                break;
            }
        }
        Ok((grid, means, in_task))
    }
}
