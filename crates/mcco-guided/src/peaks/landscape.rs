//! What the last stage's children add to a log-mean-exp, as a function of their noise.

use mcco_engine::{Batch, Calls, Columns, Draw, Error, NoiseLayout, batch_capacity};

/// Noise for some children, point after point.
#[derive(Default)]
pub(super) struct Points {
    /// The row of each one's parent.
    parents: Vec<u32>,
    coordinates: Vec<f64>,
}

impl Points {
    pub fn push(&mut self, parent: usize, point: impl IntoIterator<Item = f64>) {
        self.parents.push(parent as u32);
        self.coordinates.extend(point);
    }
}

/// The height of a point is the child's value plus the log-density of its noise, up to the normal law's constant.
#[derive(Clone, Copy)]
pub(super) struct Landscape<'a> {
    pub calls: Calls<'a>,
    pub layout: NoiseLayout,
    /// States of the last stage but one.
    pub parents: Columns<'a>,
}

impl Landscape<'_> {
    pub fn dim(self) -> usize {
        self.layout.len()
    }

    /// A value that is not a number has the height −∞.
    pub fn heights(self, points: &Points, draw: &mut Draw<'_>) -> Result<Vec<f64>, Error> {
        let (calls, dim) = (self.calls, self.dim());
        let (stage, capacity) = (calls.last_stage(), batch_capacity(calls.problem));
        let [mut parents, mut normals, mut states] = [(); 3].map(|()| Batch::default());
        let mut heights = Vec::with_capacity(points.parents.len());
        let batches =
            points.parents.chunks(capacity).zip(points.coordinates.chunks(capacity * dim));
        for (rows, coordinates) in batches {
            for (axis, column) in normals.reshape(rows.len(), dim).iter_mut().enumerate() {
                let along = coordinates[axis..].iter().step_by(dim);
                column.iter_mut().zip(along).for_each(|(out, z)| *out = *z);
            }
            let parents = parents.gather(self.parents, rows);
            let out = states.reshape(rows.len(), calls.state_dim(stage));
            calls.sample_from(stage, parents, (self.layout, normals.view()), draw, out)?;
            let values =
                calls.values_unchecked(stage, states.view(), Columns::empty(rows.len()))?;
            for (value, point) in values.view().column(0).iter().zip(coordinates.chunks(dim)) {
                let height = value - squared_length(point) / 2.0;
                heights.push(if height.is_nan() { f64::NEG_INFINITY } else { height });
            }
        }
        Ok(heights)
    }
}

pub(super) fn squared_length(vector: &[f64]) -> f64 {
    vector.iter().map(|entry| entry * entry).sum()
}
