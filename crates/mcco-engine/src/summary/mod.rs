//! How the children of a node become its inner value.
//!
//! Everything that differs between summaries is a method here, so estimators name none of them.

mod log_mean_exp;
pub(crate) mod ranks;

use mcco_simd::{add_scaled, lane, vectorized};

use crate::{Batch, Columns, ColumnsMut};

const STREAMED: &str = "a problem that ranks its children is refused before they are streamed";

/// The summary of one stage.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Summary {
    /// The mean of the children's values.
    #[default]
    Mean,
    /// The logarithm of the mean of their exponentials.
    LogMeanExp,
    /// The least number that is not exceeded with some probability, the level.
    Quantile,
    /// The mean of the largest values, beyond a level.
    Shortfall,
}

impl Summary {
    /// What messages call it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Mean => "mean",
            Self::LogMeanExp => "log-mean-exp",
            Self::Quantile => "quantile",
            Self::Shortfall => "shortfall",
        }
    }

    /// Whether it is linear in the children. Only then may their values be estimates with signed
    /// weights, or be pooled over trees and paths.
    pub fn is_linear(self) -> bool {
        self == Self::Mean
    }

    /// Whether a few children can carry nearly all of it, so that a fan may miss them.
    pub fn rests_on_few(self) -> bool {
        self == Self::LogMeanExp
    }

    /// Whether it needs all children side by side. Only a [`WholeFan`](crate::WholeFan) takes such a summary.
    pub fn ranks(self) -> bool {
        matches!(self, Self::Quantile | Self::Shortfall)
    }

    /// The summary of a fan before its first member.
    pub(crate) fn of_nothing(self) -> f64 {
        match self {
            Self::Mean => 0.0,
            Self::LogMeanExp => f64::NEG_INFINITY,
            Self::Quantile | Self::Shortfall => unreachable!("{STREAMED}"),
        }
    }

    /// Takes one more member of each fan, with its probability, into the summaries so far.
    pub(crate) fn add_member(self, so_far: &mut [f64], values: &[f64], chances: &[f64]) {
        match self {
            Self::Mean => vectorized! {
                for (mean, (value, chance)) in so_far.iter_mut().zip(values.iter().zip(chances)) {
                    *mean = value.mul_add(*chance, *mean);
                }
            },
            Self::LogMeanExp => log_mean_exp::add_member(so_far, values, chances),
            Self::Quantile | Self::Shortfall => unreachable!("{STREAMED}"),
        }
    }

    /// Whether a fan of `size` has found what carries a `summary`, given its largest value. It is
    /// asked only where that [rests on few](Self::rests_on_few).
    pub fn is_resolved(self, summary: f64, peak: f64, size: u32) -> bool {
        match self {
            Self::Mean | Self::Quantile | Self::Shortfall => true,
            Self::LogMeanExp => log_mean_exp::is_resolved(summary, peak, size),
        }
    }

    /// Turns the gaps between fans and the fit into the moves that a guided path makes, and adds what
    /// that leaves out to the `sizes`. Each track has `len` entries: the tangent, the dual, any noise.
    pub fn temper(self, gaps: &mut [f64], sizes: &mut [f64], len: usize) {
        match self {
            Self::Mean | Self::Quantile | Self::Shortfall => {}
            Self::LogMeanExp => log_mean_exp::temper(gaps, sizes, len),
        }
    }

    /// The slope of a `summary` in the value of one `child`, relative to the child's probability.
    pub fn influence(self, child: f64, summary: f64) -> f64 {
        match self {
            Self::Mean => 1.0,
            Self::LogMeanExp => lane::exp(child - summary),
            Self::Quantile | Self::Shortfall => unreachable!("{STREAMED}"),
        }
    }

    /// An inner value as users are shown it, and the slope of that.
    pub fn shown(self, inner: f64) -> [f64; 2] {
        match self {
            Self::Mean | Self::Quantile | Self::Shortfall => [inner, 1.0],
            Self::LogMeanExp => [lane::exp(inner); 2],
        }
    }
}

/// A summary at work on batches of children.
#[derive(Clone, Copy, Debug)]
pub struct Summarizer {
    pub summary: Summary,
    /// So many leading columns are values. The derivatives of each follow them.
    pub(crate) values: usize,
}

impl Summarizer {
    /// The summary of two sets of children together, of which `second` holds this share.
    pub fn blend(self, first: Columns<'_>, second: Columns<'_>, share: f64) -> Batch {
        match self.summary {
            Summary::Mean if share == 0.5 => Batch::midpoint(first, second),
            Summary::Mean => {
                let mut mean = Batch::zeros(first.rows(), first.width());
                add_scaled(mean.view_mut().as_mut_slice(), 1.0 - share, first.as_slice());
                add_scaled(mean.view_mut().as_mut_slice(), share, second.as_slice());
                mean
            }
            Summary::LogMeanExp => log_mean_exp::blend(self.values, first, second, share),
            Summary::Quantile | Summary::Shortfall => unreachable!("{STREAMED}"),
        }
    }

    /// Summarises `runs` runs of `len` rows, from the row `start` on, into the first of them.
    pub(crate) fn merge_runs(
        self,
        mut batch: ColumnsMut<'_>,
        start: usize,
        len: usize,
        runs: usize,
    ) {
        match self.summary {
            Summary::Mean => {
                for column in batch.iter_mut() {
                    sum_runs(&mut column[start..][..runs * len], len);
                    column[start..][..len].iter_mut().for_each(|total| *total /= runs as f64);
                }
            }
            Summary::LogMeanExp => log_mean_exp::merge_runs(self.values, batch, start, len, runs),
            Summary::Quantile | Summary::Shortfall => unreachable!("{STREAMED}"),
        }
    }
}

/// Adds up the runs of `len` numbers in `values`, pairwise, into the first run.
#[inline(always)]
pub(crate) fn sum_runs(values: &mut [f64], len: usize) {
    let mut runs = values.len() / len;
    while runs > 1 {
        let kept = runs.div_ceil(2);
        let (low, high) = values[..runs * len].split_at_mut(kept * len);
        for (low, high) in low.iter_mut().zip(high) {
            *low += *high;
        }
        runs = kept;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CHILDREN: [f64; 6] = [0.3, -2.0, 1.5, 4.0, 0.0, -0.7];

    fn exact(summary: Summary, children: &[f64]) -> f64 {
        let mean = |of: fn(f64) -> f64| {
            children.iter().map(|&x| of(x)).sum::<f64>() / children.len() as f64
        };
        match summary {
            Summary::Mean => mean(|x| x),
            _ => mean(f64::exp).ln(),
        }
    }

    #[test]
    fn runs_blends_and_fans_all_give_the_summary_of_the_whole() {
        for summary in [Summary::Mean, Summary::LogMeanExp] {
            let summarizer = Summarizer { summary, values: 1 };
            let mut runs = CHILDREN;
            summarizer.merge_runs(ColumnsMut::new(&mut runs, 6, 1), 0, 1, 6);
            let [first, second] =
                [&CHILDREN[..2], &CHILDREN[2..]].map(|part| [exact(summary, part)]);
            let blend =
                summarizer.blend(Columns::single(&first), Columns::single(&second), 4.0 / 6.0);
            let mut fan = [summary.of_nothing()];
            CHILDREN.iter().for_each(|&child| summary.add_member(&mut fan, &[child], &[1.0 / 6.0]));
            for found in [runs[0], blend.view().as_slice()[0], fan[0]] {
                assert!((found - exact(summary, &CHILDREN)).abs() < 1e-12, "{summary:?}: {found}");
            }
        }
    }

    #[test]
    fn the_influence_of_a_child_is_the_slope_in_its_value() {
        for summary in [Summary::Mean, Summary::LogMeanExp] {
            let whole = exact(summary, &CHILDREN);
            let mut moved = CHILDREN;
            moved[2] += 1e-6;
            let slope = (exact(summary, &moved) - whole) / 1e-6;
            assert!((summary.influence(CHILDREN[2], whole) - 6.0 * slope).abs() < 1e-5);
        }
    }
}
