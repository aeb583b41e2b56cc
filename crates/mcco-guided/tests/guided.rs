//! The guided estimator against closed forms.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use mcco_estimate::{Error, Estimate, Interrupt, Noise, Settings, Status, Tolerance::Absolute};
use mcco_gradient::{Dual, DualNest, DualNum};
use mcco_guided::{Coordinates, Guided};
use mcco_oracle::rand::RngExt;

fn seeded() -> Settings {
    Settings::new().seed(std::env::var("MCCO_TEST_SEED").map_or(1, |seed| seed.parse().unwrap()))
}

/// Stops one of some uniform draws. With k draws to come the value is v(k) = (1 + v(k − 1)²)/2.
fn best_of(draws: usize) -> DualNest {
    (0..draws).fold(DualNest::new(), |nest, _| {
        nest.stage(
            |_, noise| noise.uniform(),
            |draw, later, _| if later.re > draw { later } else { draw.into() },
        )
    })
}

fn moser(draws: usize) -> f64 {
    (0..draws).fold(0.0, |value, _| (1.0 + value * value) / 2.0)
}

#[test]
fn a_long_stopping_problem_gives_its_value_and_its_thresholds() {
    let result = Guided::new(&best_of(40)).auto(Absolute(2e-4), &seeded()).unwrap();
    assert_eq!(
        (result.estimate.run.status, &result.estimate.run.method[..]),
        (Status::Converged, "guided")
    );
    assert!((result.estimate.value - moser(40)).abs() < 8e-4);
    let guide = result.guide.unwrap();
    assert!((guide.continuation(&Coordinates, 30, &[0.85]).unwrap()[0] - moser(9)).abs() < 0.01);
    assert!(
        guide.continuation(&Coordinates, 39, &[0.5]).is_err()
            && guide.continuation(&Coordinates, 0, &[]).is_err()
    );
}

/// The last stage is linear, so mirrored draws give every state the same mean, as if they had seen nothing.
#[test]
fn fans_that_cancel_exactly_are_not_taken_for_a_rare_value() {
    let offer =
        |draw: f64, later: Dual, _: &[Dual]| if later.re > draw { later } else { draw.into() };
    let problem = (0..60).fold(DualNest::new(), |nest, _| {
        nest.stage(|_, noise| noise.uniform(), offer).convex().nondecreasing()
    });
    let estimate = Guided::new(&problem).auto(Absolute(0.001), &seeded()).unwrap().estimate;
    assert_brackets(&estimate, moser(60));
    assert!(estimate.run.scenarios < 50_000, "{}", estimate.run.scenarios);
}

#[test]
fn the_check_of_a_declaration_stops_when_the_run_must() {
    let (interrupt, nodes) = (Interrupt::default(), Arc::new(AtomicUsize::new(0)));
    let problem = (0..20).fold(DualNest::new(), |nest, _| {
        let (interrupt, nodes) = (interrupt.clone(), nodes.clone());
        let add = move |xi: f64, later: Dual, _: &[Dual]| {
            if nodes.fetch_add(1, Relaxed) == 1000 {
                interrupt.raise();
            }
            later + xi
        };
        nest.stage(walk, add).convex().nondecreasing()
    });
    let outcome = Guided::new(&problem).estimate(Absolute(0.01), &seeded().interrupt(&interrupt));
    assert!(matches!(outcome, Err(Error::Stopped { status: Status::Interrupted, .. })));
    assert!(nodes.load(Relaxed) < 2000, "{nodes:?}");
}

#[test]
fn short_problems_run_and_auto_leaves_them_to_nesting() {
    for draws in [1, 2] {
        let problem = best_of(draws);
        assert!(
            (Guided::new(&problem).estimate(Absolute(0.002), &seeded()).unwrap().estimate.value
                - moser(draws))
            .abs()
                < 0.008
        );
        assert!(Guided::new(&problem).auto(Absolute(0.002), &seeded()).unwrap().guide.is_none());
    }
}

#[test]
fn a_poor_basis_reports_its_known_bias_and_does_not_converge() {
    // The inner value is ξ₁. A constant fit of 0 leaves the tangent at 0 and the dual at 2, on
    // either side of E ξ₁² = 1. A linear one loses nothing.
    let problem = DualNest::new()
        .stage(walk, |_, inner, _| inner.powi(2))
        .stage(walk, |_, inner, _| inner)
        .stage(walk, |xi, _, _| xi.into());
    let poor =
        Guided::new(&problem).max_degree(0).estimate(Absolute(0.01), &seeded()).unwrap().estimate;
    assert!(
        poor.run.status == Status::Budget
            && (poor.bias.unwrap() - 1.0).abs() < 0.05
            && poor.run.warnings[0].contains("leaves a bias"),
        "{poor:?}"
    );
    let good = Guided::new(&problem).estimate(Absolute(0.01), &seeded()).unwrap().estimate;
    assert!(good.run.status == Status::Converged && (good.value - 1.0).abs() < 0.04, "{good:?}");
}

#[test]
fn threads_and_checkpoints_do_not_change_a_bit() {
    let (problem, folder) = (best_of(12), tempfile::tempdir().unwrap());
    let run = |settings: Settings| {
        let mut result = Guided::new(&problem).estimate_paths(20_000, &settings).unwrap();
        result.estimate.run.seconds = 0.0;
        result
    };
    let (unbroken, saving) =
        (run(seeded().threads(1)), seeded().checkpoint(folder.path().join("run")));
    assert_eq!(run(saving.clone().max_scenarios(100_000)).estimate.run.status, Status::Budget);
    assert_eq!([run(saving), run(seeded().threads(7))], [unbroken.clone(), unbroken]);
    let tuned = |threads| {
        Guided::new(&problem)
            .auto(Absolute(5e-4), &seeded().threads(threads))
            .unwrap()
            .estimate
            .value
    };
    assert_eq!(tuned(1), tuned(3));
}

fn walk(parent: f64, noise: &mut Noise) -> f64 {
    parent + noise.normal()
}

/// E max over stopping times of a random walk with a cost of 0.1 a step, or the least of its negative.
fn stopped_walk(sign: f64) -> DualNest {
    let stop = move |xi: f64, later: Dual, _: &[Dual]| {
        let pays = Dual::from(sign * xi.max(0.0));
        if sign * (later.re - 0.1 * sign - pays.re) > 0.0 { later - 0.1 * sign } else { pays }
    };
    (0..8).fold(DualNest::new(), |nest, _| {
        let nest = nest.stage(walk, stop).nondecreasing();
        if sign > 0.0 { nest.convex() } else { nest.concave() }
    })
}

/// The same by quadrature on a grid.
fn stopped_walk_value() -> f64 {
    let grid: Vec<f64> = (-1000..=1000).map(|i| f64::from(i) / 50.0).collect();
    let mean = |values: &[f64], from: f64| {
        let weights = grid.iter().map(|x| (-(x - from).powi(2) / 2.0).exp());
        weights.clone().zip(values).map(|(weight, value)| weight * value).sum::<f64>()
            / weights.sum::<f64>()
    };
    let mut values: Vec<f64> = grid.iter().map(|x| x.max(0.0)).collect();
    for _ in 0..7 {
        values = grid.iter().map(|&x| x.max(0.0).max(mean(&values, x) - 0.1)).collect();
    }
    mean(&values, 0.0)
}

#[track_caller]
fn assert_brackets(estimate: &Estimate, truth: f64) {
    let bracket = estimate.bracket.unwrap();
    assert!(
        bracket.lower - 4.0 * bracket.lower_std_error <= truth
            && truth <= bracket.upper + 4.0 * bracket.upper_std_error,
        "{truth}: {bracket:?}"
    );
}

#[test]
fn a_bracket_holds_whatever_the_fit_and_closes_with_a_good_one() {
    for sign in [1.0, -1.0] {
        let (problem, truth) = (stopped_walk(sign), sign * stopped_walk_value());
        for (degree, fan) in [(0, 1), (0, 16), (1, 3), (3, 8)] {
            let poor = Guided::new(&problem).max_degree(degree).fan(fan);
            assert_brackets(&poor.estimate_paths(20_000, &seeded()).unwrap().estimate, truth);
        }
        let good = Guided::new(&problem).auto(Absolute(0.001), &seeded()).unwrap().estimate;
        assert_brackets(&good, truth);
        assert!(good.run.status == Status::Converged && good.bias.unwrap() < 0.001);
    }
}

#[test]
fn only_a_whole_and_true_declaration_gives_a_bracket() {
    let run = |first: fn(DualNest) -> DualNest, second: fn(DualNest) -> DualNest| {
        let nest = first(DualNest::new().stage(walk, |_, inner, _| (inner * 0.2).exp()));
        let nest = second(nest.stage(walk, |_, inner, _| inner * inner.re.signum()))
            .stage(walk, |xi, _, _| xi.into());
        Guided::new(&nest)
            .estimate(Absolute(0.01), &seeded())
            .map(|result| result.estimate.bracket.is_some())
            .map_err(|error| error.to_string())
    };
    let rising = |nest: DualNest| nest.convex().nondecreasing();
    // The last nest need not be monotone, but the others must.
    assert_eq!(run(rising, DualNest::convex), Ok(true));
    assert_eq!(run(DualNest::convex, DualNest::convex), Ok(false));
    assert_eq!(run(rising, |nest| nest), Ok(false));
    assert!(
        run(rising, rising)
            .unwrap_err()
            .contains("stage 2 is declared nondecreasing, but it falls")
    );
    assert!(
        run(DualNest::concave, DualNest::convex)
            .unwrap_err()
            .contains("stage 1 is declared concave")
    );
}

#[test]
fn a_fan_keeps_the_law_of_any_sampler_and_spreads_those_that_draw_evenly() {
    // Each has the mean 1, and the second number is the least gain of 64 members over one.
    type Sampler = fn(&mut Noise) -> f64;
    let samplers: [(Sampler, f64); 4] = [
        (|noise| noise.normal().powi(2), 128.0),
        (|noise| 3.0 * noise.uniform().powi(2) + noise.normal() + noise.normal(), 1000.0),
        (|noise| 2.0 * noise.random::<f64>(), 40.0),
        (
            |noise| {
                std::iter::repeat_with(|| noise.uniform()).take_while(|&u| u < 0.5).count() as f64
            },
            40.0,
        ),
    ];
    for (sample, gain) in samplers {
        let problem = DualNest::new().stage(move |_, noise| sample(noise), |xi, _, _| xi.into());
        let [one, many] = [1, 64].map(|fan| {
            Guided::new(&problem).fan(fan).estimate_paths(10_000, &seeded()).unwrap().estimate
        });
        assert!(
            (many.value - 1.0).abs() < 4.0 * many.std_error
                && (one.std_error / many.std_error).powi(2) > gain,
            "{one:?} {many:?}"
        );
    }
}

#[test]
fn a_run_to_a_tolerance_resumes_its_learned_fit_to_the_same_bits() {
    let (problem, folder) = (stopped_walk(1.0), tempfile::tempdir().unwrap());
    let run = |guided: Guided<'_>, settings: Settings| {
        let mut result = guided.estimate(Absolute(3e-4), &settings)?;
        result.estimate.run.seconds = 0.0;
        Ok::<_, mcco_estimate::Error>(result)
    };
    let (guided, saving) = (Guided::new(&problem), seeded().checkpoint(folder.path().join("run")));
    let unbroken = run(guided, seeded().threads(1)).unwrap();
    let (interrupt, scenarios) = (mcco_estimate::Interrupt::new(), unbroken.estimate.run.scenarios);
    assert!(unbroken.guide.as_ref().unwrap().units > 0);
    // The checkpoint is first written when the tuning is done.
    let (raised, path) = (interrupt.clone(), folder.path().join("run"));
    let stopper = std::thread::spawn(move || {
        while !path.exists() {
            std::thread::yield_now();
        }
        raised.raise();
    });
    let _ = run(guided, saving.clone().threads(3).interrupt(&interrupt));
    stopper.join().unwrap();
    let _ = run(guided, saving.clone().max_scenarios(scenarios - 1));
    assert_eq!(run(guided, saving.clone().threads(2)).unwrap(), unbroken);
    assert!(
        run(guided.max_degree(3), saving)
            .unwrap_err()
            .to_string()
            .contains("the stored fit has learned units")
    );
}
