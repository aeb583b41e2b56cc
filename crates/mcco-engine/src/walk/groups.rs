//! The arithmetic of a rule, on groups of nodes that drew the same level.
//!
//! A group of m nodes lays out its children as m first children, m second children, and so on.
//! Adding the two halves of such a run then averages siblings, for all nodes in one dense loop.

use mcco_simd::vectorized;

use super::levels::LevelTable;
use crate::summary::sum_runs;
use crate::{Batch, Columns, ColumnsMut, Summarizer};

/// Nodes that are neighbours in the level order.
#[derive(Clone, Copy, Debug)]
pub(super) struct Group {
    pub start: usize,
    pub nodes: usize,
    /// The level that the nodes drew.
    pub drawn: u32,
    /// The level that this batch reaches: less than `drawn` for one piece of a large node.
    pub level: u32,
}

impl Group {
    pub fn children_each(&self, table: &LevelTable) -> usize {
        (table.base as usize) << self.level
    }

    /// The number of block means of a node at which the integrand is needed.
    pub fn means_each(&self, table: &LevelTable) -> usize {
        self.level.checked_sub(table.lowest(self.drawn)).map_or(0, |span| (2 << span) - 1)
    }
}

/// The states of a batch in level order, from which groups are laid out.
#[derive(Default)]
pub(super) struct Layout {
    sorted: Batch,
    rows: Vec<u32>,
    repeated: Batch,
}

/// Below this many nodes runs are too short to copy, and picking single numbers is faster.
const LEAST_TO_COPY: usize = 128;

/// Fills `out` with the listed nodes of each group, `times(group)` times over.
#[inline(always)]
fn repeat_runs<T: Copy>(
    groups: &[Group],
    times: impl Fn(&Group) -> usize,
    nodes: &[T],
    mut out: &mut [T],
) {
    for group in groups.iter().filter(|group| times(group) > 0) {
        let (run, rest) = out.split_at_mut(group.nodes * times(group));
        out = rest;
        if group.nodes == 1 {
            run.fill(nodes[group.start]);
            continue;
        }
        let mut filled = group.nodes;
        run[..filled].copy_from_slice(&nodes[group.start..][..filled]);
        while filled < run.len() {
            let more = filled.min(run.len() - filled);
            run.copy_within(..more, filled);
            filled += more;
        }
    }
}

impl Layout {
    pub fn begin(&mut self, states: Columns<'_>, order: &[u32]) {
        if order.len() >= LEAST_TO_COPY {
            self.sorted.gather(states, order);
        }
    }

    /// The states of each group's nodes, `times(group)` times over.
    pub fn repeat(
        &mut self,
        states: Columns<'_>,
        order: &[u32],
        groups: &[Group],
        times: impl Fn(&Group) -> usize,
    ) -> Columns<'_> {
        let rows = groups.iter().map(|group| group.nodes * times(group)).sum();
        if order.len() < LEAST_TO_COPY {
            self.rows.resize(rows, 0);
            repeat_runs(groups, times, order, &mut self.rows);
            return self.repeated.gather(states, &self.rows);
        }
        for (out, sorted) in
            self.repeated.reshape(rows, states.width()).iter_mut().zip(self.sorted.view().iter())
        {
            repeat_runs(groups, &times, sorted, out);
        }
        self.repeated.view()
    }
}

/// Writes the means of blocks of children to `means`, group by group and level by level.
/// Each group's overall means are left at the start of its run of `children`.
fn block_means(
    groups: &[Group],
    table: &LevelTable,
    mut children: ColumnsMut<'_>,
    mut means: ColumnsMut<'_>,
) {
    vectorized! {
        for column in 0..children.width() {
            let (mut children, mut means) = (children.column(column), means.column(column));
            for group in groups {
                let (mut run, rest) = children.split_at_mut(group.nodes * group.children_each(table));
                children = rest;
                if table.base > 1 {
                    let blocks = group.nodes << group.level;
                    sum_runs(run, blocks);
                    run = &mut run[..blocks];
                    for total in run.iter_mut() {
                        *total /= table.base as f64;
                    }
                }
                for level in 0..=group.level {
                    if level > 0 {
                        let (low, high) = run.split_at_mut(run.len() / 2);
                        for (low, high) in low.iter_mut().zip(high) {
                            *low = 0.5 * (*low + *high);
                        }
                        run = low;
                    }
                    if level >= table.lowest(group.drawn) {
                        let (slots, rest) = means.split_at_mut(run.len());
                        slots.copy_from_slice(run);
                        means = rest;
                    }
                }
            }
        }
    }
}

/// [`block_means`] for any summary. A plain mean takes that faster way.
pub(super) fn block_summaries(
    groups: &[Group],
    table: &LevelTable,
    summarizer: Summarizer,
    mut children: ColumnsMut<'_>,
    mut means: ColumnsMut<'_>,
) {
    if summarizer.summary.is_linear() {
        return block_means(groups, table, children, means);
    }
    let (mut start, mut filled) = (0, 0);
    for group in groups {
        for level in 0..=group.level {
            let len = group.nodes << (group.level - level);
            let runs = if level == 0 { table.base as usize } else { 2 };
            summarizer.merge_runs(children.view_mut(), start, len, runs);
            if level >= table.lowest(group.drawn) {
                for (slots, column) in means.iter_mut().zip(children.view().iter()) {
                    slots[filled..][..len].copy_from_slice(&column[start..][..len]);
                }
                filled += len;
            }
        }
        start += group.nodes * group.children_each(table);
    }
}

/// One step up the levels: the weighted sum of a block, from its two halves' sums and integrands.
#[inline(always)]
pub(super) fn add_level(sums: [f64; 2], halves: [f64; 2], whole: f64, weight: f64) -> f64 {
    0.5 * (sums[0] + sums[1]) + weight * (whole - 0.5 * (halves[0] + halves[1]))
}

/// Forms each node's weighted sum of level differences from the integrand at its block means,
/// and stores it in the node's row of `out`.
pub(super) fn weighted_sums(
    groups: &[Group],
    table: &LevelTable,
    order: &[u32],
    integrand: &[f64],
    sums: &mut Vec<f64>,
    out: &mut [f64],
) {
    if sums.len() < integrand.len() {
        sums.resize(integrand.len(), 0.0);
    }
    vectorized! {
        let mut integrand = integrand;
        for group in groups.iter().filter(|group| group.means_each(table) > 0) {
            let lowest = table.lowest(group.drawn);
            let mut len = group.nodes << (group.level - lowest);
            let weight = table.weight(group.drawn, lowest);
            for (sum, value) in sums[..len].iter_mut().zip(integrand) {
                *sum = weight * value;
            }
            for level in lowest + 1..=group.level {
                let weight = table.weight(group.drawn, level);
                len /= 2;
                let (low, high) = sums[..2 * len].split_at_mut(len);
                let (first, second) = integrand[..2 * len].split_at(len);
                integrand = &integrand[2 * len..];
                for ((((low, high), first), second), whole) in low.iter_mut().zip(high).zip(first).zip(second).zip(integrand) {
                    *low = add_level([*low, *high], [*first, *second], *whole, weight);
                }
            }
            integrand = &integrand[len..];
            for (&row, &sum) in order[group.start..].iter().zip(&sums[..len]) {
                out[row as usize] = sum;
            }
        }
    }
}
