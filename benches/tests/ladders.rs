//! Many answers from one run: vectors, ladders and exposure profiles.

mod common;

use common::{changed, parse, seed, seeded, to};
use mcco_apps::commands::{self, Comparison, Method, Over};
use mcco_estimate::{Status, Tolerance};

const STRIKES: [u32; 5] = [32, 36, 40, 44, 48];
/// By quadrature.
const PRICES: [f64; 5] = [0.73095, 2.08266, 4.47781, 7.96208, 11.94244];

fn column(result: &Comparison, name: &str) -> Vec<f64> {
    let place = result.table.columns.iter().position(|own| own == name).expect(name);
    result.table.rows.iter().map(|row| row[place].number().unwrap()).collect()
}

#[track_caller]
fn assert_within(found: &[f64], truths: &[f64], share: f64) {
    let is_near = |(found, truth): (&f64, &f64)| (found - truth).abs() <= 4.0 * share * truth.abs();
    assert!(found.len() == truths.len() && found.iter().zip(truths).all(is_near), "{found:?}");
}

#[test]
fn a_vector_and_a_ladder_both_price_five_puts() {
    let options = to(Tolerance::Relative(0.01));
    let file = changed("greeks/five-puts", &[]);
    let all = commands::estimate(file.runnable().unwrap(), &options, &seeded()).unwrap().estimate;
    assert_eq!((all.run.status, all.value), (Status::Converged, all.values[0].value));
    assert_within(&Vec::from_iter(all.values.iter().map(|own| own.value)), &PRICES, 0.01);

    let ladder = Over::new(&changed("american-put", &[]), "strike", STRIKES).unwrap();
    let result = ladder.estimate(&options, &seeded()).unwrap();
    assert_eq!(result.estimate.run.status, Status::Converged);
    assert_eq!(column(&result, "strike"), STRIKES.map(f64::from));
    assert_within(&column(&result, "value"), &PRICES, 0.01);
}

#[test]
fn rows_share_their_noise_by_any_method() {
    let file = parse("kind = 'model'\nparameters.shift = 0
        stage = [{ draw = 'z = normal()', value = 'abs(inner) + shift' }, { draw = 'y = normal(z)', value = 'y' }]");
    let ladder = Over::new(&file, "shift", [0.0, 0.001]).unwrap();
    for method in [Method::Auto, Method::Guided, Method::Coupled, Method::Mlmc, Method::Saa] {
        let mut options = to(Tolerance::Absolute(0.05));
        options.method = method;
        let values = column(&ladder.estimate(&options, &seeded()).unwrap(), "value");
        assert!((values[1] - values[0] - 0.001).abs() < 5e-4, "{method:?}: {values:?}");
    }
}

#[test]
fn a_ladder_has_derivatives_and_may_change_the_number_of_stages() {
    let ladder = Over::new(&changed("american-put", &[]), "dates", [1, 4]).unwrap();
    let mut options = to(Tolerance::Relative(0.01));
    options.wrt = Some(vec!["spot".into()]);
    let result = ladder.sensitivity(&options, &seeded()).unwrap();
    let price = |spot, dates| {
        let (strike, rate, volatility) = (40.0, 0.06, 0.2);
        mcco_benches::exact::Vanilla {
            direction: -1.0,
            spot,
            strike,
            rate,
            dividend: 0.0,
            volatility,
            maturity: 1.0,
            dates,
        }
        .price()
    };
    assert_within(&column(&result, "value"), &[1, 4].map(|dates| price(36.0, dates)), 0.01);
    let deltas = [1, 4].map(|dates| (price(36.1, dates) - price(35.9, dates)) / 0.2);
    assert_within(&column(&result, "d_spot"), &deltas, 0.01);
}

#[test]
fn a_bad_ladder_names_its_fault() {
    let put = changed("american-put", &[]);
    for (name, values, why) in [
        ("strke", &["36"][..], "Did you mean `strike`"),
        ("strike", &["36", "fourty"], "`fourty`"),
        ("dates", &["4", "2.5"], "`2.5`"),
        ("strike", &[], "number of values"),
    ] {
        let error = Over::new(&put, name, values).unwrap_err().to_string();
        assert!(error.contains(why), "{error}");
    }
}

#[test]
fn profiles_agree_with_quadrature_and_a_closed_form() {
    for case in mcco_benches::profiles::cases() {
        let (scores, _) = case.scores(seed()..seed() + 1).unwrap();
        let is_sound = scores
            .iter()
            .all(|own| own.converged == 1 && own.error_ratio < 2.0 && own.covered >= 5);
        assert!(is_sound, "{}: {scores:?}", case.name);
    }
}

#[test]
fn a_profile_refuses_values_that_are_no_exposures_and_a_level_out_of_range() {
    let refusal = |name, level| {
        let mut options = to(Tolerance::Relative(0.1));
        options.level = level;
        commands::profile(changed(name, &[]).runnable().unwrap(), &options, &seeded())
            .unwrap_err()
            .to_string()
    };
    assert!(refusal("greeks/five-puts", None).contains("must be one number"));
    assert!(refusal("information-gain", None).contains("no exposures"));
    assert!(refusal("greeks/forward", Some(0.9999)).contains("0.9999"));
}
