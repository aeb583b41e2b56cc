//! Conditions of a model that wide noise does not bring about, such as a narrow range or a long pattern.
//!
//! Each has a margin, which a search can drive to 0. One may do no harm by itself, so they are then tried
//! together, and with other rare things.

use std::collections::BTreeMap;

use mcco_engine::Error;

use super::law::Law;
use super::search::Search;
use super::thresholds::THRESHOLDS;
use super::wide::spike;

/// The name of a margin, and a stage that has it.
pub(super) type Place = (u64, usize);

/// What the paths of one source have shown of a margin.
#[derive(Clone, Copy, Debug, Default)]
struct Record {
    tested: f64,
    held: f64,
}

#[derive(Clone, Copy, Debug)]
struct Condition {
    plain: Record,
    wide: Record,
    last_stage: usize,
}

#[derive(Default)]
pub(super) struct Conditions(BTreeMap<u64, Condition>);

impl Conditions {
    pub fn note(&mut self, (name, stage): Place, margins: &[f64], is_plain: bool) {
        let (plain, wide) = Default::default();
        let own = self.0.entry(name).or_insert(Condition { plain, wide, last_stage: stage });
        let record = if is_plain { &mut own.plain } else { &mut own.wide };
        record.tested += margins.len() as f64;
        record.held += margins.iter().filter(|&&margin| margin == 0.0).count() as f64;
        own.last_stage = own.last_stage.max(stage);
    }

    /// Those that are rare, and not far commoner under wide noise. Each comes with whether it
    /// ever held, and the ones that did not come first.
    pub fn unmet(&self) -> Vec<(Place, bool)> {
        let (rare, factor) = THRESHOLDS.rare_condition;
        let is_unmet = |own: &Condition| {
            // A few lucky hits are no sign that wide noise helps.
            let expected = (own.plain.held + 6.0) / own.plain.tested * own.wide.tested;
            own.plain.held < rare * own.plain.tested && own.wide.held < factor * expected
        };
        let mut unmet = Vec::from_iter(self.0.iter().rev().filter(|(_, own)| is_unmet(own)));
        let has_held = |own: &Condition| own.plain.held + own.wide.held > 0.0;
        unmet.sort_by_key(|(_, own)| has_held(own));
        unmet.truncate(THRESHOLDS.most_margins);
        // Conditions of one stage must be brought about at the same stage if they are to meet.
        unmet.into_iter().map(|(&name, own)| ((name, own.last_stage), has_held(own))).collect()
    }
}

impl Search<'_, '_, '_> {
    /// A law under which a margin is often 0, if one can be found.
    pub(super) fn towards(&mut self, place: Place) -> Result<Option<Law>, Error> {
        let (mut law, mut level, mut stalls) = (Law::default(), f64::INFINITY, 0);
        let elite = (THRESHOLDS.elite_share * self.rows as f64) as usize;
        for _ in 0..THRESHOLDS.most_steps {
            let normals = self.draw(&law);
            let Some(margins) = self.survey.margins(normals.view(), place)? else { break };
            let reached = *margins.clone().select_nth_unstable_by(elite, f64::total_cmp).1;
            stalls = if reached < 0.98 * level { 0 } else { stalls + 1 };
            if stalls == 3 || law.gain() > THRESHOLDS.most_gain {
                break;
            }
            level = level.min(reached);
            // Where many paths tie, only those that are nearer still show the way.
            let nearer = margins.iter().filter(|&&own| own < reached).count();
            let counts = |own: f64| own < reached || (own == reached && nearer < elite / 2);
            let weights = Vec::from_iter(margins.iter().map(|&own| f64::from(counts(own))));
            law = law.step(normals.view(), &weights);
            if reached == 0.0 {
                return Ok(Some(law));
            }
        }
        Ok(None)
    }

    /// A harmful path that the proposal does not cover, from among those on which this law holds. Most of
    /// them also follow the `others`, and half have spikes at the stages that it bends. Also gives the law of that path.
    pub(super) fn harmful_path(
        &mut self,
        law: &Law,
        others: &[Law],
    ) -> Result<Option<(Vec<f64>, Law)>, Error> {
        let mut normals = self.survey.plain_noise(self.rows);
        let (half, coordinates) = (self.rows / 2, &self.survey.coordinates);
        let mut all = law.clone();
        for bend in others.iter().flat_map(|other| &other.0).filter(|bend| bend.window.is_some()) {
            if let Err(place) = all.0.binary_search_by_key(&bend.coordinate, |own| own.coordinate) {
                all.0.insert(place, *bend);
            }
        }
        law.apply(&mut normals.view_mut(), 0..half / 2);
        all.apply(&mut normals.view_mut(), half / 2..self.rows);
        let is_free =
            |own: &usize| all.0.iter().all(|bend| bend.coordinate != *own || bend.window.is_none());
        for own in law
            .turns(coordinates)
            .iter()
            .flat_map(|turn| coordinates.of(turn.stage))
            .filter(is_free)
        {
            normals.view_mut().column(own)[half..].fill_with(|| spike(&mut self.survey.draw.noise));
        }
        let (harms, _) = self.harms(normals.view())?;
        let Some(row) = harms.iter().position(|&harm| harm > 0.0) else { return Ok(None) };
        // A proposal that covers most of them has found the event already.
        let count = |harms: &[f64]| harms.iter().filter(|&&harm| harm > 0.0).count();
        let is_new = 2 * count(&harms) > count(&self.survey.follow(normals.view())?.harms);
        let law = if row < half / 2 { law.clone() } else { all };
        Ok(is_new.then(|| (normals.view().row(row).collect(), law)))
    }
}
