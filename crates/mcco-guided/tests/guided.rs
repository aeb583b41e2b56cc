//! The guided estimator against closed forms.

use mcco_estimate::{Settings, Status, Tolerance::Absolute};
use mcco_gradient::{DualNest, DualNum};
use mcco_guided::{Coordinates, Guided};

fn seeded() -> Settings {
    Settings::new().seed(std::env::var("MCCO_TEST_SEED").map_or(1, |seed| seed.parse().unwrap()))
}

/// Stops one of some uniform draws. With k draws to come the value is v(k) = (1 + v(k − 1)²)/2.
fn best_of(draws: usize) -> DualNest {
    (0..draws).fold(DualNest::new(), |nest, _| {
        nest.stage(
            |_, noise| noise.uniform(),
            |draw, later, _| if later.re > draw { later } else { draw.into() },
        )
    })
}

fn moser(draws: usize) -> f64 {
    (0..draws).fold(0.0, |value, _| (1.0 + value * value) / 2.0)
}

#[test]
fn a_long_stopping_problem_gives_its_value_and_its_thresholds() {
    let result = Guided::new(&best_of(40)).auto(Absolute(2e-4), &seeded()).unwrap();
    assert_eq!(
        (result.estimate.run.status, &result.estimate.run.method[..]),
        (Status::Converged, "guided")
    );
    assert!((result.estimate.value - moser(40)).abs() < 8e-4);
    let guide = result.guide.unwrap();
    assert!((guide.continuation(&Coordinates, 30, &[0.85]).unwrap()[0] - moser(9)).abs() < 0.01);
    assert!(
        guide.continuation(&Coordinates, 39, &[0.5]).is_err()
            && guide.continuation(&Coordinates, 0, &[]).is_err()
    );
}

#[test]
fn short_problems_run_and_auto_leaves_them_to_nesting() {
    for draws in [1, 2] {
        let problem = best_of(draws);
        assert!(
            (Guided::new(&problem).estimate(Absolute(0.002), &seeded()).unwrap().estimate.value
                - moser(draws))
            .abs()
                < 0.008
        );
        assert!(Guided::new(&problem).auto(Absolute(0.002), &seeded()).unwrap().guide.is_none());
    }
}

#[test]
fn a_poor_basis_reports_its_known_bias_and_does_not_converge() {
    // The inner value is ξ₁. A constant fit of 0 loses all of E ξ₁² = 1, and a linear one nothing.
    let walk = |parent: f64, noise: &mut mcco_estimate::Noise| parent + noise.normal();
    let problem = DualNest::new()
        .stage(walk, |_, inner, _| inner.powi(2))
        .stage(walk, |_, inner, _| inner)
        .stage(walk, |xi, _, _| xi.into());
    let poor =
        Guided::new(&problem).max_degree(0).estimate(Absolute(0.01), &seeded()).unwrap().estimate;
    assert!(
        poor.run.status == Status::Budget
            && (poor.bias.unwrap() - 1.0).abs() < 0.4
            && poor.run.warnings[0].contains("leaves a bias"),
        "{poor:?}"
    );
    let good = Guided::new(&problem).estimate(Absolute(0.01), &seeded()).unwrap().estimate;
    assert!(good.run.status == Status::Converged && (good.value - 1.0).abs() < 0.04, "{good:?}");
}

#[test]
fn threads_and_checkpoints_do_not_change_a_bit() {
    let (problem, folder) = (best_of(12), tempfile::tempdir().unwrap());
    let run = |settings: Settings| {
        let mut result = Guided::new(&problem).estimate_paths(200_000, &settings).unwrap();
        result.estimate.run.seconds = 0.0;
        result
    };
    let (unbroken, saving) =
        (run(seeded().threads(1)), seeded().checkpoint(folder.path().join("run")));
    assert_eq!(run(saving.clone().max_scenarios(150_000)).estimate.run.status, Status::Budget);
    assert_eq!([run(saving), run(seeded().threads(7))], [unbroken.clone(), unbroken]);
    let tuned = |threads| {
        Guided::new(&problem)
            .auto(Absolute(5e-4), &seeded().threads(threads))
            .unwrap()
            .estimate
            .value
    };
    assert_eq!(tuned(1), tuned(3));
}
