//! A quick version of the accuracy tables in the docs.

use mcco_apps::commands::Method;
use mcco_benches::reference::{Reference, long_horizons, short_horizons};
use mcco_estimate::{Settings, Status};

const SEEDS: u64 = 16;

fn first_seed() -> u64 {
    1000 * std::env::var("MCCO_TEST_SEED").map_or(1, |seed| seed.parse().unwrap())
}

/// With 16 seeds a root mean squared error has a relative error of 0.18, so four of those above the
/// tolerance is 1.7. Six misses of a 95% interval are as rare.
fn assert_accurate(reference: &Reference, method: Method, looser: f64) {
    let score = reference
        .score(method, looser * reference.tolerance, first_seed()..first_seed() + SEEDS)
        .unwrap();
    assert!(
        score.error_ratio < 1.7 && score.covered >= 11 && score.converged == 16,
        "{}, {method}: {score:?}",
        reference.name
    );
}

#[test]
fn tuned_coupled_sums_meet_their_tolerance() {
    short_horizons().iter().for_each(|reference| assert_accurate(reference, Method::Coupled, 2.0));
}

#[test]
fn the_papers_estimators_meet_a_tolerance_too() {
    for method in [Method::Mlmc, Method::Saa] {
        assert_accurate(&short_horizons()[0], method, 10.0);
    }
}

#[test]
fn ten_times_the_accuracy_costs_about_a_hundred_times_the_scenarios() {
    let cost = |tolerance| {
        short_horizons()[0]
            .score(Method::Coupled, tolerance, first_seed()..first_seed() + 3)
            .unwrap()
            .scenarios
    };
    assert!(cost(0.0004) <= 150.0 * cost(0.004));
}

#[test]
fn the_basket_put_converges_within_eighty_million_scenarios() {
    let result = short_horizons()[1]
        .run(Method::Coupled, 0.002, &Settings::new().seed(first_seed()))
        .unwrap();
    assert!(
        result.run.status == Status::Converged && result.run.scenarios <= 80_000_000,
        "{result:?}"
    );
    assert!((result.value - 2.1613).abs() < 0.008);
}

#[test]
fn auto_meets_its_tolerance_on_short_and_long_horizons() {
    short_horizons()[..4]
        .iter()
        .for_each(|reference| assert_accurate(reference, Method::Auto, 1.0));
    long_horizons().iter().for_each(|reference| assert_accurate(reference, Method::Auto, 3.0));
}

#[test]
fn a_poor_basis_reports_its_bias_within_a_factor_of_two() {
    for (index, degree) in [(0, 1), (1, 1), (2, 1), (3, 0)] {
        let (reference, mut options) =
            (&long_horizons()[index], mcco_apps::commands::Options::default());
        (options.method, options.max_degree) = (Method::Guided, Some(degree));
        options.tolerance = Some(mcco_estimate::Tolerance::Absolute(reference.tolerance / 4.0));
        let result = mcco_apps::commands::estimate(
            reference.runnable(),
            &options,
            &Settings::new().seed(first_seed()),
        )
        .unwrap()
        .estimate;
        let ratio = result.bias.unwrap() / (reference.truth - result.value).abs();
        assert!(
            result.run.status == Status::Budget && (0.5..2.0).contains(&ratio),
            "{}: {ratio}, {result:?}",
            reference.name
        );
    }
}
