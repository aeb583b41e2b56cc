//! ChaCha8, 32 blocks at a time.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

use crate::Isa;

/// The number of 64-bit words that [`ChaCha8::fill`] makes at once.
pub const BATCH: usize = 256;
const BLOCKS: u64 = 32;

/// The words of `rand_chacha::ChaCha8Rng` for the same key and stream, made with wider vectors.
#[derive(Clone, Debug)]
pub struct ChaCha8 {
    key: [u8; 32],
    stream: u64,
    block: u64,
}

impl ChaCha8 {
    /// The start of one stream.
    pub fn new(key: [u8; 32], stream: u64) -> Self {
        Self { key, stream, block: 0 }
    }

    /// Writes the next words of the stream.
    pub fn fill(&mut self, words: &mut [u64; BATCH]) {
        self.fill_on(Isa::active(), words);
    }

    fn fill_on(&mut self, isa: Isa, words: &mut [u64; BATCH]) {
        match isa.arch {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V4(simd) => x86::with_avx512(simd, self, words),
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3(simd) => x86::with_avx2(simd, self, words),
            _ => {
                let mut rng = ChaCha8Rng::from_seed(self.key);
                rng.set_stream(self.stream);
                rng.set_word_pos(u128::from(self.block) * 16);
                words.fill_with(|| rng.next_u64());
            }
        }
        self.block = self.block.wrapping_add(BLOCKS);
    }
}

#[cfg(target_arch = "x86_64")]
mod x86;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_instruction_set_matches_rand_chacha() {
        let key = std::array::from_fn(|i| (i * 37 + 5) as u8);
        // The last start crosses the carry into the counter's high word.
        for (stream, block) in [(0, 0), (u64::MAX - 7, 0), (3 << 32, (1 << 32) - 2 * BLOCKS)] {
            for isa in Isa::available() {
                let mut reference = ChaCha8Rng::from_seed(key);
                reference.set_stream(stream);
                reference.set_word_pos(u128::from(block) * 16);
                let mut wide = ChaCha8 { key, stream, block };
                let mut words = [0; BATCH];
                for _ in 0..5 {
                    wide.fill_on(isa, &mut words);
                    assert_eq!(words, std::array::from_fn(|_| reference.next_u64()), "{isa:?}");
                }
            }
        }
    }
}
