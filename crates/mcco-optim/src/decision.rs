//! A decision made of named parts, each within bounds or on a simplex.

use crate::{FeasibleSet, Region, Simplex};

/// One name of the decision.
#[derive(Clone, Debug)]
pub struct Variable {
    pub name: String,
    pub start: Vec<f64>,
    /// The least and the greatest of each entry, or `None` on a simplex.
    pub bounds: Option<Vec<[f64; 2]>>,
    pub is_whole: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Decision(pub Vec<Variable>);

impl Decision {
    pub fn start(&self) -> Vec<f64> {
        self.0.iter().flat_map(|variable| &variable.start).copied().collect()
    }

    /// Each variable with its coordinates.
    pub fn places(&self) -> impl Iterator<Item = (&Variable, std::ops::Range<usize>)> {
        self.0.iter().scan(0, |end, variable| {
            *end += variable.start.len();
            Some((variable, *end - variable.start.len()..*end))
        })
    }
}

impl FeasibleSet for Decision {
    fn project(&self, x: &mut [f64]) {
        for (variable, place) in self.places() {
            match &variable.bounds {
                Some(bounds) => x[place]
                    .iter_mut()
                    .zip(bounds)
                    .for_each(|(x, [low, high])| *x = x.clamp(*low, *high)),
                None => Simplex.project(&mut x[place]),
            }
        }
    }

    fn region(&self, dim: usize) -> Option<Region> {
        let mut region = Region::everywhere(dim);
        for (variable, place) in self.places() {
            let Variable { name, bounds, is_whole, .. } = variable;
            for (index, own) in region.names[place.clone()].iter_mut().enumerate() {
                *own = if place.len() == 1 { name.clone() } else { format!("{name}[{index}]") };
            }

            match bounds {
                Some(bounds) => region.bounds[place.clone()].copy_from_slice(bounds),
                None => region.add_simplex(name, place.clone()),
            }
            place.filter(|_| *is_whole).for_each(|index| region.make_whole(index));
        }
        Some(region)
    }

    fn is_separable(&self) -> bool {
        self.0.iter().all(|variable| variable.bounds.is_some())
    }

    fn blocks(&self, _dim: usize) -> Vec<std::ops::Range<usize>> {
        let split = |(variable, place): (&Variable, std::ops::Range<usize>)| {
            let len = if variable.bounds.is_some() { 1 } else { place.len() };
            place.step_by(len).map(move |start| start..start + len)
        };
        self.places().flat_map(split).collect()
    }

    fn width(&self, coordinate: usize) -> f64 {
        let width = |(variable, place): (&Variable, std::ops::Range<usize>)| {
            variable.bounds.as_ref().map_or(1.0, |bounds| {
                bounds[coordinate - place.start][1] - bounds[coordinate - place.start][0]
            })
        };
        self.places().find(|(_, place)| place.contains(&coordinate)).map_or(f64::INFINITY, width)
    }

    fn flatten(&self, gradient: &mut [f64]) {
        self.places()
            .filter(|(variable, _)| variable.bounds.is_none())
            .for_each(|(_, place)| Simplex.flatten(&mut gradient[place]));
    }
}
