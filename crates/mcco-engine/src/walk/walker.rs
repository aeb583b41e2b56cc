//! The tree walk: breadth first within a batch, depth first across batches.

mod guided;
mod large;

use super::calls::{Calls, Draw};
use super::fan::FanSampler;
use super::groups::{self, Group, Layout};
use super::levels::{LevelOrder, LevelTable};
use super::picker::Member;
use crate::summary::sum_runs;
use crate::{Batch, Columns, ColumnsMut, Error, Link, Problem, Rule, Summaries};
pub use guided::{Guidance, Tracks};
use large::Block;

/// The most nodes in a batch of this problem: a power of two that keeps a stage in the cache and
/// all stages in a few tens of megabytes.
pub fn batch_capacity(problem: &dyn Problem) -> usize {
    let widths = (0..problem.stages())
        .map(|stage| problem.oracle().state_dim(stage) + problem.value_dim(stage));
    let (widest, total) =
        widths.fold((1, 1), |(widest, total), width| (width.max(widest), total + width));
    let rows =
        (16_384 / widest).clamp(32, 2048).min((1 << 20) / total.max(problem.node_work())).max(2);
    1 << rows.ilog2()
}

/// The most guided paths in a batch. A fan goes over the same buffers many times, so they should
/// stay in the nearest cache.
pub fn path_capacity(problem: &dyn Problem) -> usize {
    batch_capacity(problem).min(256)
}

/// Computes the values of subtrees. It owns one thread's buffers, which stop growing at once.
pub struct Walker<'a> {
    shared: Shared<'a>,
    frames: Vec<Frame>,
}

struct Shared<'a> {
    calls: Calls<'a>,
    capacity: usize,
    /// The rules of the last stages but one.
    tables: Vec<LevelTable>,
    twin: Option<Box<Walker<'a>>>,
    guidance: Option<&'a dyn Guidance>,
    fan: u32,
    fans: FanSampler,
    /// How likely each guided path is to be on each route of the proposal.
    odds: Batch,
    /// Any that stages take besides their means, and whether the dual track is to be a bound through them.
    summaries: Option<(&'a dyn Summaries, bool)>,
    /// The tracks of the stage that a guided path has come back to, and of the one below.
    sums: [Batch; 2],
}

/// The buffers of one stage.
#[derive(Default)]
struct Frame {
    order: LevelOrder,
    groups: Vec<Group>,
    layout: Layout,
    rows: Vec<u32>,
    repeated: Batch,
    drawn: Children,
    means: Batch,
    integrand: Batch,
    sums: Vec<f64>,
    /// A binary counter over the pieces of a large node: one finished block per level.
    waiting: Vec<Block>,
    current: Block,
    member: Member,
    /// If effects are summed, the derivatives of the first stage's value in the parent's inner values and in the member's values.
    influences: [Option<Batch>; 2],
    /// Set if the parent takes summaries of formulas.
    link: Option<Link>,
}

#[derive(Default)]
struct Children {
    states: Batch,
    values: Batch,
}

impl<'a> Walker<'a> {
    /// `rules` end at the last stage but one, and may begin at any stage.
    pub fn new(calls: Calls<'a>, rules: &[Rule]) -> Self {
        let tables = rules.iter().map(LevelTable::new).collect();
        Self {
            shared: Shared {
                calls,
                capacity: batch_capacity(calls.problem),
                tables,
                twin: None,
                guidance: None,
                fan: 1,
                fans: FanSampler::default(),
                odds: Batch::default(),
                summaries: None,
                sums: Default::default(),
            },
            frames: (0..=calls.problem.stages()).map(|_| Frame::default()).collect(),
        }
    }

    /// Takes the leading columns of every child's value from an independent child that `twin`
    /// draws. The independent-samples gradient estimator works this way.
    pub fn with_twin(mut self, twin: Self) -> Self {
        self.shared.twin = Some(Box::new(twin));
        self
    }

    /// Follows single paths with a fan at each node, whatever the rules.
    pub fn with_guidance(mut self, guidance: &'a dyn Guidance) -> Self {
        (self.shared.guidance, self.shared.fan) = (Some(guidance), guidance.fan_size());
        self.shared.capacity = path_capacity(self.shared.calls.problem);
        self
    }

    /// Has guided paths take these summaries too. The guidance must have the main tracks, and sum effects.
    pub fn with_summaries(mut self, summaries: &'a dyn Summaries, is_bound: bool) -> Self {
        self.shared.summaries = Some((summaries, is_bound));
        self
    }

    /// Gives later guided paths a fan of this size.
    pub fn set_fan(&mut self, fan: u32) {
        self.shared.fan = fan;
    }

    /// The nodes of the latest guided paths, from their first stage on, if the guidance keeps them.
    pub fn path(&self) -> impl Iterator<Item = &Member> {
        self.frames[1..].iter().map(|frame| &frame.member)
    }

    /// The mean of the fan from which each of those nodes came.
    pub fn fan_means(&self) -> impl Iterator<Item = Columns<'_>> {
        self.frames[1..].iter().map(|frame| frame.means.view())
    }

    pub fn calls(&self) -> Calls<'a> {
        self.shared.calls
    }

    pub fn capacity(&self) -> usize {
        self.shared.capacity
    }

    /// Draws one node of `stage` for each parent, and returns the values of their subtrees.
    pub fn draw(
        &mut self,
        stage: usize,
        parents: Columns<'_>,
        draw: &mut Draw<'_>,
    ) -> Result<Columns<'_>, Error> {
        let (frame, deeper) = split(&mut self.frames);
        let Some(guidance) = self.shared.guidance else {
            self.shared.draw(stage, parents, &mut frame.drawn, deeper, draw)?;
            return Ok(frame.drawn.values.view());
        };
        let tracks = guidance.tracks();
        let dim = self.shared.calls.problem.value_dim(stage);
        let values = frame.drawn.values.reshape(parents.rows(), (tracks.middle() + 1) * dim);
        let (mut sums, mut middle) = values.split(tracks.count() * dim);
        self.shared.follow_paths(guidance, stage, parents, deeper, draw, sums.view_mut())?;
        middle.as_mut_slice().fill(0.0);
        for end in sums.view().as_slice().chunks(parents.rows() * dim).take(2) {
            mcco_simd::add_scaled(middle.as_mut_slice(), 0.5, end);
        }
        Ok(frame.drawn.values.view())
    }

    /// For each state, the mean value of `children` subtrees of the next stage.
    pub fn inner_means(
        &mut self,
        stage: usize,
        states: Columns<'_>,
        children: u64,
        draw: &mut Draw<'_>,
    ) -> Result<Batch, Error> {
        let (frame, deeper) = split(&mut self.frames);
        let mut means = Batch::default();
        let mut out = means.reshape(states.rows(), self.shared.calls.problem.value_dim(stage + 1));
        let nodes = (self.shared.capacity as u64 / children).max(1) as usize;
        for start in (0..states.rows()).step_by(nodes) {
            let rows = start..states.rows().min(start + nodes);
            let site = Site { stage, states };
            self.shared.stream_means(site, rows.clone(), children, frame, deeper, draw)?;
            for (target, source) in out.iter_mut().zip(frame.means.view().iter()) {
                target[rows.clone()].copy_from_slice(source);
            }
        }
        Ok(means)
    }
}

fn split(frames: &mut [Frame]) -> (&mut Frame, &mut [Frame]) {
    frames.split_first_mut().expect("there is a frame for each stage")
}

/// A batch of nodes whose values are being computed.
#[derive(Clone, Copy)]
struct Site<'s> {
    stage: usize,
    states: Columns<'s>,
}

impl Shared<'_> {
    fn table(&self, stage: usize) -> &LevelTable {
        &self.tables[stage + self.tables.len() - self.calls.last_stage()]
    }

    fn draw(
        &mut self,
        stage: usize,
        parents: Columns<'_>,
        drawn: &mut Children,
        frames: &mut [Frame],
        draw: &mut Draw<'_>,
    ) -> Result<(), Error> {
        let rows = parents.rows();
        let states = drawn.states.reshape(rows, self.calls.state_dim(stage));
        self.calls.sample(stage, parents, draw, states)?;
        let mut values = drawn.values.reshape(rows, self.calls.problem.value_dim(stage));
        self.values(stage, drawn.states.view(), frames, draw, values.view_mut())?;
        if let Some(twin) = self.twin.as_mut().filter(|_| stage > 0) {
            let independent = twin.draw(stage, parents, draw)?.as_slice();
            values.as_mut_slice()[..independent.len()].copy_from_slice(independent);
        }
        Ok(())
    }

    fn values(
        &mut self,
        stage: usize,
        states: Columns<'_>,
        frames: &mut [Frame],
        draw: &mut Draw<'_>,
        mut out: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        if stage == self.calls.last_stage() {
            return self.calls.evaluate(stage, states, Columns::empty(states.rows()), out);
        }
        let (frame, deeper) = split(frames);
        if self.table(stage).is_path() {
            self.draw(stage + 1, states, &mut frame.drawn, deeper, draw)?;
            return self.calls.evaluate(stage, states, frame.drawn.values.view(), out);
        }
        let site = Site { stage, states };
        frame.order.draw(self.table(stage), states.rows(), &mut draw.noise);
        frame.layout.begin(states, &frame.order.rows);
        frame.groups.clear();
        let mut start = 0;
        let mut room = self.capacity as u64;
        for level in 0..frame.order.ends.len() as u32 {
            let children = self.table(stage).base.saturating_mul(1 << level);
            while start < frame.order.ends[level as usize] {
                if children > room && !frame.groups.is_empty() {
                    self.finish_groups(site, frame, deeper, draw, out.view_mut())?;
                    room = self.capacity as u64;
                }
                let nodes =
                    ((room / children) as usize).min(frame.order.ends[level as usize] - start);
                let group = Group { start, nodes: nodes.max(1), drawn: level, level };
                start += group.nodes;
                if nodes == 0 {
                    self.large_node(site, group, frame, deeper, draw, out.view_mut())?;
                } else {
                    frame.groups.push(group);
                    room -= nodes as u64 * children;
                }
            }
        }
        if !frame.groups.is_empty() {
            self.finish_groups(site, frame, deeper, draw, out)?;
        }
        Ok(())
    }

    /// Draws the children of the waiting groups as one batch, and writes the groups' values.
    fn finish_groups(
        &mut self,
        site: Site<'_>,
        frame: &mut Frame,
        deeper: &mut [Frame],
        draw: &mut Draw<'_>,
        mut out: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        let Frame { order, groups, layout, drawn, means, integrand, sums, .. } = frame;
        let parents = layout.repeat(site.states, &order.rows, groups, |group| {
            group.children_each(self.table(site.stage))
        });
        self.draw(site.stage + 1, parents, drawn, deeper, draw)?;

        let table = self.table(site.stage);
        let states =
            layout.repeat(site.states, &order.rows, groups, |group| group.means_each(table));
        let inner_dim = drawn.values.view().width();
        let summarizer = self.calls.summarizer(site.stage);
        let out_means = means.reshape(states.rows(), inner_dim);
        groups::block_summaries(groups, table, summarizer, drawn.values.view_mut(), out_means);
        let values = integrand.reshape(states.rows(), out.width());
        if states.rows() > 0 {
            self.calls.evaluate(site.stage, states, means.view(), values)?;
            for (integrand, out) in integrand.view().iter().zip(out.iter_mut()) {
                groups::weighted_sums(groups, table, &order.rows, integrand, sums, out);
            }
        }
        groups.clear();
        Ok(())
    }

    /// Leaves in `frame.means` the mean of `children` subtrees below each of these rows.
    fn stream_means(
        &mut self,
        site: Site<'_>,
        nodes: std::ops::Range<usize>,
        children: u64,
        frame: &mut Frame,
        deeper: &mut [Frame],
        draw: &mut Draw<'_>,
    ) -> Result<(), Error> {
        let mut means =
            frame.means.reshape(nodes.len(), self.calls.problem.value_dim(site.stage + 1));
        means.as_mut_slice().fill(0.0);
        let mut left = children;
        let summarizer = self.calls.summarizer(site.stage);
        while left > 0 {
            let each = left.min((self.capacity / nodes.len()) as u64);
            left -= each;
            frame.rows.clear();
            (0..each).for_each(|_| frame.rows.extend(nodes.clone().map(|row| row as u32)));
            let parents = frame.repeated.gather(site.states, &frame.rows);
            self.draw(site.stage + 1, parents, &mut frame.drawn, deeper, draw)?;
            let mut values = frame.drawn.values.view_mut();
            if !summarizer.summary.is_linear() {
                summarizer.merge_runs(values.view_mut(), 0, nodes.len(), each as usize);
                let piece =
                    frame.integrand.gather(values.view(), &Vec::from_iter(0..nodes.len() as u32));
                let share = each as f64 / (children - left) as f64;
                let so_far = summarizer.blend(means.view(), piece, share);
                means.as_mut_slice().copy_from_slice(so_far.view().as_slice());
                continue;
            }
            for (totals, values) in means.iter_mut().zip(values.iter_mut()) {
                sum_runs(values, nodes.len());
                totals.iter_mut().zip(values).for_each(|(total, value)| *total += *value);
            }
        }
        if summarizer.summary.is_linear() {
            means.as_mut_slice().iter_mut().for_each(|total| *total /= children as f64);
        }
        Ok(())
    }
}
