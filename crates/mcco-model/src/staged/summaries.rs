//! The programs of what a stage summarises.

use mcco_engine::{Formula, Summary};
use mcco_formula::{Input, Measure, Program, Taken};

use super::assemble::Valued;
use super::compile::place;
use crate::assemble::{Assembly, Outcome};
use crate::statement::Part;

/// Each reads the `kept` entries as its state, and as its inner values those that its formula lists.
pub(super) fn compile(
    assembly: &Assembly<'_>,
    valued: &Valued,
    kept: &[usize],
) -> Outcome<(Vec<Formula>, Vec<Program>)> {
    let (stated, part) = (&valued.stated.0, Part::Value(valued.updated.block));
    let means = valued.inner - stated.summaries.len();
    // What a formula may read beside the state, numbered with the entries of a child first.
    let number = |input| match input {
        Input::Next(entry) => Some(entry),
        Input::Inner(entry) => Some(means + entry),
        Input::Summary(index) => Some(2 * means + index),
        _ => None,
    };
    let one = |&Taken { measure, argument, level, .. }: &Taken| {
        assembly.spend(part, stated.work() / 8)?;
        let mut read =
            Vec::from_iter(stated.reads(&[argument, level]).into_iter().filter_map(number));
        read.sort_unstable();
        let mut graph = mcco_formula::Graph::default();
        let own = graph.transplant(stated, |graph, input, _| {
            let column = read.binary_search(&number(input)?).ok()?;
            Some(graph.inputs(Input::Inner, column..column + 1).entries[0])
        });
        let mut outputs = vec![graph.constant(0.0); 2 + read.len()];
        outputs[..2].copy_from_slice(&[own[argument.index()], own[level.index()]]);
        let Some(slopes) = graph.slopes(&outputs[..1], |input| {
            if let Input::Inner(column) = input { Some(column) } else { None }
        }) else {
            return assembly
                .fault(part, "this stage has too many slopes: about 1,000,000 are allowed");
        };
        slopes.into_iter().for_each(|([_, column], slope)| outputs[2 + column] = slope);
        let summary = match measure {
            Measure::Mean => Summary::Mean,
            Measure::Quantile => Summary::Quantile,
            Measure::Shortfall => Summary::Shortfall,
        };
        let inner = read
            .split_off(read.partition_point(|own| *own < means))
            .iter()
            .map(|own| own - means)
            .collect();
        Ok((
            Formula { summary, children: read, inner },
            Program::compile(&graph, &outputs, |entry| place(kept, entry)),
        ))
    };
    stated.summaries.iter().map(one).collect()
}
