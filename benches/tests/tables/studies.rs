//! Hidden names, and the value of a study.

use mcco_apps::commands::{self, Options};
use mcco_benches::studies::Study;
use mcco_estimate::{Status, Tolerance};

use super::common::{parse, seed, seeded, to};
use super::{estimate, read};

#[test]
fn a_study_has_its_worth_on_a_table_and_on_fresh_draws() {
    for (study, patients) in [(Study::Normal, 4), (Study::Normal, 200), (Study::Binomial, 3)] {
        let truth = study.worth(patients);
        let on_table = estimate(&study.on_table(patients), &study.runs(20_000, seed()));
        assert!(
            (on_table.value - truth).abs() < 4.0 * on_table.std_error + 0.02,
            "{truth}: {on_table:?}"
        );
        let (file, options) = (parse(&study.drawn(patients)), to(Tolerance::Relative(0.005)));
        let run = |threads| {
            commands::estimate(file.runnable().unwrap(), &options, &seeded().threads(threads))
        };
        let drawn = run(1).unwrap().estimate;
        assert!(
            drawn.run.status == Status::Converged && (drawn.value / truth - 1.0).abs() < 0.02,
            "{truth}: {drawn:?}"
        );
        assert_eq!(drawn.value, run(3).unwrap().estimate.value);
    }
}

/// The squared posterior means of a standard normal after each of three looks at it, with unit errors.
const LOOKS: &str = "kind = 'model'\nstage = [
    { hidden = 'truth', draw = 'truth = normal(); total = 0', value = 'inner[1]' },
    { repeat = 3, hidden = 'truth', draw = 'total = total + normal(truth)', value = '[inner[0], inner[1] + inner[0]^2]' },
    { value = '[truth, 0]' },
]";

#[test]
fn a_name_stays_hidden_over_several_stages() {
    let options = to(Tolerance::Absolute(0.01));
    let found =
        commands::estimate(parse(LOOKS).runnable().unwrap(), &options, &seeded()).unwrap().estimate;
    assert!(
        found.run.status == Status::Converged && (found.value - 23.0 / 12.0).abs() < 0.04,
        "{found:?}"
    );
}

#[test]
fn the_bias_covers_what_a_fit_misses_of_a_fine_wave() {
    let model = "kind = 'model'\nstage = [
        { hidden = 't', draw = 't = normal(); reading = normal(t, 0.01)', value = 'max(inner, 0)' },
        { value = 'sin(60 * t)' },
    ]";
    // The error of the reading damps the wave, whose positive part has the mean 1/π.
    let truth = (-0.18f64 / 1.0001).exp() / std::f64::consts::PI;
    let (options, settings) = (to(Tolerance::Relative(0.005)), seeded().max_scenarios(3_000_000));
    let found =
        commands::estimate(parse(model).runnable().unwrap(), &options, &settings).unwrap().estimate;
    let error = (found.value - truth).abs();
    assert!(error < 0.004 && error < 4.0 * found.std_error + found.bias.unwrap(), "{found:?}");
}

#[test]
fn the_noise_of_a_fit_counts_where_a_stage_jumps_in_it() {
    let model = "kind = 'model'\ndata = 'data.csv'\nstage = [
        { observe.effect = 'effect', hidden = 'effect', draw = 'result = normal(effect, 30)', value = 'inner > 2' },
        { observe.gain = 'gain', value = 'gain' },
    ]";
    let holds = |table: &u64| {
        let [low, high] = estimate(model, &Study::Normal.runs(2000, 100 * seed() + table)).interval;
        (low..high).contains(&0.5)
    };
    assert!((0..30).filter(holds).count() >= 24);
}

#[test]
fn what_would_see_a_hidden_name_is_refused() {
    for (old, new, expected) in [
        ("'inner[1]' }", "'inner[1] + truth' }", "`truth` is hidden at this stage"),
        ("repeat = 3,", "repeat = 3, features = 'truth',", "`features` may not read it"),
        ("{ hidden = 'truth', draw", "{ draw", "cannot be hidden again"),
        ("repeat = 3, hidden = 'truth'", "repeat = 3, hidden = 'truht'", "Did you mean `truth`?"),
        ("'inner[1]' }", "'cvar(next[1], 0.5)' }", "cannot have `hidden`"),
    ] {
        let message = read(&LOOKS.replace(old, new), "").unwrap_err();
        assert!(message.contains(expected), "{message}");
    }
    let file = parse(LOOKS);
    let subject = file.runnable().unwrap();
    let message =
        commands::policy(subject, &Options::default(), &seeded()).unwrap_err().to_string();
    assert!(message.contains("has only whole paths"), "{message}");
    assert!(mcco_estimate::estimate(subject.problem(), 0.1).is_err());
}
