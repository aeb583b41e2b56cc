//! Models and bandits from users' own tables.

#[path = "../common/mod.rs"]
mod common;
mod control;
mod files;
mod logs;
mod studies;

use common::{changed, seed, seeded, to};
use mcco_apps::commands::{self, Method, Options};
use mcco_apps::files::{ProblemFile, example};
use mcco_benches::tables::{self, STORED_PUT, worth_of};
use mcco_estimate::{Estimate, Noise, Status, Tolerance};

fn read(text: &str, data: impl AsRef<[u8]>) -> Result<ProblemFile, String> {
    let folder = tempfile::tempdir().unwrap();
    ProblemFile::read(tables::save(folder.path(), text, data).unwrap())
        .map_err(|error| error.to_string())
}

fn estimate(text: &str, data: &str) -> Estimate {
    commands::estimate(
        read(text, data).unwrap().runnable().unwrap(),
        &Options::default(),
        &seeded(),
    )
    .unwrap()
    .estimate
}

fn holds(estimate: &Estimate, truth: f64) -> bool {
    (estimate.interval[0]..=estimate.interval[1]).contains(&truth)
}

#[test]
fn the_example_is_what_its_generator_gives_and_has_its_value() {
    assert!(example("treatments.csv").unwrap().lines().eq(tables::treatments(2000, 0).lines()));
    let result = commands::estimate(
        changed("trial-value", &[]).runnable().unwrap(),
        &Options::default(),
        &seeded(),
    )
    .unwrap()
    .estimate;
    assert!(
        result.run.status == Status::Complete
            && result.run.trees == 2000
            && (result.value - tables::TRIAL_VALUE).abs() < 4.0 * result.std_error,
        "{result:?}"
    );
}

fn assert_worths_hold(count: u64, least: usize) {
    let mut covered = 0;
    for table in 0..count {
        let data = tables::partial_information(10_000, 1000 * seed() + table);
        covered +=
            usize::from(holds(&estimate(&worth_of(&["response_a", "response_b"]), &data), 247.94));
        let idle = estimate(&worth_of(&["idle_a", "idle_b"]), &data);
        assert!(idle.value < 1.0 && idle.interval[0] < 1e-6, "{idle:?}");
    }
    assert!(covered >= least, "{covered}");
}

#[test]
fn a_few_intervals_hold_the_worth_of_information() {
    assert_worths_hold(8, 5);
}

#[test]
#[ignore = "runs at full size in `cargo xtask repro tests`"]
fn intervals_hold_the_worth_of_information_and_idle_columns_have_none() {
    assert_worths_hold(40, 33);
}

/// `count` columns of normals, of which the benefits are functions, with noise.
fn normals(rows: usize, count: usize, gain: fn(&[f64]) -> f64) -> (String, String) {
    let (names, mut noise) =
        (Vec::from_iter((0..count).map(|column| format!("x{column}"))), Noise::new(seed(), 9));
    let mut row = |_| {
        let x: Vec<f64> = (0..count).map(|_| noise.normal()).collect();
        let common = 50.0 * noise.normal();
        (
            gain(&x),
            format!("{x:?}, {common}, {}\n", common + gain(&x) + noise.normal())
                .replace(['[', ']'], ""),
        )
    };
    let mut rows: Vec<(f64, String)> = (0..rows).map(&mut row).collect();
    // Folds that followed this order would each see one end of the gains.
    rows.sort_by(|a, b| a.0.total_cmp(&b.0));
    (
        worth_of(&Vec::from_iter(names.iter().map(String::as_str))),
        format!("{},benefit_a,benefit_b\n", names.join(","))
            + &rows.into_iter().map(|row| row.1).collect::<String>(),
    )
}

#[test]
fn an_interaction_is_found_among_many_columns_in_sorted_rows() {
    let (model, data) = normals(4000, 30, |x| x[7] * x[21]);
    let result = estimate(&model, &data);
    assert!(
        (result.value - std::f64::consts::FRAC_1_PI).abs() < 0.07 && result.std_error < 0.03,
        "{result:?}"
    );
}

#[test]
fn many_columns_of_noise_in_few_rows_are_worth_nothing() {
    let (model, data) = normals(150, 100, |_| 0.0);
    let result = estimate(&model, &data);
    assert!(
        result.value <= 4.0 * result.std_error + 1e-9 && result.interval[1] >= 0.0,
        "{result:?}"
    );
}

#[test]
fn any_number_of_rows_is_used_whole() {
    for rows in (20..45).chain([2561, 2567]) {
        let (model, data) = normals(rows, 2, |x| x[0]);
        let result = estimate(&model, &data);
        assert!(result.run.trees == rows as u64 && result.std_error.is_finite(), "{result:?}");
    }
}

#[test]
fn stored_paths_price_the_put() {
    let result = estimate(STORED_PUT, &tables::put_paths(30_000, seed()));
    assert!(
        (result.value - 4.47781).abs() < 4.0 * result.std_error + 0.02
            && result.bias.unwrap() < 0.06,
        "{result:?}"
    );
}

#[test]
fn a_table_says_what_it_cannot_do() {
    let file = changed("trial-value", &[]);
    let (subject, mut options) = (file.runnable().unwrap(), to(Tolerance::Absolute(0.05)));
    let run = commands::estimate(subject, &options, &seeded()).unwrap().estimate.run;
    assert!(
        run.status == Status::Budget && run.warnings[0].contains("e5 rows would do"),
        "{run:?}"
    );
    assert!(
        commands::risk(subject, &options, &seeded())
            .unwrap_err()
            .to_string()
            .contains("risk needs fresh draws")
    );
    options.method = Method::Mlmc;
    assert!(
        commands::estimate(subject, &options, &seeded())
            .unwrap_err()
            .to_string()
            .contains("method mlmc needs fresh draws")
    );
}

#[test]
fn effects_that_no_single_term_shows_are_found() {
    type Effect = fn(&mut [f64]) -> f64;
    let normal = 1.0 / std::f64::consts::TAU.sqrt();
    // Each turns standard normals into its columns, and gives their effect. The truth is its mean excess over 0.
    let cases: [(&str, usize, Effect, f64); 6] = [
        ("a wave", 1, |x| (8.0 * x[0]).sin(), std::f64::consts::FRAC_1_PI),
        ("three signs", 3, |x| x.iter().product::<f64>().signum(), 0.5),
        ("many faint effects", 60, |x| x.iter().sum::<f64>() / 60f64.sqrt() / 3.0, normal / 3.0),
        (
            "coded categories",
            1,
            |x| {
                x[0] = (10.0 * x[0]).floor();
                2.0 * x[0].rem_euclid(2.0) - 1.0
            },
            0.5,
        ),
        (
            "a skewed input",
            2,
            |x| {
                let effect = x[0];
                x[0] = (4.0 * effect).exp();
                effect
            },
            normal,
        ),
        (
            "near twins",
            2,
            |x| {
                let effect = x[0];
                x[1] *= 1000.0;
                x[0] += x[1];
                effect
            },
            normal,
        ),
    ];
    for (name, columns, effect, truth) in cases {
        let (names, mut noise) = (
            Vec::from_iter((0..columns).map(|column| format!("x{column}"))),
            Noise::new(seed(), 0),
        );
        let mut data = names.join(",") + ",y\n";
        for _ in 0..5000 {
            let mut row = Vec::from_iter((0..columns).map(|_| noise.normal()));
            let y = effect(&mut row) + noise.normal();
            data.extend(row.iter().map(|x| format!("{x:e},")).chain([format!("{y:e}\n")]));
        }
        let model = format!(
            "kind = 'model'\ndata = 'data.csv'\nstage = [{{ observe.x = {names:?}, value = 'max(inner, 0)' }}, {{ observe.y = 'y', value = 'y' }}]"
        );
        let result = estimate(&model, &data);
        assert!(
            (result.value - truth).abs() < 4.0 * result.std_error + 0.1 * truth,
            "{name}: {result:?}"
        );
    }
}
