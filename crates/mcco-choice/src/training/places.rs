//! Where a fit on a grid is trained: the knots of the controlled entries, and a sample of the outer ones.

use mcco_engine::Columns;

use crate::grid::{Axis, Knots};

/// The share of the weight that is spread evenly, so that no visited region goes without knots.
const EVEN_SHARE: f64 = 0.05;
/// A cell is split at least this share from its ends.
const MARGIN: f64 = 0.2;
/// An axis may have this many times its knots, if that gives it every whole number.
const WHOLE_ROOM: usize = 3;
/// An outlying sample counts this much beside a typical one.
const OUTLIER_WEIGHT: f64 = 0.25;

/// The point that has this share of the weight below it, among sorted ones.
fn quantile(points: &[(f64, f64)], share: f64) -> Option<f64> {
    let mut left = share * points.iter().map(|point| point.1).sum::<f64>();
    let found = points.iter().find(|(_, weight)| {
        left -= weight;
        left <= 0.0
    });
    found.or(points.last()).map(|point| point.0)
}

/// About `count` knots from the least to the largest of these visits.
///
/// Reading between two knots errs by about the square of their distance, so the cell with the most weight times that
/// square is split next. It is split at its median, which finds a place where paths pile up. Distances are measured
/// on a scale that turns logarithmic far from where the weight is. That begins at this `share` of the weight.
pub(super) fn axis(visits: &[f64], weights: &[f64], count: usize, share: f64) -> Axis {
    let total: f64 = weights.iter().sum();
    let weighted =
        visits.iter().zip(weights).filter(|(place, weight)| place.abs() < 1e150 && **weight > 0.0);
    let mut points = Vec::from_iter(weighted.map(|(place, weight)| (*place, weight / total)));
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    let is_whole = points.iter().all(|(place, _)| place.fract() == 0.0);
    let span = points.last().zip(points.first()).map_or(0.0, |(last, first)| last.0 - first.0);
    let count =
        if is_whole && span < (WHOLE_ROOM * count) as f64 { WHOLE_ROOM * count } else { count };
    let center = quantile(&points, 0.5).unwrap_or(0.0);
    let mut distances =
        Vec::from_iter(points.iter().map(|(place, weight)| ((place - center).abs(), *weight)));
    distances.retain(|(distance, _)| *distance > 1e-12 * center.abs());
    distances.sort_by(|a, b| a.0.total_cmp(&b.0));
    let Some(scale) = quantile(&distances, share) else {
        return Knots::new(vec![center], is_whole).into();
    };
    let scale = scale * 2.0;
    let warp = |place: f64| libm::asinh((place - center) / scale);
    // A cell, with how urgent its split is and where that would be.
    let cell = |low: f64, high: f64| {
        let inside = &points[points.partition_point(|own| own.0 <= low)
            ..points.partition_point(|own| own.0 < high)];
        let (start, width) = (warp(low), warp(high) - warp(low));
        let [least, middle, most] = [MARGIN, 0.5, 1.0 - MARGIN]
            .map(|share| center + scale * libm::sinh(start + share * width));
        let split = quantile(inside, 0.5).unwrap_or(middle).max(least).min(most);
        let split = if is_whole { split.round().max(low + 1.0).min(high - 1.0) } else { split };
        let even = inside.len() as f64 / points.len() as f64 + 1.0 / count as f64;
        let weight = inside.iter().map(|own| own.1).sum::<f64>() + EVEN_SHARE * even;
        let has_room = (split - low).min(high - split) > 1e-9 * split.abs();
        (if has_room { weight * width * width } else { 0.0 }, [low, split, high])
    };
    let mut places = vec![points[0].0, points[points.len() - 1].0];
    let mut cells = vec![cell(places[0], places[1])];
    while places.len() < count {
        cells.sort_by(|a, b| a.0.total_cmp(&b.0));
        let Some((_, [low, split, high])) = cells.pop_if(|(urgency, _)| *urgency > 0.0) else {
            break;
        };
        places.push(split);
        cells.extend([cell(low, split), cell(split, high)]);
    }
    places.sort_by(f64::total_cmp);
    Knots::new(places, is_whole).into()
}

/// `count` rows with their weights: the first half as they come, and then each time the one farthest from all so far.
pub(super) fn spread_rows(visits: Columns<'_>, count: usize) -> Vec<(usize, f64)> {
    let is_finite = |&row: &usize| visits.row(row).all(f64::is_finite);
    let rows = Vec::from_iter((0..visits.rows()).filter(is_finite));
    let columns = Vec::from_iter(visits.iter().map(|column| {
        let own = Vec::from_iter(rows.iter().map(|&row| column[row]));
        let spread = mcco_fit::spread(
            &[&own[..], &[0.0][..usize::from(own.is_empty())]].concat(),
            &vec![1.0; own.len().max(1)],
        );
        Vec::from_iter(own.iter().map(|entry| if spread > 0.0 { entry / spread } else { 0.0 }))
    }));
    let mut distances = vec![f64::INFINITY; rows.len()];
    let mut squares = distances.clone();
    let mut pick = |number: usize| {
        let is_typical = 2 * number < count;
        let farthest = || {
            distances
                .iter()
                .enumerate()
                .fold((0, 0.0), |best, (row, &own)| if own > best.1 { (row, own) } else { best })
                .0
        };
        let picked = if is_typical { number % rows.len() } else { farthest() };
        squares.fill(0.0);
        mcco_simd::vectorized! {
            for column in &columns {
                let own = column[picked];
                squares.iter_mut().zip(column).for_each(|(square, entry)| *square += (entry - own) * (entry - own));
            }
            distances.iter_mut().zip(&squares).for_each(|(least, own)| *least = if *own < *least { *own } else { *least });
        }
        (rows[picked], if is_typical { 1.0 } else { OUTLIER_WEIGHT })
    };
    if rows.is_empty() { vec![(0, 0.0)] } else { (0..count).map(&mut pick).collect() }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn knots(visits: &[f64], weights: &[f64], count: usize) -> Vec<f64> {
        Knots::from(axis(visits, weights, count, 0.5)).places
    }

    #[test]
    fn knots_find_where_paths_pile_up_and_stay_whole_where_the_visits_are() {
        let mut visits = Vec::from_iter((0..=100).map(|k| 0.1 * f64::from(k)));
        visits.extend([0.77; 50]);
        assert!(knots(&visits, &[1.0; 151], 9).contains(&0.77));
        assert_eq!(knots(&[0.0, 5.0, 2.0], &[1.0; 3], 50), [0.0, 1.0, 2.0, 3.0, 4.0, 5.0]);
        assert_eq!(knots(&[3.0, f64::NAN, 3.0], &[1.0; 3], 50), [3.0]);
    }

    #[test]
    fn a_few_visits_far_away_take_few_knots() {
        let visits = Vec::from_iter(
            (0..200).map(|k| if k < 190 { 0.05 * f64::from(k) } else { 1e7 * f64::from(k) }),
        );
        let weights = Vec::from_iter((0..200).map(|k| if k < 190 { 1.0 } else { 1e-12 }));
        assert!(knots(&visits, &weights, 33).iter().filter(|knot| **knot <= 10.0).count() >= 12);
    }
}
