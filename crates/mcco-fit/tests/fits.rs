//! What every fit promises, and what sets each apart.

use std::convert::Infallible;

use mcco_fit::{Design, Fit, Lens, Lookup, Regression, Richness, Rows, Stepwise};
use mcco_oracle::{Batch, Columns, Noise};

fn column(numbers: &[f64]) -> Columns<'_> {
    Columns::new(numbers, numbers.len(), 1)
}

fn train<F: Fit>(parts: &[Rows<'_>], options: F::Options<'_>) -> F {
    F::train(parts, options, &mut || Ok::<_, Infallible>(())).unwrap()
}

fn predict(fit: &dyn Fit, inputs: Columns<'_>) -> Vec<f64> {
    let mut targets = Batch::zeros(inputs.rows(), 1);
    fit.predict(inputs, targets.view_mut());
    targets.view().as_slice().to_vec()
}

fn design(degrees: &[u32], degree: u32, units: usize) -> Design<'_> {
    Design { units, ..Design::new(degrees, degree, Noise::new(0, 0)) }
}

#[test]
fn every_fit_gives_the_weighted_mean_of_rows_that_disagree() {
    // Each input has the target x with the weight 3, and x + 4 with the weight 1. Neither part fills a chunk.
    let inputs = Vec::from_iter((0..300).map(|row| f64::from(row % 5)));
    let raised = Vec::from_iter(inputs.iter().map(|x| x + 4.0));
    let parts = [(&inputs, &[3.0; 300]), (&raised, &[1.0; 300])].map(|(targets, weights)| Rows {
        inputs: column(&inputs),
        targets: column(targets),
        weights,
    });
    let fits: [&dyn Fit; 4] = [
        &train::<Regression>(&parts, design(&[1], 2, 0)),
        &train::<Regression>(&parts, design(&[1], 1, 3)),
        &train::<Stepwise>(&parts, Richness::Sure),
        &train::<Lookup>(&parts, ()),
    ];
    for (index, fit) in fits.into_iter().enumerate() {
        let found = predict(fit, column(&[0.0, 2.0, 4.0]));
        let is_right =
            found.iter().zip([1.0, 3.0, 5.0]).all(|(own, mean)| (own - mean).abs() < 1e-4);
        assert!(is_right, "fit {index}: {found:?}");
    }
}

#[test]
fn workers_can_call_a_training_off() {
    let numbers = Vec::from_iter((0..100).map(f64::from));
    let rows = [Rows { inputs: column(&numbers), targets: column(&numbers), weights: &[1.0; 100] }];
    assert_eq!(Regression::train(&rows, design(&[1], 1, 0), &mut || Err("off")).err(), Some("off"));
    assert_eq!(Stepwise::train(&rows, Richness::Sure, &mut || Err("off")).err(), Some("off"));
}

/// The largest error of a fit to `target` of a number from 0 to 1, given as three poor inputs.
fn largest_error(degree: u32, units: usize, target: fn(f64) -> f64) -> f64 {
    let xs: Vec<f64> = (0..768).map(|i| f64::from(i) / 768.0).collect();
    let large = xs.iter().map(|x| 1e9 + 1e3 * x).collect();
    let inputs = [large, xs.iter().map(|x| -1e-12 * x).collect(), vec![4.0; 768]].concat();
    let targets = Vec::from_iter(xs.into_iter().map(target));
    let inputs = Columns::new(&inputs, 768, 3);
    let rows = Rows { inputs, targets: column(&targets), weights: &[0.5; 768] };
    let fitted = predict(&train::<Regression>(&[rows], design(&[1; 3], degree, units)), inputs);
    fitted.iter().zip(targets).map(|(fitted, target)| (fitted - target).abs()).fold(0.0, f64::max)
}

#[test]
fn a_rank_deficient_badly_scaled_basis_still_fits_a_polynomial() {
    assert!(largest_error(4, 0, |x| 2.0 - x + 5.0 * x * x * x) < 1e-6);
}

#[test]
fn a_few_units_follow_a_bend_that_polynomials_miss() {
    let bend = |x: f64| libm::log1p(libm::exp(100.0 * (x - 0.3))) / 100.0;
    let (units, polynomial) = (largest_error(1, 6, bend), largest_error(8, 0, bend));
    assert!(units < 0.1 * polynomial, "{units} against {polynomial}");
}

#[test]
fn a_lens_finds_the_two_directions_of_forty_that_matter() {
    const ROWS: usize = 2048;
    let sample = |seed| {
        let mut states = Batch::zeros(ROWS, 40);
        Noise::new(seed, 0).normals(states.view_mut().as_mut_slice());
        let target = |row: usize| {
            let [first, second] = [1.0, 2.3].map(|rate| {
                states
                    .view()
                    .row(row)
                    .zip(0..)
                    .map(|(x, k)| x * (rate * f64::from(k)).sin())
                    .sum::<f64>()
            });
            first.max(0.5 * second)
        };
        (Vec::from_iter((0..ROWS).map(target)), states)
    };
    let projected = |lens: &Lens, states: &Batch| {
        let mut inputs = Batch::zeros(ROWS, Lens::DIRECTIONS);
        lens.project(states.view(), inputs.view_mut());
        inputs
    };
    let ((targets, states), (fresh_targets, fresh)) = (sample(1), sample(2));
    let (mut lens, mut error) = (Lens::default(), f64::NAN);
    for _ in 0..6 {
        let inputs = projected(&lens, &states);
        let rows = Rows { inputs: inputs.view(), targets: column(&targets), weights: &[1.0; ROWS] };
        let fit: Regression = train(&[rows], design(&[1; Lens::DIRECTIONS], 1, 6));
        let found = predict(&fit, projected(&lens, &fresh).view());
        error = (found
            .iter()
            .zip(&fresh_targets)
            .map(|(found, target)| (found - target).powi(2))
            .sum::<f64>()
            / ROWS as f64)
            .sqrt();
        lens = Lens::learn(&fit, (rows, Lens::DIRECTIONS), states.view(), &mut || {
            Ok::<_, Infallible>(())
        })
        .unwrap()
        .0;
    }
    // One direction would leave more than 1.
    assert!(error < 0.15, "{error}");
}
