//! The optimisers on problems with known minima.

use std::ops::ControlFlow;

use mcco_optim::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::{RngExt, SeedableRng};

/// The gradient of ½·Σ curvatureᵢ·(xᵢ − targetᵢ)², with uniform noise of this size.
fn bowl(target: &[f64], curvature: &[f64], noise: f64) -> impl StochasticGradient<Error = Error> {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    move |x: &[f64], out: &mut [f64]| {
        for i in 0..x.len() {
            out[i] = curvature[i] * (x[i] - target[i]) + noise * rng.random_range(-1.0..1.0);
        }
        Ok(Some(10))
    }
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < tolerance), "{found:?}");
}

#[test]
fn averaged_sgd_reaches_the_statistical_limit() {
    let sgd = Sgd::new(&[0.5]).unwrap().schedule(Schedule::InverseSqrt(10));
    let found = Minimizer::new(sgd, 20_000)
        .output(Output::TailAverage)
        .run(&[5.0], &mut bowl(&[1.0], &[1.0], 1.0))
        .unwrap();
    assert_close(&found.x, &[1.0], 4.0 / (3.0f64 * 10_000.0).sqrt());
    assert_eq!(
        (found.steps, found.cost, found.ending, found.trace.len()),
        (20_000, 200_000, Ending::Steps, 2001)
    );
}

#[test]
fn adam_finds_the_true_minimum_on_a_simplex() {
    // With Lagrange multiplier m, xᵢ = 1 − m/curvatureᵢ sums to 1 at m = 24/13.
    let adam = Adam::new(&[0.02]).unwrap().schedule(Schedule::Inverse(200));
    let found = Minimizer::new(adam, 3000)
        .within(&Simplex)
        .run(&[9.0, 0.0, 0.0], &mut bowl(&[1.0; 3], &[2.0, 3.0, 4.0], 0.0))
        .unwrap();
    assert_close(&found.x, &[1.0 / 13.0, 5.0 / 13.0, 7.0 / 13.0], 1e-6);
    assert!(found.start_was_projected);
}

#[test]
fn adams_first_step_is_its_rate_in_any_units() {
    let mut x = [0.0; 2];
    Adam::new(&[0.1, 2.0]).unwrap().step(&mut x, &[1e-12, -1e9]);
    assert_close(&x, &[-0.1, 2.0], 1e-12);
}

#[test]
fn clipping_ridge_and_softplus_act_as_stated() {
    let sgd = |steps| Minimizer::new(Sgd::new(&[0.1]).unwrap(), steps);
    assert_close(
        &sgd(1).clip(&[2.0]).ridge(&[0.5]).run(&[10.0], &mut bowl(&[0.0], &[1.0], 0.0)).unwrap().x,
        &[10.0 - 1.2],
        1e-12,
    );
    let found = sgd(5000)
        .softplus(&[0, 1])
        .ridge(&[0.5, 0.0])
        .run(&[1.0; 2], &mut bowl(&[4.0, -1.0], &[1.0; 2], 0.0))
        .unwrap();
    assert_close(&found.x, &[2.0, 0.0], 0.01);
    assert!(found.x[1] > 0.0);
}

#[test]
fn the_papers_output_is_uniform_over_the_iterates_before_each_step() {
    let mut counts = [0.0f64; 4];
    for seed in 0..4000 {
        let mut downhill = |_: &[f64], out: &mut [f64]| {
            out[0] = -1.0;
            Ok::<_, Error>(Some(1))
        };
        counts[Minimizer::new(Sgd::new(&[1.0]).unwrap(), 4)
            .output(Output::Uniform(seed))
            .run(&[0.0], &mut downhill)
            .unwrap()
            .x[0] as usize] += 1.0;
    }
    assert_close(&counts, &[1000.0; 4], 4.0 * 750f64.sqrt());
}

#[test]
fn budgets_and_observers_end_a_run() {
    let run = |minimizer: Minimizer<'_>| {
        minimizer
            .run(&[1.0], &mut bowl(&[0.0], &[1.0], 0.0))
            .map(|found| (found.steps, found.ending))
            .unwrap()
    };
    let sgd = || Minimizer::new(Sgd::new(&[0.1]).unwrap(), 100);
    assert_eq!(run(sgd().max_cost(50)), (5, Ending::Budget));
    assert_eq!(
        run(sgd().observe(|now| if now.step == 7 {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        })),
        (7, Ending::Observer)
    );
}

#[test]
fn faults_are_named() {
    let message = |minimizer: Minimizer<'_>, target: f64| {
        minimizer
            .run(&[1.0, 1.0], &mut bowl(&[0.0, target], &[1.0; 2], 0.0))
            .unwrap_err()
            .to_string()
    };
    let sgd = |rates: &[f64]| Minimizer::new(Sgd::new(rates).unwrap(), 10);
    assert_eq!(
        message(sgd(&[0.1]), f64::NAN),
        "the gradient is not finite at step 1: coordinate 2 is NaN"
    );
    assert!(
        message(sgd(&[0.1]).within(&Ball::new(&[0.0; 3], 1.0).unwrap()), 0.0)
            .contains("dimension is 2, but must be 3")
    );
    assert!(
        message(sgd(&[0.1, 0.2]).within(&Simplex), 0.0).contains("the same for all coordinates")
    );
    assert!(Bounds::new(&[1.0], &[f64::NAN]).is_err());
}

#[test]
fn the_smooth_solver_follows_rosenbrocks_valley() {
    let valley = |x: &[f64], out: &mut [f64]| {
        let gap = x[1] - x[0] * x[0];
        out.copy_from_slice(&[-400.0 * gap * x[0] - 2.0 * (1.0 - x[0]), 200.0 * gap]);
        Ok::<_, Error>(100.0 * gap * gap + (1.0 - x[0]).powi(2))
    };
    let found =
        minimize_smooth(valley, &|x: &mut [f64]| x[0] = x[0].min(0.8), &[-1.2, 1.0], 1e-8, 5000)
            .unwrap();
    assert!(found.converged);
    assert_close(&found.x, &[0.8, 0.64], 1e-6);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn projections_are_nearest_points(x in prop::array::uniform4(-3.0..3.0f64), other in prop::array::uniform4(-3.0..3.0f64)) {
        let (ball, bounds) = (Ball::new(&[0.5; 4], 1.5).unwrap(), Bounds::new(&[-1.0; 4], &[0.0, 1.0, 2.0, f64::INFINITY]).unwrap());
        for set in [&Simplex as &dyn FeasibleSet, &ball, &bounds] {
            let (mut nearest, mut inside) = (x, other);
            set.project(&mut nearest);
            set.project(&mut inside);
            prop_assert!((0..4).map(|i| (x[i] - nearest[i]) * (inside[i] - nearest[i])).sum::<f64>() < 1e-9);
        }
        let mut weights = x;
        Simplex.project(&mut weights);
        prop_assert!((weights.iter().sum::<f64>() - 1.0).abs() < 1e-12);
    }
}
