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
    let scenarios = |method, seed| {
        let result = short_horizons()[1].run(method, 0.002, &Settings::new().seed(seed)).unwrap();
        assert!(
            result.run.status == Status::Converged && (result.value - 2.1613).abs() < 0.008,
            "{result:?}"
        );
        result.run.scenarios
    };
    assert!(scenarios(Method::Auto, first_seed()) <= 80_000_000);
    // One large tree can lengthen a nested run, so the coupled sum is held to it in the median.
    let mut nested: Vec<u64> =
        (0..5).map(|i| scenarios(Method::Coupled, first_seed() + i)).collect();
    nested.sort_unstable();
    assert!(nested[2] <= 80_000_000, "{nested:?}");
}

#[test]
fn auto_meets_its_tolerance_on_short_and_long_horizons() {
    short_horizons()[..4]
        .iter()
        .for_each(|reference| assert_accurate(reference, Method::Auto, 1.0));
    long_horizons().iter().for_each(|reference| assert_accurate(reference, Method::Auto, 3.0));
}

/// The reported bias over the true one, from a run with a poor basis that must not converge.
fn reported_over_true_bias(reference: &Reference, degree: u32) -> f64 {
    let mut options = mcco_apps::commands::Options::default();
    (options.method, options.max_degree) = (Method::Guided, Some(degree));
    options.tolerance = Some(mcco_estimate::Tolerance::Absolute(reference.tolerance / 40.0));
    let result = mcco_apps::commands::estimate(
        reference.runnable(),
        &options,
        &Settings::new().seed(first_seed()),
    )
    .unwrap()
    .estimate;
    assert_eq!(result.run.status, Status::Budget, "{}", reference.name);
    result.bias.unwrap()
        / ((reference.truth - result.value).abs() - 4.0 * result.std_error).max(0.0)
}

#[test]
fn a_poor_basis_never_understates_its_bias() {
    for (index, degree) in [(0, 1), (1, 1), (2, 1), (3, 0)] {
        let ratio = reported_over_true_bias(&long_horizons()[index], degree);
        assert!(ratio >= 1.0, "problem {index}: {ratio}");
    }
}
