//! Runs a program, a few hundred rows at a time.

use std::cell::RefCell;
use std::ops::Range;

use mcco_oracle::{Batch, Columns, ColumnsMut, Noise};
use mcco_simd::{lane, vectorized};

use super::{Instruction, Operand, Operation, Program, Shared};
use crate::ops::{Binary, Law, Op, Unary, choose};
use crate::special::{fractional_power, mended_power};

/// So many rows of a few registers stay in the nearest cache.
const CHUNK: usize = 256;

thread_local! {
    /// The shared numbers, the noise and the registers.
    static MEMORY: RefCell<(Vec<f64>, [Batch; 2])> = RefCell::default();
}

/// The inputs of a program.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Arguments<'a> {
    /// One row for each node.
    pub states: Columns<'a>,
    /// Likewise.
    pub inner: Columns<'a>,
    /// The decision.
    pub decision: &'a [f64],
    /// How far the parameters are moved. Those past its end stay put.
    pub nudges: &'a [f64],
    /// The number of the stage.
    pub stage: f64,
}

impl<'a> Arguments<'a> {
    /// These states, and nothing else.
    pub fn of(states: Columns<'a>) -> Self {
        Self {
            states,
            inner: Columns::empty(states.rows()),
            decision: &[],
            nudges: &[],
            stage: 0.0,
        }
    }
}

/// Where a program's draws come from.
#[non_exhaustive]
pub enum Chance<'a> {
    /// It has none.
    None,
    /// This stream.
    Noise(&'a mut Noise),
    /// The outcome with this index, whose probabilities are to be written.
    Outcome(usize, &'a mut [f64]),
}

/// An operand for the rows at hand.
#[derive(Clone, Copy)]
enum Lane<'a> {
    Same(f64),
    Each(&'a [f64]),
}

impl Lane<'_> {
    #[inline(always)]
    fn at(self, row: usize) -> f64 {
        match self {
            Self::Same(number) => number,
            Self::Each(numbers) => numbers[row],
        }
    }
}

struct Machine<'a> {
    arguments: Arguments<'a>,
    shared: &'a [f64],
    normals: Columns<'a>,
    uniforms: Columns<'a>,
}

impl Program {
    /// Writes the outputs. A value outside the domain of a function comes out as NaN.
    ///
    /// # Errors
    /// If an output is not finite because an index or the argument of a draw is out of range.
    pub fn run(
        &self,
        arguments: Arguments<'_>,
        mut chance: Chance<'_>,
        mut out: ColumnsMut<'_>,
    ) -> Result<(), String> {
        MEMORY.with_borrow_mut(|(shared, [noise, registers])| {
            let rows = out.rows();
            let is_spread = matches!(&chance, Chance::Noise(noise) if !noise.identifies());
            let width =
                self.normals + self.uniforms + if is_spread { self.further_uniforms } else { 0 };
            let (mut normals, mut uniforms) = noise.reshape(rows, width).split(self.normals);
            if let Chance::Noise(noise) = &mut chance {
                noise.normals(normals.as_mut_slice());
                noise.uniforms(uniforms.as_mut_slice());
            }
            let shared_fault = self.find_shared(arguments, shared);
            let machine =
                Machine { arguments, shared, normals: normals.view(), uniforms: uniforms.view() };
            for start in (0..rows).step_by(CHUNK) {
                let chunk = start..rows.min(start + CHUNK);
                machine.run(self, chunk, &mut chance, registers, out.view_mut(), None);
            }
            if self.sites.is_empty() || mcco_simd::all_finite(out.view().as_slice()) {
                return Ok(());
            }
            // A fault in a branch that is not taken does no harm, so only a spoilt row is looked into.
            let row =
                out.view().as_slice().iter().position(|value| !value.is_finite()).unwrap_or(0)
                    % rows;
            let mut fault = None;
            machine.run(self, row..row + 1, &mut chance, registers, out, Some(&mut fault));
            let shared_fault =
                shared_fault.and_then(|(op, count, first)| op.complaint(count, first));
            fault.or(shared_fault).map_or(Ok(()), |(site, complaint)| {
                Err(format!("{} {complaint}", self.sites[site as usize]))
            })
        })
    }

    /// Also gives the first operation that has an argument out of range, with what its complaint needs.
    fn find_shared(
        &self,
        arguments: Arguments<'_>,
        numbers: &mut Vec<f64>,
    ) -> Option<(Op, usize, f64)> {
        let mut fault = None;
        numbers.clear();
        for shared in &self.shared {
            numbers.push(match shared {
                Shared::Constant(number) => *number,
                Shared::Decision(entry) => arguments.decision[*entry],
                Shared::Nudge(entry) => arguments.nudges.get(*entry).copied().unwrap_or(0.0),
                Shared::Stage => arguments.stage,
                Shared::Apply(op, operands) => {
                    let operand = |k: usize| {
                        if let Operand::Shared(index) = operands[k] {
                            numbers[index]
                        } else {
                            f64::NAN
                        }
                    };
                    let number = op.apply(operands.len(), operand);
                    if number.is_nan() && matches!(op, Op::Pick(_) | Op::Require(..)) {
                        fault = fault.or(Some((*op, operands.len(), operand(0))));
                    }
                    number
                }
            });
        }
        fault
    }
}

impl Machine<'_> {
    /// With `fault`, it looks for the first argument that is out of range, and writes no output.
    fn run(
        &self,
        program: &Program,
        rows: Range<usize>,
        chance: &mut Chance<'_>,
        registers: &mut Batch,
        mut out: ColumnsMut<'_>,
        mut fault: Option<&mut Option<(u32, String)>>,
    ) {
        let len = rows.len();
        let stride = rows.len().next_multiple_of(8);
        let mut registers = registers.reshape(stride, program.registers + 1);
        let mut outcome = 0;
        let mut count = 0;
        if let Chance::Outcome(index, probabilities) = chance {
            probabilities[rows.clone()].fill(1.0);
            outcome = *index;
            count = outcome / program.finite_outcomes.unwrap_or(1);
        }
        vectorized! {
            for run in &program.runs { for round in 0..run.rounds { for instruction in &run.body {
                let register = if let Instruction::Apply(own) = instruction { own.register } else { program.registers };
                let (before, rest) = registers.as_mut_slice().split_at_mut(register * stride);
                let (own, after) = rest.split_at_mut(stride);
                let lane = inlined(#[inline(always)] |operand: Operand| match operand {
                    Operand::Shared(index) => Lane::Same(self.shared[index]),
                    Operand::Register(other) if other < register => Lane::Each(&before[other * stride..][..len]),
                    Operand::Register(other) => Lane::Each(&after[(other - register - 1) * stride..][..len]),
                    Operand::State(column) => Lane::Each(&self.arguments.states.column(column)[rows.clone()]),
                    Operand::Inner(column) => Lane::Each(&self.arguments.inner.column(column)[rows.clone()]),
                    Operand::Normal(column) => Lane::Each(&self.normals.column(column)[rows.clone()]),
                    Operand::Uniform(column) => Lane::Each(&self.uniforms.column(column)[rows.clone()]),
                });
                let Operation { op, operands, outcomes, further, strides, .. } = match instruction {
                    Instruction::Apply(operation) => operation,
                    Instruction::Output(..) if fault.is_some() => continue,
                    Instruction::Output(operand, column) => {
                        map(lane(*operand), &mut out.column(*column)[rows.clone()], #[inline(always)] |x| x);
                        continue;
                    }
                };
                let (op, outcomes, own) = (*op, *outcomes, &mut own[..len]);
                let stride = |k: usize| if round == 0 { 0 } else { round * strides[k] };
                let further = program.uniforms + further + stride(operands.len());
                let operand = inlined(#[inline(always)] |k: usize| lane(operands[k].advanced(stride(k))));
                if let Some(fault @ None) = &mut fault {
                    **fault = op.complaint(operands.len(), operand(0).at(0));
                }
                match (op, &mut *chance) {
                    (Op::Unary(op), _) => unary(op, operand(0), own),
                    (Op::Binary(op), _) => binary(op, operand(0), operand(1), own),
                    (Op::Where, _) => select([operand(0), operand(1), operand(2)], own),
                    (Op::Require(need, _), _) => map(operand(0), own, #[inline(always)] |x| need.apply(x)),
                    (Op::Draw(law, _), Chance::Noise(noise)) => {
                        let count = operands.len() - usize::from(law.reads_uniform());
                        let last = operand(operands.len() - 1);
                        for (row, own) in own.iter_mut().enumerate() {
                            let argument = |k: usize| operand(k).at(row);
                            *own = if !noise.identifies() {
                                let further = |k: usize| self.uniforms.column(further + k)[rows.start + row];
                                law.sample_spread(count, argument, (last.at(row), further), noise)
                            } else {
                                law.sample(count, argument, last.at(row), noise)
                            };
                        }
                    }
                    (Op::Draw(law, _), Chance::Outcome(_, probabilities)) => {
                        let drawn = if law == Law::Poisson { count } else { outcome % outcomes };
                        for (row, (own, probability)) in own.iter_mut().zip(&mut probabilities[rows.clone()]).enumerate() {
                            let factor = law.probability(drawn, |k| operand(k).at(row));
                            (*own, *probability) = (if factor.is_nan() { factor } else { drawn as f64 }, *probability * factor);
                        }
                        outcome /= outcomes;
                    }
                    _ => own.iter_mut().enumerate().for_each(|(row, own)| *own = op.apply(operands.len(), |k| operand(k).at(row))),
                }
            }}}
        }
    }
}

/// A closure may carry an attribute only as an argument.
#[inline(always)]
fn inlined<F>(closure: F) -> F {
    closure
}

#[inline(always)]
fn map(lane: Lane<'_>, out: &mut [f64], apply: impl Fn(f64) -> f64) {
    match lane {
        Lane::Same(x) => out.fill(apply(x)),
        Lane::Each(xs) => {
            for (out, &x) in out.iter_mut().zip(xs) {
                *out = apply(x);
            }
        }
    }
}

#[inline(always)]
fn zip(left: Lane<'_>, right: Lane<'_>, out: &mut [f64], apply: impl Fn(f64, f64) -> f64) {
    match (left, right) {
        (Lane::Same(a), _) => map(
            right,
            out,
            #[inline(always)]
            |b| apply(a, b),
        ),
        (_, Lane::Same(b)) => map(
            left,
            out,
            #[inline(always)]
            |a| apply(a, b),
        ),
        (Lane::Each(left), Lane::Each(right)) => {
            for (out, (&a, &b)) in out.iter_mut().zip(left.iter().zip(right)) {
                *out = apply(a, b);
            }
        }
    }
}

#[inline(always)]
fn is_moderate(lane: Lane<'_>) -> bool {
    let Lane::Each(numbers) = lane else { return false };
    // The sizes of doubles are ordered as their bits are, and NaN is above them all.
    let room = |x: &f64| lane::MODERATE.to_bits().wrapping_sub(x.abs().to_bits());
    numbers.iter().fold(0, |any, x| any | room(x)) >> 63 == 0
}

/// Each operation that can be vectorised gets a loop of its own.
#[inline(always)]
fn unary(op: Unary, x: Lane<'_>, out: &mut [f64]) {
    macro_rules! loops {
        ($($op:ident)*) => {
            match op {
                Unary::Exp if is_moderate(x) => map(x, out, #[inline(always)] |x| lane::moderate_exp(x)),
                $(Unary::$op => map(x, out, #[inline(always)] |x| Unary::$op.apply(x)),)*
                Unary::Sin | Unary::Cos => {
                    map(x, out, #[inline(always)] |x| x);
                    if op == Unary::Sin { mcco_simd::sin(out) } else { mcco_simd::cos(out) }
                }
            }
        };
    }
    loops!(Neg Exp Log Sqrt Abs Floor Round Tanh Log1p Expm1 LogGamma Digamma NormalCdf NormalQuantile)
}

#[inline(always)]
fn binary(op: Binary, a: Lane<'_>, b: Lane<'_>, out: &mut [f64]) {
    macro_rules! loops {
        ($($op:ident)*) => {
            match (op, b) {
                (Binary::Pow, Lane::Same(exponent)) if exponent.fract() != 0.0 => {
                    map(a, out, #[inline(always)] |base| fractional_power(base, exponent));
                    out.iter_mut().enumerate().for_each(|(row, own)| *own = mended_power(*own, a.at(row), exponent));
                }
                (Binary::Pow, Lane::Same(exponent)) if (1.0..=16.0).contains(&exponent.abs()) => small_power(a, exponent, out),
                $((Binary::$op, _) => zip(a, b, out, #[inline(always)] |a, b| Binary::$op.apply(a, b)),)*
            }
        };
    }
    loops!(Add Sub Mul Div FloorDiv Mod Pow Max Min Less LessEqual Equal LogAddExp Chain)
}

/// [`Binary::Pow`] for a small whole exponent, one factor at a time.
#[inline(always)]
fn small_power(base: Lane<'_>, exponent: f64, out: &mut [f64]) {
    let Lane::Each(bases) = base else { return out.fill(Binary::Pow.apply(base.at(0), exponent)) };
    out.copy_from_slice(bases);
    for _ in 1..exponent.abs() as u32 {
        out.iter_mut().zip(bases).for_each(|(product, base)| *product *= base);
    }
    if exponent < 0.0 {
        out.iter_mut().for_each(|product| *product = 1.0 / *product);
    }
}

#[inline(always)]
fn select([test, yes, no]: [Lane<'_>; 3], out: &mut [f64]) {
    zip(
        test,
        yes,
        out,
        #[inline(always)]
        |test, yes| choose(test, yes, 0.0),
    );
    for (row, out) in out.iter_mut().enumerate() {
        *out = if test.at(row) == 0.0 { no.at(row) } else { *out };
    }
}
