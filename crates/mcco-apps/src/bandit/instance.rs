//! The bandit of the paper's third experiment.

use mcco_oracle::nalgebra;
use nalgebra::DMatrix;

use super::{Bandit, BanditBuilder, CostNoise, GroupPolicy, Smoothing, TableCosts};

/// How many values each of the six features of the paper's contexts takes, from 0.
pub const CONTEXT_LEVELS: [usize; 6] = [3, 5, 2, 2, 6, 4];

/// The number of the paper's context with these features, if they are in range.
pub fn context_index(features: [usize; 6]) -> Option<usize> {
    features.into_iter().zip(CONTEXT_LEVELS).try_fold(0, |index, (feature, levels)| {
        (feature < levels).then(|| index * levels + feature)
    })
}

/// Each feature divided by its largest value.
fn scaled_features(mut index: usize) -> [f64; 6] {
    let mut features = [0.0; 6];
    for (feature, levels) in features.iter_mut().zip(CONTEXT_LEVELS).rev() {
        *feature = (index % levels) as f64 / (levels - 1) as f64;
        index /= levels;
    }
    features
}

fn mean_costs([c1, c2, c3, c4, c5, c6]: [f64; 6]) -> [f64; 2] {
    let penalty = if [c2, c3, c4, c6] == [1.0; 4] { 2.4 + 1.92 * (c5 - 2.5).powi(2) } else { 0.0 };
    let costs = if c1 == 0.0 { [3.0 + 5.0 * c5, 5.5 + c5] } else { [1.7 + 3.5 * c5, 3.0 + c5] };
    costs.map(|cost| cost + penalty)
}

/// The paper's 1,440 contexts, two treatments and parameters: μ = 2, r_c = 0.4, r_y = 0.15 and a
/// ridge of 0.005. The contexts have equal weights.
#[expect(clippy::missing_panics_doc, reason = "the instance is valid")]
pub fn paper_instance(noise: CostNoise) -> BanditBuilder<TableCosts, GroupPolicy> {
    let contexts: Vec<[f64; 6]> =
        (0..CONTEXT_LEVELS.iter().product()).map(scaled_features).collect();
    let means = DMatrix::from_fn(contexts.len(), 2, |context, action| {
        mean_costs(contexts[context])[action]
    });
    let costs =
        TableCosts::new(means, &DMatrix::from_row_slice(2, 2, &[5.0, 2.5, 2.5, 5.0]), noise);
    let groups: Vec<u16> = contexts.iter().map(|features| u16::from(features[0] == 0.0)).collect();
    let features = DMatrix::from_row_slice(contexts.len(), 6, contexts.as_flattened());
    Bandit::builder(
        &features,
        costs.expect("the paper's costs are valid"),
        GroupPolicy::new(&groups),
    )
    .smoothing(Smoothing::Temperature(2.0))
    .context_radius(0.4)
    .cost_radius(0.15)
    .ridge(0.005)
}
