//! Problems with no last stage.

use mcco_benches::choices::endless::{JOB_SEARCH, KINDS, random};

use super::*;

/// After a first stage that sets `x`.
fn for_ever(start: &str, draw: &str, value: &str) -> ProblemFile {
    model(&format!(
        "stage = [{{ draw = 'x = {start}', value = 'inner' }}, {{ repeat = inf, draw = '{draw}', value = '{value}' }}]"
    ))
}

/// The least wage that is taken.
fn reservation(patience: f64, benefit: f64) -> f64 {
    (1.0 - (1.0 - patience * (patience + 2.0 * (1.0 - patience) * benefit)).sqrt()) / patience
}

fn assert_solves(kinds: &[u64]) {
    for case in kinds.iter().map(|kind| random(100 * KINDS + kind)) {
        assert_near(&case.run(TOLERANCE, &seeded()).unwrap(), case.best);
    }
}

#[test]
fn random_problems_of_the_quick_kinds_are_solved() {
    assert_solves(&[0, 2, 3, 6, 10]);
}

#[test]
#[ignore = "runs at full size in `cargo xtask repro tests`"]
fn random_problems_are_solved() {
    assert_solves(&[1, 5, 7]);
}

#[test]
fn a_job_search_has_its_closed_form_at_any_patience() {
    let value = |patience, benefit| 0.5 * (1.0 + reservation(patience, benefit).powi(2));
    for patience in [0.5, 0.999] {
        assert_near(&solve(&with(JOB_SEARCH, &[("patience", patience)])), value(patience, 0.2));
    }
    let slopes = [("patience", value(0.95 + 1e-7, 0.2)), ("benefit", value(0.95, 0.2 + 1e-7))];
    assert_slopes(
        &parse(JOB_SEARCH),
        &slopes.map(|(name, moved)| (name, (moved - value(0.95, 0.2)) / 1e-7)),
    );
}

#[test]
fn a_payment_that_comes_late_is_not_cut_off() {
    let late = 1e6 * 0.9f64.powi(119);
    for (value, exact) in [
        ("z + 1e6 * (x == 120) + 0.9 * inner", 5.0 + late),
        ("1e6 * z * (x >= 120) + 0.9 * inner", 5.0 * late),
        ("max(z + 1e6 * (x >= 120), 0.9 * inner)", late),
    ] {
        assert_near(&solve(&for_ever("0", "x = x + 1; z = uniform()", value)), exact);
    }
}

#[test]
fn growth_below_the_discount_has_a_value_and_growth_above_it_has_a_warning() {
    let growth = libm::exp(0.025);
    assert_near(
        &solve(&for_ever("1", "x = x * lognormal(0.02, 0.1)", "x + 0.8 * inner")),
        growth / (1.0 - 0.8 * growth),
    );
    // In the first, a typical path shrinks beside its discount. In the second it always pays to wait.
    for (draw, value) in [
        ("x = x * lognormal(0.21, 0.25)", "x + 0.8 * inner"),
        ("x = 1.3 * x", "max(x, 0.8 * inner)"),
    ] {
        let run = solve(&for_ever("1", draw, value)).estimate.run;
        assert!(
            run.status == Status::Budget
                && run.warnings.iter().any(|own| own.contains("no finite value")),
            "{run:?}"
        );
    }
}

#[test]
fn wide_states_and_vector_values_go_on_for_ever() {
    let squares: f64 =
        (0..400).map(|stage| 0.8f64.powi(stage) * (1.0 - 0.25f64.powi(stage + 1)) / 0.75).sum();
    assert_near(
        &solve(&for_ever("zeros(4)", "x = normal(0.5 * x, 1)", "sum(x^2) + 0.8 * inner")),
        4.0 * squares,
    );
    let file = model(
        "terminal = [0, 0]
        stage = [{ draw = 'x = 0', value = 'inner[1] - inner[0]' }, { repeat = inf, draw = 'x = normal(0.5 * x, 1)', value = '[1, x^2] + 0.8 * inner' }]",
    );
    assert_near(&solve(&file), squares - 5.0);
}

#[test]
fn a_saved_rule_is_the_same_at_any_stage() {
    let file = model(
        "[[stage]]
        draw = 'stock = 0'
        value = 'inner'
        [[stage]]
        repeat = inf
        draw = 'stock = stock - uniform(0, 10); cost = max(stock, -3 * stock)'
        minimize.order = { min = 0, max = 40 }
        update = 'stock = stock + order'
        value = 'cost + 0.7 * inner'",
    );
    let policy =
        commands::policy(file.runnable().unwrap(), &to(Tolerance::Relative(0.003)), &seeded())
            .unwrap();
    let rule = DecisionRule::new(&file, &policy).unwrap();
    for stage in [2, 5, 100_000] {
        let order = rule.choose(stage, &[[3.0, -1.0]]).unwrap()[0][0];
        assert!((order - 8.5).abs() < 0.5, "stage {stage}: {order}");
    }
}

#[test]
fn an_endless_regulator_is_the_limit_of_long_ones() {
    let regulator = |stages: &str| {
        let text = mcco_apps::files::example("lqr")
            .unwrap()
            .replace("stages = 4", &format!("stages = {stages}\ndiscount = 0.8"));
        parse(&if stages == "inf" { text.replace("terminal =", "# ") } else { text })
    };
    let [endless, long] = ["inf", "90"].map(regulator);
    let exact = solve(&endless).estimate;
    assert!(exact.std_error == 0.0 && exact.bracket.unwrap().proven);
    assert_near(&solve(&long), exact.value);
    let [stationary, first] = [endless, long].map(|file| {
        commands::action(file.runnable().unwrap(), &[1.0, -2.0], &options(), &seeded())
            .unwrap()
            .estimate
            .values[0]
    });
    assert!((stationary - first).abs() < 1e-3 * first.abs(), "{stationary} and {first}");
}
