//! The calculators against published sizes, hand calculations and their own bounds.

use mcco_bounds::{Constants, Count, Error, Levels, Magnitude, gradient, mlmc, report, saa, sgd};
use mcco_estimate::{Nest, Settings, estimate_with};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// All constants, cycling through these numbers for the lists.
fn constants(stages: usize, smooth: bool, numbers: &[f64]) -> Result<Constants, Error> {
    let list = |skip: usize, len: usize| {
        numbers.iter().cycle().skip(skip).take(len).copied().collect::<Vec<_>>()
    };
    let lipschitz = Constants::new(&list(0, stages))?
        .sigma(&list(1, stages))?
        .dimensions(&vec![2; stages])?
        .moment(numbers[0])?
        .variance_proxy(numbers[0])?
        .diameter(numbers[0])?;
    if !smooth {
        return Ok(lipschitz);
    }
    lipschitz
        .smoothness(&list(2, stages))?
        .holder_constants(&list(3, stages - 1))?
        .holder_exponents(&vec![1.0; stages - 1])?
        .high_moment(numbers[0])?
        .gradient_moment(numbers[0])
}

fn number(size: Result<Magnitude, Error>) -> f64 {
    size.unwrap().to_f64().unwrap()
}

fn exact(counts: &[Count]) -> Vec<u64> {
    counts.iter().map(|count| count.exact().unwrap()).collect()
}

#[track_caller]
fn assert_same(found: f64, expected: f64) {
    assert!((found / expected - 1.0).abs() < 1e-11, "{found}, not {expected}");
}

#[test]
fn the_reference_sizes_come_out() -> Result<(), Error> {
    let lipschitz = Constants::new(&[1.0, 0.95, 1.2, 1.0])?
        .sigma(&[0.5, 3.0, 3.0, 4.0])?
        .dimensions(&[1, 1, 1, 2])?
        .moment(20.0)?
        .variance_proxy(9.0)?
        .diameter(2.0)?;
    let smooth = Constants::new(&[1.0; 3])?
        .smoothness(&[1.0, 1.0, 0.0])?
        .sigma(&[1.0; 3])?
        .dimensions(&[1; 3])?
        .moment(105.0)?
        .variance_proxy(4.0)?
        .diameter(2.0)?;
    let cases: [(_, [&[u64]; 4]); 2] = [
        (
            lipschitz,
            [
                &[230, 64800, 58482, 149714],
                &[7459105, 518400, 467856, 1197712],
                &[31, 24, 18],
                &[34, 27, 21],
            ],
        ),
        (smooth, [&[858, 29, 29], &[2079431, 80, 80], &[22, 7], &[23, 9]]),
    ];
    for (constants, expected) in cases {
        let report = report(&constants, 0.05, 0.05)?;
        let sizes = [
            report.saa.mse.unwrap().branching,
            report.saa.high_probability.unwrap().branching,
            report.mlmc.mse.unwrap().max_levels,
            report.mlmc.high_probability.unwrap().max_levels,
        ];
        assert_eq!(sizes.map(|sizes| exact(&sizes)), expected);
    }
    Ok(())
}

#[test]
fn the_published_smooth_saa_size_falls_short_of_its_own_bound() {
    let constants = constants(3, true, &[1.0]).unwrap();
    assert!(
        number(saa::mse_bound(&constants, &saa::for_mse(&constants, 0.05).unwrap().branching))
            > 0.05 * 0.05
    );
}

#[test]
fn closed_forms_match_sums_written_out() -> Result<(), Error> {
    let q = |level: i32| 0.6 * 0.4f64.powi(level) / (1.0 - 0.4f64.powi(6));
    let sum = |decay: f64, power: i32| {
        (0..=5).map(|level| (-decay * f64::from(level)).exp2() / q(level).powi(power)).sum::<f64>()
    };
    let levels = [Levels::new(0.6, Some(5))?; 2];
    assert_same(number(mlmc::expected_scenarios(&levels, 10.into())), 10.0 * sum(-1.0, -1).powi(2));
    let rough = constants(3, false, &[3.0])?;
    assert_same(
        number(mlmc::moment_bound(&rough, &levels, 1)),
        3.0 * 4.0 * 81.0 * sum(1.0, 1).powi(2),
    );
    assert_same(
        number(mlmc::refined_bias_bound(&rough, &levels)),
        ((9.0 * 54.0 * sum(1.0, 1) + 81.0 * 3.0) / 32.0).sqrt(),
    );
    let (b4, b8) = (16.0 * 9.0, 256.0 * 2401.0);
    let smooth = constants(3, true, &[2.0])?;
    assert_same(
        number(mlmc::moment_bound(&smooth, &levels, 2)),
        2.0 * 81.0 * 8.0 * b8 * sum(4.0, 3),
    );
    assert_same(
        number(mlmc::moment_constant(&smooth.clone().moment_constant(8.0, 1.0)?, 2)),
        2.0 * 81.0 * 8.0,
    );
    assert_same(number(sgd::smoothness(&smooth)), 32.0 + 16.0 + 8.0);

    let two = constants(2, true, &[2.0])?;
    let e1 = 6.0 * 4.0 * b4 * 2.0
        + 6.0 * 16.0 * 2.0 * b4 * 2.0
        + 8.0 * 2f64.powf(1.5) * 5.0 * b8.sqrt() * 2.0;
    assert_same(number(gradient::moment_bound(&two, &levels[..1], 1)), e1 * sum(2.0, 1));
    assert_same(
        gradient::truncation_constants(&two, &levels[..1])?[0].to_f64().unwrap(),
        2f64.sqrt() * 2.0 * 2f64.sqrt(),
    );
    assert_same(gradient::admissible_rates(&smooth, 2)?[1], 1.0 - (-8.0f64 / 7.0).exp2());
    assert_same(mlmc::admissible_rates(&smooth, 2)?[1], 1.0 - (-4.0f64 / 3.0).exp2());
    Ok(())
}

#[test]
fn the_corrected_step_size_gives_the_stated_accuracy() -> Result<(), Error> {
    let constants =
        constants(2, true, &[1.0])?.initial_gap(3.0)?.measured_gradient_moments(&[25.0, 1.0])?;
    let found = sgd::for_stationarity(&constants, 0.1, 4)?;
    // The usual bound on E‖∇F‖² is 2·gap/(η·K) + S·η·ν²/n₁.
    let (steps, eta) = (found.steps.exact().unwrap() as f64, found.step_size.to_f64().unwrap());
    assert_same(6.0 / (eta * steps) + 2.0 * eta * 25.0 / 4.0, 0.01);
    Ok(())
}

#[test]
fn cost_exponents_are_those_of_the_theorems() {
    for (stages, smooth) in [(2, false), (4, false), (2, true), (4, true)] {
        let constants = constants(stages, smooth, &[1.0]).unwrap();
        let exponent =
            |cost: &dyn Fn(f64) -> Magnitude| (cost(1e-200).log10() - cost(1e-100).log10()) / 100.0;
        let nested = exponent(&|epsilon| saa::for_mse(&constants, epsilon).unwrap().scenarios);
        assert!((nested - if smooth { stages + 1 } else { 2 * stages } as f64).abs() < 1e-6);
        assert!(
            (exponent(&|epsilon| mlmc::for_mse(&constants, epsilon).unwrap().expected_scenarios)
                - 2.0)
                .abs()
                < 0.02
        );
    }
}

#[test]
fn extremes_give_finite_reports() {
    for (stages, numbers, epsilon) in [
        (1, [1.0], 0.1),
        (3, [0.0], 0.1),
        (30, [1.5], 1e-9),
        (1000, [1e300], 1e-300),
        (2, [1e-300], 1e300),
    ] {
        for smooth in [false, true] {
            let report =
                report(&constants(stages, smooth, &numbers).unwrap(), epsilon, 0.05).unwrap();
            let json = serde_json::to_string(&report).unwrap();
            assert!(
                !json.contains("NaN")
                    && !json.contains("inf")
                    && json.matches("null").count() == if smooth { 0 } else { 2 },
                "{json}"
            );
            assert!(
                stages < 30 || (json.contains("\"10^") && report.mlmc.mse.unwrap().plan().is_err())
            );
        }
    }
    assert_eq!(
        exact(&saa::for_mse(&constants(3, false, &[0.0]).unwrap(), 0.1).unwrap().branching),
        [1; 3]
    );
    assert_eq!(
        mlmc::for_mse(&constants(1, false, &[1.0]).unwrap(), 0.1).unwrap().trees.exact(),
        Some(200)
    );
}

#[test]
fn errors_name_the_assumption() {
    let base = || Constants::new(&[1.0; 3]).unwrap();
    let cases = [
        (
            Constants::new(&[-1.0]).err(),
            "lipschitz is -1.0, but the assumption of Lipschitz continuity",
        ),
        (
            base().holder_exponents(&[1.0, 0.5]).err(),
            "Hölder continuous Hessians needs above 0.5 and at most 1 at stage 2",
        ),
        (base().moment(f64::INFINITY).err(), "finite moments"),
        (base().sigma(&[1.0]).err(), "a list of 3"),
        (report(&base(), 0.0, 0.05).err(), "epsilon is 0.0"),
        (report(&base(), 0.1, 1.0).err(), "beta is 1.0"),
        (
            mlmc::expected_scenarios(&[Levels::new(0.5, None).unwrap()], 1.into()).err(),
            "a finite expected cost",
        ),
    ];
    cases.into_iter().for_each(|(error, expected)| {
        assert!(
            error.as_ref().is_some_and(|error| error.to_string().contains(expected)),
            "{error:?}"
        )
    });
    assert_eq!(
        report(&base(), 0.1, 0.05).unwrap().missing[1],
        "saa.high_probability needs diameter, dimensions, variance_proxy, sigma"
    );
}

/// E |E[ξ₁ + ξ₂ | ξ₁]| = ½ for independent uniform numbers on (−1, 1), plus an offset.
fn kink(offset: f64) -> Nest {
    let step = |parent: f64, noise: &mut mcco_estimate::Noise| parent + 2.0 * noise.uniform() - 1.0;
    Nest::new().stage(step, move |_, inner, _| offset + inner.abs()).stage(step, |xi, _, _| xi)
}

#[test]
fn a_theorems_plan_keeps_its_promise() -> Result<(), Box<dyn std::error::Error>> {
    let constants = Constants::new(&[1.0, 0.0])?.moment(4.0 / 3.0)?;
    // SAA's σ₁ is that of f₁ at the true inner value, |ξ₁|.
    let saa_constants = constants.clone().sigma(&[12f64.sqrt().recip(), 3f64.sqrt().recip()])?;
    for plan in
        [mlmc::for_mse(&constants, 0.05)?.plan()?, saa::for_mse(&saa_constants, 0.05)?.plan()?]
    {
        let squares = (0..20).map(|seed| {
            (estimate_with(&kink(0.0), &plan, &Settings::new().seed(seed)).unwrap().value - 0.5)
                .powi(2)
        });
        assert!((squares.sum::<f64>() / 20.0).sqrt() < 0.05);
    }
    // Far from 0 the published moment bound fails, and a measured moment repairs it.
    let published = mlmc::for_mse(&constants, 0.05)?;
    let result = estimate_with(&kink(1000.0), published.plan()?, &Settings::new())?;
    let moment = result.value.powi(2) + result.std_error.powi(2) * result.run.trees as f64;
    assert!(
        result.std_error > 0.05
            && moment > 1e3 * number(mlmc::moment_bound(&constants, &published.levels, 1))
    );
    assert!(
        mlmc::for_mse(&constants.measured_moments(&[moment, 4.0 / 3.0])?, 0.05)?.trees.exact()
            > Some(1_000_000_000)
    );
    Ok(())
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn outputs_meet_their_own_bounds_and_cost_rises_with_accuracy(
        stages in 1usize..7, smooth: bool, numbers in prop::collection::vec(0.05..4.0f64, 7), digits in 0.0..6.0f64, tighter in 0.05..1.0f64,
    ) {
        let (constants, epsilon) = (constants(stages, smooth, &numbers).unwrap(), 10f64.powf(-digits));
        let within = |size: Result<Magnitude, Error>, limit: f64| size.unwrap().log10() <= limit.log10() + 1e-9;
        let [loose, tight] = [epsilon, epsilon * tighter].map(|epsilon| report(&constants, epsilon, 0.05).unwrap());
        let half = epsilon / 2f64.sqrt();

        let sizes = loose.saa.mse.clone().unwrap();
        prop_assert!(within(saa::mse_bound(&constants, &[&[sizes.sufficient_trees], &sizes.branching[1..]].concat()), epsilon * epsilon));
        prop_assert!(smooth || sizes.sufficient_trees == sizes.branching[0]);
        let sizes = loose.saa.high_probability.clone().unwrap();
        prop_assert!(within(saa::bias_bound(&constants, &sizes.branching), epsilon / 4.0));
        prop_assert!(within(saa::failure(&constants, sizes.branching[0], epsilon).map(|failure| failure.suboptimal), 0.05));

        let found = loose.mlmc.mse.clone().unwrap();
        prop_assert!(within(mlmc::bias_bound(&constants, &found.levels), half));
        prop_assert!(within(mlmc::variance_bound(&constants, &found.levels, found.trees), half * half));
        let found = loose.mlmc.high_probability.clone().unwrap();
        prop_assert!(within(mlmc::bias_bound(&constants, &found.levels), epsilon / 4.0));
        prop_assert!(within(mlmc::failure(&constants, found.trees, epsilon).map(|failure| failure.suboptimal), 0.05));
        if let Some(found) = &loose.gradient {
            prop_assert!(within(gradient::bias_bound(&constants, &found.levels), half));
            prop_assert!(within(gradient::second_moments(&constants, &found.levels).map(|moments| moments[0] / found.trees.magnitude()), half * half));
        }

        let costs = |report: mcco_bounds::Report| {
            let multilevel = [report.mlmc.mse, report.mlmc.high_probability, report.gradient].into_iter().flatten().map(|found| found.expected_scenarios);
            let nested = [report.saa.mse, report.saa.high_probability].into_iter().flatten().map(|found| found.scenarios);
            multilevel.chain(nested).chain(report.sgd.map(|found| found.expected_scenarios)).collect::<Vec<_>>()
        };
        prop_assert!(costs(loose).into_iter().zip(costs(tight)).all(|(loose, tight)| loose.log10() <= tight.log10() + 1e-9));
    }
}
