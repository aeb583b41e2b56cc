//! Model files against answers that are known by other means.

#[path = "../common/mod.rs"]
mod common;
mod designs;
mod wide;

use common::{changed, parse, seeded, to};
use mcco_apps::commands::{self, Method, Options};
use mcco_apps::files::ProblemFile;
use mcco_benches::exact::{Vanilla, normal_cdf};
use mcco_estimate::{Estimate, Status, Tolerance};

fn options(method: Method, tolerance: f64) -> Options {
    let mut options = to(Tolerance::Absolute(tolerance));
    options.method = method;
    options
}

#[track_caller]
fn assert_gives(file: &ProblemFile, method: Method, truth: f64, tolerance: f64) -> Estimate {
    let result =
        commands::estimate(file.runnable().unwrap(), &options(method, tolerance), &seeded())
            .unwrap()
            .estimate;
    assert!(
        result.run.status == Status::Converged && (result.value - truth).abs() < 4.0 * tolerance,
        "not {truth}: {result:?}"
    );
    result
}

#[test]
fn every_method_solves_a_model() {
    for method in [Method::Mlmc, Method::Coupled, Method::Saa, Method::Guided] {
        assert_gives(&changed("basket", &[]), method, 2.1613, 0.1);
    }
}

#[test]
fn a_model_agrees_with_its_closures() {
    let closures =
        mcco_estimate::estimate_with(&mcco_benches::treatment::closures(), 3.0, &seeded()).unwrap();
    assert!((closures.value - 247.94).abs() < 12.0, "{closures:?}");
}

#[test]
fn swing_rights_get_a_bracket() {
    assert!(assert_gives(&changed("swing", &[]), Method::Auto, 21.98085, 0.005).bracket.is_some());
}

#[test]
fn likelihoods_that_underflow_give_the_information_gain() {
    assert_gives(&changed("information-gain", &[("noise", "0.01")]), Method::Auto, 4.605220, 0.02);
}

#[test]
fn a_european_geometric_asian_has_its_closed_form() {
    // The mean of 12 log prices is normal.
    let (mean, variance) =
        (100f64.ln() + (0.05 - 0.045) * 13.0 / 24.0, 0.09f64 * 13.0 * 25.0 / (6.0 * 144.0));
    let below = (mean - 100f64.ln()) / variance.sqrt();
    let call = (mean + variance / 2.0).exp() * normal_cdf(below + variance.sqrt())
        - 100.0 * normal_cdf(below);
    assert_gives(
        &changed("asian", &[("geometric", "1"), ("first_exercise", "12")]),
        Method::Auto,
        (-0.05f64).exp() * call,
        0.005,
    );
}

#[test]
fn stochastic_volatility_agrees_with_quadrature_and_with_conditioning() {
    let put = Vanilla {
        direction: -1.0,
        spot: 36.0,
        strike: 40.0,
        rate: 0.06,
        dividend: 0.0,
        volatility: 0.2,
        maturity: 1.0,
        dates: 25,
    };
    assert_gives(
        &changed("stochastic-volatility", &[("volatility_of_volatility", "0")]),
        Method::Auto,
        put.price(),
        0.002,
    );
    // Given the volatility's own noise, a European put has the formula of Black and Scholes.
    let (mut noise, dt, paths) = (mcco_estimate::Noise::new(7, 0), 0.04f64, 400_000);
    let mut conditional = || {
        let (mut volatility, mut shift, mut variance) = (0.2f64, 0.0, 0.0);
        for _ in 0..25 {
            let z = dt.sqrt() * noise.normal();
            shift += -0.5 * volatility * z - volatility * volatility * dt / 2.0;
            variance += 0.75 * volatility * volatility * dt;
            volatility *= (0.2 / volatility).powf(2.0 * dt) * (0.8 * z).exp();
        }
        let above = (0.9f64.ln() + 0.06 + shift) / variance.sqrt();
        40.0 * (-0.06f64).exp() * normal_cdf(-above)
            - 36.0 * (shift + variance / 2.0).exp() * normal_cdf(-above - variance.sqrt())
    };
    let european = (0..paths).map(|_| conditional()).sum::<f64>() / f64::from(paths);
    assert_gives(
        &changed("stochastic-volatility", &[("first_exercise", "25")]),
        Method::Auto,
        european,
        0.005,
    );
}

#[test]
fn a_european_heston_put_has_the_price_of_its_characteristic_function() {
    use mcco_oracle::nalgebra::Complex;
    let (rate, years, start, long_run, reversion, noise, correlation) =
        (0.1f64, 0.25, 0.0625, 0.16, 5.0, 0.9, 0.1);
    // Lewis's (2001) integral along the line Im u = −1/2, for a strike at the spot.
    let integrand = |real: f64| {
        let iu = Complex::new(0.5, real);
        let pull = reversion - correlation * noise * iu;
        let root = (pull * pull + noise * noise * (iu - iu * iu)).sqrt();
        let (ratio, decay) = ((pull - root) / (pull + root), (-root * years).exp());
        let level = (pull - root) * years - 2.0 * ((1.0 - ratio * decay) / (1.0 - ratio)).ln();
        let slope = (pull - root) * (1.0 - decay) / (1.0 - ratio * decay);
        let exponent = (reversion * long_run * level + start * slope) / (noise * noise);
        (exponent + Complex::new(0.0, real * rate * years)).exp().re / (real * real + 0.25)
    };
    let integral: f64 = (0..20_000).map(|k| 0.01 * integrand(0.01 * (f64::from(k) + 0.5))).sum();
    let european = 10.0 * (-rate * years).exp()
        - 10.0 * (-rate * years / 2.0).exp() * integral / std::f64::consts::PI;
    let last_only = changed("heston", &[("first_exercise", "3"), ("steps", "50")]);
    assert_gives(&last_only, Method::Auto, european, 0.001);
    // With exercise at any time it is worth 0.5200 (Ikonen and Toivanen 2008).
    let monthly = assert_gives(&changed("heston", &[]), Method::Auto, 0.513, 0.001).value;
    assert!(european + 0.004 < monthly && monthly < 0.52, "{european} and {monthly}");
}

#[test]
fn the_callable_bond_agrees_with_dynamic_programming_on_a_grid() {
    let (dt, spacing) = (1.0 / 252.0f64, 1e-4);
    // The cap lies midway between two points, and so does the start.
    let grid = Vec::from_iter((-600..1500).map(|i| (f64::from(i) + 0.5) * spacing));
    let moves = |rate: f64| {
        let mean = 0.05 + (rate - 0.05) * (-0.3 * dt).exp();
        let near = grid.iter().enumerate().filter(|(_, next)| (*next - mean).abs() < 0.006);
        let weight = |next: f64| (-(next - mean).powi(2) / (2.0 * 0.015 * 0.015 * dt)).exp();
        Vec::from_iter(near.map(|(place, &next)| (place, weight(next))))
    };
    let mean = |moves: &[(usize, f64)], values: &[f64]| {
        let total: f64 = moves.iter().map(|(place, weight)| weight * values[*place]).sum();
        total / moves.iter().map(|(_, weight)| weight).sum::<f64>()
    };
    let all_moves = Vec::from_iter(grid.iter().map(|&rate| moves(rate)));
    let (mut later, mut values) = (vec![100.0f64; grid.len()], Vec::new());
    for day in (1..=8 * 63).rev() {
        let worth = |(&rate, &later): (&f64, &f64)| {
            let kept = if day % 63 == 0 { later.min(100.0) } else { later };
            (-rate * dt).exp() * (6.5 * dt * f64::from(rate < 0.06) + kept)
        };
        values = grid.iter().zip(&later).map(worth).collect();
        later = all_moves.iter().map(|own| mean(own, &values)).collect();
    }
    let truth = mean(&moves(0.04), &values);
    assert_gives(&changed("callable-bond", &[]), Method::Auto, truth, 0.005);
}

#[test]
fn energy_storage_agrees_with_dynamic_programming_on_a_grid() {
    let grid: Vec<f64> = (-300..=300).map(|i| f64::from(i) * 0.2).collect();
    let mut values = vec![[0.0f64; 5]; grid.len()];
    let expected = |values: &[[f64; 5]], surprise: f64| {
        let weights =
            grid.iter().map(|next| (-((next - 0.8 * surprise) / 6.0).powi(2) / 2.0).exp());
        let weights: Vec<f64> = weights.collect();
        let total: f64 = weights.iter().sum();
        std::array::from_fn::<f64, 5, _>(|k| {
            weights.iter().zip(values).map(|(weight, value)| weight * value[k]).sum::<f64>() / total
        })
    };
    for hour in (1..=48).rev() {
        let best = |&surprise: &f64| {
            let (price, later) = (
                50.0 + 15.0 * (std::f64::consts::TAU * f64::from(hour) / 24.0).sin() + surprise,
                expected(&values, surprise),
            );
            std::array::from_fn(|k| {
                let (buy, sell) = (
                    later.get(k + 1).map(|more| more - price),
                    k.checked_sub(1).map(|less| later[less] + 0.85 * price),
                );
                buy.into_iter().chain(sell).fold(later[k], f64::max)
            })
        };
        values = grid.iter().map(best).collect();
    }
    assert!(
        assert_gives(
            &changed("energy-storage", &[]),
            Method::Auto,
            expected(&values, 0.0)[0],
            0.05
        )
        .bracket
        .is_some()
    );
}

#[test]
fn a_rare_listed_outcome_is_summed_exactly() {
    let text = "kind = 'model'\n[[stage]]\nrepeat = 20\ndraw = 'fails = bernoulli(1e-9)'\nvalue = '1e9 * fails + inner'";
    assert_gives(&parse(text), Method::Auto, 20.0, 1e-6);
}

#[test]
fn a_long_model_has_its_gradient() {
    let file = changed("best-strike", &[]);
    let result =
        commands::gradient(file.runnable().unwrap(), &options(Method::Auto, 0.004), &seeded())
            .unwrap();
    assert!(
        result.run.status == Status::Converged && (result.gradient[0] + 0.4619).abs() < 0.016,
        "{result:?}"
    );
}

#[test]
fn the_best_strike_is_found() {
    let best = commands::optimize(
        changed("best-strike", &[]).runnable().unwrap(),
        &options(Method::Auto, 0.0005),
        &seeded(),
    )
    .unwrap();
    assert!(
        (best.x[0] - 39.524).abs() < 0.05 && (best.value.unwrap() + 2.89252).abs() < 0.01,
        "{best:?}"
    );
}

/// A walk with the drift x₀ and the spread x₁ from x₀, whose end misses 1 by the mean square (T·x₀ − 1)² + (T − 1)·x₁².
fn steered_walk(steps: usize) -> ProblemFile {
    parse(&format!(
        "kind = 'model'
        decision = {{ drift = 0.5, spread = {{ start = 2, min = 1, max = 3 }} }}
        stage = [
            {{ draw = 's = drift', value = 'inner' }},
            {{ repeat = {steps}, draw = 's = s + normal(drift, spread)', value = 'where(stage > {steps}, (s - 1)^2, inner)' }},
        ]"
    ))
}

#[test]
fn a_decision_in_a_draw_has_its_gradient_and_its_minimum() {
    for steps in [2, 9] {
        let (file, stages) = (steered_walk(steps), steps as f64 + 1.0);
        let result =
            commands::gradient(file.runnable().unwrap(), &options(Method::Auto, 0.1), &seeded())
                .unwrap();
        let expected = [2.0 * stages * (stages / 2.0 - 1.0), 4.0 * (stages - 1.0)];
        assert!(
            result
                .gradient
                .iter()
                .zip(expected)
                .all(|(found, expected)| (found - expected).abs() < 0.4),
            "{result:?}"
        );
        let best = commands::optimize(
            file.runnable().unwrap(),
            &Options::default(),
            &seeded().max_scenarios(1_000_000),
        )
        .unwrap();
        assert!((best.x[0] - 1.0 / stages).abs() < 0.02 && best.x[1] < 1.01, "{best:?}");
    }
}

#[test]
fn a_decision_that_moves_a_jump_has_no_gradient() {
    let file =
        parse("kind = 'model'\ndecision.x = 0\n[[stage]]\ndraw = 'z = normal()'\nvalue = 'z < x'");
    let refusal =
        commands::gradient(file.runnable().unwrap(), &Options::default(), &seeded()).unwrap_err();
    assert!(refusal.to_string().contains("the jump of a comparison in stage 1"), "{refusal}");
}

#[test]
fn news_that_seldom_changes_a_choice_is_not_worth_nothing() {
    let file = parse(
        "kind = 'model'\nstage = [
            { value = 'inner[0] - max(inner[1], 0)' },
            { draw = 'news = normal()', value = '[max(inner, 0), inner]' },
            { draw = 'gain = 1000 * (news - 3.3 + normal())', value = 'gain' },
        ]",
    );
    let density = (-3.3f64 * 3.3 / 2.0).exp() / std::f64::consts::TAU.sqrt();
    assert_gives(&file, Method::Auto, 1000.0 * (density - 3.3 * normal_cdf(-3.3)), 0.02);
}

#[test]
fn a_rare_outcome_among_continuous_draws_is_met_or_named() {
    let file = |chance: f64| {
        parse(&format!(
            "kind = 'model'\nstage = [{{ repeat = 3, draw = 'cost = exponential() + bernoulli({chance:e}) / {chance:e}', value = 'cost + inner' }}]"
        ))
    };
    let cost = |chance| assert_gives(&file(chance), Method::Auto, 6.0, 0.05).run.scenarios;
    assert!(cost(1e-11).max(cost(1e-8)) < 4 * cost(1e-4));
    let warnings = |chance, method| {
        let result =
            commands::estimate(file(chance).runnable().unwrap(), &options(method, 0.5), &seeded());
        let run = result.unwrap().estimate.run;
        assert_eq!(run.status, Status::Budget, "{run:?}");
        run.warnings.concat()
    };
    assert!(warnings(1e-15, Method::Auto).contains("as far out as noise can be drawn"));
    assert!(warnings(1e-12, Method::Coupled).contains("an event of probability about"));
}

/// The inputs of the fit of the second stage.
fn fitted_inputs(file: &ProblemFile, truth: f64) -> usize {
    let options = options(Method::Guided, 0.002);
    let result = commands::estimate(file.runnable().unwrap(), &options, &seeded()).unwrap();
    assert!((result.estimate.value - truth).abs() < 0.008, "{:?}", result.estimate);
    serde_json::json!(result.guide)["stages"][1]["basis"]["inputs"].as_array().unwrap().len()
}

#[test]
fn a_fit_takes_the_entries_of_a_basket_only_if_they_help() {
    // Stop for the mean of five walks, or take it one step later, when each has kept a share of itself.
    let walks = |kept: &str| {
        parse(&format!(
            "kind = 'model'\n[[stage]]\nvalue = 'inner'\n\
             [[stage]]\ndraw = 's = normal(0, 1, 5)'\nvalue = 'max(mean(s), inner)'\n\
             [[stage]]\ndraw = 's = normal({kept} * s, 1, 5)'\nvalue = 'mean(s)'"
        ))
    };
    // The larger of two centred normals has the mean σ/√(2π), where σ is that of their difference.
    let truth = |squares: f64| (squares / std::f64::consts::TAU).sqrt() / 5.0;
    assert_eq!(fitted_inputs(&walks("0.5"), truth(5.0 * 0.25)), 2);
    assert_eq!(fitted_inputs(&walks("[1, 1, 1, 0, 0]"), truth(2.0)), 7);
}
