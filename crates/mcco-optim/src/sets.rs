//! Feasible sets.

use crate::error::require;
use crate::{Error, Region};

/// A closed convex set, given by its projection. Any `Fn(&mut [f64])` is one.
pub trait FeasibleSet: Send + Sync {
    /// Moves `x` to the nearest point of the set.
    fn project(&self, x: &mut [f64]);

    /// The dimension, if the set has just one.
    fn dim(&self) -> Option<usize> {
        None
    }

    /// Whether each coordinate is constrained on its own. Only then may coordinates take steps of
    /// different scales: otherwise the projection would settle on a point that is not stationary.
    fn is_separable(&self) -> bool {
        false
    }

    /// The runs of coordinates that are constrained together, and so must share the scale of their steps.
    #[doc(hidden)]
    fn blocks(&self, dim: usize) -> Vec<std::ops::Range<usize>> {
        if self.is_separable() {
            (0..dim).map(|i| i..i + 1).collect()
        } else {
            Vec::from_iter(Some(0..dim))
        }
    }

    /// The set's extent along a coordinate, or infinity.
    fn width(&self, _coordinate: usize) -> f64 {
        f64::INFINITY
    }

    /// Removes the part of a gradient that points out of the set everywhere.
    fn flatten(&self, _gradient: &mut [f64]) {}

    /// The same set as bounds and constraints, unless only its projection is known.
    #[doc(hidden)]
    fn region(&self, _dim: usize) -> Option<Region> {
        None
    }
}

impl<F: Fn(&mut [f64]) + Send + Sync> FeasibleSet for F {
    fn project(&self, x: &mut [f64]) {
        self(x);
    }
}

/// All of space.
#[derive(Clone, Copy, Debug, Default)]
pub struct Unconstrained;

impl FeasibleSet for Unconstrained {
    fn project(&self, _x: &mut [f64]) {}

    fn region(&self, dim: usize) -> Option<Region> {
        Some(Region::everywhere(dim))
    }

    fn is_separable(&self) -> bool {
        true
    }
}

/// A box. Its sides may be infinite.
#[derive(Clone, Debug)]
pub struct Bounds(Vec<(f64, f64)>);

impl Bounds {
    /// The points between `lower` and `upper` in every coordinate.
    ///
    /// # Errors
    /// If the numbers describe no set, or an empty one.
    pub fn new(lower: &[f64], upper: &[f64]) -> Result<Self, Error> {
        let allowed = format!("{}, as for the lower ones", lower.len());
        require(upper.len() == lower.len(), "the number of upper bounds", upper.len(), allowed)?;
        let sides: Vec<_> = lower.iter().copied().zip(upper.iter().copied()).collect();
        for &(low, high) in &sides {
            let holds_a_point = low <= high && low < f64::INFINITY && high > f64::NEG_INFINITY;
            let allowed = "in increasing order, around a finite number";
            require(holds_a_point, "a pair of bounds", (low, high), allowed)?;
        }
        Ok(Self(sides))
    }
}

impl FeasibleSet for Bounds {
    fn project(&self, x: &mut [f64]) {
        x.iter_mut().zip(&self.0).for_each(|(x, &(low, high))| *x = x.clamp(low, high));
    }

    fn region(&self, _dim: usize) -> Option<Region> {
        Some(Region::within(self.0.iter().map(|&sides| sides.into()).collect()))
    }

    fn dim(&self) -> Option<usize> {
        Some(self.0.len())
    }

    fn is_separable(&self) -> bool {
        true
    }

    fn width(&self, coordinate: usize) -> f64 {
        self.0.get(coordinate).map_or(f64::INFINITY, |(low, high)| high - low)
    }
}

/// A Euclidean ball.
#[derive(Clone, Debug)]
pub struct Ball {
    center: Vec<f64>,
    radius: f64,
}

impl Ball {
    /// The points within `radius` of `center`.
    ///
    /// # Errors
    /// If the numbers describe no set, or an empty one.
    pub fn new(center: &[f64], radius: f64) -> Result<Self, Error> {
        require(center.iter().all(|x| x.is_finite()), "center", center, "finite")?;
        let is_valid = radius >= 0.0 && radius.is_finite();
        require(is_valid, "radius", radius, "a finite number, 0 or more")?;
        Ok(Self { center: center.to_vec(), radius })
    }
}

impl FeasibleSet for Ball {
    fn project(&self, x: &mut [f64]) {
        let distance =
            x.iter().zip(&self.center).map(|(x, center)| (x - center).powi(2)).sum::<f64>().sqrt();
        if distance > self.radius {
            x.iter_mut()
                .zip(&self.center)
                .for_each(|(x, center)| *x = center + (*x - center) * (self.radius / distance));
        }
    }

    fn region(&self, dim: usize) -> Option<Region> {
        let mut region = Region::everywhere(dim);
        region.add_ball(self.center.clone(), self.radius);
        Some(region)
    }

    fn dim(&self) -> Option<usize> {
        Some(self.center.len())
    }

    fn width(&self, _coordinate: usize) -> f64 {
        2.0 * self.radius
    }
}

/// Weights that are not negative and sum to 1.
#[derive(Clone, Copy, Debug, Default)]
pub struct Simplex;

impl FeasibleSet for Simplex {
    /// Lowers all coordinates by the one amount that leaves positive parts summing to 1.
    fn project(&self, x: &mut [f64]) {
        // Measuring from the largest keeps the 1 from being lost among huge coordinates.
        let largest = x.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        x.iter_mut().for_each(|x| *x -= largest);
        let mut sorted = x.to_vec();
        sorted.sort_by(|a, b| b.total_cmp(a));
        let amounts = sorted.iter().zip(1..).scan(-1.0, |excess, (value, count)| {
            *excess += value;
            Some(*excess / f64::from(count))
        });
        let amount = amounts.fold(f64::NEG_INFINITY, f64::max);
        x.iter_mut().for_each(|x| *x = (*x - amount).max(0.0));
    }

    fn region(&self, dim: usize) -> Option<Region> {
        let mut region = Region::everywhere(dim);
        region.add_simplex("x", 0..dim);
        Some(region)
    }

    fn width(&self, _coordinate: usize) -> f64 {
        1.0
    }

    fn flatten(&self, gradient: &mut [f64]) {
        let mean = gradient.iter().sum::<f64>() / gradient.len() as f64;
        gradient.iter_mut().for_each(|slope| *slope -= mean);
    }
}

/// The start, moved into the set, and whether that took more than rounding.
pub(crate) fn feasible_start(
    set: &dyn FeasibleSet,
    start: &[f64],
) -> Result<(Vec<f64>, bool), Error> {
    let is_valid = !start.is_empty() && start.iter().all(|x| x.is_finite());
    require(is_valid, "the start", start, "one or more finite numbers")?;
    let dim = set.dim().unwrap_or(start.len());
    let allowed = format!("{dim}, that of the feasible set");
    require(start.len() == dim, "the start's dimension", start.len(), allowed)?;
    let mut x = start.to_vec();
    set.project(&mut x);
    let moved = x.iter().zip(start).any(|(x, start)| (x - start).abs() > 1e-12 * (1.0 + x.abs()));
    Ok((x, moved))
}
