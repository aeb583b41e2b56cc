//! Works out which entries each stage needs and which of them are controlled, and compiles its programs.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;

use super::{endless, summaries};
use mcco_choice::{Choice, Draws, Listing, MOST_AXES, Ridge, Stage, Staged, Variable};
use mcco_engine::Shape;
use mcco_formula::{Bend, Facts, Graph, Id, Input, Program, Range};

use super::assemble::{self, Valued, assemble, entries_of};
use crate::assemble::{Assembly, Drawn, Memo, Outcome, state_entries};
use crate::statement::{Part, Statement};

/// The most bends of one variable that a search visits, and the most ridges of a stage.
const MOST_BENDS: usize = 12;
const MOST_RIDGES: usize = 24;
/// Up to so many variables of a ridge are paired each with each, and more only with the next.
const FULLY_PAIRED: usize = 4;

/// The entries that a stage needs among those drawn, and those that it keeps: so many outer ones, and then the controlled.
#[derive(Clone, Default, PartialEq)]
struct Needs {
    known: Vec<usize>,
    kept: Vec<usize>,
    outer: usize,
}

pub(super) fn place(entries: &[usize], entry: usize) -> usize {
    entries
        .iter()
        .position(|own| *own == entry)
        .expect("a program reads only what was found to be needed")
}

fn picked<T: Clone>(all: &[T], places: &[usize]) -> Vec<T> {
    places.iter().map(|&place| all[place].clone()).collect()
}

fn is_among(entries: &[usize], input: Input) -> bool {
    matches!(input, Input::State(entry) if entries.contains(&entry))
}

/// `nudged` names the parameters that are to stay movable.
pub(super) fn compile(statement: &Statement, nudged: &[&str]) -> Outcome<Staged> {
    let in_order = |order: &[usize]| {
        let assembly = Assembly::new(statement, nudged);
        let assembled = assemble(&assembly, order)?;
        Ok((stages(&assembly, &assembled)?, assembled))
    };
    let (stages, cycle) = match statement.endless {
        Some(first) => endless::close(&Assembly::new(statement, nudged), first, in_order)
            .map(|(stages, cycle)| (stages, Some(cycle)))?,
        None => (in_order(&statement.order)?.0, None),
    };
    Ok(Staged { stages, cycle, start: statement.decision.start(), given: None })
}

fn stages(assembly: &Assembly<'_>, assembled: &[assemble::Stage]) -> Outcome<Vec<Stage>> {
    let needs = find_needs(assembly, assembled)?;
    let (mut draws, mut choices, mut listings) = (Memo::new(), Memo::new(), Memo::new());
    let mut before = Rc::<Needs>::default();
    // It turns where a value falls as its inner value rises.
    let (mut orientation, mut turns) = (1.0, Memo::new());
    let mut stages = Vec::new();
    for (index, (assemble::Stage { valued, facts, facts_in_next, ranges, .. }, own)) in
        assembled.iter().zip(needs).enumerate()
    {
        let drawn = &valued.updated.drawn;
        let key = (Rc::as_ptr(valued), own.clone());
        let choice =
            choices.or_make(key.clone(), || choice(assembly, valued, &own).map(Arc::new))?;
        let is_whole = choice.variables.iter().all(|variable| variable.is_whole);
        let mut shape = Shape::default();
        if let Some(own) = facts_in_next.filter(|own| own.total) {
            (shape.convex, shape.concave, shape.nondecreasing) =
                (own.convex, own.concave, own.rising);
        }
        stages.push(Stage {
            index,
            draws: draws.or_make((key.clone(), before.clone()), || {
                Outcome::Ok(Arc::new(compile_draws(drawn, &before, &own)))
            })?,
            listing: listings.or_make(key, || Outcome::Ok(Arc::new(listing(valued, &own))))?,
            side: orientation * choice.sense,
            shape,
            factor: 1.0,
            is_total: facts.total,
            combinations: is_whole
                .then(|| ranges.iter().map(|range| range.high - range.low + 1.0).product()),
            choice,
        });
        orientation *=
            if turns.or_make((Rc::as_ptr(valued), *facts), || Outcome::Ok(falls(valued, facts)))? {
                -1.0
            } else {
                1.0
            };
        before = own;
    }
    Ok(stages)
}

/// Whether the values fall as the next stage's rise.
fn falls(Valued { stated: (graph, outputs), .. }: &Valued, facts: &Facts) -> bool {
    let (mut graph, mut outputs) = (graph.clone(), outputs.clone());
    let own = (!graph.summaries.is_empty()).then(|| {
        graph.with_certain_next(&mut outputs);
        let all = graph.facts(|_| Range::ALL);
        Facts::of_all(outputs.iter().map(|id| all[id.index()]))
    });
    let facts = own.as_ref().unwrap_or(facts);
    facts.falling && !facts.rising
}

/// What is needed flows backwards, and what is controlled forwards.
fn find_needs(assembly: &Assembly<'_>, stages: &[assemble::Stage]) -> Outcome<Vec<Rc<Needs>>> {
    let mut read_choices = BTreeSet::new();
    let mut needs = Vec::new();
    let mut kept = Vec::new();
    let mut memo = Memo::new();
    for assemble::Stage { valued, .. } in stages.iter().rev() {
        let updated = &valued.updated;
        let own;
        (own, kept) = memo.or_make((Rc::as_ptr(valued), kept.clone()), || {
            assembly.spend(Part::Value(updated.block), valued.graph.work() / 8)?;
            let stated = &valued.stated.0;
            let summarized =
                Vec::from_iter(stated.summaries.iter().flat_map(|own| [own.argument, own.level]));
            let kept =
                Vec::from_iter(BTreeSet::from_iter(state_entries(stated, &summarized).chain(kept)));
            let bounds = updated.variables.iter().flat_map(|own| own.bounds);
            let outputs = Vec::from_iter(
                bounds.chain(valued.outputs.clone()).chain(picked(&updated.entries, &kept)),
            );
            let mut known = BTreeSet::from_iter(state_entries(&valued.graph, &outputs));
            let chosen = known.split_off(&updated.drawn.entries.len()).into_iter();
            read_choices.extend(chosen.map(|entry| {
                (updated.block, updated.variables[entry - updated.drawn.entries.len()].unknown)
            }));
            let known = Vec::from_iter(known);
            let before = BTreeSet::from_iter(state_entries(
                &updated.drawn.graph,
                &picked(&updated.drawn.entries, &known),
            ));
            Outcome::Ok((Rc::new(Needs { known, kept, outer: 0 }), Vec::from_iter(before)))
        })?;
        needs.push(own);
    }
    for (block, own) in assembly.statement.blocks.iter().enumerate() {
        if let Some((place, unknown)) = own
            .unknowns()
            .iter()
            .enumerate()
            .find(|(place, _)| !read_choices.contains(&(block, *place)))
        {
            let complaint = format!(
                "`{}` is chosen, but no value depends on it. Read it in `update` or `value`, or in a later stage",
                unknown.name
            );
            return assembly.fault(Part::Unknown(block, place, None), complaint);
        }
    }
    needs.reverse();
    // With nothing to choose, a state of few numbers is best held on a grid as a whole.
    if !assembly.statement.has_choices() && needs.iter().all(|own| own.kept.len() <= MOST_AXES) {
        return Ok(needs);
    }
    let mut before = Rc::<Needs>::default();
    let mut memo = Memo::new();
    for (assemble::Stage { valued, .. }, own) in stages.iter().zip(&mut needs) {
        *own = memo.or_make((Rc::as_ptr(valued), own.clone(), before.clone()), || {
            let Drawn { graph, entries, .. } = &*valued.updated.drawn;
            let moved = graph.read_any(entries, |input| is_among(&before.kept[before.outer..], input));
            let is_moved = |input| matches!(input, Input::State(entry) if moved.get(entry).is_none_or(|own| *own));
            let is_controlled = valued.graph.read_any(&valued.updated.entries, is_moved);
            let (controlled, outer): (Vec<usize>, Vec<usize>) = own.kept.iter().partition(|&&entry| is_controlled[entry]);
            Outcome::Ok(Rc::new(Needs { known: own.known.clone(), outer: outer.len(), kept: [outer, controlled].concat() }))
        })?;
        before = own.clone();
    }
    Ok(needs)
}

fn compile_draws(
    Drawn { graph, before: layout, entries, .. }: &Drawn,
    before: &Needs,
    own: &Needs,
) -> Draws {
    let outputs = picked(entries, &own.known);
    let controlled = &before.kept[before.outer..];
    let first = entries_of(layout).len();
    let (shared, rest) = graph.hoist(&outputs, |input| is_among(controlled, input), first);
    let column = |entry: usize| {
        entry
            .checked_sub(first)
            .map_or_else(|| place(controlled, entry), |own| controlled.len() + own)
    };
    Draws {
        whole: Program::compile(graph, &outputs, |entry| place(&before.kept, entry)),
        shared: (
            Program::compile(graph, &shared, |entry| place(&before.kept, entry)),
            shared.len(),
        ),
        own: Program::compile(&rest, &outputs, column),
    }
}

fn listing(Valued { updated, graph, .. }: &Valued, needs: &Needs) -> Listing {
    Listing {
        draws: Program::compile(&updated.drawn.graph, &updated.drawn.entries, |entry| entry),
        update: Program::compile(graph, &updated.entries, |entry| entry),
        drawn: entries_of(&updated.drawn.after),
        after: entries_of(&updated.after),
        known: needs.known.clone(),
    }
}

fn choice(
    assembly: &Assembly<'_>,
    valued: &Valued,
    Needs { known, kept, outer }: &Needs,
) -> Outcome<Choice> {
    let Valued { updated, outputs, inner, .. } = valued;
    let part = Part::Value(updated.block);
    let (first, dim) = (updated.drawn.entries.len(), updated.variables.len());
    let variable_of =
        |input| if let Input::State(entry) = input { entry.checked_sub(first) } else { None };
    let kept_ids = picked(&updated.entries, kept);
    let (outer_ids, controlled) = kept_ids.split_at(*outer);
    let mut graph = valued.graph.clone();
    assembly.spend(part, graph.work() / 16 * (dim + 4))?;

    let moving = [outputs, controlled].concat();
    let bends = Vec::from_iter(
        (0..dim).map(|k| graph.bends(&moving, |input| variable_of(input) == Some(k))),
    );
    let located = |bends: &[Bend]| -> (Vec<Id>, Vec<bool>) {
        bends.iter().filter_map(|own| Some((own.at_zero_of?, own.jumps))).take(MOST_BENDS).unzip()
    };
    let levels = BTreeSet::from_iter(
        bends.iter().flat_map(|own| located(own).0).chain(controlled.iter().copied()),
    );
    let gradient = (dim > 1 && *inner <= 1)
        .then(|| gradient(&mut graph, outputs[0], controlled, variable_of, dim))
        .flatten();
    let Some(with_slopes) = with_slopes(&mut graph, outputs, *inner) else {
        return assembly.fault(part, "this stage has too many slopes: about 1,000,000 are allowed");
    };

    let searched =
        Vec::from_iter(moving.iter().chain(&levels).chain(gradient.iter().flatten()).copied());
    let (fixed, rest) = graph.hoist(
        &searched,
        |input| variable_of(input).is_some() || matches!(input, Input::Inner(_)),
        first + dim,
    );
    let bounds =
        [0, 1].map(|side| Vec::from_iter(updated.variables.iter().map(|own| own.bounds[side])));
    let setting = [outer_ids, &bounds[0], &bounds[1], &fixed].concat();
    let in_search = |outputs: &[Id]| {
        let column = |entry: usize| {
            entry
                .checked_sub(first + dim)
                .map_or(setting.len() + entry - first, |own| outer + 2 * dim + own)
        };
        Program::compile(&rest, outputs, column)
    };
    let on_path = |outputs: &[Id]| {
        let column = |entry: usize| {
            entry.checked_sub(first).map_or_else(|| place(known, entry), |own| known.len() + own)
        };
        Program::compile(&graph, outputs, |entry| kept.len() + inner + column(entry))
    };
    let variable = |(own, bends): (&assemble::Chosen, &Vec<Bend>)| {
        let (nodes, jumps) = located(bends);
        Variable {
            entry: own.entry.clone(),
            is_whole: own.is_whole,
            bends: (in_search(&nodes), jumps),
        }
    };
    let ridges = levels.iter().flat_map(|&level| {
        let readers =
            BTreeSet::from_iter(graph.reads(&[level]).into_iter().filter_map(variable_of));
        pairs(&Vec::from_iter(readers)).into_iter().map(move |pair| (level, pair))
    });
    let stated = assembly.statement.blocks[updated.block].choice.as_ref();
    let (formulas, arguments) = summaries::compile(assembly, valued, kept)?;
    Ok(Choice {
        sense: stated.map_or(0.0, |own| if own.maximizes { 1.0 } else { -1.0 }),
        variables: updated.variables.iter().zip(&bends).map(variable).collect(),
        known: picked(&entries_of(&updated.drawn.after), known),
        kept: picked(&entries_of(&updated.after), kept),
        outer: *outer,
        inner: *inner,
        values: outputs.len(),
        prepare: (Program::compile(&graph, &setting, |entry| place(known, entry)), setting.len()),
        moves: in_search(controlled),
        value: in_search(outputs),
        gradient: gradient.as_deref().map(in_search),
        ridges: ridges
            .take(MOST_RIDGES)
            .map(|(level, pair)| Ridge { level: in_search(&[level]), pair })
            .collect(),
        has_jumps: bends.iter().flatten().any(|bend| bend.jumps),
        is_smooth: bends.iter().all(Vec::is_empty),
        integrand: on_path(outputs),
        with_slopes: on_path(&with_slopes),
        formulas,
        arguments,
    })
}

fn pairs(variables: &[usize]) -> Vec<[usize; 2]> {
    let reach = if variables.len() <= FULLY_PAIRED { variables.len() } else { 1 };
    let with_later = |(place, &own): (usize, &usize)| {
        variables[place + 1..].iter().take(reach).map(move |&other| [own, other])
    };
    variables.iter().enumerate().flat_map(with_later).collect()
}

/// The values, and then each one's slope in each inner value.
fn with_slopes(graph: &mut Graph, outputs: &[Id], inner: usize) -> Option<Vec<Id>> {
    let mut slopes =
        vec![graph.constant(0.0); Some(outputs.len() * inner).filter(|count| *count <= 1_000_000)?];
    let found =
        graph.slopes(
            outputs,
            |input| if let Input::Inner(entry) = input { Some(entry) } else { None },
        )?;
    found.into_iter().for_each(|([output, input], slope)| slopes[output * inner + input] = slope);
    Some([outputs, &slopes].concat())
}

/// The value and its slope in each variable, which also acts through the `controlled` entries on the inner value.
fn gradient(
    graph: &mut Graph,
    value: Id,
    controlled: &[Id],
    variable_of: impl Fn(Input) -> Option<usize>,
    dim: usize,
) -> Option<Vec<Id>> {
    let mut slopes = vec![graph.constant(0.0); dim];
    graph
        .slopes(&[value], &variable_of)?
        .into_iter()
        .for_each(|([_, variable], slope)| slopes[variable] = slope);
    for (_, in_inner) in
        graph.slopes(&[value], |input| matches!(input, Input::Inner(_)).then_some(0))?
    {
        let fitted = graph.inputs(Input::Inner, 1..1 + controlled.len()).entries;
        for ([entry, variable], slope) in graph.slopes(controlled, &variable_of)? {
            let weight = graph.weighted_sum([(in_inner, fitted[entry])]);
            let term = graph.weighted_sum([(weight, slope)]);
            slopes[variable] = graph.sum(slopes[variable], term);
        }
    }
    Some([&[value], &slopes[..]].concat())
}
