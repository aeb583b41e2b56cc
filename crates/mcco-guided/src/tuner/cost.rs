//! What paths and fits cost, in nodes: one node is one draw and one call of an integrand.
//!
//! The weights are rough nanoseconds of the vector kernels. Only their ratios matter.

use mcco_engine::NoiseLayout;
use mcco_estimate::internal::fewest_paths;
use mcco_fit::count_terms;

use crate::features::Featured;
use crate::training::Recipe;

/// The most numbers that training may keep: 96 MB.
const MOST_NUMBERS: usize = 12 << 20;

/// The sizes of a problem that costs depend on. Each is that of the stage where it is largest.
#[derive(Clone, Debug)]
pub(crate) struct Sizes {
    /// The stages at which a path draws a fan.
    pub stages: usize,
    pub state_dim: usize,
    /// The normals and uniforms of one node, or 0 if fans cannot spread them.
    pub draws: usize,
    pub outputs: usize,
    /// The degrees of the features.
    pub degrees: Vec<u32>,
    pub learned_inputs: usize,
    /// The entries of the state among which a fit learns directions.
    pub lens_entries: usize,
    /// The training paths that memory has room for.
    pub most_paths: u64,
    /// The fewest paths of a main run.
    pub fewest_paths: u64,
}

impl Sizes {
    pub fn of(featured: Featured<'_>, draws: &[NoiseLayout], stages: usize) -> Self {
        let problem = featured.problem;
        let all = featured.problem.stages();
        let largest = |size: &dyn Fn(usize) -> usize| (0..all).map(size).max().unwrap_or(0);
        let state_dim = largest(&|stage| problem.oracle().state_dim(stage));
        let outputs = largest(&|stage| problem.value_dim(stage));
        let inputs = |is_learned| {
            let each = (0..all - 1).map(|stage| featured.degrees(stage, is_learned));
            each.max_by_key(Vec::len).unwrap_or_default()
        };
        let (degrees, learned) = (inputs(false), inputs(true));
        let per_path = state_dim * all.min(2 * all.isqrt() + 2) + 3 * (learned.len() + outputs);
        Self {
            stages,
            state_dim,
            draws: largest(&|stage| {
                if draws[stage].outcomes.is_some() { 0 } else { draws[stage].len() }
            }),
            outputs,
            degrees,
            learned_inputs: learned.iter().filter(|&&degree| degree > 0).count(),
            lens_entries: largest(&|stage| {
                if featured.digest(stage).is_some_and(|own| own[1] > 0) {
                    problem.oracle().state_dim(stage)
                } else {
                    0
                }
            }),
            fewest_paths: fewest_paths(problem),
            most_paths: (MOST_NUMBERS / per_path) as u64,
        }
    }

    /// The power of its size by which a fan's variance falls.
    pub fn noise_rate(&self) -> f64 {
        if self.draws == 0 { 1.0 } else { 1.0 + 0.7 / (self.draws as f64).sqrt() }
    }

    pub fn terms(&self, degree: u32) -> usize {
        count_terms(&self.degrees, degree)
    }

    pub fn parameters(&self, recipe: Recipe) -> usize {
        self.terms(recipe.degree) + recipe.units as usize * (self.learned_inputs + 2)
    }

    fn node(&self) -> f64 {
        2.0 + 2.0 * self.state_dim as f64 + self.outputs as f64
    }

    /// One path. Its residuals cost as much as two more members of each fan.
    pub fn path_cost(&self, recipe: Recipe, fan: u32) -> f64 {
        let terms = self.terms(recipe.degree) as f64;
        let units = f64::from(recipe.units);
        let outputs = self.outputs as f64;
        let fitted = self.degrees.len() as f64
            + 0.15 * terms * (1.0 + outputs)
            + units * (0.4 + 0.02 * (self.learned_inputs as f64 + outputs));
        self.stages as f64 * f64::from(fan + 2) * (1.0 + fitted / self.node())
    }

    pub fn fit_cost(&self, recipe: Recipe) -> f64 {
        let size = self.parameters(recipe) as f64;
        let fits = self.stages as f64 - 1.0;
        let steps = if recipe.units == 0 { fits } else { 3.0 * fits + 15.0 };
        let step = size * (0.03 * (size + 2.0 * self.outputs as f64) + 1.0);
        recipe.paths as f64 * (self.path_cost(recipe, recipe.fan) + steps * step / self.node())
    }
}
