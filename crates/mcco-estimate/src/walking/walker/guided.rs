//! The step of a guided path: a fan at each node, and one of its members goes on.

use mcco_oracle::{Columns, ColumnsMut};
use mcco_simd::add_scaled;

use super::{Frame, Shared};
use crate::engine::{Draw, Draws, Fan, Tilt, Tracks, with_scratch};
use crate::{Error, Nodes};

/// A fit of the inner values, and what paths make of it.
pub trait Guidance: Sync {
    fn fan_size(&self) -> u32;

    fn draws(&self, stage: usize) -> Draws;

    fn tracks(&self) -> Tracks;

    /// One for each value of this stage if paths are to go where the values are, and else none.
    fn tilts(&self, stage: usize) -> &[Tilt];

    /// Whether a path needs a node of the last stage too.
    fn keeps_leaves(&self) -> bool;

    /// Writes the fitted inner values.
    fn fitted(&self, stage: usize, states: Columns<'_>, fitted: ColumnsMut<'_>);

    /// Writes on each track what the path below changes in the integrand at the fit, which is the
    /// inner value of `nodes`.
    fn residuals(
        &self,
        nodes: Nodes<'_>,
        below: Columns<'_>,
        out: ColumnsMut<'_>,
    ) -> Result<(), Error>;
}

impl Shared<'_> {
    /// Writes each track's estimate of the mean value of `stage`, given each parent.
    pub(super) fn guided_step(
        &mut self,
        guidance: &dyn Guidance,
        stage: usize,
        parents: Columns<'_>,
        frames: &mut [Frame],
        draw: &mut Draw<'_, '_>,
        mut out: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        let (Frame { member, means, .. }, deeper) = super::split(frames);
        let (calls, rows, tracks) = (self.calls, parents.rows(), guidance.tracks());
        let fan = Fan {
            calls,
            stage,
            size: self.fan,
            draws: guidance.draws(stage),
            fitted: &|states, fitted| guidance.fitted(stage, states, fitted),
            onward: (stage < calls.last_stage() || guidance.keeps_leaves())
                .then(|| guidance.tilts(stage)),
        };
        // A trial draws each fan twice, since the difference shows how much noise a fan leaves.
        let (dim, fans) =
            (calls.problem.value_dim(stage), 1 + usize::from(tracks == Tracks::Trial));
        for mean in means.reshape(rows, fans * dim).as_mut_slice().chunks_mut(rows * dim) {
            self.fanner.draw(fan, parents, draw, ColumnsMut::new(mean, rows, dim))?;
        }
        std::mem::swap(member, &mut self.fanner.member);
        if stage == calls.last_stage() {
            out.as_mut_slice().fill(0.0);
        } else {
            let nodes = Nodes::new(stage, member.states.view(), member.fitted.view(), calls.at);
            with_scratch(rows, tracks.count() * nodes.inner.width(), |mut below| {
                self.guided_step(
                    guidance,
                    stage + 1,
                    nodes.states,
                    deeper,
                    draw,
                    below.view_mut(),
                )?;
                guidance.residuals(nodes, below.view(), out.view_mut())
            })?;
            mcco_simd::vectorized! {
                for column in out.iter_mut() {
                    column.iter_mut().zip(&member.weights).for_each(|(residual, weight)| *residual *= weight);
                }
            }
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
