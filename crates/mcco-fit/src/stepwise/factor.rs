//! The factors of which terms are products.

use mcco_simd::vectorized;

use crate::ranges::clamp;

/// An input, held to the range of the training rows and standardised, or a corner in that.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Factor {
    pub input: usize,
    pub range: [f64; 2],
    pub center: f64,
    pub scale: f64,
    pub is_corner: bool,
}

impl Factor {
    pub fn multiply(self, input: &[f64], out: &mut [f64]) {
        let Self { range: [low, high], center, is_corner, .. } = self;
        let inverse = 1.0 / self.scale;
        vectorized! {
            for (out, &x) in out.iter_mut().zip(input) {
                let own = (clamp(x, low, high) - center) * inverse;
                // Single precision is several times as fast, and only makes the corner another.
                *out *= if is_corner { f64::from((own.mul_add(own, 1.0) as f32).sqrt()) } else { own };
            }
        }
    }
}

/// A product of factors. That of none is the constant.
pub(super) type Term = Vec<Factor>;
