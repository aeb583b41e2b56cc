//! Every command on tiny random models of every shape. It may refuse one, but must not panic or give a NaN.

use mcco_apps::commands::{self, Method, Options, Quantity};
use mcco_apps::files::ProblemFile;
use mcco_estimate::{Error, Tolerance};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

const DRAWS: [&str; 11] = [
    "",
    "s = s + 1",
    "s = bernoulli(0.5)",
    "s = s + categorical([1, 0, 2])",
    "s = bernoulli(1e-9) + s",
    "s = normal(s, k)",
    "s = s + x * uniform()",
    "s = sum(normal(0, 1, 3)) + s",
    "s = poisson(0.01) + normal()",
    "s = gamma(k)",
    "unused = normal()",
];
/// The first are single numbers, which a first stage needs.
const VALUES: [&str; 15] = [
    "0",
    "k",
    "s",
    "sum(inner)",
    "inner[0] * x + s",
    "max(inner) - k * (s - x)^2",
    "max(s, inner[-1])",
    "log(1 + abs(inner[0]))",
    "log(inner[0])",
    "exp(s - x)",
    "inner[0] > s",
    "[s, x]",
    "[0, 1, 2]",
    "concat(inner[0] + k * s, max(inner), x^2)",
    "inner + s",
];
const SCALARS: usize = 11;

fn models() -> impl Strategy<Value = String> {
    let stage = |values: &[&'static str]| (select(&DRAWS[..]), select(values.to_vec()), 1..3usize);
    let later = prop::collection::vec(stage(&VALUES), 0..3);
    (stage(&VALUES[..SCALARS]), later).prop_map(|((draw, value, _), later)| {
        let first = format!("[[stage]]\ndraw = 's = 0; {draw}'\nvalue = '{value}'\n");
        let table = |(draw, value, repeat)| format!("[[stage]]\nrepeat = {repeat}\ndraw = '{draw}'\nvalue = '{value}'\n");
        let later: String = later.into_iter().map(table).collect();
        format!("kind = 'model'\nterminal = 1\nparameters.k = 2\ndecision.x = {{ start = 1, min = 0, max = 3 }}\n{first}{later}")
    })
}

/// The main number of each command that gives one.
fn run_all(file: &ProblemFile) -> Vec<Result<f64, Error>> {
    let (subject, settings) =
        (file.runnable().unwrap(), super::seeded().max_scenarios(30_000).threads(1));
    let with = |change: &dyn Fn(&mut Options)| {
        let mut options = Options::default();
        change(&mut options);
        options
    };
    let loose = with(&|own| own.tolerance = Some(Tolerance::Absolute(0.3)));
    let fixed = with(&|own| (own.method, own.trees) = (Method::Guided, Some(64)));
    let mut found = Vec::new();
    for method in [Method::Auto, Method::Guided, Method::Coupled] {
        let options = with(&|own| (own.method, own.tolerance) = (method, loose.tolerance));
        found.push(commands::estimate(subject, &options, &settings).map(|own| own.estimate.value));
        found.push(commands::gradient(subject, &options, &settings).map(|own| own.gradient[0]));
    }
    let tail = with(&|own| (own.level, own.threshold) = (Some(0.9), Some(1.0)));
    let short = with(&|own| own.steps = Some(5));
    found.extend([
        commands::diagnose(subject, &loose, &settings).map(|own| own.bias.unwrap_or(0.0)),
        commands::sensitivity(subject, &loose, &settings).map(|own| own.estimate.value),
        commands::risk(subject, &tail, &settings)
            .map(|own| own.probability.map_or(0.0, |own| own.value)),
        commands::optimize(subject, &short, &settings).map(|own| own.x[0]),
        commands::optimize(subject, &loose, &settings).map(|own| own.x[0] + own.gap.unwrap_or(0.0)),
        commands::policy(subject, &loose, &settings).map(|_| 0.0),
        commands::shard(file, Quantity::Value, [1, 2], &fixed, &settings).map(|_| 0.0),
    ]);
    for state in [&[][..], &[0.0]] {
        found.push(
            commands::action(subject, state, &loose, &settings).map(|own| own.estimate.values[0]),
        );
    }
    found
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn no_command_panics_or_gives_a_nan(text in models()) {
        if let Ok(file) = ProblemFile::parse(text.as_bytes(), "test.toml") {
            let found = run_all(&file);
            prop_assert!(found.iter().flatten().all(|value| !value.is_nan()), "{found:?}");
        }
    }
}
