//! ChaCha8 with one block in each vector lane, transposed into stream order at the end.

use std::arch::x86_64::{__m256i, __m512i};

use pulp::cast;
use pulp::x86::{V3, V4};

use super::{BATCH, ChaCha8};

/// The state of the batch's first block. Batches start at multiples of 32, so adding a lane
/// number to word 12 never carries.
#[inline(always)]
fn first_state(chacha: &ChaCha8) -> [u32; 16] {
    let mut state = [0; 16];
    state[..4].copy_from_slice(&cast::<_, [u32; 4]>(*b"expand 32-byte k"));
    state[4..12].copy_from_slice(&cast::<_, [u32; 8]>(chacha.key));
    state[12..].copy_from_slice(&cast::<_, [u32; 4]>([chacha.block, chacha.stream]));
    state
}

/// The vector operations that the block function needs.
trait Lanes: Copy {
    type Vector: Copy;
    fn splat(self, word: u32) -> Self::Vector;
    fn lane_numbers(self) -> Self::Vector;
    fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn xor_rotate<const LEFT: i32, const RIGHT: i32>(
        self,
        a: Self::Vector,
        b: Self::Vector,
    ) -> Self::Vector;
    /// Transposes four vectors of 32-bit words within each 128-bit part.
    fn transpose_parts(self, rows: [Self::Vector; 4]) -> [Self::Vector; 4];
}

/// One step of a quarter round, on four columns of each state. Their chains are independent, so the
/// processor can overlap them.
#[inline(always)]
fn step<S: Lanes, const N: usize, const LEFT: i32, const RIGHT: i32>(
    simd: S,
    states: &mut [[S::Vector; 16]; N],
    [sum, term, mixed]: [[usize; 4]; 3],
) {
    for x in states {
        for i in 0..4 {
            x[sum[i]] = simd.add(x[sum[i]], x[term[i]]);
            x[mixed[i]] = simd.xor_rotate::<LEFT, RIGHT>(x[mixed[i]], x[sum[i]]);
        }
    }
}

#[inline(always)]
fn round<S: Lanes, const N: usize>(
    simd: S,
    states: &mut [[S::Vector; 16]; N],
    [a, b, c, d]: [[usize; 4]; 4],
) {
    step::<S, N, 16, 16>(simd, states, [a, b, d]);
    step::<S, N, 12, 20>(simd, states, [c, d, b]);
    step::<S, N, 8, 24>(simd, states, [a, b, d]);
    step::<S, N, 7, 25>(simd, states, [c, d, b]);
}

#[inline(always)]
fn start<S: Lanes>(simd: S, state: &[u32; 16], vector: usize, word: usize) -> S::Vector {
    if word == 12 {
        simd.add(
            simd.splat(state[12] + (vector * size_of::<S::Vector>() / 4) as u32),
            simd.lane_numbers(),
        )
    } else {
        simd.splat(state[word])
    }
}

/// N vectors of blocks. Part `p` of `result[n][q][j]` holds words `4q..4q + 4` of block `4p + j` of
/// vector `n`.
#[inline(always)]
fn blocks<S: Lanes, const N: usize>(simd: S, state: &[u32; 16]) -> [[[S::Vector; 4]; 4]; N] {
    let mut states = [[simd.splat(0); 16]; N];
    for (n, x) in states.iter_mut().enumerate() {
        for (word, x) in x.iter_mut().enumerate() {
            *x = start(simd, state, n, word);
        }
    }
    for _ in 0..4 {
        round(simd, &mut states, [[0, 1, 2, 3], [4, 5, 6, 7], [8, 9, 10, 11], [12, 13, 14, 15]]);
        round(simd, &mut states, [[0, 1, 2, 3], [5, 6, 7, 4], [10, 11, 8, 9], [15, 12, 13, 14]]);
    }
    let mut result = [[[simd.splat(0); 4]; 4]; N];
    for n in 0..N {
        for (q, rows) in result[n].iter_mut().enumerate() {
            for (j, row) in rows.iter_mut().enumerate() {
                *row = simd.add(states[n][4 * q + j], start(simd, state, n, 4 * q + j));
            }
            *rows = simd.transpose_parts(*rows);
        }
    }
    result
}

pub(super) fn with_avx512(simd: V4, chacha: &ChaCha8, words: &mut [u64; BATCH]) {
    simd.vectorize(
        #[inline(always)]
        || {
            let vectors = blocks::<_, 2>(simd, &first_state(chacha));
            let avx = simd.avx512f;
            for ([a, b, c, d], half) in vectors.iter().zip(words.as_chunks_mut::<128>().0) {
                let out = half.as_chunks_mut::<8>().0;
                for j in 0..4 {
                    let even_ab = avx._mm512_shuffle_i32x4::<0x88>(a[j], b[j]);
                    let odd_ab = avx._mm512_shuffle_i32x4::<0xdd>(a[j], b[j]);
                    let even_cd = avx._mm512_shuffle_i32x4::<0x88>(c[j], d[j]);
                    let odd_cd = avx._mm512_shuffle_i32x4::<0xdd>(c[j], d[j]);
                    out[j] = cast(avx._mm512_shuffle_i32x4::<0x88>(even_ab, even_cd));
                    out[4 + j] = cast(avx._mm512_shuffle_i32x4::<0x88>(odd_ab, odd_cd));
                    out[8 + j] = cast(avx._mm512_shuffle_i32x4::<0xdd>(even_ab, even_cd));
                    out[12 + j] = cast(avx._mm512_shuffle_i32x4::<0xdd>(odd_ab, odd_cd));
                }
            }
        },
    );
}

pub(super) fn with_avx2(simd: V3, chacha: &ChaCha8, words: &mut [u64; BATCH]) {
    simd.vectorize(
        #[inline(always)]
        || {
            let mut state = first_state(chacha);
            for part in words.as_chunks_mut::<64>().0 {
                let [[a, b, c, d]] = blocks(simd, &state);
                let out = part.as_chunks_mut::<4>().0;
                let avx = simd.avx2;
                for j in 0..4 {
                    out[2 * j] = cast(avx._mm256_permute2x128_si256::<0x20>(a[j], b[j]));
                    out[2 * j + 1] = cast(avx._mm256_permute2x128_si256::<0x20>(c[j], d[j]));
                    out[2 * j + 8] = cast(avx._mm256_permute2x128_si256::<0x31>(a[j], b[j]));
                    out[2 * j + 9] = cast(avx._mm256_permute2x128_si256::<0x31>(c[j], d[j]));
                }
                state[12] = state[12].wrapping_add(8);
            }
        },
    );
}

impl Lanes for V4 {
    type Vector = __m512i;

    #[inline(always)]
    fn splat(self, word: u32) -> __m512i {
        cast([word; 16])
    }

    #[inline(always)]
    fn lane_numbers(self) -> __m512i {
        cast([0u32, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15])
    }

    #[inline(always)]
    fn add(self, a: __m512i, b: __m512i) -> __m512i {
        self.avx512f._mm512_add_epi32(a, b)
    }

    #[inline(always)]
    fn xor_rotate<const LEFT: i32, const RIGHT: i32>(self, a: __m512i, b: __m512i) -> __m512i {
        self.avx512f._mm512_rol_epi32::<LEFT>(self.avx512f._mm512_xor_si512(a, b))
    }

    #[inline(always)]
    fn transpose_parts(self, [a, b, c, d]: [__m512i; 4]) -> [__m512i; 4] {
        let avx = self.avx512f;
        let low = [avx._mm512_unpacklo_epi32(a, b), avx._mm512_unpacklo_epi32(c, d)];
        let high = [avx._mm512_unpackhi_epi32(a, b), avx._mm512_unpackhi_epi32(c, d)];
        [
            avx._mm512_unpacklo_epi64(low[0], low[1]),
            avx._mm512_unpackhi_epi64(low[0], low[1]),
            avx._mm512_unpacklo_epi64(high[0], high[1]),
            avx._mm512_unpackhi_epi64(high[0], high[1]),
        ]
    }
}

impl Lanes for V3 {
    type Vector = __m256i;

    #[inline(always)]
    fn splat(self, word: u32) -> __m256i {
        cast([word; 8])
    }

    #[inline(always)]
    fn lane_numbers(self) -> __m256i {
        cast([0u32, 1, 2, 3, 4, 5, 6, 7])
    }

    #[inline(always)]
    fn add(self, a: __m256i, b: __m256i) -> __m256i {
        self.avx2._mm256_add_epi32(a, b)
    }

    #[inline(always)]
    fn xor_rotate<const LEFT: i32, const RIGHT: i32>(self, a: __m256i, b: __m256i) -> __m256i {
        let avx = self.avx2;
        let mixed = avx._mm256_xor_si256(a, b);
        avx._mm256_or_si256(
            avx._mm256_slli_epi32::<LEFT>(mixed),
            avx._mm256_srli_epi32::<RIGHT>(mixed),
        )
    }

    #[inline(always)]
    fn transpose_parts(self, [a, b, c, d]: [__m256i; 4]) -> [__m256i; 4] {
        let avx = self.avx2;
        let low = [avx._mm256_unpacklo_epi32(a, b), avx._mm256_unpacklo_epi32(c, d)];
        let high = [avx._mm256_unpackhi_epi32(a, b), avx._mm256_unpackhi_epi32(c, d)];
        [
            avx._mm256_unpacklo_epi64(low[0], low[1]),
            avx._mm256_unpackhi_epi64(low[0], low[1]),
            avx._mm256_unpacklo_epi64(high[0], high[1]),
            avx._mm256_unpackhi_epi64(high[0], high[1]),
        ]
    }
}
