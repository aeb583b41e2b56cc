//! A law for a whole path's noise, and its step towards weighted paths: the cross-entropy method.

use mcco_engine::{Bend, Columns, ColumnsMut, Turn, Window};
use mcco_simd::{dot, lane, normal, sum};

use super::coordinates::Coordinates;
use super::thresholds::THRESHOLDS;

/// Its bends have the coordinates of a whole path, and rise in them.
#[derive(Clone, Debug, Default)]
pub(super) struct Law(pub Vec<Bend>);

/// How many equal weights these are worth.
pub(super) fn effective_count(weights: &[f64]) -> f64 {
    sum(weights).powi(2) / dot(weights, weights).max(f64::MIN_POSITIVE)
}

/// Weights from their logarithms, flattened as little as leaves them worth `least` equal ones. Also says
/// whether they are whole.
pub(super) fn tempered(logs: &[f64], least: f64) -> (Vec<f64>, bool) {
    let most = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let mut power = 1.0;
    loop {
        let weights = Vec::from_iter(logs.iter().map(|log| lane::exp(power * (log - most))));
        if effective_count(&weights) >= least || power < 1e-4 {
            return (weights, power == 1.0);
        }
        power *= 0.8;
    }
}

/// The law of a number that is at least `depth` out to this side.
pub(super) fn tail(side: f64, depth: f64) -> Bend {
    let ends = if side > 0.0 { [depth, Window::OPEN] } else { [-Window::OPEN, -depth] };
    let window = Window { ends, center: 0.0, leak: THRESHOLDS.leaks[0] };
    Bend {
        coordinate: 0,
        mean: side * normal::density(depth) / normal::cdf(-depth),
        window: Some(window),
    }
}

impl Law {
    pub fn about(point: &[f64]) -> Self {
        let moved = point.iter().enumerate().filter(|(_, mean)| **mean != 0.0);
        Self(moved.map(|(coordinate, &mean)| Bend { coordinate, mean, window: None }).collect())
    }

    pub fn gain(&self) -> f64 {
        self.0.iter().map(Bend::gain).sum()
    }

    /// Bends these rows of plain noise.
    pub fn apply(&self, normals: &mut ColumnsMut<'_>, rows: std::ops::Range<usize>) {
        self.0.iter().for_each(|bend| bend.apply(normals.column(bend.coordinate), rows.clone()));
    }

    /// The logarithm of its density over that of plain noise, at the rows from `first` on. Each counts its
    /// noise up to the end of one of the `stages`.
    pub fn log_ratios(
        &self,
        coordinates: &Coordinates<'_>,
        normals: Columns<'_>,
        first: usize,
        stages: &[usize],
    ) -> Vec<f64> {
        let (mut so_far, mut logs) = (vec![1.0; stages.len()], vec![1.0; stages.len()]);
        for bend in &self.0 {
            bend.multiply_ratios(&normals.column(bend.coordinate)[first..], &mut so_far);
            let stage = coordinates.stage_of(bend.coordinate);
            for ((log, so_far), last) in logs.iter_mut().zip(&so_far).zip(stages) {
                *log = if stage <= *last { *so_far } else { *log };
            }
        }
        mcco_simd::ln(&mut logs);
        logs
    }

    pub fn turns(&self, coordinates: &Coordinates<'_>) -> Vec<Turn> {
        let stage_of = |bend: &Bend| coordinates.stage_of(bend.coordinate);
        let turn = |bends: &[Bend]| {
            let stage = stage_of(&bends[0]);
            let first = coordinates.of(stage).start;
            let local = |bend: &Bend| Bend { coordinate: bend.coordinate - first, ..*bend };
            Turn { stage, rate: 1.0, bends: bends.iter().map(local).collect() }
        };
        self.0.chunk_by(|a, b| stage_of(a) == stage_of(b)).map(turn).collect()
    }

    /// The same law at other stages that read their noise alike. One bend may also go to any like number.
    pub fn copies(&self, coordinates: &Coordinates<'_>) -> Vec<Self> {
        let layouts = coordinates.layouts;
        let is_uniform = |own| coordinates.is_uniform(own);
        if let [bend] = self.0[..] {
            let alike = |&own: &usize| {
                own != bend.coordinate && is_uniform(own) == is_uniform(bend.coordinate)
            };
            let copy = |coordinate| Self(vec![Bend { coordinate, ..bend }]);
            return (0..coordinates.len()).filter(alike).map(copy).collect();
        }
        let turns = self.turns(coordinates);
        let Some((first, last)) = turns.first().zip(turns.last()) else { return Vec::new() };
        let copy = |start: usize| {
            let mut bends = Vec::new();
            for turn in &turns {
                let stage = start + turn.stage - first.stage;
                (layouts.get(stage)?.counts == layouts[turn.stage].counts).then_some(())?;
                let moved = |bend: &Bend| Bend {
                    coordinate: coordinates.of(stage).start + bend.coordinate,
                    ..*bend
                };
                bends.extend(turn.bends.iter().map(moved));
            }
            Some(Self(bends))
        };
        // A long law's copies would be much like itself.
        let is_short = 2 * (last.stage - first.stage) < layouts.len();
        (0..layouts.len())
            .filter(|&start| is_short && start != first.stage)
            .filter_map(copy)
            .collect()
    }

    /// The law that best explains its own draws under these weights. A draw that missed has the weight 0.
    pub fn step(&self, normals: Columns<'_>, weights: &[f64]) -> Self {
        let total = sum(weights);
        let noise = 1.0 / effective_count(weights);
        let mut bends = Vec::from_iter(
            (0..normals.width()).map(|coordinate| Bend { coordinate, ..Bend::default() }),
        );
        self.0.iter().for_each(|bend| bends[bend.coordinate] = *bend);
        let mut means = Vec::from_iter(normals.iter().map(|column| dot(column, weights) / total));
        for (bend, &mean) in bends.iter_mut().zip(&means) {
            bend.window = window(bend.window, normals.column(bend.coordinate), weights, mean);
        }
        let free = Vec::from_iter((0..bends.len()).filter(|&own| bends[own].window.is_none()));
        let earlier = Vec::from_iter(free.iter().map(|&own| bends[own].mean));
        let found = Vec::from_iter(free.iter().map(|&own| means[own]));
        free.iter().zip(shrunk(&earlier, &found, noise)).for_each(|(&own, mean)| means[own] = mean);
        let [each, all] = THRESHOLDS.leaks;
        let leak = each.min(all / (bends.len() - free.len()).max(1) as f64);
        for (bend, mean) in bends.iter_mut().zip(means) {
            bend.mean = mean;
            bend.window.iter_mut().for_each(|window| window.leak = leak);
        }
        bends.retain(|bend| bend.mean != 0.0 || bend.window.is_some());
        Self(bends)
    }
}

/// Noisy means, each of this `variance`, drawn towards a multiple of the `earlier` ones as James and Stein do.
fn shrunk(earlier: &[f64], found: &[f64], variance: f64) -> Vec<f64> {
    let is_clear = |x: f64| x * x > THRESHOLDS.significant.powi(2) * variance;
    let factor = dot(earlier, found) / dot(earlier, earlier).max(f64::MIN_POSITIVE);
    let news =
        Vec::from_iter(found.iter().zip(earlier).map(|(found, earlier)| found - factor * earlier));
    let faint = Vec::from_iter(news.iter().copied().filter(|&own| !is_clear(own)));
    let kept = (1.0 - 1.2 * faint.len() as f64 * variance / dot(&faint, &faint)).max(0.0);
    let mean = |(&found, &news): (&f64, &f64)| {
        if is_clear(news) { found } else { found - (1.0 - kept) * news }
    };
    let mut means = Vec::from_iter(found.iter().zip(&news).map(mean));
    let gain: f64 = means.iter().filter(|&&own| !is_clear(own)).map(|own| 0.5 * own * own).sum();
    if gain < THRESHOLDS.least_gains[0] {
        means.iter_mut().filter(|own| !is_clear(**own)).for_each(|own| *own = 0.0);
    }
    means
}

/// Cuts a number's law off where so many draws beyond missed that it cannot be chance.
fn window(earlier: Option<Window>, draws: &[f64], weights: &[f64], mean: f64) -> Option<Window> {
    let hits = || draws.iter().zip(weights).filter(|(_, weight)| **weight > 0.0).map(|(z, _)| *z);
    let count = hits().count() as f64;
    let outermost = [hits().fold(f64::MAX, f64::min), hits().fold(f64::MIN, f64::max)];
    let within = draws.iter().filter(|z| (outermost[0]..=outermost[1]).contains(z)).count();
    let evidence_each = -lane::ln(1.0 - (count / within as f64).min(0.99));
    let mut ends = earlier.map_or([-Window::OPEN, Window::OPEN], |window| window.ends);
    for ((end, last), side) in ends.iter_mut().zip(outermost).zip([-1.0, 1.0]) {
        let beyond = draws.iter().filter(|&&z| side * (z - last) > 0.0).count();
        // An end with no miss just inside it may be cutting harm off.
        let is_margin = |&z: &f64| side * (z - last) > 0.0 && side * (z - *end) <= 0.0;
        if end.abs() < Window::OPEN && !draws.iter().any(is_margin) {
            *end = (last + (last - mean) / 2.0).clamp(-Window::OPEN, Window::OPEN);
            continue;
        }
        if beyond as f64 * evidence_each <= THRESHOLDS.edge_evidence {
            continue;
        }
        // What a window cuts off by mistake is rarer still than it was, so its ends err outwards.
        let mut inwards = Vec::from_iter(hits().map(|z| side * (last - z)));
        let rank = THRESHOLDS.edge_hits.min(inwards.len() - 1);
        let edge = last + side * *inwards.select_nth_unstable_by(rank, f64::total_cmp).1;
        *end = edge;
    }
    let is_cut = ends != [-Window::OPEN, Window::OPEN] && ends[0] < ends[1];
    is_cut.then(|| Window::with_mean(ends, mean))
}

#[cfg(test)]
mod tests {
    use mcco_engine::{Batch, Noise};

    use super::*;

    #[test]
    fn steps_find_a_threshold_and_drop_an_idle_spike() {
        let (mut law, mut noise) = (Law::about(&[6.0, 0.0, -4.0, 0.0]), Noise::new(1, 0));
        let mut layouts = [mcco_engine::NoiseLayout::default()];
        layouts[0].counts = [4, 0];
        let coordinates = Coordinates::new(&layouts);
        for _ in 0..12 {
            let mut normals = Batch::zeros(256, 4);
            noise.normals(normals.view_mut().as_mut_slice());
            law.apply(&mut normals.view_mut(), 0..256);
            let pairs = law
                .log_ratios(&coordinates, normals.view(), 0, &[0; 256])
                .into_iter()
                .zip(normals.view().column(0));
            let logs = pairs.map(|(log, &z)| if z > 4.5 { -log } else { f64::NEG_INFINITY });
            law = law.step(normals.view(), &tempered(&Vec::from_iter(logs), 32.0).0);
        }
        let [Bend { coordinate: 0, window: Some(window), .. }] = law.0[..] else {
            panic!("{law:?}")
        };
        assert!((window.ends[0] - 4.5).abs() < 0.05 && window.ends[1] > 6.0, "{window:?}");
    }
}
