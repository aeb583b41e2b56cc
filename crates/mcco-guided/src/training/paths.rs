//! The training paths, which stray further than those of the main run.

use mcco_engine::{Batch, Columns, ColumnsMut, Draw, Error, Guard, path_capacity, total_odds};

use super::thresholds::THRESHOLDS;
use super::{Stream, Training};

/// How far the training paths stray. Path i takes entry i mod 4.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Reach {
    /// What its normals are multiplied by.
    scales: [f64; 4],
    /// The weight of its rows.
    pub weights: [f64; 4],
}

impl Reach {
    /// For a problem that fails on wider noise than its own.
    pub const NARROW: Self = Self { scales: [1.0; 4], weights: [1.0; 4] };
    /// This covers the states that the main run meets only now and then, where a wild fit would
    /// make for heavy tails.
    pub const USUAL: Self = Self { scales: [1.0, 1.0, 1.0, 1.7], weights: [1.0, 1.0, 1.0, 0.1] };
}

/// The nodes of some paths at one stage.
#[derive(Default)]
pub(super) struct Waypoint {
    stage: usize,
    pub states: Batch,
    /// Those of the proposal's routes.
    odds: Batch,
}

impl Waypoint {
    /// How much likelier each path is under the true law than under the proposal.
    pub fn weights(&self) -> impl Iterator<Item = f64> + use<> {
        total_odds(self.odds.view()).into_iter().map(f64::recip)
    }
}

impl Training<'_> {
    /// Takes the nodes of the `wanted` stage off the trail, after drawing up to them if they are not on it.
    pub(super) fn take_nodes(
        &self,
        trail: &mut Vec<Waypoint>,
        [index, wanted]: [usize; 2],
        guard: &mut dyn Guard,
    ) -> Result<Waypoint, Error> {
        let first = trail.last().map_or(0, |last| last.stage + 1);
        let routes = self.proposal.routes.len();
        let numbers: usize =
            (first..=wanted).map(|stage| self.calls().state_dim(stage) + routes).sum();
        let keeps_all =
            first > 0 || numbers * self.recipe.paths as usize <= THRESHOLDS.kept_numbers;
        let stride = if keeps_all { 1 } else { wanted.isqrt().max(1) };
        for stage in first..=wanted {
            let draw = Draw { noise: self.noise(Stream::Path, [index, stage]), guard };
            let next = self.step_on(trail.last(), [index, stage], draw)?;
            trail.pop_if(|kept| !kept.stage.is_multiple_of(stride));
            trail.push(next);
        }
        Ok(trail.pop().unwrap_or_default())
    }

    fn step_on(
        &self,
        last: Option<&Waypoint>,
        [index, stage]: [usize; 2],
        mut draw: Draw<'_>,
    ) -> Result<Waypoint, Error> {
        let (calls, layout) = (self.calls(), self.draws[stage]);
        let rows = path_capacity(calls.problem);
        let scales =
            Vec::from_iter((0..rows).map(|row| self.reach().scales[(index * rows + row) % 4]));
        let parents = last.map_or(Columns::empty(rows), |last| last.states.view());
        let mut odds =
            last.map_or_else(|| self.proposal.first_odds(rows), |last| last.odds.clone());
        let states = if self.proposal.has_turns(stage) {
            let mut normals = Batch::zeros(rows, layout.len());
            draw.noise.normals(normals.view_mut().as_mut_slice());
            for column in normals.view_mut().iter_mut().take(layout.counts[0]) {
                column.iter_mut().zip(&scales).for_each(|(z, scale)| *z *= scale);
            }
            let plain = normals.clone();
            self.proposal.steer(stage, normals.view_mut(), odds.view_mut(), &mut draw.noise);
            if self.proposal.has_drift() {
                weaken(normals.view_mut(), plain.view());
            }
            let mut states = Batch::zeros(rows, calls.state_dim(stage));
            calls.sample_from(
                stage,
                parents,
                (layout, normals.view()),
                &mut draw,
                states.view_mut(),
            )?;
            states
        } else if layout.outcomes.is_some() {
            let excursions =
                |scale: &f64| (8.0 * (scale - 1.0) / calls.problem.stages() as f64).min(1.0);
            calls.explore(
                stage,
                parents,
                &Vec::from_iter(scales.iter().map(excursions)),
                &mut draw,
            )?
        } else {
            let mut tape = layout.widened(&scales, &mut draw.noise);
            draw.noise.swap_tape(&mut tape);
            calls.states(stage, parents, &mut draw)?
        };
        Ok(Waypoint { stage, states, odds })
    }
}

/// Takes a third of the paths only part of their way from `plain` noise, or a little further. The fit would
/// otherwise know nothing between the usual states and those of a route.
fn weaken(mut steered: ColumnsMut<'_>, plain: Columns<'_>) {
    const STRENGTHS: [f64; 5] = [0.25, 0.45, 0.6, 0.8, 1.25];
    for (steered, plain) in steered.iter_mut().zip(plain.iter()) {
        for ((z, plain), strength) in
            steered.iter_mut().zip(plain).step_by(3).zip(STRENGTHS.iter().cycle())
        {
            *z = plain + strength * (*z - plain);
        }
    }
}
