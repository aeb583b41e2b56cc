//! A few numbers that say who may soon lead among many.

use mcco_oracle::{Columns, ColumnsMut, with_scratch};
use mcco_simd::vectorized;

/// The columns that [`leaders`] writes.
pub const LEADERS: usize = 7;

/// Writes for each row its three largest `parts` and their mean, and then three soft maxima: the mean plus the 2-, 4- and 8-norm
/// of all excesses over it. Those count every contender by how close it is. With a `sign` of −1 the parts are negated first.
/// There must be three parts or more.
pub fn leaders(parts: Columns<'_>, sign: f64, mut out: ColumnsMut<'_>) {
    let rows = parts.rows();
    out.as_mut_slice()[..3 * rows].fill(f64::NEG_INFINITY);
    out.as_mut_slice()[3 * rows..].fill(0.0);
    let mut columns = out.iter_mut();
    let [first, second, third, means, squares, fourths, eighths] =
        [(); LEADERS].map(|()| &mut columns.next().expect("there is room for all")[..rows]);
    let (larger, smaller) =
        (|a: f64, b: f64| if a > b { a } else { b }, |a: f64, b: f64| if a > b { b } else { a });
    with_scratch(rows, 1, |mut scales| {
        let scales = &mut scales.column(0)[..rows];
        vectorized! {
            for column in parts.iter() {
                for ((part, mean), ((first, second), third)) in column.iter().zip(&mut *means).zip(first.iter_mut().zip(&mut *second).zip(&mut *third)) {
                    let part = sign * part;
                    *mean += part;
                    *third = larger(smaller(part, *second), *third);
                    *second = larger(smaller(part, *first), *second);
                    *first = larger(part, *first);
                }
            }
            for ((mean, scale), first) in means.iter_mut().zip(&mut *scales).zip(&*first) {
                *mean /= parts.width() as f64;
                *scale = 1.0 / larger(first - *mean, 1e-300);
            }
            for column in parts.iter() {
                for (((part, mean), scale), ((square, fourth), eighth)) in column.iter().zip(&*means).zip(&*scales).zip(squares.iter_mut().zip(&mut *fourths).zip(&mut *eighths)) {
                    let share = smaller(larger(part.mul_add(sign, -mean), 0.0) * scale, 1.0);
                    let (twice, four_times) = (share * share, (share * share) * (share * share));
                    *square += twice;
                    *fourth += four_times;
                    *eighth = four_times.mul_add(four_times, *eighth);
                }
            }
            for (roots, sums) in [squares, fourths, eighths].into_iter().enumerate() {
                (0..=roots).for_each(|_| sums.iter_mut().for_each(|sum| *sum = sum.sqrt()));
                sums.iter_mut().zip(first.iter().zip(&*means)).for_each(|(norm, (first, mean))| *norm = norm.mul_add(first - mean, *mean));
            }
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn they_are_the_best_three_the_mean_and_the_norms_of_the_excesses() {
        let mut found = [0.0; LEADERS];
        leaders(
            Columns::single(&[-4.0, 3.0, -5.0, 2.0, -1.0]),
            -1.0,
            ColumnsMut::new(&mut found, 1, LEADERS),
        );
        let norm = |power: f64| 1.0 + (3f64.powf(power) + 4f64.powf(power)).powf(1.0 / power);
        for (found, expected) in
            found.into_iter().zip([5.0, 4.0, 1.0, 1.0, norm(2.0), norm(4.0), norm(8.0)])
        {
            assert!((found - expected).abs() < 1e-12, "{found} is not {expected}");
        }
        leaders(Columns::single(&[0.1; 7]), 1.0, ColumnsMut::new(&mut found, 1, LEADERS));
        assert!(found.iter().all(|own| (own - 0.1).abs() < 1e-12), "{found:?}");
    }
}
