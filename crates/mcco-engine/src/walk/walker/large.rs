//! Nodes with more children than a batch holds.

use super::{Frame, Shared, Site};
use crate::walk::groups::{self, Group};
use crate::{Columns, ColumnsMut, Draw, Error};

/// A block of one node's children: their mean, the integrand there, and the weighted sum so far.
#[derive(Default)]
pub(super) struct Block {
    mean: Vec<f64>,
    integrand: Vec<f64>,
    sum: Vec<f64>,
}

impl Shared<'_> {
    /// A node whose children exceed a batch. They pass through in pieces, so memory grows with the
    /// level and not with 2^level.
    pub(super) fn large_node(
        &mut self,
        site: Site<'_>,
        node: Group,
        frame: &mut Frame,
        deeper: &mut [Frame],
        draw: &mut Draw<'_>,
        mut out: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        let row = frame.order.rows[node.start];
        let piece_level =
            (self.capacity as u64 / self.table(site.stage).base).checked_ilog2().unwrap_or(0);
        let doublings = node.drawn - piece_level;
        if frame.waiting.len() <= doublings as usize {
            frame.waiting.resize_with(doublings as usize + 1, Block::default);
        }
        for piece in 0..1u64 << doublings {
            let group = Group { level: piece_level, ..node };
            self.piece(site, group, frame, deeper, draw, out.view_mut())?;
            let Frame { waiting, current, integrand, repeated, .. } = frame;
            let table = self.table(site.stage);
            let carries = piece.trailing_ones();
            for (sibling, level) in waiting[..carries as usize].iter().zip(piece_level + 1..) {
                let [own, other] = [&current.mean, &sibling.mean].map(|mean| Columns::single(mean));
                let mean = self.calls.summarizer(site.stage).blend(own, other, 0.5);
                current.mean.copy_from_slice(mean.view().as_slice());
                if level < table.lowest(node.drawn) {
                    continue;
                }
                let state = repeated.gather(site.states, &[row]);
                let values = integrand.reshape(1, out.width());
                self.calls.evaluate(site.stage, state, Columns::single(&current.mean), values)?;
                for (j, whole) in integrand.view().row(0).enumerate() {
                    let sums = [sibling.sum[j], current.sum[j]];
                    let halves = [sibling.integrand[j], current.integrand[j]];
                    current.sum[j] =
                        groups::add_level(sums, halves, whole, table.weight(node.drawn, level));
                    current.integrand[j] = whole;
                }
            }
            std::mem::swap(current, &mut waiting[carries as usize]);
        }
        out.set_row(row as usize, frame.waiting[doublings as usize].sum.iter().copied());
        Ok(())
    }

    /// Makes `frame.current` the next piece of a large node.
    fn piece(
        &mut self,
        site: Site<'_>,
        piece: Group,
        frame: &mut Frame,
        deeper: &mut [Frame],
        draw: &mut Draw<'_>,
        mut out: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        let row = frame.order.rows[piece.start] as usize;
        let table = self.table(site.stage);
        let base = table.base;
        let evaluated = piece.means_each(table) > 0;
        let mean = if base <= self.capacity as u64 {
            frame.groups.push(piece);
            self.finish_groups(site, frame, deeper, draw, out.view_mut())?;
            frame.drawn.values.view()
        } else {
            // Only the coupled sum and SAA have such a base, and both weigh level 0 by 1.
            self.stream_means(site, row..row + 1, base, frame, deeper, draw)?;
            let state = frame.repeated.gather(site.states, &[row as u32]);
            let values = frame.integrand.reshape(1, out.width());
            self.calls.evaluate(site.stage, state, frame.means.view(), values)?;
            out.set_row(row, frame.integrand.view().row(0));
            frame.means.view()
        };
        let Block { mean: block_mean, integrand, sum } = &mut frame.current;
        block_mean.clear();
        block_mean.extend(mean.row(0));
        integrand.clear();
        sum.clear();
        if evaluated {
            integrand.extend(frame.integrand.view().row(frame.integrand.view().rows() - 1));
            sum.extend(out.view().row(row));
        }
        integrand.resize(out.width(), 0.0);
        sum.resize(out.width(), 0.0);
        Ok(())
    }
}
