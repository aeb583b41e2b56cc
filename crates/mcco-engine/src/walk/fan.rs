//! A fan: several children of one node, each valued by the fit.

use mcco_simd::vectorized;

use super::calls::{Calls, Draw};
use super::picker::{Member, Picker};
use super::spread::{NoiseLayout, Spread};
use crate::{Batch, Columns, ColumnsMut, Error, Summary};

/// The most members of a fan.
pub const MAX_FAN: u32 = 1 << 16;

/// Over a whole path, about this many listed outcomes are picked without regard to their
/// probability. That visits the rare ones, and keeps the product of the weights below e to this power.
const EXCURSIONS: f64 = 1.0;

/// A tilted path ignores the fit with this chance, divided by the stages that are left. A fit falls to
/// its base too steeply, above all near the end, and paths that always trusted it would never find the
/// value that it lacks there.
const BLIND_SHARE: f64 = 0.3;

/// Where most of a value comes from few states: it lies close to `base` on most paths, and `unit`
/// is a small share of its mean distance from there, with the sign of that distance.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Tilt {
    pub base: f64,
    pub unit: f64,
}

/// The fans of one stage.
#[derive(Clone, Copy)]
pub struct Fan<'a> {
    pub calls: Calls<'a>,
    pub stage: usize,
    /// The members, unless the outcomes are listed.
    pub size: u32,
    pub draws: NoiseLayout,
    /// Writes the fitted inner values at states of this stage. The last stage has none.
    pub fitted: &'a dyn Fn(Columns<'_>, ColumnsMut<'_>),
    /// `None` if no path goes on. With a tilt for each value, paths go where the values are.
    pub onward: Option<&'a [Tilt]>,
}

/// One thread's buffers for drawing fans.
#[derive(Default)]
pub struct FanSampler {
    spread: Spread,
    values: Batch,
    chances: Vec<f64>,
    totals: Vec<f64>,
    scores: Vec<f64>,
    picker: Picker,
    /// After a fan, the member with which paths go on.
    pub member: Member,
    /// After a fan whose summary rests on few, the largest value of each row.
    pub peaks: Batch,
}

impl FanSampler {
    /// Draws a fan below each parent, and writes the summary of the integrand at the fit.
    pub fn draw(
        &mut self,
        fan: Fan<'_>,
        parents: Columns<'_>,
        draw: &mut Draw<'_>,
        mut means: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        let Fan { calls, stage, .. } = fan;
        let rows = parents.rows();
        let listed = fan.draws.outcomes;
        let size = listed.unwrap_or(fan.size);
        let tilts = fan.onward.filter(|tilts| listed.is_some() || !tilts.is_empty());
        for (numbers, start) in
            [(&mut self.chances, 1.0 / f64::from(size)), (&mut self.totals, 0.0)]
        {
            numbers.clear();
            numbers.resize(rows, start);
        }
        self.spread.begin(fan.draws, rows, &mut draw.noise);
        if tilts.is_some() {
            let stages_left = (calls.last_stage() - stage).max(1) as f64;
            let blind_share = if listed.is_some() { 0.0 } else { BLIND_SHARE / stages_left };
            self.picker.begin(rows, blind_share, &mut draw.noise);
        }
        let summary =
            stage.checked_sub(1).map_or(Summary::Mean, |above| calls.problem.summary(above));
        means.as_mut_slice().fill(summary.of_nothing());
        let mut peaks =
            self.peaks.reshape(rows, if summary.rests_on_few() { means.width() } else { 0 });
        peaks.as_mut_slice().fill(f64::NEG_INFINITY);
        for member in 0..size {
            self.draw_member(fan, member, parents, draw)?;
            let values = self.values.view();
            for (peak, value) in
                self.peaks.view_mut().as_mut_slice().iter_mut().zip(values.as_slice())
            {
                *peak = if *value > *peak { *value } else { *peak };
            }
            for (means, values) in means.iter_mut().zip(values.iter()) {
                summary.add_member(means, values, &self.chances);
            }
            if let Some(tilts) = tilts {
                let evenness = listed.map_or(0.0, |count| {
                    EXCURSIONS / calls.problem.stages() as f64 / f64::from(count)
                });
                self.score(tilts, evenness);
                let Member { states, fitted, .. } = &self.member;
                let offered = [states.view(), fitted.view()];
                self.picker.offer(offered, &self.chances, &self.scores, &mut draw.noise);
            }
        }
        if listed.is_some()
            && let Some(total) = self.totals.iter().find(|total| (*total - 1.0).abs() > 1e-9)
        {
            let fault = format!(
                "the probabilities of its outcomes add up to {total}, but must add up to 1"
            );
            return Err(Error::call(stage)(fault.into()));
        }
        self.member.weights.clear();
        if tilts.is_some() {
            self.picker.finish(&mut self.member);
        }
        Ok(())
    }

    fn draw_member(
        &mut self,
        fan: Fan<'_>,
        member: u32,
        parents: Columns<'_>,
        draw: &mut Draw<'_>,
    ) -> Result<(), Error> {
        let (Fan { calls, stage, .. }, rows) = (fan, parents.rows());
        let Member { states, fitted, .. } = &mut self.member;
        let out = states.reshape(rows, calls.state_dim(stage));
        if fan.draws.outcomes.is_some() {
            calls.outcome(stage, member, parents, draw, out, &mut self.chances)?;
            mcco_simd::add_scaled(&mut self.totals, 1.0, &self.chances);
        } else {
            self.spread.lay(member);
            draw.noise.swap_tape(&mut self.spread.tape);
            let sampled = calls.sample(stage, parents, draw, out);
            draw.noise.swap_tape(&mut self.spread.tape);
            sampled?;
        }
        if stage == calls.last_stage() {
            fitted.reshape(rows, 0);
        } else {
            (fan.fitted)(states.view(), fitted.reshape(rows, calls.problem.value_dim(stage + 1)));
        }
        let values = self.values.reshape(rows, calls.problem.value_dim(stage));
        calls.evaluate(stage, states.view(), fitted.view(), values)
    }

    /// Scores the latest member by its probability times its distance from the bases, plus `evenness`.
    fn score(&mut self, tilts: &[Tilt], evenness: f64) {
        self.scores.clear();
        let least = tilts.len().max(1) as f64;
        self.scores.resize(self.chances.len(), least);
        vectorized! {
            for (values, Tilt { base, unit }) in self.values.view().iter().zip(tilts) {
                let inverse = 1.0 / unit;
                self.scores.iter_mut().zip(values).for_each(|(score, value)| *score += ((value - base) * inverse).abs());
            }
            for (score, &chance) in self.scores.iter_mut().zip(&self.chances) {
                *score = if chance > 0.0 { score.min(1e200) * chance + evenness * least } else { 0.0 };
            }
        }
    }
}
