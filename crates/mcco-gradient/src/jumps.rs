//! Notices a jump that the decision moves, in integrands whose code cannot be read.

use mcco_engine::{Batch, Calls, Columns, Problem, Purpose, batch_capacity};

/// The decision moves by up to this share of itself, and the stretch that bends most is halved so many times.
const REACH: f64 = 0.2;
const HALVINGS: usize = 14;
/// A smaller share of the values is put down to rounding, which may be that of single precision.
const ROUNDING: f64 = 1e-5;

/// Whether some path's value changes by a step as the decision moves near `at`. Over half the stretch, a
/// smooth bend is a quarter as large and a kink half, but a jump stays as it is.
pub fn moves_a_jump(problem: &dyn Problem, at: &[f64]) -> bool {
    let rows = batch_capacity(problem).min(512);
    let noise = Purpose::Probe.noise(0, [4, 0], 0);
    let Ok(paths) = (Calls { problem, at }).probe_paths(problem.stages(), rows, noise) else {
        return false;
    };
    let values = |place: f64| {
        // Uneven shares keep a difference of two entries from standing still.
        let moved = at.iter().zip(1..).map(|(&x, count)| {
            let share = 0.3 + 0.7 * (0.618 * f64::from(count)).fract();
            x + place * REACH * share * if x == 0.0 { 1.0 } else { x }
        });
        let calls = Calls { problem, at: &Vec::from_iter(moved) };
        let mut stages = paths.iter().enumerate().rev();
        let first = stages.try_fold(Batch::from(Columns::empty(rows)), |inner, (stage, states)| {
            calls.values_unchecked(stage, states.view(), inner.view())
        });
        first.map_or_else(|_| Vec::new(), |own| own.view().as_slice().to_vec())
    };
    let (mut middle, mut width, mut known) = (0.0, 0.5, [-1.0, 0.0, 1.0].map(values));
    let largest = |sizes: &mut dyn Iterator<Item = f64>| {
        sizes.filter(|own| own.is_finite()).fold(0.0, f64::max)
    };
    let least = ROUNDING * largest(&mut known.iter().flatten().map(|own| own.abs()));
    let mut bends = Vec::new();
    while bends.len() < HALVINGS {
        let [low, own, high] = known;
        let five = [low, values(middle - width), own, values(middle + width), high];
        let bend = |first: usize| {
            let triples = five[first].iter().zip(&five[first + 1]).zip(&five[first + 2]);
            (first, largest(&mut triples.map(|((a, b), c)| (a - 2.0 * b + c).abs())))
        };
        let (first, size) = (1..3).map(bend).fold(bend(0), |a, b| if b.1 > a.1 { b } else { a });
        if size <= least {
            return false;
        }
        bends.push(size);
        (middle, width) = (middle + (first as f64 - 1.0) * width, width / 2.0);
        known = std::array::from_fn(|k| five[first + k].clone());
    }
    bends[HALVINGS - 1] > bends[HALVINGS / 2] / 2.0
}

#[cfg(test)]
mod tests {
    use mcco_engine::Nest;

    use super::*;

    fn jumps(integrand: fn(f64, f64) -> f64) -> bool {
        let nest = Nest::new().stage(|_, noise| noise.normal(), move |z, _, x| integrand(z, x[0]));
        moves_a_jump(&nest.with_decision(&[1.0]), &[1.0])
    }

    #[test]
    fn jumps_are_told_from_kinks_cusps_and_steep_slopes() {
        assert!(
            jumps(|z, x| x * x + 0.05 * f64::from(z < x)) && jumps(|z, x| (3.0 * x + z).floor())
        );
        assert!(!jumps(|z, x| (z - x).abs()) && !jumps(|z, x| (z - x).abs().sqrt()));
        assert!(!jumps(|z, x| (300.0 * (z - x)).tanh()) && !jumps(|z, x| x * f64::from(z < 1.0)));
    }
}
