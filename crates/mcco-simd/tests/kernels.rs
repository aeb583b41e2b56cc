//! The kernels against libm, and the normals against their moments and tails.

use mcco_simd::{BATCH, ChaCha8, Isa, NORMALS, lane, normals_from_bits, uniform_from_bits};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn ulps(a: f64, b: f64) -> u64 {
    if a == b || (a.is_nan() && b.is_nan()) { 0 } else { a.to_bits().abs_diff(b.to_bits()) }
}

fn words(count: usize) -> impl Iterator<Item = u64> {
    let mut chacha = ChaCha8::new([7; 32], 1);
    (0..count / BATCH).flat_map(move |_| {
        let mut words = [0; BATCH];
        chacha.fill(&mut words);
        words
    })
}

/// Every kind of `f64`, and dense samples of the ranges that matter.
fn arguments() -> Vec<f64> {
    let mut values = vec![0.0, -0.0, 1.0, f64::INFINITY, f64::NEG_INFINITY, f64::NAN, 5e-324];
    values.extend([f64::MAX, 709.78, 709.79, -745.1, -745.2]);
    values.extend(words(1 << 18).map(f64::from_bits));
    values.extend((1..100_000).map(|k| f64::from(k) * std::f64::consts::FRAC_PI_2));
    for width in [1e-3, 2.0, 40.0, 750.0, 1e9] {
        values.extend(words(1 << 18).map(|word| width * (2.0 * uniform_from_bits(word) - 1.0)));
    }
    values
}

fn assert_within_ulps(kernel: fn(&mut [f64]), reference: fn(f64) -> f64, allowed: u64) {
    let arguments = arguments();
    let mut results = arguments.clone();
    results.chunks_mut(1000).for_each(kernel);
    for (x, y) in arguments.into_iter().zip(results) {
        assert!(ulps(y, reference(x)) <= allowed, "at {x:e}: {y:e}, not {:e}", reference(x));
    }
}

#[test]
fn exp_is_within_two_ulp() {
    assert_within_ulps(mcco_simd::exp, libm::exp, 2);
}

#[test]
fn the_moderate_exp_has_the_same_bits() {
    assert!(
        arguments()
            .into_iter()
            .filter(|x| x.abs() <= lane::MODERATE)
            .all(|x| lane::moderate_exp(x) == lane::exp(x))
    );
}

#[test]
fn ln_is_within_two_ulp() {
    assert_within_ulps(mcco_simd::ln, libm::log, 2);
}

#[test]
fn sin_and_cos_are_within_three_ulp() {
    assert_within_ulps(mcco_simd::sin, libm::sin, 3);
    assert_within_ulps(mcco_simd::cos, libm::cos, 3);
}

#[test]
fn instruction_sets_agree_bit_for_bit() {
    let arguments = arguments();
    for isa in Isa::available() {
        let mut results = arguments.clone();
        isa.vectorize(
            #[inline(always)]
            || {
                for x in &mut results {
                    *x = lane::ln(*x) + lane::exp(*x);
                }
            },
        );
        let same = |(&x, &y): (&f64, &f64)| ulps(lane::ln(x) + lane::exp(x), y) == 0;
        assert!(arguments.iter().zip(&results).all(same), "{}", isa.name());
    }
}

#[test]
fn normals_have_the_right_moments_and_tail_counts() {
    let batches = 160_000;
    let n = (batches * NORMALS) as f64;
    let mut chacha = ChaCha8::new([1; 32], 0);
    let (mut bits, mut normals) = ([0; BATCH], [0.0; NORMALS]);
    let (mut powers, mut above, mut below, mut pair_products) = ([0.0; 4], [0.0; 5], [0.0; 5], 0.0);
    for _ in 0..batches {
        chacha.fill(&mut bits);
        normals_from_bits(&bits, &mut normals);
        pair_products += mcco_simd::dot(&normals, &normals[NORMALS / 2..]);
        for z in normals {
            powers =
                [powers[0] + z, powers[1] + z * z, powers[2] + z * z * z, powers[3] + z.powi(4)];
            for k in 0..5 {
                above[k] += f64::from(z > (k + 1) as f64);
                below[k] += f64::from(-z > (k + 1) as f64);
            }
        }
    }
    for (total, (mean, variance)) in
        powers.iter().zip([(0.0, 1.0), (1.0, 2.0), (0.0, 15.0), (3.0, 96.0)])
    {
        assert!((total / n - mean).abs() < 4.0 * (variance / n).sqrt(), "{} for {mean}", total / n);
    }
    assert!(pair_products.abs() < 4.0 * (n / 2.0).sqrt());
    for k in 0..5 {
        let expected = n * libm::erfc((k + 1) as f64 / 2f64.sqrt()) / 2.0;
        for count in [above[k], below[k]] {
            assert!((count - expected).abs() < 4.0 * expected.sqrt(), "{count} for {expected}");
        }
    }
}

#[test]
fn extreme_bits_give_finite_normals_beyond_nine_sigma() {
    let mut normals = [0.0; NORMALS];
    normals_from_bits(&[0; BATCH], &mut normals);
    assert!((normals[0].hypot(normals[NORMALS / 2]) - (130.0 * 2f64.ln()).sqrt()).abs() < 1e-12);
    normals_from_bits(&[u64::MAX; BATCH], &mut normals);
    assert!(normals.iter().all(|z| z.abs() < 1e-7));
    assert!(uniform_from_bits(0) > 0.0 && uniform_from_bits(u64::MAX) < 1.0);
}

#[test]
fn the_inverse_normal_is_accurate_out_to_the_last_uniform_number() {
    let tails = (0..64).flat_map(|shift| [u64::MAX >> shift, !(u64::MAX >> shift)]);
    let words: Vec<u64> = words(1 << 16).chain(tails).collect();
    let mut normals = vec![0.0; words.len()];
    mcco_simd::inverse_normals(&words, 0, &mut normals);
    for (word, z) in words.into_iter().zip(normals) {
        let uniform = uniform_from_bits(word);
        let (tail, found) = (uniform.min(1.0 - uniform), libm::erfc(z.abs() / 2f64.sqrt()) / 2.0);
        assert!(
            (found / tail - 1.0).abs() < 1e-12 && (z < 0.0) == (uniform < 0.5),
            "{z} for {uniform:e}"
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn reductions_are_exact_on_integers(values in prop::collection::vec(-1000i32..1000, 0..200)) {
        let floats: Vec<f64> = values.iter().map(|&v| v.into()).collect();
        prop_assert_eq!(mcco_simd::sum(&floats), f64::from(values.iter().sum::<i32>()));
        prop_assert_eq!(mcco_simd::dot(&floats, &floats), floats.iter().map(|v| v * v).sum::<f64>());
    }

    #[test]
    fn a_gram_matrix_holds_every_dot_product(width in 1usize..12, extra in 0usize..3, vectors in 1usize..4) {
        let (rows, all) = (8 * vectors, width + extra);
        let columns: Vec<f64> = words(2 * BATCH.max(rows * all)).take(rows * all).map(|word| (word % 19) as f64 - 9.0).collect();
        let mut gram = vec![1.0; all * width];
        mcco_simd::add_gram(&columns, all, width, &mut gram);
        for (i, left) in columns.chunks(rows).enumerate() {
            for (j, right) in columns.chunks(rows).enumerate().take(width.min(i + 1)) {
                prop_assert_eq!(gram[i * width + j], 1.0 + left.iter().zip(right).map(|(a, b)| a * b).sum::<f64>());
            }
        }
    }

    #[test]
    fn all_finite_finds_any_bad_value(values in prop::collection::vec(prop::num::f64::ANY, 0..40)) {
        prop_assert_eq!(mcco_simd::all_finite(&values), values.iter().all(|v| v.is_finite()));
    }
}
