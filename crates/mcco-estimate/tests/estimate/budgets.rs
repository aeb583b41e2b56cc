use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use mcco_estimate::{Error, Estimate, Interrupt, Nest, Plan, Status, estimate_with};

use crate::{seeded, sine_chain, square_of_mean, walk};

fn plan(trees: u64) -> Plan {
    Plan::mlmc(trees, &[0.6; 2], &[Some(12); 2]).unwrap()
}

#[test]
fn threads_do_not_change_a_bit_with_or_without_a_scenario_budget() {
    for budget in [u64::MAX, 300_000] {
        let run = |threads| {
            let mut result = estimate_with(
                &sine_chain(),
                plan(100_000),
                &seeded().threads(threads).max_scenarios(budget),
            )
            .unwrap();
            result.run.seconds = 0.0;
            result
        };
        let one = run(1);
        assert_eq!(
            one.run.status,
            if budget == u64::MAX { Status::Complete } else { Status::Budget }
        );
        assert!(one.run.scenarios <= budget);
        assert_eq!([run(2), run(7)], [one.clone(), one]);
    }
}

#[test]
fn one_seed_gives_one_forest_at_every_decision() {
    let problem = Nest::new()
        .stage(walk, |_, inner, _| inner)
        .stage(walk, |xi, _, x| xi + x[0])
        .with_decision(&[0.0]);
    let at = |x| {
        estimate_with(&problem, Plan::saa(1000, &[3]).unwrap(), &seeded().at(&[x])).unwrap().value
    };
    assert!((at(5.0) - at(0.0) - 5.0).abs() < 1e-12);
}

#[test]
fn a_tree_without_end_is_stopped_from_inside() {
    let endless = Plan::saa(3, &[1 << 50]).unwrap();
    let out_of_time = estimate_with(&square_of_mean(), &endless, &seeded().max_seconds(0.05));
    assert!(matches!(out_of_time, Err(Error::Stopped { status: Status::Budget, .. })));

    let (interrupt, reports) = (Interrupt::new(), Arc::new(AtomicU64::new(0)));
    let flag = interrupt.clone();
    let settings = seeded().max_seconds(1e9).interrupt(&interrupt).on_progress(move |_| {
        if reports.fetch_add(1, Ordering::Relaxed) == 1 {
            flag.raise();
        }
    });
    assert!(matches!(
        estimate_with(&square_of_mean(), &endless, &settings),
        Err(Error::Stopped { status: Status::Interrupted, .. })
    ));
}

#[test]
fn a_partial_result_says_that_a_tree_was_left_out() {
    let result =
        estimate_with(&sine_chain(), plan(1_000_000), &seeded().max_scenarios(5000)).unwrap();
    assert_eq!(result.run.status, Status::Budget);
    assert!(
        result.run.warnings.iter().any(|warning| warning.contains("unfinished tree was left out"))
    );
}

#[test]
fn results_survive_json_even_without_a_standard_error() {
    for trees in [1, 500] {
        let result = estimate_with(&sine_chain(), plan(trees), &seeded().trace(true)).unwrap();
        assert_eq!(result.std_error.is_finite(), trees > 1);
        assert_eq!(
            serde_json::from_str::<Estimate>(&serde_json::to_string(&result).unwrap()).unwrap(),
            result
        );
    }
}

#[test]
fn a_panic_in_user_code_reaches_the_caller() {
    let problem = Nest::new()
        .stage(walk, |xi, _, _| if xi > 4.0 { panic!("from the integrand") } else { xi });
    let run = std::panic::AssertUnwindSafe(|| {
        estimate_with(&problem, Plan::saa(1 << 30, &[]).unwrap(), &seeded().threads(3))
    });
    assert!(std::panic::catch_unwind(run).is_err());
}

#[test]
fn a_thousand_stages_run() {
    let problem = (0..1000).fold(Nest::new(), |nest, _| {
        nest.stage(|_, noise| noise.uniform(), |xi, inner, _| xi + inner)
    });
    crate::assert_near(
        &estimate_with(&problem, Plan::mlmc(200, &[0.5; 999], &[Some(0); 999]).unwrap(), &seeded())
            .unwrap(),
        500.0,
    );
    let deep = Plan::mlmc(20, &[0.999_999; 999], &[Some(1); 999]).unwrap();
    assert_eq!(estimate_with(&problem, &deep, &seeded()).unwrap().run.status, Status::Complete);
}
