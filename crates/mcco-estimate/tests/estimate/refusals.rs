use mcco_estimate::{Nest, Plan, Rule, estimate, estimate_with};

use crate::{seeded, sine_chain, square_of_mean, walk};

#[track_caller]
pub fn assert_refused<T: std::fmt::Debug>(
    outcome: Result<T, impl std::fmt::Display>,
    expected: &str,
) {
    let message = outcome.map_err(|error| error.to_string()).unwrap_err();
    assert!(message.contains(expected), "{message}");
}

#[test]
fn bad_rules_name_the_value_and_the_range() {
    for (rate, shown) in [(0.0, "0.0"), (1.0, "1.0"), (f64::NAN, "NaN"), (-0.2, "-0.2")] {
        assert_refused(
            Rule::mlmc(rate, Some(3)),
            &format!("rate is {shown}, but must be strictly between 0 and 1"),
        );
    }
    assert_refused(Rule::mlmc(0.5, None), "expected cost is infinite");
    assert_refused(Rule::mlmc(0.6, Some(63)), "max_level is 63, but must be from 0 to 62");
    assert_refused(Rule::fixed(0), "branching is 0, but must be from 1");
    assert_refused(Rule::coupled_table(1, vec![0.5, 0.4]), "sums to 0.9");
    assert_refused(Plan::saa(0, &[2]), "trees is 0");
    assert_refused(
        serde_json::from_str::<Rule>(r#"{"rule": "mlmc", "rate": 2, "max_level": 1}"#),
        "rate is 2.0",
    );
}

#[test]
fn plans_and_settings_must_fit_the_problem() {
    let plan = Plan::saa(10, &[2]).unwrap();
    assert_refused(estimate(&sine_chain(), &plan), "has 1 entry, but must have 2");
    assert_refused(estimate(&Nest::new(), &plan), "stages is 0, but must be from 1 to 1000");
    let pooled = Plan::pooled(10, vec![]).unwrap();
    assert_refused(estimate(&square_of_mean(), &pooled), "needs a deterministic first stage");
    assert_refused(
        estimate(&square_of_mean().with_deterministic_start(), &pooled),
        "its draws differ",
    );
    assert_refused(
        estimate(&square_of_mean(), Plan::saa(1 << 30, &[1 << 30]).unwrap()),
        "at most 1e12 unless",
    );
    let run = |settings| estimate_with(&square_of_mean(), &plan, &settings);
    assert_refused(run(seeded().threads(0)), "threads is 0, but must be from 1 to 1024");
    assert_refused(run(seeded().max_seconds(f64::NAN)), "max_seconds is NaN");
    assert_refused(run(seeded().at(&[1.0])), "at has 1 entry, but must have 0");
}

#[test]
fn non_finite_numbers_name_their_stage() {
    let plan = Plan::saa(1000, &[2, 2]).unwrap();
    let outer = || Nest::new().stage(walk, |_, inner, _| inner.max(0.0));
    assert_refused(
        estimate(&outer().stage(walk, |_, inner, _| inner.ln()).stage(walk, |xi, _, _| xi), &plan),
        "integrand of stage 2 gave NaN",
    );
    assert_refused(
        estimate(
            &outer().stage(walk, |_, x, _| x).stage(|_, _| f64::NAN, |xi, _, _| xi.max(0.0)),
            &plan,
        ),
        "oracle of stage 3 gave NaN",
    );
    assert_refused(
        estimate(&outer().stage(walk, |_, x, _| x).stage(walk, |xi, _, _| xi * 1e200), &plan),
        "variance of stage 1",
    );
}

#[test]
fn a_scalar_stage_refuses_a_vector() {
    let problem = Nest::new().stage(walk, |_, inner, _| inner).vector_stage(
        1,
        2,
        |_, _, _| {},
        |_, _, _, _| {},
    );
    assert_refused(
        estimate(&problem, Plan::saa(10, &[2]).unwrap()),
        "stage 1 failed: its inner value has 2 numbers",
    );
}
