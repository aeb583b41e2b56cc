//! A law for the noise under which rare events are common, with the weights that undo it.
//!
//! All noise is seen as standard normals. A path takes one of a few routes, or else keeps to its own law.
//! A route has turns, each of which bends some numbers of one stage. A path's weight is that of the whole
//! mixture, so it never exceeds 1 over the share of paths that take no route.

mod bend;

use mcco_simd::add_scaled;
use serde::{Deserialize, Serialize};

use crate::{Batch, Columns, ColumnsMut, Noise};
pub use bend::{Bend, Window};

/// A fan meets a turn of a smaller gain often enough by itself.
const LEAST_FANNED_GAIN: f64 = 1.0;

/// Without routes it leaves the noise alone.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Proposal {
    pub routes: Vec<Route>,
    /// A usual value of the first stage, which no fit gives.
    pub usual: Vec<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Route {
    /// Of all paths.
    pub share: f64,
    /// By rising stage.
    pub turns: Vec<Turn>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Turn {
    pub stage: usize,
    /// The chance that a path on the route takes it. Those of one stage add up to at most 1.
    pub rate: f64,
    pub bends: Vec<Bend>,
}

impl Turn {
    pub fn gain(&self) -> f64 {
        self.bends.iter().map(Bend::gain).sum()
    }

    /// Bends these rows of a stage's normals.
    pub fn apply(&self, normals: &mut ColumnsMut<'_>, rows: impl Iterator<Item = usize> + Clone) {
        self.bends
            .iter()
            .for_each(|bend| bend.apply(normals.column(bend.coordinate), rows.clone()));
    }

    /// Its density at each row, over that of standard normals.
    pub fn ratios(&self, normals: Columns<'_>) -> Vec<f64> {
        let mut ratios = vec![1.0; normals.rows()];
        for bend in &self.bends {
            bend.multiply_ratios(normals.column(bend.coordinate), &mut ratios);
        }

        ratios
    }
}

impl Route {
    fn turns_at(&self, stage: usize) -> &[Turn] {
        let later = &self.turns[self.turns.partition_point(|turn| turn.stage < stage)..];
        &later[..later.partition_point(|turn| turn.stage == stage)]
    }
}

/// The sum of each row of odds, which is the density of the path so far over its true one.
pub fn total_odds(odds: Columns<'_>) -> Vec<f64> {
    let mut totals = vec![0.0; odds.rows()];
    odds.iter().for_each(|column| add_scaled(&mut totals, 1.0, column));
    totals
}

impl Proposal {
    pub fn is_empty(&self) -> bool {
        self.routes.is_empty()
    }

    /// Whether some route leans over several stages, with no threshold. Values along it grow steadily.
    pub fn has_drift(&self) -> bool {
        let is_smooth =
            |turn: &&Turn| turn.rate == 1.0 && turn.bends.iter().all(|bend| bend.window.is_none());
        self.routes.iter().any(|route| {
            route.turns.iter().filter(is_smooth).count() > (route.turns.len() / 2).max(1)
        })
    }

    pub fn turns_at(&self, stage: usize) -> impl Iterator<Item = &Turn> {
        self.routes.iter().flat_map(move |route| route.turns_at(stage))
    }

    pub fn has_turns(&self, stage: usize) -> bool {
        self.turns_at(stage).next().is_some()
    }

    /// The turns from which a fan of this stage takes further members.
    pub fn strata(&self, stage: usize) -> Strata<'_> {
        Strata(self.turns_at(stage).filter(|turn| turn.gain() >= LEAST_FANNED_GAIN).collect())
    }

    /// The odds of paths that are yet to start: a column for each route, and a last one for none.
    pub fn first_odds(&self, rows: usize) -> Batch {
        let mut shares = Vec::from_iter(self.routes.iter().map(|route| route.share));
        shares.push(1.0 - shares.iter().sum::<f64>());
        Batch::repeated(&shares, rows)
    }

    /// Multiplies each route's odds by how well it explains the `normals` of this stage.
    pub fn update(&self, stage: usize, normals: Columns<'_>, mut odds: ColumnsMut<'_>) {
        for (route, odds) in self.routes.iter().zip(odds.iter_mut()) {
            let turns = route.turns_at(stage);
            if turns.is_empty() {
                continue;
            }
            let straight = (1.0 - turns.iter().map(|turn| turn.rate).sum::<f64>()).max(0.0);
            let mut ratios = vec![straight; odds.len()];
            turns.iter().for_each(|turn| add_scaled(&mut ratios, turn.rate, &turn.ratios(normals)));
            odds.iter_mut()
                .zip(ratios)
                .for_each(|(odds, ratio)| *odds = (*odds * ratio).min(1e250));
        }
    }

    /// Turns the standard `normals` of a stage into draws for paths with these odds, and updates those.
    /// Returns the weights of this step.
    pub fn steer(
        &self,
        stage: usize,
        mut normals: ColumnsMut<'_>,
        mut odds: ColumnsMut<'_>,
        noise: &mut Noise,
    ) -> Vec<f64> {
        let mut weights = total_odds(odds.view());
        let mut left = Vec::from_iter(weights.iter().map(|total| total * noise.uniform()));
        for (route, odds) in self.routes.iter().zip(odds.view().iter()) {
            for turn in route.turns_at(stage) {
                let takes = |&row: &usize| (0.0..turn.rate * odds[row]).contains(&left[row]);
                let rows = Vec::from_iter((0..left.len()).filter(takes));
                turn.apply(&mut normals, rows.into_iter());
                add_scaled(&mut left, -turn.rate, odds);
            }
        }
        self.update(stage, normals.view(), odds.view_mut());
        weights
            .iter_mut()
            .zip(total_odds(odds.view()))
            .for_each(|(weight, total)| *weight /= total);
        weights
    }
}

/// The turns of one stage, as parts of a sample that also has plain members.
pub struct Strata<'a>(pub Vec<&'a Turn>);

impl Strata<'_> {
    /// Bends each row by the turn whose number it is given. The numbers go round.
    pub fn apply(&self, mut normals: ColumnsMut<'_>, number: impl Fn(usize) -> usize) {
        let mut rows = vec![Vec::new(); self.0.len()];
        (0..normals.rows()).for_each(|row| rows[number(row) % self.0.len()].push(row));
        self.0.iter().zip(rows).for_each(|(turn, rows)| turn.apply(&mut normals, rows.into_iter()));
    }

    /// The probability that each row stands for, in a sample with so many plain and bent members. This is
    /// the balance heuristic of Veach and Guibas.
    pub fn chances(&self, normals: Columns<'_>, [plain, bent]: [usize; 2]) -> Vec<f64> {
        let mut chances = vec![plain as f64; normals.rows()];
        let each = bent as f64 / self.0.len() as f64;
        self.0.iter().for_each(|turn| add_scaled(&mut chances, each, &turn.ratios(normals)));
        chances.iter_mut().for_each(|density| *density = 1.0 / *density);
        chances
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn steered_paths_meet_a_rare_event_often_and_give_its_probability() {
        const ROWS: usize = 40_000;
        let bends = vec![Bend { coordinate: 0, mean: 2.5, window: None }];
        let turns = (0..4).map(|stage| Turn { stage, rate: 1.0, bends: bends.clone() }).collect();
        let proposal = Proposal { routes: vec![Route { share: 0.5, turns }], usual: Vec::new() };
        let (mut odds, mut noise) = (proposal.first_odds(ROWS), Noise::new(1, 0));
        let (mut sums, mut weights) = (vec![0.0; ROWS], vec![1.0; ROWS]);
        for stage in 0..4 {
            let mut normals = Batch::zeros(ROWS, 1);
            noise.normals(normals.view_mut().as_mut_slice());
            let own = proposal.steer(stage, normals.view_mut(), odds.view_mut(), &mut noise);
            weights.iter_mut().zip(own).for_each(|(weight, own)| *weight *= own);
            add_scaled(&mut sums, 1.0, normals.view().as_slice());
        }
        assert!(weights.iter().all(|&weight| weight < 2.0 + 1e-9));
        let beyond = sums.iter().zip(&weights).filter(|(sum, _)| **sum > 10.0);
        let found = beyond.map(|(_, weight)| weight).sum::<f64>() / ROWS as f64;
        // The standard error is 1.8%.
        assert!((found / mcco_simd::normal::cdf(-5.0) - 1.0).abs() < 0.07, "{found:e}");
    }
}
