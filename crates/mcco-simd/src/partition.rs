//! A stable partition without branches.

use crate::Isa;

/// Splits pairs of a key and a row by whether the key is below `threshold`, keeping their order.
/// Those that are move to the front of `keys` and `rows`, and their number is returned. The rows of
/// the others go to `rest`, which must be as long as `rows`.
pub fn partition(keys: &mut [u64], rows: &mut [u32], threshold: u64, rest: &mut [u32]) -> usize {
    partition_on(Isa::active(), keys, rows, threshold, rest)
}

fn partition_on(
    isa: Isa,
    keys: &mut [u64],
    rows: &mut [u32],
    threshold: u64,
    rest: &mut [u32],
) -> usize {
    let (done, mut kept) = match isa.arch {
        #[cfg(target_arch = "x86_64")]
        pulp::Arch::V4(simd) => eight_at_a_time(simd, keys, rows, threshold, rest),
        _ => (0, 0),
    };
    // Writing to both lists and advancing one avoids a branch that cannot be predicted.
    for i in done..keys.len() {
        let (key, row) = (keys[i], rows[i]);
        (keys[kept], rows[kept], rest[i - kept]) = (key, row, row);
        kept += usize::from(key < threshold);
    }
    kept
}

/// How many pairs it dealt with, and how many of them it kept.
#[cfg(target_arch = "x86_64")]
fn eight_at_a_time(
    simd: pulp::x86::V4,
    keys: &mut [u64],
    rows: &mut [u32],
    threshold: u64,
    rest: &mut [u32],
) -> (usize, usize) {
    use pulp::cast;
    simd.vectorize(
        #[inline(always)]
        || {
            let (avx, mut done, mut kept) = (simd.avx512f, 0, 0);
            while let (Some(&some_keys), Some(&some_rows)) =
                (keys[done..].first_chunk::<8>(), rows[done..].first_chunk::<8>())
            {
                let below = avx._mm512_cmplt_epu64_mask(cast(some_keys), cast([threshold; 8]));
                let kept_keys: [u64; 8] =
                    cast(avx._mm512_maskz_compress_epi64(below, cast(some_keys)));
                let kept_rows: [u32; 8] =
                    cast(avx._mm256_maskz_compress_epi32(below, cast(some_rows)));
                let other_rows: [u32; 8] =
                    cast(avx._mm256_maskz_compress_epi32(!below, cast(some_rows)));
                keys[kept..][..8].copy_from_slice(&kept_keys);
                rows[kept..][..8].copy_from_slice(&kept_rows);
                rest[done - kept..][..8].copy_from_slice(&other_rows);
                (done, kept) = (done + 8, kept + below.count_ones() as usize);
            }
            (done, kept)
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_instruction_set_partitions_stably() {
        let key = |row: u32| u64::from(row).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        for (isa, len) in
            Isa::available().into_iter().flat_map(|isa| (0..40).map(move |len| (isa, len)))
        {
            let (mut rows, mut rest) = ((0..len).collect::<Vec<u32>>(), vec![0; len as usize]);
            let (below, others): (Vec<u32>, Vec<u32>) =
                rows.iter().partition(|&&row| key(row) < 3 << 61);
            let mut keys: Vec<u64> = rows.iter().map(|&row| key(row)).collect();
            let kept = partition_on(isa, &mut keys, &mut rows, 3 << 61, &mut rest);
            assert_eq!((&rows[..kept], &rest[..others.len()]), (&below[..], &others[..]));
            assert!(keys.iter().zip(&below).all(|(&found, &row)| found == key(row)));
        }
    }
}
