//! Merges the moments of blocks in one fixed order, however the blocks were divided up.

use serde::{Deserialize, Serialize};

use super::Moments;

/// The moments of 2^`level` blocks, starting at a multiple of that number.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Span {
    first: u64,
    level: u32,
    #[serde(rename = "summary")]
    moments: Moments,
}

/// Consecutive blocks, merged as far as a binary tree over all block numbers allows. Joining
/// tallies therefore performs the very additions that one long run would.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tally {
    start: u64,
    spans: Vec<Span>,
}

impl Tally {
    pub fn starting_at(start: u64) -> Self {
        Self { start, spans: Vec::new() }
    }

    pub fn push(&mut self, block: u64, moments: Moments) {
        self.push_span(Span { first: block, level: 0, moments });
    }

    /// Adds the blocks that follow these.
    pub fn append(&mut self, next: Self) {
        for span in next.spans {
            self.push_span(span);
        }
    }

    fn push_span(&mut self, mut span: Span) {
        while let Some(mut left) = self
            .spans
            .pop_if(|left| left.level == span.level && (left.first >> left.level) % 2 == 0)
        {
            left.moments.merge(&span.moments);
            span = Span { level: left.level + 1, ..left };
        }
        self.spans.push(span);
    }

    /// The number of the block after the last one here.
    pub fn end(&self) -> u64 {
        self.spans.last().map_or(self.start, |span| span.first + (1 << span.level))
    }

    pub fn total(&self) -> Moments {
        let mut total = Moments::default();
        self.spans.iter().for_each(|span| total.merge(&span.moments));
        total
    }
}
