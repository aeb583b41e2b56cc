//! A grid over the controlled entries, and values read between its knots.

use mcco_engine::{Batch, Columns, ColumnsMut};
use serde::{Deserialize, Serialize};

/// Values go on straight for this share of the outermost cell, and stay flat beyond.
const OVERHANG: f64 = 0.5;
const NEAREST_TO_POLE: f64 = 1e-9;
const BUCKETS_PER_KNOT: usize = 8;
/// Where a wide cell meets a narrow one, further knots lie at distances that grow by this factor, up to this share of the cell.
const GRADING: (f64, f64) = (8.0, 0.1);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "Knots", into = "Knots")]
pub(crate) struct Axis {
    knots: Knots,
    /// The cell in which each of some equal buckets starts, and the buckets to a unit.
    cells: Vec<u32>,
    density: f64,
    inverse_widths: Vec<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Knots {
    /// In rising order.
    pub places: Vec<f64>,
    /// Whether the entry was only seen to take whole numbers.
    pub is_whole: bool,
    /// Where the value goes at the first knot and at the last: to ∞ times this sign, as a utility does at 0, or 0 if it
    /// stays finite. A pole keeps choices away.
    pub poles: [i8; 2],
}

impl Knots {
    pub fn new(places: Vec<f64>, is_whole: bool) -> Self {
        Self { places, is_whole, poles: [0; 2] }
    }
}

impl From<Axis> for Knots {
    fn from(axis: Axis) -> Self {
        axis.knots
    }
}

impl From<Knots> for Axis {
    fn from(knots: Knots) -> Self {
        let places = &knots.places;
        let buckets = BUCKETS_PER_KNOT * places.len();
        let Some((first, [inner @ .., last])) = places.split_first() else {
            return Self { knots, cells: Vec::new(), density: 0.0, inverse_widths: Vec::new() };
        };
        let density = buckets as f64 / (last - first);
        let cell = |bucket: usize| {
            inner.partition_point(|knot| *knot <= first + bucket as f64 / density) as u32
        };
        Self {
            cells: (0..buckets).map(cell).chain([inner.len() as u32]).collect(),
            density,
            inverse_widths: places.windows(2).map(|cell| 1.0 / (cell[1] - cell[0])).collect(),
            knots,
        }
    }
}

impl Axis {
    pub fn len(&self) -> usize {
        self.knots.places.len()
    }

    /// The cell of `x`, and how far into it that lies. The axis must have two knots or more.
    #[inline(always)]
    fn locate(&self, x: f64) -> (usize, f64) {
        let places = &self.knots.places;
        let bucket = (((x - places[0]) * self.density) as u32 as usize).min(self.cells.len() - 2);
        let mut cell = self.cells[bucket] as usize;
        let last = self.cells[bucket + 1] as usize;
        if last > cell + 1 {
            cell += places[cell + 1..=last].partition_point(|knot| *knot <= x);
        } else {
            cell += usize::from((last > cell) & (places[cell + 1] <= x));
        }
        let share = (x - places[cell]) * self.inverse_widths[cell];
        match self.knots.poles {
            [1 | -1, _] if cell == 0 => (cell, 2.0 - 1.0 / share.max(NEAREST_TO_POLE)),
            [_, 1 | -1] if cell + 2 == places.len() => {
                (cell, 1.0 / (1.0 - share).max(NEAREST_TO_POLE) - 1.0)
            }
            _ => (cell, share.clamp(-OVERHANG, 1.0 + OVERHANG)),
        }
    }

    /// Where `x` lies, counted in knots, and the other way round.
    pub fn rank(&self, x: f64) -> f64 {
        let (cell, share) = self.locate(x);
        cell as f64 + share.clamp(0.0, 1.0)
    }

    pub fn at_rank(&self, rank: f64) -> f64 {
        let cell = (rank as u32 as usize).min(self.len() - 2);
        let ends = &self.knots.places[cell..cell + 2];
        ends[0] + (rank - cell as f64) * (ends[1] - ends[0])
    }

    /// Gives the knot at a pole the value that makes its cell start out steeper than the next.
    fn set_poles(&self, values: &mut [f64], stride: usize) {
        let last = self.len() - 1;
        for (sign, knots) in self
            .knots
            .poles
            .into_iter()
            .zip([[0, 1, 2], [0, 1, 2].map(|own| last.saturating_sub(own))])
            .filter(|own| own.0 != 0)
        {
            let [end, next, further] = knots.map(|own| self.knots.places[own]);
            for (table, offset) in (0..values.len())
                .step_by(self.len() * stride)
                .flat_map(|table| (0..stride).map(move |offset| (table, offset)))
            {
                let [own, near, far] = knots.map(|knot| table + knot * stride + offset);
                values[own] = values[near]
                    + f64::from(sign)
                        * 2.0
                        * ((values[near] - values[far]) * (next - end) / (further - next)).abs();
            }
        }
    }

    /// See [`Tables`]. From one of its knots to the next, the `values` go on by `stride`.
    fn sags(&self, values: &[f64], stride: usize) -> Vec<f64> {
        let (len, places) = (self.len(), &self.knots.places);
        let mut sags = vec![0.0; values.len()];
        // How much the slope turns at each knot.
        let mut turns = vec![0.0; len * stride];
        mcco_simd::vectorized! {
            for (sags, values) in sags.chunks_mut(len * stride).zip(values.chunks(len * stride)).filter(|_| len > 3) {
                for knot in 1..len - 1 {
                    let [before, after] = [self.inverse_widths[knot - 1], self.inverse_widths[knot]];
                    let around = values[(knot - 1) * stride..].iter().zip(&values[knot * stride..]).zip(&values[(knot + 1) * stride..]);
                    for (turn, ((left, own), right)) in turns[knot * stride..][..stride].iter_mut().zip(around) {
                        *turn = (right - own) * after - (own - left) * before;
                    }
                }
                for cell in usize::from(self.knots.poles[0] != 0)..len - 1 - usize::from(self.knots.poles[1] != 0) {
                    // An outermost cell goes by its neighbour.
                    let knot = cell.clamp(1, len - 3);
                    let spans = [knot, knot + 1].map(|own| places[own + 1] - places[own - 1]);
                    let width = places[cell + 1] - places[cell];
                    let ends = turns[knot * stride..].iter().zip(&turns[(knot + 1) * stride..]);
                    for (sag, (left, right)) in sags[cell * stride..][..stride].iter_mut().zip(ends) {
                        let smooth = 2.0 * width * left * (right / (left * spans[1] + right * spans[0]));
                        // The parabola must not turn further than the lines through its neighbours.
                        let least = if left.abs() < right.abs() { *left } else { *right };
                        let turn = if smooth.abs() < least.abs() { smooth } else { least };
                        *sag = if left * right > 0.0 { width * turn } else { 0.0 };
                    }
                }
            }
        }
        sags
    }

    /// Paths may pile up at the end of a very wide cell only because the fit is blind to what lies just inside it.
    fn split(&self, share: &mut impl FnMut() -> f64) -> Self {
        let Knots { places, is_whole, .. } = &self.knots;
        let width =
            |cell: usize| self.inverse_widths.get(cell).map_or(f64::INFINITY, |own| own.recip());
        let mut all = places.clone();
        for (cell, ends) in places.windows(2).enumerate() {
            let share = share();
            let graded = |neighbour: usize| {
                std::iter::successors(
                    Some(2.0 * share * width(neighbour).max(1e-4 * width(cell))),
                    |own| Some(own * GRADING.0),
                )
                .take_while(|own| *own < GRADING.1 * width(cell))
            };
            let inside = [ends[0] + share * (ends[1] - ends[0])]
                .into_iter()
                .chain(graded(cell.wrapping_sub(1)).map(|distance| ends[0] + distance))
                .chain(graded(cell + 1).map(|distance| ends[1] - distance));
            all.extend(inside.map(|own| {
                if *is_whole { own.round().max(ends[0] + 1.0).min(ends[1] - 1.0) } else { own }
            }));
        }
        all.sort_by(f64::total_cmp);
        all.dedup();
        Knots { places: all, ..self.knots }.into()
    }
}

/// One axis for each controlled entry. Its knots are numbered along the first axis first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Grid(pub Vec<Axis>);

impl Grid {
    pub fn len(&self) -> usize {
        self.0.iter().map(Axis::len).product()
    }

    /// The same with a further knot in each cell, at the share of it that is given each time, and more in lopsided ones.
    pub fn split(&self, mut share: impl FnMut() -> f64) -> Self {
        Self(self.0.iter().map(|axis| axis.split(&mut share)).collect())
    }

    /// Marks the ends at which these `values`, on the rows of [`Grid::knots`], are mostly missing though the next knot has them.
    pub fn find_poles(&mut self, values: &[f64], sign: i8) {
        let mut stride = 1;
        for axis in &mut self.0 {
            let len = axis.len();
            let is_missing = |knot: usize| {
                let own = values.chunks(stride).skip(knot).step_by(len).flatten();
                2 * len * own.filter(|value| !value.is_finite()).count() > values.len()
            };
            if len > 2 {
                axis.knots.poles =
                    [is_missing(0) && !is_missing(1), is_missing(len - 1) && !is_missing(len - 2)]
                        .map(|own| sign * i8::from(own));
            }
            stride *= len;
        }
    }

    /// A row for each knot, so many times over.
    pub fn knots(&self, times: usize) -> Batch {
        let mut knots = Batch::zeros(times * self.len(), self.0.len());
        let mut stride = 1;
        for (column, axis) in knots.view_mut().iter_mut().zip(&self.0) {
            for (run, place) in column.chunks_mut(stride).zip(axis.knots.places.iter().cycle()) {
                run.fill(*place);
            }
            stride *= axis.len();
        }
        knots
    }

    /// Turns values at the rows of [`Grid::knots`] into tables: a row for each time over, and a column for each value and knot.
    pub fn tables(&self, values: Columns<'_>) -> Batch {
        let len = self.len();
        let mut tables = Batch::zeros(values.rows() / len, len * values.width());
        for (place, column) in tables.view_mut().iter_mut().enumerate() {
            let own = values.column(place / len)[place % len..].iter().step_by(len);
            column.iter_mut().zip(own).for_each(|(slot, value)| *slot = *value);
        }
        tables
    }
}

/// Values at the knots of a grid, which are read between them along parabolas.
///
/// Straight lines would lie on one side of a curved value at every stage, and that adds up. A cell's curvature is the
/// harmonic mean of that at its two ends, or 0 if they disagree, so a kink on a knot stays sharp and a jump makes no waves.
pub(crate) struct Tables<'a> {
    pub grid: &'a Grid,
    /// As [`Grid::tables`] gives them.
    pub values: Batch,
    /// For each axis with several knots, how far the parabola in the cell after each knot sags, times 4.
    sags: Vec<Vec<f64>>,
    /// If there are any, the range to which each value is held, since a parabola can leave that of its knots.
    pub limits: &'a [[f64; 2]],
}

impl<'a> Tables<'a> {
    pub fn new(grid: &'a Grid, mut values: Batch) -> Self {
        let mut stride = values.view().rows();
        let sags = grid.0.iter().filter(|axis| axis.len() > 1).map(|axis| {
            stride *= axis.len();
            axis.set_poles(values.view_mut().as_mut_slice(), stride / axis.len());
            axis.sags(values.view().as_slice(), stride / axis.len())
        });
        Self { grid, sags: sags.collect(), values, limits: &[] }
    }

    /// Writes the one value at these `states`, and then its slope along each axis.
    pub fn read_with_slopes(&self, states: Columns<'_>, groups: &[u32], out: ColumnsMut<'_>) {
        let (mut values, mut slopes) = out.split(1);
        self.read(states, groups, values.view_mut());
        for (entry, (axis, slopes)) in self.grid.0.iter().zip(slopes.iter_mut()).enumerate() {
            let step =
                1e-5 / axis.inverse_widths.iter().copied().fold(f64::MIN_POSITIVE.sqrt(), f64::max);
            let mut moved = Batch::from(states);
            moved.view_mut().column(entry).iter_mut().for_each(|own| *own += step);
            self.read(moved.view(), groups, ColumnsMut::new(slopes, states.rows(), 1));
            slopes
                .iter_mut()
                .zip(values.view().column(0))
                .for_each(|(slope, value)| *slope = (*slope - value) / step);
        }
    }

    /// Interpolates at these `states`, each in the table of its group. A single table serves all groups.
    pub fn read(&self, states: Columns<'_>, groups: &[u32], mut out: ColumnsMut<'_>) {
        let step = self.values.view().rows();
        let values = self.values.view().as_slice();
        let mut long = self.grid.0.iter().zip(states.iter()).filter(|(axis, _)| axis.len() > 1);
        let axes = [long.next(), long.next()];
        let mix = |from: f64, to: f64, share: f64| (to - from).mul_add(share, from);
        for (entry, out) in out.iter_mut().enumerate() {
            let first = entry * step * self.grid.len();
            let rows = out.iter_mut().zip(
                groups.iter().map(|group| first + if step == 1 { 0 } else { *group as usize }),
            );
            mcco_simd::vectorized! {
                match (axes, &self.sags[..]) {
                    ([Some((axis, xs)), None], [sags]) => for ((out, table), &x) in rows.zip(xs) {
                        let (cell, share) = axis.locate(x);
                        let at = cell * step + table;
                        *out = mix(values[at], sags[at].mul_add(share - 1.0, values[at + step]), share);
                    },
                    ([Some((across, xs)), Some((up, ys))], [sags, upward_sags]) => for ((out, table), (&x, &y)) in rows.zip(xs.iter().zip(ys)) {
                        let (cell, share) = across.locate(x);
                        let (line, height) = up.locate(y);
                        let at = (line * across.len() + cell) * step + table;
                        let [below, above] = [at, at + across.len() * step];
                        let below_value = mix(values[below], sags[below].mul_add(share - 1.0, values[below + step]), share);
                        let above_value = mix(values[above], sags[above].mul_add(share - 1.0, values[above + step]), share);
                        let sag = mix(upward_sags[at], upward_sags[at + step], share);
                        *out = mix(below_value, sag.mul_add(height - 1.0, above_value), height);
                    },
                    _ => rows.for_each(|(out, table)| *out = values[table]),
                }
            }
            if let Some(&[low, high]) = self.limits.get(entry) {
                out.iter_mut().for_each(|value| *value = value.max(low).min(high));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn axis(places: &[f64], is_whole: bool) -> Axis {
        Knots::new(places.to_vec(), is_whole).into()
    }

    #[test]
    fn a_quadratic_function_is_read_exactly_in_each_groups_own_table() {
        let grid = Grid(vec![
            axis(&[-1.0, -0.5, 0.0, 1e-4, 2e-4, 3e-4, 4e-4, 3.5, 6.9], false),
            axis(&[0.0, 1.0, 3.0, 4.0], true),
        ]);
        let function =
            |x: f64, y: f64, group: usize| group as f64 + 2.0 * x - y * y + x * y + 3.0 * x * x;
        let knots = grid.knots(2);
        let [xs, ys] = [0, 1].map(|k| knots.view().column(k));
        let values =
            Vec::from_iter((0..xs.len()).map(|row| function(xs[row], ys[row], row / grid.len())));
        let tables = grid.tables(Columns::new(&values, values.len(), 1));
        let (states, groups) = ([-0.7, 2.2e-4, 7.5, 3.0, 0.5, -0.25], [1, 0, 1]);
        let mut found = [0.0; 3];
        Tables::new(&grid, tables).read(
            Columns::new(&states, 3, 2),
            &groups,
            ColumnsMut::new(&mut found, 3, 1),
        );
        for row in 0..3 {
            assert!(
                (found[row] - function(states[row], states[3 + row], groups[row] as usize)).abs()
                    < 1e-6
            );
        }
    }

    #[test]
    fn a_wide_outer_cell_bends_no_further_than_its_neighbours_turn() {
        let places = [0.0, 1.0, 2.0, 3.0, 103.0];
        // The slopes of x² turn by 2 at each knot, and its own sag in the last cell would be 100².
        assert_eq!(
            axis(&places, false).sags(&places.map(|x| x * x), 1),
            [1.0, 1.0, 1.0, 200.0, 0.0]
        );
    }

    #[test]
    fn a_split_looks_just_inside_a_cell_that_dwarfs_its_neighbour() {
        let split = Knots::from(axis(&[-1000.0, 0.0, 1.0, 2.0], false).split(&mut || 0.5)).places;
        assert_eq!(split, [-1000.0, -500.0, -64.0, -8.0, -1.0, 0.0, 0.5, 1.0, 1.5, 2.0]);
    }

    #[test]
    fn every_point_is_found_in_its_own_cell() {
        let places = Vec::from_iter((0..40).map(|k| 1.5f64.powi(k)));
        let axis = axis(&places, false);
        for (cell, ends) in places.windows(2).enumerate() {
            assert_eq!(axis.locate(0.5 * (ends[0] + ends[1])).0, cell);
        }
        assert_eq!([axis.locate(-1e9), axis.locate(1e300)], [(0, -OVERHANG), (38, 1.0 + OVERHANG)]);
    }
}
