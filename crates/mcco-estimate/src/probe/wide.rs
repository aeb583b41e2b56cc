//! A law far wider than the noise's own, whose density is known.
//!
//! It is a mixture of families. Each changes few things at once, so its weights stay of use in any dimension,
//! but for the last two, which change everything and only show that something is there.

use std::ops::Range;

use mcco_engine::{Columns, ColumnsMut, NORMAL_REACH, Noise};
use mcco_simd::{lane, normal, vectorized};

use super::coordinates::Coordinates;

/// A spike is uniform on this range, to either side.
pub(super) const SPIKE: [f64; 2] = [2.0, NORMAL_REACH];
/// A drift's length is a spike's times this.
const DRIFT: f64 = 1.15;
/// The last family multiplies all normals by this.
const SCALE: f64 = 2.5;
/// Up to so many numbers of a stage each get a drift of their own.
const MOST_DRIFTS: usize = 16;
/// So many spikes fall on a stage, or are scattered over a path, on average.
const SPIKES: f64 = 3.0;

#[derive(Clone, Copy, PartialEq)]
enum Family {
    /// One number has a spike.
    Single,
    /// Several of one stage have.
    Stage,
    Scattered,
    /// Like numbers of all stages lean one way.
    Drift,
    /// Half of all uniforms have a spike.
    Uniforms,
    Normals,
}

pub(super) struct Wide {
    len: usize,
    /// Rows take these in turn.
    families: Vec<Family>,
    stages: Vec<Range<usize>>,
    drifts: Vec<Vec<usize>>,
    normals: Vec<usize>,
    uniforms: Vec<usize>,
}

pub(super) fn spike(noise: &mut Noise) -> f64 {
    let place = 2.0 * noise.uniform() - 1.0;
    (SPIKE[0] + (SPIKE[1] - SPIKE[0]) * place.abs()).copysign(place)
}

/// The density of `length` times a spike, over the standard normal's.
fn spike_ratio(z: f64, length: f64) -> f64 {
    if !(SPIKE[0]..=SPIKE[1]).contains(&(z.abs() / length)) {
        return 0.0;
    }
    0.5 / (length * (SPIKE[1] - SPIKE[0]) * normal::density(z))
}

fn rate(count: usize) -> f64 {
    (SPIKES / count as f64).min(0.7)
}

impl Wide {
    pub fn new(coordinates: &Coordinates<'_>) -> Self {
        let all = 0..coordinates.layouts.len();
        let uniforms = Vec::from_iter(all.clone().flat_map(|stage| coordinates.uniforms_of(stage)));
        let normals_of = |stage| coordinates.of(stage).start..coordinates.uniforms_of(stage).start;
        let normals = Vec::from_iter(all.clone().flat_map(normals_of));
        let mut drifts = vec![normals.clone(), uniforms.clone()];
        for place in 0..MOST_DRIFTS {
            drifts.push(all.clone().filter_map(|stage| normals_of(stage).nth(place)).collect());
            drifts.push(
                all.clone().filter_map(|stage| coordinates.uniforms_of(stage).nth(place)).collect(),
            );
        }
        drifts.retain(|drift| !drift.is_empty());
        let mut families = vec![Family::Single, Family::Stage, Family::Scattered, Family::Drift];
        families.extend([Family::Single, Family::Stage]);
        families.push(if uniforms.is_empty() { Family::Drift } else { Family::Uniforms });
        families.push(if normals.is_empty() { Family::Drift } else { Family::Normals });
        let stages = all.map(|stage| coordinates.of(stage)).filter(|own| !own.is_empty()).collect();
        Self { len: coordinates.len(), families, stages, drifts, normals, uniforms }
    }

    /// Whether this row has so many spikes that its weight says nothing.
    pub fn is_crowded(&self, row: usize) -> bool {
        self.families[row % self.families.len()] == Family::Uniforms
    }

    /// Turns plain noise into draws from this law. The rows must be a multiple of 8.
    pub fn apply(&self, mut normals: ColumnsMut<'_>, noise: &mut Noise) {
        for (row, family) in (0..normals.rows()).zip(self.families.iter().cycle()) {
            let place = noise.uniform();
            let among = |count: usize| (place * count as f64) as usize;
            let mut scatter = |places: &mut dyn Iterator<Item = usize>, rate: f64| {
                // The gaps between spikes are geometric, so a long path takes few random numbers.
                let gap =
                    |noise: &mut Noise| (lane::ln(noise.uniform()) / lane::ln(1.0 - rate)) as usize;
                while let Some(coordinate) = places.nth(gap(noise)) {
                    normals.column(coordinate)[row] = spike(noise);
                }
            };
            match family {
                Family::Single => normals.column(among(self.len))[row] = spike(noise),
                Family::Stage => {
                    let stage = &self.stages[among(self.stages.len())];
                    scatter(&mut stage.clone(), rate(stage.len()));
                }
                Family::Scattered => scatter(&mut (0..self.len), rate(self.len)),
                Family::Uniforms => scatter(&mut self.uniforms.iter().copied(), 0.5),
                Family::Normals => {
                    self.normals.iter().for_each(|&own| normals.column(own)[row] *= SCALE)
                }
                Family::Drift => {
                    let drift = &self.drifts[among(self.drifts.len())];
                    let root = (drift.len() as f64).sqrt();
                    let sum: f64 = drift.iter().map(|&own| normals.column(own)[row]).sum();
                    let step = (DRIFT * spike(noise) - sum / root) / root;
                    drift.iter().for_each(|&own| normals.column(own)[row] += step);
                }
            }
        }
    }

    /// Each drift's length on each row.
    fn lengths(&self, normals: Columns<'_>) -> impl Iterator<Item = Vec<f64>> {
        self.drifts.iter().map(move |drift| {
            let mut lengths = vec![0.0; normals.rows()];
            let scale = 1.0 / (drift.len() as f64).sqrt();
            drift
                .iter()
                .for_each(|&own| mcco_simd::add_scaled(&mut lengths, scale, normals.column(own)));
            lengths
        })
    }

    /// The part of a path's noise that its longest drift explains.
    pub fn drift_in(&self, path: &[f64]) -> Vec<f64> {
        let lengths = self.lengths(Columns::single(path)).map(|own| own[0]).zip(&self.drifts);
        let mut point = vec![0.0; path.len()];
        if let Some((length, drift)) = lengths.max_by(|a, b| a.0.abs().total_cmp(&b.0.abs())) {
            drift.iter().for_each(|&own| point[own] = length / (drift.len() as f64).sqrt());
        }
        point
    }

    /// Its density at each row, over that of plain noise.
    pub fn ratios(&self, normals: Columns<'_>) -> Vec<f64> {
        let rows = normals.rows();
        let mut spikes = vec![Vec::new(); rows];
        for (coordinate, column) in normals.iter().enumerate() {
            for (row, &z) in column.iter().enumerate().filter(|(_, z)| z.abs() >= SPIKE[0]) {
                spikes[row].push((coordinate, spike_ratio(z, 1.0)));
            }
        }
        let (mut drifted, mut squares) = (vec![0.0; rows], vec![0.0; rows]);
        for lengths in self.lengths(normals) {
            drifted.iter_mut().zip(lengths).for_each(|(sum, own)| *sum += spike_ratio(own, DRIFT));
        }
        vectorized! {
            for &own in &self.normals {
                squares.iter_mut().zip(normals.column(own)).for_each(|(sum, z)| *sum += z * z);
            }
        }
        let ratio = |row: usize| {
            let of = |family: &Family| match family {
                Family::Drift => drifted[row] / self.drifts.len() as f64,
                Family::Normals => lane::exp(
                    0.5 * squares[row] * (1.0 - 1.0 / (SCALE * SCALE))
                        - self.normals.len() as f64 * lane::ln(SCALE),
                ),
                &family => self.spiked_ratio(family, &spikes[row]),
            };
            (self.families.iter().map(of).sum::<f64>() / self.families.len() as f64).min(1e300)
        };
        (0..rows).map(ratio).collect()
    }

    /// From the coordinate and the ratio of each number of a path that may be a spike.
    fn spiked_ratio(&self, family: Family, spikes: &[(usize, f64)]) -> f64 {
        let scattered = |ratios: &mut dyn Iterator<Item = f64>, count: usize, rate: f64| {
            let logs = ratios.map(|ratio| lane::ln(1.0 + rate / (1.0 - rate) * ratio));
            lane::exp(logs.sum::<f64>() + count as f64 * lane::ln(1.0 - rate))
        };
        let mut all = spikes.iter().map(|spike| spike.1);
        match family {
            Family::Single => all.sum::<f64>() / self.len as f64,
            Family::Scattered => scattered(&mut all, self.len, rate(self.len)),
            Family::Uniforms => {
                let own =
                    spikes.iter().filter(|spike| self.uniforms.binary_search(&spike.0).is_ok());
                scattered(&mut own.map(|spike| spike.1), self.uniforms.len(), 0.5)
            }
            _ => {
                let (mut left, mut total) = (spikes, 0.0);
                for stage in &self.stages {
                    let own;
                    (own, left) =
                        left.split_at(left.iter().take_while(|own| own.0 < stage.end).count());
                    let rate = rate(stage.len());
                    let spiked: f64 =
                        own.iter().map(|own| 1.0 + rate / (1.0 - rate) * own.1).product();
                    total +=
                        spiked.min(1e300) * lane::exp(stage.len() as f64 * lane::ln(1.0 - rate));
                }
                total / self.stages.len() as f64
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use mcco_engine::Batch;

    use super::*;

    #[test]
    fn its_weights_give_the_probabilities_of_a_spike_a_pair_and_a_drift() {
        const ROWS: usize = 200_000;
        let mut layout = mcco_engine::NoiseLayout::default();
        layout.counts = [1, 1];
        let layouts = [layout; 4];
        let wide = Wide::new(&Coordinates::new(&layouts));
        let (mut normals, mut noise) = (Batch::zeros(ROWS, 8), Noise::new(1, 0));
        noise.normals(normals.view_mut().as_mut_slice());
        wide.apply(normals.view_mut(), &mut noise);
        let ratios = wide.ratios(normals.view());
        let assert_chance = |holds: fn(&[f64]) -> bool, truth: f64| {
            let rows = (0..ROWS).filter(|&row| holds(&Vec::from_iter(normals.view().row(row))));
            let weights = Vec::from_iter(rows.map(|row| 1.0 / ratios[row] / ROWS as f64));
            let (found, error) = (mcco_simd::sum(&weights), mcco_engine::norm(&weights));
            assert!(
                (found - truth).abs() < 4.0 * error && error < 0.2 * truth,
                "{found:e}, not {truth:e}"
            );
        };
        assert_chance(|z| z[3] > 6.0, normal::cdf(-6.0));
        assert_chance(|z| z[2] > 2.2 && z[3] < -2.2, normal::cdf(-2.2).powi(2));
        assert_chance(|z| z[0] + z[2] + z[4] + z[6] > 12.0, normal::cdf(-6.0));
    }
}
