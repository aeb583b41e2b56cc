//! How much a better policy would gain. Each measure gives a row for each path.

mod hindsight;
mod rollouts;

use mcco_engine::{Batch, Draw, Error, Noise};

use crate::cloud::{Cloud, Fan};
use crate::fitted::{Chosen, Fitted};
use crate::stage::Model;

/// Choices that lower the first stage's value, and those that raise it.
const SIDES: [f64; 2] = [-1.0, 1.0];

#[derive(Clone, Copy)]
pub(crate) struct Gap<'a> {
    pub model: Model<'a>,
    pub policy: &'a Fitted,
    pub fan: u32,
}

pub(crate) struct Gaps {
    /// How far better choices would move the value, for each of the two sides.
    pub moves: [Vec<f64>; 2],
    /// The policy's own value as the grid sees it, if there is a grid.
    pub on_grid: Option<Vec<f64>>,
}

impl<'a> Gap<'a> {
    pub fn measure(self, paths: usize, draw: &mut Draw<'_>) -> Result<Gaps, Error> {
        if self.model.has_grid() { self.hindsight(paths, draw) } else { self.rollouts(paths, draw) }
    }

    /// The policy's choice in one child of each state.
    fn child(self, stage: usize, cloud: &Cloud, noise: Noise) -> Chosen<'a> {
        let known = Fan::new(self.model, stage, cloud, noise).child(1.0);
        self.policy.choose(self.model, stage, known.view(), cloud.per())
    }

    /// About how many paths of the policy cost as much as one of these.
    pub fn cost(self) -> f64 {
        if self.model.has_grid() { self.knots() } else { self.rollout_rows() }
    }
}

/// Streams that can be started again.
pub(crate) fn streams(noise: &mut Noise) -> impl Fn(usize) -> Noise + use<> {
    let mut key = [0; 4];
    noise.words(&mut key);
    move |stage| Noise::keyed(key, stage as u64)
}

/// Adds `to` less `from` to `values`, wherever that is a number.
fn add_change(values: &mut Batch, from: &Batch, to: &Batch) {
    let changes =
        to.view().as_slice().iter().zip(from.view().as_slice()).map(|(to, from)| to - from);
    for (value, change) in values.view_mut().as_mut_slice().iter_mut().zip(changes) {
        *value += if change.is_finite() { change } else { 0.0 };
    }
}
