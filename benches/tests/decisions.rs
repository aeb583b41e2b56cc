//! `optimize` against optima that are known by other means.

mod common;

use common::{changed, parse, seed, seeded};
use mcco_apps::bandit::{CostNoise, paper_instance};
use mcco_apps::commands::{self, Method, Options};
use mcco_apps::files::ProblemFile;
use mcco_benches::decisions::{Case, random, samples};
use mcco_estimate::{Error, Status, Tolerance};
use mcco_gradient::{DualNest, DualNum, Optimum};

fn best(file: &ProblemFile, options: &Options) -> Result<Optimum, Error> {
    commands::optimize(file.runnable().unwrap(), options, &seeded())
}

fn sample(name: &str, changes: &[(&str, &str)]) -> ProblemFile {
    changed(&format!("decisions/{name}"), changes)
}

fn model(keys: &str, draw: &str, value: &str) -> ProblemFile {
    parse(&format!("kind = 'model'\n{keys}\n[[stage]]\ndraw = '{draw}'\nvalue = '{value}'"))
}

fn assert_solved(cases: impl IntoIterator<Item = Case>) {
    let mut gaps = Vec::new();
    for (case, number) in cases.into_iter().zip(0..) {
        let own = case.run(0.005, &seeded().seed(1000 * seed() + number)).unwrap();
        assert!(own.is_complete && own.shortfall < 2.0, "{}: {own:?}", case.text);
        gaps.extend(own.is_within_gap);
    }
    assert!(gaps.iter().filter(|&&holds| !holds).count() <= 3 + gaps.len() / 20, "{gaps:?}");
}

#[test]
fn the_objectives_of_the_samples_have_their_known_optima() {
    let known = [
        -261.3658, -199_771.5, 500.0, 0.25, 1.39, 567.8898, 7.77685, 12.57263, 9.82459, 333.63,
        -510.2369, 1251.816, 53.44855, 14.00325, -0.322_981, 3.12766,
    ];
    for (case, known) in samples().into_iter().zip(known) {
        assert!((case.best / known - 1.0f64).abs() < 5e-5, "{}: {}", case.name, case.best);
    }
}

#[test]
fn every_sample_is_solved() {
    assert_solved(samples());
}

#[test]
fn random_problems_are_solved_in_any_units() {
    assert_solved((0..48).map(|number| random(48 * seed() + number)));
}

#[test]
fn multipliers_are_the_slopes_of_the_best_value() {
    let at = |budget| best(&changed("budget", &[("budget", budget)]), &0.05.into()).unwrap();
    let slope = (at("510").value.unwrap() - at("490").value.unwrap()) / 20.0;
    let (tight, loose) = (&at("500").constraints[0], &at("5000").constraints[0]);
    assert!(tight.binds && (tight.multiplier - slope).abs() < 0.03, "{tight:?}, not {slope}");
    assert!(!loose.binds && loose.multiplier == 0.0 && loose.name == "sum(cost * order) <= budget");
}

#[test]
fn the_errors_of_a_decision_are_about_as_large_as_it_says() {
    let file = sample("newsvendor", &[]);
    let square = |own: u64| {
        let settings = seeded().seed(1000 * seed() + own);
        let found =
            commands::optimize(file.runnable().unwrap(), &Options::default(), &settings).unwrap();
        ((found.x[0] - 105.067) / found.x_std_error.unwrap()[0]).powi(2)
    };
    let mean = (0..100).map(square).sum::<f64>() / 100.0;
    assert!((0.2..1.7).contains(&mean), "{mean}");
}

#[test]
fn an_objective_without_a_bound_is_never_complete() {
    let mut on_a_budget = Options::default();
    on_a_budget.max_scenarios = Some(10_000_000);
    let slow = model("decision.x = { start = 1, min = 1 }", "z = normal()", "z - log(x)");
    let valley = model("decision.x = [0, 0]", "z = normal()", "(x[0] + x[1] - z)^2 - 0.1 * x[0]");
    let cases = [
        (sample("far-start", &[("salvage", "5")]), "`copies` rises"),
        (slow, "`x` rises"),
        (valley, "`x[0]` rises and `x[1]` falls"),
    ];
    for (file, direction) in cases {
        for options in [&Options::default(), &on_a_budget] {
            let found = best(&file, options).unwrap();
            assert!(
                found.status == Status::Budget && found.warnings.concat().contains(direction),
                "{found:?}"
            );
        }
    }
}

#[test]
fn a_sample_without_a_bound_is_not_taken_for_the_objective() {
    // In a small sample the rare loss is missing, and more is always better.
    let file = model(
        "decision.x = 1e-6",
        "z = normal(1); rare = bernoulli(1e-6)",
        "1e6 * rare * x^2 - 6 * z * x",
    );
    let found = best(&file, &Options::default()).unwrap();
    assert!(found.status == Status::Complete && (found.x[0] - 3.0).abs() < 0.3, "{found:?}");
}

#[test]
fn awkward_shapes_have_their_known_optima() {
    let pack = "goal = 'maximize'\nsubject_to = '[12, 7, 11, 8, 9, 6, 14, 5, 10, 13] @ x <= 40'
        decision.x = { start = 'zeros(10)', min = 0, max = 1, integer = true }";
    let cases = [
        // A saddle of the third order, a curved valley, a ridge of kinks and a knapsack
        ("decision.x = [0, 0, 0]", "z - prod(x) + 0.1 * sum(x^4)", -3.906_25),
        ("decision.x = [-1.2, 1]", "100 * (x[1] - x[0]^2)^2 + (1 - x[0] + 0.1 * z)^2", 0.01),
        ("decision.x = [5, -3]", "10 * abs(x[0] - x[1]) + 0.1 * (sum(x) - z - 4)^2", 0.1),
        (pack, "([24, 13, 23, 15, 16, 11, 27, 9, 21, 25] + z) @ x", 81.0),
    ];
    for (keys, value, known) in cases {
        let found = best(&model(keys, "z = normal()", value), &Options::default()).unwrap();
        assert!(
            found.status == Status::Complete && (found.value.unwrap() / known - 1.0).abs() < 0.02,
            "{found:?}"
        );
    }
}

#[test]
fn constraints_that_nothing_meets_are_bad_input() {
    let whole =
        "subject_to = '2 * sum(x) == 3'\ndecision.x = { start = [0, 0], min = 0, integer = true }";
    for file in [sample("risk-limit", &[("limit", "0.05")]), model(whole, "", "sum(x)")] {
        let refusal = best(&file, &Options::default()).unwrap_err();
        assert!(
            matches!(refusal, Error::Invalid(_))
                && refusal.to_string().contains("met by no decision")
        );
    }
}

#[test]
fn a_best_at_the_edge_of_the_domain_or_of_0_is_not_complete_and_says_why() {
    let edge = model("decision.x = 1", "z = normal(x, x - 0.5)", "z + 1");
    let zero = model("decision.x = 1", "", "(x - 0.1)^4");
    for (file, why) in [(edge, "cannot be evaluated"), (zero, "absolute tolerance")] {
        let found = best(&file, &Options::default()).unwrap();
        let is_right =
            found.status == Status::Complete && (found.value.unwrap() - 1.5).abs() < 0.02;
        assert!(
            is_right || (found.status == Status::Budget && found.warnings.concat().contains(why)),
            "{found:?}"
        );
    }
}

#[test]
fn a_budget_is_spent_on_a_finer_decision_and_a_tiny_one_warns() {
    let on = |scenarios, tolerance| {
        let mut options = Options::default();
        (options.max_scenarios, options.tolerance) = (Some(scenarios), tolerance);
        best(&sample("newsvendor", &[]), &options).unwrap()
    };
    let (ample, tiny) = (on(10_000_000, None), on(3000, None));
    assert!(ample.status == Status::Complete && (ample.x[0] - 105.067).abs() < 0.03, "{ample:?}");
    assert!(ample.scenarios <= 10_000_000 && ample.warnings.is_empty(), "{ample:?}");
    assert!(tiny.status == Status::Complete && tiny.warnings.concat().contains("may be far"));
    assert_eq!(on(3000, Some(Tolerance::default())).status, Status::Budget);
}

#[test]
fn every_method_finds_the_best_of_closures() {
    let misfit = DualNest::new()
        .stage(|_, noise| noise.normal(), |xi, inner, _| (inner - 2.0 * xi).powi(2))
        .stage(|xi, noise| xi + noise.normal(), |xi, _, x| x[0] * xi)
        .with_decision(&[0.0]);
    for method in [Method::Auto, Method::Coupled, Method::Mlmc, Method::Saa, Method::Guided] {
        let mut options = Options::from(0.05);
        options.method = method;
        let found = commands::optimize(&misfit, &options, &seeded()).unwrap();
        assert!(found.status == Status::Complete && (found.x[0] - 2.0).powi(2) < 0.1, "{found:?}");
    }
}

#[test]
fn the_bandit_reaches_the_papers_minimum() {
    let found = best(&changed("bandit", &[]), &0.15.into()).unwrap();
    let terms = paper_instance(CostNoise::Gaussian);
    let (value, _) = terms.build().unwrap().exact(&found.x).unwrap();
    assert!(found.status == Status::Complete && value < 4.176_484 + 0.15, "{found:?}");
}

#[test]
fn two_hundred_decisions_in_unlike_units_are_found() {
    let keys = "parameters.units = '10^(4 * sin(arange(200)))'\ndecision.x = 'zeros(200)'";
    let file = model(keys, "z = normal(0, 1, 200)", "(z @ (cumsum(x / units) - 1))^2 / 200 + 1");
    let found = best(&file, &0.02.into()).unwrap();
    let sums = found.x.iter().zip(0..).scan(0.0, |sum, (x, k)| {
        *sum += x / 10f64.powf(4.0 * f64::from(k).sin());
        Some(*sum)
    });
    let shortfall = sums.map(|sum| (sum - 1.0).powi(2)).sum::<f64>() / 200.0;
    assert!(
        found.status == Status::Complete && shortfall < 0.04,
        "{shortfall} {:?}",
        found.warnings
    );
}

#[test]
fn a_descent_by_steps_follows_the_goal_and_refuses_constraints() {
    let mut options = Options::default();
    (options.steps, options.max_scenarios) = (Some(200), Some(200_000));
    let hill = model("goal = 'maximize'\ndecision.x = 0", "z = normal(1)", "5 - (x - z)^2");
    let found = best(&hill, &options).unwrap();
    assert!(
        (found.x[0] - 1.0).abs() < 0.05
            && (found.value.unwrap() - 4.0).abs() < 0.1
            && found.gap.is_none()
    );
    assert!(
        best(&changed("budget", &[]), &options)
            .unwrap_err()
            .to_string()
            .contains("would be ignored")
    );
}

#[test]
fn bad_goals_and_constraints_are_refused_by_name() {
    let cases = [
        ("goal = 'most'", "minimize"),
        ("subject_to = ['x < 1']", "one comparison by <=, >= or =="),
        ("subject_to = ['0 <= x <= 1']", "two constraints"),
        ("subject_to = ['x <= z']", "the name `z` is not known"),
        ("subject_to = ['x <= normal()']", "only the decision and the parameters"),
        ("subject_to = ['floor(x) <= 1']", "must be continuous"),
        ("subject_to = ['x <= ones(2000)']", "at most 1,000"),
        ("parameters.subject_to = ['x <= 1']", "Move it to the top"),
        ("parameters.goal = 'maximize'", "Move it to the top"),
        (
            "decision.y = { start = 0, min = 0.2, max = 0.8, integer = true }",
            "none lies from 0.2 to 0.8",
        ),
    ];
    for (keys, expected) in cases {
        let text = format!(
            "kind = 'model'\ndecision.x = 0\n{keys}\n[[stage]]\ndraw = 'z = normal()'\nvalue = 'x'"
        );
        let message = ProblemFile::parse(text.as_bytes(), "test.toml").err().unwrap().to_string();
        assert!(message.contains(expected), "{message}");
    }
}
