//! Another law for one standard normal number.

use mcco_simd::{lane, normal, vectorized};
use serde::{Deserialize, Serialize};

/// A normal law about `mean`, most of which may give way to a window.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Bend {
    /// Among the numbers of a stage. Its normals come first, and then its uniforms as normals.
    pub coordinate: usize,
    pub mean: f64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub window: Option<Window>,
}

/// A normal law about `center`, cut off at both ends. It suits an event that a threshold sets off.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Window {
    pub ends: [f64; 2],
    pub center: f64,
    /// The share of draws that ignore the window, since its ends may be off.
    pub leak: f64,
}

impl Window {
    /// An end this far out cuts nothing off.
    pub const OPEN: f64 = 24.0;

    /// The window whose draws have this mean, or come nearest to it.
    pub fn with_mean(ends: [f64; 2], mean: f64) -> Self {
        let about = |center| Self { ends, center, leak: 0.0 };
        if ends[1] - ends[0] < 0.1 {
            return about(0.0);
        }
        let mut range = [-10.0, 10.0];
        for _ in 0..14 {
            let middle = (range[0] + range[1]) / 2.0;
            range[usize::from(about(middle).mean() > mean)] = middle;
        }
        about(range[0])
    }

    /// The ends as seen from the centre, mirrored if need be into the lower tail, where small
    /// probabilities keep their digits. The last number is −1 if they were mirrored.
    fn in_lower_tail(self) -> [f64; 3] {
        let [low, high] = self.ends.map(|end| end - self.center);
        if low + high > 0.0 { [-high, -low, -1.0] } else { [low, high, 1.0] }
    }

    fn mass(self) -> f64 {
        let [low, high, _] = self.in_lower_tail();
        (normal::cdf(high) - normal::cdf(low)).max(1e-290)
    }

    fn mean(self) -> f64 {
        let [low, high, sign] = self.in_lower_tail();
        self.center + sign * (normal::density(low) - normal::density(high)) / self.mass()
    }
}

/// The density of a normal law about `mean`, over that of the standard one.
#[inline(always)]
fn ratio(mean: f64, z: f64) -> f64 {
    if mean == 0.0 { 1.0 } else { lane::exp(mean * (z - 0.5 * mean)) }
}

impl Bend {
    /// About the logarithm of how much likelier it makes its own draws.
    pub fn gain(&self) -> f64 {
        let cut = |own: Window| (own.leak - 1.0) * libm::log(Window { center: 0.0, ..own }.mass());
        self.window.map_or(0.0, cut).max(0.5 * self.mean * self.mean)
    }

    /// Turns the standard normals in these `rows` into draws from this law.
    pub fn apply(&self, normals: &mut [f64], rows: impl Iterator<Item = usize> + Clone) {
        let Some(window @ Window { ends, center, leak }) = self.window else {
            return rows.for_each(|row| normals[row] += self.mean);
        };
        let [low, _, sign] = window.in_lower_tail();
        let (below, mass) = (normal::cdf(low), window.mass());
        let mut uniforms = Vec::from_iter(rows.clone().map(|row| normals[row]));
        normal::cdfs(&mut uniforms);
        let chance = |&own: &f64| {
            if own < leak { own / leak } else { below + (own - leak) / (1.0 - leak) * mass }
        };
        let quantiles = normal::quantiles(&Vec::from_iter(uniforms.iter().map(chance)));
        for ((row, uniform), z) in rows.zip(uniforms).zip(quantiles) {
            normals[row] = if uniform < leak {
                self.mean + z
            } else {
                (center + sign * z).clamp(ends[0], ends[1])
            };
        }
    }

    /// Multiplies each ratio by this law's density at its draw, over the standard normal's.
    pub fn multiply_ratios(&self, draws: &[f64], ratios: &mut [f64]) {
        let open = Window { ends: [0.0; 2], center: 0.0, leak: 1.0 };
        let (mean, window) = (self.mean, self.window.unwrap_or(open));
        let Window { ends: [low, high], center, leak } = window;
        let height = if leak < 1.0 { (1.0 - leak) / window.mass() } else { 0.0 };

        vectorized! {
            for (total, &z) in ratios.iter_mut().zip(draws) {
                let within = if (low <= z) & (z <= high) { height } else { 0.0 };
                *total *= leak * ratio(mean, z) + within * ratio(center, z);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Noise;

    #[test]
    fn weighted_draws_give_the_probability_of_a_tail_or_a_narrow_range() {
        const ROWS: usize = 20_000;
        for (ends, mean) in
            [([7.0, Window::OPEN], 7.2), ([-Window::OPEN, -3.0], -3.5), ([1.0, 1.00001], 1.0)]
        {
            let window = Window { leak: 0.1, ..Window::with_mean(ends, mean) };
            assert!((window.mean() - mean).abs() < 0.01);
            let bend = Bend { coordinate: 0, mean, window: Some(window) };
            let (mut draws, mut ratios) = (vec![0.0; ROWS], vec![1.0; ROWS]);
            Noise::new(1, 0).normals(&mut draws);
            bend.apply(&mut draws, 0..ROWS);
            bend.multiply_ratios(&draws, &mut ratios);
            let within = draws.iter().zip(&ratios).filter(|(z, _)| (ends[0]..=ends[1]).contains(z));
            let found = within.map(|(_, ratio)| 1.0 / ratio).sum::<f64>() / ROWS as f64;
            let [near, far] = [ends[0].abs().min(ends[1].abs()), ends[0].abs().max(ends[1].abs())];
            let truth = normal::cdf(-near) - normal::cdf(-far);
            assert!((found / truth - 1.0).abs() < 0.02, "{ends:?}: {found:e}, not {truth:e}");
        }
    }
}
