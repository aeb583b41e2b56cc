//! A rule as the walk uses it: tables to draw levels from and to weigh differences with.

use crate::{Noise, Rule};

#[derive(Clone, Debug)]
pub(super) struct LevelTable {
    pub base: u64,
    single_term: bool,
    /// A random word below entry ℓ means a level above ℓ.
    thresholds: Vec<u64>,
    weights: Vec<f64>,
}

impl LevelTable {
    pub fn new(rule: &Rule) -> Self {
        let probabilities = rule.level_probabilities();
        let mut tails = probabilities.clone();
        for level in (1..tails.len()).rev() {
            tails[level - 1] += tails[level];
        }
        tails[0] = 1.0;
        let single_term = rule.is_single_term();
        let divisors = if single_term { &probabilities } else { &tails };
        Self {
            base: rule.base(),
            single_term,
            thresholds: tails[1..].iter().map(|tail| (tail * 2f64.powi(64)) as u64).collect(),
            weights: divisors.iter().map(|divisor| 1.0 / divisor).collect(),
        }
    }

    /// Whether every node has exactly one child.
    pub fn is_path(&self) -> bool {
        self.base == 1 && self.thresholds.is_empty()
    }

    /// The lowest level at which a node that drew this level needs its integrand.
    pub fn lowest(&self, drawn: u32) -> u32 {
        if self.single_term { drawn.saturating_sub(1) } else { 0 }
    }

    /// The weight of the difference at `level` in the value of a node that drew `drawn`.
    pub fn weight(&self, drawn: u32, level: u32) -> f64 {
        if self.single_term && level != drawn { 0.0 } else { self.weights[level as usize] }
    }
}

/// The nodes of a batch, sorted by the level that each drew.
#[derive(Debug, Default)]
pub(super) struct LevelOrder {
    /// Row numbers, lowest level first.
    pub rows: Vec<u32>,
    /// Where each level's rows end.
    pub ends: Vec<usize>,
    words: Vec<u64>,
    deeper: Vec<u32>,
}

impl LevelOrder {
    pub fn draw(&mut self, table: &LevelTable, nodes: usize, noise: &mut Noise) {
        self.ends.clear();
        self.rows.resize(nodes, 0);
        self.deeper.clear();
        self.deeper.extend(0..nodes as u32);
        if !table.thresholds.is_empty() {
            self.words.resize(nodes, 0);
            noise.words(&mut self.words);
        }
        let (rows, deeper, words) = (&mut self.rows[..], &mut self.deeper[..], &mut self.words[..]);
        let mut placed = 0;
        for &threshold in &table.thresholds {
            let left = nodes - placed;
            let (words, deeper) = (&mut words[..left], &mut deeper[..left]);
            let kept = mcco_simd::partition(words, deeper, threshold, &mut rows[placed..]);
            placed = nodes - kept;
            self.ends.push(placed);
            if kept == 0 {
                return;
            }
        }
        rows[placed..].copy_from_slice(&deeper[..nodes - placed]);
        self.ends.push(nodes);
    }
}
