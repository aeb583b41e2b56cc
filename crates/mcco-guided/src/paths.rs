//! What a path adds to the fit at one node: the tangent, the dual, and what sets them apart.

use mcco_engine::{
    Batch, Columns, ColumnsMut, Error, Guidance, Nodes, NoiseLayout, Tilt, Tracks, check_finite,
    with_scratch,
};
use mcco_gradient::Sloped;
use mcco_simd::{add_scaled, all_finite, vectorized};

use crate::Guide;
use crate::features::Featured;

/// What an error blames for a number that is not finite.
pub(crate) const AT_THE_FIT: &str = "integrand or its slope, at the fitted value,";

/// A fit, as the tree walk sees it.
#[derive(Clone)]
pub(crate) struct Paths<'a> {
    pub featured: Featured<'a>,
    pub guide: Guide,
    /// One for each stage.
    pub draws: Vec<NoiseLayout>,
    pub tracks: Tracks,
    pub bracketed: bool,
    pub keeps_leaves: bool,
    /// For a gradient, the decision of the fit less the present one, if they may differ.
    pub lag: Vec<f64>,
}

/// The tracks in the order in which the Jacobian meets them: those with a sign, and then the sizes.
fn order(tracks: Tracks) -> (&'static [usize], usize) {
    const TRIAL: &[usize] = &[
        Tracks::TANGENT,
        Tracks::DUAL,
        Tracks::NOISE,
        Tracks::REMAINDERS,
        Tracks::NOISE_REMAINDERS,
    ];
    match tracks {
        Tracks::Tangent => (&[Tracks::TANGENT], 1),
        Tracks::Main => (&[Tracks::TANGENT, Tracks::DUAL, Tracks::REMAINDERS], 2),
        Tracks::Trial => (TRIAL, 3),
    }
}

impl Guidance for Paths<'_> {
    fn fan_size(&self) -> u32 {
        self.guide.fan.unwrap_or(1)
    }

    fn draws(&self, stage: usize) -> NoiseLayout {
        self.draws[stage]
    }

    fn tracks(&self) -> Tracks {
        self.tracks
    }

    fn tilts(&self, stage: usize) -> &[Tilt] {
        stage.checked_sub(1).map_or(&[], |above| &self.guide.stages[above].tilts)
    }

    fn keeps_leaves(&self) -> bool {
        self.keeps_leaves
    }

    fn fitted(&self, stage: usize, states: Columns<'_>, mut fitted: ColumnsMut<'_>) {
        let fit = &self.guide.stages[stage];
        let features = self.featured.features;
        if self.lag.is_empty() {
            return fit.write(features, stage, states, fitted);
        }
        // A small lag can shift a boundary far, so the fitted gradients bring the values up to date.
        with_scratch(states.rows(), states.width(), |mut earlier| {
            earlier.as_mut_slice().copy_from_slice(states.as_slice());
            self.featured.problem.oracle().follow_decision(stage, &self.lag, earlier.view_mut());
            fit.write(features, stage, earlier.view(), fitted.view_mut());
        });
        let count = fitted.width() / (1 + self.lag.len());
        let (mut values, gradients) = fitted.split(count);
        for (entry, gradients) in gradients.view().iter().enumerate() {
            let value = entry / self.lag.len();
            let variable = entry % self.lag.len();
            add_scaled(values.column(value), -self.lag[variable], gradients);
        }
    }

    fn residuals(
        &self,
        nodes: Nodes<'_>,
        below: Columns<'_>,
        mut out: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        let rows = nodes.rows();
        let fitted = nodes.inner.as_slice();
        let (order, signed) = order(self.tracks);
        let inputs = nodes.inner.width();
        let outputs = out.width() / order.len();
        with_scratch(rows, order.len() * (inputs + outputs) + outputs, |scratch| {
            let (mut moves, rest) = scratch.split(order.len() * inputs);
            let (mut values, mut products) = rest.split(outputs);
            for (&track, own) in order.iter().zip(moves.as_mut_slice().chunks_mut(fitted.len())) {
                own.copy_from_slice(&below.as_slice()[track * fitted.len()..][..fitted.len()]);
                if track <= Tracks::DUAL {
                    add_scaled(own, -1.0, fitted);
                }
            }
            if self.tracks != Tracks::Tangent {
                let (gaps, sizes) = moves.as_mut_slice().split_at_mut(signed * fitted.len());
                self.featured.problem.summary(nodes.stage).temper(gaps, sizes, fitted.len());
            }
            self.featured
                .problem
                .push_forward(nodes, values.view_mut(), moves.view(), signed, products.view_mut())
                .map_err(Error::call(nodes.stage))?;
            check_finite(nodes, AT_THE_FIT, products.view())?;
            let len = rows * outputs;
            for (&track, own) in order.iter().zip(products.view().as_slice().chunks(len)) {
                out.as_mut_slice()[track * len..][..len].copy_from_slice(own);
            }
            // Each signed track after the tangent has a remainder, whose size goes on the next track.
            for (place, &track) in order.iter().enumerate().take(signed).skip(1) {
                let moved = moves.view().split(place * inputs).1.split(inputs).0;
                let (linear, sizes) = out.as_mut_slice()[track * len..].split_at_mut(len);
                with_scratch(rows, outputs, |mut remainders| {
                    self.remainders(nodes, moved, values.view(), linear, remainders.view_mut())?;
                    let remainders = remainders.view().as_slice();
                    // Rounding in a linear value must not count, since the sizes of slopes may inflate it.
                    let above = nodes.stage.checked_sub(1);
                    let unbiased = |above| self.featured.problem.inner_shape(above).unbiased;
                    let skipped = rows * above.map_or(0, unbiased);
                    vectorized! {
                        for ((size, remainder), (value, linear)) in sizes.iter_mut().zip(remainders).zip(values.view().as_slice().iter().zip(&*linear)).skip(skipped) {
                            *size += if remainder.abs() > 1e-14 * value.abs() + 1e-8 * linear.abs() { remainder.abs() } else { 0.0 };
                        }
                    }
                    if track == Tracks::DUAL {
                        add_scaled(linear, 1.0, remainders);
                    }
                    Ok::<_, Error>(())
                })?;
            }
            Ok(())
        })
    }
}

impl Paths<'_> {
    /// Writes the integrand at the fit plus `moved`, less its `values` at the fit and the `linear` part.
    fn remainders(
        &self,
        nodes: Nodes<'_>,
        moved: Columns<'_>,
        values: Columns<'_>,
        linear: &[f64],
        mut out: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        with_scratch(nodes.rows(), moved.width(), |mut inner| {
            let mut write = |sign: f64, mut out: ColumnsMut<'_>| {
                inner.as_mut_slice().copy_from_slice(nodes.inner.as_slice());
                add_scaled(inner.as_mut_slice(), sign, moved.as_slice());
                let moved = Nodes::new(nodes.stage, nodes.states, inner.view(), nodes.decision);
                self.extended(moved, out.view_mut())?;
                add_scaled(out.as_mut_slice(), -1.0, values.as_slice());
                add_scaled(out.as_mut_slice(), -sign, linear);
                Ok::<_, Error>(())
            };
            write(1.0, out.view_mut())?;
            if all_finite(out.view().as_slice()) {
                return Ok(());
            }
            // A path may leave the domain. For a mere estimate, the opposite move does as well.
            if !self.bracketed {
                let mut mirrored = Batch::from(out.view());
                write(-1.0, mirrored.view_mut())?;
                let pairs = out.as_mut_slice().iter_mut().zip(mirrored.view().as_slice());
                pairs.filter(|(own, _)| !own.is_finite()).for_each(|(own, other)| *own = *other);
            }
            let moved = Nodes::new(nodes.stage, nodes.states, inner.view(), nodes.decision);
            check_finite(moved, "integrand, on a guided path,", out.view())
        })
    }

    /// The integrand, continued by its tangent where one inner value leaves its known range. That
    /// keeps its shape, and spares the dual the corners that no true inner value can reach.
    fn extended(&self, nodes: Nodes<'_>, mut values: ColumnsMut<'_>) -> Result<(), Error> {
        let problem = self.featured.problem;
        let Nodes { stage, states, inner, decision: at, .. } = nodes;
        with_scratch(nodes.rows(), 2 + values.width(), |scratch| {
            let (mut edge, rest) = scratch.split(1);
            let (mut beyond, mut products) = rest.split(1);
            if inner.width() == 1 {
                edge.column(0).copy_from_slice(inner.column(0));
                self.featured.features.restrict(stage, edge.view_mut());
            }
            if inner.width() > 1 || edge.column(0) == inner.column(0) {
                return problem.evaluate(nodes, values).map_err(Error::call(stage));
            }
            beyond.column(0).copy_from_slice(inner.column(0));
            add_scaled(beyond.column(0), -1.0, edge.column(0));
            let at_edge = Nodes::new(stage, states, edge.view(), at);
            problem
                .push_forward(at_edge, values.view_mut(), beyond.view(), 1, products.view_mut())
                .map_err(Error::call(stage))?;
            add_scaled(values.as_mut_slice(), 1.0, products.as_mut_slice());
            Ok(())
        })
    }
}

/// The integrand at the fit, which is the inner value of `nodes`, and its slope times a move from there.
pub(crate) fn tangent(
    problem: &dyn Sloped,
    nodes: Nodes<'_>,
    moves: Columns<'_>,
) -> Result<[Batch; 2], Error> {
    let [mut values, mut change] =
        [(); 2].map(|()| Batch::zeros(nodes.rows(), problem.value_dim(nodes.stage)));
    problem
        .push_forward(nodes, values.view_mut(), moves, 1, change.view_mut())
        .map_err(Error::call(nodes.stage))?;
    check_finite(nodes, AT_THE_FIT, change.view())?;
    Ok([values, change])
}
