//! The inverse of the normal distribution function.
//!
//! With x = 2u − 1 and w = −ln(1 − x²), the quantile is x times a slowly varying function of w, as
//! Giles observed ("Approximating the erfinv function", 2011). The two polynomials are Chebyshev
//! interpolants of that function, made with 50 digits.

use crate::lane::{ln_scaled, polynomial};
use crate::{uniform_from_bits, vectorized};

/// One draw in a thousand has a larger w.
const CENTRAL_LIMIT: f64 = 6.25;
/// In w − 3.125.
const CENTRAL: [f64; 22] = [
    2.338620710026593,
    0.3396349587011391,
    -0.008532899177268245,
    -0.0010475115694896001,
    0.0002640820495446731,
    -1.963285284708289e-05,
    -1.931065035151122e-06,
    5.988894594060762e-07,
    -4.111173388828677e-08,
    -5.816158205520595e-09,
    1.4866496329761175e-09,
    -7.658032451672838e-11,
    -1.8352947601366672e-11,
    3.723261486142839e-12,
    -1.1463578250441528e-13,
    -5.719685401417237e-14,
    9.305924110089017e-15,
    1.802294111819312e-17,
    -1.8226502220974857e-16,
    1.6308302414643676e-17,
    1.5446469966166956e-18,
    -2.4859778883625976e-19,
];
/// In √w − 4.3, for √w up to 6.1, which is past the last uniform number.
const TAIL: [f64; 26] = [
    5.858696529213114,
    1.4284194748829864,
    0.0008834167723332846,
    -0.0008018822283542657,
    0.0002783933721911233,
    -8.248097256000144e-05,
    2.656681455814962e-05,
    -1.1515146322319115e-05,
    6.3918720094950155e-06,
    -3.583975139895219e-06,
    1.7289851817108358e-06,
    -6.441723039621831e-07,
    1.4745106238297324e-07,
    1.0961337981644194e-08,
    -3.026541359715786e-08,
    1.5595401894556185e-08,
    -3.989635881325201e-09,
    1.573910134853154e-10,
    2.7583126744512073e-10,
    -1.9102627457780462e-10,
    9.157453001391583e-11,
    -8.545289147485685e-12,
    -1.1207022241844488e-11,
    3.128183589025987e-12,
    3.474947295434295e-13,
    -1.5034324588218164e-13,
];

/// Few chunks of this size hold a draw from the tails.
const CHUNK: usize = 64;

/// Writes the normal quantile of each `uniform_from_bits(word ^ flip)`, to a relative 10⁻¹⁴. The
/// tails reach 8.2σ.
pub fn inverse_normals(words: &[u64], flip: u64, normals: &mut [f64]) {
    vectorized! {
        for (words, normals) in words.chunks(CHUNK).zip(normals.chunks_mut(CHUNK)) {
            let mut buffer = [0.0; CHUNK];
            let logs = &mut buffer[..words.len()];
            let mut in_tail = 0;
            for (w, word) in logs.iter_mut().zip(words) {
                let u = uniform_from_bits(word ^ flip);
                *w = -ln_scaled(u * (1.0 - u), -2.0);
                in_tail |= (CENTRAL_LIMIT - *w).to_bits();
            }
            let centred = |word: &u64| uniform_from_bits(word ^ flip).mul_add(2.0, -1.0);
            for ((z, w), word) in normals.iter_mut().zip(&*logs).zip(words) {
                *z = centred(word) * polynomial(w - 3.125, CENTRAL);
            }
            if in_tail >> 63 == 1 {
                for ((z, &w), word) in normals.iter_mut().zip(&*logs).zip(words) {
                    if w > CENTRAL_LIMIT {
                        *z = centred(word) * tail(w);
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn tail(w: f64) -> f64 {
    polynomial(w.sqrt() - 4.3, TAIL)
}
