use mcco_estimate::Tolerance::{Absolute, Relative};

use super::*;

/// Fifty stages in one dimension.
fn tuner(tolerance: f64) -> Tuner {
    let sizes = Sizes {
        stages: 50,
        state_dim: 1,
        draws: 1,
        outputs: 1,
        degrees: vec![1],
        lens_entries: 0,
        learned_inputs: 1,
        fewest_paths: 512,
        most_paths: 1 << 20,
    };
    Tuner {
        thresholds: THRESHOLDS,
        sizes,
        mode: Mode::Tolerance(Absolute(tolerance)),
        max_degree: None,
        fan: None,
    }
}

/// Follows the tuner in a world where `flaw` is the variance that a fit leaves, and a fan of n
/// leaves `noise`/n². Each leaves a tenth of that as bias.
fn tune(tuner: &Tuner, noise: f64, flaw: impl Fn(Recipe) -> f64) -> (Vec<Trial>, Forecast) {
    let mut trials = Vec::new();
    while let Step::Fit(recipe, fan) | Step::Try(recipe, fan) = tuner.next_step(&trials) {
        let noise = noise / f64::from(fan).powi(2);
        let variance = noise + flaw(recipe);
        trials.push(Trial {
            recipe,
            fan,
            size: 1.0,
            variance,
            bias: variance / 10.0,
            noise_shares: [noise / variance; 2],
            proven: true,
        });
        assert!(trials.len() < 30, "{trials:#?}");
    }
    let choice = tuner.choice(&trials, false).unwrap();
    (trials, choice)
}

fn improving(recipe: Recipe) -> f64 {
    0.1 / f64::from(1 + recipe.units).powi(3)
}

#[test]
fn a_loose_tolerance_is_met_by_the_first_fit() {
    let (trials, choice) = tune(&tuner(0.1), 1.0, improving);
    assert!(trials.len() == 1 && choice.is_fit && choice.fan <= 8, "{choice:?}");
    assert_eq!((trials[0].recipe.degree, trials[0].recipe.units), (2, 0));
}

#[test]
fn a_tighter_tolerance_takes_more_units_and_a_wider_fan() {
    let [loose, tight] = [1e-3, 1e-5].map(|tolerance| {
        let (trials, choice) = tune(&tuner(tolerance), 1.0, improving);
        assert!(choice.is_fit && choice.bias <= THRESHOLDS.bias_share * tolerance);
        (trials[choice.trial].recipe.units, choice.fan)
    });
    assert!(0 < loose.0 && loose.0 < tight.0 && loose.1 < tight.1, "{loose:?} {tight:?}");
}

#[test]
fn where_polynomials_are_exact_they_stay_and_the_fan_grows() {
    let flaw = |recipe: Recipe| if recipe.units == 0 { 0.0 } else { 1e-3 };
    let (trials, choice) = tune(&tuner(1e-4), 1.0, flaw);
    assert!(choice.is_fit && trials[choice.trial].recipe.units == 0 && choice.fan >= 64);
}

#[test]
fn a_fit_that_stalls_gets_more_paths_before_more_units() {
    let (trials, choice) = tune(&tuner(1e-4), 1e-3, |recipe| {
        1.0 / recipe.paths as f64 + 1e-3 * f64::from(recipe.units)
    });
    assert!(
        choice.is_fit
            && trials[choice.trial].recipe.units == 0
            && trials[choice.trial].recipe.paths > 2000
    );
}

#[test]
fn a_bias_that_never_falls_ends_the_tuning_soon() {
    let (trials, choice) = tune(&tuner(1e-4), 1.0, |_| 1.0);
    assert!(!choice.is_fit && trials.len() <= 5 && choice.fan <= 8, "{choice:?}");
}

#[test]
fn a_given_degree_and_fan_are_kept() {
    let held = Tuner { max_degree: Some(4), fan: Some(3), ..tuner(1e-4) };
    let (trials, choice) = tune(&held, 1e-3, |recipe| 0.1f64.powi(recipe.degree as i32 - 2));
    assert!(
        trials.iter().all(|trial| trial.fan == 3 && trial.recipe.units == 0) && choice.fan == 3
    );
    assert_eq!(trials.iter().map(|trial| trial.recipe.degree).max(), Some(4));
}

#[test]
fn a_relative_tolerance_is_judged_at_the_size_of_the_result() {
    let relative = Tuner { mode: Mode::Tolerance(Relative(1e-3)), ..tuner(1.0) };
    assert_eq!(tune(&relative, 1.0, improving), tune(&tuner(1e-3), 1.0, improving));
}

#[test]
fn a_fixed_number_of_paths_gets_a_fit_that_costs_less_than_they_do() {
    let [few, many] = [1_000, 1_000_000].map(|paths| {
        let fixed = Tuner { mode: Mode::Paths(paths), fan: Some(8), ..tuner(1.0) };
        let (trials, choice) = tune(&fixed, 1e-3, improving);
        assert!(trials[1..].iter().all(|trial| fixed.sizes.fit_cost(trial.recipe) < choice.cost));
        trials[choice.trial].recipe.units
    });
    assert!(few == 0 && many > 6, "{few} {many}");
}

#[test]
fn after_a_cut_the_fan_is_one_that_was_afforded() {
    let tuner = tuner(1e-4);
    let first = tune(&tuner, 1.0, |_| 0.0).0[0];
    assert!(tuner.choice(&[first], true).unwrap().fan <= first.fan);
    assert_eq!(tuner.choice(&[first], false).unwrap().fan, first.fan * THRESHOLDS.fan_reach);
}

#[test]
fn a_later_round_looks_harder_with_a_wider_fan() {
    let [first, later] =
        [(0, None), (2, Some(32))].map(|(round, fan)| THRESHOLDS.for_round(round, fan));
    assert_eq!(
        (first.trial_paths, first.least_fan),
        (THRESHOLDS.trial_paths, THRESHOLDS.least_fan)
    );
    assert_eq!((later.trial_paths, later.least_fan), (4 * first.trial_paths, 64));
    assert!(later.bias_share < first.bias_share / 2.0);
}

#[test]
fn the_remedy_for_a_bias_is_what_held_the_tuning_back() {
    let free = tuner(1e-4);
    let clouded = tune(&free, 1.0, |_| 0.0).0[0];
    let flawed = Trial { noise_shares: [0.1; 2], ..clouded };
    assert_eq!(free.remedy(&clouded, true, true), Remedy::Budget);
    assert_eq!(free.remedy(&clouded, false, true), Remedy::Fan);
    assert_eq!(free.remedy(&flawed, false, true), Remedy::Features);
    assert_eq!(Tuner { max_degree: Some(2), ..free }.remedy(&flawed, false, false), Remedy::Units);
}

#[test]
fn along_a_drift_a_wild_fit_is_passed_over_though_it_overstates_the_value() {
    let thresholds = THRESHOLDS.for_drift();
    let tuner = Tuner { thresholds, mode: Mode::Tolerance(Relative(0.02)), ..tuner(1.0) };
    let mut trials = Vec::new();
    while let Step::Fit(recipe, fan) | Step::Try(recipe, fan) = tuner.next_step(&trials) {
        // Beside its own size, the first fit looks the quieter.
        let (size, variance) = if trials.is_empty() { (100.0, 1e3) } else { (1.0, 1.0) };
        let noise_shares = [0.0; 2];
        let trial = Trial { recipe, fan, size, variance, bias: 0.0, noise_shares, proven: true };
        tuner.record(&mut trials, trial);
    }
    assert_eq!(tuner.choice(&trials, false).unwrap().trial, 1);
}
