//! The information gain of designs so sharp that no plain rival explains the reading.

use std::f64::consts::{E, TAU};

use mcco_simd::normal::density;

use super::*;

/// Each of some standard normal unknowns `t` is read through this formula.
fn design(unknowns: usize, formula: &str, readings: usize, noise: f64) -> ProblemFile {
    parse(&format!(
        "kind = 'model'
        [[stage]]
        draw = 't = normal(0, 1, {unknowns}); error = normal(0, {noise}, {readings}); reading = {formula} + error'
        value = '-sum((error / {noise})^2) / 2 - log(inner)'
        [[stage]]
        draw = 't = normal(0, 1, {unknowns})'
        value = 'exp(-sum(((reading - {formula}) / {noise})^2) / 2)'"
    ))
}

/// The gain from one such reading, by quadrature: its entropy less that of the noise. It must lie within ± 8.
fn gain(read: fn(f64) -> f64, noise: f64) -> f64 {
    let step = noise / 4.0;
    let mut densities = vec![0.0; (16.0 / step) as usize];
    for t in (-6000..6000).map(|k| f64::from(k) / 1000.0) {
        let place = (read(t) + 8.0) / step;
        for (k, own) in densities.iter_mut().enumerate().skip(place as usize - 30).take(60) {
            *own += density(t) / 1000.0 * density((k as f64 - place) / 4.0) / noise;
        }
    }
    let entropy: f64 = densities.iter().filter(|own| **own > 0.0).map(|p| -p * p.ln() * step).sum();
    entropy - (TAU * E * noise * noise).ln() / 2.0
}

#[test]
fn rivals_are_drawn_where_the_likelihood_is() {
    let bent = 3.0 * gain(f64::tanh, 0.01);
    let on_two_sides = 2.0 * gain(f64::abs, 0.01);
    for (file, truth) in [
        (changed("wide/regression-design", &[]), 13.12157),
        (design(3, "tanh(t)", 3, 0.01), bent),
        (design(2, "abs(t)", 2, 0.01), on_two_sides),
    ] {
        assert_eq!(assert_gives(&file, Method::Auto, truth, 0.04).run.method, "importance");
    }
}

/// The rivals that explain a squared length lie on a thin ring, of which a peak covers a small arc.
#[test]
fn peaks_are_not_trusted_along_a_curved_ridge() {
    let (file, options) = (design(2, "sum(t^2)", 1, 0.001), options(Method::Auto, 1.0));
    let settings = seeded().max_scenarios(30_000_000);
    let diagnosis = commands::diagnose(file.runnable().unwrap(), &options, &settings);
    assert!(diagnosis.as_ref().map_or(true, |own| own.climbs.is_none()), "{diagnosis:?}");
}

#[test]
fn threads_and_a_checkpoint_change_no_bit() {
    let (file, options) = (changed("wide/regression-design", &[]), options(Method::Auto, 0.02));
    let run = |settings| {
        commands::estimate(file.runnable().unwrap(), &options, &settings).unwrap().estimate
    };
    let whole = run(seeded().threads(1));
    let folder = tempfile::tempdir().unwrap();
    let saving = seeded().threads(3).checkpoint(folder.path().join("run.json"));
    let cut = run(saving.clone().max_scenarios(whole.run.scenarios * 2 / 3));
    assert_eq!(cut.run.status, Status::Budget);
    assert_eq!(run(saving).value.to_bits(), whole.value.to_bits());
}
