//! The strange paths that the probe has seen, and what they say of the worth that a run would miss.

use super::Caution;
use mcco_engine::{Batch, Columns, Proposal};

use super::coordinates::Coordinates;
use super::search::{is_open, ratios};
use super::survey::Seen;
use super::thresholds::THRESHOLDS;
use super::wide::{SPIKE, Wide};

/// The law that a batch was drawn from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Source {
    Plain,
    Wide,
    Proposal,
}

pub(super) struct Witness {
    pub noise: Vec<f64>,
    pub harm: f64,
    stage: usize,
    source: Source,
    is_crowded: bool,
    is_searched: bool,
    /// The densities of the wide law and of the proposal, over that of plain noise.
    wide: f64,
    proposed: f64,
    /// The latter up to the stage of its harm.
    met: f64,
    /// The probability that it stands for.
    pub chance: f64,
}

#[derive(Default)]
pub(super) struct Pool {
    pub witnesses: Vec<Witness>,
    /// The paths from each source, strange or not.
    counts: [f64; 3],
}

impl Pool {
    pub fn add(&mut self, source: Source, normals: Columns<'_>, seen: &Seen, wide: &Wide) {
        self.counts[source as usize] += normals.rows() as f64;
        let is_strange = |&row: &u32| seen.harms[row as usize] > 0.0;
        let rows = Vec::from_iter((0..normals.rows() as u32).filter(is_strange));
        let mut strange = Batch::default();
        let strange = strange.gather(normals, &rows);
        for (index, wide_ratio) in wide.ratios(strange).into_iter().enumerate() {
            let row = rows[index] as usize;
            self.witnesses.push(Witness {
                noise: strange.row(index).collect(),
                harm: seen.harms[row],
                stage: seen.stages[row],
                source,
                is_crowded: source == Source::Wide && wide.is_crowded(row),
                is_searched: false,
                wide: wide_ratio,
                proposed: 1.0,
                met: 1.0,
                chance: 0.0,
            });
        }
    }

    /// Drops the paths of a proposal that has been replaced.
    pub fn forget_proposal(&mut self) {
        self.witnesses.retain(|witness| witness.source != Source::Proposal);
        self.counts[Source::Proposal as usize] = 0.0;
    }

    /// Weighs all paths as draws from the mixture of their sources.
    pub fn weigh(&mut self, proposal: &Proposal, coordinates: &Coordinates<'_>) {
        let [plain, wide, proposed] = self.counts;
        for witnesses in self.witnesses.chunks_mut(THRESHOLDS.batch[0]) {
            if !proposal.is_empty() {
                let noise = Batch::stacked(witnesses.iter().map(|own| Columns::single(&own.noise)));
                let stages = Vec::from_iter(witnesses.iter().map(|own| own.stage));
                let [whole, partial] = ratios(proposal, coordinates, noise.view(), &stages);
                for (own, ratios) in witnesses.iter_mut().zip(whole.into_iter().zip(partial)) {
                    (own.proposed, own.met) = ratios;
                }
            }
            for own in witnesses {
                own.chance = 1.0 / (plain + wide * own.wide + proposed * own.proposed);
            }
        }
    }

    /// The worth of the paths that are `chosen`.
    pub fn worth(&self, chosen: impl Fn(&Witness) -> bool) -> f64 {
        self.witnesses.iter().filter(|own| chosen(own)).map(|own| own.chance * own.harm).sum()
    }

    /// The path to search from next, unless the proposal leaves only `negligible` worth and nothing alarming.
    pub fn next_lead(&mut self, negligible: f64) -> Option<Vec<f64>> {
        let worth = self.worth(|_| true);
        let is_open = |own: &Witness| !own.is_searched && is_open(own.harm, own.met, worth);
        let is_weighty = self.worth(is_open) > negligible;
        let is_alarming = |own: &Witness| {
            let spikes = own.noise.iter().filter(|z| z.abs() > SPIKE[0]).count();
            own.is_crowded || (own.harm >= THRESHOLDS.alarming.0 && spikes >= THRESHOLDS.alarming.1)
        };
        let leads = self
            .witnesses
            .iter_mut()
            .filter(|own| is_open(own) && (is_weighty || is_alarming(own)));
        let lead = leads.max_by(|a, b| (a.chance * a.harm).total_cmp(&(b.chance * b.harm)))?;
        lead.is_searched = true;
        Some(lead.noise.clone())
    }

    /// The paths that a run needs to meet all but a little of the worth, and the probability of what is
    /// rarest to it.
    pub fn paths_needed(&self, is_steered: bool, negligible: f64) -> Caution {
        let [unseen, step] = THRESHOLDS.unseen.map(|times| times * negligible);
        let jolt = |own: &Witness| if is_steered { own.harm / own.met } else { own.harm };
        let mut ranked = Vec::from_iter(&self.witnesses);
        ranked.sort_by(|a, b| jolt(b).total_cmp(&jolt(a)));
        let mut worth = 0.0;
        let passes = |own: &&&Witness| {
            worth += own.chance * own.harm;
            worth > unseen
        };
        let Some(largest) = ranked.iter().find(passes).map(|own| jolt(own)) else {
            return Caution::default();
        };
        let alike = ranked.iter().filter(|own| jolt(own) >= largest / 2.0);
        let stage = alike.clone().map(|own| own.stage).min().unwrap_or_default();
        Caution {
            paths: (largest / step).min(f64::MAX),
            chance: alike.map(|own| own.chance).sum(),
            stage,
            flaw: None,
        }
    }
}
