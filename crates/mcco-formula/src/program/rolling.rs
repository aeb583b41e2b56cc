//! Folds instructions that repeat into loops.
//!
//! The graph has every round of a loop, since slopes and ranges need them. In the program the rounds differ only
//! in which numbers they read, by equal steps, so one copy does.

use super::{Instruction, Operand};
use crate::ops::Op;

/// A loop has at least so many rounds. So many lengths of its body are tried from each place.
const FEWEST_ROUNDS: usize = 4;
const MOST_LENGTHS: usize = 64;
/// The search gives up after so many comparisons for each instruction.
const EFFORT: usize = 100;

/// Instructions that are run so many times. Each round adds an instruction's strides to its operands.
#[derive(Clone, Debug)]
pub(super) struct Run {
    pub body: Vec<Instruction>,
    pub rounds: usize,
}

impl Operand {
    /// The same kind of operand, so much further on.
    #[inline(always)]
    pub(super) fn advanced(self, by: usize) -> Self {
        match self {
            Self::Shared(index) => Self::Shared(index + by),
            Self::Register(index) => Self::Register(index + by),
            Self::State(index) => Self::State(index + by),
            Self::Inner(index) => Self::Inner(index + by),
            Self::Normal(index) => Self::Normal(index + by),
            Self::Uniform(index) => Self::Uniform(index + by),
        }
    }

    fn stride_to(self, later: Self) -> Option<usize> {
        let index = |own| {
            let (Self::Shared(at)
            | Self::Register(at)
            | Self::State(at)
            | Self::Inner(at)
            | Self::Normal(at)
            | Self::Uniform(at)) = own;
            at
        };
        index(later).checked_sub(index(self)).filter(|&by| self.advanced(by) == later)
    }
}

/// How far each operand has moved on in a `later` instruction that does the same, and last its further uniforms.
fn strides(first: &Instruction, later: &Instruction) -> Option<Vec<usize>> {
    let (Instruction::Apply(first), Instruction::Apply(later)) = (first, later) else {
        return None;
    };
    let is_same = match (first.op, later.op) {
        (Op::Draw(law, _), Op::Draw(other, _)) => law == other,
        (op, other) => op == other,
    };
    let shape = |own: &super::Operation| (own.register, own.outcomes, own.operands.len());
    (is_same && shape(first) == shape(later)).then_some(())?;
    let pairs = first.operands.iter().zip(&later.operands);
    pairs
        .map(|(first, later)| first.stride_to(*later))
        .chain([Some(later.further - first.further)])
        .collect()
}

/// How many whole rounds of this length the instructions start with.
fn rounds(instructions: &[Instruction], len: usize, effort: &mut usize) -> usize {
    let step = |at: usize| strides(&instructions[at], &instructions[at + len]);
    let alike = (0..instructions.len() - len)
        .take_while(|&at| step(at).is_some() && (at < len || step(at) == step(at - len)))
        .count();
    *effort = effort.saturating_sub(alike + 1);
    1 + alike / len
}

pub(super) fn rolled(instructions: Vec<Instruction>) -> Vec<Run> {
    let mut runs = vec![Run { body: Vec::new(), rounds: 1 }];
    let (mut left, mut effort) = (&instructions[..], EFFORT * instructions.len());
    while let Some(first) = left.first() {
        let reach = (left.len() / FEWEST_ROUNDS).min(effort).min(16 * MOST_LENGTHS);
        effort = effort.saturating_sub(reach / 16);
        let lengths =
            (1..=reach).filter(|&len| strides(first, &left[len]).is_some()).take(MOST_LENGTHS);
        let loops = lengths
            .map(|len| (len, rounds(left, len, &mut effort)))
            .filter(|own| own.1 >= FEWEST_ROUNDS);
        // The longest stretch wins, and then the shortest body. A body's own vectors make short stretches.
        let Some((len, rounds)) = loops.max_by_key(|&(len, rounds)| (len * (rounds - 1), rounds))
        else {
            runs.last_mut().expect("there is a last run").body.push(first.clone());
            left = &left[1..];
            continue;
        };
        let mut body = left[..len].to_vec();
        for (at, instruction) in body.iter_mut().enumerate() {
            if let Instruction::Apply(own) = instruction {
                own.strides = strides(&left[at], &left[at + len]).unwrap_or_default().into();
            }
        }
        runs.extend([Run { body, rounds }, Run { body: Vec::new(), rounds: 1 }]);
        left = &left[len * rounds..];
    }
    runs
}
