//! How much a better policy would gain. Each measure gives a row for each path.

mod hindsight;
mod rollouts;

use mcco_engine::{Batch, Draw, Error, Guard, Noise};

use crate::cloud::{Cloud, Descent, Fan, Inner};
use crate::fitted::{Chosen, Fitted};
use crate::followed::Followed;
use crate::stage::Model;

/// Choices that lower the first stage's value, and those that raise it.
const SIDES: [f64; 2] = [-1.0, 1.0];
/// The gap of an endless model is measured until the discount is e to the minus this. Its margin covers the rest.
const GAP_POWER: f64 = 3.0;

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

impl Gaps {
    pub fn none(paths: usize) -> Self {
        Self { moves: [vec![0.0; paths], vec![0.0; paths]], on_grid: None }
    }
}

impl<'a> Gap<'a> {
    pub fn measure(self, paths: usize, draw: &mut Draw<'_>) -> Result<Gaps, Error> {
        match () {
            () if !self.model.has_choices() => Ok(Gaps::none(paths)),
            () if self.model.has_grid() => self.shortened().hindsight(paths, draw),
            () => self.shortened().rollouts(paths, draw),
        }
    }

    fn shortened(self) -> Self {
        Self {
            model: Model {
                len: self.model.len.min(self.model.lasting(GAP_POWER).len),
                ..self.model
            },
            ..self
        }
    }

    /// The policy's paths with this fan.
    pub fn followed(self, fan: u32) -> Followed<'a> {
        Followed { model: self.model, policy: self.policy, fan, is_bound: false }
    }

    /// The policy's choice in one child of each state. The parents have these `aims`, as [`Fan::descend`] takes them.
    fn child(
        self,
        stage: usize,
        (cloud, aims): (&Cloud, &Batch),
        noise: Noise,
        guard: &mut dyn Guard,
    ) -> Result<(Chosen<'a>, Descent), Error> {
        let descent =
            Fan::new(self.model, stage, cloud, noise).descend(self.policy, aims.view(), guard)?;
        Ok((self.policy.choose(self.model, stage, descent.known.view(), cloud.per()), descent))
    }

    /// About how many paths of the policy cost as much as one of these.
    pub fn cost(self) -> f64 {
        let own = self.shortened();
        let rows = if self.model.has_grid() { own.knots() } else { own.rollout_rows() };
        f64::from(self.model.has_choices()) * rows * (own.model.len as f64 / self.model.len as f64)
    }
}

/// Adds `to` less `from` to `values`, wherever that is a number.
fn add_change(values: &mut Batch, from: &Batch, to: &Batch) {
    let changes =
        to.view().as_slice().iter().zip(from.view().as_slice()).map(|(to, from)| to - from);
    for (value, change) in values.view_mut().as_mut_slice().iter_mut().zip(changes) {
        *value += if change.is_finite() { change } else { 0.0 };
    }
}

impl Inner {
    /// The values, once the children's have changed `from` one batch `to` another.
    fn changed(&self, from: &Batch, to: &Batch) -> Batch {
        let mut changes = Batch::zeros(from.view().rows(), from.view().width());
        add_change(&mut changes, from, to);
        let mut values = self.values.clone();
        mcco_simd::add_scaled(
            values.view_mut().as_mut_slice(),
            1.0,
            self.shift.of(changes.view()).view().as_slice(),
        );
        values
    }
}
