use mcco_estimate::{Nest, Plan, Rule, estimate_vector, estimate_with, tree_values};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::{assert_near, seeded, sine_chain, square_of_mean, walk};

#[test]
fn one_stage_is_plain_monte_carlo_at_the_given_decision() {
    let problem = Nest::new().stage(walk, |xi, _, x| (xi - x[0]).powi(2)).with_decision(&[0.0]);
    let result =
        estimate_with(&problem, Plan::saa(200_000, &[]).unwrap(), &seeded().at(&[2.0])).unwrap();
    assert_near(&result, 5.0);
    assert!((result.std_error / (18.0f64 / 2e5).sqrt() - 1.0).abs() < 0.02);
    assert_eq!(result.run.scenarios, 200_000);
}

#[test]
fn every_rule_has_the_mean_of_saa_with_its_most_children() {
    let cases = [
        (Rule::fixed(1), 1.0),
        (Rule::fixed(8), 8.0),
        (Rule::fixed(5), 5.0),
        (Rule::mlmc(0.6, Some(0)), 1.0),
        (Rule::mlmc(0.6, Some(3)), 8.0),
        (Rule::mlmc(5e-17, Some(2)), 4.0),
        (Rule::mlmc(0.62, None), f64::INFINITY),
        (Rule::coupled(3, 0.6, Some(2)), 12.0),
        (Rule::coupled(1, 0.62, None), f64::INFINITY),
        (Rule::coupled_table(2, vec![0.5, 0.0, 0.5]), 8.0),
    ];
    for (rule, children) in cases {
        let plan = Plan::new(400_000, vec![rule.unwrap()]).unwrap();
        assert_near(
            &estimate_with(&square_of_mean(), &plan, &seeded()).unwrap(),
            1.0 + 1.0 / children,
        );
    }
}

#[test]
fn nodes_larger_than_a_batch_have_the_right_mean() {
    // Wide states shrink a batch to 32 nodes. Only the bias, n·E[mean²] = 1, is left to estimate.
    let problem = |children: f64| {
        Nest::new()
            .vector_stage(
                600,
                2,
                |_, _, _| {},
                move |_, inner, _, out| {
                    out.copy_from_slice(&[children * inner[0] * inner[0], inner[1]])
                },
            )
            .vector_stage(
                1,
                2,
                |_, noise, out| out[0] = noise.normal(),
                |xi, _, _, out| out.copy_from_slice(&[xi[0], 3.0]),
            )
    };
    let cases = [
        (Rule::fixed(77), 77.0),
        (Rule::coupled(40, 0.3, Some(2)), 160.0),
        (Rule::coupled(12, 0.3, Some(4)), 192.0),
        (Rule::coupled_table(1, [vec![0.0; 8], vec![1.0]].concat()), 256.0),
        (Rule::mlmc(0.01, Some(7)), 128.0),
    ];
    for (rule, children) in cases {
        let result = estimate_vector(
            &problem(children),
            Plan::new(5000, vec![rule.unwrap()]).unwrap(),
            &seeded(),
        )
        .unwrap();
        for (i, truth) in [1.0, 3.0].into_iter().enumerate() {
            assert!(
                (result.values[i] - truth).abs() <= 4.0 * result.std_errors[i] + 1e-12,
                "{result:?}"
            );
        }
    }
}

#[test]
fn single_term_differences_of_large_nodes_have_their_exact_size() {
    // For a square, a level difference is −(odd mean − even mean)²/4, whose mean is −2^−ℓ. Its size
    // shows the level, and the sum of E log|value| over levels has a closed form.
    let problem =
        Nest::new().stage(|_, _| 0.0, |_, inner, _| inner * inner).stage(walk, |xi, _, _| xi);
    let values =
        tree_values(&problem, &Plan::mlmc(8000, &[1e-12], &[Some(13)]).unwrap(), &seeded())
            .unwrap();
    let logs: Vec<f64> = values.iter().map(|value| (value.abs() / 14.0).ln()).collect();
    let (log_chi_square, spread) = (-1.270_362_845, (4.935f64 + 16.25 * 0.4805).sqrt());
    let expected = log_chi_square - 6.5 * 2f64.ln();
    assert!((logs.iter().sum::<f64>() / 8000.0 - expected).abs() < 4.0 * spread / 8000f64.sqrt());
}

#[test]
fn three_stages_converge_to_the_sine_chain_and_show_the_truncation_bias() {
    let rates = [0, 1].map(|stage| Rule::default_rate(stage, true));
    let deep = Plan::mlmc(1_000_000, &rates, &[Some(14); 2]).unwrap();
    assert_near(&estimate_with(&sine_chain(), &deep, &seeded()).unwrap(), (-0.5f64).exp());
    let published = Plan::mlmc(8_000_000, &rates, &[Some(6), Some(5)]).unwrap();
    let result = estimate_with(&sine_chain(), &published, &seeded()).unwrap();
    assert!((result.value - 0.6016).abs() < 4.0 * result.std_error.hypot(0.0005));
    assert!(result.value + 4.0 * result.std_error < (-0.5f64).exp());
}

#[test]
fn five_stages_with_vector_inner_values_match_their_closed_form() {
    // Each stage turns its inner vector by its own step Z, so E₁ of the last is a damped rotation.
    let step = |_: &[f64], noise: &mut mcco_estimate::Noise, out: &mut [f64]| {
        out[0] = 0.3 + 0.5 * noise.normal()
    };
    let turn = |z: &[f64], v: &[f64], _: &[f64], out: &mut [f64]| {
        let (sin, cos) = z[0].sin_cos();
        out.copy_from_slice(&[cos * v[0] - sin * v[1], sin * v[0] + cos * v[1]]);
    };
    let problem = Nest::new()
        .vector_stage(1, 1, step, |_, v, _, out| out[0] = v[0] * v[0] + v[1])
        .vector_stage(1, 2, step, turn)
        .vector_stage(1, 2, step, turn)
        .vector_stage(1, 2, step, turn)
        .vector_stage(1, 2, step, move |z, _, x, out| turn(z, &[1.0, 0.0], x, out));
    let length = (-4.0 * 0.125f64).exp();
    let rules = [
        Rule::coupled(2, 0.62, None),
        Rule::mlmc(0.8, Some(2)),
        Rule::fixed(2),
        Rule::coupled(1, 0.7, Some(3)),
    ];
    let plan = Plan::new(100_000, rules.map(Result::unwrap).to_vec()).unwrap();
    assert_near(
        &estimate_with(&problem, &plan, &seeded()).unwrap(),
        (length * 1.2f64.cos()).powi(2) + length * 1.2f64.sin(),
    );
}

#[test]
fn a_pooled_root_carries_correlated_errors_through_its_integrand() {
    let problem = Nest::new()
        .vector_stage(0, 1, |_, _, _| {}, |_, v, _, out| out[0] = (v[0] - v[1]).exp())
        .vector_stage(
            2,
            2,
            |_, noise, out| noise.normals(out),
            |z, _, _, out| out.copy_from_slice(&[9.0 * z[0] + z[1], 9.0 * z[0]]),
        )
        .with_deterministic_start();
    let result = estimate_with(&problem, Plan::pooled(10_000, vec![]).unwrap(), &seeded()).unwrap();
    assert_near(&result, 1.0);
    assert!((result.std_error / 0.01 - 1.0).abs() < 0.5, "{result:?}");
}

#[test]
fn expected_costs_match_the_published_ones() {
    let cost = |rates: &[f64], levels: &[Option<u32>]| {
        Plan::mlmc(1, rates, levels).unwrap().expected_scenarios_per_tree()
    };
    let basket = [(0.59, Some(9)), (0.58, Some(10)), (0.59, Some(11)), (0.6, None)];
    assert_eq!(
        basket.map(|(r, m)| format!("{:.4}", cost(&[r; 3], &[m; 3]))),
        ["22.6084", "29.5795", "26.3283", "27.0000"]
    );
    assert_eq!(format!("{:.4e}", cost(&[0.5001; 3], &[None; 3])), "1.5634e10");
    assert_eq!(format!("{:.4}", cost(&[0.74, 0.6], &[None; 2])), "4.6250");
    assert_eq!(
        format!("{:.4}", cost(&[0, 1].map(|t| Rule::default_rate(t, true)), &[Some(6), Some(5)])),
        "4.7674"
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn coupled_sums_are_exact_without_noise_below(base in 1u64..3000, rate in 0.05..0.95f64, level in 0u32..5, trees in 1u64..40) {
        let problem = Nest::new().stage(walk, |xi, inner, _| (inner - xi).exp()).stage(|xi, _| xi + 2.0, |xi, _, _| xi);
        let plan = Plan::new(trees, vec![Rule::coupled(base, rate, Some(level)).unwrap()]).unwrap();
        let values = tree_values(&problem, &plan, &seeded()).unwrap();
        prop_assert_eq!(values.len() as u64, trees);
        prop_assert!(values.iter().all(|value| (value - 2f64.exp()).abs() < 1e-7));
    }
}
