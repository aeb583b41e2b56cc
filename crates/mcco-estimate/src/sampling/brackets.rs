//! The value, the bias and the bracket that the tracks of guided paths give.

use mcco_engine::{Batch, Tracks, norm};

use super::{Moments, Reading, Readout};
use crate::{Bracket, Error, TracePoint};

/// Remainders may exceed the width by this share, or by this share of a standard error, before they
/// disprove a bracket. Slopes by finite differences are not exact.
const SLACK: f64 = 0.01;

/// What some trees say.
#[derive(Clone, Debug)]
pub struct Finding {
    pub reading: Reading,
    /// The moments of the trees' values.
    pub trees: Moments,
    pub bias: Option<f64>,
    /// One for each coordinate, if the bias is proven.
    pub brackets: Option<Vec<Bracket>>,
}

impl Finding {
    /// The bias of one value, or else that of all together.
    pub fn bias_of(&self, entry: usize) -> Option<f64> {
        self.reading.biases.get(entry).copied().or(self.bias)
    }

    /// As a point of a trace.
    pub fn at(&self, scenarios: u64) -> TracePoint {
        let Reading { values, std_errors, .. } = self.reading.clone();
        TracePoint { scenarios, values, std_errors, brackets: self.brackets.clone() }
    }
}

impl Readout<'_> {
    /// Reads guided paths. A bracket that was `declared` stands unless their remainders disprove it.
    pub fn read_paths(
        &self,
        paths: &Moments,
        tracks: Tracks,
        declared: bool,
    ) -> Result<Finding, Error> {
        let [trees, tangent, dual, remainders] =
            [tracks.middle(), Tracks::TANGENT, Tracks::DUAL, Tracks::REMAINDERS]
                .map(|track| paths.track(tracks, track));
        let reading = self.read(&trees)?;
        let middle = trees.mean();
        let remainders = remainders.mean();
        let rounding = 16.0 * f64::EPSILON * self.calls.problem.stages() as f64;
        let widths: Vec<f64> = dual.mean().iter().zip(tangent.mean()).map(|(u, h)| u - h).collect();
        let noise = (trees.variance() / trees.trees as f64).sqrt();
        let allowed =
            (1.0 + SLACK) * norm(&widths) + SLACK * noise + 1e3 * rounding * norm(&middle);
        let (halves, brackets) = if declared && norm(&remainders) <= allowed {
            let ends = [self.read(&tangent)?, self.read(&dual)?];
            let bracket = |i: usize| {
                let mut ends = ends.each_ref().map(|end| (end.values[i], end.std_errors[i]));
                ends.sort_by(|a, b| a.0.total_cmp(&b.0));
                let [(lower, lower_std_error), (upper, upper_std_error)] = ends;
                let lower = lower - rounding * lower.abs();
                let upper = upper + rounding * upper.abs();
                Bracket { lower, upper, lower_std_error, upper_std_error, proven: true }
            };
            let brackets: Vec<Bracket> = (0..reading.values.len()).map(bracket).collect();
            let farther_end = |(bracket, value): (&Bracket, &f64)| {
                (bracket.upper - value).max(value - bracket.lower)
            };
            (brackets.iter().zip(&reading.values).map(farther_end).collect(), Some(brackets))
        } else {
            (self.effects(&middle, &remainders, &reading.values, rounding)?, None)
        };
        let bias = Some(norm(&halves));
        Ok(Finding { bias, reading: Reading { biases: halves, ..reading }, trees, brackets })
    }

    /// How far each reported value can move when each mean moves by half its remainders.
    fn effects(
        &self,
        mean: &[f64],
        remainders: &[f64],
        values: &[f64],
        rounding: f64,
    ) -> Result<Vec<f64>, Error> {
        let mut moved = Batch::default();
        let mut out = moved.reshape(2 * mean.len(), mean.len());
        out.fill_rows(mean);
        for (j, (column, remainder)) in out.iter_mut().zip(remainders).enumerate() {
            column[2 * j] -= remainder / 2.0;
            column[2 * j + 1] += remainder / 2.0;
        }
        let effect = |(column, value): (&[f64], &f64)| {
            // `max` passes over a move that leaves the domain.
            let moves =
                column.chunks(2).map(|pair| (pair[0] - value).abs().max((pair[1] - value).abs()));
            (moves.sum::<f64>() + rounding * value.abs()).min(f64::MAX)
        };
        Ok(self.map(moved.view())?.view().iter().zip(values).map(effect).collect())
    }
}
