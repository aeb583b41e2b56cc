//! Measures one stage level by level.

use mcco_engine::{Batch, Draw, Purpose, Walker, batch_capacity, expected_nodes};
use mcco_simd::add_scaled;

use super::influence::Influence;
use super::thresholds::THRESHOLDS;
use crate::sampling::{Moments, Subject};
use crate::session::Session;
use crate::{Error, Rule};

/// Nodes with 2^ℓ children each. Both moments are of influences on the reported result.
#[derive(Clone, Debug, Default)]
pub(super) struct Level {
    /// The integrand at the mean of all children.
    pub whole: Moments,
    /// That, less the average of the integrand at the means of the two halves.
    pub difference: Moments,
}

#[derive(Clone, Debug)]
pub(super) struct Levels {
    pub stage: usize,
    /// The expected nodes in the subtree of one child.
    pub child_cost: f64,
    pub measured: Vec<Level>,
}

/// How much of a stage to measure.
pub(super) struct Effort {
    pub nodes: f64,
    /// No level above this one is of interest.
    pub height: u32,
    pub round: u64,
}

impl Levels {
    /// The fewest nodes that measuring a stage takes.
    pub fn least_cost(child_cost: f64) -> f64 {
        THRESHOLDS.level_nodes[0] * child_cost * f64::from(2 << THRESHOLDS.heights[0])
    }

    /// `below` holds the rules of the later stages.
    pub fn measure(
        subject: Subject<'_>,
        influence: &Influence<'_>,
        stage: usize,
        below: &[Rule],
        effort: &Effort,
        session: &mut Session,
    ) -> Result<Self, Error> {
        let calls = influence.calls();
        let seed = session.seed();
        let child_cost = expected_nodes(below);
        // Each level gets √2 times the work of the one below, since the top ones decide the bias.
        let top_work = effort.nodes * (1.0 - 0.5f64.sqrt());
        let affordable =
            ((top_work / THRESHOLDS.worthwhile_nodes / child_cost) as u64).max(1).ilog2();
        let height = affordable.min(effort.height).max(THRESHOLDS.heights[0]);
        let mut tasks = Vec::new();
        for level in 0..=height {
            let node_cost = 1.0 + child_cost * f64::from(1 << level);
            let nodes = (top_work / f64::from(1 << (height - level)).sqrt() / node_cost)
                .clamp(THRESHOLDS.level_nodes[0], THRESHOLDS.level_nodes[1])
                as u64;
            let rows =
                ((50_000.0 / node_cost) as u64).clamp(1, batch_capacity(calls.problem) as u64);
            for first in (0..nodes).step_by(rows as usize) {
                tasks.push((level, first, rows.min(nodes - first) as usize));
            }
        }
        let mut measured = vec![Level::default(); height as usize + 1];
        session.run_tasks(
            0..tasks.len() as u64,
            || subject.walker(calls.at, below),
            |walker, task, guard| {
                let (level, first, rows) = tasks[task as usize];
                let noise = Purpose::Pilot.noise(seed, [effort.round, stage as u64], task);
                let paths = influence.paths(first, rows);
                Level::measure(walker, influence, stage, level, &paths, &mut Draw { noise, guard })
            },
            |task, part, _| {
                let own = &mut measured[tasks[task as usize].0 as usize];
                own.whole.merge(&part.whole);
                own.difference.merge(&part.difference);
                Ok(())
            },
        )?;
        Ok(Self { stage, child_cost, measured })
    }
}

impl Level {
    fn measure(
        walker: &mut Walker<'_>,
        influence: &Influence<'_>,
        stage: usize,
        level: u32,
        paths: &[u32],
        draw: &mut Draw<'_>,
    ) -> Result<Self, Error> {
        let calls = influence.calls();
        let states = calls.states(stage, influence.parents(stage, paths).view(), draw)?;
        let integrand = |inner: &Batch| calls.values(stage, states.view(), inner.view());
        let half = (1u64 << level).div_ceil(2);
        let first = walker.inner_means(stage, states.view(), half, draw)?;
        let second = if level == 0 {
            first.clone()
        } else {
            walker.inner_means(stage, states.view(), half, draw)?
        };
        let both = calls.summarizer(stage).blend(first.view(), second.view(), 0.5);
        let whole = influence.of(stage, paths, integrand(&both)?.view())?;
        let mut difference = whole.clone();
        if level > 0 {
            let halves = Batch::midpoint(integrand(&first)?.view(), integrand(&second)?.view());
            let halves = influence.of(stage, paths, halves.view())?;
            add_scaled(difference.view_mut().as_mut_slice(), -1.0, halves.view().as_slice());
        }
        Ok(Self { whole: moments_of(whole), difference: moments_of(difference) })
    }
}

/// An influence that could not be computed counts as none. It steers tuning, and is no sample.
fn moments_of(mut influences: Batch) -> Moments {
    for value in influences.view_mut().as_mut_slice() {
        *value = if value.is_finite() { *value } else { 0.0 };
    }
    let mut moments = Moments::default();
    moments.add(0, influences.view(), &mut Vec::new());
    moments
}

#[cfg(test)]
impl Levels {
    /// Levels 0 to 8, whose differences have the means 2^(−αℓ) and the variances 16·2^(−βℓ). They have so
    /// many nodes that each mean stands clear of its noise.
    pub fn of_rates(alpha: f64, beta: f64) -> Self {
        let moments = |mean: f64, variance: f64| {
            let mut values = Batch::default();
            for (value, sign) in
                values.reshape(1 << 18, 1).column(0).iter_mut().zip([1.0, -1.0].iter().cycle())
            {
                *value = mean + sign * variance.sqrt();
            }
            moments_of(values)
        };
        let own = |level: f64| Level {
            whole: moments(1.0, 16.0),
            difference: moments(libm::exp2(-alpha * level), 16.0 * libm::exp2(-beta * level)),
        };
        Self { stage: 0, child_cost: 1.0, measured: (0..=8).map(f64::from).map(own).collect() }
    }
}
