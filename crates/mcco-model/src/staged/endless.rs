//! Closes an endless model into a cycle.
//!
//! Its rounds are laid out one after another until two in a row are alike. All later ones are then the same again.

use std::sync::Arc;

use mcco_choice::{Cycle, Stage};
use mcco_formula::Input;

use super::assemble;
use crate::assemble::{Assembly, Outcome};
use crate::statement::Part;

/// So many rounds are laid out at first, and then twice as many each time while they have at most so many stages.
const FIRST_ROUNDS: usize = 8;
const MOST_STAGES: usize = 2000;

/// The endless part begins at the stage `first`. `compile` takes an order of blocks.
pub(super) fn close(
    assembly: &Assembly<'_>,
    first: usize,
    compile: impl Fn(&[usize]) -> Outcome<(Vec<Stage>, Vec<assemble::Stage>)>,
) -> Outcome<(Vec<Stage>, Cycle)> {
    let (opening, round) = assembly.statement.order.split_at(first);
    let last = Part::Value(round[round.len() - 1]);
    let mut rounds = FIRST_ROUNDS;
    let (mut stages, assembled, start) = loop {
        let (stages, assembled) = compile(&[opening, &round.repeat(rounds)].concat())?;
        let recurs = |stage: usize| {
            let [own, later] = [stage, stage + round.len()].map(|at| &stages[at]);
            Arc::ptr_eq(&own.draws, &later.draws)
                && Arc::ptr_eq(&own.choice, &later.choice)
                && own.side == later.side
                && assembled[stage].before == assembled[stage + round.len()].before
        };
        if let Some(start) = (0..rounds - 1)
            .map(|count| first + count * round.len())
            .find(|&start| (start..start + round.len()).all(recurs))
        {
            break (stages, assembled, start);
        }
        rounds *= 2;
        if rounds * round.len() > MOST_STAGES.max(2 * FIRST_ROUNDS * round.len()) {
            return assembly.fault(last, "the rounds of this endless part never become alike. Its names must keep their lengths, and its choices their sense");
        }
    };
    stages.truncate(start + round.len());
    for (stage, own) in stages.iter_mut().zip(&assembled).skip(first) {
        refuse_stage_number(assembly, own)?;
        stage.factor = own.factor();
    }
    let factor: f64 = stages[start..].iter().map(|stage| stage.factor).product();
    if factor < 1.0 {
        return Ok((stages, Cycle { first, start, factor }));
    }
    let found = if factor.is_finite() {
        format!("the best bound that was found is {}", factor as f32)
    } else {
        "no bound was found, so it is inf".into()
    };
    let over = if round.len() > 1 { " over one round" } else { "" };
    assembly.fault(last, format!("an endless value must shrink `inner` by a factor below 1{over}, as a discount does, but {found}"))
}

fn refuse_stage_number(
    assembly: &Assembly<'_>,
    assemble::Stage { valued, .. }: &assemble::Stage,
) -> Outcome<()> {
    let updated = &valued.updated;
    let bounds = Vec::from_iter(updated.variables.iter().flat_map(|own| own.bounds));
    let summarized = valued.stated.0.summaries.iter().flat_map(|own| [own.argument, own.level]);
    let parts = [
        (Part::Draw(updated.block), updated.drawn.graph.reads(&updated.drawn.entries)),
        (Part::Unknown(updated.block, 0, None), valued.graph.reads(&bounds)),
        (Part::Update(updated.block), valued.graph.reads(&updated.entries)),
        (
            Part::Value(updated.block),
            valued.stated.0.reads(&Vec::from_iter(summarized.chain(valued.stated.1.clone()))),
        ),
    ];
    match parts.into_iter().find(|(_, inputs)| inputs.contains(&Input::Stage)) {
        Some((part, _)) => assembly.fault(part, "an endless stage may not read `stage`, since one rule serves all its rounds. Count in a name of your own, such as `age = age + 1`"),
        None => Ok(()),
    }
}
