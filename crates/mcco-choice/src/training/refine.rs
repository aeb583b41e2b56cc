//! Adds knots where the values so far show that reading between them errs most.

use mcco_engine::{Batch, Columns};

use crate::batches::gathered;
use crate::grid::{Grid, Knots};

/// The share of the weight that is spread evenly over the cells, since a new policy may go elsewhere.
const EVEN_SHARE: f64 = 0.05;
/// A cell is split at least this share from its ends.
const MARGIN: f64 = 0.1;

/// A cell whose corner is higher than the regret of going there may hide a better choice. That counts as this share.
const HOPE: f64 = 0.1;
/// A cell dominates if its harm is this many times that of all others.
const DOMINANT: f64 = 1.0;
/// An outermost cell has no line on one side, and is split at this share from that end.
const OUTER_SHARE: f64 = 0.3;

/// A cell of one axis, with the harm that it may do and where it is best split.
struct Split {
    axis: usize,
    harm: f64,
    place: f64,
    /// Whether it may hide a peak that matters.
    is_suspect: bool,
}

/// The controlled entries that paths have kept, with their weights and what they gave up to get there.
#[derive(Clone, Copy)]
pub(super) struct Traffic<'a> {
    pub states: Columns<'a>,
    pub weights: &'a [f64],
    pub regrets: &'a [f64],
    /// A gain that is too small to matter.
    pub negligible: f64,
}

/// The visits of a cell: their share of the weight, and the least regret in it or beside it.
#[derive(Clone, Copy)]
struct Mass {
    share: f64,
    regret: f64,
}

/// The grid with further knots, up to about `total` in all, and up to `most` for cells that do far more harm than the rest or may hide a peak. `values` has a run of rows on the knots for each sample of
/// the outer entries, and the `visits` say where paths go.
pub(super) fn refined(
    grid: &Grid,
    values: Columns<'_>,
    visits: Traffic<'_>,
    [total, most]: [usize; 2],
) -> Grid {
    let mut axes = Vec::from_iter(grid.0.iter().cloned().map(Knots::from));
    let mut splits = Vec::from_iter((0..axes.len()).flat_map(|axis| {
        splits(&axes, axis, values, &masses(&axes, axis, visits), visits.negligible)
    }));
    // A knot costs a whole line of the grid.
    let worth = |split: &Split| split.harm * axes[split.axis].places.len() as f64;
    splits.sort_by(|a, b| worth(b).total_cmp(&worth(a)));
    let usual = splits.iter().skip(1).map(worth).sum::<f64>();
    let is_dominant = splits.first().is_some_and(|worst| worth(worst) > DOMINANT * usual);
    for (rank, Split { axis, place, is_suspect, .. }) in splits.into_iter().enumerate() {
        if axes.iter().map(|own| own.places.len()).product::<usize>()
            < if is_suspect || (rank == 0 && is_dominant) { most } else { total }
        {
            axes[axis].places.push(place);
        }
    }
    axes.iter_mut().for_each(|axis| axis.places.sort_by(f64::total_cmp));
    Grid(axes.into_iter().map(Into::into).collect())
}

/// The visits of each cell of an axis, by the knot that it starts at and the nearest knots of the others.
fn masses(axes: &[Knots], along: usize, visits: Traffic<'_>) -> Vec<Mass> {
    let len: usize = axes.iter().map(|own| own.places.len()).product();
    let stride: usize = axes[..along].iter().map(|own| own.places.len()).product();
    let total: f64 = visits.weights.iter().sum();
    let mut masses = vec![Mass { share: EVEN_SHARE / len as f64, regret: f64::INFINITY }; len];
    for (row, (weight, regret)) in
        visits.weights.iter().zip(visits.regrets).enumerate().filter(|(_, own)| *own.0 > 0.0)
    {
        let knot = axes.iter().enumerate().rfold(0, |knot, (axis, Knots { places, .. })| {
            let x = visits.states.column(axis)[row];
            let cell = places[1..]
                .partition_point(|place| *place <= x)
                .min(places.len().saturating_sub(2));
            let is_nearer_next = axis != along
                && places.get(cell + 1).is_some_and(|next| next - x < x - places[cell]);
            knot * places.len() + cell + usize::from(is_nearer_next)
        });
        masses[knot].share += weight / total;
        for near in
            [knot.wrapping_sub(stride), knot, knot + stride].into_iter().filter(|own| *own < len)
        {
            masses[near].regret = masses[near].regret.min(*regret);
        }
    }
    masses
}

/// The lines through the two neighbouring cells meet over a cell. Their corner is as far as a convex value can stray
/// from a straight line there, and if the cell holds a kink, that is where it lies.
fn splits(
    axes: &[Knots],
    axis: usize,
    values: Columns<'_>,
    masses: &[Mass],
    negligible: f64,
) -> Vec<Split> {
    let Knots { places, is_whole, .. } = &axes[axis];
    let stride: usize = axes[..axis].iter().map(|own| own.places.len()).product();
    let cells = places.len() - 1;
    // For each cell: its harm, the harm times the share at which the corner lies, and what a peak in it may gain.
    let mut sums = vec![[0.0; 3]; cells];
    for table in values.as_slice().chunks(masses.len()) {
        for (knot, mass) in masses.iter().enumerate() {
            let cell = knot / stride % places.len();
            if cell == cells {
                continue;
            }
            let slope = |own: usize| {
                let at = knot + own * stride - cell * stride;
                (table[at + stride] - table[at]) / (places[own + 1] - places[own])
            };
            let turn = |other: usize| (other < cells).then(|| (slope(other) - slope(cell)).abs());
            let (height, share) = match [turn(cell.wrapping_sub(1)), turn(cell + 1)] {
                [Some(before), Some(after)] => {
                    (before * after / (before + after), after / (before + after))
                }
                [None, Some(after)] => (0.5 * after, OUTER_SHARE),
                [Some(before), None] => (0.5 * before, 1.0 - OUTER_SHARE),
                [None, None] => (1.0, 0.5),
            };
            let height = height * (places[cell + 1] - places[cell]);
            let harm = mass.share * height + HOPE * (height - mass.regret).max(0.0);
            if harm.is_finite() {
                // Where the value bends both ways, the corner is no limit.
                let bend =
                    |knot: usize| (1..cells).contains(&knot).then(|| slope(knot) - slope(knot - 1));
                let bends = || (cell.saturating_sub(1)..cell + 3).filter_map(bend);
                let wave = bends().fold(0.0, f64::max).min(-bends().fold(0.0, f64::min))
                    * (places[cell + 1] - places[cell]);
                let hidden = (height.min(wave) - mass.regret).max(0.0) * masses.len() as f64
                    / values.as_slice().len() as f64;
                sums[cell] =
                    [sums[cell][0] + harm, sums[cell][1] + harm * share, sums[cell][2] + hidden];
            }
        }
    }
    let split = |(ends, [harm, moment, hidden]): (&[f64], [f64; 3])| {
        let place = ends[0] + (moment / harm).clamp(MARGIN, 1.0 - MARGIN) * (ends[1] - ends[0]);
        let place =
            if *is_whole { place.round().max(ends[0] + 1.0).min(ends[1] - 1.0) } else { place };
        let has_room = (place - ends[0]).min(ends[1] - place) > 1e-9 * place.abs();
        (harm > 0.0 && has_room).then_some(Split {
            axis,
            harm,
            place,
            is_suspect: hidden > negligible,
        })
    };
    places.windows(2).zip(sums).filter_map(split).collect()
}

/// Which knots of a `finer` grid are new, and for each of its knots the place among the old ones followed by the new.
pub(super) fn additions(coarser: &Grid, finer: &Grid) -> (Batch, Vec<usize>) {
    let axes = Vec::from_iter(coarser.0.iter().cloned().map(Knots::from));
    let knots = finer.knots(1);
    let mut added = Vec::new();
    let place = |row: usize| {
        let old = axes.iter().enumerate().try_rfold(0, |knot, (axis, Knots { places, .. })| {
            Some(
                knot * places.len()
                    + places
                        .binary_search_by(|own| own.total_cmp(&knots.view().column(axis)[row]))
                        .ok()?,
            )
        });
        old.unwrap_or_else(|| {
            added.push(row);
            coarser.len() + added.len() - 1
        })
    };
    let places = (0..finer.len()).map(place).collect();
    (gathered(knots.view(), added), places)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_knot_finds_a_kink_exactly_and_then_none_is_needed() {
        let mut grid = Grid(vec![Knots::new((0..=6).map(f64::from).collect(), false).into()]);
        for _ in 0..2 {
            let values =
                Vec::from_iter(grid.knots(1).view().as_slice().iter().map(|x| (x - 2.75).max(0.0)));
            let finer = refined(
                &grid,
                Columns::new(&values, values.len(), 1),
                Traffic {
                    states: Columns::single(&[1.0]),
                    weights: &[1.0],
                    regrets: &[0.0],
                    negligible: 0.0,
                },
                [20; 2],
            );
            assert_eq!(additions(&grid, &finer).0.view().as_slice(), &[2.75][..8 - grid.len()]);
            grid = finer;
        }
    }
}
