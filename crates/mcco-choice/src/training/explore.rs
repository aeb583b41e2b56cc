//! Training paths. They must stray from the policy, or the fit would know nothing of the choices that it passes over.

use mcco_engine::{Batch, Error, Guard, Noise, Proposal};

use crate::batches::gathered;
use crate::cloud::{Cloud, Fan};
use crate::continuation::Prospect;
use crate::fitted::{Chosen, Fitted};
use crate::search::{Effort, Objective, Search};
use crate::stage::Model;

pub(super) const ROWS: usize = 256;

/// The shares of paths that keep to the policy, and that ignore it. Without a policy, half ignore it.
const FAITHFUL: f64 = 0.15;
const HEEDLESS: [f64; 2] = [0.5, 0.2];
/// Up to this share, the others stray by the spread of good choices.
const BY_SPREAD: f64 = 0.65;
/// Strays are of all sizes down to this power of ten of the range, so that a generous bound does no harm.
const SMALLEST_STRAY: f64 = -6.0;
const WIDENING: f64 = 1.4;
/// The furthest that a path leans, in standard deviations at each stage.
const DRIFT: f64 = 3.0;
/// What is left of a regret one stage later.
const MEMORY: f64 = 0.7;
/// So many rows are searched again, more thoroughly.
const RECHECKED: u32 = 16;

/// One stage of some paths.
pub(super) struct Visits {
    pub known: Batch,
    pub kept: Batch,
    pub choices: Batch,
    /// What each path has lately given up to get here.
    pub regrets: Vec<f64>,
    /// The same before this stage's choice.
    pub earlier_regrets: Vec<f64>,
    /// What the policy's search misses on average.
    pub missed: f64,
}

impl Visits {
    pub fn joined<'a>(parts: impl Iterator<Item = &'a Self> + Clone) -> Self {
        let stacked =
            |part: fn(&Self) -> &Batch| Batch::stacked(parts.clone().map(|own| part(own).view()));
        Self {
            known: stacked(|own| &own.known),
            kept: stacked(|own| &own.kept),
            choices: stacked(|own| &own.choices),
            regrets: parts.clone().flat_map(|own| own.regrets.iter().copied()).collect(),
            earlier_regrets: parts
                .clone()
                .flat_map(|own| own.earlier_regrets.iter().copied())
                .collect(),
            missed: parts.map(|own| own.missed).sum(),
        }
    }

    pub fn select(&self, rows: &[usize]) -> Self {
        let of = |all: &Batch| gathered(all.view(), rows.iter().copied());
        let picked = |all: &[f64]| rows.iter().map(|&row| all[row]).collect();
        Self {
            known: of(&self.known),
            kept: of(&self.kept),
            choices: of(&self.choices),
            regrets: picked(&self.regrets),
            earlier_regrets: picked(&self.earlier_regrets),
            missed: self.missed,
        }
    }
}

/// How one path chooses.
struct Manner {
    aim: Aim,
    /// The chance of straying at a stage, and the size of that.
    chance: f64,
    reach: f64,
}

enum Aim {
    /// It ignores the policy, and leans to these shares of the variables' ranges.
    Heedless(Vec<f64>),
    /// It strays from the policy, by a share of the range or of the spread of good choices.
    ByRange,
    BySpread,
}

impl Manner {
    fn new(dim: usize, has_policy: bool, noise: &mut Noise) -> Self {
        let [kind, own, chance, size, common] = [(); 5].map(|()| noise.uniform());
        if kind < HEEDLESS[usize::from(has_policy)] {
            // Half of these lean the same way in all variables.
            let lean = |_| 1.4 * if chance < 0.5 { common } else { noise.uniform() } - 0.2;
            return Self {
                aim: Aim::Heedless((0..dim).map(lean).collect()),
                chance: 1.0,
                reach: libm::exp10(-2.0 * size),
            };
        }
        let by_range =
            0.5 * libm::exp10(SMALLEST_STRAY * size * size * if has_policy { size } else { 1.0 });
        match own {
            _ if !has_policy => Self { aim: Aim::ByRange, chance: 1.0, reach: by_range },
            ..FAITHFUL => Self { aim: Aim::ByRange, chance: 0.0, reach: 0.0 },
            _ if own < BY_SPREAD => Self { aim: Aim::BySpread, chance, reach: size },
            _ => Self { aim: Aim::ByRange, chance, reach: by_range },
        }
    }
}

/// How some paths draw their noise.
#[derive(Clone, Copy)]
pub(super) enum Law<'a> {
    Plain,
    /// With wider normals, so that the fit knows the tails.
    Wide,
    Steered(&'a Proposal),
    /// Where the summaries put their weight.
    Seeking(&'a Fitted),
    /// Each leans its own way at every stage, as nested tails may. That needs no fit.
    Drifting,
}

#[derive(Clone, Copy)]
pub(super) struct Explorer<'a> {
    pub model: Model<'a>,
    pub policy: Option<&'a Fitted>,
    /// So many paths in a run share their noise.
    pub per: usize,
    pub law: Law<'a>,
    pub rechecks: bool,
    /// The stages whose visits are wanted, in rising order.
    pub wanted: &'a [usize],
}

impl Explorer<'_> {
    pub fn run(self, mut noise: Noise, guard: &mut dyn Guard) -> Result<Vec<Visits>, Error> {
        let Self { model, per, .. } = self;
        let dim = model.stages.iter().map(|stage| stage.choice.variables.len()).max().unwrap_or(0);
        let manners =
            Vec::from_iter((0..ROWS).map(|_| Manner::new(dim, self.is_guided(), &mut noise)));
        let mut cloud = Cloud::start(ROWS / per, per);
        let mut regrets = vec![0.0; ROWS];
        let mut odds = None;
        let (mut all, mut aims) = (Vec::new(), Batch::default());
        let drifts = matches!(self.law, Law::Drifting).then(|| self.drifts(&mut noise));
        for stage in 0..=self.wanted[self.wanted.len() - 1] {
            let site = model.site(stage);
            guard.count(ROWS, site.is_last)?;
            let fan = Fan::new(model, stage, &cloud, crate::cloud::streams(&mut noise)(0));
            let known = match self.law {
                Law::Plain => fan.child(1.0),
                Law::Seeking(policy) => fan.descend(policy, aims.view(), guard)?.known,
                Law::Drifting => fan
                    .drifting_child(drifts.as_ref().expect("they were drawn for this law").view()),
                Law::Wide => fan.child(WIDENING),
                Law::Steered(proposal) => fan.steered_child(
                    proposal,
                    odds.get_or_insert_with(|| proposal.first_odds(ROWS / per)),
                ),
            };
            let chosen = match self.policy {
                Some(policy) => Some(policy.choose(model, stage, known.view(), per)),
                None => self.is_guided().then(|| myopic(Objective::new(site, known.view(), per))),
            };
            let mut objective = chosen.as_ref().map_or_else(
                || Objective::new(site, known.view(), per),
                |own| own.objective.clone(),
            );
            if let Law::Plain = self.law {
                objective.check_ranges(known.view(), false).map_err(|fault| site.fault(fault))?;
            }
            self.stray(stage, &mut objective, &manners, &mut noise);
            regrets.iter_mut().for_each(|regret| *regret *= MEMORY);
            let earlier_regrets = regrets.clone();
            if let Some(Chosen { objective: own, prospect, .. }) =
                chosen.as_ref().filter(|_| objective.dim() > 0)
            {
                objective.rescore(prospect);
                for (regret, (best, taken)) in
                    regrets.iter_mut().zip(own.scores.iter().zip(&objective.scores))
                {
                    *regret += if taken.is_finite() {
                        (best - taken).max(0.0)
                    } else if self.policy.is_some() {
                        f64::INFINITY
                    } else {
                        0.0
                    };
                }
            }
            let mut kept = Batch::zeros(ROWS, site.choice.kept.len());
            objective.write_kept(kept.view_mut());
            cloud = Cloud::of(site, kept.view(), per);
            if let (Law::Seeking(_), Some(chosen)) = (self.law, &chosen) {
                aims = chosen.aims();
            }
            if self.wanted.binary_search(&stage).is_err() {
                continue;
            }
            let missed = chosen
                .zip(self.policy)
                .filter(|_| self.rechecks)
                .map_or(0.0, |(own, policy)| missed(&own, policy, &regrets));
            all.push(Visits {
                known,
                earlier_regrets,
                kept,
                choices: objective.choice().into(),
                regrets: regrets.clone(),
                missed,
            });
        }
        Ok(all)
    }

    /// For each group, a direction in the noise of a stage, of any length up to the furthest.
    fn drifts(self, noise: &mut Noise) -> Batch {
        let width =
            self.model.stages.iter().map(|stage| stage.draws.layout().len()).max().unwrap_or(0);
        let mut drifts = Batch::zeros(ROWS / self.per, width);
        for row in 0..ROWS / self.per {
            let direction = Vec::from_iter((0..width).map(|_| noise.normal()));
            let scale = DRIFT * noise.uniform() / mcco_engine::norm(&direction);
            drifts.view_mut().set_row(row, direction.iter().map(|own| own * scale));
        }
        drifts
    }

    /// Without a grid, wild paths would rule a first fit. So even those paths stray from a policy, the myopic one.
    fn is_guided(self) -> bool {
        self.policy.is_some() || !self.model.has_grid()
    }

    fn stray(
        self,
        stage: usize,
        objective: &mut Objective<'_>,
        manners: &[Manner],
        noise: &mut Noise,
    ) {
        let strays = Vec::from_iter(manners.iter().map(|manner| noise.uniform() < manner.chance));
        for variable in 0..objective.dim() {
            let [mut normals, mut roundings] = [[0.0; ROWS]; 2];
            noise.normals(&mut normals);
            if objective.site.choice.variables[variable].is_whole {
                roundings.iter_mut().for_each(|own| *own = noise.uniform() - 0.5);
            }
            let chosen = objective.choice().column(variable).to_vec();
            let fit = self.policy.and_then(|policy| policy.of(self.model, stage));
            let spread = fit.map_or_else(
                || mcco_fit::spread(&chosen, &[1.0; ROWS]),
                |fit| fit.spreads[variable],
            );
            let spread = if spread > 0.0 || self.policy.is_some() { spread } else { f64::NAN };
            objective.set(variable, |row, [low, high]| {
                let Manner { aim, reach, .. } = &manners[row];
                let (center, scale) = match aim {
                    Aim::Heedless(leanings) => {
                        (low + leanings[variable] * (high - low), high - low)
                    }
                    Aim::ByRange if !self.is_guided() => (low.max(0.0).min(high), high - low),
                    Aim::ByRange => (chosen[row], high - low),
                    Aim::BySpread if spread.is_nan() => (0.5 * (low + high), 0.5 * (high - low)),
                    Aim::BySpread => (chosen[row], spread),
                };
                center
                    + if strays[row] { reach * scale * normals[row] + roundings[row] } else { 0.0 }
            });
        }
    }
}

/// What a more thorough search adds to the policy's in the states of least regret.
fn missed(chosen: &Chosen<'_>, policy: &Fitted, regrets: &[f64]) -> f64 {
    let mut rows = Vec::from_iter(0..ROWS as u32);
    rows.sort_by(|a, b| regrets[*a as usize].total_cmp(&regrets[*b as usize]));
    let own = chosen.objective.select(&rows[..RECHECKED as usize]);
    let mut best = own.clone();
    Search { prospect: &chosen.prospect, effort: policy.effort.thorough() }.run(&mut best);
    let gains = best.scores.iter().zip(&own.scores).map(|(best, own)| best - own);
    gains.filter(|gain| gain.is_finite()).sum::<f64>() / f64::from(RECHECKED)
}

/// The choices that are best if the inner values are 0.
fn myopic(mut objective: Objective<'_>) -> Chosen<'_> {
    let prospect = Prospect::Terminal;
    Search { prospect: &prospect, effort: Effort { level: 0, precision: 1e-3 } }
        .run(&mut objective);
    Chosen { outcome: objective.outcome(&prospect), objective, prospect }
}
