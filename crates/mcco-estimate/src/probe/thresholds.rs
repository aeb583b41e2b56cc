//! The numbers that steer the probe.

/// Every threshold and share of the probe.
pub(super) struct Thresholds {
    /// The paths of a batch, at the most and at the least, and the most numbers that they may take.
    pub batch: [usize; 2],
    pub most_numbers: usize,
    /// The wide batches of the first look, and the further ones once anything is found.
    pub wide_batches: [usize; 2],
    /// The batches that test a proposal.
    pub test_batches: usize,
    /// The share of the run's budgets that it may use.
    pub budget_share: f64,
    /// A value is strange beyond so many times the distance within which this share of plain paths lies on
    /// either side. The second pair is for the change of a state in one stage.
    pub value_band: (f64, f64),
    /// A value of the last nest is judged again by the mean of so many leaves.
    pub averaged_leaves: usize,
    pub jump_band: (f64, f64),
    /// A jump is looked for from this far out in a uniform number, as a normal, with so many rows for all
    /// the numbers of a stage, and at least the second number for each.
    pub jump_noise: f64,
    pub jump_rows: [usize; 2],
    /// A threshold is found on a grid of so many points, twice over. A box has at most so many sides, and
    /// at most so many other numbers are tried in their places.
    pub grid: usize,
    pub most_sides: usize,
    pub most_stand_ins: usize,
    /// Worth below this share of the tolerance is let go, within these shares of the values' size.
    pub negligible: f64,
    pub negligible_sizes: [f64; 2],
    /// Without a tolerance, this share of the size stands in for one.
    pub usual_tolerance: f64,
    /// A path is covered if its weighted harm is at most this many times the worth of all strange paths.
    pub covered: f64,
    /// A path of this much harm and so many spikes is looked into whatever its weight, which idle ones spoil.
    pub alarming: (f64, usize),
    /// The most searches from paths, the most of those that may find nothing, and the most for margins.
    pub most_searches: usize,
    pub most_fruitless: usize,
    pub most_margins: usize,
    /// A condition is rare if it holds on under this share of plain paths, and wide noise does not bring it
    /// about unless it makes it so many times commoner.
    pub rare_condition: (f64, f64),
    /// The most steps of a search, and the fewest paths that must reach its target.
    pub most_steps: usize,
    pub fewest_hits: usize,
    /// A margin is chased by this share of the paths that come nearest, up to this gain.
    pub elite_share: f64,
    pub most_gain: f64,
    /// A law is good if its paths are worth this share of as many perfect ones.
    pub good_efficiency: f64,
    /// A mean counts from this many standard errors on, and an edge from this many nats of evidence.
    pub significant: f64,
    pub edge_evidence: f64,
    /// An edge lies as far beyond the outermost hit as so many more lie within.
    pub edge_hits: usize,
    /// Means that together gain less than this are dropped, and so is a law that gains less than the second.
    pub least_gains: [f64; 2],
    /// The share of a window's draws that leak, and the most for all windows of a law together.
    pub leaks: [f64; 2],
    /// A law is tried in at most so many other places, each with so many paths.
    pub most_copies: usize,
    pub copy_paths: usize,
    /// The share of all paths that take some route.
    pub routed_share: f64,
    /// Noise beyond this is next to the end of what numbers can tell.
    pub edge_of_reach: f64,
    /// So many times the negligible worth may go unseen. The rest must be met often enough that one path
    /// moves the mean by at most the second number of times that worth.
    pub unseen: [f64; 2],
}

pub(super) const THRESHOLDS: Thresholds = Thresholds {
    batch: [256, 32],
    most_numbers: 1 << 22,
    wide_batches: [2, 6],
    test_batches: 4,
    budget_share: 0.4,
    value_band: (6.0, 0.01),
    averaged_leaves: 8,
    jump_band: (5.0, 0.05),
    jump_noise: 1.3,
    jump_rows: [256, 64],
    grid: 12,
    most_sides: 128,
    most_stand_ins: 1024,
    negligible: 0.05,
    negligible_sizes: [1e-6, 2e-3],
    usual_tolerance: 0.005,
    covered: 50.0,

    alarming: (1e3, 4),
    most_searches: 24,
    most_fruitless: 3,
    most_margins: 6,
    rare_condition: (0.07, 1.5),
    most_steps: 24,
    fewest_hits: 4,
    elite_share: 0.15,
    most_gain: 120.0,
    good_efficiency: 0.1,
    significant: 3.5,
    edge_evidence: 12.0,
    edge_hits: 10,
    least_gains: [0.3, 1.5],
    leaks: [0.1, 0.4],
    most_copies: 2048,
    copy_paths: 8,
    routed_share: 0.6,
    edge_of_reach: 7.9,
    unseen: [5.0, 2.0],
};
