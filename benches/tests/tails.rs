//! Tails of losses against closed forms and quadrature.

mod common;

use common::{assert_accurate, assert_near, changed, parse, seeded, to};
use mcco_apps::commands;
use mcco_apps::files::ProblemFile;
use mcco_benches::answers::{SKEWED, tails};
use mcco_estimate::{Error, Status, Tolerance};
use mcco_guided::Risk;

fn run(file: &ProblemFile, level: f64, tolerance: f64) -> Result<Risk, Error> {
    let mut options = to(Tolerance::Absolute(tolerance));
    options.level = Some(level);
    commands::risk(file.runnable().unwrap(), &options, &seeded())
}

#[track_caller]
fn assert_gives(file: &ProblemFile, level: f64, tolerance: f64, truths: [f64; 2]) {
    let risk = run(file, level, tolerance).unwrap();
    let found = [risk.value_at_risk, risk.expected_shortfall].map(|answer| answer.unwrap().value);
    assert!(
        risk.run.status == Status::Converged
            && found
                .iter()
                .zip(truths)
                .all(|(found, truth)| (found - truth).abs() < 4.0 * tolerance),
        "{found:?}: {:?}",
        risk.run
    );
}

#[test]
fn one_run_of_each_reference_is_near_its_truth() {
    assert_near(&tails());
}

#[test]
#[ignore = "runs at full size in `cargo xtask repro tests`"]
fn the_references_are_met_and_covered() {
    assert_accurate(&tails(), 8, 0.85);
}

#[test]
fn the_references_take_few_scenarios() {
    for (case, most) in [(0, 5e6), (3, 1e7)] {
        assert!(tails()[case].scores(0..8).unwrap().0[0].scenarios <= most);
    }
}

#[test]
fn a_state_may_have_fifty_coordinates() {
    assert_gives(&parse(&SKEWED.replace("= 20", "= 50")), 0.99, 0.03, [1.523078, 1.615601]);
}

#[test]
fn a_loss_may_need_no_inner_mean_and_the_level_may_be_low() {
    let normal = parse("kind = 'model'\n[[stage]]\ndraw = 'z = normal()'\nvalue = 'z'");
    assert_gives(&normal, 0.9999, 0.01, [3.719016, 3.958480]);
    assert_gives(&normal, 0.1, 0.002, [-1.281552, 0.194998]);
}

#[test]
fn atoms_get_the_lower_quantile_and_a_share_of_the_shortfall() {
    let listed = parse("kind = 'model'
        stage = [{ draw = 'k = categorical([0.9, 0.095, 0.005 - 1e-7, 1e-7])', value = 'inner' }, { draw = 'y = [0, 1, 3, 1e5][k] + normal()', value = 'y' }]");
    assert_gives(&listed, 0.99, 1e-4, [1.0, 2.99997]);
    assert_gives(&listed, 0.9, 1e-4, [0.0, 1.199997]);
}

#[test]
fn a_poor_fit_costs_no_bias() {
    let (mut options, file) = (to(Tolerance::Absolute(0.005)), changed("portfolio-loss", &[]));
    options.max_degree = Some(0);
    let risk = commands::risk(file.runnable().unwrap(), &options, &seeded()).unwrap();
    assert!(
        risk.run.status == Status::Converged
            && (risk.value_at_risk.unwrap().value - 1.22054).abs() < 0.02,
        "{:?}",
        risk.run
    );
}

#[test]
fn what_has_no_tail_is_refused() {
    let refusal = |name, level| run(&changed(name, &[]), level, 0.01).unwrap_err().to_string();
    assert!(refusal("american-put", 0.99).contains("is not random"));
    assert!(refusal("portfolio-loss", 99.5).contains("For 99.5%, give 0.995"));
    assert!(refusal("portfolio-loss", 1.0).contains("strictly between 0 and 1"));
}

#[test]
fn an_indicator_of_the_inner_value_is_pointed_to_risk() {
    let file = parse(&mcco_benches::answers::TWO_TAILS.replace("'inner'", "'inner > 0.0805'"));
    let result =
        commands::estimate(file.runnable().unwrap(), &to(Tolerance::Absolute(0.1)), &seeded())
            .unwrap();
    assert!(result.estimate.run.warnings.iter().any(|warning| warning.contains("use `risk`")));
}

#[test]
fn a_payoff_that_few_inner_samples_reach_is_not_taken_for_a_sharp_loss() {
    // The loss is uniform.
    let file = parse(
        "kind = 'model'\nstage = [{ draw = 'z = uniform()', value = 'inner' }, { draw = 'hit = uniform() < z / 1000', value = '1000 * hit' }]",
    );
    assert_gives(&file, 0.9, 0.1, [0.9, 0.95]);
}

#[test]
fn a_loss_that_was_never_seen_confirms_no_share_of_itself() {
    let file = parse(
        "kind = 'model'\nstage = [{ draw = 'z = normal()', value = 'inner' }, { draw = 'y = z + normal()', value = 'max(y - 12, 0)' }]",
    );
    let run = commands::risk(file.runnable().unwrap(), &to(Tolerance::Relative(0.03)), &seeded())
        .unwrap()
        .run;
    assert!(
        run.status == Status::Budget && run.warnings.concat().contains("an absolute tolerance"),
        "{run:?}"
    );
}
