//! Kinds of problem on which an estimator can look sure and be wrong.

mod common;

use common::{parse, seed, seeded};
use mcco_apps::commands::{self, Action, Method, Options, Runnable};
use mcco_apps::files::ProblemFile;
use mcco_benches::exact::{Vanilla, normal_cdf};
use mcco_estimate::{
    CallError, Columns, ColumnsMut, Estimate, Integrands, Model, Nest, Noise, Oracle, Settings,
    Status, Tolerance,
};
use mcco_gradient::{Dual, DualNest, DualNum, check_derivatives};

fn text(name: &str) -> String {
    std::fs::read_to_string(format!("{}/problems/{name}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn options(method: Method, tolerance: Tolerance) -> Options {
    let mut options = Options::default();
    (options.method, options.tolerance) = (method, Some(tolerance));
    options
}

fn estimate(subject: &dyn Runnable, method: Method, share: f64) -> Estimate {
    commands::estimate(subject, &options(method, Tolerance::Relative(share)), &seeded())
        .unwrap()
        .estimate
}

fn action(text: &str, state: f64, method: Method, settings: &Settings) -> Action {
    commands::action(
        parse(text).runnable().unwrap(),
        &[state],
        &options(method, Tolerance::default()),
        settings,
    )
    .unwrap()
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], share: f64) {
    assert!(
        found.len() == expected.len()
            && found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= share * b.abs()),
        "{found:?}, not {expected:?}"
    );
}

#[track_caller]
fn assert_converges_to(result: &Estimate, truth: f64, share: f64) {
    assert_eq!(result.run.status, Status::Converged, "{result:?}");
    assert_close(&[result.value], &[truth], share);
}

#[test]
fn finite_control_is_exact_whatever_its_length_and_its_rare_outcomes() {
    for (name, truth) in [
        ("rare-failure", 14.99925),
        ("huge-penalty", -74.36696),
        ("long-inventory", 72.61474),
        ("discounted-herd", -28.622527),
    ] {
        let result = estimate(parse(&text(name)).runnable().unwrap(), Method::Auto, 1e-9);
        assert_converges_to(&result, truth, 1e-7);
        assert!(result.run.warnings.is_empty() && result.bracket.is_some(), "{result:?}");
    }
}

#[test]
fn nested_sampling_does_not_vouch_for_a_problem_with_a_rare_outcome() {
    let result = estimate(parse(&text("rare-failure")).runnable().unwrap(), Method::Coupled, 0.01);
    assert!(
        result.run.status == Status::Budget && result.interval[1] == f64::INFINITY,
        "{result:?}"
    );
    assert!(result.run.warnings.iter().any(|warning| warning.contains("probability 1.0e-4")));
}

#[test]
fn action_resolves_the_q_values_that_compete() {
    let penalty = action(&text("huge-penalty"), 0.0, Method::Auto, &seeded());
    assert_close(&penalty.estimate.values, &[-74.36696, -69.88692, 999_999_932.1], 1e-7);
    let long = action(&text("long-inventory"), 0.0, Method::Auto, &seeded());
    assert_close(&long.estimate.values, &[70.59962, 70.29935, 70.59881], 1e-7);
    assert!(
        (penalty.best_action, long.best_action) == (Some(0), Some(1)) && long.rivals.is_empty()
    );

    // Sampling must hold the small Q-values to their own share too.
    let short = text("huge-penalty").replace("stages = 12", "stages = 4");
    let [exact, sampled] = [Method::Auto, Method::Coupled]
        .map(|method| action(&short, 0.0, method, &seeded()).estimate);
    assert_close(&sampled.values, &exact.values, 0.03);
}

#[test]
fn action_says_when_two_actions_cannot_be_told_apart() {
    let tied = action(
        &text("rare-failure")
            .replace("[[[0, 1], [0, 0]]", "[[[0, 1], [0, 1]]")
            .replace("20.0", "2.5"),
        0.0,
        Method::Auto,
        &seeded(),
    );
    assert!(tied.rivals == [1] && tied.estimate.run.warnings[0].contains("cannot be told apart"));
    let blind =
        action(&text("long-inventory"), 0.0, Method::Coupled, &seeded().max_scenarios(100_000));
    assert!(
        blind.rivals.len() == 2
            && blind
                .estimate
                .run
                .warnings
                .iter()
                .any(|warning| warning.ends_with("the bias is unknown."))
    );
}

#[test]
fn transitions_state_the_same_problem_as_outcomes_with_a_discount_and_risk_too() {
    let common = "kind = 'control'\nstages = 6\nstart = 1\ndiscount = 0.8\ncost = [[1, 3], [4, 0.5]]\nterminal_cost = [0, 2]\nallowed_in = [[true, false], [true, true]]\n";
    let chances = [[[0.7, 0.3], [1.0, 0.0]], [[0.0, 0.0], [0.3, 0.7]]];
    let outcomes = "next_state = [[[0, 1], [0, 0]], [[0, 0], [1, 0]]]\n[noise]\ninitial = [1, 0]\ntransition = [[0.7, 0.3], [0.7, 0.3]]";
    for (theta, risk) in [(1e-7, ""), (0.6, "risk_aversion = 0.6\n")] {
        // The least E exp(θ·total cost) in today's money.
        let mut later = [0.0, 2.0].map(|cost: f64| (theta * 0.8f64.powi(5) * cost).exp());
        for stage in (0..5).rev() {
            let q = |state: usize, action: usize, cost: f64| {
                (theta * 0.8f64.powi(stage) * cost).exp()
                    * (chances[action][state][0] * later[0] + chances[action][state][1] * later[1])
            };
            later = [q(0, 0, 1.0), q(1, 0, 4.0).min(q(1, 1, 0.5))];
        }
        for moves in [&format!("transitions = {chances:?}"), outcomes] {
            let result = estimate(
                parse(&format!("{common}{risk}{moves}")).runnable().unwrap(),
                Method::Auto,
                1e-6,
            );
            assert_converges_to(&result, later[1].ln() / theta, 1e-6);
        }
    }
    // A small herd cannot be sold, though that would cost less.
    let best = |state| action(&text("discounted-herd"), state, Method::Auto, &seeded()).best_action;
    assert_eq!([best(0.0), best(2.0)], [Some(0), Some(1)]);
}

#[test]
fn a_regulator_is_refused_only_where_no_action_is_best() {
    let free = text("free-control")
        .replace("terminal = [[1.0, 0.0], [0.0, 1.0]]", "terminal = [[0.0, 0.0], [0.0, 0.0]]");
    let message =
        ProblemFile::parse(free.as_bytes(), "free.toml").map(drop).unwrap_err().to_string();
    assert!(message.contains("r leaves stage 5 with no single best action"), "{message}");
    let averse =
        parse(&text("cross-term").replace("stages = 6", "stages = 6\nrisk_aversion = 0.01"));
    let averse = averse.runnable().unwrap().differentiable().unwrap();
    check_derivatives(averse, &averse.decision()).unwrap();
}

#[test]
fn a_value_that_no_path_reaches_is_not_converged() {
    let result = estimate(
        parse(&text("far-put").replace("spot = 180", "spot = 90000")).runnable().unwrap(),
        Method::Auto,
        0.02,
    );
    assert!(
        result.run.status == Status::Budget
            && result.run.warnings.iter().any(|warning| warning.contains("too rare")),
        "{result:?}"
    );
}

/// A call with a strike of 100 and a year to run, as a file and as its exact price.
fn remote_call(spot: f64, dates: usize) -> (ProblemFile, f64) {
    let (strike, rate, dividend, volatility, maturity) = (100.0, 0.03, 0.02, 0.2, 1.0);
    let text = format!(
        "kind = 'bermudan'\npayoff = 'call'\nspot = {spot}\nstrike = {strike}\nrate = {rate}\n\
         dividend = {dividend}\nvolatility = {volatility}\ndates = {{ count = {dates}, maturity = {maturity} }}"
    );
    let call =
        Vanilla { direction: 1.0, spot, strike, rate, dividend, volatility, maturity, dates };
    (parse(&text), call.price())
}

fn runs(file: &ProblemFile, count: u64) -> impl Iterator<Item = Estimate> {
    let options = options(Method::Auto, Tolerance::Relative(0.02));
    (0..count).map(move |run| {
        let settings = Settings::new().seed(1000 * seed() + run).max_scenarios(20_000_000);
        commands::estimate(file.runnable().unwrap(), &options, &settings).unwrap().estimate
    })
}

/// The strike is 4.6 standard deviations away.
fn assert_no_lean(count: u64) {
    let (file, truth) = remote_call(40.0, 20);
    let error = |result: Estimate| {
        assert_eq!(result.run.status, Status::Converged);
        (result.value / truth - 1.0) / 0.02
    };
    let errors: Vec<f64> = runs(&file, count).map(error).collect();
    let squares: f64 = errors.iter().map(|error| error * error).sum();
    assert!(squares < count as f64 + 4.0 * (2.0 * count as f64).sqrt(), "{errors:?}");
    assert!(errors.iter().sum::<f64>().abs() < 4.0 * squares.sqrt(), "{errors:?}");
}

#[test]
fn a_remote_option_meets_its_tolerance_and_does_not_lean() {
    assert_no_lean(24);
}

#[test]
#[ignore = "runs at full size in `cargo xtask repro tests`"]
fn a_remote_option_does_not_lean_over_many_seeds() {
    assert_no_lean(400);
}

#[test]
fn an_option_six_deviations_out_is_found_with_few_dates() {
    for dates in 2..6 {
        let (file, _) = remote_call(28.0, dates);
        // So far out, early exercise adds nothing, and the grid of the exact solver is too narrow.
        let d = (0.28f64.ln() + 0.03) / 0.2;
        let truth = 28.0 * (-0.02f64).exp() * normal_cdf(d)
            - 100.0 * (-0.03f64).exp() * normal_cdf(d - 0.2);
        runs(&file, 2).for_each(|result| assert_converges_to(&result, truth, 0.08));
    }
}

/// A random walk, whose last step but one may also fall by 10⁶ with the probability 10⁻⁶.
struct Crash;

impl Oracle for Crash {
    fn state_dim(&self, _stage: usize) -> usize {
        1
    }

    fn sample(
        &self,
        stage: usize,
        parents: Columns<'_>,
        noise: &mut Noise,
        mut states: ColumnsMut<'_>,
    ) -> Result<(), CallError> {
        for (row, state) in states.column(0).iter_mut().enumerate() {
            *state = parents.row(row).sum::<f64>()
                + if stage == 1 {
                    -1e6 * f64::from(noise.uniform() < 1e-6)
                } else {
                    noise.normal()
                };
        }
        Ok(())
    }

    fn outcomes(&self, stage: usize) -> Option<usize> {
        (stage == 1).then_some(2)
    }

    fn outcome(
        &self,
        _stage: usize,
        index: usize,
        parents: Columns<'_>,
        mut states: ColumnsMut<'_>,
        probabilities: &mut [f64],
    ) -> Result<(), CallError> {
        states
            .column(0)
            .iter_mut()
            .zip(parents.column(0))
            .for_each(|(state, parent)| *state = parent - 1e6 * index as f64);
        probabilities.fill([1.0 - 1e-6, 1e-6][index]);
        Ok(())
    }
}

#[test]
fn a_listed_outcome_among_continuous_noise_is_seen() {
    // E (ξ₁ − 1)² = 2.
    let integrands = DualNest::new()
        .stage(|_, _| 0.0, |_, inner, _| inner.powi(2))
        .stage(|_, _| 0.0, |_, inner, _| inner)
        .stage(|_, _| 0.0, |xi, _, _| xi.into());
    let result = mcco_guided::Guided::new(&Model::new(Crash, integrands))
        .auto(Tolerance::Relative(0.01), &seeded())
        .unwrap();
    assert_converges_to(&result.estimate, 2.0, 0.04);
}

#[test]
fn a_long_nest_without_slopes_is_guided_by_differences() {
    let best_of = (0..30).fold(Nest::new(), |nest, _| {
        nest.stage(|_, noise| noise.uniform(), |draw, later, _| draw.max(later))
    });
    let moser = (0..30).fold(0.0, |value, _| (1.0 + value * value) / 2.0);
    assert_converges_to(&estimate(&best_of, Method::Auto, 0.001), moser, 0.004);
}

#[test]
fn a_sampler_that_fails_far_out_in_its_tails_still_runs() {
    let step = |xi: f64, noise: &mut Noise| xi + (1.0 + noise.normal() / 5.9).ln();
    let sum =
        (0..40).fold(Nest::new(), |nest, _| nest.stage(step, |xi, later, _| later + xi.exp()));
    assert_converges_to(&estimate(&sum, Method::Auto, 0.002), 40.0, 0.008);
}

/// 10·(x − 0.3)², less the best of 20 uniform draws when each after the first costs x.
fn costly_search(cost: f64) -> DualNest {
    let keep = |draw: f64, later: Dual, x: &[Dual]| {
        if (later - x[0]).re > draw { later - x[0] } else { draw.into() }
    };
    let nest = DualNest::new().stage(|_, _| 0.0, |_, later, x| (x[0] - 0.3).powi(2) * 10.0 - later);
    (0..20)
        .fold(nest.with_deterministic_start(), |nest, _| {
            nest.stage(|_, noise| noise.uniform(), keep)
        })
        .with_decision(&[cost])
}

fn costly_search_value(cost: f64) -> f64 {
    10.0 * (cost - 0.3).powi(2)
        - (0..20).fold(0.0, |value: f64, _| (1.0 + (value - cost).max(0.0).powi(2)) / 2.0)
}

#[test]
fn gradients_and_minima_of_a_long_problem_are_guided() {
    let slope = |x: f64| (costly_search_value(x + 1e-6) - costly_search_value(x - 1e-6)) / 2e-6;
    let found = commands::gradient(
        &costly_search(0.03),
        &options(Method::Auto, Tolerance::Absolute(0.02)),
        &seeded(),
    )
    .unwrap();
    assert!(
        found.run.status == Status::Converged && (found.gradient[0] - slope(0.03)).abs() < 0.08,
        "{found:?}"
    );
    let found = commands::optimize(&costly_search(0.4), &Options::default(), &seeded()).unwrap();
    // The curvature is about 20.
    assert!(found.method == "guided" && slope(found.x[0]).powi(2) / 40.0 < 0.003, "{found:?}");
    let mut by_steps = Options::default();
    by_steps.steps = Some(1000);
    let best = commands::optimize(&costly_search(0.4), &by_steps, &seeded()).unwrap();
    assert!(best.method == "guided" && slope(best.x[0]).abs() < 0.02, "{best:?}");
    assert!((best.value.unwrap() - costly_search_value(best.x[0])).abs() < 0.002);
}

/// The information in one reading of a standard normal through noise of the size x. Each
/// log-likelihood is far below what an exponential can hold.
fn information_gain() -> DualNest {
    DualNest::new()
        .vector_stage(
            2,
            1,
            |_, noise, state| noise.normals(state),
            |state, evidence, _, gain| gain[0] = -evidence[0] - state[1] * state[1] / 2.0 - 5000.0,
        )
        .log_mean_exp()
        .vector_stage(
            2,
            1,
            |above, noise, state| state.copy_from_slice(&[above[0] - noise.normal(), above[1]]),
            |state, _, x, log| {
                log[0] = -(x[0].recip() * state[0] + state[1]).powi(2) / 2.0 - 5000.0
            },
        )
        .with_decision(&[0.5])
}

#[test]
fn a_log_mean_exp_stage_gives_values_and_gradients_where_exponentials_underflow() {
    let problem = information_gain();
    assert!(problem.takes_log_mean_exp(0));
    assert_converges_to(&estimate(&problem, Method::Auto, 0.01), 5f64.ln() / 2.0, 0.04);
    let gradient =
        commands::gradient(&problem, &options(Method::Auto, Tolerance::Absolute(0.05)), &seeded())
            .unwrap();
    assert_close(&gradient.gradient, &[-1.6], 0.125);
    // These nodes have more children than a batch holds.
    for rule in
        [mcco_estimate::Rule::fixed(5000), mcco_estimate::Rule::coupled(1500, 0.55, Some(3))]
    {
        let large = mcco_estimate::estimate_with(
            &problem,
            mcco_estimate::Plan::new(1000, vec![rule.unwrap()]).unwrap(),
            &seeded(),
        )
        .unwrap();
        assert!(
            (large.value - 5f64.ln() / 2.0).abs() < 4.0 * large.std_error && large.std_error < 0.04,
            "{large:?}"
        );
    }
}
