//! A fan: several children of one node, each valued by the fit.

use mcco_simd::add_scaled;

use super::calls::{Calls, Draw};
use super::picker::{Member, Picker};
use super::spread::{NoiseLayout, Spread};
use crate::{
    Batch, Columns, ColumnsMut, Coverage, Error, Link, Nodes, Proposal, Strata, Summaries, Summary,
    WholeFan, check_finite,
};

/// The most members of a fan.
pub const MAX_FAN: u32 = 1 << 16;

/// Over a whole path, about this many members are picked without regard to their
/// weight. That visits the rare ones, and keeps the product of the weights below e to this power.
const EXCURSIONS: f64 = 1.0;

/// The fans of one stage.
#[derive(Clone, Copy)]
pub struct Fan<'a> {
    pub calls: Calls<'a>,
    pub stage: usize,
    /// The plain members, unless the outcomes are listed.
    pub size: u32,
    pub draws: NoiseLayout,
    /// Its turns give further members.
    pub proposal: &'a Proposal,
    /// Writes the fitted inner values at states of this stage. The last stage has none.
    pub fitted: &'a dyn Fn(Columns<'_>, ColumnsMut<'_>),
    /// See [`Calls::evaluate_fit`].
    pub anchor: &'a [f64],
    /// Whether a path goes on with one of the members.
    pub goes_on: bool,
    /// The inner values of this stage beyond the means of its children.
    pub further: usize,
}

impl Fan<'_> {
    fn summary(self) -> Summary {
        self.stage.checked_sub(1).map_or(Summary::Mean, |above| self.calls.problem.summary(above))
    }

    /// Gives a `member` its fitted inner values, and writes the integrand there.
    pub(super) fn value(self, member: &mut Member, values: &mut Batch) -> Result<(), Error> {
        let Self { calls, stage, .. } = self;
        let states = member.states.view();
        let width = if stage == calls.last_stage() {
            0
        } else {
            calls.problem.value_dim(stage + 1) + self.further
        };
        let mut fitted = member.fitted.reshape(states.rows(), width);
        if width > 0 {
            (self.fitted)(states, fitted.view_mut());
        }
        let values = values.reshape(states.rows(), calls.problem.value_dim(stage));
        calls.evaluate_fit(stage, states, (fitted, self.anchor), values)
    }
}

/// One thread's buffers for drawing fans.
#[derive(Default)]
pub struct FanSampler {
    spread: Spread,
    normals: Batch,
    values: Batch,
    chances: Vec<f64>,
    picker: Picker,
    /// After a fan, the member with which paths go on.
    pub member: Member,
    /// After a fan whose summary rests on few, the largest value of each row.
    pub peaks: Batch,
    /// After a mean with members from turns, the sum of each row's weights, which is 1 only on average.
    /// Otherwise it is empty.
    pub totals: Vec<f64>,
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
        means.as_mut_slice().fill(fan.summary().of_nothing());
        let watched = if fan.summary().rests_on_few() { means.width() } else { 0 };
        self.peaks.reshape(parents.rows(), watched).as_mut_slice().fill(f64::NEG_INFINITY);
        self.member.weights.clear();
        self.totals.clear();
        let strata = fan.proposal.strata(fan.stage);
        match fan.draws.outcomes {
            Some(count) => self.list(fan, count, parents, draw, means),
            None if strata.0.is_empty() => self.sample(fan, parents, draw, means),
            None => self.stratify(fan, &strata, parents, draw, means),
        }
    }

    /// The same where the parents take these `summaries` too. The member that goes on is picked by the `aims`.
    pub(super) fn draw_whole(
        &mut self,
        fan: Fan<'_>,
        (summaries, is_bound): (&dyn Summaries, bool),
        aims: Columns<'_>,
        parents: Columns<'_>,
        draw: &mut Draw<'_>,
    ) -> Result<Link, Error> {
        let (Fan { calls, stage, draws, .. }, rows) = (fan, parents.rows());
        let (mut whole, mut members) = (WholeFan::default(), Vec::new());
        let mut add = |states: Batch, chances: &[f64]| {
            let mut member = Member { states, ..Member::default() };
            fan.value(&mut member, &mut self.values)?;
            whole.add(self.values.view(), chances);
            members.extend(fan.goes_on.then_some(member));
            Ok(())
        };
        let empty = || Batch::zeros(rows, calls.state_dim(stage));
        for index in 0..draws.outcomes.unwrap_or(0) {
            let mut states = empty();
            calls.outcome(stage, index, parents, draw, states.view_mut(), &mut self.chances)?;
            add(states, &self.chances)?;
        }
        for _ in 0..if draws.outcomes.is_none() { 2 } else { 0 } {
            let half = ((fan.size as usize).div_ceil(2).max(2), 0.5);
            self.spread.widely(
                [rows, draws.len()],
                half,
                &fan.proposal.strata(stage),
                &mut draw.noise,
                |normals, chances, noise| {
                    let mut states = empty();
                    calls.sample_with(
                        stage,
                        parents,
                        (draws, normals),
                        (noise, draw.guard),
                        states.view_mut(),
                    )?;
                    add(states, chances)
                },
            )?;
        }
        let nodes = Nodes::new(stage - 1, parents, Columns::empty(rows), calls.at);
        let sampled = if is_bound { Coverage::Bounding } else { Coverage::Halves };
        let mut summed = whole.summarize(
            summaries,
            nodes,
            if draws.outcomes.is_some() { Coverage::Listed } else { sampled },
        );
        summed.fault.take().map_or(Ok(()), Err)?;
        check_finite(nodes, "summary", summed.inner.view())?;
        let link =
            whole.link(summed, aims, EXCURSIONS / calls.problem.stages() as f64, &mut draw.noise);
        if fan.goes_on {
            let [states, fitted] = [
                link.rows_of(|own| members[own].states.view()),
                link.rows_of(|own| members[own].fitted.view()),
            ];
            self.member = Member { states, fitted, weights: Vec::new() };
        }
        Ok(link)
    }

    fn sample(
        &mut self,
        fan: Fan<'_>,
        parents: Columns<'_>,
        draw: &mut Draw<'_>,
        mut means: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        let (Fan { calls, stage, .. }, rows) = (fan, parents.rows());
        self.chances.clear();
        self.chances.resize(rows, 1.0 / f64::from(fan.size));
        self.spread.begin(fan.draws, rows, &mut draw.noise);
        for member in 0..fan.size {
            let states = self.member.states.reshape(rows, calls.state_dim(stage));
            self.spread.lay(member);
            draw.noise.swap_tape(&mut self.spread.tape);
            let sampled = calls.sample(stage, parents, draw, states);
            draw.noise.swap_tape(&mut self.spread.tape);
            sampled?;
            self.add_member(fan, means.view_mut())?;
        }
        Ok(())
    }

    /// Draws the plain members, and half as many again from the turns. No path goes on with these.
    fn stratify(
        &mut self,
        fan: Fan<'_>,
        strata: &Strata<'_>,
        parents: Columns<'_>,
        draw: &mut Draw<'_>,
        mut means: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        let (Fan { calls, stage, .. }, rows) = (fan, parents.rows());
        let turns = strata.0.len();
        let pairs = (fan.size as usize / 4).max(2);
        let pairs = if turns <= 2 * pairs { pairs.next_multiple_of(turns) } else { 2 * pairs };
        let counts = [fan.size as usize, 2 * pairs];
        // Where the members cannot be shared out evenly, each row starts at another turn.
        let firsts =
            Vec::from_iter((0..rows).map(|_| (draw.noise.uniform() * turns as f64) as usize));
        self.totals.resize(rows, 0.0);
        for (count, is_bent) in counts.into_iter().zip([false, true]) {
            self.spread.begin(fan.draws.as_normals(), rows, &mut draw.noise);
            for member in 0..count {
                let mut normals = self.normals.reshape(rows, fan.draws.len());
                self.spread.write(member as u32, normals.view_mut());
                if is_bent {
                    strata
                        .apply(normals.view_mut(), |row| firsts[row] + member / 2 * turns / pairs);
                }
                self.chances = strata.chances(normals.view(), counts);
                add_scaled(&mut self.totals, 1.0, &self.chances);
                let states = self.member.states.reshape(rows, calls.state_dim(stage));
                calls.sample_from(stage, parents, (fan.draws, normals.view()), draw, states)?;
                self.add_member(fan, means.view_mut())?;
            }
        }
        if !fan.summary().is_linear() {
            self.totals.clear();
        }
        Ok(())
    }

    fn list(
        &mut self,
        fan: Fan<'_>,
        count: u32,
        parents: Columns<'_>,
        draw: &mut Draw<'_>,
        mut means: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        let (Fan { calls, stage, .. }, rows) = (fan, parents.rows());
        let evenness = EXCURSIONS / calls.problem.stages() as f64 / f64::from(count);
        let (mut totals, mut scores) = (vec![0.0; rows], Vec::new());
        self.picker.begin(rows);
        for index in 0..count {
            let states = self.member.states.reshape(rows, calls.state_dim(stage));
            calls.outcome(stage, index, parents, draw, states, &mut self.chances)?;
            add_scaled(&mut totals, 1.0, &self.chances);
            self.add_member(fan, means.view_mut())?;
            if fan.goes_on {
                let score = |&chance: &f64| if chance > 0.0 { chance + evenness } else { 0.0 };
                scores.clear();
                scores.extend(self.chances.iter().map(score));
                let offered = [self.member.states.view(), self.member.fitted.view()];
                self.picker.offer(offered, &self.chances, &scores, &mut draw.noise);
            }
        }
        if let Some(total) = totals.iter().find(|total| (*total - 1.0).abs() > 1e-9) {
            let fault = format!(
                "the probabilities of its outcomes add up to {total}, but must add up to 1"
            );
            return Err(Error::call(stage)(fault.into()));
        }
        if fan.goes_on {
            self.picker.finish(&mut self.member);
        }
        Ok(())
    }

    /// Values the member that was just drawn, and takes it into the `means` with its chances.
    fn add_member(&mut self, fan: Fan<'_>, mut means: ColumnsMut<'_>) -> Result<(), Error> {
        fan.value(&mut self.member, &mut self.values)?;
        let values = self.values.view();
        for (peak, value) in self.peaks.view_mut().as_mut_slice().iter_mut().zip(values.as_slice())
        {
            *peak = if *value > *peak { *value } else { *peak };
        }
        let summary = fan.summary();
        for (means, values) in means.iter_mut().zip(values.iter()) {
            summary.add_member(means, values, &self.chances);
        }
        Ok(())
    }
}
