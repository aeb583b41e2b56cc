//! Central differences of fourth order, with the checks that measure their bias.

use std::collections::BTreeMap;

/// The estimate, what extrapolation changed in it, the next higher difference, and the error of the extrapolation. The last
/// three are small only if F is smooth at the scale of the step. All are needed, since each may be 0 by chance.
pub(super) const ROWS: usize = 4;

/// In twelfths, for the multiples −3 to 3 of the step.
type Weights = [[f64; 7]; ROWS];

const FIRST: Weights = [
    [0.0, 1.0, -8.0, 0.0, 8.0, -1.0, 0.0],
    [0.0, -1.0, 2.0, 0.0, -2.0, 1.0, 0.0],
    [0.0, 1.0, -4.0, 6.0, -4.0, 1.0, 0.0],
    [0.0; 7],
];
/// A kink would make the middle rows as large as the answer, so they count a quarter, and the last counts twice.
const SECOND: Weights = [
    [0.0, -1.0, 16.0, -30.0, 16.0, -1.0, 0.0],
    [0.0, 0.25, -1.0, 1.5, -1.0, 0.25, 0.0],
    [-0.125, 0.5, -0.625, 0.0, 0.625, -0.5, 0.125],
    [4.0 / 15.0, -1.6, 4.0, -16.0 / 3.0, 4.0, -1.6, 4.0 / 15.0],
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Stencil {
    First,
    Pure,
    /// In two different numbers. It is a difference of second derivatives along the two diagonals.
    Mixed,
}

impl Stencil {
    /// Each point as multiples of the two steps, with its weight in each row, for steps of 1.
    pub fn points(self) -> Vec<([i8; 2], [f64; ROWS])> {
        let lines: &[(Weights, [i8; 2], f64)] = match self {
            Self::First => &[(FIRST, [1, 0], 1.0)],
            Self::Pure => &[(SECOND, [1, 0], 1.0)],
            Self::Mixed => &[(SECOND, [1, 1], 0.25), (SECOND, [1, -1], -0.25)],
        };
        let mut points = BTreeMap::<[i8; 2], [f64; ROWS]>::new();
        for (weights, direction, factor) in lines {
            for (place, multiple) in (-3..=3).enumerate() {
                let point = points.entry(direction.map(|own| own * multiple)).or_default();
                point
                    .iter_mut()
                    .zip(weights)
                    .for_each(|(sum, row)| *sum += factor * row[place] / 12.0);
            }
        }
        points.into_iter().filter(|(_, weights)| *weights != [0.0; ROWS]).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn apply(stencil: Stencil, function: impl Fn(f64, f64) -> f64) -> [f64; ROWS] {
        let term = |([a, b], weights): ([i8; 2], [f64; ROWS]), row: usize| {
            weights[row] * function(a.into(), b.into())
        };
        std::array::from_fn(|row| stencil.points().into_iter().map(|point| term(point, row)).sum())
    }

    #[test]
    fn quartics_are_differentiated_exactly() {
        let quartic = |a: f64, b: f64| (a + 2.0 * b + 1.0).powi(4);
        for (stencil, truth) in
            [(Stencil::First, 4.0), (Stencil::Pure, 12.0), (Stencil::Mixed, 24.0)]
        {
            assert!((apply(stencil, quartic)[0] - truth).abs() < 1e-9, "{stencil:?}");
        }
    }

    #[test]
    fn the_last_check_is_twice_the_error_on_a_sextic() {
        let [estimate, .., check] = apply(Stencil::Pure, |a, _| a.powi(6));
        assert!((estimate + 8.0).abs() < 1e-9 && (check - 16.0).abs() < 1e-9, "{estimate} {check}");
    }

    #[test]
    fn the_checks_pass_a_quadratic_and_notice_a_kink_and_a_narrow_bump() {
        let checks = |stencil, function: fn(f64, f64) -> f64| {
            apply(stencil, function)[1..].iter().map(|own| own.abs()).sum::<f64>()
        };
        for stencil in [Stencil::First, Stencil::Pure] {
            assert!(checks(stencil, |a, _| 3.0 + a + a * a) < 1e-12);
            assert!(checks(stencil, |a, _| a.abs()) > 0.3);
            assert!(checks(stencil, |a, _| f64::from(a == 0.0)) > 0.3);
        }
    }
}
