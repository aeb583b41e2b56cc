//! What follows a round. It is a pure function of what the round measured, in shares of the tolerance.

/// Every threshold of the rounds.
pub(super) struct Thresholds {
    /// A round that gains more than this, and more than this share of the value, has left the place for which
    /// its sample was tuned.
    pub far: f64,
    pub far_share: f64,
    /// The next sample is sized for its noise to cost this much, and grows by at most this factor.
    pub noise_target: f64,
    pub most_growth: f64,
    /// The first round ends without a survey if the sample need grow by less than this.
    pub unsurveyed_growth: f64,
    /// Each stall has later samples tuned for this share of the tolerance.
    pub tightening: f64,
    /// Only the change of the bias from one decision to the next does harm. It is taken to be this share.
    pub bias_share: f64,
    /// So many rounds may fail for another reason than noise, and so many there may be in all.
    pub most_stalls: u32,
    pub most_rounds: u64,
    /// A round ends after so many steps and surveys, and so many more for each coordinate.
    pub most_steps: [u64; 2],
    /// A fall without end counts once it is this many standard errors, on so many samples in a row.
    pub endless_errors: f64,
    pub endless_samples: u32,
    /// The share of the budgets that is kept for the final value.
    pub value_share: f64,
    /// A round may cost this many times what the last one leads to expect.
    pub cost_margin: f64,
    /// Without a tolerance, the first share of the value that is aimed at, the factor between one and the
    /// next, and the last.
    pub aims: [f64; 3],
}

pub(super) const ROUNDS: Thresholds = Thresholds {
    far: 4.0,
    far_share: 0.03,
    noise_target: 0.3,
    most_growth: 64.0,
    unsurveyed_growth: 16.0,
    tightening: 0.7,
    bias_share: 0.5,
    most_stalls: 5,
    most_rounds: 60,
    most_steps: [300, 5],
    endless_errors: 5.0,
    endless_samples: 2,
    value_share: 0.2,
    cost_margin: 1.6,
    aims: [0.04, 0.5, 1e-10],
};

#[derive(Clone, Copy, Debug)]
pub(super) struct Measured {
    pub size: f64,
    /// What the round gained on its own sample.
    pub gain: f64,
    pub residual: f64,
    pub noise: f64,
    pub doubt: f64,
    pub bias: f64,
    /// The tolerance for which the sample was tuned.
    pub tuned_for: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Next {
    Accept,
    /// Another round, on a sample so many times as large. It is a stall if no sample size is to blame.
    Again {
        growth: f64,
        is_stall: bool,
    },
}

/// The factor by which a sample whose noise costs this much must grow.
pub(super) fn growth_for(noise: f64) -> f64 {
    (noise / ROUNDS.noise_target).clamp(1.0, ROUNDS.most_growth)
}

impl Measured {
    /// The errors of the search and of the noise may point the same way.
    pub fn gap(self) -> f64 {
        let errors = (self.residual.sqrt() + self.noise.sqrt()).powi(2);
        errors.max(self.residual + self.doubt) + ROUNDS.bias_share * self.bias
    }

    pub fn next(self) -> Next {
        let is_tuned =
            self.gain <= ROUNDS.far.max(ROUNDS.far_share * self.size) && self.tuned_for <= 1.5;
        match growth_for(self.noise.max(self.doubt)) {
            _ if is_tuned && self.gap() <= 1.0 => Next::Accept,
            growth if !is_tuned => Next::Again { growth, is_stall: false },
            growth => Next::Again { growth: growth.max(2.0), is_stall: growth < 1.5 },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GOOD: Measured = Measured {
        size: 200.0,
        gain: 0.5,
        residual: 0.01,
        noise: 0.2,
        doubt: 0.0,
        bias: 0.3,
        tuned_for: 1.0,
    };

    #[test]
    fn a_round_is_accepted_only_near_where_it_was_tuned_and_within_the_gap() {
        assert_eq!(GOOD.next(), Next::Accept);
        let same_size = Next::Again { growth: 1.0, is_stall: false };
        assert_eq!(Measured { gain: 9.0, ..GOOD }.next(), same_size);
        assert_eq!(Measured { tuned_for: 3.0, ..GOOD }.next(), same_size);
    }

    #[test]
    fn noise_calls_for_a_larger_sample_and_anything_else_is_a_stall() {
        assert_eq!(
            Measured { noise: 3.0, ..GOOD }.next(),
            Next::Again { growth: 10.0, is_stall: false }
        );
        for stalled in
            [Measured { residual: 2.0, ..GOOD }, Measured { bias: f64::INFINITY, ..GOOD }]
        {
            assert_eq!(stalled.next(), Next::Again { growth: 2.0, is_stall: true });
        }
    }
}
