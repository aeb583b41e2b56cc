//! From one strange path to a law under which such paths are common.

use mcco_engine::{Batch, Bend, Columns, Error, Proposal, total_odds};
use mcco_simd::{dot, lane};

use super::coordinates::Coordinates;
use super::law::{Law, effective_count, tempered};
use super::survey::{Seen, Survey};
use super::thresholds::THRESHOLDS;

/// A law, and the worth of the harm that it finds.
#[derive(Clone, Debug)]
pub(super) struct Found {
    pub law: Law,
    pub worth: f64,
    /// What its paths are worth, as a share of as many perfect ones.
    pub efficiency: f64,
}

impl Found {
    /// A law that has not reached the bulk of the harm may look efficient, but finds little worth.
    fn or_better(self, other: Self) -> Self {
        let is_richer = other.worth > 2.0 * self.worth;
        let is_sharper = 2.0 * other.worth > self.worth && other.efficiency > self.efficiency;
        if is_richer || is_sharper { other } else { self }
    }
}

/// The proposal's density over that of plain noise, for each row's path: whole, and up to one of the `stages`.
pub(super) fn ratios(
    proposal: &Proposal,
    coordinates: &Coordinates<'_>,
    normals: Columns<'_>,
    stages: &[usize],
) -> [Vec<f64>; 2] {
    let mut odds = proposal.first_odds(normals.rows());
    let mut partial = vec![1.0; normals.rows()];
    for stage in (0..coordinates.layouts.len()).filter(|&stage| proposal.has_turns(stage)) {
        proposal.update(stage, coordinates.columns(stage, normals), odds.view_mut());
        for ((own, total), last) in partial.iter_mut().zip(total_odds(odds.view())).zip(stages) {
            *own = if stage <= *last { total } else { *own };
        }
    }
    [total_odds(odds.view()), partial]
}

/// Whether a proposal with this density `ratio` would meet a harm too seldom, beside the `worth` of all.
pub(super) fn is_open(harm: f64, ratio: f64, worth: f64) -> bool {
    ratio <= 1.0 || harm > THRESHOLDS.covered * worth * ratio
}

pub(super) struct Search<'s, 'a, 'd> {
    pub survey: &'s mut Survey<'a, 'd>,
    pub proposal: &'s Proposal,
    /// The paths of a step.
    pub rows: usize,
    /// That of all strange paths.
    pub worth: f64,
    pub negligible: f64,
}

/// Some paths' noise, and the logarithms of their weighted harms.
type Weighed = (Batch, Vec<f64>);

impl Search<'_, '_, '_> {
    /// The harm of each path, unless the proposal covers it, and the stage of that harm.
    pub(super) fn harms(&mut self, normals: Columns<'_>) -> Result<(Vec<f64>, Vec<usize>), Error> {
        let Seen { mut harms, stages, .. } = self.survey.follow(normals)?;
        let [_, ratios] = ratios(self.proposal, &self.survey.coordinates, normals, &stages);
        for (harm, ratio) in harms.iter_mut().zip(ratios) {
            *harm = if is_open(*harm, ratio, self.worth) { *harm } else { 0.0 };
        }
        Ok((harms, stages))
    }

    pub(super) fn draw(&mut self, law: &Law) -> Batch {
        let mut normals = self.survey.plain_noise(self.rows);
        law.apply(&mut normals.view_mut(), 0..self.rows);
        normals
    }

    /// The best law that a path leads to: by a box around it, by what it needs of its noise, or from a `guess`.
    pub fn follow_path(&mut self, path: &[f64], guess: Law) -> Result<Option<Found>, Error> {
        let point = self.pruned(path)?;
        // What the guess holds to a narrow range, no box and no shift would hit.
        let is_narrow =
            |bend: &&Bend| bend.window.is_some_and(|own| own.ends[1] - own.ends[0] < 1.0);
        let pinned = Vec::from_iter(
            guess.0.iter().filter(is_narrow).filter(|bend| point[bend.coordinate] != 0.0).copied(),
        );
        let mut found = match self.boxed(&point, &pinned)? {
            Some(law) => self.measure(&law)?.map(|(found, _)| found),
            None => None,
        };
        let mut starts = vec![Law::about(&point)];
        for bend in &mut starts[0].0 {
            *bend = *pinned.iter().find(|own| own.coordinate == bend.coordinate).unwrap_or(bend);
        }
        starts.extend(Some(guess).filter(|own| own.gain() >= THRESHOLDS.least_gains[1]));
        starts.sort_by(|a, b| a.gain().total_cmp(&b.gain()));
        for start in starts {
            let is_good = |own: &Found| {
                own.efficiency >= THRESHOLDS.good_efficiency && own.worth > self.negligible / 1e3
            };
            if !found.as_ref().is_some_and(is_good) {
                found = found.into_iter().chain(self.improve(start)?).reduce(Found::or_better);
            }
        }
        Ok(found)
    }

    /// Sets to 0 whatever of a path's noise costs more in probability than it adds to the harm.
    fn pruned(&mut self, path: &[f64]) -> Result<Vec<f64>, Error> {
        let mut best = (f64::NEG_INFINITY, path.to_vec());
        let (rows, mut stalls) = (self.rows.min(64), 0);
        for _ in 0..THRESHOLDS.most_steps {
            let mut variants = Batch::repeated(&best.1, rows);
            let moved = Vec::from_iter((0..path.len()).filter(|&own| best.1[own] != 0.0));
            let noise = &mut self.survey.draw.noise;
            for row in 1..rows {
                let (share, middle) = (noise.uniform(), noise.uniform() * moved.len() as f64);
                let width = 0.5 + share * share * share * moved.len() as f64;
                for (rank, &own) in moved.iter().enumerate() {
                    let is_near = (rank as f64 + 0.5 - middle).abs() <= width;
                    let is_dropped = match row % 4 {
                        0 => best.1[own].abs() < 4.0 * share,
                        1 => noise.uniform() < share * share,
                        2 => is_near,
                        _ => !is_near,
                    };
                    variants.view_mut().column(own)[row] *= f64::from(!is_dropped);
                }
            }
            stalls += 1;
            for (row, harm) in self.survey.follow(variants.view())?.harms.into_iter().enumerate() {
                let variant = Vec::from_iter(variants.view().row(row));
                let merit = lane::ln(harm) - 0.5 * dot(&variant, &variant);
                if merit > best.0 {
                    (best, stalls) = ((merit, variant), 0);
                }
            }
            if stalls == 2 {
                break;
            }
        }
        Ok(best.1)
    }

    /// What a batch from a law finds. Gives `None` if too few paths do harm.
    fn measure(&mut self, law: &Law) -> Result<Option<(Found, Weighed)>, Error> {
        let normals = self.draw(law);
        let (harms, stages) = self.harms(normals.view())?;
        let logs =
            weighted(&harms, law.log_ratios(&self.survey.coordinates, normals.view(), 0, &stages));
        if hits(&logs) < THRESHOLDS.fewest_hits {
            return Ok(None);
        }
        let efficiency = effective_count(&tempered(&logs, 0.0).0) / self.rows as f64;
        let worth = mean_exp(&logs);
        Ok(Some((Found { law: law.clone(), worth, efficiency }, (normals, logs))))
    }

    /// Takes steps until the weights need no flattening.
    fn improve(&mut self, mut law: Law) -> Result<Option<Found>, Error> {
        let (mut best, mut settled) = (None::<Found>, 0);
        for _ in 0..THRESHOLDS.most_steps {
            let Some((found, (normals, logs))) = self.measure(&law)? else { break };

            let (weights, is_whole) =
                tempered(&logs, (hits(&logs) as f64 / 2.0).min(self.rows as f64 / 8.0));
            let is_negligible = is_whole && found.worth < self.negligible / 4.0;
            best = best.into_iter().chain([found]).reduce(Found::or_better);
            settled += usize::from(is_whole);
            if settled == 3 || (is_negligible && settled == 2) {
                break;
            }
            law = law.step(normals.view(), &weights);
        }
        Ok(best)
    }

    /// The copies of a law that find harm in their own place.
    pub fn copies(&mut self, found: &Found) -> Result<Vec<Found>, Error> {
        let mut copies = found.law.copies(&self.survey.coordinates);
        copies.truncate(THRESHOLDS.most_copies);
        let each = THRESHOLDS.copy_paths.max(self.rows / copies.len().max(1));
        let mut kept = Vec::new();
        for laws in copies.chunks((self.rows / each).max(1)) {
            let mut normals = self.survey.plain_noise(each * laws.len());
            let rows = |index: usize| index * each..(index + 1) * each;
            laws.iter()
                .enumerate()
                .for_each(|(index, law)| law.apply(&mut normals.view_mut(), rows(index)));
            let (harms, stages) = self.harms(normals.view())?;
            for (index, law) in laws.iter().enumerate() {
                let logs = law.log_ratios(
                    &self.survey.coordinates,
                    normals.view(),
                    index * each,
                    &stages[rows(index)],
                );
                let logs = weighted(&harms[rows(index)], logs);
                let worth = mean_exp(&logs);
                if hits(&logs) >= (each / 8).max(2) && worth * copies.len() as f64 > self.negligible
                {
                    kept.push(Found { law: law.clone(), worth, ..*found });
                }
            }
        }
        Ok(kept)
    }
}

/// The logarithm of each weighted harm. A path that a law has made no likelier did its harm by other means,
/// and counts for nothing.
fn weighted(harms: &[f64], log_ratios: Vec<f64>) -> Vec<f64> {
    let log = |(&harm, log): (&f64, f64)| {
        if log > 0.0 { lane::ln(harm) - log } else { f64::NEG_INFINITY }
    };
    harms.iter().zip(log_ratios).map(log).collect()
}

fn hits(logs: &[f64]) -> usize {
    logs.iter().filter(|log| log.is_finite()).count()
}

fn mean_exp(logs: &[f64]) -> f64 {
    logs.iter().map(|&log| lane::exp(log)).sum::<f64>() / logs.len() as f64
}
