//! Newton's method from many starts at once. Slopes come from differences, so closures and Python stages can be climbed too.

use mcco_engine::{Draw, Error};

use super::landscape::{Landscape, Points, squared_length};
use super::precision::Precision;

/// Every threshold of a climb. Lengths are in standard deviations of the noise.
struct Thresholds {
    most_steps: usize,
    longest_step: f64,
    /// The multiples of Newton's step that are tried. If all fail, the next ones are shorter by the factor that follows.
    lengths: [f64; 4],
    retreat: f64,
    /// Differences are first taken over this length, and then over this share of the peak's width along each axis.
    first_spacing: f64,
    spacing: f64,
    /// A climb ends within this squared distance of the top, in the peak's own standard deviations.
    near: f64,
    /// Climbers go in parties whose differences take about so many points.
    party_points: usize,
}

const THRESHOLDS: Thresholds = Thresholds {
    most_steps: 60,
    longest_step: 6.0,
    lengths: [1.0, 2.5, 0.3, 0.06],
    retreat: 0.01,
    first_spacing: 0.02,
    spacing: 0.5,
    near: 0.1,
    party_points: 8192,
};

/// Where a climb has got to.
#[derive(Clone)]
pub(super) struct Peak {
    pub top: Vec<f64>,
    pub height: f64,
    pub precision: Precision,
}

struct Climber {
    parent: usize,
    peak: Peak,
    spacings: Vec<f64>,
    step: Vec<f64>,
    /// Below 1 after steps that failed.
    trust: f64,
    is_done: bool,
}

/// Climbs from so many fresh draws below each parent. The peaks come parent by parent.
pub(super) fn climb(
    landscape: Landscape<'_>,
    starts: usize,
    draw: &mut Draw<'_>,
) -> Result<Vec<Peak>, Error> {
    let dim = landscape.dim();
    let parents = Vec::from_iter((0..landscape.parents.rows() * starts).map(|own| own / starts));
    let mut peaks = Vec::new();
    for parents in parents.chunks((THRESHOLDS.party_points / (dim * (dim + 1))).max(1)) {
        let mut party = Vec::from_iter(parents.iter().map(|&own| Climber::new(own, dim, draw)));
        for _ in 0..THRESHOLDS.most_steps {
            take_turn(landscape, &mut party, Climber::stencil, Climber::aim, draw)?;
            take_turn(landscape, &mut party, Climber::trials, Climber::advance, draw)?;
            if party.iter().all(|own| own.is_done) {
                break;
            }
        }
        peaks.extend(party.into_iter().map(|own| own.peak));
    }
    Ok(peaks)
}

/// Each climber who is not done `asks` for equally many points, and `learns` their heights.
fn take_turn(
    landscape: Landscape<'_>,
    party: &mut [Climber],
    asks: fn(&Climber, &mut Points),
    learns: fn(&mut Climber, &[f64]),
    draw: &mut Draw<'_>,
) -> Result<(), Error> {
    let active = Vec::from_iter(party.iter_mut().filter(|own| !own.is_done));
    let mut points = Points::default();
    active.iter().for_each(|own| asks(own, &mut points));
    let heights = landscape.heights(&points, draw)?;
    let each = heights.len().checked_div(active.len()).unwrap_or(1);
    active.into_iter().zip(heights.chunks(each)).for_each(|(own, heights)| learns(own, heights));
    Ok(())
}

/// The pairs of axes. An axis with itself stands for that axis alone.
fn pairs(dim: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..dim).flat_map(|i| (0..=i).rev().map(move |j| (i, j)))
}

impl Climber {
    fn new(parent: usize, dim: usize, draw: &mut Draw<'_>) -> Self {
        let mut top = vec![0.0; dim];
        draw.noise.normals(&mut top);
        Self {
            parent,
            peak: Peak { top, height: f64::NEG_INFINITY, precision: Precision::identity(dim) },
            spacings: vec![THRESHOLDS.first_spacing; dim],
            step: vec![0.0; dim],
            trust: 1.0,
            is_done: false,
        }
    }

    /// Its own place, and then both sides of it along each pair of axes.
    fn stencil(&self, points: &mut Points) {
        let top = &self.peak.top;
        points.push(self.parent, top.iter().copied());
        for ((i, j), sign) in pairs(top.len()).flat_map(|pair| [(pair, 1.0), (pair, -1.0)]) {
            let moved = |k: usize| top[k] + f64::from(k == i || k == j) * sign * self.spacings[k];
            points.push(self.parent, (0..top.len()).map(moved));
        }
    }

    fn aim(&mut self, heights: &[f64]) {
        let (dim, spacings) = (self.step.len(), &self.spacings);
        self.peak.height = heights[0];
        let (mut slope, mut falls) = (vec![0.0; dim], vec![0.0; dim]);
        let mut curvature = vec![0.0; dim * dim];
        for ((i, j), sides) in pairs(dim).zip(heights[1..].chunks(2)) {
            let mut fall = 2.0 * heights[0] - sides[0] - sides[1];
            if i == j {
                slope[i] = (sides[0] - sides[1]) / (2.0 * spacings[i]);
                falls[i] = fall;
            } else {
                fall = (fall - falls[i] - falls[j]) / 2.0;
            }
            curvature[i * dim + j] = fall / (spacings[i] * spacings[j]);
        }
        let Some(precision) = Precision::of(&curvature, dim) else {
            self.is_done = true;
            return;
        };
        self.step.clone_from(&slope);
        precision.solve(&mut self.step);
        self.peak.precision = precision;
        self.is_done = mcco_simd::dot(&slope, &self.step) < THRESHOLDS.near;
        for (spacing, bend) in self.spacings.iter_mut().zip(curvature.iter().step_by(dim + 1)) {
            let wanted = THRESHOLDS.spacing / bend.abs().max(1.0).sqrt();
            // Differences on another scale may have misjudged the curvature. At a kink the scale settles only by halves.
            self.is_done &= (0.25..4.0).contains(&(wanted / *spacing));
            *spacing = wanted;
        }
        let scale =
            self.trust * (THRESHOLDS.longest_step / squared_length(&self.step).sqrt()).min(1.0);
        self.step.iter_mut().for_each(|own| *own *= scale);
    }

    fn moved(&self, length: f64) -> impl Iterator<Item = f64> {
        self.peak.top.iter().zip(&self.step).map(move |(z, step)| z + length * step)
    }

    fn trials(&self, points: &mut Points) {
        THRESHOLDS.lengths.into_iter().for_each(|own| points.push(self.parent, self.moved(own)));
    }

    fn advance(&mut self, heights: &[f64]) {
        let best = heights.iter().zip(THRESHOLDS.lengths).max_by(|a, b| a.0.total_cmp(b.0));
        match best.filter(|own| *own.0 > self.peak.height) {
            Some((&height, length)) => {
                self.peak.top = self.moved(length).collect();
                self.peak.height = height;
                self.trust = 1.0;
            }
            None => {
                self.is_done = self.trust < THRESHOLDS.retreat;
                self.trust *= THRESHOLDS.retreat;
            }
        }
    }
}
