//! All that a search has done, which is also its checkpoint.

use mcco_optim::Iterate;
use mcco_solve::{Noisy, Search, Verdict};
use serde::{Deserialize, Serialize};

use super::judge::ROUNDS;
use super::samples::Sample;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Phase {
    Open,
    Descend,
    Survey,
    /// The final estimate, for the tolerance that was met.
    Value,
    /// The search ends without having met one.
    Unbounded,
    Stuck,
    /// Within this budget of scenarios.
    OutOfReach(u64),
}

/// The work on one sample.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Round {
    pub sample: Sample,
    pub search: Search,
    pub has_slopes: bool,
    /// Where it set out, with the value there.
    pub from: (Vec<f64>, Noisy),
    /// The tolerance. A round that only looks for the place has none.
    pub tuned_for: Option<f64>,
    pub steps: u64,
    /// The nodes that the run had drawn before it.
    pub nodes_before: u64,
}

impl Round {
    pub fn gain(&self) -> f64 {
        self.from.1.mean - self.search.value().mean
    }

    pub fn is_tired(&self) -> bool {
        self.steps > ROUNDS.most_steps[0] + ROUNDS.most_steps[1] * self.from.0.len() as u64
    }
}

/// The end of a round that was surveyed.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Settled {
    pub x: Vec<f64>,
    pub verdict: Verdict,
    pub gap: Option<f64>,
    /// The tolerance that it was judged by.
    pub tolerance: f64,
    pub sample_size: f64,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Progress {
    pub phase: Phase,
    /// Where the next round sets out.
    pub x: Vec<f64>,
    pub round: Option<Round>,
    pub settled: Option<Settled>,
    /// The rounds that were opened, and the least size of the next one's sample.
    pub rounds: u64,
    pub next_size: f64,
    /// The share of the value that a run without a tolerance now aims at.
    pub aim: f64,
    /// The value's size by a fresh estimate nearby, where a sample may have overstated it.
    pub size: Option<f64>,
    pub stalls: u32,
    pub endless_samples: u32,
    pub failure: Option<String>,
    pub steps: u64,
    pub trace: Vec<Iterate>,
}

impl Progress {
    pub fn new(x: Vec<f64>) -> Self {
        Self {
            phase: Phase::Open,
            trace: vec![Iterate::new(0, 0, x.clone())],
            // Each coordinate takes up some of a sample's noise.
            next_size: x.len() as f64,
            x,
            round: None,
            settled: None,
            rounds: 0,
            aim: ROUNDS.aims[0],
            size: None,
            stalls: 0,
            endless_samples: 0,
            failure: None,
            steps: 0,
        }
    }

    /// The end of the round before this one, if that was surveyed.
    pub fn settled_before(&self, round: &Round) -> Option<&Settled> {
        self.settled.as_ref().filter(|last| last.x == round.from.0)
    }
}
