//! Maps and reductions over slices.

use crate::{lane, vectorized};

/// Partial sums kept by a reduction. It is fixed so that the order of additions is.
const LANES: usize = 32;

/// Replaces each value by its exponential, within 2 ulp.
pub fn exp(values: &mut [f64]) {
    vectorized! {
        for value in values {
            *value = lane::exp(*value);
        }
    }
}

/// Replaces each value by its natural logarithm, within 2 ulp.
pub fn ln(values: &mut [f64]) {
    vectorized! {
        for value in values {
            *value = lane::ln(*value);
        }
    }
}

/// Replaces each value by its sine, within 3 ulp.
pub fn sin(values: &mut [f64]) {
    turned_sin(values, 0, libm::sin);
}

/// Replaces each value by its cosine, within 3 ulp.
pub fn cos(values: &mut [f64]) {
    turned_sin(values, 1, libm::cos);
}

fn turned_sin(values: &mut [f64], quarter_turns: u64, for_large: fn(f64) -> f64) {
    let is_large = |x: f64| x.abs() > lane::ANGLE_LIMIT;
    vectorized! {
        if values.iter().fold(false, |any, &x| any | is_large(x)) {
            for x in values {
                *x = if is_large(*x) { for_large(*x) } else { lane::turned_sin(*x, quarter_turns) };
            }
        } else {
            for x in values {
                *x = lane::turned_sin(*x, quarter_turns);
            }
        }
    }
}

/// Whether no value is infinite or NaN.
pub fn all_finite(values: &[f64]) -> bool {
    // An exponent of all ones, and no other, carries into the sign bit.
    const EXPONENT: u64 = 0x7ff << 52;
    let carry = |x: &f64| (x.to_bits() & EXPONENT).wrapping_add(1 << 52);
    vectorized! { values.iter().fold(0, |any, x| any | carry(x)) >> 63 == 0 }
}

/// Adds `scale · source` to `target`, up to the shorter length.
pub fn add_scaled(target: &mut [f64], scale: f64, source: &[f64]) {
    vectorized! {
        for (target, source) in target.iter_mut().zip(source) {
            *target = source.mul_add(scale, *target);
        }
    }
}

/// Adds the products of `left` and `right` to `target`, entry by entry.
#[doc(hidden)]
pub fn add_products(target: &mut [f64], left: &[f64], right: &[f64]) {
    vectorized! { target.iter_mut().zip(left.iter().zip(right)).for_each(|(total, (left, right))| *total += left * right) }
}

/// The sum of the values.
pub fn sum(values: &[f64]) -> f64 {
    vectorized! { reduce(values, values, #[inline(always)] |total, x, _| total + x) }
}

/// The sum of products, up to the shorter length.
pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    vectorized! { reduce(left, right, #[inline(always)] |total, x, y| x.mul_add(y, total)) }
}

#[inline(always)]
fn reduce(left: &[f64], right: &[f64], add: impl Fn(f64, f64, f64) -> f64) -> f64 {
    let len = left.len().min(right.len());
    let (left, left_rest) = left[..len].as_chunks::<LANES>();
    let (right, right_rest) = right[..len].as_chunks::<LANES>();
    let mut totals = [0.0; LANES];
    for (left, right) in left.iter().zip(right) {
        for lane in 0..LANES {
            totals[lane] = add(totals[lane], left[lane], right[lane]);
        }
    }
    let mut total = fold_lanes(&totals);
    for (&x, &y) in left_rest.iter().zip(right_rest) {
        total = add(total, x, y);
    }
    total
}

/// Kept out of line: inlined, it leads the compiler to narrow the vectors of the main loop.
#[inline(never)]
fn fold_lanes(totals: &[f64; LANES]) -> f64 {
    let quarter: [f64; 8] =
        std::array::from_fn(|i| (totals[i] + totals[i + 8]) + (totals[i + 16] + totals[i + 24]));
    quarter.iter().sum()
}
