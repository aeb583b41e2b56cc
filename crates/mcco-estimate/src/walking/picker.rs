//! Picks the member of each fan with which a path goes on, by importance.

use mcco_oracle::{Batch, Columns, Noise};
use mcco_simd::vectorized;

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
    totals: Vec<f64>,
    /// Above 0 where the latest member is kept.
    margins: Vec<f64>,
}

impl Picker {
    /// `member` holds the states and the fitted values.
    pub fn offer(
        &mut self,
        is_first: bool,
        member: [Columns<'_>; 2],
        probabilities: &[f64],
        scores: &[f64],
        noise: &mut Noise,
    ) {
        let (rows, Member { states, fitted, weights }) = (scores.len(), &mut self.picked);
        if is_first {
            self.totals.clear();
        }
        [&mut self.totals, &mut self.margins, weights]
            .into_iter()
            .for_each(|numbers| numbers.resize(rows, 0.0));
        noise.uniforms(&mut self.margins);
        vectorized! {
            for (((margin, total), weight), (score, probability)) in self.margins.iter_mut().zip(&mut self.totals).zip(weights).zip(scores.iter().zip(probabilities)) {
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
