//! What the reader worked out about a model, in words.

use mcco_engine::{Summary, can_pool};
use mcco_formula::Program;

use crate::nest::{FormulaNest, Integrand, Stage};

pub(crate) fn describe(model: &FormulaNest) -> Vec<String> {
    let last = model.stages.len() - 1;
    let each =
        Vec::from_iter((0..=last).map(|index| of_stage(&model.stages[index], index == last)));
    by_stages(&each).into_iter().chain([of_bracket(model)]).collect()
}

/// A line for each run of stages of which the same is said.
pub(crate) fn by_stages(each: &[String]) -> Vec<String> {
    let mut first = 1;
    let line = |alike: &[String]| {
        first += alike.len();
        match alike.len() {
            1 => format!("stage {}: {}", first - 1, alike[0]),
            len => format!("stages {} to {}: {}", first - len, first - 1, alike[0]),
        }
    };
    each.chunk_by(|a, b| a == b).map(line).collect()
}

pub(crate) fn of_draws(program: &Program) -> String {
    match program.outcomes() {
        Some(1) => "deterministic".into(),
        Some(count) => format!("{count} listed outcomes"),
        None => "sampled".into(),
    }
}

fn of_stage(Stage { sampler, integrand, .. }: &Stage, is_last: bool) -> String {
    let Integrand { state, facts, summary, .. } = &**integrand;
    let mut state_names: Vec<&str> = state.iter().map(|(name, _)| &name[..]).collect();
    state_names.dedup();
    let draws = of_draws(&sampler.program);
    let state = if state_names.is_empty() {
        "no state".into()
    } else {
        format!("keeps {}", state_names.join(", "))
    };
    let traits = [
        (*summary == Summary::LogMeanExp, "averages in logarithms"),
        (!facts.total, "has a restricted domain"),
        (facts.convex && facts.concave, "linear"),
        (facts.convex && !facts.concave, "convex"),
        (facts.concave && !facts.convex, "concave"),
        (facts.rising, "nondecreasing"),
        (facts.smooth, "smooth"),
        (facts.continuous && !facts.smooth, "has a kink"),
        (!facts.continuous, "jumps"),
    ];
    let traits: Vec<&str> =
        traits.into_iter().filter(|(holds, _)| *holds).map(|(_, name)| name).collect();
    let traits = if is_last { String::new() } else { format!("; {}", traits.join(", ")) };
    format!("{draws}; {state}{traits}")
}

fn of_bracket(model: &FormulaNest) -> String {
    if mcco_guided::proves_bracket(model) {
        return "bracket: proven".into();
    }
    let first = usize::from(can_pool(model));
    let last = model.stages.len() - 1;
    let find = |stages: std::ops::Range<usize>, has: fn(&Integrand) -> bool| {
        stages.into_iter().find(|&index| has(&model.stages[index].integrand)).map(|index| index + 1)
    };
    let above_bottom = last.saturating_sub(1).max(first);
    let why = if last == 0 {
        "with one stage there is no bias to bound".into()
    } else if let Some(stage) = find(0..last, |own| own.summary == Summary::LogMeanExp) {
        format!("stage {stage} averages in logarithms")
    } else if let Some(stage) = find(first..last, |own| !own.facts.convex && !own.facts.concave) {
        let culprit = model.stages[stage - 1].integrand.facts.culprit;
        let cause = culprit.unwrap_or("entries that bend in different ways");
        format!("stage {stage} is not provably convex or concave in `inner`, because of {cause}")
    } else if let (Some(concave), Some(convex)) =
        (find(first..last, |own| !own.facts.convex), find(first..last, |own| !own.facts.concave))
    {
        format!("stage {convex} is convex, but stage {concave} is concave")
    } else if let Some(stage) = find(0..above_bottom, |own| !own.facts.rising) {
        format!("stage {stage} is not provably nondecreasing in `inner`")
    } else {
        "a stage above the last nest has a restricted domain".into()
    };
    format!("no bracket: {why}")
}
