//! Rare events, heavy tails and restricted domains, under every command.

mod common;

use common::{changed, parse, seeded, to};
use mcco_apps::commands::{self, Options, Runnable};
use mcco_benches::exact::normal_cdf;
use mcco_estimate::{Estimate, Nest, Status, Tolerance};
use mcco_simd::normal::density;

fn model(text: &str) -> mcco_apps::files::ProblemFile {
    parse(&format!("kind = 'model'\n{text}"))
}

fn within(tolerance: f64) -> Options {
    to(Tolerance::Absolute(tolerance))
}

fn estimate(subject: &dyn Runnable, tolerance: f64) -> Estimate {
    commands::estimate(subject, &within(tolerance), &seeded()).unwrap().estimate
}

#[track_caller]
fn assert_gives(subject: &dyn Runnable, truth: f64, tolerance: f64) -> Estimate {
    let result = estimate(subject, tolerance);
    let is_right = (result.value - truth).abs() < 4.0 * tolerance;
    assert!(result.run.status == Status::Converged && is_right, "not {truth}: {result:?}");
    result
}

#[test]
fn conditions_that_no_wide_path_meets_are_found_by_their_margins() {
    for stages in [
        "{ draw = 'z = normal(); u = uniform()', value = '1 + z / 10 + 1e6 * (floor(1e6 * u) == 612345)' }",
        "{ draw = 'z = normal(); u = uniform()', value = '1 + z / 10 + 1e7 * (0.5 < u < 0.5000001)' }",
        "{ draw = 'fee = normal(1, 0.1); count = 0; sign = 1', value = 'inner' },
         { repeat = 20, draw = 'sign = -sign; count = count + (sign * normal() > 0)', value = 'inner' },
         { value = 'fee + 2^20 * (count == 20)' }",
    ] {
        assert_gives(model(&format!("stage = [{stages}]")).runnable().unwrap(), 2.0, 0.05);
    }
}

#[test]
fn any_three_of_many_defaults_are_found() {
    let file = model(
        "stage = [{ draw = 'c = normal(1, 0.1); n = sum(bernoulli(0.001, 20))', value = 'c + 1e6 * (n >= 3)' }]",
    );
    let fewer = 0.999f64.powi(18) * (0.999 * 0.999 + 20.0 * 0.001 * 0.999 + 190.0 * 1e-6);
    assert_gives(file.runnable().unwrap(), 1.0 + 1e6 * (1.0 - fewer), 0.05);
}

#[test]
fn a_rare_loss_below_a_logarithm_is_found() {
    let file = model(
        "stage = [{ draw = 'z = normal()', value = 'log(inner) + z / 100' },
                  { draw = 'c = normal(1, 0.1); f = bernoulli(1e-6)', value = 'c + 1e6 * f' }]",
    );
    assert_gives(file.runnable().unwrap(), 2f64.ln(), 0.01);
}

#[test]
fn closures_get_what_their_noise_shows() {
    let both = |_, noise: &mut mcco_estimate::Noise| {
        let (first, second) = (noise.uniform(), noise.uniform());
        noise.normal() / 10.0 + 1e6 * f64::from(first < 1e-3 && second > 0.999)
    };
    assert_gives(&Nest::new().stage(both, |cost, _, _| cost), 1.0, 0.02);
}

#[test]
fn an_infinite_mean_never_converges() {
    let result = estimate(
        model("stage = [{ draw = 'x = 1 / uniform()', value = 'x' }]").runnable().unwrap(),
        5.0,
    );
    assert!(
        result.run.status == Status::Budget && result.run.warnings[0].contains("looks infinite")
    );
}

#[test]
fn a_true_zero_converges_but_an_event_out_of_reach_does_not() {
    let file =
        |value: &str| model(&format!("stage = [{{ draw = 'z = normal()', value = '{value}' }}]"));
    assert_gives(file("z").runnable().unwrap(), 0.0, 0.01);
    assert_eq!(estimate(file("z > 12").runnable().unwrap(), 0.01).run.status, Status::Budget);
}

#[test]
fn gradients_find_a_rare_loss_and_a_steep_ramp() {
    for (value, truth) in [
        ("x * (1 + z / 10 + 1e7 * (u < 1e-7))", 2.0),
        ("x + normal_cdf(1e4 * (x + z))", 1.0 + density(1.0)),
        ("x + 1000 * normal_cdf(100 * (x + z - 5))", 1.0 + 1000.0 * density(4.0)),
    ] {
        let file = model(&format!(
            "decision.x = 1\nstage = [{{ draw = 'z = normal(); u = uniform()', value = '{value}' }}]"
        ));
        let found = commands::gradient(file.runnable().unwrap(), &within(0.02), &seeded()).unwrap();
        let is_right = (found.gradient[0] - truth).abs() < 0.08;
        assert!(found.run.status == Status::Converged && is_right, "{value}: {found:?}");
    }
}

#[test]
fn sensitivities_and_tails_find_a_rare_loss() {
    let file = model(
        "parameters.size = 5000
         stage = [{ draw = 'z = normal(); lost = uniform() < 2e-5', value = 'inner' },
                  { draw = 'y = z + size * lost + normal()', value = 'y + 1' }]",
    );
    let (subject, mut options) = (file.runnable().unwrap(), to(Tolerance::Relative(0.02)));
    let slope =
        commands::sensitivity(subject, &options, &seeded()).unwrap().sensitivities["size"].value[0];
    assert!((slope / 2e-5 - 1.0).abs() < 0.08, "{slope}");
    options.level = Some(0.99);
    let shortfall =
        commands::risk(subject, &options, &seeded()).unwrap().expected_shortfall.unwrap();
    assert!((shortfall.value / (1.0 + 2.665 + 10.0) - 1.0).abs() < 0.08, "{shortfall:?}");
}

#[test]
fn far_and_wild_options_converge_as_models() {
    for (spot, volatility) in [(40.0, 0.2), (100.0, 2.0f64)] {
        let file = model(&format!(
            "stage = [{{ draw = 's = {spot}', value = 'inner' }}, {{ repeat = 16, value = 'max(s - 100, inner)', \
             draw = 's = s * lognormal(-{volatility}^2 / 32, {volatility} / 4)' }}]"
        ));
        // Without interest, early exercise gains nothing.
        let d = f64::ln(spot / 100.0) / volatility + volatility / 2.0;
        let truth = spot * normal_cdf(d) - 100.0 * normal_cdf(d - volatility);
        assert_gives(file.runnable().unwrap(), truth, 0.03 * truth);
    }
}

#[test]
fn a_mean_plus_a_deviation_has_a_sound_bias() {
    let file = model(
        "terminal = [0, 0]
         [[stage]]
         draw = 'price = 0'
         value = 'inner[0] + sqrt(max(inner[1] - inner[0]^2, 0)) / 2'
         [[stage]]
         repeat = 12
         draw = 'price = normal(price / 2)'
         value = 'cost = price + inner[0] + sqrt(max(inner[1] - inner[0]^2, 0)) / 2; [cost, cost^2]'",
    );
    // With k stages to come, the cost moves with 2 − 2^(1−k) times the price's noise.
    let truth: f64 = (1..=12).map(|left| 1.0 - 0.5f64.powi(left)).sum();
    let result = assert_gives(file.runnable().unwrap(), truth, 0.05);
    assert!((result.value - truth).abs() < result.bias.unwrap() + 4.0 * result.std_error);
}

#[test]
fn closures_that_declare_no_domain_keep_to_it() {
    let step = |loss: f64, noise: &mut mcco_estimate::Noise| 0.5 * loss + 0.4 * noise.normal();
    let root = Nest::new().stage(|_, _| 0.0, |_, inner, _| inner.ln()).with_deterministic_start();
    let nest =
        (1..8).fold(root, |nest, _| nest.stage(step, |loss, inner, _| (loss + inner.ln()).exp()));
    let truth: f64 = (1..=8).map(|left| (0.8 * (1.0 - 0.5f64.powi(left))).powi(2) / 2.0).sum();
    assert_gives(&nest.stage(step, |loss, _, _| loss.exp()), truth, 0.03);
}

#[test]
fn a_true_inner_value_outside_its_domain_is_an_error() {
    let file = model(
        "stage = [{ repeat = 6, draw = 'z = normal()', value = 'z + log(inner + 1)' }, { draw = 'y = normal(z)', value = 'y' }]",
    );
    let error = commands::estimate(file.runnable().unwrap(), &within(0.05), &seeded()).unwrap_err();
    assert!(error.to_string().contains("gave NaN"), "{error}");
}

#[test]
fn a_budget_is_used_before_there_is_no_result() {
    let file = changed("life-cycle", &[]);
    for budget in (4..16).map(|step| 2000 * step) {
        let settings = seeded().max_scenarios(budget);
        if let Err(error) = commands::estimate(file.runnable().unwrap(), &within(0.07), &settings) {
            let mcco_estimate::Error::Stopped { scenarios, .. } = error else { panic!("{error}") };
            assert!(budget < 30_000 && scenarios + 4096 >= budget, "{scenarios} of {budget}");
        }
    }
}
