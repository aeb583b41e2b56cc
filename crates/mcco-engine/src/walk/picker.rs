//! Picks the listed outcome with which a path goes on, so that rare ones are visited too.

use mcco_simd::vectorized;

use crate::{Batch, Columns, Noise};

/// One member of each fan of a batch.
#[derive(Default)]
pub struct Member {
    pub states: Batch,
    pub fitted: Batch,
    /// Its probability over its chance of being picked. It is empty if the two are equal.
    pub weights: Vec<f64>,
}

/// Sees each member once, and keeps one for each row with a chance in proportion to its score.
#[derive(Default)]
pub struct Picker {
    pub picked: Member,
    /// The sum of the scores so far.
    totals: Vec<f64>,
    /// Above 0 where the latest member is kept.
    margins: Vec<f64>,
}

impl Picker {
    /// Starts the fans of so many rows.
    pub fn begin(&mut self, rows: usize) {
        for numbers in [&mut self.totals, &mut self.margins, &mut self.picked.weights] {
            numbers.clear();
            numbers.resize(rows, 0.0);
        }
    }

    /// `member` holds the states and the fitted values.
    pub fn offer(
        &mut self,
        member: [Columns<'_>; 2],
        probabilities: &[f64],
        scores: &[f64],
        noise: &mut Noise,
    ) {
        let rows = scores.len();
        let Member { states, fitted, weights } = &mut self.picked;
        noise.uniforms(&mut self.margins);
        vectorized! {
            let kept = self.margins.iter_mut().zip(&mut self.totals).zip(weights);
            for (((margin, total), weight), (score, probability)) in kept.zip(scores.iter().zip(probabilities)) {
                *total += score;
                *margin = score - *margin * *total;
                *weight = if *margin > 0.0 { probability / score } else { *weight };
            }
            for (kept, offered) in [states, fitted].into_iter().zip(member) {
                for (kept, offered) in kept.reshape(rows, offered.width()).iter_mut().zip(offered.iter()) {
                    for ((kept, offered), margin) in kept.iter_mut().zip(offered).zip(&self.margins) {
                        *kept = if *margin > 0.0 { *offered } else { *kept };
                    }
                }
            }
        }
    }

    /// Hands over the picks, after the last member.
    pub fn finish(&mut self, into: &mut Member) {
        self.picked
            .weights
            .iter_mut()
            .zip(&self.totals)
            .for_each(|(weight, total)| *weight *= total);
        std::mem::swap(into, &mut self.picked);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn weights_undo_the_scores() {
        const ROWS: usize = 100_000;
        let (mut picker, mut noise) = (Picker::default(), Noise::new(1, 0));
        picker.begin(ROWS);
        for (state, probability) in [(1.0, 0.001), (0.0, 0.999)] {
            let [states, probabilities, scores] = [state, probability, 3.0].map(|x| vec![x; ROWS]);
            let member = [Columns::new(&states, ROWS, 1), Columns::empty(ROWS)];
            picker.offer(member, &probabilities, &scores, &mut noise);
        }
        let mut picked = Member::default();
        picker.finish(&mut picked);
        // Both have a relative standard error of 0.0032.
        let rare = mcco_simd::dot(&picked.weights, picked.states.view().as_slice());
        assert!((rare / ROWS as f64 / 0.001 - 1.0).abs() < 0.013, "{rare}");
        assert!((mcco_simd::sum(&picked.weights) / ROWS as f64 - 1.0).abs() < 0.013);
    }
}
