//! Measures what the linearisation loses.
//!
//! At a node, the loss is the integrand less its tangent, at the true mean of the next path value,
//! times the product of the slopes above. Each is a one-nest problem. Few nodes lose anything and
//! their inner noise is far larger than the loss, so nodes are chosen by importance and get many
//! children. The top level difference, added once more, removes the 1/n part of their bias.

use mcco_estimate::engine::{Draw, Purpose, Session, Subject, Summary, Walker, path_capacity};
use mcco_estimate::{Columns, Error, Plan};
use mcco_oracle::Batch;

use crate::tangent::{Linearized, Tangent};

pub(crate) const FEWEST_CHILDREN: u64 = 64;
const MOST_CHILDREN: u64 = 1 << 18;
const FEWEST_NODES: f64 = 400.0;
/// Nodes are chosen by their exposure to errors of these shares of a path's spread. A fifth are
/// chosen by their slopes alone, in case the fit is much worse than that.
const EXPOSURES: [f64; 2] = [1.0 / 4.0, 1.0 / 32.0];

pub(crate) struct Remainder<'a> {
    pub linearized: &'a Linearized<'a>,
    /// A better fit, if there is one, whose slopes then weigh the nodes. The loss is exact with the
    /// slopes of the true inner values. Those of a poor fit count one mistake at many close dates.
    pub better: Option<&'a crate::Guide>,
    pub at: &'a [f64],
    /// The plan of single paths.
    pub plan: &'a Plan,
    /// The state of the pooled root.
    pub root: &'a [f64],
    /// The slopes of the result in the mean of the trees.
    pub root_slopes: &'a [f64],
    pub round: u64,
    /// Past this many nodes, a better fit is cheaper than a better measurement.
    pub most_nodes: f64,
}

impl Remainder<'_> {
    /// The size of the bias, well enough to compare it with `tolerance`. `children` grows while
    /// inner noise clouds the answer. A measurement that is cut short errs on the high side.
    pub fn measure(
        &self,
        tolerance: f64,
        children: &mut u64,
        session: &mut Session,
    ) -> Result<f64, Error> {
        let (problem, seed, nests) =
            (self.linearized.terrain.problem, session.seed(), self.plan.rules().len() as f64);
        let subject = Subject { linear: Some(self.linearized), ..Subject::new(problem) };
        let mut totals = [Summary::default(), Summary::default()];
        let before = session.spent.nodes;
        loop {
            // The nested paths of a block cost several times what its own paths do.
            let per_stage = 16.0 * path_capacity(problem) as f64 / *children as f64 / nests;
            let done = totals[0].trees;
            let blocks = (done + done / 2).max((FEWEST_NODES / per_stage / nests) as u64).max(32);
            session.run_tasks(
                done..blocks,
                || subject.walker(self.at, self.plan.rules()),
                |walker, block, guard| {
                    let mut draw = Draw {
                        noise: Purpose::Remainder.noise(seed, [self.round, *children], block),
                        guard,
                    };
                    self.block(walker, per_stage, *children, &mut draw)
                },
                |_, parts, _| {
                    totals.iter_mut().zip(parts).for_each(|(total, part)| {
                        total.add(0, Columns::single(&[part]), &mut Vec::new())
                    });
                    Ok(())
                },
            )?;
            let [bias, noise] = [0, 1].map(|i| totals[i].mean()[0].abs());
            let error = (totals[0].variance() / blocks as f64).sqrt();
            let is_precise = error <= (0.15 * tolerance).max(0.15 * bias);
            let is_clouded = noise > bias.max(1.5 * tolerance)
                || (is_precise && bias > 0.4 * tolerance && noise > 0.3 * bias);
            if is_precise && (!is_clouded || *children >= MOST_CHILDREN) {
                return Ok(libm::hypot(bias, error));
            }
            if (session.spent.nodes - before) as f64 > self.most_nodes {
                return Ok(bias + 2.0 * error + if is_clouded { noise / 4.0 } else { 0.0 });
            }
            if is_clouded && *children < MOST_CHILDREN {
                (*children, totals) = (4 * *children, Default::default());
            }
        }
    }

    /// One block's estimates of the remainder, and of the inner noise's part that was taken off it.
    fn block(
        &self,
        walker: &mut Walker<'_>,
        per_stage: f64,
        children: u64,
        draw: &mut Draw<'_, '_>,
    ) -> Result<[f64; 2], Error> {
        let Linearized { terrain, guide } = self.linearized;
        let (calls, rows) = (
            mcco_estimate::engine::Calls { problem: terrain.problem, at: self.at },
            walker.capacity(),
        );
        let [mut parents, mut states, mut weights, mut chosen] = <[Batch; 4]>::default();
        parents.reshape(rows, self.root.len()).fill_rows(self.root);
        weights.reshape(rows, self.root_slopes.len()).fill_rows(self.root_slopes);
        let mut totals = [0.0; 2];
        for stage in usize::from(self.plan.pooled_root())..calls.last_stage() {
            calls.sample(
                stage,
                parents.view(),
                draw,
                states.reshape(rows, calls.state_dim(stage)),
            )?;
            let tangent = terrain.tangent(&guide.stages[stage], stage, states.view(), self.at)?;
            let (picked, chances) = choose(&tangent, weights.view(), per_stage, draw)?;
            if !picked.is_empty() {
                let nodes = chosen.gather(states.view(), &picked);
                let halves = [
                    walker.inner_means(stage, nodes, children / 2, draw)?,
                    walker.inner_means(stage, nodes, children / 2, draw)?,
                ];
                let whole = Batch::midpoint(halves[0].view(), halves[1].view());
                let there = terrain.tangent(&guide.stages[stage], stage, nodes, self.at)?;
                let loss = |inner: &Batch| {
                    let losses = there.remainder(inner.view())?;
                    let of_node = |k: usize| {
                        losses
                            .view()
                            .row(k)
                            .zip(weights.view().row(picked[k] as usize))
                            .map(|(loss, weight)| loss * weight)
                            .sum::<f64>()
                    };
                    let loss = (0..picked.len()).map(|k| of_node(k) / chances[k]).sum::<f64>()
                        / rows as f64;
                    if loss.is_finite() {
                        Ok(loss)
                    } else {
                        Err(Error::non_finite(
                            stage,
                            "integrand",
                            loss,
                            " at a mean of linearised paths",
                        ))
                    }
                };
                let at_whole = loss(&whole)?;
                let noise = (loss(&halves[0])? + loss(&halves[1])?) / 2.0 - at_whole;
                totals = [totals[0] + at_whole - noise, totals[1] + noise];
            }
            let better = self
                .better
                .map(|guide| terrain.tangent(&guide.stages[stage], stage, states.view(), self.at))
                .transpose()?;
            weights = carried(weights.view(), better.unwrap_or(tangent).slopes.view());
            std::mem::swap(&mut parents, &mut states);
        }
        Ok(totals)
    }
}

/// About `count` rows, and the chance that each had.
fn choose(
    tangent: &Tangent<'_>,
    weights: Columns<'_>,
    count: f64,
    draw: &mut Draw<'_, '_>,
) -> Result<(Vec<u32>, Vec<f64>), Error> {
    let reach: Vec<f64> =
        (0..weights.rows()).map(|row| weights.row(row).map(f64::abs).sum()).collect();
    let [wide, narrow] = EXPOSURES.map(|size| tangent.exposure(size, Some(weights)));
    let (mut chances, mut uniforms) = (vec![0.0; reach.len()], vec![0.0; reach.len()]);
    for (share, scores) in [(0.4, wide?), (0.4, narrow?), (0.2, reach)] {
        let total = mcco_simd::sum(&scores);
        if total > 1e-300 {
            mcco_simd::add_scaled(&mut chances, share * count / total, &scores);
        }
    }
    draw.noise.uniforms(&mut uniforms);
    Ok((0..chances.len())
        .filter(|&row| uniforms[row] < chances[row])
        .map(|row| (row as u32, chances[row].min(1.0)))
        .unzip())
}

/// Each row's weights times its Jacobian: the slopes of the result in the next stage's value.
fn carried(weights: Columns<'_>, slopes: Columns<'_>) -> Batch {
    let (inputs, mut next) = (slopes.width() / weights.width(), Batch::default());
    let mut out = next.reshape(weights.rows(), inputs);
    out.as_mut_slice().fill(0.0);
    for (entry, slopes) in slopes.iter().enumerate() {
        let products = weights.column(entry / inputs).iter().zip(slopes);
        out.column(entry % inputs)
            .iter_mut()
            .zip(products)
            .for_each(|(total, (weight, slope))| *total += weight * slope);
    }
    next
}
