//! Bandits from logs.

use mcco_apps::commands::{self, Options};
use mcco_benches::clinics::Clinics;
use mcco_benches::tables::{LOGGED_BANDIT, Log};
use mcco_estimate::Tolerance;

use super::common::{seed, seeded, to};
use super::read;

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

const BY_CLINIC: Clinics =
    Clinics { count: 3, actions: 3, rows: 3000, spread: 1.0, is_local: true };

#[test]
fn distinct_words_lie_at_the_distance_1() {
    let file =
        read(&BY_CLINIC.problem(), "clinic,action,cost\nwest,a,1\neast,a,2\n3,a,6\nwest,a,1\n")
            .unwrap();
    let mut options = to(Tolerance::Absolute(0.002));
    options.at = Some(vec![1.5, 1.0, 1.0, 1.0]);
    let found = commands::estimate(file.runnable().unwrap(), &options, &seeded()).unwrap();
    let softmax = |own: f64| {
        let odds =
            [1.0, 2.0, 6.0].map(|cost| libm::exp(2.0 * (cost - 1.5 * f64::from(cost != own))));
        libm::log(odds.iter().sum::<f64>() / 3.0) / 2.0
    };
    let truth =
        [1.0, 1.0, 2.0, 6.0].map(softmax).iter().sum::<f64>() / 4.0 + 0.1 + 0.09 * 1.5 + 0.03;
    assert!((found.estimate.value - truth).abs() < 0.008, "{truth}: {found:?}");
    let best =
        commands::optimize_with_table(file.runnable().unwrap(), &Options::default(), &seeded());
    let rows = serde_json::to_value(best.unwrap().table.unwrap().rows).unwrap();
    assert_eq!([0, 1, 2].map(|row| rows[row][0].as_str().unwrap()), ["3", "east", "west"]);
}

#[test]
fn words_that_look_like_one_number_stay_apart() {
    let log = "clinic,action,cost\n01,a,1\n1,a,2\nwest,a,4\neast,a,8\nwest,a,9\n";
    let file = read(&BY_CLINIC.problem(), log).unwrap();
    assert_eq!(file.runnable().unwrap().problem().decision().len(), 1 + 4);
}

#[test]
fn a_slip_among_numbers_is_no_word() {
    let message =
        read(&BY_CLINIC.problem(), "clinic,action,cost\n1,a,1\nn/a,a,2\n3,a,6\n").unwrap_err();
    assert!(message.contains("line 3: the clinic `n/a` must be"), "{message}");
}

#[test]
fn labels_that_look_alike_are_named() {
    let log = "clinic,action,cost\nx,Day case,1\nX,day  case,2\nx,é,4\nx,e\u{301},8\nx,rest,3\n";
    let warnings =
        read(&BY_CLINIC.problem(), log).unwrap().runnable().unwrap().problem().warnings();
    assert!(warnings[0].ends_with("`X`, `x`."), "{warnings:?}");
    assert!(warnings[1].ends_with("`Day case`, `day  case`; `e\u{301}`, `é`."), "{warnings:?}");
}

#[test]
fn the_held_out_cost_is_not_flattered_by_luck() {
    for (clinics, logs, widest) in [(Clinics::ALL_ALIKE, 40, 1.3), (BY_CLINIC, 10, 0.15)] {
        let (mut covered, mut error, mut spread) = (0, 0.0, 0.0);
        for number in 0..logs {
            let (log, cost) = clinics.log(1000 * seed() + number);
            let file = read(&clinics.problem(), log).unwrap();
            let best = commands::optimize(file.runnable().unwrap(), &Options::default(), &seeded())
                .unwrap();
            let (answer, truth) = (best.held_out.unwrap(), cost(&best.x));
            covered += u64::from((answer.interval[0]..answer.interval[1]).contains(&truth));
            error += (answer.value - truth) / logs as f64;
            spread += answer.std_error / logs as f64;
        }
        let is_centred = error.abs() < 4.0 * spread / (logs as f64).sqrt();
        assert!(
            covered >= logs * 7 / 10 && is_centred && spread < widest,
            "{covered}, {error}, {spread}"
        );
    }
}
