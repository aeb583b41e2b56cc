//! Minimises a deterministic smooth function over a feasible set.
//!
//! This is the spectral projected gradient method of Birgin, Martínez and Raydan. It needs only a
//! projection, which the general-purpose solvers in Rust do not take.

use crate::error::require_finite;
use crate::sets::feasible_start;
use crate::{Error, FeasibleSet};

/// A step must improve on the worst of this many recent values.
const MEMORY: usize = 10;

/// What [`minimize_smooth`] found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SmoothMinimum {
    /// The best point seen.
    pub x: Vec<f64>,
    /// The value there.
    pub value: f64,
    /// How often the function was called.
    pub evaluations: u64,
    /// Whether a projected gradient fell below the tolerance.
    pub converged: bool,
}

fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(a, b)| a * b).sum()
}

fn along(from: &[f64], size: f64, direction: &[f64]) -> Vec<f64> {
    from.iter().zip(direction).map(|(x, d)| x + size * d).collect()
}

/// Descends from `start` until the projected gradient's norm is at most `tolerance`, or
/// `max_evaluations` are used up. `function(x, gradient)` writes the gradient and returns the value.
///
/// # Errors
/// If the start does not fit the set, or `function` fails.
pub fn minimize_smooth<E: From<Error>>(
    mut function: impl FnMut(&[f64], &mut [f64]) -> Result<f64, E>,
    set: &dyn FeasibleSet,
    start: &[f64],
    tolerance: f64,
    max_evaluations: u64,
) -> Result<SmoothMinimum, E> {
    let mut evaluate = |x: &[f64], evaluations: u64| -> Result<(f64, Vec<f64>), E> {
        let mut gradient = vec![0.0; x.len()];
        let value = function(x, &mut gradient)?;
        require_finite("value", evaluations, &[value])?;
        require_finite("gradient", evaluations, &gradient)?;
        Ok((value, gradient))
    };
    let projected_step = |x: &[f64], size: f64, gradient: &[f64]| {
        let mut target = along(x, -size, gradient);
        set.project(&mut target);
        along(&target, -1.0, x)
    };
    let (mut x, _) = feasible_start(set, start)?;
    let (value, mut gradient) = evaluate(&x, 1)?;
    let mut best = SmoothMinimum { x: x.clone(), value, evaluations: 1, converged: false };
    let mut recent = [value; MEMORY];
    let mut size = 0.1 / dot(&gradient, &gradient).sqrt().max(1e-100);
    for iteration in 0.. {
        let unit = projected_step(&x, 1.0, &gradient);
        if dot(&unit, &unit).sqrt() <= tolerance {
            best.converged = true;
            break;
        }
        let direction = projected_step(&x, size, &gradient);
        let ceiling = recent.iter().copied().fold(f64::MIN, f64::max);
        let mut share = 1.0;
        let (next, value, next_gradient) = loop {
            if best.evaluations >= max_evaluations {
                return Ok(best);
            }
            best.evaluations += 1;
            let next = along(&x, share, &direction);
            let (value, next_gradient) = evaluate(&next, best.evaluations)?;
            if value <= ceiling + 1e-4 * share * dot(&gradient, &direction) {
                break (next, value, next_gradient);
            }
            share /= 4.0;
        };
        let (moved, turned) = (along(&next, -1.0, &x), along(&next_gradient, -1.0, &gradient));
        size = if dot(&moved, &turned) > 0.0 {
            dot(&moved, &moved) / dot(&moved, &turned)
        } else {
            (4.0 * size).min(1e100)
        };
        (x, gradient, recent[iteration % MEMORY]) = (next, next_gradient, value);
        if value <= best.value {
            (best.x, best.value) = (x.clone(), value);
        }
    }
    Ok(best)
}
