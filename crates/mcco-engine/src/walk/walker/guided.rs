//! The step of a guided path: a fan at each node, and one of its members goes on.

use mcco_simd::add_scaled;

use super::{Frame, Shared};
use crate::{Columns, ColumnsMut, Draw, Error, Fan, Nodes, NoiseLayout, Tilt, with_scratch};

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
        draw: &mut Draw<'_>,
        mut out: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        let (Frame { member, means, .. }, deeper) = super::split(frames);
        let calls = self.calls;
        let rows = parents.rows();
        let tracks = guidance.tracks();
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
        let dim = calls.problem.value_dim(stage);
        let fans = 1 + usize::from(tracks == Tracks::Trial);
        for mean in means.reshape(rows, fans * dim).as_mut_slice().chunks_mut(rows * dim) {
            self.fans.draw(fan, parents, draw, ColumnsMut::new(mean, rows, dim))?;
        }
        std::mem::swap(member, &mut self.fans.member);
        if stage == calls.last_stage() {
            out.as_mut_slice().fill(0.0);
        } else {
            let nodes = Nodes::new(stage, member.states.view(), member.fitted.view(), calls.at);
            with_scratch(rows, tracks.count() * nodes.inner.width(), |mut below| {
                let next = stage + 1;
                self.guided_step(guidance, next, nodes.states, deeper, draw, below.view_mut())?;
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
