//! The trees of a run, cut into blocks that each have a stream of their own.

use std::ops::Range;

use mcco_engine::{
    Batch, Calls, Draw, Guard, Guidance, MAX_TREES, Purpose, Walker, batch_capacity, is_certain,
    path_capacity,
};
use serde::{Deserialize, Serialize};

use super::{Moments, Statistic, TreeSize};
use crate::{Columns, Error, Plan, Problem, Rule};

/// The problem whose trees are drawn.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub problem: &'a dyn Problem,
    /// See [`Walker::with_twin`].
    pub twin: Option<&'a dyn Problem>,
    /// See [`Walker::with_guidance`].
    pub guidance: Option<&'a dyn Guidance>,
    /// Set if a tree yields more than the value of one walk.
    pub statistic: Option<&'a dyn Statistic>,
}

impl<'a> Subject<'a> {
    pub fn new(problem: &'a dyn Problem) -> Self {
        Self { problem, twin: None, guidance: None, statistic: None }
    }

    pub fn guided(problem: &'a dyn Problem, guidance: &'a dyn Guidance) -> Self {
        Self { guidance: Some(guidance), ..Self::new(problem) }
    }

    pub fn walker(self, at: &'a [f64], rules: &[Rule]) -> Walker<'a> {
        let walker = |problem| Walker::new(Calls { problem, at }, rules);
        let mut own = walker(self.problem);
        if let Some(twin) = self.twin {
            own = own.with_twin(walker(twin));
        }
        if let Some(guidance) = self.guidance {
            own = own.with_guidance(guidance);
        }
        own
    }
}

/// What sets a forest of guided paths apart.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fanned {
    /// The members of each fan.
    pub size: u32,
    /// Whether the problem declares what a bracket needs.
    pub bracketed: bool,
    /// Whether tuning could go on, should the paths show more bias than its trial did.
    pub improvable: bool,
    /// Whether every outcome of every state that can be reached was summed, so that nothing is left
    /// to chance.
    pub exact: bool,
}

impl Fanned {
    /// For paths that are not a main run.
    pub fn plain(size: u32, bracketed: bool) -> Self {
        Self { size, bracketed, improvable: false, exact: false }
    }
}

/// All that decides which trees a run draws.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Forest {
    #[serde(with = "crate::json::whole")]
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
    /// Guided paths count in units of 2^this, since a batch of few costs nearly as much as a full one.
    #[serde(default)]
    unit_level: u32,
    #[serde(default)]
    pub fanned: Option<Fanned>,
    /// The size of a tree, if the plan does not tell it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    tree_size: Option<TreeSize>,
}

impl Forest {
    pub fn new(problem: &dyn Problem, plan: Plan, seed: u64, at: Vec<f64>) -> Result<Self, Error> {
        plan.check_fits(problem)?;
        // Levels too rare to show up in a block should not shrink it.
        let upwards = plan.rules().iter().rev();
        let typical_nodes = upwards.fold(1.0, |below, rule| 1.0 + rule.children_up_to(16) * below);
        // Enough blocks to occupy many cores, each large enough to fill its batches.
        let capacity = batch_capacity(problem) as f64;
        let nodes =
            (plan.trees() as f64 * typical_nodes / 64.0).clamp(2.0 * capacity, 256.0 * capacity);
        let block_level = ((nodes / typical_nodes) as u64).max(1).ilog2();
        Ok(Self {
            seed,
            round: 0,
            at,
            plan,
            open_ended: false,
            block_level,
            unit_level: 0,
            fanned: None,
            tree_size: None,
        })
    }

    /// The same plan as guided paths.
    pub fn with_fans(self, problem: &dyn Problem, fanned: Fanned) -> Self {
        let capacity = path_capacity(problem) as u64;
        let unit = capacity.min(64);
        let most = ((1e6 / self.plan.expected_nodes_per_tree()) as u64 / u64::from(fanned.size))
            .max(capacity);
        let block = (self.plan.trees() / 64).clamp(capacity, most);
        Self {
            block_level: (block / unit).ilog2(),
            unit_level: unit.ilog2(),
            fanned: Some(fanned),
            ..self
        }
    }

    /// The same with trees of this size.
    pub fn with_tree_size(self, size: TreeSize) -> Self {
        let unit_level = if size.is_even { size.per_block.ilog2() } else { 0 };
        Self {
            block_level: size.per_block.ilog2() - unit_level,
            unit_level,
            tree_size: Some(size),
            ..self
        }
    }

    /// The same in blocks of one size. A forest that is of no use until it is whole needs no small ones.
    pub fn in_even_blocks(self, problem: &dyn Problem) -> Self {
        let capacity =
            self.fanned.map_or_else(|| batch_capacity(problem), |_| path_capacity(problem));
        let filling = (1e5 / self.nodes_per_tree())
            .clamp(if self.fanned.is_some() { 64.0 } else { 1.0 }, 1e9);
        let trees = (filling as u64).min(capacity as u64).max(self.plan.trees() / 64);
        Self { block_level: 0, unit_level: trees.ilog2(), ..self }
    }

    /// The trees of a full block, and whether even the first blocks should have that many.
    pub(crate) fn block_shape(&self) -> (u64, bool) {
        match self.tree_size {
            Some(size) => (size.per_block, size.is_even),
            None if self.fanned.is_some() => (4 << self.unit_level, true),
            None => (1 << self.block_level, false),
        }
    }

    pub fn is_exact(&self, problem: &dyn Problem) -> bool {
        self.fanned.map_or_else(|| is_certain(problem), |fanned| fanned.exact)
    }

    /// The expected nodes of a tree, fans included.
    pub fn nodes_per_tree(&self) -> f64 {
        self.tree_size
            .map_or(self.plan.expected_nodes_per_tree() * self.fan_size(), |size| size.nodes)
    }

    /// The expected nodes of its last stage.
    pub fn scenarios_per_tree(&self) -> f64 {
        self.tree_size.map_or(self.plan.expected_scenarios_per_tree() * self.fan_size(), |size| {
            size.scenarios
        })
    }

    fn fan_size(&self) -> f64 {
        self.fanned.map_or(1.0, |fanned| fanned.size.into())
    }

    fn limit(&self) -> u64 {
        if self.open_ended { MAX_TREES } else { self.plan.trees() }
    }

    /// The number of trees in the blocks before this one.
    pub fn trees_before(&self, block: u64) -> u64 {
        let units = match block.checked_sub(self.block_level.into()) {
            Some(full_blocks @ 1..) => full_blocks.saturating_mul(1 << self.block_level),
            _ => (1 << block) / 2,
        };
        units.saturating_mul(1 << self.unit_level).min(self.limit())
    }

    /// The fewest blocks that hold this many trees.
    pub fn blocks_for(&self, trees: u64) -> u64 {
        match trees.min(self.limit()).div_ceil(1 << self.unit_level) {
            0 => 0,
            units if units <= 1 << self.block_level => {
                u64::from(units.next_power_of_two().ilog2()) + 1
            }
            units => units.div_ceil(1 << self.block_level) + u64::from(self.block_level),
        }
    }

    pub fn blocks(&self) -> Range<u64> {
        0..self.blocks_for(self.plan.trees())
    }

    /// The state that pooled trees hang from, or a state without coordinates.
    pub fn root(&self, problem: &dyn Problem) -> Result<Vec<f64>, Error> {
        if self.plan.pooled_root() {
            Calls { problem, at: &self.at }.first_state()
        } else {
            Ok(Vec::new())
        }
    }
}

/// One thread's means to draw blocks.
pub struct BlockSampler<'a> {
    forest: &'a Forest,
    root: &'a [f64],
    walker: Walker<'a>,
    statistic: Option<&'a dyn Statistic>,
    parents: Batch,
    yields: Batch,
    scratch: Vec<f64>,
}

impl<'a> BlockSampler<'a> {
    pub fn new(subject: Subject<'a>, forest: &'a Forest, root: &'a [f64]) -> Self {
        Self {
            forest,
            root,
            walker: subject.walker(&forest.at, forest.plan.rules()),
            statistic: subject.statistic,
            parents: Batch::default(),
            yields: Batch::default(),
            scratch: Vec::new(),
        }
    }

    /// Hands each batch of the block's tree values to `take`, with the number of its first tree.
    pub fn grow(
        &mut self,
        block: u64,
        guard: &mut dyn Guard,
        mut take: impl FnMut(u64, Columns<'_>),
    ) -> Result<(), Error> {
        let forest = self.forest;
        let mut draw =
            Draw { noise: Purpose::Trees.noise(forest.seed, [forest.round, 0], block), guard };
        let end = forest.trees_before(block + 1);
        let capacity = self.walker.capacity();
        for first in (forest.trees_before(block)..end).step_by(capacity) {
            let rows = (end - first).min(capacity as u64) as usize;
            if self.parents.view().rows() != rows {
                self.parents.reshape(rows, self.root.len()).fill_rows(self.root);
            }
            let (stage, parents) = (forest.plan.first_stage(), self.parents.view());
            match self.statistic {
                Some(statistic) => {
                    let Self { walker, yields, .. } = self;
                    statistic.grow(walker, stage, parents, &mut draw, yields)?;
                    take(first, self.yields.view());
                }
                None => take(first, self.walker.draw(stage, parents, &mut draw)?),
            }
        }
        Ok(())
    }

    pub fn moments(&mut self, block: u64, guard: &mut dyn Guard) -> Result<Moments, Error> {
        let mut moments = Moments::default();
        let mut scratch = std::mem::take(&mut self.scratch);
        self.grow(block, guard, |first, values| moments.add(first, values, &mut scratch))?;
        self.scratch = scratch;
        if !moments.is_finite() {
            let advice = "; scale the values down, or shift an exponential";
            let stage = self.forest.plan.first_stage();
            return Err(Error::non_finite(stage, "variance", f64::INFINITY, advice));
        }
        Ok(moments)
    }
}
