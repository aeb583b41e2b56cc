//! The search along one line: a look at even points and at the formula's bends, and then closer ones at the peaks.

use mcco_engine::Batch;
use mcco_simd::vectorized;

use super::points::Points;
use super::{Effort, Objective, Search};

const MOST_STEPS: usize = 80;
const GOLDEN: f64 = 0.381_966_011_250_105;

/// One variable runs through its range, and each follower moves by its ratio to that, within its own range.
pub(super) struct Line {
    pub pivot: usize,
    pub followers: Vec<(usize, Vec<f64>)>,
    /// Whether only the peak of the present choice is wanted.
    pub is_local: bool,
}

impl Line {
    pub fn along(pivot: usize) -> Self {
        Self { pivot, followers: Vec::new(), is_local: false }
    }

    /// Puts each row of `objective` at its point. `row_of` gives its row among the choices that the line starts from.
    pub fn place(
        &self,
        objective: &mut Objective<'_>,
        start: &Batch,
        points: &[f64],
        row_of: impl Fn(usize) -> usize,
    ) {
        objective.choice_mut().column(self.pivot).copy_from_slice(points);
        let start = start.view();
        for (follower, ratios) in &self.followers {
            objective.set(*follower, |own, _| {
                let row = row_of(own);
                start.column(*follower)[row]
                    + ratios[row] * (points[own] - start.column(self.pivot)[row])
            });
        }
    }
}

/// Three points of one row, of which the middle one scores best.
#[derive(Clone, Copy)]
struct Peak {
    row: u32,
    points: [f64; 3],
    scores: [f64; 3],
    is_open: bool,
}

impl Peak {
    /// Closes it once a concave value could gain no more than the slack.
    fn settle(&mut self, effort: Effort, is_whole: bool) {
        let [left, middle, right] = self.points;
        let (before, after) = (middle - left, right - middle);
        let [rise, fall] = [0, 2].map(|side| self.scores[1] - self.scores[side]);
        let slack = effort.slack(self.scores[1]);
        let is_narrow = before + after <= if is_whole { 2.0 } else { 1e-13 * middle.abs() };
        let is_flat = rise * after <= slack * before && fall * before <= slack * after;
        self.is_open = before > 0.0 && after > 0.0 && !is_narrow && !is_flat && slack.is_finite();
    }

    /// The top of the parabola through its points, or now and then a golden section, which a kink cannot mislead.
    fn next(&self, step: usize, effort: Effort, is_whole: bool) -> f64 {
        let [left, middle, right] = self.points;
        let (before, after) = (middle - left, right - middle);
        let rise = (self.scores[1] - self.scores[0]) / before;
        let fall = (self.scores[1] - self.scores[2]) / after;
        let wider = if after > before { after } else { -before };
        let to_top = 0.5 * (rise * after - fall * before) / (rise + fall);
        // A step of this size on each side of the top closes the peak.
        let least = (0.5 * effort.slack(self.scores[1]) * (before + after) / (rise + fall)).sqrt();
        let least = if is_whole { least.max(1.0) } else { least };
        let step = match to_top.abs() {
            _ if step % 3 == 2 || !to_top.is_finite() => GOLDEN * wider,
            size if size < least => least.min(0.5 * wider.abs()).copysign(wider),
            _ => to_top,
        };
        middle + if is_whole { step.round() } else { step }
    }

    fn take(&mut self, point: f64, score: f64) {
        let side = if point < self.points[1] { 0 } else { 2 };
        let place = if score > self.scores[1] {
            (self.points[2 - side], self.scores[2 - side]) = (self.points[1], self.scores[1]);
            1
        } else {
            side
        };
        (self.points[place], self.scores[place]) = (point, score);
    }
}

impl Search<'_> {
    pub(super) fn line(self, objective: &mut Objective<'_>, line: &Line) {
        let start = Batch::from(objective.choice());
        let has_score = Vec::from_iter(objective.scores.iter().map(|score| score.is_finite()));
        objective.attempt(|objective| {
            let points = self.first_points(objective, line, &start, &has_score);
            let mut scores = vec![0.0; points.columns.len()];
            for (index, scores) in scores.chunks_mut(points.rows).enumerate() {
                line.place(objective, &start, points.column(index), |row| row);
                objective.evaluate(self.prospect, scores);
            }
            let mut best = points.column(0).to_vec();
            let mut ceilings = vec![f64::NAN; points.rows];
            let others = self.effort.level.min(3) + u32::from(objective.site.choice.has_jumps);
            for _ in 0..=if line.is_local { 0 } else { others } {
                let peaks = next_peaks(&points, &scores, &mut ceilings);
                self.climb(objective, line, &start, peaks, &mut best);
            }
            line.place(objective, &start, &best, |row| row);
        });
    }

    /// Narrows each peak, and keeps its top in `best` and the scores if it beats what they have.
    fn climb(
        self,
        objective: &mut Objective<'_>,
        line: &Line,
        start: &Batch,
        mut peaks: Vec<Peak>,
        best: &mut [f64],
    ) {
        let is_whole = objective.site.choice.variables[line.pivot].is_whole;
        peaks.iter_mut().for_each(|peak| peak.settle(self.effort, is_whole));
        let mut step = 0;
        while !peaks.is_empty() {
            peaks.retain(|peak| {
                let row = peak.row as usize;
                if peak.scores[1] > objective.scores[row] {
                    (best[row], objective.scores[row]) = (peak.points[1], peak.scores[1]);
                }
                peak.is_open && step < MOST_STEPS
            });
            let mut part = objective.select(&Vec::from_iter(peaks.iter().map(|peak| peak.row)));
            let mut points = Vec::from_iter(peaks.iter().map(|peak| peak.points[1]));
            let mut scores = vec![0.0; peaks.len()];
            let mut open = Vec::from_iter(0..peaks.len());
            // Closed peaks come along until they are a third, since gathering the others has its cost.
            while 3 * open.len() > 2 * peaks.len() && step < MOST_STEPS {
                open.iter()
                    .for_each(|&own| points[own] = peaks[own].next(step, self.effort, is_whole));
                line.place(&mut part, start, &points, |own| peaks[own].row as usize);
                part.evaluate(self.prospect, &mut scores);
                open.retain(|&own| {
                    peaks[own].take(points[own], scores[own]);
                    peaks[own].settle(self.effort, is_whole);
                    peaks[own].is_open
                });
                step += 1;
            }
        }
    }
}

/// Each row's highest peak below its ceiling, which then comes down to that peak. At first the ceilings are NaN.
fn next_peaks(points: &Points, scores: &[f64], ceilings: &mut [f64]) -> Vec<Peak> {
    let (rows, last) = (points.rows, points.len() - 1);
    let column = |index: usize| &scores[index * rows..][..rows];
    let (mut tops, mut places) = (vec![f64::NEG_INFINITY; rows], vec![0u64; rows]);
    let floor = tops.clone();
    vectorized! {
        for index in 0..=last {
            let before = if index == 0 { &floor } else { column(index - 1) };
            let around = column(index).iter().zip(before.iter().zip(column(last.min(index + 1))));
            for (((top, place), ceiling), (own, (before, after))) in tops.iter_mut().zip(&mut places).zip(&*ceilings).zip(around) {
                let is_higher = (own > before) & (own >= after) & (*own > *top) & (ceiling.is_nan() | (own < ceiling));
                (*top, *place) = if is_higher { (*own, index as u64) } else { (*top, *place) };
            }
        }
    }
    ceilings.copy_from_slice(&tops);
    let peak = |row: usize| {
        let index = places[row] as usize;
        let around =
            [index.saturating_sub(1), index, last.min(index + 1)].map(|index| index * rows + row);
        Peak {
            row: row as u32,
            points: around.map(|at| points.columns[at]),
            scores: around.map(|at| scores[at]),
            is_open: true,
        }
    };
    (0..rows).filter(|&row| tops[row] > f64::NEG_INFINITY).map(peak).collect()
}
