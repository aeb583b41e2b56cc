//! The step of a guided path: a fan at each node, and one of its members goes on.

use mcco_simd::add_scaled;

use super::{Frame, Shared};
use crate::{Batch, Columns, ColumnsMut, Draw, Error, Fan, Member, Nodes, NoiseLayout, Proposal};

/// Which sums a path carries. Each takes one column for each coordinate of a stage's value, and a
/// finished path has the middle of the first two after them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tracks {
    /// The tangent alone, with no middle, as in runs of stored format 1.
    Tangent = 1,
    /// The tangent, the dual and the remainders.
    Main = 3,
    /// All five.
    Trial = 5,
}

impl Tracks {
    /// H, which follows each integrand's tangent at the fit.
    pub const TANGENT: usize = 0;
    /// U, which follows the integrands themselves.
    pub const DUAL: usize = 1;
    /// The sizes of what the tangents leave out. Within a bracket they add up to its width.
    pub const REMAINDERS: usize = 2;
    /// The part of the tangent that is the fans' own noise.
    pub const NOISE: usize = 3;
    /// The remainders that this noise would leave with a perfect fit.
    pub const NOISE_REMAINDERS: usize = 4;

    pub fn count(self) -> usize {
        self as usize
    }

    /// The track of a finished path whose mean is the estimate.
    pub fn middle(self) -> usize {
        if self == Self::Tangent { Self::TANGENT } else { self.count() }
    }
}

/// A fit of the inner values, and what paths make of it.
pub trait Guidance: Sync {
    fn fan_size(&self) -> u32;

    fn draws(&self, stage: usize) -> NoiseLayout;

    fn tracks(&self) -> Tracks;

    /// The law that paths follow.
    fn proposal(&self) -> &Proposal;

    /// See [`Calls::evaluate_fit`](crate::Calls::evaluate_fit).
    fn anchor(&self, stage: usize) -> &[f64];

    /// Whether a path needs a node of the last stage too.
    fn keeps_leaves(&self) -> bool;

    /// Writes the fitted inner values.
    fn fitted(&self, stage: usize, states: Columns<'_>, fitted: ColumnsMut<'_>);

    /// Whether remainders are summed as their effects on the first stage's value, in the first column of
    /// their tracks. Otherwise each column has its own.
    fn sums_effects(&self) -> bool;

    /// The derivatives of the first stage's value in the inner values, from those in the `nodes`' own.
    fn hand_down(&self, nodes: Nodes<'_>, influence: Columns<'_>) -> Result<Batch, Error>;

    /// Writes on each track what the path below changes in the integrand at the fit, which is the
    /// inner value of `nodes`. They have an `influence` if effects are summed.
    fn residuals(
        &self,
        nodes: Nodes<'_>,
        influence: Option<Columns<'_>>,
        below: Columns<'_>,
        out: ColumnsMut<'_>,
    ) -> Result<(), Error>;
}

/// What a path carries on its way down.
struct Sway {
    /// The derivatives of the first stage's value in the inner values of the latest node, if effects are summed.
    influence: Option<Batch>,
    /// The same up to a factor, by which members are picked. Where a path has lost all influence, they start afresh.
    aims: Option<Batch>,
}

impl Shared<'_> {
    /// Writes each track's estimate of the mean value of `stage`, given each parent.
    pub(super) fn follow_paths(
        &mut self,
        guidance: &dyn Guidance,
        stage: usize,
        parents: Columns<'_>,
        frames: &mut [Frame],
        draw: &mut Draw<'_>,
        mut out: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        self.odds = guidance.proposal().first_odds(parents.rows());
        let mut influence =
            guidance.sums_effects().then(|| Batch::repeated(&[1.0], parents.rows()));
        if let Some(influence) = influence.as_mut().filter(|_| stage > 0) {
            let fitted = self.expected(guidance, stage, parents);
            let nodes = Nodes::new(stage - 1, parents, fitted.view(), self.calls.at);
            *influence = guidance.hand_down(nodes, influence.view())?;
        }
        let frames = &mut frames[..=self.calls.last_stage() - stage];
        let mut sway = Sway {
            influence: influence.clone(),
            aims: influence.clone().filter(|_| self.summaries.is_some()),
        };
        for depth in 0..frames.len() {
            let (above, own) = frames.split_at_mut(depth);
            let parents = above.last().map_or(parents, |frame| frame.member.states.view());
            self.step_down(guidance, (stage + depth, parents), &mut own[0], &mut sway, draw)?;
        }
        for (depth, frame) in frames.iter().enumerate().rev() {
            let parents =
                frames[..depth].last().map_or(parents, |frame| frame.member.states.view());
            self.step_up(guidance, (stage + depth, parents), frame)?;
        }
        out.as_mut_slice().copy_from_slice(self.sums[0].view().as_slice());
        if let Some(influence) = influence.as_ref().map(Batch::view) {
            let tracks = out.as_mut_slice().chunks_mut(influence.as_slice().len()).enumerate();
            let is_sizes = |track| [Tracks::REMAINDERS, Tracks::NOISE_REMAINDERS].contains(&track);
            tracks
                .filter(|(track, _)| is_sizes(*track))
                .for_each(|(_, own)| as_moves(own, influence));
        }
        Ok(())
    }

    /// What the fit expects of the mean value of `stage`, given each parent.
    fn expected(&self, guidance: &dyn Guidance, stage: usize, parents: Columns<'_>) -> Batch {
        let Some(above) = stage.checked_sub(1) else {
            return Batch::repeated(&guidance.proposal().usual, parents.rows());
        };
        let mut fitted = Batch::zeros(parents.rows(), self.calls.problem.value_dim(stage));
        guidance.fitted(above, parents, fitted.view_mut());
        fitted
    }

    /// Draws the child with which each path goes on, from the proposal.
    fn steer(
        &mut self,
        fan: Fan<'_>,
        parents: Columns<'_>,
        draw: &mut Draw<'_>,
        member: &mut Member,
    ) -> Result<(), Error> {
        let Fan { calls, stage, draws, proposal, .. } = fan;
        let mut normals = Batch::zeros(parents.rows(), draws.len());
        draw.noise.normals(normals.view_mut().as_mut_slice());
        member.weights =
            proposal.steer(stage, normals.view_mut(), self.odds.view_mut(), &mut draw.noise);
        let states = member.states.reshape(parents.rows(), calls.state_dim(stage));
        calls.sample_from(stage, parents, (draws, normals.view()), draw, states)?;
        fan.value(member, &mut normals)
    }

    /// Draws the fans of a stage, and picks the members that go on.
    fn step_down(
        &mut self,
        guidance: &dyn Guidance,
        (stage, parents): (usize, Columns<'_>),
        frame: &mut Frame,
        sway: &mut Sway,
        draw: &mut Draw<'_>,
    ) -> Result<(), Error> {
        let Frame { member, means, influences, link, .. } = frame;
        let calls = self.calls;
        let formulas =
            |stage: usize| self.summaries.map_or(0, |(own, _)| own.formulas(stage).len());
        let goes_on = stage < calls.last_stage() || guidance.keeps_leaves();
        let whole =
            self.summaries.zip(sway.aims.as_ref()).filter(|_| stage > 0 && formulas(stage - 1) > 0);
        let is_steered = guidance.proposal().has_turns(stage) && whole.is_none();
        let fan = Fan {
            calls,
            stage,
            size: self.fan,
            draws: guidance.draws(stage),
            proposal: guidance.proposal(),
            fitted: &|states, fitted| guidance.fitted(stage, states, fitted),
            anchor: guidance.anchor(stage),
            goes_on: goes_on && !is_steered,
            further: formulas(stage),
        };
        *link = whole
            .map(|(own, aims)| self.fans.draw_whole(fan, own, aims.view(), parents, draw))
            .transpose()?;
        if link.is_none() {
            self.draw_means(guidance, fan, parents, draw, means)?;
        }
        if goes_on && is_steered {
            self.steer(fan, parents, draw, member)?;
        } else {
            std::mem::swap(member, &mut self.fans.member);
        }
        let in_values = |inner: &Batch| {
            link.as_ref().map_or_else(|| inner.clone(), |link| link.hand_down(inner.view()))
        };
        let own = sway.influence.as_ref().map(in_values);
        *influences = [sway.influence.take(), own];
        if stage < calls.last_stage() {
            let nodes = Nodes::new(stage, member.states.view(), member.fitted.view(), calls.at);
            let hand_down = |own: &Batch| guidance.hand_down(nodes, own.view());
            sway.influence = influences[1].as_ref().map(hand_down).transpose()?;
            sway.aims = sway
                .aims
                .as_ref()
                .map(|own| hand_down(&rescaled(in_values(own))).map(rescaled))
                .transpose()?;
        }
        Ok(())
    }

    /// A trial draws each fan twice, since the difference shows how much noise a fan leaves.
    fn draw_means(
        &mut self,
        guidance: &dyn Guidance,
        fan: Fan<'_>,
        parents: Columns<'_>,
        draw: &mut Draw<'_>,
        means: &mut Batch,
    ) -> Result<(), Error> {
        let (rows, dim) = (parents.rows(), self.calls.problem.value_dim(fan.stage));
        let fans = 1 + usize::from(guidance.tracks() == Tracks::Trial);
        for mean in means.reshape(rows, fans * dim).as_mut_slice().chunks_mut(rows * dim) {
            self.fans.draw(fan, parents, draw, ColumnsMut::new(mean, rows, dim))?;
            if !self.fans.totals.is_empty() {
                // The weight that a fan lacks has the mean 0, so any value known beforehand may take it.
                let expected = self.expected(guidance, fan.stage, parents);
                let pairs = expected.view().as_slice().iter().zip(self.fans.totals.iter().cycle());
                mean.iter_mut()
                    .zip(pairs)
                    .for_each(|(mean, (own, total))| *mean += (1.0 - total) * own);
            }
        }
        Ok(())
    }

    /// Turns the tracks of the stage below into those of this one.
    fn step_up(
        &mut self,
        guidance: &dyn Guidance,
        (stage, parents): (usize, Columns<'_>),
        frame: &Frame,
    ) -> Result<(), Error> {
        let Frame { member, means, influences, link, .. } = frame;
        let (calls, rows, tracks) = (self.calls, parents.rows(), guidance.tracks().count());
        let dim = calls.problem.value_dim(stage);
        self.sums.swap(0, 1);
        let [own, below] = &mut self.sums;
        let mut out = own.reshape(rows, tracks * dim);
        let [in_inner, in_values] = influences.each_ref().map(|own| own.as_ref().map(Batch::view));
        if stage == calls.last_stage() {
            out.as_mut_slice().fill(0.0);
        } else {
            let nodes = Nodes::new(stage, member.states.view(), member.fitted.view(), calls.at);
            guidance.residuals(nodes, in_values, below.view(), out.view_mut())?;
            mcco_simd::vectorized! {
                for column in out.iter_mut() {
                    column.iter_mut().zip(&member.weights).for_each(|(residual, weight)| *residual *= weight);
                }
            }
        }
        if let (Some(link), Some(summaries), Some(influence)) = (link, self.summaries, in_inner) {
            let parents = Nodes::new(stage - 1, parents, Columns::empty(rows), calls.at);
            link.write(
                summaries,
                parents,
                [out.view(), influence],
                below.reshape(rows, tracks * influence.width()),
            );
            self.sums.swap(0, 1);
            return Ok(());
        }
        let (mean, again) = means.view().split(dim);
        for (track, values) in out.as_mut_slice().chunks_mut(rows * dim).enumerate() {
            match track {
                Tracks::TANGENT | Tracks::DUAL => add_scaled(values, 1.0, mean.as_slice()),
                Tracks::NOISE => {
                    add_scaled(values, std::f64::consts::FRAC_1_SQRT_2, mean.as_slice());
                    add_scaled(values, -std::f64::consts::FRAC_1_SQRT_2, again.as_slice());
                }
                _ => {}
            }
        }
        Ok(())
    }
}

/// Turns the effects in the first column of `sizes` into moves of each row's most influential value.
fn as_moves(sizes: &mut [f64], influence: Columns<'_>) {
    let rows = influence.rows();
    for row in 0..rows {
        let slopes = influence.row(row).map(f64::abs).enumerate();
        let effect = std::mem::take(&mut sizes[row]);
        if let Some((entry, slope)) =
            slopes.max_by(|a, b| a.1.total_cmp(&b.1)).filter(|_| effect > 0.0)
        {
            sizes[entry * rows + row] = effect / slope;
        }
    }
}

/// Each row over its largest size, or all 1 where that is 0.
fn rescaled(mut aims: Batch) -> Batch {
    for row in 0..aims.view().rows() {
        let largest = aims.view().row(row).fold(0.0, |most, own| own.abs().max(most));
        for column in aims.view_mut().iter_mut() {
            column[row] = if largest.is_normal() { column[row] / largest } else { 1.0 };
        }
    }
    aims
}
