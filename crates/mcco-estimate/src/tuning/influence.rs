//! How a change in one node's value reaches the reported result.
//!
//! The bias of an inner stage matters only as far as the integrands above pass it on. Problems need
//! no derivatives for this: a node's value is added, as one more child, to the inner mean of its
//! parent, and the change is handed up in the same way. That also works across kinks and jumps.

use mcco_engine::{Batch, Calls, Draw, Purpose, batch_capacity, expected_nodes};

use super::thresholds::THRESHOLDS;
use crate::sampling::{Moments, Readout, Subject};
use crate::session::Session;
use crate::{Columns, Error, Plan};

/// The nodes of one stage on the sample paths, with rough inner values.
struct Ancestors {
    states: Batch,
    inner: Batch,
    values: Batch,
    children: u64,
}

/// Sample paths from which the pilot's nodes hang, and a typical mean of the trees.
pub(super) struct Influence<'a> {
    readout: Readout<'a>,
    first_stage: usize,
    ancestors: Vec<Ancestors>,
    paths: usize,
    tree_mean: Vec<f64>,
    reported: Vec<f64>,
}

impl<'a> Influence<'a> {
    /// Draws the paths with the rules of `plan`, for about `nodes` nodes a stage.
    pub fn sample(
        subject: Subject<'a>,
        readout: Readout<'a>,
        plan: &Plan,
        tree_mean: Vec<f64>,
        nodes: f64,
        round: u64,
        session: &mut Session,
    ) -> Result<Self, Error> {
        let calls = readout.calls;
        let first_stage = plan.first_stage();
        let seed = session.seed();
        let above_nests = &plan.rules()[..plan.rules().len().saturating_sub(1)];
        let children: Vec<u64> =
            above_nests.iter().map(|rule| rule.base().saturating_mul(4).clamp(16, 4096)).collect();
        let cost = |i: usize| children[i] as f64 * expected_nodes(&plan.rules()[i + 1..]);
        let costliest = (0..children.len()).map(cost);
        let capacity = batch_capacity(calls.problem);
        let rows =
            ((nodes / costliest.fold(1.0, f64::max) / 8.0) as usize).clamp(8, 512).min(capacity);
        let parts = session.collect_tasks(
            if children.is_empty() { 0 } else { 8 },
            || subject.walker(calls.at, plan.rules()),
            |walker, task, guard| {
                let mut draw = Draw {
                    noise: Purpose::Pilot.noise(seed, [round, u64::MAX], task as u64),
                    guard,
                };
                let mut path: Vec<Ancestors> = Vec::new();
                let root = root_states(readout, rows);
                for (&children, stage) in children.iter().zip(first_stage..) {
                    let parents = path.last().map_or(&root, |above| &above.states);
                    let states = calls.states(stage, parents.view(), &mut draw)?;
                    let inner = walker.inner_means(stage, states.view(), children, &mut draw)?;
                    let values = calls.values(stage, states.view(), inner.view())?;
                    path.push(Ancestors { states, inner, values, children });
                }
                Ok(path)
            },
        )?;
        let join = |i: usize| {
            let stacked = |part: fn(&Ancestors) -> &Batch| {
                Batch::stacked(parts.iter().map(|path| part(&path[i]).view()))
            };
            Ancestors {
                states: stacked(|a| &a.states),
                inner: stacked(|a| &a.inner),
                values: stacked(|a| &a.values),
                children: parts[0][i].children,
            }
        };
        let ancestors = (0..children.len()).map(join).collect();
        Ok(Self {
            readout,
            first_stage,
            ancestors,
            paths: 8 * rows,
            reported: readout.value(&tree_mean)?,
            tree_mean,
        })
    }

    pub fn calls(&self) -> Calls<'a> {
        self.readout.calls
    }

    /// The paths from which `rows` nodes hang, the first of which has this number.
    pub fn paths(&self, first: u64, rows: usize) -> Vec<u32> {
        (first..).take(rows).map(|node| (node % self.paths as u64) as u32).collect()
    }

    /// The parents, on these paths, of nodes of `stage`.
    pub fn parents(&self, stage: usize, paths: &[u32]) -> Batch {
        match self.ancestors[..stage - self.first_stage].last() {
            None => root_states(self.readout, paths.len()),
            Some(above) => Batch::default().gather(above.states.view(), paths).into(),
        }
    }

    /// The influence on the result of nodes of `stage` that hang from `paths` and have these values.
    /// It is not finite where a trial mean leaves an integrand's domain.
    pub fn of(&self, stage: usize, paths: &[u32], values: Columns<'_>) -> Result<Batch, Error> {
        let above = &self.ancestors[..stage - self.first_stage];
        let on_paths = |batch: &Batch| Batch::from(Batch::default().gather(batch.view(), paths));
        let tree_means = Batch::repeated(&self.tree_mean, paths.len());
        let center =
            above.last().map_or_else(|| tree_means.clone(), |parents| on_paths(&parents.inner));
        let mut change = scaled_difference(values.into(), &center, 1.0);
        for (i, ancestors) in above.iter().enumerate().rev() {
            let stage = self.first_stage + i;
            let siblings = ancestors.children as f64 + 1.0;
            let inner = on_paths(&ancestors.inner);
            let summarizer = self.calls().summarizer(stage);
            let moved = if summarizer.summary.is_linear() {
                plus(inner, 1.0 / siblings, &change)
            } else {
                summarizer.blend(inner.view(), plus(change, 1.0, &inner).view(), 1.0 / siblings)
            };
            let states = on_paths(&ancestors.states);
            let values = self.calls().values_unchecked(stage, states.view(), moved.view())?;
            change = scaled_difference(values, &on_paths(&ancestors.values), siblings);
        }
        let moved = plus(tree_means, 1.0 / THRESHOLDS.forest_size, &change);
        let reported = Batch::repeated(&self.reported, paths.len());
        Ok(scaled_difference(self.readout.map(moved.view())?, &reported, THRESHOLDS.forest_size))
    }
}

/// The mean of the trees about which influences are measured: the first plausible one at which the
/// result responds to them at all.
///
/// Where the result is flat, nothing seems to matter. The cheapest plan would be chosen, and its bias
/// could carry the mean to where it is not. So that plan's mean is plausible too.
pub(super) fn responsive_mean(
    readout: Readout<'_>,
    trial: &Moments,
    crude_mean: &[f64],
) -> Result<Vec<f64>, Error> {
    let (mean, errors) = (trial.mean(), trial.typical_errors());
    let error: Vec<f64> = errors.view().row(0).collect();
    let sensitivity = |centre: &[f64]| -> Result<f64, Error> {
        let mut moved = Batch::from(errors.view());
        for (column, centre) in moved.view_mut().iter_mut().zip(centre) {
            column.iter_mut().for_each(|error| *error = centre + 1e-2 * *error);
        }
        let (Ok(value), mapped) = (readout.value(centre), readout.map(moved.view())?) else {
            return Ok(0.0);
        };
        let changes =
            mapped.view().iter().zip(value).map(|(column, value)| {
                column.iter().map(|moved| (moved - value).powi(2)).sum::<f64>()
            });
        Ok(changes.sum())
    };
    let shifted = |size: f64| {
        mean.iter().zip(&error).map(|(mean, error)| mean + size * error).collect::<Vec<_>>()
    };
    for centre in [mean.clone(), crude_mean.to_vec(), shifted(3.0), shifted(-3.0)] {
        if sensitivity(&centre)? > 0.0 {
            return Ok(centre);
        }
    }
    Ok(mean)
}

fn root_states(readout: Readout<'_>, rows: usize) -> Batch {
    Batch::repeated(readout.root.unwrap_or_default(), rows)
}

fn plus(mut batch: Batch, factor: f64, other: &Batch) -> Batch {
    mcco_simd::add_scaled(batch.view_mut().as_mut_slice(), factor, other.view().as_slice());
    batch
}

fn scaled_difference(mut batch: Batch, other: &Batch, scale: f64) -> Batch {
    for (value, other) in batch.view_mut().as_mut_slice().iter_mut().zip(other.view().as_slice()) {
        *value = scale * (*value - other);
    }
    batch
}
