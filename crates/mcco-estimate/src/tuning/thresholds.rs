//! The numbers that steer the nested pilot.

/// Every threshold and share of the pilot. Efforts and costs are counted in nodes.
pub(super) struct Thresholds {
    /// The share of the budgets that a pilot may use.
    pub budget_share: f64,
    /// The effort for each stage in the first pass.
    pub first_effort: f64,
    /// A later pass multiplies the effort by at least the first of these, and at most by the second.
    pub growth: [f64; 2],
    /// The size of the last pass as a share of the main run, and its cap.
    pub pass_share: f64,
    pub largest_pass: f64,
    /// Where level variances decay more slowly than this, the top levels are dear and their means are
    /// hard to measure. The last pass then has the larger share that follows.
    pub slow_rate: f64,
    pub slow_pass_share: f64,
    /// If too few levels were measured to bring the bias below this share of the aim, the effort and its cap
    /// grow by the factor that follows.
    pub cramped_bias: f64,
    pub cramped_growth: f64,
    /// No accuracy is aimed at that would take over this many times the budget.
    pub overreach: f64,
    /// A pass draws its sample paths, and then tries its plan, each with its effort divided by this.
    pub side_divisor: f64,
    /// The fewest trees of a trial, and of a plan.
    pub fewest_trees: u64,
    /// The least size of the last pass of a diagnosis, whose tables are read for their own sake.
    pub diagnosis_nodes: f64,

    /// The largest share of the tolerance that a chosen plan gives to bias. The rest is room for the
    /// error of that estimate.
    pub bias_share: f64,
    /// A main run is sized as if the bias took at most this share.
    pub sizing_bias_share: f64,
    /// How many levels a plan may go beyond those that were measured.
    pub reach: u32,
    /// Least values of P(λ ≥ 1) and of P(λ > ℓ) / P(λ ≥ ℓ). Rarer levels would lower variance times
    /// cost a little, but their large weights give tails too heavy for a trustworthy error bar.
    pub least_first_step: f64,
    pub least_step: f64,

    /// The least and the greatest top level that is measured.
    pub heights: [u32; 2],
    /// The fewest nodes that make a level worth measuring.
    pub worthwhile_nodes: f64,
    /// The fewest and the most nodes that a level gets.
    pub level_nodes: [f64; 2],
    /// A tree's influence is measured as if the forest had this many.
    pub forest_size: f64,

    /// How many levels a rate of decay is fitted to.
    pub window: usize,
    /// A level's mean counts as seen when it is this many standard errors from 0.
    pub clear_errors: f64,
    /// Level variances that decay more slowly than this earn a warning.
    pub stalled_rate: f64,
    /// A pilot's nodes have too few children to show the bias that a rarer outcome causes.
    pub rarest_seen: f64,
    /// Without a pilot, a nest of up to this many stages gets rules with the max level that follows.
    pub shallow_stages: usize,
    pub untuned_level: u32,
}

pub(super) const THRESHOLDS: Thresholds = Thresholds {
    budget_share: 0.4,
    first_effort: 20_000.0,
    growth: [2.0, 16.0],
    pass_share: 0.03,
    largest_pass: 1e8,
    slow_rate: 0.9,
    slow_pass_share: 0.1,
    cramped_bias: 0.5,
    cramped_growth: 4.0,
    overreach: 10.0,
    side_divisor: 3.0,
    fewest_trees: 32,
    diagnosis_nodes: 2e6,

    bias_share: 0.45,
    sizing_bias_share: 0.5,
    reach: 7,
    least_first_step: 0.1,
    least_step: 0.42,

    heights: [4, 20],
    worthwhile_nodes: 200.0,
    level_nodes: [100.0, 1e6],
    forest_size: 1e4,

    window: 4,
    clear_errors: 3.0,
    stalled_rate: 0.25,
    rarest_seen: 1e-3,
    shallow_stages: 6,
    untuned_level: 5,
};
