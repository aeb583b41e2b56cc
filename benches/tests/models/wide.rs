//! States of many numbers.

use mcco_estimate::{Columns, ColumnsMut};

use super::*;

/// The brackets are those of Becker, Cheridito and Jentzen (2019).
#[test]
fn calls_on_the_best_of_twenty_assets_reach_their_published_brackets() {
    for (name, [low, high]) in
        [("wide/max-call", [51.571, 51.765]), ("wide/uneven-max-call", [149.587, 149.970])]
    {
        let options = options(Method::Auto, high - low);
        let found = commands::estimate(changed(name, &[]).runnable().unwrap(), &options, &seeded())
            .unwrap()
            .estimate;
        let (bracket, noise) = (found.bracket.unwrap(), 4.0 * found.std_error);
        assert!(
            found.run.status == Status::Converged
                && bracket.lower - noise < high
                && low < bracket.upper + noise,
            "{found:?}"
        );
    }
}

/// Take or leave a reward that only the last of 130 numbers foretell, with mixed signs.
fn foretold(features: &str) -> (ProblemFile, f64) {
    let text = format!(
        "kind = 'model'
        parameters.w = 'concat(fill(100, 1e-9), sin(1 + arange(30)))'
        stage = [
            {{ value = 'inner' }},
            {{ draw = 's = normal(0, 1, 130)', value = 'max(0, inner)'{features} }},
            {{ draw = 'reward = normal(dot(w, s), 1)', value = 'reward' }},
        ]"
    );
    let squares: f64 = (1..=30).map(|k| f64::from(k).sin().powi(2)).sum();
    (parse(&text), (squares / std::f64::consts::TAU).sqrt())
}

/// A feature that says nothing.
struct FirstEntry;

impl mcco_guided::Features for FirstEntry {
    fn degrees(&self, _stage: usize, state_dim: usize) -> Vec<u32> {
        vec![1; state_dim.min(1)]
    }

    fn write(&self, _stage: usize, states: Columns<'_>, mut inputs: ColumnsMut<'_>) {
        let first = states.split(inputs.width()).0;
        inputs.as_mut_slice().copy_from_slice(first.as_slice());
    }
}

#[test]
fn a_fit_sees_past_the_hundredth_entry_with_or_without_features_and_formulas() {
    let options = options(Method::Guided, 0.02);
    for (features, inputs) in [
        ("", "directions learned from the state's 130"),
        (", features = 'dot(w, s)'", "`features`"),
    ] {
        let (file, truth) = foretold(features);
        let runnable = file.runnable().unwrap();
        let unread = mcco_guided::Guided::new(runnable.sloped().unwrap())
            .estimate(Tolerance::Absolute(0.02), &seeded());
        let misled = mcco_guided::Guided::new(runnable.sloped().unwrap())
            .features(&FirstEntry)
            .estimate(Tolerance::Absolute(0.02), &seeded());
        for found in [commands::estimate(runnable, &options, &seeded()), unread, misled]
            .map(|own| own.unwrap().estimate)
        {
            assert!(
                found.bias.unwrap() < 0.011 && (found.value - truth).abs() < 0.08,
                "not {truth}: {found:?}"
            );
        }
        let diagnosis = commands::diagnose(runnable, &options, &seeded()).unwrap();
        assert!(
            matches!(&diagnosis.inputs[..], [own] if own.contains(inputs)),
            "{:?}",
            diagnosis.inputs
        );
    }
}
