//! Compiles some nodes of a graph to instructions on columns.

mod machine;
mod rolling;

pub use machine::{Arguments, Chance};

use std::collections::BTreeSet;

use rolling::{Run, rolled};

use crate::graph::Node;
use crate::ops::{Law, Op};
use crate::{Graph, Id, Input};

/// The most outcomes of all the draws of a stage that are worth listing.
const MOST_OUTCOMES: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Operand {
    /// A number that all rows share.
    Shared(usize),
    Register(usize),
    State(usize),
    Inner(usize),
    Normal(usize),
    Uniform(usize),
}

/// How one of the shared numbers is found, once for each call.
#[derive(Clone, Debug)]
enum Shared {
    Constant(f64),
    Decision(usize),
    Nudge(usize),
    Stage,
    Apply(Op, Box<[Operand]>),
}

#[derive(Clone, Debug)]
enum Instruction {
    Apply(Operation),
    Output(Operand, usize),
}

#[derive(Clone, Debug)]
struct Operation {
    op: Op,
    /// A discrete draw has its uniform number as a last one.
    operands: Box<[Operand]>,
    register: usize,
    /// How many a discrete draw has.
    outcomes: usize,
    /// The first of the further uniforms that a draw reads.
    further: usize,
    /// In a loop, what each round adds to each operand, and then to `further`.
    strides: Box<[usize]>,
}

/// Computes some nodes of a graph for a batch of rows. After the first call it allocates nothing.
#[derive(Clone, Debug, Default)]
pub struct Program {
    shared: Vec<Shared>,
    /// These wait here until all are made, and are then folded into runs.
    instructions: Vec<Instruction>,
    runs: Vec<Run>,
    registers: usize,
    normals: usize,
    uniforms: usize,
    further_uniforms: usize,
    sites: Vec<String>,
    /// The outcomes of all its draws but the Poisson ones, if these are few, and how many Poisson ones it has.
    finite_outcomes: Option<usize>,
    poissons: usize,
}

impl Program {
    /// Keeps only what `outputs` need. `column` gives the column of each entry of the state that they read.
    pub fn compile(graph: &Graph, outputs: &[Id], column: impl Fn(usize) -> usize) -> Self {
        let needed = graph.needed(outputs);
        let mut last_use: Vec<usize> = (0..needed.len()).collect();
        for (index, node) in graph.nodes.iter().enumerate().filter(|(index, _)| needed[*index]) {
            node.arguments().iter().for_each(|id| last_use[id.index()] = index);
        }
        let mut wanted: Vec<(Id, usize)> = outputs.iter().copied().zip(0..).collect();
        wanted.sort_unstable_by(|a, b| b.cmp(a));
        // Most checks are of constants, and are done by now.
        let has_checks = graph.nodes.iter().zip(&needed).any(|(node, &is_needed)| {
            is_needed && matches!(node, Node::Apply(Op::Require(..) | Op::Pick(_), _))
        });
        let sites = if has_checks { graph.sites.clone() } else { Vec::new() };
        let mut program = Self { finite_outcomes: Some(1), sites, ..Self::default() };
        let mut places = vec![Operand::Shared(0); needed.len()];
        let mut free = BTreeSet::new();
        for (index, node) in graph.nodes.iter().enumerate().filter(|(index, _)| needed[*index]) {
            places[index] = match node {
                Node::Constant(bits) => program.share(Shared::Constant(f64::from_bits(*bits))),
                Node::Input(Input::Decision(entry)) => program.share(Shared::Decision(*entry)),
                Node::Input(Input::Nudge(entry)) => program.share(Shared::Nudge(*entry)),
                Node::Input(Input::Stage) => program.share(Shared::Stage),
                Node::Input(Input::State(entry)) => Operand::State(column(*entry)),
                Node::Input(Input::Inner(entry)) => Operand::Inner(*entry),
                Node::Input(Input::Next(_) | Input::Summary(_)) => {
                    unreachable!("these are replaced first")
                }
                Node::Apply(op, arguments) => program.apply(
                    *op,
                    arguments.iter().map(|id| places[id.index()]).collect(),
                    outcomes(graph, *op, arguments),
                    &mut free,
                ),
            };
            while let Some((_, output)) = wanted.pop_if(|(id, _)| id.index() == index) {
                program.instructions.push(Instruction::Output(places[index], output));
            }
            for done in node.arguments().iter().map(|id| id.index()).chain([index]) {
                if let (Operand::Register(register), true) = (places[done], last_use[done] == index)
                {
                    last_use[done] = usize::MAX;
                    free.insert(register);
                }
            }
        }
        program.runs = rolled(std::mem::take(&mut program.instructions));
        program
    }

    fn share(&mut self, shared: Shared) -> Operand {
        self.shared.push(shared);
        Operand::Shared(self.shared.len() - 1)
    }

    fn apply(
        &mut self,
        op: Op,
        mut operands: Vec<Operand>,
        outcomes: Option<usize>,
        free: &mut BTreeSet<usize>,
    ) -> Operand {
        let next = |count: &mut usize| std::mem::replace(count, *count + 1);
        self.poissons += usize::from(matches!(op, Op::Draw(Law::Poisson, _)));
        let all = self.finite_outcomes.zip(outcomes).map(|(so_far, own)| so_far * own);
        self.finite_outcomes = all.filter(|&all| all <= MOST_OUTCOMES);
        match op {
            Op::Draw(Law::Normal, _) => return Operand::Normal(next(&mut self.normals)),
            Op::Draw(Law::Uniform, _) => return Operand::Uniform(next(&mut self.uniforms)),
            Op::Draw(law, _) if law.reads_uniform() => {
                operands.push(Operand::Uniform(next(&mut self.uniforms)))
            }
            Op::Draw(..) => {}
            _ if operands.iter().all(|operand| matches!(operand, Operand::Shared(_))) => {
                return self.share(Shared::Apply(op, operands.into()));
            }
            _ => {}
        }
        // With the lowest free register, the rounds of a loop soon use the same ones.
        let register = free.pop_first().unwrap_or_else(|| next(&mut self.registers));
        self.instructions.push(Instruction::Apply(Operation {
            op,
            operands: operands.into(),
            strides: Box::default(),
            register,
            outcomes: outcomes.unwrap_or(1),
            further: self.further_uniforms,
        }));
        if let Op::Draw(law, _) = op {
            self.further_uniforms += law.spread_uniforms();
        }
        Operand::Register(register)
    }

    /// The number of instructions that it holds, with those of a loop counted once.
    pub fn size(&self) -> usize {
        self.runs.iter().map(|run| run.body.len()).sum()
    }

    /// The normals and the uniforms that it reads for each row.
    pub fn noise(&self) -> [usize; 2] {
        [self.normals, self.uniforms + self.further_uniforms]
    }

    /// The number of outcomes of all its draws together, if these are few. Without draws it is 1.
    pub fn outcomes(&self) -> Option<usize> {
        self.finite_outcomes.filter(|_| self.poissons == 0)
    }

    /// If it has one Poisson draw and few other outcomes, their number. Its outcomes can then be listed without end:
    /// so many for each count in turn.
    pub fn outcomes_per_count(&self) -> Option<usize> {
        self.finite_outcomes.filter(|_| self.poissons == 1)
    }
}

fn outcomes(graph: &Graph, op: Op, arguments: &[Id]) -> Option<usize> {
    match op {
        Op::Draw(Law::Categorical, _) => Some(arguments.len() - 1),
        Op::Draw(Law::Binomial, _) => graph
            .number(arguments[0])
            .filter(|&trials| trials < MOST_OUTCOMES as f64)
            .map(|trials| trials as usize + 1),
        Op::Draw(Law::Poisson, _) => Some(1),
        Op::Draw(..) => None,
        _ => Some(1),
    }
}
