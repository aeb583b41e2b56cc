//! What a path adds to the fit at one node: the tangent, the dual, and what sets them apart.

use mcco_engine::{
    Batch, CallError, Calls, Columns, ColumnsMut, Error, Guidance, Nodes, NoiseLayout, Proposal,
    Tracks, can_pool, check_finite, with_scratch,
};
use mcco_gradient::Sloped;
use mcco_simd::{add_products, add_scaled, all_finite, vectorized};

use crate::declared::{may_cancel, proves_bracket};
use crate::features::Featured;
use crate::{Features, Guide};

/// What an error blames for a number that is not finite.
pub(crate) const AT_THE_FIT: &str = "integrand or its slope, at the fitted value,";

/// A move is halved, at most so many times, until this multiple of it stays within the domain.
const MOST_HALVINGS: usize = 10;
const CLEARANCE: f64 = 1.25;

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
    /// See [`Guidance::sums_effects`].
    pub sums_effects: bool,
    /// For a gradient, the decision of the fit less the present one, if they may differ.
    pub lag: Vec<f64>,
}

/// Guidance for a problem that has a fit of its own: its `features` are the fitted inner values.
pub fn self_guided<'a>(
    problem: &'a dyn Sloped,
    features: &'a dyn Features,
    draws: Vec<NoiseLayout>,
    (fan, proposal): (u32, Proposal),
    has_summaries: bool,
) -> impl Guidance + 'a {
    Paths {
        featured: Featured { problem, features, is_lean: false },
        guide: Guide { fan: Some(fan), proposal, ..Guide::empty() },
        draws,
        tracks: Tracks::Main,
        bracketed: false,
        keeps_leaves: false,
        sums_effects: has_summaries || may_cancel(problem),
        lag: Vec::new(),
    }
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

    fn proposal(&self) -> &Proposal {
        &self.guide.proposal
    }

    fn anchor(&self, stage: usize) -> &[f64] {
        self.guide.stages.get(stage).map_or(&[], |fit| &fit.anchor)
    }

    fn sums_effects(&self) -> bool {
        self.sums_effects && self.tracks != Tracks::Tangent
    }

    fn hand_down(&self, nodes: Nodes<'_>, influence: Columns<'_>) -> Result<Batch, Error> {
        let mut below = Batch::zeros(nodes.rows(), nodes.inner.width());
        pull_back(self.featured.problem, nodes, influence, below.view_mut())
            .map_err(Error::call(nodes.stage))?;
        Ok(below)
    }

    fn keeps_leaves(&self) -> bool {
        self.keeps_leaves
    }

    fn fitted(&self, stage: usize, states: Columns<'_>, mut fitted: ColumnsMut<'_>) {
        let features = self.featured.features;
        let Some(fit) = self.guide.stages.get(stage) else {
            return features.write(stage, states, fitted);
        };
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
        influence: Option<Columns<'_>>,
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
                    if let Some(influence) = influence {
                        let further = below.column((track + 1) * inputs);
                        add_effects(remainders, influence, further, &mut sizes[..len]);
                    }
                    // Rounding in a linear value must not count, since the sizes of slopes may inflate it.
                    let above = nodes.stage.checked_sub(1);
                    let unbiased = |above| self.featured.problem.inner_shape(above).unbiased;
                    let skipped =
                        if influence.is_some() { len } else { rows * above.map_or(0, unbiased) };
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

/// Writes the size of the effect that these `remainders` have together, plus those from `further` down.
fn add_effects(remainders: &[f64], influence: Columns<'_>, further: &[f64], sizes: &mut [f64]) {
    sizes.fill(0.0);
    let effects = &mut sizes[..further.len()];
    for (remainders, influence) in remainders.chunks(further.len()).zip(influence.iter()) {
        add_products(effects, remainders, influence);
    }
    effects.iter_mut().zip(further).for_each(|(effect, further)| *effect = effect.abs() + further);
}

impl<'a> Paths<'a> {
    pub fn new(
        featured: Featured<'a>,
        guide: Guide,
        draws: Vec<NoiseLayout>,
        tracks: Tracks,
    ) -> Self {
        let mut paths = Self {
            featured,
            guide: Guide::empty(),
            draws,
            tracks,
            bracketed: false,
            keeps_leaves: false,
            sums_effects: may_cancel(featured.problem),
            lag: Vec::new(),
        };
        paths.set_guide(guide);
        paths
    }

    pub fn set_guide(&mut self, guide: Guide) {
        // A fan whose members have weights may leave a domain that plain means keep to.
        let problem = self.featured.problem;
        let mut nests = usize::from(can_pool(problem))..problem.stages() - 1;
        let is_restricted = nests.any(|stage| problem.needs_plain_mean(stage));
        self.bracketed = proves_bracket(problem) && (guide.proposal.is_empty() || !is_restricted);
        self.guide = guide;
    }

    /// Writes the integrand at the fit plus `moved`, less its `values` at the fit and the `linear` part.
    ///
    /// A path may leave the domain. For a mere estimate, a part of the move then stands for the whole.
    fn remainders(
        &self,
        nodes: Nodes<'_>,
        moved: Columns<'_>,
        values: Columns<'_>,
        linear: &[f64],
        mut out: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        let is_restricted = !self.bracketed && self.featured.problem.needs_plain_mean(nodes.stage);
        with_scratch(nodes.rows(), moved.width(), |mut inner| {
            inner.as_mut_slice().copy_from_slice(nodes.inner.as_slice());
            add_scaled(inner.as_mut_slice(), 1.0, moved.as_slice());
            let whole = Nodes::new(nodes.stage, nodes.states, inner.view(), nodes.decision);
            if !is_restricted {
                self.extended(whole, out.view_mut())?;
                add_scaled(out.as_mut_slice(), -1.0, values.as_slice());
                add_scaled(out.as_mut_slice(), -1.0, linear);
            }
            if is_restricted || (!self.bracketed && !all_finite(out.as_mut_slice())) {
                self.partial_remainders(nodes, moved, values, linear, out.view_mut())?;
            }
            check_finite(whole, "integrand, on a guided path,", out.view())
        })
    }

    /// The remainders of as much of each move as keeps well within the domain, scaled up as squares are.
    fn partial_remainders(
        &self,
        nodes: Nodes<'_>,
        moved: Columns<'_>,
        values: Columns<'_>,
        linear: &[f64],
        mut out: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        let calls = Calls { problem: self.featured.problem, at: nodes.decision };
        let reached = |shares: &[f64], further: f64| {
            let mut inner = Batch::from(nodes.inner);
            let shares = Vec::from_iter(shares.iter().map(|share| share * further));
            for (inner, moved) in inner.view_mut().iter_mut().zip(moved.iter()) {
                add_products(inner, moved, &shares);
            }
            calls.values_unchecked(nodes.stage, nodes.states, inner.view()).map(|own| (inner, own))
        };
        let mut shares = vec![1.0; nodes.rows()];
        for _ in 0..MOST_HALVINGS {
            // A pole may lie at the domain's edge, and a power may be finite beyond the inner values' range.
            let (inner, found) = reached(&shares, CLEARANCE)?;
            let mut allowed = inner.clone();
            self.featured.features.restrict(nodes.stage, allowed.view_mut());
            let is_outside = |&row: &usize| {
                let mut pairs = inner.view().row(row).zip(allowed.view().row(row));
                found.view().row(row).any(|value| !value.is_finite())
                    || pairs.any(|(a, b)| (a - b).abs() > 1e-99)
            };
            let outside = Vec::from_iter((0..nodes.rows()).filter(is_outside));
            outside.iter().for_each(|&row| shares[row] /= 2.0);
            if outside.is_empty() {
                break;
            }
        }
        let (_, found) = reached(&shares, 1.0)?;
        for (entry, (out, &share)) in
            out.as_mut_slice().iter_mut().zip(shares.iter().cycle()).enumerate()
        {
            let change = found.view().as_slice()[entry] - values.as_slice()[entry];
            let remainder = (change - share * linear[entry]) / (share * share);
            // With no room at all, the tangent itself is in doubt.
            *out = if remainder.is_finite() { remainder } else { -linear[entry] };
        }
        Ok(())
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

/// Adds to `inner` the derivatives in the inner values, given those in the values of `nodes`.
pub(crate) fn pull_back(
    problem: &dyn Sloped,
    nodes: Nodes<'_>,
    weights: Columns<'_>,
    inner: ColumnsMut<'_>,
) -> Result<(), CallError> {
    with_scratch(nodes.rows(), weights.width() * (1 + inner.width()), |scratch| {
        let (values, mut jacobian) = scratch.split(weights.width());
        problem.slopes(nodes, values, jacobian.view_mut())?;
        add_weighted(weights, jacobian.view(), inner);
        Ok(())
    })
}

/// Adds weightsᵀ·jacobian.
pub(crate) fn add_weighted(weights: Columns<'_>, jacobian: Columns<'_>, mut out: ColumnsMut<'_>) {
    let inputs = out.width();
    for (entry, slopes) in jacobian.iter().enumerate() {
        add_products(out.column(entry % inputs), weights.column(entry / inputs), slopes);
    }
}
