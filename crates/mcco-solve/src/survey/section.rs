//! The look along one direction.

use mcco_engine::{Error, norm};
use mcco_simd::dot;

use super::Survey;
use crate::curvature::Secant;
use crate::task::Point;
use crate::thresholds::THRESHOLDS;
use crate::{Search, difference};

/// The most lengths that are tried for the two ends of one direction.
const MOST_LENGTHS: usize = 40;

/// The points on both sides, and what they show.
pub(crate) struct Section {
    pub ends: [Point; 2],
    pub secant: Secant,
}

impl Survey<'_, '_> {
    /// The length over which the model expects this rise.
    pub(super) fn length_for(&self, direction: &[f64], rise: f64) -> f64 {
        let plain = norm(&self.model.in_units(direction)).powi(2) / 2.0;
        (rise / self.model.rise(direction).max(1e-14 * plain)).sqrt()
    }

    /// The least length that moves a whole number, if the direction has any, and that rounding does not undo.
    pub(super) fn shortest(&self, direction: &[f64]) -> f64 {
        let whole = direction.iter().zip(&self.task.region.is_whole).filter(|(_, own)| **own);
        let largest = whole.map(|(own, _)| own.abs()).fold(0.0, f64::max);
        let moved = direction.iter().zip(&self.search.point.x).filter(|(own, _)| **own != 0.0);
        let visible = moved.map(|(own, x)| (1e-13 * x / own).abs()).reduce(f64::min);
        if largest > 0.0 { 1.0 / largest } else { visible.unwrap_or(0.0) }
    }

    /// How far the bounds let it go.
    fn room(&self, direction: &[f64], sign: f64) -> f64 {
        let sides = direction.iter().zip(&self.task.region.bounds).zip(&self.search.point.x);
        let rooms = sides.filter(|((own, _), _)| **own != 0.0);
        let rooms = rooms
            .map(|((own, bounds), x)| (bounds[usize::from(sign * own > 0.0)] - x) / (sign * own));
        rooms.fold(f64::INFINITY, f64::min)
    }

    /// The point at a signed `length`, or as near to that as the bounds and the function's domain allow.
    pub(super) fn end(&mut self, direction: &[f64], length: f64) -> Result<Point, Error> {
        let own = &self.search.point;
        let rooms = [length.signum(), -length.signum()].map(|sign| self.room(direction, sign));
        // In a corner both ways are shut, and a step slides along the bounds.
        let room = if rooms == [0.0; 2] { f64::INFINITY } else { rooms[0] };
        for share in [1.0, 0.25, 1.0 / 16.0, 1.0 / 256.0] {
            let length = (share * length.abs().min(room)).copysign(length);
            if let Some(point) = self.task.visit(own, (length, direction), &self.model.units)? {
                self.note(&point);
                return Ok(point);
            }
        }
        Ok(own.clone())
    }

    /// Goes on from a signed `length`, by factors, until the function rises. Gives how far it then has.
    pub(super) fn look(&mut self, direction: &[f64], first: f64) -> Result<f64, Error> {
        let (mut length, mut last, mut rise) = (first, Vec::new(), 0.0);
        while (length / first) < THRESHOLDS.reach && !self.has_found_more() {
            let point = self.end(direction, length)?;
            rise = self.rise_at(&point);
            if rise > self.task.tolerance / 8.0 || point.x == last {
                break;
            }
            (length, last) = (4.0 * length, point.x);
        }
        Ok(rise)
    }

    /// Finds the two ends at which the function has risen by about the wanted amount.
    fn ends(&mut self, direction: &[f64]) -> Result<([Point; 2], f64), Error> {
        let (wanted, shortest) = (self.search.rise(self.task), self.shortest(direction));
        let first = self.length_for(direction, wanted).max(shortest);
        let (mut length, mut too_short, mut too_long) = (first, 0.0, f64::INFINITY);
        let mut ends = [self.end(direction, -length)?, self.end(direction, length)?];
        for _ in 0..MOST_LENGTHS {
            let moved = ends.iter().filter(|own| own.x != self.search.point.x).count();
            let rise = (self.rise_at(&ends[0]) + self.rise_at(&ends[1])) / moved.max(1) as f64;
            match rise / wanted {
                ..0.25 => too_short = length,
                4.0.. if length > shortest => too_long = length,
                _ => break,
            }
            if self.has_found_more()
                || too_long < 1.5 * too_short
                || length > THRESHOLDS.reach * first
            {
                break;
            }
            length = match too_short * too_long {
                product if product.is_normal() => product.sqrt(),
                _ => (length * (wanted / rise.max(0.0)).sqrt().clamp(1e-3, 8.0)).max(shortest),
            };
            let next = [self.end(direction, -length)?, self.end(direction, length)?];
            let is_shut = too_long.is_infinite()
                && moved > 0
                && next.iter().zip(&ends).all(|(a, b)| a.x == b.x);
            ends = next;
            if is_shut {
                break;
            }
        }
        Ok((ends, length))
    }

    pub(super) fn section(&mut self, direction: &[f64]) -> Result<Option<Section>, Error> {
        let (mut ends, length) = self.ends(direction)?;
        let mut largest = 0.0f64;
        for (end, sign) in ends.iter().zip([-1.0, 1.0]) {
            let is_low = self.rise_at(end) < self.task.tolerance / 8.0;
            let rise =
                if is_low { self.look(direction, 4.0 * sign * length)? } else { self.rise_at(end) };
            largest = largest.max(rise.abs());
            // Differences over the same length would leap over a valley, as the ends do.
            if !self.task.has_slopes() {
                self.end(direction, sign * length.min(self.room(direction, sign)) / 4.0)?;
            }
        }
        if ends[0].x == ends[1].x || self.has_found_more() {
            return Ok(None);
        }
        if largest < THRESHOLDS.flat * self.task.tolerance {
            return self.plateau(direction, length).map(Some);
        }
        let Search { point, multipliers, spacings, curvature, .. } = self.search;
        for end in &mut ends {
            self.task.differentiate(end, spacings)?;
        }
        let [low, high] = ends.each_ref().map(|end| end.priced_slopes(multipliers));
        let secant =
            Secant { step: difference(&ends[1].x, &ends[0].x), change: difference(&high, &low) };
        // Slopes that are blind to a jump show no bend, but the values do.
        let slopes = point.priced_slopes(multipliers);
        let bend = |end: &Point| {
            end.priced(multipliers).mean
                - point.priced(multipliers).mean
                - dot(&slopes, &difference(&end.x, &point.x))
        };
        let rise = bend(&ends[0]) + bend(&ends[1]);
        let least = (4.0 * rise).max(THRESHOLDS.flat * self.task.tolerance);
        Ok(Some(Section { ends, secant: curvature.bent(secant, least) }))
    }

    /// The section of a direction in which nothing changes. Steps of this `length` may have leapt over all that
    /// happens near the point or near 0, so it nears both by factors.
    fn plateau(&mut self, direction: &[f64], length: f64) -> Result<Section, Error> {
        let sizes = self.model.in_units(direction);
        let lead = (0..sizes.len()).max_by(|&a, &b| sizes[a].abs().total_cmp(&sizes[b].abs()));
        let lead = lead.expect("a decision has a coordinate");
        let [low, high] = self.task.region.bounds[lead];
        let whole_way = (0f64.clamp(low, high) - self.search.point.x[lead]) / direction[lead];
        let mut left = 1.0;
        while left > THRESHOLDS.reach.powi(-2) && !self.has_found_more() {
            left /= 2.0;
            let [ahead, behind] =
                [1.0, -1.0].map(|sign| sign * left * left * length.min(self.room(direction, sign)));
            for length in [whole_way * (1.0 - left), ahead, behind] {
                self.end(direction, length)?;
            }
        }
        self.findings.flat.push(lead);
        // The model stays as it is, or its units would grow with every survey.
        let Search { point, curvature, .. } = self.search;
        let secant = Secant { step: direction.to_vec(), change: vec![0.0; direction.len()] };
        let bend = 1.0 / self.length_for(direction, 0.5).powi(2);
        Ok(Section { ends: [point.clone(), point.clone()], secant: curvature.bent(secant, bend) })
    }
}
