//! Whether the scores of a model's draws can stand for its derivatives.

use mcco_engine::{Batch, Calls, Columns, Noise, Oracle};
use mcco_simd::{all_finite, dot, sum};

use crate::nest::{FormulaNest, Stage};

/// Every member of a fan carries each score times each value.
const MOST_SCORES: usize = 256;
/// Scores are tried on so many paths, where their means must be within so many standard errors of 0.
const PATHS: usize = 4096;
const DOUBT: f64 = 6.0;

/// A score has the mean 0. Where a sample's has not, the parameter moves the chance of an outcome that is
/// too rare to be drawn, and the score would miss its effect.
pub(crate) fn is_sound(nest: &FormulaNest) -> bool {
    let is_light = |own: &Stage| own.sampler.scores.len() * own.integrand.value_dim <= MOST_SCORES;
    if !nest.stages.iter().all(|own| is_light(own) && own.integrand.summary.is_linear()) {
        return false;
    }
    let calls = Calls { problem: nest, at: &nest.start };
    let (mut noise, mut parents) = (Noise::new(0, 0), Batch::zeros(PATHS, 0));
    nest.stages.iter().enumerate().all(|(stage, own)| {
        let mut states = Batch::zeros(PATHS, calls.state_dim(stage));
        let first = own.sampler.width - own.sampler.scores.len();
        let is_finite = |index| {
            let listed =
                nest.outcome(stage, index, parents.view(), states.view_mut(), &mut [0.0; PATHS]);
            listed.is_ok() && all_finite(states.view().split(first).1.as_slice())
        };
        let listed = nest.outcomes(stage).filter(|_| first < own.sampler.width);
        let listed = listed.map(|count| (0..count).all(is_finite));
        let is_drawn = nest.sample(stage, parents.view(), &mut noise, states.view_mut()).is_ok();
        parents = states;
        is_drawn && listed.unwrap_or_else(|| are_centred(parents.view().split(first).1))
    })
}

fn are_centred(scores: Columns<'_>) -> bool {
    all_finite(scores.as_slice())
        && scores.iter().all(|own| sum(own).abs() <= DOUBT * dot(own, own).sqrt())
}
