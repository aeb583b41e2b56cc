//! The points of a first look along a line: across the range, where the fit has its detail, and at the formula's bends.

use mcco_engine::Batch;
use mcco_simd::vectorized;

use super::{Line, Objective, Search};
use crate::continuation::Prospect;
use crate::grid::Axis;

/// A point this share of the range from a bound or a bend shows which way the value slopes there.
const NEARBY: f64 = 1e-8;
/// A local look goes this share to each side of the present choice.
const LOCAL: f64 = 1e-5;
/// At the lowest effort a look has so many cells, or one for so many knots if that is more.
const CELLS: usize = 4;
const KNOTS_PER_CELL: usize = 12;
/// Without a grid, half the cells lie within this many spreads of the usual choice.
const SPREADS: f64 = 2.0;

/// Columns of points, which rise within each row. A row that has fewer repeats its upper bound.
pub(super) struct Points {
    pub columns: Vec<f64>,
    pub rows: usize,
}

impl Points {
    pub fn column(&self, index: usize) -> &[f64] {
        &self.columns[index * self.rows..][..self.rows]
    }

    pub fn len(&self) -> usize {
        self.columns.len() / self.rows
    }

    /// Adds a point to each row in whose range it lies, unless it is there already.
    fn insert(&mut self, point: impl Fn(usize) -> f64) {
        let mut new = Vec::from_iter((0..self.rows).map(point));
        vectorized! {
            for (new, (low, high)) in new.iter_mut().zip(self.column(0).iter().zip(self.column(self.len() - 1))) {
                *new = if (*low < *new) & (*new < *high) { *new } else { f64::NAN };
            }
            for column in self.columns.chunks(self.rows) {
                new.iter_mut().zip(column).for_each(|(new, old)| *new = if new == old { f64::NAN } else { *new });
            }
            if new.iter().all(|own| own.is_nan()) {
                return;
            }
            new.iter_mut().zip(self.column(self.len() - 1)).for_each(|(new, high)| *new = if new.is_nan() { *high } else { *new });
            for column in self.columns.chunks_mut(self.rows) {
                for (old, new) in column.iter_mut().zip(&mut new) {
                    (*old, *new) = if *new < *old { (*new, *old) } else { (*old, *new) };
                }
            }
            self.columns.extend(&new);
        }
    }
}

impl Search<'_> {
    pub(super) fn first_points(
        self,
        objective: &mut Objective<'_>,
        line: &Line,
        start: &Batch,
        has_score: &[bool],
    ) -> Points {
        let variable = &objective.site.choice.variables[line.pivot];
        let [lows, highs] = objective.bounds(line.pivot).map(<[f64]>::to_vec);
        let rows = lows.len();
        let ranges = Vec::from_iter(lows.iter().zip(&highs).map(|(low, high)| high - low));
        let whole = |number: f64| if variable.is_whole { number.ceil() } else { number };
        let listed = if variable.is_whole { (self.effort.whole_points() - 1) as f64 } else { 0.0 };
        let mut points = Points { columns: Vec::with_capacity(rows * 16), rows };
        let few = ranges
            .iter()
            .filter(|range| **range <= listed)
            .fold(1.0, |most, range| range.max(most));
        for step in 0..few as usize {
            let each = lows.iter().zip(&highs).zip(&ranges);
            points.columns.extend(each.map(|((low, high), range)| {
                if step == 0 || *range <= listed { (low + step as f64).min(*high) } else { *high }
            }));
        }
        points.columns.extend(&highs);
        if !ranges.iter().any(|range| *range > listed) {
            return points;
        }
        let detailed = (!line.is_local)
            .then(|| self.by_detail(objective, line, start, [&lows, &highs]))
            .flatten();
        for shares in detailed.iter().flat_map(|own| own.view().iter()) {
            points.insert(|row| whole(lows[row] + shares[row] * ranges[row]));
        }
        let cells =
            if detailed.is_none() { CELLS << self.effort.level } else { 1 << self.effort.level };
        for cell in (1..cells).filter(|_| !line.is_local) {
            points.insert(|row| whole(lows[row] + cell as f64 / cells as f64 * ranges[row]));
        }
        let nearby = Vec::from_iter(ranges.iter().map(|range| whole(NEARBY * range)));
        // Beside a jump it takes two points to show the slope.
        let offsets = |jumps: bool| if jumps { &[1.0, -1.0, 2.0, -2.0][..] } else { &[1.0, -1.0] };
        for offset in if line.is_local { &[] } else { offsets(objective.site.choice.has_jumps) } {
            let ends = if *offset > 0.0 { &lows } else { &highs };
            points.insert(|row| ends[row] + offset * nearby[row]);
        }
        let present = start.view().column(line.pivot);
        for offset in if line.is_local {
            &[0.0, 1.0, -1.0][..]
        } else {
            &[0.0][..usize::from(has_score.contains(&true))]
        } {
            points.insert(|row| {
                if has_score[row] {
                    present[row] + offset * whole(LOCAL * ranges[row])
                } else {
                    f64::NAN
                }
            });
        }
        let (bends, jumps) = &variable.bends;
        if jumps.is_empty() {
            return points;
        }
        let [at_low, at_high] = [&lows, &highs].map(|ends| {
            let mut found = Batch::zeros(rows, jumps.len());
            line.place(objective, start, ends, |row| row);
            objective.site.try_out(bends, objective.inputs(), found.view_mut());
            found
        });
        for ((at_low, at_high), jumps) in at_low.view().iter().zip(at_high.view().iter()).zip(jumps)
        {
            let root = |row: usize| {
                whole(lows[row] - at_low[row] * (ranges[row] / (at_high[row] - at_low[row])))
            };
            let roots = Vec::from_iter((0..rows).map(root));
            for offset in [0.0].iter().chain(offsets(*jumps)) {
                points.insert(|row| roots[row] + offset * nearby[row]);
            }
        }
        points
    }

    /// Shares of the range at which the fit has equally much detail between them, a column for each. Even steps would
    /// leap over all of that if the bounds are generous.
    fn by_detail(
        self,
        objective: &mut Objective<'_>,
        line: &Line,
        start: &Batch,
        ends: [&[f64]; 2],
    ) -> Option<Batch> {
        let rows = objective.rows();
        match self.prospect {
            Prospect::Terminal => None,
            Prospect::Tables(tables) => {
                let axes = Vec::from_iter(
                    tables.grid.0.iter().enumerate().filter(|(_, axis)| axis.len() > 1),
                );
                let knots = axes.iter().map(|(_, axis)| axis.len()).max()?;
                let reached = ends.map(|ends| {
                    let mut states = Batch::zeros(rows, tables.grid.0.len());
                    line.place(objective, start, ends, |row| row);
                    objective.site.try_out(
                        &objective.site.choice.moves,
                        objective.inputs(),
                        states.view_mut(),
                    );
                    states
                });
                let cells = CELLS.max(knots / KNOTS_PER_CELL) << self.effort.level;
                let mut shares = Batch::zeros(rows, cells - 1);
                let mut shares_of = shares.view_mut();
                let all = shares_of.as_mut_slice();
                for row in 0..rows {
                    let span = |&(entry, axis): &(usize, &Axis)| {
                        let places = [0, 1].map(|end| reached[end].view().column(entry)[row]);
                        (entry, places, [axis.rank(places[0]), axis.rank(places[1])])
                    };
                    let crossed = |ranks: [f64; 2]| (ranks[1] - ranks[0]).abs();
                    let (entry, [from, to], ranks) = axes
                        .iter()
                        .map(span)
                        .reduce(|a, b| if crossed(b.2) > crossed(a.2) { b } else { a })?;
                    let (step, scale) = (1.0 / cells as f64, 1.0 / (to - from));
                    for cell in 1..cells {
                        let even = cell as f64 * step;
                        let place = || {
                            tables.grid.0[entry].at_rank(ranks[0] + even * (ranks[1] - ranks[0]))
                        };
                        all[(cell - 1) * rows + row] =
                            if crossed(ranks) > 1.0 { (place() - from) * scale } else { even };
                    }
                }
                Some(shares)
            }
            Prospect::Direct(fit) => {
                let (center, scale) = (fit.centers[line.pivot], SPREADS * fit.spreads[line.pivot]);
                let squeezed = |choice: f64| (choice - center) / (scale + (choice - center).abs());
                let cells = CELLS << self.effort.level;
                let mut shares = Batch::zeros(rows, cells - 1);
                for (cell, shares) in shares.view_mut().iter_mut().enumerate() {
                    for (share, (&low, &high)) in shares.iter_mut().zip(ends[0].iter().zip(ends[1]))
                    {
                        let own = squeezed(low)
                            + (squeezed(high) - squeezed(low)) * (cell + 1) as f64 / cells as f64;
                        *share = (center + scale * own / (1.0 - own.abs()) - low) / (high - low);
                    }
                }
                (scale > 0.0).then_some(shares)
            }
        }
    }
}
