use mcco_estimate::{Family, Nest, Plan, Rule, Status, Tolerance, diagnose, estimate_with};

use crate::refusals::assert_refused;
use crate::{assert_near, seeded, sine_chain, square_of_mean, walk};

fn warns(warnings: &[String], about: &str) -> bool {
    warnings.iter().any(|warning| warning.contains(about))
}

#[test]
fn one_seed_gives_one_answer_for_any_number_of_threads() {
    let run = |threads| {
        let mut result =
            estimate_with(&sine_chain(), Tolerance::Relative(0.005), &seeded().threads(threads))
                .unwrap();
        result.run.seconds = 0.0;
        result
    };
    let one = run(1);
    assert_near(&one, (-0.5f64).exp());
    assert!(one.std_error.hypot(one.bias.unwrap()) <= 0.005 * one.value);
    assert_eq!([run(2), run(7)], [one.clone(), one]);
}

#[test]
fn the_bias_of_given_rules_is_measured_and_can_rule_out_convergence() {
    let rules = Family::Given(vec![Rule::coupled(1, 0.6, Some(4)).unwrap()]);
    let result =
        estimate_with(&square_of_mean(), Tolerance::Absolute(0.005).using(rules), &seeded())
            .unwrap();
    assert!((result.bias.unwrap() * 16.0 - 1.0).abs() < 0.35, "{result:?}");
    assert_eq!(result.run.status, Status::Budget);
    assert!(
        warns(&result.run.warnings, "bias alone exceeds")
            && result.interval[0] < result.value - result.bias.unwrap()
    );
}

#[test]
fn an_inner_bias_counts_by_the_slope_above_it() {
    for slope in [0.01, 100.0] {
        let problem = Nest::new()
            .stage(walk, move |_, inner, _| slope * inner)
            .stage(walk, |_, inner, _| inner * inner)
            .stage(walk, |xi, _, _| xi);
        let goal = Tolerance::Absolute(slope)
            .using(Family::Given(vec![Rule::fixed(1).unwrap(), Rule::fixed(8).unwrap()]));
        let diagnosis = diagnose(&problem, goal, &seeded()).unwrap();
        assert!((diagnosis.bias.unwrap() * 8.0 / slope - 1.0).abs() < 0.3, "{diagnosis:?}");
    }
}

#[test]
fn a_root_on_the_flat_side_of_its_kink_is_not_carried_across() {
    // The true inner value is 1. With one child it would be 2, and pass the kink at 1.2.
    let problem = Nest::new()
        .stage(|_, _| 0.0, |_, inner, _| inner.max(1.2))
        .stage(walk, |_, inner, _| inner * inner)
        .stage(walk, |xi, _, _| xi);
    let result = estimate_with(&problem.with_deterministic_start(), 0.01, &seeded()).unwrap();
    assert!(
        result.run.status == Status::Converged && (result.value - 1.2).abs() < 0.02,
        "{result:?}"
    );
}

#[test]
fn a_logarithm_gets_plain_means_when_it_asks() {
    let problem = Nest::new()
        .stage(|_, _| 0.0, |_, inner, _| inner.ln())
        .plain_mean()
        .stage(|_, _| 0.0, |_, inner, _| inner.exp())
        .stage(walk, |xi, _, _| xi);
    let result = estimate_with(&problem, 0.02, &seeded()).unwrap();
    assert_eq!(result.run.plan.rules()[1].max_level(), Some(0));
    assert_near(&result, 0.0);
}

#[test]
fn a_tolerance_out_of_reach_is_never_reported_as_met() {
    let tiny = estimate_with(&sine_chain(), 1e-6, &seeded().max_scenarios(1000)).unwrap();
    assert!(
        tiny.run.status == Status::Budget
            && tiny.run.scenarios <= 1000
            && warns(&tiny.run.warnings, "was not met")
    );
    let early = estimate_with(&sine_chain(), 1e-7, &seeded().max_scenarios(1_000_000_000)).unwrap();
    assert!(
        early.run.status == Status::Budget
            && early.run.scenarios < 200_000_000
            && warns(&early.run.warnings, "budget buys"),
        "{early:?}"
    );
    let zero = estimate_with(
        &Nest::new().stage(walk, |xi, _, _| xi),
        Tolerance::default(),
        &seeded().max_scenarios(1_000_000),
    )
    .unwrap();
    assert_eq!(zero.run.status, Status::Budget);
}

#[test]
fn doubtful_samples_are_warned_of() {
    let cauchy_like = Nest::new().stage(|_, noise| noise.uniform().powi(-2), |xi, _, _| xi);
    assert!(warns(
        &estimate_with(&cauchy_like, Plan::saa(100_000, &[]).unwrap(), &seeded())
            .unwrap()
            .run
            .warnings,
        "heavy tails"
    ));
    let constant =
        estimate_with(&Nest::new().stage(walk, |_, _, _| 0.1), Tolerance::default(), &seeded())
            .unwrap();
    assert!(
        constant.value == 0.1
            && constant.run.status == Status::Converged
            && warns(&constant.run.warnings, "Every sample was equal")
    );
    // The inner mean sits exactly on the jump, so no number of children settles it.
    let on_the_jump = Nest::new()
        .stage(|_, _| 0.0, |_, inner, _| f64::from(inner > 0.0))
        .stage(walk, |xi, _, _| xi);
    assert!(warns(&diagnose(&on_the_jump, 0.01, &seeded()).unwrap().warnings, "do not decay"));
    assert!(
        estimate_with(&sine_chain(), 0.003, &seeded())
            .unwrap()
            .run
            .warnings
            .iter()
            .all(|warning| warning.contains("heavy"))
    );
}

#[test]
fn diagnosis_finds_the_known_levels_of_a_square() {
    let stage = diagnose(&square_of_mean(), 0.01, &seeded()).unwrap().stages.remove(0);
    assert!(stage.mean_rate > 0.85 && stage.variance_rate > 1.7, "{stage:?}");
    for level in &stage.levels[1..] {
        let (size, n) = (0.5f64.powi(level.level as i32), level.samples as f64);
        assert!((level.mean / -size - 1.0).abs() < 4.0 * (2.0 / n).sqrt(), "{level:?}");
        assert!(
            (level.variance / (2.0 * size * size) - 1.0).abs() < 5.0 * (14.0 / n).sqrt(),
            "{level:?}"
        );
    }
}

#[test]
fn bad_tolerances_are_refused() {
    assert_refused(
        estimate_with(&sine_chain(), 0.0, &seeded()),
        "tolerance is 0.0, but must be a finite number above 0",
    );
    assert_refused("1,5%".parse::<Tolerance>(), "such as 0.002 or 0.1%");
    assert_eq!("0.5 %".parse(), Ok(Tolerance::Relative(0.005)));
}
