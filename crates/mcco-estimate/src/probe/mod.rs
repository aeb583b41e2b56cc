//! A look for worth that a sample of plain paths would not see, before any run to a tolerance.
//!
//! Paths from a far wider law show whether there is any. Each lead is followed to a law under which its
//! like is common, and those laws make up a proposal. What is left over becomes a caution to the run.

mod band;
mod boxes;
mod conditions;
mod coordinates;
mod jumps;
mod law;
mod pool;
mod search;
mod survey;
mod thresholds;
mod wide;

use mcco_engine::{Batch, Calls, Draw, NoiseLayout, Plan, Proposal, Purpose, Route};
use serde::{Deserialize, Serialize};

use crate::session::Session;
use crate::{Error, Tolerance};
use conditions::Conditions;
use law::Law;
use pool::{Pool, Source};
use search::{Found, Search};
use survey::{Scale, Survey};
use thresholds::THRESHOLDS;
use wide::Wide;

/// What a run must allow for, beyond what its own samples show.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Caution {
    /// The fewest paths that will meet all that matters, and the probability of the rarest of that.
    pub paths: f64,
    pub chance: f64,
    /// The first stage by which some of that has happened.
    #[serde(default)]
    pub stage: usize,
    pub flaw: Option<Flaw>,
}

impl Caution {
    /// How often a tree of this plan draws that stage.
    pub fn draws_per_tree(&self, plan: &Plan) -> f64 {
        let above = plan.rules().iter().take(self.stage.saturating_sub(plan.first_stage()));
        // Rare deep levels add little to the chance of meeting it.
        above.map(|rule| rule.base() as f64).product()
    }
}

/// Why no number of paths would do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Flaw {
    /// Worth keeps coming as far out as noise can be drawn.
    EndlessTail,
    /// Even the widest paths were worth exactly 0.
    NothingFound,
    /// Some path did harm, but no law was found that says how likely that is.
    Unmeasured,
    /// The budget ended the probe.
    Unfinished,
}

/// What the probe found.
#[derive(Clone, Debug, Default)]
pub struct Probe {
    pub proposal: Proposal,
    /// For paths that follow the proposal, and for plain ones.
    pub steered: Caution,
    pub plain: Caution,
}

impl Probe {
    /// With a tolerance it keeps to a share of the budgets. Each `round` has streams of its own.
    pub fn run(
        calls: Calls<'_>,
        layouts: &[NoiseLayout],
        tolerance: Option<Tolerance>,
        round: u64,
        session: &mut Session,
    ) -> Result<Self, Error> {
        Self::look(calls, layouts, (tolerance, false), round, session)
    }

    /// The same where the value is known well, and is linear in all stages. Whatever is small beside this `error` is let go.
    pub fn within(
        calls: Calls<'_>,
        layouts: &[NoiseLayout],
        error: f64,
        round: u64,
        session: &mut Session,
    ) -> Result<Self, Error> {
        Self::look(calls, layouts, (Some(Tolerance::Absolute(error)), true), round, session)
    }

    fn look(
        calls: Calls<'_>,
        layouts: &[NoiseLayout],
        (tolerance, is_linear): (Option<Tolerance>, bool),
        round: u64,
        session: &mut Session,
    ) -> Result<Self, Error> {
        let layouts = &Vec::from_iter(layouts.iter().map(|layout| layout.steerable()));
        let numbers =
            |(stage, layout): (usize, &NoiseLayout)| layout.len() + calls.state_dim(stage);
        let numbers: usize = layouts.iter().enumerate().map(numbers).sum();
        let [most, fewest] = THRESHOLDS.batch;
        let rows =
            (THRESHOLDS.most_numbers / numbers.max(calls.problem.node_work())).min(most) / 8 * 8;
        if rows < fewest || mcco_engine::is_certain(calls.problem) {
            return Ok(Self::default());
        }
        let seed = session.seed();
        let probe = |session: &mut Session| {
            session.guarded(|guard| {
                let draw = Draw { noise: Purpose::Probe.noise(seed, [3, round], 0), guard };
                let mut survey = Survey::new(calls, layouts, draw);
                survey.is_linear = is_linear;
                Prober::new(survey, rows, tolerance).run()
            })
        };
        session.begin("probing", None);
        if tolerance.is_none() {
            return probe(session);
        }
        let cut = Caution { flaw: Some(Flaw::Unfinished), ..Caution::default() };
        let found = session.within(THRESHOLDS.budget_share, f64::INFINITY, probe)?;
        Ok(found.unwrap_or(Self { steered: cut, plain: cut, ..Self::default() }))
    }
}

struct Prober<'a, 'd> {
    survey: Survey<'a, 'd>,
    wide: Wide,
    /// The paths of a batch.
    rows: usize,
    tolerance: Option<Tolerance>,
    pool: Pool,
    found: Vec<Found>,
    proposal: Proposal,
    conditions: Conditions,
    has_value: bool,
}

impl<'a, 'd> Prober<'a, 'd> {
    fn new(survey: Survey<'a, 'd>, rows: usize, tolerance: Option<Tolerance>) -> Self {
        let (pool, found, proposal, conditions) = Default::default();
        let wide = Wide::new(&survey.coordinates);
        Self { survey, wide, rows, tolerance, pool, found, proposal, conditions, has_value: false }
    }

    fn run(mut self) -> Result<Probe, Error> {
        let plain = self.look_once(Source::Plain)?;
        let mut is_measured = true;
        if self.survey.coordinates.len() > 0 && self.survey.is_ready() {
            let jumps = jumps::find(&mut self.survey, &plain[1..])?.into_iter();
            self.survey.recycle(plain);
            self.look(Source::Wide, THRESHOLDS.wide_batches[0])?;
            self.extend(jumps.map(|law| Found { law, worth: 0.0, efficiency: 1.0 }).collect())?;
            self.follow_leads()?;
            is_measured = self.chase_margins()?;
        }
        let negligible = self.negligible();
        let is_at_edge =
            |own: &pool::Witness| own.noise.iter().any(|z| z.abs() > THRESHOLDS.edge_of_reach);
        let flaw = if self.pool.worth(is_at_edge) > THRESHOLDS.unseen[0] * negligible {
            Some(Flaw::EndlessTail)
        } else if !is_measured {
            Some(Flaw::Unmeasured)
        } else {
            (!self.has_value && self.proposal.is_empty()).then_some(Flaw::NothingFound)
        };
        let caution =
            |is_steered| Caution { flaw, ..self.pool.paths_needed(is_steered, negligible) };
        let [steered, plain] = [true, false].map(caution);
        Ok(Probe { proposal: self.proposal, steered, plain })
    }

    /// Adds so many batches to the pool.
    fn look(&mut self, source: Source, batches: usize) -> Result<(), Error> {
        for _ in 0..batches {
            let batches = self.look_once(source)?;
            self.survey.recycle(batches);
        }
        self.pool.weigh(&self.proposal, &self.survey.coordinates);
        Ok(())
    }

    /// Adds one, which is yet to be weighed, and returns its noise and then its states.
    fn look_once(&mut self, source: Source) -> Result<Vec<Batch>, Error> {
        let mut normals = self.survey.plain_noise(self.rows);
        let Survey { coordinates, draw, .. } = &mut self.survey;
        if source == Source::Wide {
            self.wide.apply(normals.view_mut(), &mut draw.noise);
        } else if source == Source::Proposal {
            let mut odds = self.proposal.first_odds(self.rows);
            for (stage, layout) in coordinates.layouts.iter().enumerate() {
                let own =
                    normals.view_mut().split(coordinates.of(stage).start).1.split(layout.len()).0;
                self.proposal.steer(stage, own, odds.view_mut(), &mut draw.noise);
            }
        }
        let mut note = |place, margins: &[f64]| {
            if self.found.is_empty() {
                self.conditions.note(place, margins, source == Source::Plain);
            }
        };
        let seen = self.survey.follow_noting(normals.view(), &mut note)?;
        self.has_value |= seen.has_value;
        self.pool.add(source, normals.view(), &seen, &self.wide);
        Ok([normals].into_iter().chain(seen.states).collect())
    }

    /// The worth, in units of harm, that a run may miss.
    fn negligible(&self) -> f64 {
        let Scale { size, unit } = self.survey.scale;
        let worth = self.pool.worth(|_| true);
        let tolerance = self.tolerance.unwrap_or(Tolerance::Relative(THRESHOLDS.usual_tolerance));
        let wanted = THRESHOLDS.negligible * tolerance.for_size(size + worth * unit) / unit;
        let [least, most] = THRESHOLDS.negligible_sizes.map(|share| share * (1.0 + worth));
        // Where the result has no scale, this is not a number, and the largest share holds.
        wanted
            .min(if self.survey.is_linear && wanted.is_finite() { wanted } else { most })
            .max(least)
    }

    fn search(&mut self) -> Search<'_, 'a, 'd> {
        let (negligible, worth) = (self.negligible(), self.pool.worth(|_| true));
        Search {
            survey: &mut self.survey,
            proposal: &self.proposal,
            rows: self.rows,
            worth,
            negligible,
        }
    }

    fn follow_leads(&mut self) -> Result<(), Error> {
        let mut fruitless = 0;
        for _ in 0..THRESHOLDS.most_searches {
            let Some(path) = self.pool.next_lead(self.negligible()) else { break };
            let drift = Law::about(&self.wide.drift_in(&path));
            let found = self.search().follow_path(&path, drift)?;
            fruitless += usize::from(!self.adopt(found)?);
            if fruitless == THRESHOLDS.most_fruitless {
                break;
            }
        }
        Ok(())
    }

    /// Looks behind the conditions that wide noise does not bring about. Says whether all that it finds there
    /// could be measured.
    fn chase_margins(&mut self) -> Result<bool, Error> {
        let mut laws = Vec::new();
        for (place, has_held) in self.conditions.unmet() {
            let mut tries = (0..if has_held { THRESHOLDS.most_fruitless } else { 1 })
                .map(|_| self.search().towards(place));
            laws.extend(tries.find_map(Result::transpose).transpose()?);
        }
        let mut is_measured = true;
        for law in &laws {
            let mut is_lost = false;
            for _ in 0..THRESHOLDS.most_fruitless {
                let Some((path, guess)) = self.search().harmful_path(law, &laws)? else { break };
                let found = self.search().follow_path(&path, guess)?;
                is_lost = found.is_none();
                if !is_lost {
                    if self.adopt(found)? {
                        self.follow_leads()?;
                    }
                    break;
                }
            }
            is_measured &= !is_lost;
        }
        Ok(is_measured)
    }

    /// Takes a law and its copies into the proposal, if they are worth it.
    fn adopt(&mut self, found: Option<Found>) -> Result<bool, Error> {
        let least = self.negligible() / 2.0;
        let places = self.survey.coordinates.len() as f64;
        let may_do = |own: &Found| {
            own.law.gain() >= THRESHOLDS.least_gains[1] && own.worth * places >= least
        };
        let Some(found) = found.filter(may_do) else { return Ok(false) };
        let mut laws = self.search().copies(&found)?;
        laws.push(found);
        let is_worthwhile = laws.iter().map(|own| own.worth).sum::<f64>() >= least;
        self.extend(if is_worthwhile { laws } else { Vec::new() }).map(|()| is_worthwhile)
    }

    /// Adds to the proposal, and tests it.
    fn extend(&mut self, laws: Vec<Found>) -> Result<(), Error> {
        if laws.is_empty() {
            return Ok(());
        }
        let is_first = self.found.is_empty();
        self.found.extend(laws);
        self.proposal = Proposal { routes: self.routes(), usual: self.survey.usual() };
        self.pool.forget_proposal();
        self.look(Source::Proposal, THRESHOLDS.test_batches)?;
        // Where there is one rare event, there may well be others.
        self.look(Source::Wide, if is_first { THRESHOLDS.wide_batches[1] } else { 0 })
    }

    /// Each law of several stages is a route. Those of one stage share a route, on which each strikes by
    /// itself, so that any few may come together.
    fn routes(&self) -> Vec<Route> {
        let turns =
            self.found.iter().map(|found| (found.law.turns(&self.survey.coordinates), found.worth));
        let (single, mut courses): (Vec<_>, Vec<_>) =
            turns.partition(|(turns, _)| turns.len() == 1);
        if !single.is_empty() {
            let worths = Vec::from_iter(single.iter().map(|own| own.1));
            let mut strikes = Vec::from_iter(single.into_iter().flat_map(|own| own.0));
            strikes.iter_mut().zip(shares(&worths)).for_each(|(turn, share)| turn.rate = share);
            strikes.sort_by_key(|turn| turn.stage);
            courses.push((strikes, worths.iter().sum()));
        }
        let shares = shares(&Vec::from_iter(courses.iter().map(|own| own.1)));
        let route = |((turns, _), share)| Route { share: THRESHOLDS.routed_share * share, turns };
        courses.into_iter().zip(shares).map(route).collect()
    }
}

/// Half goes by worth, and half evenly.
fn shares(worths: &[f64]) -> Vec<f64> {
    let (total, even) = (worths.iter().sum::<f64>(), 1.0 / worths.len() as f64);
    worths
        .iter()
        .map(|worth| if total > 0.0 { 0.5 * (worth / total + even) } else { even })
        .collect()
}
