//! How a stage averages its children: plainly, or as the logarithm of the mean of exponentials.

use mcco_oracle::{Batch, Columns, ColumnsMut};
use mcco_simd::{add_scaled, lane, vectorized};

use crate::Problem;
use crate::engine::with_scratch;

/// The averaging of one stage.
#[derive(Clone, Copy, Debug)]
pub struct Averaging {
    /// So many leading columns are logarithms. The derivatives of each follow them, and are averaged
    /// with its exponentials as weights.
    logs: usize,
}

impl Averaging {
    pub fn of(problem: &dyn Problem, stage: usize) -> Self {
        let values = problem.value_dim(stage + 1) / (1 + problem.derivatives_per_value());
        Self { logs: if problem.takes_log_mean_exp(stage) { values } else { 0 } }
    }

    pub fn is_plain(self) -> bool {
        self.logs == 0
    }

    /// The average that gives `second` this share.
    pub fn blend(self, first: Columns<'_>, second: Columns<'_>, share: f64) -> Batch {
        if self.is_plain() && share == 0.5 {
            return Batch::midpoint(first, second);
        }
        let rows = first.rows();
        let mut both = Batch::stacked([first, second].into_iter());
        for column in
            both.view_mut().iter_mut().take(if self.is_plain() { usize::MAX } else { self.logs })
        {
            let (own, other) = column.split_at_mut(rows);
            if self.is_plain() {
                own.iter_mut().for_each(|value| *value *= 1.0 - share);
                add_scaled(own, share, other);
            } else {
                own.iter_mut().for_each(|log| *log += libm::log1p(-share));
                other.iter_mut().for_each(|log| *log += lane::ln(share));
            }
        }
        self.add_logs(both.view_mut(), 0, rows, rows);
        Batch::default().gather(both.view(), &Vec::from_iter(0..rows as u32)).into()
    }

    /// For logarithms: averages `runs` runs of `len` rows, from the row `start` on, into the first.
    pub fn average_logs(self, mut batch: ColumnsMut<'_>, start: usize, len: usize, runs: usize) {
        let mut left = runs;
        while left > 1 {
            let kept = left.div_ceil(2);
            self.add_logs(batch.view_mut(), start, start + kept * len, (left - kept) * len);
            left = kept;
        }
        let count = lane::ln(runs as f64);
        batch
            .iter_mut()
            .take(self.logs)
            .for_each(|logs| logs[start..][..len].iter_mut().for_each(|log| *log -= count));
    }

    /// Adds the exponentials of `len` rows at `from` to those at `into`, which come before them.
    fn add_logs(self, batch: ColumnsMut<'_>, into: usize, from: usize, len: usize) {
        let (mut logs, mut derivatives) = batch.split(self.logs);
        let (each, mut derivatives) =
            (derivatives.width() / self.logs.max(1), derivatives.iter_mut());
        with_scratch(len, 1, |mut shares| {
            vectorized! {
                for column in logs.iter_mut() {
                    let (own, other) = column.split_at_mut(from);
                    for ((own, &other), share) in own[into..].iter_mut().zip(&*other).zip(shares.column(0)) {
                        let (larger, ratio) = (if other > *own { other } else { *own }, lane::exp(-(other - *own).abs()));
                        *share = if other > *own { 1.0 } else { ratio } / (1.0 + ratio);
                        *own = larger + lane::ln(1.0 + ratio);
                    }
                    for column in derivatives.by_ref().take(each) {
                        let (own, other) = column.split_at_mut(from);
                        for ((own, other), share) in own[into..].iter_mut().zip(&*other).zip(&*shares.column(0)) {
                            *own = (1.0 - *share) * *own + *share * other;
                        }
                    }
                }
            }
        });
    }
}
