//! Every threshold of the search. Changes of the function count in tolerances, so none has a unit.

pub(crate) struct Thresholds {
    /// A step must promise this gain: with slopes, and where differences stand in for them.
    pub least_gain: [f64; 2],
    /// Or up to this much, where that is within its noise.
    pub noisy_gain: f64,
    /// A survey that meets this gain breaks off to take it.
    pub worthwhile: f64,
    /// Curvature is measured over this rise at first, likewise. Differences need more, to stand out of the noise.
    pub rise: [f64; 2],
    /// So many directions are surveyed, likewise: all up to the first number, and else the second.
    pub surveyed: [[usize; 2]; 2],
    /// A direction is flat if the function moves by less than this, up to so many times the first length.
    pub flat: f64,
    pub reach: f64,
    /// A parabola through three points may miss the minimum by this share of its rise.
    pub parabola_error: f64,
    /// A model that misses by this much has met a kink, and the survey closes in.
    pub kink: f64,
    /// Noise is taken to be this much larger than it is measured, since the curvature has errors too.
    pub noise_margin: f64,
    /// The 95% bound of a loss lies so many of its standard deviations above its mean.
    pub loss_deviations: f64,
    /// A whole number counts as continuous if it moves by this much within a tolerance.
    pub fine_steps: f64,
    /// A search that passes this size of a coordinate, or this fall of the function, has no end.
    pub endless: [f64; 2],
}

pub(crate) const THRESHOLDS: Thresholds = Thresholds {
    least_gain: [0.002, 0.02],
    noisy_gain: 0.1,
    worthwhile: 0.5,
    rise: [0.5, 2.0],
    surveyed: [[64, 12], [12, 6]],
    flat: 1e-3,
    reach: 1e9,
    parabola_error: 0.01,
    kink: 0.2,
    noise_margin: 1.1,
    loss_deviations: 2.5,
    fine_steps: 3.0,
    endless: [1e30, 1e100],
};
