//! Models with choices, with other summaries or with no end, against dynamic programming and closed forms.

mod cautious;
#[path = "../common/mod.rs"]
mod common;
mod endless;

use common::{changed, parse, seed, seeded, to};
use mcco_apps::commands::{self, Chosen, DecisionRule, Options};
use mcco_apps::files::ProblemFile;
use mcco_benches::choices::solvers::{self, LostSales};
use mcco_benches::choices::{KINDS, LOST_SALES, TRADING, random, with};
use mcco_estimate::{Status, Tolerance};
use mcco_guided::GuidedEstimate;
use mcco_simd::normal::{cdf, density};

const TOLERANCE: f64 = 0.01;

fn options() -> Options {
    to(Tolerance::Relative(TOLERANCE))
}

fn model(stages: &str) -> ProblemFile {
    parse(&format!("kind = 'model'\n{stages}"))
}

fn solve(file: &ProblemFile) -> GuidedEstimate {
    commands::estimate(file.runnable().unwrap(), &options(), &seeded()).unwrap()
}

#[track_caller]
fn assert_near(GuidedEstimate { estimate, .. }: &GuidedEstimate, best: f64) {
    let allowed = 4.0 * estimate.std_error + estimate.bias.unwrap() + 1e-3 * best.abs();
    assert!(
        estimate.run.status == Status::Converged && (estimate.value - best).abs() <= allowed,
        "not {best}: {estimate:?}"
    );
}

/// The derivative in each of the model's parameters is near its truth.
#[track_caller]
fn assert_slopes(file: &ProblemFile, truths: &[(&str, f64)]) {
    let found =
        commands::sensitivity(file.runnable().unwrap(), &to(Tolerance::Relative(0.02)), &seeded())
            .unwrap();
    for (name, truth) in truths {
        let own = &found.sensitivities[*name];
        assert!(
            (own.value[0] - truth).abs()
                <= 4.0 * own.std_error[0] + own.bias[0] + 0.01 * truth.abs(),
            "{name} is not {truth}: {own:?}"
        );
    }
}

fn assert_solves(kinds: impl IntoIterator<Item = u64>) {
    for kind in kinds {
        let case = random(100 * KINDS + kind);
        let found = case.run(TOLERANCE, &seeded()).unwrap();
        assert_near(&found, case.best);
        assert_eq!(
            found.estimate.bracket.is_some_and(|own| own.proven),
            case.name == "finite",
            "{}",
            case.name
        );
    }
}

#[test]
fn random_problems_of_the_quick_kinds_are_solved() {
    assert_solves([0, 2, 3, 4, 5, 8, 11]);
}

#[test]
#[ignore = "runs at full size in `cargo xtask repro tests`"]
fn a_random_problem_of_each_kind_is_solved() {
    assert_solves(0..KINDS);
}

#[test]
fn the_policy_is_at_one_end_of_the_bracket_and_wide_states_have_none() {
    for (file, end) in
        [(changed("battery", &[]), 0), (with(LOST_SALES, &[("delay", 1.0), ("days", 6.0)]), 1)]
    {
        let found = solve(&file);
        let (bracket, earned) = (found.estimate.bracket.unwrap(), found.policy_value.unwrap());
        assert!(
            ([bracket.lower, bracket.upper][end] - earned.value).abs() < 1e-9
                && bracket.lower <= bracket.upper
                && !bracket.proven
        );
    }
    let found = solve(&with(TRADING, &[("assets", 3.0), ("days", 3.0)]));
    assert_near(&found, solvers::trading(3, 3, [1.0, 0.5, 0.4, 0.8]));
    assert!(found.estimate.bracket.is_none());
}

/// One member makes a fan so noisy that hindsight gains much, yet both ends must hold.
#[test]
fn a_poor_fan_widens_the_bracket_but_does_not_break_it() {
    let mut options = Options::default();
    (options.fan, options.trees) = (Some(1), Some(64));
    let found =
        commands::estimate(changed("battery", &[]).runnable().unwrap(), &options, &seeded())
            .unwrap()
            .estimate;
    let bracket = found.bracket.unwrap();
    assert!(bracket.upper - bracket.lower > 1.0, "{bracket:?}");
    assert!(
        bracket.lower - 4.0 * bracket.lower_std_error < 17.703
            && 17.703 < bracket.upper + 4.0 * bracket.upper_std_error
    );
}

#[test]
fn the_search_finds_a_crest_that_no_single_variable_can_climb() {
    // The best is to spend all on y, along the kink 2x + 3y = s.
    let file = model(
        "[[stage]]
        draw = 's = uniform(3, 6)'
        maximize = { x = { min = 0, max = 9 }, y = { min = 0, max = 9 } }
        value = '2 * x + 3.3 * y - 50 * max(2 * x + 3 * y - s, 0)'",
    );
    assert_near(&solve(&file), 1.1 * 4.5);
}

#[test]
fn a_yes_or_no_choice_goes_with_an_amount() {
    let file = model(
        "[[stage]]
        draw = 'price = uniform(0, 4)'
        maximize = { on = { min = 0, max = 1, integer = true }, amount = { min = 0, max = 1e4 } }
        value = 'on * (price * amount - amount^2 / 2 - 2)'",
    );
    // The mean of max(price² / 2 − 2, 0).
    assert_near(&solve(&file), 4.0 / 3.0);
}

#[test]
fn a_choice_may_weigh_a_vector_of_inner_values() {
    let file = model(
        "[[stage]]
        maximize.share = { min = 0, max = 5 }
        value = 'inner[0] - 2 * (inner[1] - inner[0]^2)'
        [[stage]]
        draw = 'gain = share * normal(0.3, 0.2)'
        value = '[gain, gain^2]'",
    );
    let found = solve(&file);
    assert_near(&found, 0.3 * 0.3 / (8.0 * 0.04));
    assert!(found.estimate.bracket.is_none());
}

#[test]
fn stages_may_choose_against_each_other() {
    let file = model(
        "[[stage]]
        maximize.x = { min = -3, max = 3 }
        value = 'inner'
        [[stage]]
        draw = 'z = normal()'
        minimize.y = { min = -20, max = 20 }
        value = '4 * x + (y - z)^2 + 2 * x * y + 1'",
    );
    // The reply y = z − x leaves 4x − x² + 1.
    assert_near(&solve(&file), 5.0);
}

#[test]
fn a_rare_loss_changes_the_choice() {
    let file = model(
        "[[stage]]
        minimize.cover = { min = 0, max = 1 }
        value = 'cover^2 + inner'
        [[stage]]
        draw = 'cost = normal(1, 0.1) + 1e6 * (1 - cover) * (uniform() < 1e-6)'
        value = 'cost'",
    );
    assert_near(&solve(&file), 1.75);
}

fn newsvendor() -> ProblemFile {
    model(
        "parameters = { cost = 2, spread = 20, room = 1000 }
        [[stage]]
        draw = 'stock = uniform(0, 50)'
        maximize.order = { min = 0, max = 'room' }
        update = 'stock = stock + order'
        value = 'inner - cost * order'
        [[stage]]
        draw = 'demand = normal(100, spread)'
        value = '5 * min(stock, demand)'",
    )
}

/// The normal quantile of the newsvendor's critical ratio, 0.6.
const FRACTILE: f64 = 0.253_347_103;

#[test]
fn sensitivities_follow_from_the_envelope_theorem() {
    let mut options = to(Tolerance::Relative(0.02));
    let slopes = |file: &ProblemFile, options: &Options| {
        commands::sensitivity(file.runnable().unwrap(), options, &seeded()).unwrap().sensitivities
    };
    options.wrt = Some(vec!["cost".into(), "spread".into()]);
    let found = slopes(&newsvendor(), &options);
    // With room for 20 the bound always binds, and a unit more is nearly always sold.
    options.wrt = Some(vec!["room".into()]);
    let tight =
        slopes(&newsvendor().with_changes(&[("room".into(), "20".into())]).unwrap(), &options);
    let unsold =
        (0..500).map(|step| cdf((20.05 + 0.1 * f64::from(step) - 100.0) / 20.0)).sum::<f64>()
            / 500.0;
    for (own, truth) in [
        (&found["cost"], 25.0 - 100.0 - 20.0 * FRACTILE),
        (&found["spread"], -5.0 * density(FRACTILE)),
        (&tight["room"], 3.0 - 5.0 * unsold),
    ] {
        assert!(
            (own.value[0] - truth).abs()
                <= 4.0 * own.std_error[0] + own.bias[0] + 0.02 * truth.abs(),
            "not {truth}: {own:?}"
        );
    }
}

#[test]
fn action_and_a_saved_rule_order_up_to_the_critical_fractile() {
    let (file, options) = (newsvendor(), to(Tolerance::Relative(0.001)));
    let level = 100.0 + 20.0 * FRACTILE;
    let action = commands::action_by_name(
        file.runnable().unwrap(),
        &[("stock".into(), vec![-300.0])],
        &options,
        &seeded(),
    )
    .unwrap();
    assert!(
        matches!(action.choice["order"], Chosen::Number(order) if (order - 300.0 - level).abs() < 3.0),
        "{action:?}"
    );

    let rule = DecisionRule::new(
        &file,
        &commands::policy(file.runnable().unwrap(), &options, &seeded()).unwrap(),
    )
    .unwrap();
    let path = std::env::temp_dir().join(format!("mcco-rule-{}.json", std::process::id()));
    rule.save(&path).unwrap();
    let loaded = DecisionRule::load(&path).unwrap();
    std::fs::remove_file(path).unwrap();
    let stocks = [[3.0], [41.5], [150.0]];
    let orders = loaded.choose(1, &stocks).unwrap();
    assert_eq!(orders, rule.choose(1, &stocks).unwrap());
    for (stock, order) in stocks.iter().zip(&orders) {
        assert!((order[0] - (level - stock[0]).max(0.0)).abs() < 3.0, "{orders:?}");
        assert_eq!(&loaded.choose(1, &[stock]).unwrap()[0], order);
    }
}

#[test]
fn an_exact_policy_also_answers_in_states_that_it_never_reaches() {
    let text = LOST_SALES.replace("poisson(rate)", "categorical([0, 0, 1])");
    let file = with(&text, &[("delay", 1.0), ("days", 4.0), ("rate", 2.0), ("most", 3.0)]);
    let policy =
        commands::policy(file.runnable().unwrap(), &Options::default(), &seeded()).unwrap();
    assert!(policy.value.estimate.value == 0.0 && policy.value.estimate.bracket.unwrap().proven);
    let rule = DecisionRule::new(&file, &policy).unwrap();
    assert_eq!(rule.state_names(2).unwrap(), ["cost", "stock"]);
    assert_eq!(
        rule.choose(2, &[[0.0, 0.0], [1.0, 1.0], [7.0, 7.0]]).unwrap(),
        [[2.0], [1.0], [0.0]]
    );
}

#[test]
fn simulated_paths_earn_the_policys_value() {
    let mut options = options();
    options.paths = Some(4000);
    let file = with(LOST_SALES, &[("delay", 1.0), ("days", 5.0)]);
    let table = commands::simulate(file.runnable().unwrap(), &options, &seeded()).unwrap().table;
    let column = table.columns.iter().position(|name| name == "cost").unwrap();
    let totals = Vec::from_iter(
        table
            .rows
            .chunks(6)
            .map(|path| path.iter().filter_map(|row| row[column].number()).sum::<f64>()),
    );
    let mean = totals.iter().sum::<f64>() / 4000.0;
    let error = totals.iter().map(|total| (total - mean).powi(2)).sum::<f64>().sqrt() / 4000.0;
    assert!(
        (mean - LostSales::new(1, 5, 5.0, 9.0, 15).best()).abs() < 4.0 * error,
        "{mean} ± {error}"
    );
}

#[test]
fn threads_change_no_bit() {
    let others = [
        mcco_benches::choices::cautious::NESTED_SHORTFALL,
        mcco_benches::choices::endless::JOB_SEARCH,
    ]
    .map(parse);
    for file in [changed("battery", &[]), with(LOST_SALES, &[("delay", 2.0), ("days", 5.0)])]
        .into_iter()
        .chain(others)
    {
        let [one, three] = [1, 3].map(|threads| {
            commands::estimate(file.runnable().unwrap(), &options(), &seeded().threads(threads))
                .unwrap()
                .estimate
        });
        assert_eq!(
            (one.value, one.interval, one.run.scenarios),
            (three.value, three.interval, three.run.scenarios),
            "seed {}",
            seed()
        );
    }
}
