//! Models and bandits from users' own tables.

mod common;

use common::{changed, seed, seeded, to};
use mcco_apps::commands::{self, Method, Options};
use mcco_apps::files::{ProblemFile, example};
use mcco_benches::tables::{self, LOGGED_BANDIT, Log, STORED_PUT, worth_of};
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
    assert!(
        read(
            &STORED_PUT.replace("repeat", "draw = 'z = normal()', repeat"),
            tables::put_paths(30, 0)
        )
        .unwrap_err()
        .contains("Use `observe`")
    );
}

const MEAN: &str =
    "kind = 'model'\ndata = 'data.csv'\nstage = [{ observe.x = ['größe', 'y'], value = 'sum(x)' }]";

#[test]
fn a_table_reads_the_same_however_it_was_saved() {
    let expected = read(MEAN, "größe,y\n1.5,-2\n3,4e1\n").unwrap();
    let utf16: Vec<u8> = "\u{feff}größe\ty\r\n1.5\t-2\r\n3\t40\r\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let forms: [&[u8]; 8] = [
        "\"\",\"größe\",\"y\"\n\"1\",1.5,-2\n\"2\",3,40".as_bytes(),
        "\"größe\" \"y\"\n\"a\" 1.5 -2\n\"b\" 3 40\n".as_bytes(),
        "größe,y\n1,1.5,-2\n2,3,40\n".as_bytes(),
        ",y,note,größe\n0,−2,\"one,\ntwo\",1.5\n1,40,,3\n".as_bytes(),
        "\u{feff}Größe and y;;\r\n\r\nGRÖßE;Y;\r\n1,5;-2;\r\n;;\r\n3;40;\r\n".as_bytes(),
        b"gr\xf6\xdfe;y\r1,50;-2\r3;40",
        b"sep=|\ngr\xf6\xdfe|y\n 1.5 | -2\n\n3|+40\n",
        &utf16,
    ];
    for form in forms {
        assert_eq!(
            read(MEAN, form).map(|file| file.label().to_owned()).as_deref(),
            Ok(expected.label()),
            "{}",
            String::from_utf8_lossy(form)
        );
    }
    assert_eq!(
        ProblemFile::from_bundle(expected.bundle().clone()).unwrap().label(),
        expected.label()
    );
}

#[test]
fn a_doubtful_cell_is_refused_with_its_line_and_column() {
    for (data, expected) in [
        ("größe,y\n1,2\n\n3,NA\n", "line 4: the y is missing"),
        ("größe,y\r1,2\r3\r", "line 3: the y is missing"),
        ("größe,y\n1,2%\n", "line 2: the y `2%` must be a plain finite number"),
        ("größe;y\n1;2\n1.250;3\n", "line 3: the größe `1.250` is ambiguous"),
        ("größe,y\n7,5,2\n", "line 2: the row has 3 cells"),
        ("größe,y,y\n1,2,3\n", "line 1: the column y appears twice"),
        ("grösse,y\n1,2\n", "line 1: the column größe is missing. The nearest is `grösse`"),
        ("größe,y,note\n1,2,\"open\n3,4,x\n", "a quote is not closed"),
        ("who,größe,y\na,1,2\nTotal,1,2\n", "line 3: this is a row of totals"),
        ("größe,y\n", "no row follows"),
    ] {
        let message = read(MEAN, data).unwrap_err();
        assert!(message.contains("data.csv") && message.contains(expected), "{message}");
    }
}

#[test]
fn a_logs_policy_is_that_of_exact_summation() {
    for contexts in [10, 300] {
        let (log, mut slopes) = (Log::new(contexts, seed()), [0.0; 7]);
        let file = read(LOGGED_BANDIT, log.csv()).unwrap();
        let (subject, mut options) = (file.runnable().unwrap(), to(Tolerance::Absolute(0.002)));
        let best = commands::optimize(subject, &Options::default(), &seeded()).unwrap();
        let least = log.minimum(1e-7);
        assert!(
            log.objective(&best.x, &mut slopes) - least < 0.002
                && (best.value.unwrap() - least).abs() < 0.01,
            "{least}: {best:?}"
        );
        let at = vec![0.7, 0.2, 0.3, 0.5, 1.0, 0.0, 0.0];
        let value = log.objective(&at, &mut slopes);
        options.at = Some(at);
        assert!(
            (commands::estimate(subject, &options, &seeded()).unwrap().estimate.value - value)
                .abs()
                < 0.008
        );
        assert!(
            commands::gradient(subject, &options, &seeded())
                .unwrap()
                .gradient
                .iter()
                .zip(slopes)
                .all(|(found, slope)| (found - slope).abs() < 0.008)
        );
    }
}

#[test]
fn the_sinkhorn_variant_of_a_log_has_its_gradient() {
    let file = read(
        &LOGGED_BANDIT.replace("temperature = 2", "sinkhorn = 0.01"),
        Log::new(20, seed()).csv(),
    )
    .unwrap();
    let subject = file.runnable().unwrap();
    mcco_gradient::check_derivatives(
        subject.differentiable().unwrap(),
        &subject.problem().decision(),
    )
    .unwrap();
}

#[test]
fn a_policy_has_the_logs_labels_in_order_and_unseen_pairs_are_counted() {
    let text = "kind = 'bandit'\nlog = 'data.csv'\ncontext = 'age'\naction = 'dose'\ncost = 'loss'\npolicy_by = 'age'\ntemperature = 1\ncontext_radius = 0.1\ncost_radius = 0\nridge = 0";
    let file =
        read(text, "age,dose,loss\n70,10,1\n9,2,1\n9,10,5\n70,2.0,3\n70,10,2\n40,2,0\n").unwrap();
    let result =
        commands::optimize_with_table(file.runnable().unwrap(), &Options::default(), &seeded())
            .unwrap();
    let table = result.table.unwrap();
    assert_eq!(table.columns, ["age", "2", "10"]);
    assert_eq!(
        Vec::from_iter(table.rows.iter().map(|row| row[2].number().unwrap().round())),
        [0.0, 0.0, 1.0]
    );
    assert!(
        result.optimum.warnings[0].starts_with("1 of the 6 pairs")
            && result.optimum.warnings[0].ends_with("cost 5."),
        "{:?}",
        result.optimum
    );
    let sparse = read(text, "age,dose,loss\n1,a,1\n2,b,1\n3,c,1\n").unwrap();
    assert!(sparse.runnable().unwrap().problem().warnings()[0].contains("need binning"));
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
