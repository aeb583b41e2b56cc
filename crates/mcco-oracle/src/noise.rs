//! The source of randomness that oracles are handed.

use std::convert::Infallible;

use mcco_simd::{BATCH, ChaCha8, NORMALS, normals_from_bits, uniform_from_bits, vectorized};

use crate::Tape;

/// One ChaCha8 stream, read as normals, uniforms, raw words or a plain [`rand::Rng`].
///
/// The guided estimator spreads the normals and uniforms of a node's children evenly, which it
/// cannot do for raw words. So prefer those two, and draw equally many for every node.
#[derive(Clone, Debug)]
pub struct Noise {
    chacha: ChaCha8,
    words: Buffered<u64, BATCH>,
    normals: Buffered<f64, NORMALS>,
    /// Scratch for the bits behind the normals.
    bits: [u64; BATCH],
    tape: Tape,
    identifies: bool,
}

impl Noise {
    /// The stream with this number under this seed. Different pairs are independent.
    pub fn new(seed: u64, stream: u64) -> Self {
        Self::keyed([seed, 0, 0, 0], stream)
    }

    /// Like [`Noise::new`], with room in the key to tell the phases of a run apart.
    pub fn keyed(key: [u64; 4], stream: u64) -> Self {
        let bytes = std::array::from_fn(|i| key[i / 8].to_le_bytes()[i % 8]);
        Self {
            chacha: ChaCha8::new(bytes, stream),
            words: Buffered::new(),
            normals: Buffered::new(),
            bits: [0; BATCH],
            tape: Tape::default(),
            identifies: false,
        }
    }

    /// One standard normal.
    #[inline]
    pub fn normal(&mut self) -> f64 {
        self.tape.normal().unwrap_or_else(|| {
            self.normals.next(|batch| normal_batch(&mut self.chacha, &mut self.bits, batch))
        })
    }

    /// One uniform number strictly between 0 and 1.
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        self.tape.uniform().unwrap_or_else(|| uniform_from_bits(self.word()))
    }

    /// Fills `out` with standard normals.
    pub fn normals(&mut self, out: &mut [f64]) {
        let out = self.tape.fill_normals(out);
        self.normals.fill(out, |batch| normal_batch(&mut self.chacha, &mut self.bits, batch));
    }

    /// Fills `out` with uniform numbers strictly between 0 and 1.
    pub fn uniforms(&mut self, out: &mut [f64]) {
        for chunk in self.tape.fill_uniforms(out).chunks_mut(BATCH) {
            let mut words = [0; BATCH];
            self.words(&mut words[..chunk.len()]);
            vectorized! {
                for (value, &word) in chunk.iter_mut().zip(&words) {
                    *value = uniform_from_bits(word);
                }
            }
        }
    }

    /// Fills `out` with random bits.
    pub fn words(&mut self, out: &mut [u64]) {
        self.words.fill(out, |batch| self.chacha.fill(batch));
    }

    /// The same stream, for the paths by which stored runs know their problem. Those must never change.
    #[doc(hidden)]
    #[must_use]
    pub fn identifying(self) -> Self {
        Self { identifies: true, ..self }
    }

    /// Whether it is such a stream.
    #[doc(hidden)]
    pub fn identifies(&self) -> bool {
        self.identifies
    }

    /// Whether an estimator lays out its normals and uniforms. No stored run knows a problem by such draws.
    #[doc(hidden)]
    pub fn is_spread(&self) -> bool {
        self.tape.is_in_use()
    }

    /// Exchanges the numbers that come ahead of the stream's own with `tape`.
    #[doc(hidden)]
    pub fn swap_tape(&mut self, tape: &mut Tape) {
        std::mem::swap(&mut self.tape, tape);
    }

    #[inline]
    fn word(&mut self) -> u64 {
        self.words.next(|batch| self.chacha.fill(batch))
    }
}

fn normal_batch(chacha: &mut ChaCha8, bits: &mut [u64; BATCH], normals: &mut [f64; NORMALS]) {
    chacha.fill(bits);
    normals_from_bits(bits, normals);
}

impl rand::TryRng for Noise {
    type Error = Infallible;

    #[inline]
    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok(self.word() as u32)
    }

    #[inline]
    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(self.word())
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        for chunk in bytes.chunks_mut(8) {
            chunk.copy_from_slice(&self.word().to_le_bytes()[..chunk.len()]);
        }
        Ok(())
    }
}

/// Hands out, in any portions, what a generator makes in whole batches.
#[derive(Clone, Debug)]
struct Buffered<T, const N: usize> {
    batch: [T; N],
    used: usize,
}

impl<T: Copy + Default, const N: usize> Buffered<T, N> {
    fn new() -> Self {
        Self { batch: [T::default(); N], used: N }
    }

    #[inline]
    fn next(&mut self, generate: impl FnOnce(&mut [T; N])) -> T {
        if self.used >= N {
            generate(&mut self.batch);
            self.used = 0;
        }
        self.used += 1;
        self.batch[self.used - 1]
    }

    fn fill(&mut self, out: &mut [T], mut generate: impl FnMut(&mut [T; N])) {
        let (head, rest) = out.split_at_mut(out.len().min(N - self.used));
        head.copy_from_slice(&self.batch[self.used..][..head.len()]);
        self.used += head.len();
        let (batches, tail) = rest.as_chunks_mut();
        batches.iter_mut().for_each(&mut generate);
        if !tail.is_empty() {
            generate(&mut self.batch);
            tail.copy_from_slice(&self.batch[..tail.len()]);
            self.used = tail.len();
        }
    }
}
