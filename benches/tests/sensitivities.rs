//! Sensitivities against closed forms and quadrature.

mod common;

use common::{assert_accurate, assert_near, changed, parse, seeded, to};
use mcco_apps::Stopping;
use mcco_apps::commands;
use mcco_apps::files::ProblemFile;
use mcco_benches::exact::{Vanilla, normal_cdf};
use mcco_estimate::{Error, Status, Tolerance};
use mcco_guided::{Guided, Sensitivities};
use mcco_oracle::Gbm;

fn run(file: &ProblemFile, names: &[&str], share: f64) -> Result<Sensitivities, Error> {
    let mut options = to(Tolerance::Relative(share));
    options.wrt = (!names.is_empty()).then(|| names.iter().map(|&name| name.into()).collect());
    commands::sensitivity(file.runnable().unwrap(), &options, &seeded())
}

#[track_caller]
fn assert_gives(result: &Sensitivities, share: f64, truths: &[(&str, &[f64])]) {
    assert_eq!(result.estimate.run.status, Status::Converged, "{result:?}");
    for (name, truth) in truths {
        let (found, size) =
            (&result.sensitivities[*name].value, mcco_simd::dot(truth, truth).sqrt());
        assert!(
            found.len() == truth.len()
                && found
                    .iter()
                    .zip(*truth)
                    .all(|(found, truth)| (found - truth).abs() <= 4.0 * share * size),
            "{name}: {found:?}, not {truth:?}"
        );
    }
}

#[test]
fn one_run_of_each_reference_is_near_its_truth() {
    assert_near(&mcco_benches::answers::sensitivities());
}

#[test]
#[ignore = "runs at full size in `cargo xtask repro tests`"]
fn the_references_are_met_and_covered() {
    assert_accurate(&mcco_benches::answers::sensitivities(), 4, 0.75);
}

#[test]
fn a_far_call_and_a_dividend_agree_with_differences_of_quadrature() {
    for (spot, dividend) in [(55.0, 0.0), (110.0, 0.08)] {
        let call = Vanilla {
            direction: 1.0,
            spot,
            strike: 100.0,
            rate: 0.03,
            dividend,
            volatility: 0.2,
            maturity: 1.0,
            dates: 6,
        };
        let file = parse(&format!(
            "kind = 'bermudan'\npayoff = 'call'\nspot = {spot}\nstrike = 100\nrate = 0.03\ndividend = {dividend}\nvolatility = 0.2\ndates = {{ count = 6, maturity = 1 }}"
        ));
        let slope = |moved: &dyn Fn(f64) -> Vanilla, step: f64| {
            [(moved(step).price() - moved(-step).price()) / (2.0 * step)]
        };
        let gamma = [[-0.5, 0.5]
            .iter()
            .map(|step| Vanilla { spot: spot + step, ..call }.price() - call.price())
            .sum::<f64>()
            / 0.25];
        let delta = slope(&|step| Vanilla { spot: spot + step, ..call }, 0.2);
        let in_dividend = slope(&|step| Vanilla { dividend: dividend + step, ..call }, 0.001);
        assert_gives(
            &run(&file, &[], 0.02).unwrap(),
            0.02,
            &[("spot", &delta), ("gamma", &gamma), ("dividend", &in_dividend)],
        );
    }
}

#[test]
fn correlated_assets_have_the_deltas_and_gammas_of_an_exchange_option() {
    // With the strike 0, a call on the better of two assets is one of them and Margrabe's option.
    let spread = (0.04f64 + 0.09 - 2.0 * 0.5 * 0.06).sqrt();
    let above = (1.1f64.ln() + spread * spread / 2.0) / spread;
    let bell = |x: f64| (-x * x / 2.0).exp() / std::f64::consts::TAU.sqrt() / spread;
    for correlation in ["0.5", "[[1, 0.5], [0.5, 1]]"] {
        let file = parse(&format!(
            "kind = 'bermudan'\npayoff = 'call'\nbasket = 'max'\nassets = 2\nspot = [110, 100]\nstrike = 0\nrate = 0\nvolatility = [0.2, 0.3]\ncorrelation = {correlation}\ndates = [1]"
        ));
        let (deltas, gammas) = (
            [normal_cdf(above), normal_cdf(spread - above)],
            [bell(above) / 110.0, bell(above - spread) / 100.0],
        );
        assert_gives(
            &run(&file, &["spot", "gamma"], 0.01).unwrap(),
            0.01,
            &[("spot", &deltas), ("gamma", &gammas)],
        );
    }
}

#[test]
fn a_parameter_acts_through_those_that_follow_from_it_and_through_listed_outcomes() {
    // F = 3·E((a·b·k)² + y + terminal), with k = 1 one time in four.
    let file = parse("kind = 'model'\nterminal = '2 * b'\nparameters = { a = [1, 2], b = 3, ab = 'sum(a) * b', unused = 1, noise = 1 }
        stage = [{ draw = 'k = bernoulli(0.25)', value = '3 * inner' }, { draw = 'y = normal(0, noise)', value = '(ab * k)^2 + y + inner' }]");
    let result = run(&file, &[], 0.01).unwrap();
    assert_gives(
        &result,
        0.01,
        &[("a", &[40.5, 40.5]), ("b", &[46.5]), ("ab", &[13.5]), ("unused", &[0.0])],
    );
    assert!(result.sensitivities["noise"].value[0].abs() < 3.0, "{result:?}");
}

#[test]
fn the_information_gain_has_its_slope_in_the_noise() {
    let result = run(&changed("information-gain", &[("noise", "0.5")]), &["noise"], 0.02).unwrap();
    assert_gives(&result, 0.02, &[("noise", &[-1.6])]);
}

#[test]
fn a_jump_a_chance_and_a_shape_have_their_derivatives_beside_a_smooth_name() {
    let file = parse("kind = 'model'\nparameters = { barrier = 1, chance = 0.5, shape = 2, prize = 4 }
        stage = [{ draw = 'z = normal(); k = bernoulli(chance); g = gamma(shape)', value = 'prize * (z < barrier) + k + g' }]");
    let density = mcco_simd::normal::density(1.0);
    let firsts: [(_, &[f64]); 4] = [
        ("prize", &[normal_cdf(1.0)]),
        ("barrier", &[4.0 * density]),
        ("chance", &[1.0]),
        ("shape", &[1.0]),
    ];
    assert_gives(&run(&file, &[], 0.01).unwrap(), 0.01, &firsts);
    let seconds: [(_, &[f64]); 2] =
        [("barrier:barrier", &[-4.0 * density]), ("prize:barrier", &[density])];
    assert_gives(&run(&file, &seconds.map(|own| own.0), 0.02).unwrap(), 0.02, &seconds);
    for (name, why) in [
        ("prise", "Did you mean `prize`"),
        ("prize:prise", "Did you mean `prize`"),
        ("a:b:c", "or two"),
    ] {
        let error = run(&file, &[name], 0.01).unwrap_err().to_string();
        assert!(error.contains(why), "{error}");
    }
}

#[test]
fn scores_follow_sums_of_normals_categories_and_counts_through_a_later_stage() {
    let file = parse("kind = 'model'\nparameters = { start = 0.3, spread = 0.8, weight = 2, rate = 1.5 }
        stage = [{ draw = 'x = start', value = 'inner' },
                 { draw = 'x = x - spread * normal() + normal(0, 0.6); k = categorical([weight, 1, 1])', value = '(k == 0) * inner' },
                 { draw = 'n = poisson(rate * (x > 0))', value = '10 + n' }]");
    let (density, above) = (mcco_simd::normal::density(0.3), normal_cdf(0.3));
    let truths: [(_, &[f64]); 4] = [
        ("start", &[0.75 * density]),
        ("spread", &[-0.75 * density * 0.24]),
        ("weight", &[(10.0 + 1.5 * above) / 8.0]),
        ("rate", &[0.5 * above]),
    ];
    assert_gives(&run(&file, &[], 0.03).unwrap(), 0.03, &truths);
}

#[test]
fn no_score_is_taken_where_a_range_moves_or_an_outcome_is_too_rare() {
    let model = |a: f64, first: &str, second: &str, value: &str| {
        parse(&format!("kind = 'model'\nparameters.a = {a:?}
            stage = [{{ draw = '{first}', value = 'inner' }}, {{ draw = '{second}', value = '{value}' }}]"))
    };
    let crossing = model(1.0, "k = normal()", "s = (k - a) * lognormal(0, 0.2)", "s > 0");
    assert_gives(
        &run(&crossing, &["a"], 0.05).unwrap(),
        0.05,
        &[("a", &[-mcco_simd::normal::density(1.0)])],
    );
    let mut options = to(Tolerance::Relative(0.05));
    options.max_scenarios = Some(3_000_000);
    let rare = model(1e-9, "y = poisson(1)", "x = poisson(a + y)", "x");
    let found = commands::sensitivity(rare.runnable().unwrap(), &options, &seeded()).unwrap();
    assert_eq!(found.estimate.run.status, Status::Budget, "{found:?}");
}

#[test]
fn a_name_with_no_sound_method_is_refused_with_its_formula_or_left_out_and_never_zero() {
    let file = parse(
        "kind = 'model'\nparameters = { limit = 2.5, level = 0.5, prize = 4 }
        stage = [{ draw = 'z = normal()', value = 'where(inner > level, prize, 0)' },
                 { draw = 'k = poisson(3)', value = 'z + (k > limit)' }]",
    );
    for (name, formula) in [("limit", "z + (k > limit)"), ("level", "where(inner > level")] {
        let error = run(&file, &[name], 0.05).unwrap_err().to_string();
        assert!(error.contains(formula), "{error}");
    }
    let result = run(&file, &[], 0.1).unwrap();
    let warnings = result.estimate.run.warnings.iter();
    assert_eq!(Vec::from_iter(result.sensitivities.keys()), ["prize"]);
    assert_eq!(warnings.filter(|warning| warning.contains("has no sensitivity")).count(), 2);
}

#[test]
fn one_run_of_each_contract_with_jumps_is_near_its_truth() {
    assert_near(&mcco_benches::answers::jumps()[..3]);
}

#[test]
fn random_models_with_jumps_agree_with_differences_of_quadratures() {
    // Second derivatives can take many seconds, and the full sweep has them.
    let cases = (12 * common::seed()..).map(mcco_benches::sweep::Case::jump);
    for case in cases.filter(|case| case.wrt.as_ref().is_some_and(|own| !own.contains(':'))).take(5)
    {
        let outcome = case.run(&seeded().max_scenarios(200_000_000)).unwrap();
        assert!(!outcome.converged || outcome.error < 4.0, "{case:?}: {outcome:?}");
    }
}

#[test]
fn an_option_has_the_vanna_and_the_volga_of_black_and_scholes() {
    let call = parse(
        "kind = 'bermudan'\npayoff = 'call'\nspot = 100\nstrike = 130\nrate = 0\nvolatility = 0.2\ndates = [1]",
    );
    let upper = (100f64 / 130.0).ln() / 0.2 + 0.1;
    let (density, lower) = (mcco_simd::normal::density(upper), upper - 0.2);
    let truths: [(_, &[f64]); 2] = [
        ("spot:volatility", &[-density * lower / 0.2]),
        ("volatility:volatility", &[100.0 * density * upper * lower / 0.2]),
    ];
    assert_gives(&run(&call, &truths.map(|own| own.0), 0.02).unwrap(), 0.02, &truths);
}

#[test]
fn an_oracle_of_ones_own_supplies_its_derivatives() {
    let times: Vec<f64> = (0..=10).map(|date| f64::from(date) / 10.0).collect();
    let prices = Gbm::builder(&[36.0], &times).drift(&[0.06]).volatility(&[0.2]).build().unwrap();
    let problem = Stopping::new(&prices, 11, |_, price: &[f64]| (40.0 - price[0]).max(0.0))
        .unwrap()
        .with_discounts(&[(-0.006f64).exp()])
        .unwrap()
        .with_first_stop(1)
        .unwrap();
    let put = |volatility| {
        Vanilla {
            direction: -1.0,
            spot: 36.0,
            strike: 40.0,
            rate: 0.06,
            dividend: 0.0,
            volatility,
            maturity: 1.0,
            dates: 10,
        }
        .price()
    };
    let result =
        Guided::new(&problem).sensitivity(&prices, Tolerance::Relative(0.01), &seeded()).unwrap();
    assert_gives(&result, 0.01, &[("volatility", &[(put(0.201) - put(0.199)) / 0.002])]);
}
