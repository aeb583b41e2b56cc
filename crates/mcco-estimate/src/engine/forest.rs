//! The trees of a run, cut into blocks that each have a stream of their own.

use std::ops::Range;

use mcco_oracle::{Batch, Columns, Noise};
use serde::{Deserialize, Serialize};

use super::{Calls, Draw, Guard, Summary, Walker};
use crate::plan::MAX_TREES;
use crate::{Error, Plan, Problem};

/// What a stream is used for. Each purpose has its own keys, so that phases are independent.
#[derive(Clone, Copy, Debug)]
pub enum Purpose {
    Trees = 0,
    Root = 1,
    Pilot = 2,
    Fit = 3,
    Remainder = 4,
    Fingerprint = 5,
}

impl Purpose {
    pub fn noise(self, seed: u64, round: [u64; 2], stream: u64) -> Noise {
        Noise::keyed([seed, self as u64, round[0], round[1]], stream)
    }
}

/// The problem whose trees are drawn.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub problem: &'a dyn Problem,
    /// See [`Walker::with_twin`].
    pub twin: Option<&'a dyn Problem>,
    /// See [`Walker::with_linearization`].
    pub linear: Option<&'a dyn super::Linearization>,
}

impl<'a> Subject<'a> {
    pub fn new(problem: &'a dyn Problem) -> Self {
        Self { problem, twin: None, linear: None }
    }

    pub fn walker(self, at: &'a [f64], rules: &[crate::Rule]) -> Walker<'a> {
        let walker = |problem| Walker::new(Calls { problem, at }, rules);
        let paired =
            self.twin.into_iter().map(walker).fold(walker(self.problem), Walker::with_twin);
        self.linear.into_iter().fold(paired, Walker::with_linearization)
    }
}

/// All that decides which trees a run draws.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Forest {
    pub seed: u64,
    /// Tells apart the forests of one run, such as the steps of an optimiser.
    pub round: u64,
    pub at: Vec<f64>,
    pub plan: Plan,
    /// Whether the forest goes on past the plan's number of trees.
    pub open_ended: bool,
    /// Blocks double in size from one tree up to 2^`block_level`, so that a small budget still
    /// finishes some.
    block_level: u32,
}

impl Forest {
    pub fn new(problem: &dyn Problem, plan: Plan, seed: u64, at: Vec<f64>) -> Result<Self, Error> {
        plan.check_fits(problem)?;
        // Levels too rare to show up in a block should not shrink it.
        let typical_nodes = plan
            .rules()
            .iter()
            .rev()
            .fold(1.0, |below, rule| 1.0 + rule.children_up_to(16) * below);
        // Enough blocks to occupy many cores, each large enough to fill its batches.
        let capacity = super::batch_capacity(problem) as f64;
        let nodes =
            (plan.trees() as f64 * typical_nodes / 64.0).clamp(2.0 * capacity, 256.0 * capacity);
        let block_level = ((nodes / typical_nodes) as u64).max(1).ilog2();
        Ok(Self { seed, round: 0, at, plan, open_ended: false, block_level })
    }

    fn limit(&self) -> u64 {
        if self.open_ended { MAX_TREES } else { self.plan.trees() }
    }

    /// The number of trees in the blocks before this one.
    pub fn trees_before(&self, block: u64) -> u64 {
        let trees = match block.checked_sub(self.block_level.into()) {
            Some(full_blocks @ 1..) => full_blocks.saturating_mul(1 << self.block_level),
            _ => (1 << block) / 2,
        };
        trees.min(self.limit())
    }

    /// The fewest blocks that hold this many trees.
    pub fn blocks_for(&self, trees: u64) -> u64 {
        match trees.min(self.limit()) {
            0 => 0,
            trees if trees <= 1 << self.block_level => {
                u64::from(trees.next_power_of_two().ilog2()) + 1
            }
            trees => trees.div_ceil(1 << self.block_level) + u64::from(self.block_level),
        }
    }

    pub fn blocks(&self) -> Range<u64> {
        0..self.blocks_for(self.plan.trees())
    }

    /// The state that pooled trees hang from, or a state without coordinates.
    pub fn root(&self, problem: &dyn Problem) -> Result<Vec<f64>, Error> {
        if self.plan.pooled_root() { first_state(problem) } else { Ok(Vec::new()) }
    }
}

/// The state of a deterministic first stage.
pub fn first_state(problem: &dyn Problem) -> Result<Vec<f64>, Error> {
    let mut states = Batch::default();
    let out = states.reshape(16, problem.oracle().state_dim(0));
    let mut noise = Purpose::Root.noise(0, [0, 0], 0);
    problem.oracle().sample(0, Columns::empty(16), &mut noise, out).map_err(Error::call(0))?;
    let state: Vec<f64> = states.view().row(0).collect();
    if let Some(&value) = state.iter().find(|value| !value.is_finite()) {
        return Err(Error::non_finite(0, "oracle", value, ""));
    }
    if states.view().iter().any(|column| column.iter().any(|&value| value != column[0])) {
        return Err(crate::InvalidInput::because(
            "the first stage",
            "is declared deterministic, but its draws differ",
        )
        .into());
    }
    Ok(state)
}

/// One thread's means to draw blocks.
pub struct Grower<'a> {
    forest: &'a Forest,
    root: &'a [f64],
    walker: Walker<'a>,
    parents: Batch,
    scratch: Vec<f64>,
}

impl<'a> Grower<'a> {
    pub fn new(subject: Subject<'a>, forest: &'a Forest, root: &'a [f64]) -> Self {
        let walker = subject.walker(&forest.at, forest.plan.rules());
        Self { forest, root, walker, parents: Batch::default(), scratch: Vec::new() }
    }

    /// Hands each batch of the block's tree values to `take`, with the number of its first tree.
    pub fn grow(
        &mut self,
        block: u64,
        guard: &mut Guard<'_>,
        mut take: impl FnMut(u64, Columns<'_>),
    ) -> Result<(), Error> {
        let forest = self.forest;
        let mut draw =
            Draw { noise: Purpose::Trees.noise(forest.seed, [forest.round, 0], block), guard };
        let (end, capacity) = (forest.trees_before(block + 1), self.walker.capacity());
        for first in (forest.trees_before(block)..end).step_by(capacity) {
            let rows = (end - first).min(capacity as u64) as usize;
            if self.parents.view().rows() != rows {
                self.parents.reshape(rows, self.root.len()).fill_rows(self.root);
            }
            take(
                first,
                self.walker.draw(forest.plan.first_stage(), self.parents.view(), &mut draw)?,
            );
        }
        Ok(())
    }

    pub fn summarize(&mut self, block: u64, guard: &mut Guard<'_>) -> Result<Summary, Error> {
        let (mut summary, mut scratch) = (Summary::default(), std::mem::take(&mut self.scratch));
        self.grow(block, guard, |first, values| summary.add(first, values, &mut scratch))?;
        self.scratch = scratch;
        if !summary.is_finite() {
            let advice = "; scale the values down, or shift an exponential";
            return Err(Error::non_finite(
                self.forest.plan.first_stage(),
                "variance",
                f64::INFINITY,
                advice,
            ));
        }
        Ok(summary)
    }
}
