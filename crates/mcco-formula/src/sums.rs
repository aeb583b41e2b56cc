//! Sums over many entries of the state, which a fit can follow with few inputs.

use crate::ops::{Binary, Op};
use crate::{Graph, Id, MAX_LENGTH};

const ADD: Op = Op::Binary(Binary::Add);

impl Graph {
    /// The parts of the longest sum that these outputs need, if it has at least three.
    fn longest_sum(&self, outputs: &[Id]) -> Option<Vec<Id>> {
        let needed = self.needed(outputs);
        let mut counts = vec![1usize; needed.len()];
        for index in (0..needed.len()).filter(|&index| needed[index]) {
            if let Some(&[a, b]) = self.arguments_of(Id(index as u32), ADD) {
                counts[index] = counts[a.index()].saturating_add(counts[b.index()]);
            }
        }
        let longest = (0..needed.len())
            .max_by_key(|&index| counts[index])
            .filter(|&index| (3..=MAX_LENGTH).contains(&counts[index]))?;
        let mut open = vec![Id(longest as u32)];
        let mut parts = Vec::new();
        while let Some(part) = open.pop() {
            match self.arguments_of(part, ADD) {
                Some(pair) => open.extend(pair),
                None => parts.push(part),
            }
        }
        Some(parts)
    }

    /// The Euclidean norm of the parts of the longest sum in some terms. Beside the sum it tells how evenly a
    /// basket is spread, and so how far it will move.
    pub fn spread_of_sum(&mut self, terms: &[Id]) -> Option<Id> {
        let parts = self.longest_sum(terms)?;
        let total = self.weighted_sum(parts.into_iter().map(|part| (part, part)));
        Some(self.unary(crate::ops::Unary::Sqrt, total))
    }
}
