//! Tolerances and intervals over many seeds.

use mcco_apps::commands::{self, Method, Options};
use mcco_benches::reference::{
    Reference, Score, awkward, long_horizons, models, short_horizons, traps,
};
use mcco_benches::sweep::Case;
use mcco_estimate::{Settings, Status, Tolerance};

fn first_seed() -> u64 {
    1000 * std::env::var("MCCO_TEST_SEED").map_or(1, |seed| seed.parse().unwrap())
}

/// Each entry is a problem, a factor on its tolerance and a number of seeds.
///
/// Over 300 runs, a root mean squared error has a relative error of 0.04 and a coverage of 95% one of
/// 1.3 points. So these limits lie four standard errors from sound runs, and fail an error of 1.3
/// tolerances or a coverage of 85%. No one problem may hide in the pool either.
fn assert_accurate<'a>(method: Method, entries: impl Iterator<Item = (&'a Reference, f64, u64)>) {
    let score = |((reference, looser, seeds), index): ((&Reference, f64, u64), u64)| {
        let first = first_seed() + 1_000_000 * index;
        let score =
            reference.score(method, looser * reference.tolerance, first..first + seeds).unwrap();
        assert!(
            score.error_ratio < 1.7
                && 16 * score.covered as u64 >= 11 * seeds
                && score.converged as u64 == seeds,
            "{}, {method}: {score:?}",
            reference.name
        );
        (score, seeds)
    };
    let scores: Vec<(Score, u64)> = entries.zip(0..).map(score).collect();
    let (pooled, runs) =
        (Score::pooled(&scores), scores.iter().map(|(_, seeds)| *seeds as usize).sum::<usize>());
    assert!(
        runs >= 300 && pooled.error_ratio < 1.1 && 10 * pooled.covered >= 9 * runs,
        "{method}, {runs} runs: {pooled:?}"
    );
}

#[test]
#[ignore = "runs at full size in `cargo xtask repro tests`"]
fn tuned_coupled_sums_meet_their_tolerance() {
    let seeds = |reference: &Reference| {
        if ["loss probability", "geometric-put"].contains(&reference.name) { 16 } else { 56 }
    };
    assert_accurate(
        Method::Coupled,
        short_horizons().iter().map(|reference| (reference, 2.0, seeds(reference))),
    );
}

#[test]
#[ignore = "runs at full size in `cargo xtask repro tests`"]
fn the_papers_estimators_meet_a_tolerance_too() {
    for method in [Method::Mlmc, Method::Saa] {
        assert_accurate(method, [(&short_horizons()[0], 10.0, 300)].into_iter());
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
#[ignore = "runs at full size in `cargo xtask repro tests`"]
fn the_basket_put_converges_within_three_million_scenarios_or_eighty_by_nesting() {
    let scenarios = |method, seed| {
        let result = short_horizons()[1]
            .run(method, 0.002, &Settings::new().seed(first_seed() + seed))
            .unwrap();
        assert!(
            result.run.status == Status::Converged && (result.value - 2.1613).abs() < 0.008,
            "{result:?}"
        );
        result.run.scenarios
    };
    assert!((0..20).all(|seed| scenarios(Method::Auto, seed) <= 3_000_000));
    // One large tree can lengthen a nested run, so the coupled sum is held to it in the median.
    let mut nested: Vec<u64> = (0..5).map(|seed| scenarios(Method::Coupled, seed)).collect();
    nested.sort_unstable();
    assert!(nested[2] <= 80_000_000, "{nested:?}");
}

#[test]
#[ignore = "runs at full size in `cargo xtask repro tests`"]
fn auto_meets_its_tolerance_on_short_long_and_awkward_problems() {
    let references: Vec<Reference> =
        short_horizons().into_iter().take(4).chain(long_horizons()).chain(awkward()).collect();
    assert_accurate(Method::Auto, references.iter().map(|reference| (reference, 1.0, 20)));
}

#[test]
#[ignore = "runs at full size in `cargo xtask repro tests`"]
fn auto_meets_its_tolerance_on_models() {
    assert_accurate(Method::Auto, models().iter().map(|reference| (reference, 1.0, 43)));
}

#[test]
fn one_run_of_each_reference_is_near_its_truth() {
    let guided = long_horizons().into_iter().chain(awkward()).chain(models()).chain(traps());
    let guided = guided.map(|reference| (reference, Method::Auto));
    let nested = short_horizons().into_iter().map(|reference| (reference, Method::Coupled));
    for (reference, method) in guided.chain(nested) {
        let seeds = first_seed()..first_seed() + 1;
        let score = reference.score(method, 2.0 * reference.tolerance, seeds).unwrap();
        assert!(score.converged == 1 && score.error_ratio < 4.0, "{}: {score:?}", reference.name);
    }
}

#[test]
fn a_few_random_problems_are_near_the_exact_answers() {
    let numbers = first_seed()..first_seed() + 10;
    for (number, make) in
        numbers.flat_map(|number| [Case::numbered, Case::model].map(|make| (number, make)))
    {
        let settings = Settings::new().seed(number).max_scenarios(2_000_000);
        let outcome = make(number).run(&settings).unwrap();
        assert!(!outcome.converged || outcome.error <= 4.0, "case {number}: {outcome:?}");
    }
}

fn assert_poor(cases: &[(usize, u32)]) {
    for &(index, degree) in cases {
        let (reference, mut options) = (&long_horizons()[index], Options::default());
        (options.method, options.max_degree) = (Method::Guided, Some(degree));
        options.tolerance = Some(Tolerance::Absolute(reference.tolerance / 40.0));
        let poor =
            commands::estimate(reference.runnable(), &options, &Settings::new().seed(first_seed()))
                .unwrap()
                .estimate;
        let (bias, noise) = (poor.bias.unwrap(), 4.0 * poor.std_error);
        assert!(
            poor.run.status == Status::Budget && bias > 2.0 * noise,
            "{}: {poor:?}",
            reference.name
        );
        assert!(
            (poor.value - reference.truth).abs() <= bias + noise,
            "{}: {poor:?}",
            reference.name
        );
    }
}

#[test]
fn a_poor_basis_does_not_converge_on_a_max_call() {
    assert_poor(&[(0, 1)]);
}

#[test]
#[ignore = "runs at full size in `cargo xtask repro tests`"]
fn a_poor_basis_does_not_converge_and_its_bias_covers_the_truth() {
    assert_poor(&[(0, 1), (1, 1), (2, 1), (3, 0)]);
}

/// Of 100 intervals that each miss one time in 20, 14 miss four standard errors too often.
#[test]
#[ignore = "runs at full size in `cargo xtask repro tests`"]
fn random_problems_converge_to_the_exact_answers() {
    let run = |number| {
        Case::numbered(number).run(&Settings::new().seed(number).max_scenarios(20_000_000)).unwrap()
    };
    let converged: Vec<_> =
        (first_seed()..first_seed() + 100).map(run).filter(|outcome| outcome.converged).collect();
    assert!(
        converged.len() >= 95 && converged.iter().filter(|outcome| !outcome.covered).count() < 14
    );
    assert!(converged.iter().all(|outcome| outcome.error <= 4.0));
}
