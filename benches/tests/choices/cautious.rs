//! Shortfalls, quantiles and deviations.

use mcco_benches::choices::cautious::{KINDS, NESTED_SHORTFALL, nested_shortfall, random};

use super::*;

/// The normal quantile at 0.9.
const DECILE: f64 = 1.281_551_565_5;

#[test]
fn a_random_problem_of_each_kind_is_solved() {
    for case in (100 * KINDS..101 * KINDS).map(random) {
        let found = case.run(TOLERANCE, &seeded()).unwrap();
        assert_near(&found, case.best);
        assert_eq!(found.estimate.std_error == 0.0, case.name == "finite", "{}", case.name);
    }
}

#[test]
fn paths_go_where_forty_tails_compound() {
    let (file, value) = nested_shortfall(40);
    assert_near(&solve(&file), value);
    let found = solve(&parse(NESTED_SHORTFALL)).estimate;
    assert!(found.bracket.is_none_or(|own| own.lower - 4.0 * own.lower_std_error < 38.6105
        && 38.6105 < own.upper + 4.0 * own.upper_std_error));
}

#[test]
fn listed_outcomes_give_the_least_quantile_and_split_an_atom() {
    for (summary, exact) in [
        ("quantile(next, 0.7)", 1.0),
        ("quantile(next, 0.71)", 10.0),
        ("cvar(next, 0.5)", 14.4),
        ("-cvar(-next, 0.2)", 2.125),
        ("expect((next - inner)^2)", 211.41),
    ] {
        let found = solve(&model(&format!(
            "stage = [{{ value = '{summary}' }}, {{ draw = 'k = categorical([7, 2, 1])', value = '[1, 10, 50][k]' }}]"
        )));
        assert!((found.estimate.value - exact).abs() < 1e-9, "{summary}: {:?}", found.estimate);
    }
}

#[test]
fn a_sampled_law_may_have_atoms_or_a_rare_loss() {
    let nest = |summary: &str, draw: &str| {
        solve(&model(&format!(
            "stage = [{{ value = '{summary}' }}, {{ draw = 'x = {draw}', value = 'x' }}]"
        )))
    };
    // Poisson's chances up to 4 and 5 add up to 0.815 and 0.916.
    assert_near(&nest("quantile(next, 0.87)", "poisson(3)"), 5.0);
    assert_near(&nest("cvar(next, 0.2)", "max(normal(), 0)"), density(0.0) / 0.8);
    assert_near(
        &nest("cvar(next, 0.9)", "normal() + 1e5 * (uniform() < 1e-6)"),
        density(DECILE) / 0.1 + 1.0,
    );
}

#[test]
fn a_certain_next_stage_has_no_deviation() {
    let file = model(
        "stage = [{ draw = 'x = uniform()', value = 'inner + sqrt(expect((next - inner)^2))' }, { value = '2 * x' }]",
    );
    assert_near(&solve(&file), 1.0);
}

#[test]
fn sensitivities_pass_through_a_shortfall_and_its_level() {
    let file = model(
        "parameters = { spread = 2, level = 0.9 }
        stage = [{ draw = 'x = 0', value = 'cvar(next, level)' }, { repeat = 3, draw = 'x = normal(0, spread)', value = 'x + cvar(next, level)' }]",
    );
    let shortfall = density(DECILE) / 0.1;
    assert_slopes(
        &file,
        &[("spread", 3.0 * shortfall), ("level", 6.0 * (shortfall - DECILE) / 0.1)],
    );
}

#[test]
fn optimize_finds_the_order_of_least_shortfall() {
    let file = model(
        "decision.order = { start = 0.1, min = 0, max = 50 }
        stage = [{ value = 'cvar(next, 0.8)' }, { draw = 'demand = uniform()', value = 'max(order - demand, 3 * (demand - order))' }]",
    );
    let found = commands::optimize(file.runnable().unwrap(), &options(), &seeded()).unwrap();
    // The costs at the two ends of the demand are equal there.
    assert!(found.status == Status::Complete && (found.x[0] - 0.75).abs() < 0.02, "{found:?}");
}
