//! The quantile of one tree's paths, and what is known of its bias.

/// One path at one stage.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Held {
    /// The exposure by the fit.
    pub fitted: f64,
    /// What the path below adds to that, which has the mean of the fit's error.
    pub correction: f64,
    /// Its probability over its chance of being drawn.
    pub weight: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Quantile {
    pub fitted: f64,
    /// The mean correction of the paths nearby (Hong 2009).
    pub correction: f64,
    /// What halving the tree changes, which is about the bias of its size.
    pub halving: f64,
    /// The largest step beside an atom nearby. Trees may fall on either side of it, so their mean is on neither.
    pub leap: f64,
}

/// The quantile of paths whose exposures fall, with the index of one beside it. Each stands at the
/// middle of its weight, and `mass` is the weight that is to lie above.
fn at_mass(falling: impl Iterator<Item = Held>, mass: f64) -> (f64, usize) {
    let (mut above, mut last) = (0.0, None::<(f64, f64, usize)>);
    for (index, Held { fitted, weight, .. }) in falling.enumerate() {
        let place = above + weight / 2.0;
        if place >= mass {
            let between =
                |(before, from, _)| fitted + (before - fitted) * (place - mass) / (place - from);
            return (last.map_or(fitted, between), index);
        }
        (above, last) = (above + weight, Some((fitted, place, index)));
    }
    last.map_or((0.0, 0), |(fitted, _, index)| (fitted, index))
}

impl Quantile {
    pub fn of(paths: &[Held], level: f64) -> Self {
        let count = paths.len() as f64;
        let mut falling = Vec::from_iter(paths.iter().copied().enumerate());
        falling.sort_by(|a, b| b.1.fitted.total_cmp(&a.1.fitted));
        let mass = (1.0 - level) * count;
        let (fitted, index) = at_mass(falling.iter().map(|own| own.1), mass);
        let of_half = |half| {
            at_mass(falling.iter().filter(|own| own.0 % 2 == half).map(|own| own.1), mass / 2.0).0
        };
        let halving = (of_half(0) + of_half(1)) / 2.0 - fitted;

        let reach = (2.0 * (count * level * (1.0 - level)).sqrt()).ceil() as usize;
        let near = index.saturating_sub(reach)..(index + reach + 1).min(paths.len());
        let value = |place: usize| falling.get(place).map(|own| own.1.fitted);
        let is_tied = |place: usize| value(place) == value(place.wrapping_add(1));
        let steps = (near.start..near.end - 1)
            .filter(|&place| is_tied(place.wrapping_sub(1)) || is_tied(place + 1));
        let leap = steps
            .map(|place| falling[place].1.fitted - falling[place + 1].1.fitted)
            .fold(0.0, f64::max);

        let atom = falling.partition_point(|own| own.1.fitted > fitted)
            ..falling.partition_point(|own| own.1.fitted >= fitted);
        let alike = &falling[if atom.len() > 1 { atom } else { near }];
        let weight: f64 = alike.iter().map(|own| own.1.weight).sum();
        let total: f64 = alike.iter().map(|own| own.1.weight * own.1.correction).sum();
        Self { fitted, correction: if weight > 0.0 { total / weight } else { 0.0 }, halving, leap }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn quantile(level: f64, path: impl Fn(f64) -> [f64; 3]) -> Quantile {
        let held = |index: u32| path((f64::from(index) + 0.5) / 1000.0);
        let paths = (0..1000).map(held).map(|[fitted, correction, weight]| Held {
            fitted,
            correction,
            weight,
        });
        Quantile::of(&Vec::from_iter(paths), level)
    }

    #[test]
    fn weights_move_the_quantile_and_the_paths_near_it_correct_it() {
        // The density 2u has the quantile √level.
        let found = quantile(0.81, |u| [u, -u, 2.0 * u]);
        assert!(
            (found.fitted - 0.9).abs() < 1e-4 && (found.correction + 0.9).abs() < 2e-3,
            "{found:?}"
        );
        assert_eq!(found.leap, 0.0);
    }

    #[test]
    fn a_step_between_atoms_counts_only_near_the_level() {
        let two_atoms = |u: f64| if u < 0.9 { [0.0, 1.0, 1.0] } else { [5.0, 0.0, 1.0] };
        assert_eq!(
            quantile(0.95, two_atoms),
            Quantile { fitted: 5.0, correction: 0.0, halving: 0.0, leap: 0.0 }
        );
        assert_eq!(quantile(0.905, two_atoms).leap, 5.0);
    }
}
