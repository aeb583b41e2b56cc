//! The stock oracles against their known moments.

use mcco_oracle::nalgebra::DMatrix;
use mcco_oracle::{
    Batch, Correlation, GaussianVar, Gbm, Independent, MarkovChain, Noise, Oracle, StartingAt,
    sample_paths,
};

const PATHS: usize = 200_001;

fn last_stage(oracle: &dyn Oracle, stages: usize) -> Batch {
    sample_paths(oracle, stages, PATHS, &mut Noise::new(3, 0)).unwrap().pop().unwrap()
}

#[track_caller]
fn assert_mean(states: &Batch, statistic: impl Fn(&[f64]) -> f64, expected: f64) {
    let values: Vec<f64> =
        (0..PATHS).map(|i| statistic(&states.view().row(i).collect::<Vec<_>>())).collect();
    let n = PATHS as f64;
    let mean = values.iter().sum::<f64>() / n;
    let std_error = values.iter().map(|v| (v - mean).powi(2)).sum::<f64>().sqrt() / n;
    assert!(
        (mean - expected).abs() <= 4.0 * std_error + 1e-12,
        "{mean} ± {std_error}, not {expected}"
    );
}

fn square(entries: &[f64]) -> DMatrix<f64> {
    DMatrix::from_row_slice(entries.len().isqrt(), entries.len().isqrt(), entries)
}

#[test]
fn noise_is_the_same_in_any_portions_and_differs_between_streams() {
    let (mut whole, mut pieces) = ([0.0; 700], [0.0; 700]);
    Noise::new(1, 2).normals(&mut whole);
    let mut noise = Noise::new(1, 2);
    pieces[0] = noise.normal();
    pieces[1..].chunks_mut(301).for_each(|chunk| noise.normals(chunk));
    assert_eq!(whole, pieces);
    assert_ne!(whole[0], Noise::new(1, 3).normal());
    assert_ne!(whole[0], Noise::new(2, 2).normal());
}

#[test]
fn autoregression_has_its_moments() {
    let process = GaussianVar::builder(2)
        .initial_mean(&[1.0, -1.0])
        .initial_covariance(square(&[1.0, 1.0, 1.0, 1.0]))
        .mean(&[0.5, 0.0])
        .transition(square(&[0.5, 0.0, 0.2, 0.1]))
        .covariance(square(&[2.0, -0.6, -0.6, 1.0]))
        .build()
        .unwrap();
    let states = last_stage(&process, 2);
    assert_mean(&states, |s| s[0], 1.0);
    assert_mean(&states, |s| (s[1] - 0.1).powi(2), 1.09);
    assert_mean(&states, |s| (s[0] - 1.0) * (s[1] - 0.1), 0.15 - 0.6);
    let started = StartingAt::new(&process, &[4.0, 0.0]).unwrap();
    assert!(started.deterministic_start() && !process.deterministic_start());
    assert_mean(&last_stage(&started, 2), |s| s[0], 2.5);
}

#[test]
fn a_coordinate_of_tiny_scale_keeps_its_variance() {
    let covariance = square(&[1e12, 0.0, 0.0, 0.0, 1e-12, 0.0, 0.0, 0.0, 0.0]);
    let process = GaussianVar::builder(3).initial_covariance(covariance).build().unwrap();
    assert_mean(&last_stage(&process, 1), |s| s[1] * s[1] * 1e12, 1.0);
}

#[test]
fn prices_grow_and_correlate_as_stated() {
    let singular = square(&[1.0, 1.0, 0.3, 1.0, 1.0, 0.3, 0.3, 0.3, 1.0]);
    let cases = [0.0, 0.6, -0.5, 1.0].map(|rho| (Correlation::Uniform(rho), rho));
    for (correlation, rho) in cases.into_iter().chain([(Correlation::Matrix(singular), 0.3)]) {
        let builder =
            Gbm::builder(&[1.0, 2.0, 3.0], &[0.5, 2.0]).drift(&[0.05]).volatility(&[0.2, 0.1, 0.3]);
        let states = last_stage(&builder.correlation(correlation).build().unwrap(), 2);
        assert_mean(&states, |s| s[1], 2.0 * 0.1f64.exp());
        assert_mean(&states, |s| s[2] * s[2], 9.0 * (0.2f64 + 0.18).exp());
        assert_mean(&states, |s| s[0] * s[2], 3.0 * (0.2f64 + rho * 0.12).exp());
    }
}

#[test]
fn markov_chain_follows_its_transitions() {
    let chain = MarkovChain::new(
        &[0.25, 0.75, 0.0],
        square(&[0.0, 0.5, 0.5, 0.2, 0.8, 0.0, 1.0, 0.0, 0.0]),
    )
    .unwrap();
    assert_mean(&last_stage(&chain, 1), |s| f64::from(s[0] == 2.0), 0.0);
    for (outcome, probability) in [0.15, 0.725, 0.125].into_iter().enumerate() {
        assert_mean(&last_stage(&chain, 2), |s| f64::from(s[0] == outcome as f64), probability);
    }
}

#[test]
fn any_rand_distribution_is_an_oracle() {
    let oracle = Independent::new(rand_distr::Gamma::new(2.0, 1.5).unwrap(), 2);
    assert_mean(&last_stage(&oracle, 2), |s| s[0] * s[1], 9.0);
}

#[test]
fn bad_parameters_are_refused_by_name() {
    let gbm = || Gbm::builder(&[1.0; 3], &[1.0]);
    let cases = [
        (
            gbm().correlation(Correlation::Uniform(-0.9)).build().err(),
            "not positive semidefinite for 3 assets",
        ),
        (gbm().volatility(&[0.1, 0.2]).build().err(), "volatility has 2 entries, but must have 3"),
        (gbm().volatility(&[f64::NAN]).build().err(), "volatility is NaN"),
        (
            Gbm::builder(&[1.0], &[2.0, 1.0]).build().err(),
            "dates must increase, but 2 is followed by 1",
        ),
        (
            GaussianVar::builder(2).covariance(square(&[1.0, 2.0, 2.0, 1.0])).build().err(),
            "covariance is not positive semidefinite",
        ),
        (
            GaussianVar::builder(2).covariance(square(&[1.0, 0.5, 0.0, 1.0])).build().err(),
            "must be symmetric",
        ),
        (GaussianVar::builder(usize::MAX).build().err(), "from 1 to 10000"),
        (
            MarkovChain::new(&[0.5, 0.5], square(&[0.5, 0.5, 0.5, 0.25])).err(),
            "transition[1] sums to 0.75",
        ),
    ];
    for (error, expected) in cases {
        let message = error.expect(expected).to_string();
        assert!(message.contains(expected), "{message}");
    }
}
