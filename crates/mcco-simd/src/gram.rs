//! All dot products among the columns of a matrix.

use crate::{Isa, vectorized};

/// Partial sums kept by each dot product. It is fixed so that the order of additions is.
const LANES: usize = 8;

/// Adds the dot product of columns i and j to `gram[i·leading + j]`, for every j ≤ i among the
/// `leading` first. Entries above the diagonal may change too. `columns` holds `width` columns, whose
/// length is a multiple of 8.
pub fn add_gram(columns: &[f64], width: usize, leading: usize, gram: &mut [f64]) {
    // The shape of a tile suits the number of registers, and has no effect on the sums. With 16, a larger one spills.
    if Isa::active().name() == "avx512" {
        vectorized! { add_tiles::<4, 4>(columns, width, leading, gram) }
    } else {
        vectorized! { add_tiles::<2, 2>(columns, width, leading, gram) }
    }
}

#[inline(always)]
fn add_tiles<const LEFT: usize, const RIGHT: usize>(
    columns: &[f64],
    width: usize,
    leading: usize,
    gram: &mut [f64],
) {
    let (chunks, rest) = columns.as_chunks::<LANES>();
    let len = chunks.len() / width.max(1);
    assert!(rest.is_empty() && len * width == chunks.len(), "a column holds whole vectors");
    // A tile at the edge repeats the last column.
    let column = |index: usize| &chunks[index.min(width - 1) * len..][..len];
    for i in (0..width).step_by(LEFT) {
        for j in (0..leading.min(i + LEFT)).step_by(RIGHT) {
            let left: [_; LEFT] = std::array::from_fn(|a| column(i + a));
            let right: [_; RIGHT] = std::array::from_fn(|b| column(j + b));
            let mut sums = [[[0.0; LANES]; RIGHT]; LEFT];
            for k in 0..len {
                for (sums, left) in sums.iter_mut().zip(left) {
                    for (sums, right) in sums.iter_mut().zip(right) {
                        let (x, y) = (left[k], right[k]);
                        *sums = std::array::from_fn(|lane| x[lane].mul_add(y[lane], sums[lane]));
                    }
                }
            }
            for (a, sums) in sums.iter().enumerate().take(width - i) {
                add_totals(&sums[..RIGHT.min(leading - j)], &mut gram[(i + a) * leading + j..]);
            }
        }
    }
}

/// Kept out of line: inlined, it leads the compiler to narrow the vectors of the main loop.
#[inline(never)]
fn add_totals(sums: &[[f64; LANES]], totals: &mut [f64]) {
    for (total, s) in totals.iter_mut().zip(sums) {
        *total += ((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7]));
    }
}
