//! The control and risk applications against exact solvers and known answers.

mod common;

use common::{parse, seeded};
use mcco_apps::commands::{self, Options};
use mcco_apps::files::{ProblemFile, example};
use mcco_apps::{Control, ControlTables, LinearSystem, Lqr, NestedRisk, RiskAverseLqr};
use mcco_benches::exact::{self, Tables};
use mcco_estimate::{Integrands, Nest, Noise, Problem, Status, Tolerance, estimate_vector};
use mcco_gradient::{check_derivatives, gradient_with};
use mcco_oracle::nalgebra::{DMatrix, DVector};
use mcco_oracle::{GaussianVar, MarkovChain};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], allowed: f64) {
    assert!(
        found.len() == expected.len()
            && found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= allowed),
        "{found:?}, not {expected:?}"
    );
}

#[track_caller]
fn assert_estimates(problem: &dyn Problem, tolerance: f64, truth: &[f64]) {
    let result = estimate_vector(problem, tolerance, &seeded()).unwrap();
    assert_eq!(result.run.status, Status::Converged);
    assert_close(&result.values, truth, 4.0 * tolerance);
}

fn assert_examples_meet(looseness: f64) {
    let falling = example("nested-risk").unwrap().replace("[0.3, 0.5, 0.8]", "[0.8, 0.5, 0.3]");
    let cases = [
        (example("lqr").unwrap(), 0.05, 15.262467),
        (example("inventory").unwrap(), 0.02, 8.085175),
        (example("inventory-risk-averse").unwrap(), 0.02, 9.233410),
        (example("nested-risk").unwrap(), 0.002, 0.853254),
        (&falling, 0.002, exact::nested_risk(&risk_noise(), &[0.8, 0.5, 0.3], &[0.5, 0.3, 0.2])),
    ];
    cases.into_iter().for_each(|(text, tolerance, truth)| {
        assert_estimates(parse(text).runnable().unwrap().problem(), looseness * tolerance, &[truth])
    });
}

#[test]
fn the_example_files_meet_loose_tolerances() {
    assert_examples_meet(4.0);
}

#[test]
#[ignore = "runs at full size in `cargo xtask repro tests`"]
fn the_example_files_meet_their_tolerances() {
    assert_examples_meet(1.0);
}

fn risk_noise() -> GaussianVar {
    let covariance = DMatrix::from_row_slice(3, 3, &[0.9, 0.1, 0.0, 0.1, 0.5, 0.0, 0.0, 0.0, 0.2]);
    let transition = DMatrix::from_row_slice(3, 3, &[0.5, 0.0, 0.0, 0.0, 0.3, 0.0, 0.0, 0.1, 0.2]);
    let start = GaussianVar::builder(3)
        .initial_mean(&[0.1, 0.2, 0.3])
        .initial_covariance(covariance.clone());
    start.mean(&[0.0, 0.1, 0.25]).transition(transition).covariance(covariance).build().unwrap()
}

#[test]
#[ignore = "runs at full size in `cargo xtask repro tests`"]
fn both_optima_are_found() {
    let (risk, regulator) =
        (parse(example("nested-risk").unwrap()), parse(example("lqr-risk-averse").unwrap()));
    let options = Options::default();
    let optimum = |file: &ProblemFile| {
        commands::optimize(file.runnable().unwrap(), &options, &seeded().max_scenarios(30_000_000))
            .unwrap()
            .x
    };
    assert_close(
        &[exact::nested_risk(&risk_noise(), &[0.3, 0.5, 0.8], &optimum(&risk))],
        &[0.803829],
        0.002,
    );
    assert_close(&optimum(&regulator), &[0.85901, 0.85134, 0.76389], 0.02);
    let at_optimum = mcco_estimate::estimate_with(
        regulator.runnable().unwrap().problem(),
        0.002,
        &seeded().at(&[0.85901, 0.85134, 0.76389]),
    )
    .unwrap();
    assert_close(&[at_optimum.value], &[3.167384], 0.008);
}

#[test]
fn the_risk_gradient_is_found() {
    let (risk, options) =
        (parse(example("nested-risk").unwrap()), Options::from(Tolerance::Absolute(0.01)));
    assert_close(
        &commands::gradient(risk.runnable().unwrap(), &options, &seeded()).unwrap().gradient,
        &[1.532905, 0.979687, 1.069246],
        0.04,
    );
}

/// Signs that are neither Gaussian nor Markov: two fair ones, and then their product. A state is
/// the value, `low` or `high`, and the product so far.
fn parity_noise(low: f64, high: f64) -> Nest {
    (0..3).fold(Nest::new(), |nest, stage| {
        let draw = move |parent: &[f64], noise: &mut Noise, state: &mut [f64]| {
            let so_far = parent.get(1).copied().unwrap_or(1.0);
            let sign = if stage == 2 { so_far } else { (noise.uniform() - 0.5).signum() };
            state.copy_from_slice(&[if sign > 0.0 { high } else { low }, so_far * sign]);
        };
        nest.vector_stage(2, 1, draw, |_, _, _, _| {})
    })
}

#[test]
fn each_application_takes_noise_that_is_neither_gaussian_nor_markov() {
    // With A = 0 only the last disturbance is foreseen, and half of it is cancelled: 1 + 1 + ½.
    let [zero, one] = [0.0, 1.0].map(|entry| DMatrix::from_element(1, 1, entry));
    let system = LinearSystem::new(zero, one.clone(), one.clone(), one.clone(), one).unwrap();
    assert_estimates(&Lqr::new(&system, parity_noise(-1.0, 1.0), 3).unwrap(), 0.003, &[2.5]);

    // A wrong guess of the next outcome costs 1. Only the second guess can be sure.
    let guesses = vec![vec![vec![0, 1], vec![1, 0]]; 2];
    let tables = ControlTables::new(&[vec![0.0; 2], vec![1.0; 2]], &[0.0, 1.0], &guesses).unwrap();
    assert_estimates(&Control::new(tables, parity_noise(0.0, 1.0), 3, 0).unwrap(), 0.003, &[0.5]);

    // After a first sign of +1 the other two add up to ±2, and after −1 to 0.
    let inner = 2f64.cosh().ln();
    let truth = 2.0 * (((0.5 * (1.0 + inner)).exp() + (-0.5f64).exp()) / 2.0).ln();
    assert_estimates(
        &NestedRisk::new(parity_noise(-1.0, 1.0), &[0.5, 1.0, 3.0], &[1.0]).unwrap(),
        0.005,
        &[truth],
    );
}

fn random_matrix(rows: usize, columns: usize, scale: f64, noise: &mut Noise) -> DMatrix<f64> {
    DMatrix::from_fn(rows, columns, |_, _| scale * (2.0 * noise.uniform() - 1.0))
}

fn random_square(size: usize, scale: f64, noise: &mut Noise) -> DMatrix<f64> {
    let root = random_matrix(size, size, scale, noise);
    &root * root.transpose()
}

fn random_noise(dim: usize, noise: &mut Noise) -> GaussianVar {
    let start = GaussianVar::builder(dim)
        .initial_mean(random_matrix(dim, 1, 1.0, noise).as_slice())
        .initial_covariance(random_square(dim, 0.5, noise));
    start
        .mean(random_matrix(dim, 1, 0.5, noise).as_slice())
        .transition(random_matrix(dim, dim, 0.5, noise))
        .covariance(random_square(dim, 0.5, noise))
        .build()
        .unwrap()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 12, max_shrink_iters: 0, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn random_regulators_agree_with_riccati(seed: u64, m in 1usize..4, n in 1usize..3, stages in 2usize..5) {
        let noise = &mut Noise::new(seed, 0);
        let matrices = [random_matrix(m, m, 0.8, noise), random_matrix(m, n, 1.0, noise), random_square(m, 1.0, noise), random_square(n, 1.0, noise) + 0.2 * DMatrix::identity(n, n), random_square(m, 1.0, noise)];
        let ([a, b, q, r, terminal], process) = (matrices.clone(), random_noise(m, noise));
        let (system, (value, gain)) = (LinearSystem::new(a, b, q, r, terminal).unwrap(), exact::lqr(&matrices, &process, stages));
        let regulator = Lqr::new(&system, &process, stages).unwrap();
        assert_estimates(&regulator, 0.005 * value, &[value]);
        let state = random_matrix(m, 1, 1.0, noise);
        let action = -gain * DVector::from_vec([state.as_slice(), state.as_slice(), &[1.0]].concat());
        assert_estimates(&regulator.first_action(state.as_slice()).unwrap(), 0.005, action.as_slice());
        let averse = RiskAverseLqr::new(&system, &process, stages, 0.02).unwrap();
        check_derivatives(&averse, &averse.decision()).unwrap();
    }

    #[test]
    fn random_control_problems_agree_with_dynamic_programming(seed: u64, states in 1usize..4, stages in 1usize..5, averse: bool) {
        let (noise, actions, outcomes) = (&mut Noise::new(seed, 0), 3, 2);
        let mut pick = |count: usize| (noise.uniform() * count as f64) as usize;
        let tables = Tables {
            cost: (0..states).map(|_| (0..actions).map(|_| pick(100) as f64 / 50.0).collect()).collect(),
            terminal_cost: (0..states).map(|_| pick(100) as f64 / 50.0).collect(),
            next_state: (0..states).map(|_| (0..actions).map(|_| (0..outcomes).map(|_| pick(states)).collect()).collect()).collect(),
            allowed: (0..outcomes).map(|outcome| (0..actions).map(|action| action == outcome || pick(2) == 0).collect()).collect(),
        };
        let [p, q, r] = [(); 3].map(|()| pick(101) as f64 / 100.0);
        let chain = MarkovChain::new(&[p, 1.0 - p], DMatrix::from_row_slice(2, 2, &[q, 1.0 - q, r, 1.0 - r])).unwrap();
        let (start, aversion) = (pick(states), averse.then_some(0.5));
        let (value, q_values) = exact::control(&tables, &chain, stages, start, aversion);
        let checked = ControlTables::new(&tables.cost, &tables.terminal_cost, &tables.next_state).unwrap().with_allowed(&tables.allowed).unwrap();
        let control = aversion.into_iter().try_fold(Control::new(checked, &chain, stages, start).unwrap(), Control::with_risk_aversion).unwrap();
        assert_estimates(&control, 0.01, &[value]);
        if stages > 1 {
            assert_estimates(&control.first_q_values(&[1.0]).unwrap(), 0.01, &q_values[1]);
            prop_assert!(tables.allowed[1][control.best_action(1, &q_values[1]).unwrap()]);
        }
    }

    #[test]
    fn random_nested_risks_agree_with_the_closed_form(seed: u64, aversion in prop::collection::vec(0.2..1.0f64, 1..4), weight in 0.0..1.0f64) {
        let (process, weights) = (random_noise(2, &mut Noise::new(seed, 0)), [weight, 1.0 - weight]);
        let (risk, exact) = (NestedRisk::new(&process, &aversion, &weights).unwrap(), |weights: [f64; 2]| exact::nested_risk(&process, &aversion, &weights));
        assert_estimates(&risk, 0.003, &[exact(weights)]);
        check_derivatives(&risk, &weights).unwrap();
        // The risk is quadratic in the weights, so this difference is exact.
        let slope = (exact([weight + 1.0, weights[1]]) - exact([weight - 1.0, weights[1]])) / 2.0;
        assert_close(&gradient_with(&risk, 0.01, &seeded()).unwrap().gradient[..1], &[slope], 0.04);
    }
}
