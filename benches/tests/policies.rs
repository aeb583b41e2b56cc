//! Actions and policies against exact solvers, and followed without the engine.

mod common;

use common::{changed, seeded, to};
use mcco_apps::commands::{self, Action, Options, Policy};
use mcco_apps::files::ProblemFile;
use mcco_benches::exact::Vanilla;
use mcco_estimate::{Noise, Tolerance};

const PUT: Vanilla = Vanilla {
    direction: -1.0,
    spot: 36.0,
    strike: 40.0,
    rate: 0.06,
    dividend: 0.0,
    volatility: 0.2,
    maturity: 1.0,
    dates: 50,
};
const NEGATIVE: Vanilla = Vanilla {
    spot: 95.0,
    strike: 100.0,
    rate: -0.01,
    dividend: -0.03,
    volatility: 0.1,
    maturity: 3.0,
    dates: 60,
    ..PUT
};

fn policy(name: &str) -> (Policy, Vec<Vec<f64>>) {
    let policy =
        commands::policy(changed(name, &[]).runnable().unwrap(), &Options::default(), &seeded())
            .unwrap();
    let rows = policy
        .table
        .rows
        .iter()
        .map(|row| row.iter().map(|cell| cell.number().unwrap_or(f64::NAN)).collect())
        .collect();
    (policy, rows)
}

fn action(file: &ProblemFile, stage: usize, state: &[f64]) -> Action {
    let mut options = to(Tolerance::Absolute(0.002));
    options.stage = Some(stage);
    commands::action(file.runnable().unwrap(), state, &options, &seeded()).unwrap()
}

/// The worth of waiting at this price, after so many dates.
fn waiting(option: Vanilla, passed: usize, spot: f64) -> f64 {
    let dates = option.dates - passed;
    Vanilla {
        spot,
        dates,
        maturity: option.maturity * dates as f64 / option.dates as f64,
        ..option
    }
    .price()
}

#[test]
fn boundaries_lie_within_a_percent_of_the_exact_ones() {
    for (name, option, has_lower) in
        [("put-fifty-dates", PUT, false), ("negative-rates-put", NEGATIVE, true)]
    {
        let rows = policy(name).1;
        assert_eq!(rows.len(), option.dates);
        for (passed, row) in (1..option.dates).zip(&rows).step_by(4) {
            let exercises = |price: f64| option.strike - price > waiting(option, passed, price);
            assert!(exercises(0.99 * row[3]) && !exercises(1.01 * row[3]), "{name}: {row:?}");
            assert!(
                if has_lower {
                    exercises(1.01 * row[2]) && !exercises(0.99 * row[2])
                } else {
                    row[2] == 0.0
                },
                "{name}: {row:?}"
            );
        }
    }
}

#[test]
fn a_call_without_dividends_is_exercised_only_at_the_end() {
    let rows = policy("plain-call").1;
    let (last, earlier) = rows.split_last().unwrap();
    assert!(
        earlier.iter().all(|row| row[2].is_nan()) && last[2] > 0.0 && last[3].is_nan(),
        "{rows:?}"
    );
}

/// The mean and the standard error of what `earn` gives.
fn follow(paths: u32, mut earn: impl FnMut(&mut Noise) -> f64) -> (f64, f64) {
    let mut noise = Noise::new(common::seed(), 77);
    let earned: Vec<f64> = (0..paths).map(|_| earn(&mut noise)).collect();
    let mean = earned.iter().sum::<f64>() / f64::from(paths);
    (mean, earned.iter().map(|own| (own - mean).powi(2)).sum::<f64>().sqrt() / f64::from(paths))
}

#[test]
fn following_the_boundary_earns_the_reported_value() {
    let (policy, rows) = policy("put-fifty-dates");
    let (mean, error) = follow(1_000_000, |noise| {
        let mut price = 36.0;
        let stop = rows.iter().find(|row| {
            price *= (0.04 * 0.02 + 0.2 * 0.02f64.sqrt() * noise.normal()).exp();
            (row[2]..row[3]).contains(&price)
        });
        stop.map_or(0.0, |row| (-0.06 * row[1]).exp() * (40.0 - price))
    });
    assert!((mean - policy.value.estimate.value).abs() < 4.0 * error.hypot(0.0045), "{mean}");
}

#[test]
fn following_the_fit_on_two_assets_earns_the_reported_value() {
    let (file, policy) = (changed("max-call-2", &[]), policy("max-call-2").0);
    let (features, guide) =
        (file.runnable().unwrap().features().unwrap(), policy.value.guide.unwrap());
    let (mean, error) = follow(200_000, |noise| {
        let mut prices = [100.0f64; 2];
        let stop = |date: usize| {
            prices = prices
                .map(|price| price * (-0.07 / 3.0 + 0.2 / 3f64.sqrt() * noise.normal()).exp());
            let payoff = prices[0].max(prices[1]) - 100.0;
            let stops = payoff > 0.0
                && (date == 9
                    || payoff
                        > (-0.05f64 / 3.0).exp()
                            * guide.continuation(features, date, &prices).unwrap()[0]);
            stops.then(|| (-0.05 * date as f64 / 3.0).exp() * payoff)
        };
        (1..=9).find_map(stop).unwrap_or(0.0)
    });
    assert!((mean - policy.value.estimate.value).abs() < 4.0 * error.hypot(0.014), "{mean}");
}

#[test]
fn an_option_and_its_model_give_the_values_of_any_date() {
    for (price, best) in [(32.0, 0), (37.0, 1)] {
        let (option, model) = (
            action(&changed("put-fifty-dates", &[]), 21, &[price]),
            action(&changed("american-put", &[]), 21, &[price]),
        );
        let exact = waiting(PUT, 20, price);
        assert!(
            option.estimate.values[0] == 40.0 - price
                && (option.estimate.values[1] - exact).abs() < 0.008
                && option.best_action == Some(best),
            "{option:?}"
        );
        assert!(
            (model.estimate.values[0] * (-0.0012f64).exp() - exact).abs() < 0.008
                && model.best_action.is_none(),
            "{model:?}"
        );
    }
    assert_eq!(action(&changed("put-fifty-dates", &[]), 51, &[38.0]).estimate.values, [2.0, 0.0]);
    assert_eq!(
        action(&changed("put-fifty-dates", &[]), 1, &[20.0]).best_action,
        Some(1),
        "today is no exercise date"
    );
}

#[test]
fn a_control_table_holds_the_best_action_of_every_situation() {
    for name in ["inventory", "inventory-risk-averse"] {
        let (file, rows) = (changed(name, &[]), policy(name).1);
        assert_eq!(rows.len(), 3 * 3 * 3);
        for row in rows {
            let found = action(&file, row[0] as usize, &row[1..3]);
            assert!(
                (found.estimate.values[row[3] as usize]
                    - found.estimate.values[found.best_action.unwrap()])
                .abs()
                    < 1e-9,
                "{row:?}: {found:?}"
            );
        }
    }
}

#[test]
fn a_regulators_gains_give_its_actions() {
    let (file, state) = (changed("lqr", &[]), [1.0, -0.5, 0.3, 0.2]);
    for row in policy("lqr").1 {
        let by_gains = mcco_simd::dot(&row[2..6], &state) + row[6];
        assert!(
            (action(&file, row[0] as usize, &state).estimate.values[0] - by_gains).abs() < 0.008,
            "{row:?}"
        );
    }
}
