//! Picks the member of each fan with which a path goes on, by importance.

use mcco_simd::{add_scaled, vectorized};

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
    /// The chance that a row ignores the scores, and picks by probability alone.
    blind_share: f64,
    /// A row does so if its entry is below that.
    coins: Vec<f64>,
    /// The sum of the scores so far.
    totals: Vec<f64>,
    /// The sum of what the row picks by, scores or probabilities.
    odds: Vec<f64>,
    /// Above 0 where the latest member is kept.
    margins: Vec<f64>,
}

impl Picker {
    /// Starts the fans of so many rows. Each picks by probability alone with the chance `blind_share`.
    pub fn begin(&mut self, rows: usize, blind_share: f64, noise: &mut Noise) {
        self.blind_share = blind_share;
        let weights = &mut self.picked.weights;
        for numbers in
            [&mut self.coins, &mut self.totals, &mut self.odds, &mut self.margins, weights]
        {
            numbers.clear();
            numbers.resize(rows, 0.0);
        }
        if blind_share > 0.0 {
            noise.uniforms(&mut self.coins);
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
        let blind_share = self.blind_share;
        noise.uniforms(&mut self.margins);
        add_scaled(&mut self.totals, 1.0, scores);
        vectorized! {
            for ((((margin, odds), weight), coin), (score, probability)) in self.margins.iter_mut().zip(&mut self.odds).zip(weights).zip(&self.coins).zip(scores.iter().zip(probabilities)) {
                let own = if *coin < blind_share { *probability } else { *score };
                *odds += own;
                *margin = own - *margin * *odds;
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
        for (weight, total) in self.picked.weights.iter_mut().zip(&self.totals) {
            // The chance of a pick is that of both ways together, whichever made it.
            let by_score = *weight * total;
            *weight = by_score / (1.0 - self.blind_share + self.blind_share * by_score);
        }
        std::mem::swap(into, &mut self.picked);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blind_picks_find_what_the_scores_miss() {
        const ROWS: usize = 100_000;
        let (mut picker, mut noise) = (Picker::default(), Noise::new(1, 0));
        picker.begin(ROWS, 0.2, &mut noise);
        for (state, probability, score) in [(1.0, 0.25, 1e-9), (0.0, 0.75, 1.0)] {
            let [states, probabilities, scores] =
                [state, probability, score].map(|x| vec![x; ROWS]);
            let member = [Columns::new(&states, ROWS, 1), Columns::empty(ROWS)];
            picker.offer(member, &probabilities, &scores, &mut noise);
        }
        let mut picked = Member::default();
        picker.finish(&mut picked);
        assert!(picked.weights.iter().all(|&weight| weight <= 5.0));
        // The standard errors are 0.0034 and 0.0029.
        let first = mcco_simd::dot(&picked.weights, picked.states.view().as_slice());
        assert!((first / ROWS as f64 - 0.25).abs() < 0.014, "{first}");
        assert!((mcco_simd::sum(&picked.weights) / ROWS as f64 - 1.0).abs() < 0.012);
    }
}
