//! The numbers that steer the training.

/// Every threshold and share of the training.
pub(super) struct Thresholds {
    /// Training paths keep all their states if that takes at most this many numbers, 32 MB. Otherwise
    /// they keep those of every √T-th stage, and draw the stages between again.
    pub kept_numbers: usize,
    /// Logarithms are fitted only if a plain quadratic leaves more than this share of the spread, and if
    /// they leave less than the second.
    pub exact_share: f64,
    pub unexplained: f64,
    /// A target counts in full up to so many mean distances from the mean.
    pub usual_distances: f64,
    /// Targets outside a restricted domain are drawn again, for so many states and with this fan.
    pub recheck: (usize, u32),
    /// A target takes on this share of what the fit missed further down its path. All of it would add up
    /// the noise of every later fan, and none would add up the errors of every later fit.
    pub carry: f64,
    /// A fit needs this share of its nodes resolved by their fans.
    pub resolved_share: f64,
    /// Features that were left out join if they lower the squared error to this share, and by so many
    /// standard errors. They are tried on at most so many rows, and judged on as many.
    pub screened_share: f64,
    pub screened_errors: f64,
    pub screened_rows: usize,
    /// Directions are tried at one stage in so many, if there are so many rows for each entry of the state.
    pub screened_every: usize,
    pub rows_per_entry: usize,
    /// They are not tried for a fit that leaves only this share of the spread.
    pub rounding: f64,
    /// The first directions are found in so many turns.
    pub first_turns: usize,
    /// A value is concentrated if in effect fewer than this share of the paths carry its deviations.
    pub concentrated: f64,
    /// The unit of a logarithmic scale is this share of the mean distance from the base.
    pub unit_share: f64,
    /// A row's weight grows with its value, up to this many units. The logarithms of small values are
    /// the noisiest, and decisions turn on the large ones.
    pub heaviest: f64,
    /// A stage may have as many states as outcomes. More are tabulated only while all stages together
    /// take at most this many numbers, and none has more than the second number of states.
    pub table_numbers: usize,
    pub table_states: usize,
}

pub(super) const THRESHOLDS: Thresholds = Thresholds {
    kept_numbers: 1 << 22,
    exact_share: 0.1,
    unexplained: 0.7,
    usual_distances: 10.0,
    recheck: (8, 4096),
    carry: 0.5,
    resolved_share: 0.98,
    screened_share: 0.85,
    screened_errors: 3.0,
    screened_rows: 512,
    screened_every: 4,
    rows_per_entry: 3,
    rounding: 1e-4,
    first_turns: 4,
    concentrated: 0.06,
    unit_share: 0.2,
    heaviest: 300.0,
    table_numbers: 1 << 21,
    table_states: 1 << 14,
};
