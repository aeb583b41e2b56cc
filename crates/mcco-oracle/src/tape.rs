//! Numbers that a [`Noise`](crate::Noise) hands out ahead of its own.

use mcco_simd::vectorized;

/// Normals and uniforms laid out for one call of an oracle. What the oracle draws past their end
/// comes from the stream, so any oracle can be given any tape.
#[derive(Clone, Debug, Default)]
pub struct Tape {
    /// The normals, in the order in which they are handed out.
    pub normals: Vec<f64>,
    /// The uniforms, likewise.
    pub uniforms: Vec<f64>,
    /// Whether it belongs to a fan, or is only the empty tape of every stream.
    in_use: bool,
    /// Whether each number is read as its mirror image.
    mirrored: bool,
    /// The normals and the uniforms that were asked for, on the tape or past it.
    drawn: [usize; 2],
}

impl Tape {
    /// Starts again from the first numbers.
    pub fn rewind(&mut self, mirrored: bool) {
        (self.in_use, self.mirrored, self.drawn) = (true, mirrored, [0, 0]);
    }

    /// Whether it was ever rewound.
    pub fn is_in_use(&self) -> bool {
        self.in_use
    }

    /// How many normals and how many uniforms were asked for since the last rewind.
    pub fn drawn(&self) -> [usize; 2] {
        self.drawn
    }

    #[inline]
    pub(crate) fn normal(&mut self) -> Option<f64> {
        let next = self.normals.get(self.drawn[0]);
        self.drawn[0] += 1;
        next.map(|&z| if self.mirrored { -z } else { z })
    }

    #[inline]
    pub(crate) fn uniform(&mut self) -> Option<f64> {
        let next = self.uniforms.get(self.drawn[1]);
        self.drawn[1] += 1;
        next.map(|&u| if self.mirrored { 1.0 - u } else { u })
    }

    /// Fills as much of `out` as the tape can, and returns the rest.
    pub(crate) fn fill_normals<'a>(&mut self, out: &'a mut [f64]) -> &'a mut [f64] {
        fill(&self.normals, &mut self.drawn[0], self.mirrored.then_some(0.0), out)
    }

    pub(crate) fn fill_uniforms<'a>(&mut self, out: &'a mut [f64]) -> &'a mut [f64] {
        fill(&self.uniforms, &mut self.drawn[1], self.mirrored.then_some(1.0), out)
    }
}

/// A number and its mirror image add up to `mirror`.
fn fill<'a>(
    laid: &[f64],
    drawn: &mut usize,
    mirror: Option<f64>,
    out: &'a mut [f64],
) -> &'a mut [f64] {
    let left = laid.get(*drawn..).unwrap_or_default();
    *drawn += out.len();
    let (head, rest) = out.split_at_mut(out.len().min(left.len()));
    match mirror {
        Some(sum) => vectorized! { head.iter_mut().zip(left).for_each(|(out, x)| *out = sum - x) },
        None => head.copy_from_slice(&left[..head.len()]),
    }
    rest
}
