//! Events that are several thresholds at once, such as two failures together or a streak.
//!
//! Normal laws fit those badly, and the more so the more there are. But one path shows each threshold.

use mcco_engine::{Batch, Bend, Error, Window};
use mcco_simd::normal;

use super::law::{Law, tail};
use super::search::Search;
use super::thresholds::THRESHOLDS;

/// A threshold is sought from this depth, which is on the other side of the middle.
const SHALLOWEST: f64 = -2.5;
/// A number that so many others can stand in for is one of a crowd, any few of which will do.
const CROWD: usize = 3;

/// A number to move, the side to which it goes, and how deep.
type Side = (usize, f64, f64);

impl Search<'_, '_, '_> {
    /// The law of the box that holds this harmful `point`, if its corner does harm too. Some of
    /// its sides may be `pinned`.
    pub(super) fn boxed(&mut self, point: &[f64], pinned: &[Bend]) -> Result<Option<Law>, Error> {
        let is_free = |own: &usize| pinned.iter().all(|bend| bend.coordinate != *own);
        let (moved, still): (Vec<usize>, Vec<usize>) =
            (0..point.len()).filter(is_free).partition(|&own| point[own] != 0.0);
        let mut sides = Vec::from_iter(
            moved.into_iter().map(|own| (own, point[own].signum(), point[own].abs())),
        );
        // A side may lie beyond the middle, as that of a likely success does.
        let tried = still
            .into_iter()
            .take(THRESHOLDS.most_stand_ins)
            .flat_map(|own| [-1.0, 1.0].map(|side| (own, side, SHALLOWEST)));
        let tried = Vec::from_iter(tried);
        let held =
            tried.iter().zip(self.does_harm(point, &tried)?).filter(|(_, does_harm)| !does_harm);
        sides.extend(held.map(|(&(own, side, _), _)| (own, side, 0.0)));
        sides.sort_by_key(|side| side.0);
        sides.dedup_by_key(|side| side.0);
        if !(2..=THRESHOLDS.most_sides).contains(&(sides.len() + pinned.len())) {
            return Ok(None);
        }
        let depths = self.thresholds(point, &sides)?;
        let mut corner = point.to_vec();
        sides
            .iter()
            .zip(&depths)
            .for_each(|(&(own, side, _), depths)| corner[own] = side * depths[1]);
        if self.harms(Batch::repeated(&corner, 1).view())?.0[0] == 0.0 {
            return Ok(None);
        }
        let leak = THRESHOLDS.leaks[0].min(THRESHOLDS.leaks[1] / sides.len().max(1) as f64);
        let mut bends = pinned.to_vec();

        for (&(coordinate, side, _), depths) in sides.iter().zip(depths) {
            let is_rare = depths[0] > 0.0;
            let mut members = if is_rare {
                self.stand_ins(point, (coordinate, side), sides.len())?
            } else {
                Vec::new()
            };
            if members.len() < CROWD {
                let bend = tail(side, depths[0]);
                bends.push(Bend {
                    coordinate,
                    window: bend.window.map(|own| Window { leak, ..own }),
                    ..bend
                });
                continue;
            }

            members.push((coordinate, side, depths[0]));
            let total: f64 = members.iter().map(|member| normal::cdf(-member.2)).sum();
            for (coordinate, side, depth) in members {
                // Each takes its turn by its probability, and otherwise keeps its own law.
                let place = bends
                    .iter()
                    .position(|bend| bend.coordinate == coordinate)
                    .unwrap_or_else(|| {
                        let window =
                            tail(side, depth).window.map(|own| Window { leak: 1.0, ..own });
                        bends.push(Bend { coordinate, mean: 0.0, window });
                        bends.len() - 1
                    });
                let share = normal::cdf(-depth) / total;
                bends[place]
                    .window
                    .iter_mut()
                    .for_each(|own| own.leak = (own.leak - share).max(leak));
            }
        }
        bends.sort_by_key(|bend| bend.coordinate);
        Ok(Some(Law(bends)))
    }

    /// The like numbers that do harm in the place of one of the `count` that a point moves, with their thresholds.
    fn stand_ins(
        &mut self,
        point: &[f64],
        (own, side): (usize, f64),
        count: usize,
    ) -> Result<Vec<Side>, Error> {
        let coordinates = &self.survey.coordinates;
        let is_like = |&other: &usize| {
            point[other] == 0.0 && coordinates.is_uniform(other) == coordinates.is_uniform(own)
        };
        let like = (0..point.len()).filter(is_like).take(THRESHOLDS.most_stand_ins / count);
        let mut others = Vec::from_iter(like.map(|other| (other, side, point[own].abs() + 1.0)));
        let mut without = point.to_vec();
        without[own] = 0.0;
        let mut does_harm = self.does_harm(&without, &others)?.into_iter();
        others.retain(|_| does_harm.next() == Some(true));
        let depths = self.thresholds(&without, &others)?;
        Ok(others
            .into_iter()
            .zip(depths)
            .map(|((other, side, _), depths)| (other, side, depths[0]))
            .collect())
    }

    /// For each side alone, the deepest harmless depth on a fine grid, and the next.
    fn thresholds(&mut self, point: &[f64], sides: &[Side]) -> Result<Vec<[f64; 2]>, Error> {
        let grid = THRESHOLDS.grid;
        let mut ranges = Vec::from_iter(sides.iter().map(|side| [SHALLOWEST, side.2]));
        let at =
            |[low, high]: [f64; 2], step: usize| low + (high - low) * step as f64 / grid as f64;
        for _ in 0..2 {
            let steps = sides.iter().zip(&ranges).flat_map(|(&(own, side, _), &range)| {
                (0..grid).map(move |step| (own, side, at(range, step)))
            });
            let does_harm = self.does_harm(point, &Vec::from_iter(steps))?;
            for (range, does_harm) in ranges.iter_mut().zip(does_harm.chunks(grid)) {
                let last = does_harm.iter().rposition(|does_harm| !does_harm).unwrap_or(0);
                *range = [at(*range, last), at(*range, last + 1)];
            }
        }
        Ok(ranges)
    }

    /// For each move of the point alone.
    fn does_harm(&mut self, point: &[f64], moves: &[Side]) -> Result<Vec<bool>, Error> {
        let mut all = Vec::new();
        for moves in moves.chunks(self.rows) {
            let mut normals = Batch::repeated(point, moves.len());
            for (row, &(own, side, depth)) in moves.iter().enumerate() {
                normals.view_mut().column(own)[row] = side * depth;
            }
            all.extend(
                self.survey.follow(normals.view())?.harms.into_iter().map(|harm| harm > 0.0),
            );
        }
        Ok(all)
    }
}
