use mcco_apps::Stopping;
use mcco_estimate::{Plan, Rule, estimate_with};
use mcco_oracle::Independent;

use crate::{assert_near, file, seeded};

fn normal_cdf(x: f64) -> f64 {
    0.5 * libm::erfc(-x / 2f64.sqrt())
}

/// Black's formula for a call, undiscounted.
fn black(forward: f64, strike: f64, deviation: f64) -> f64 {
    let d = (forward / strike).ln() / deviation + deviation / 2.0;
    forward * normal_cdf(d) - strike * normal_cdf(d - deviation)
}

fn assert_european(terms: &str, truth: f64) {
    let file = file(&format!("kind = 'bermudan'\nrate = 0.05\ndates = [2]\n{terms}"));
    let plan = Plan::pooled(1_000_000, vec![]).unwrap();
    assert_near(
        &estimate_with(file.runnable().unwrap().problem(), &plan, &seeded()).unwrap(),
        truth,
    );
}

#[test]
fn one_date_gives_the_european_price_even_deep_in_the_money() {
    let (discount, forward, deviation) = ((-0.1f64).exp(), 50.0 * 0.06f64.exp(), 0.3 * 2f64.sqrt());
    let terms = "spot = 50\nstrike = 100\nvolatility = 0.3\ndividend = 0.02";
    assert_european(
        &format!("payoff = 'call'\n{terms}"),
        discount * black(forward, 100.0, deviation),
    );
    assert_european(
        &format!("payoff = 'put'\n{terms}"),
        discount * (black(forward, 100.0, deviation) - forward + 100.0),
    );
}

#[test]
fn baskets_of_correlated_assets_match_their_formulas() {
    let terms = "payoff = 'call'\nassets = 2\nspot = [100, 90]\nvolatility = [0.2, 0.3]\ndividend = [0, 0.1]\ncorrelation = [[1, 0.4], [0.4, 1]]";
    let (first, second) = (100.0, 90.0 * (-0.2f64).exp());
    // Margrabe's exchange option gives the best and the worst of two.
    let exchange = black(first, second, (2.0f64 * (0.13 - 0.048)).sqrt());
    assert_european(&format!("{terms}\nstrike = 0\nbasket = 'max'"), second + exchange);
    assert_european(&format!("{terms}\nstrike = 0\nbasket = 'min'"), first - exchange);
    assert_european(&format!("{terms}\nstrike = 0"), (first + second) / 2.0);
    let variance = 2.0f64 * (0.13 + 0.048) / 4.0;
    let forward = (first * second).sqrt() * (variance / 2.0 - 0.13 / 2.0).exp();
    assert_european(
        &format!("{terms}\nstrike = 95\nbasket = 'geometric'"),
        black(forward, 95.0 * (-0.1f64).exp(), variance.sqrt()),
    );
}

#[test]
fn stopping_uniform_draws_gives_mosers_values() {
    let draws = Independent::new(rand_distr::Uniform::new(0.0, 1.0).unwrap(), 1);
    let problem = Stopping::new(draws, 3, |_, state: &[f64]| state[0]).unwrap();
    let plan = Plan::new(200_000, vec![Rule::coupled(2, 0.58, Some(12)).unwrap(); 2]).unwrap();
    assert_near(&estimate_with(&problem, &plan, &seeded()).unwrap(), 89.0 / 128.0);
}
