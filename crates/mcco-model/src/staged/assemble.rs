//! From the scripts of a model to two graphs for each stage: its draws, and all that follows them.

use std::rc::Rc;

use mcco_choice::Entry;
use mcco_formula::{Facts, Fault, Form, Graph, Id, Input, Range, Scope, Value};

use super::read::MOST_CHOSEN;
use crate::assemble::{Assembly, Drawn, Layout, Memo, Names, Outcome, inputs, range_of};
use crate::statement::{Part, Unknown};

/// A stage up to its value. The graph's state is the drawn entries, and then the choice.
pub(super) struct Updated {
    pub block: usize,
    pub drawn: Rc<Drawn>,
    graph: Graph,
    pub variables: Vec<Chosen>,
    pub after: Layout,
    /// The new value of each entry.
    pub entries: Vec<Id>,
}

/// One chosen number.
pub(super) struct Chosen {
    pub entry: Entry,
    /// The place of its name among the stage's unknowns.
    pub unknown: usize,
    pub is_whole: bool,
    pub bounds: [Id; 2],
}

pub(super) struct Valued {
    pub updated: Rc<Updated>,
    pub graph: Graph,
    pub outputs: Vec<Id>,
    /// The number of inner values, of which the summaries of formulas are the last.
    pub inner: usize,
    /// The same values from the entries after the update, with those summaries.
    pub stated: (Graph, Vec<Id>),
    form: Form,
}

pub(super) struct Stage {
    pub valued: Rc<Valued>,
    /// What is proven of its values as a function of the inner ones, and of the next stage's.
    pub facts: Facts,
    pub facts_in_next: Option<Facts>,
    /// Where each chosen number lies, and the entries before the draws.
    pub ranges: Vec<Range>,
    pub before: Vec<Range>,
}

pub(super) fn entries_of(layout: &Layout) -> Vec<Entry> {
    let of_name = |(name, form): &(String, Form)| {
        let entry =
            |place| Entry { name: name.clone(), place: (!form.dims.is_empty()).then_some(place) };
        Vec::from_iter((0..form.size()).map(entry))
    };
    layout.iter().flat_map(of_name).collect()
}

/// The blocks of the stages come in this `order`. In an endless model even the last has inner values.
pub(super) fn assemble(assembly: &Assembly<'_>, order: &[usize]) -> Outcome<Vec<Stage>> {
    let mut forward = Vec::<(Rc<Updated>, Rc<[Vec<Range>; 2]>, Vec<Range>)>::new();
    let (mut graphs, mut ranges) = (Memo::new(), Memo::new());
    for &block in order {
        let layout = forward.last().map(|last| last.0.after.clone()).unwrap_or_default();
        let updated = graphs.or_make((block, layout.clone()), || {
            update(assembly, block, assembly.draw(block, layout)?).map(Rc::new)
        })?;
        let before = forward.last().map(|last| last.1[1].clone()).unwrap_or_default();
        let found = ranges.or_make((Rc::as_ptr(&updated), before.clone()), || {
            assembly.spend(
                Part::Draw(block),
                (updated.drawn.graph.work() + updated.graph.work()) / 8,
            )?;
            Outcome::Ok(Rc::new(updated.ranges(&before, Range::coarse)))
        })?;
        forward.push((updated, found, before));
    }
    let mut stages = Vec::<Stage>::new();
    let (mut values, mut facts) = (Memo::new(), Memo::new());
    let terminal = assembly.statement.endless.map(|_| terminal_form(assembly)).transpose()?;
    for (updated, ranges, before) in forward.into_iter().rev() {
        let below = stages.last().map(|next| next.valued.form.clone()).or(terminal.clone());
        let is_certain =
            stages.last().is_some_and(|next| next.valued.updated.drawn.graph.is_certain());
        let valued = values.or_make((Rc::as_ptr(&updated), below.clone(), is_certain), || {
            value(assembly, updated.clone(), below, is_certain).map(Rc::new)
        })?;
        let (facts, facts_in_next) =
            facts.or_make((Rc::as_ptr(&valued), Rc::as_ptr(&ranges)), || {
                let all = valued.graph.facts(|input| range_of(input, &ranges[0], &[]));
                let own = Facts::of_all(valued.outputs.iter().map(|id| all[id.index()]));
                let (graph, outputs) = &valued.stated;
                Outcome::Ok((
                    own,
                    if graph.summaries.is_empty() {
                        Some(own)
                    } else {
                        graph.facts_in_next(outputs, |input| range_of(input, &ranges[1], &[]))
                    },
                ))
            })?;
        stages.push(Stage {
            facts,
            facts_in_next,
            before,
            ranges: ranges[0][updated.drawn.entries.len()..].to_vec(),
            valued,
        });
    }
    stages.reverse();
    match stages[0].valued.outputs.len() {
        1 => Ok(stages),
        len => assembly.fault(
            Part::Value(0),
            format!("the first stage's value has length {len}, but must be one number"),
        ),
    }
}

fn terminal_form(assembly: &Assembly<'_>) -> Outcome<Form> {
    let terminal =
        |graph: &mut Graph, scope: &mut Scope<'_>| assembly.statement.terminal.lower(graph, scope);
    Ok(assembly
        .in_scope(Part::Draw(0), |_| Names::new(), None, &mut Graph::default(), terminal)?
        .form)
}

impl Stage {
    /// The most that its values can change if the next stage's change by at most 1.
    pub fn factor(&self) -> f64 {
        let [_, after] = self.valued.updated.ranges(&self.before, |range| range);
        let (graph, outputs) = &self.valued.stated;
        graph.stretch(outputs, |input| range_of(input, &after, &[]))
    }
}

impl Updated {
    /// Those of the graph's state and of the entries after it, from those `before` the draws.
    fn ranges(&self, before: &[Range], widen: fn(Range) -> Range) -> [Vec<Range>; 2] {
        let of = |graph: &Graph, state: &[Range], outputs: &[Id]| {
            let facts = graph.facts(|input| range_of(input, state, &[]));
            Vec::from_iter(outputs.iter().map(|id| facts[id.index()].range))
        };
        let coarse = |ranges: Vec<Range>| Vec::from_iter(ranges.into_iter().map(widen));
        let mut state = coarse(of(&self.drawn.graph, before, &self.drawn.entries));
        let bounds = Vec::from_iter(self.variables.iter().flat_map(|own| own.bounds));
        let bounds = of(
            &self.graph,
            &[&state[..], &vec![Range::ALL; self.variables.len()]].concat(),
            &bounds,
        );
        state.extend(
            bounds.chunks(2).map(|ends| Range::new(ends[0].low.min(ends[1].high), ends[1].high)),
        );
        let after = coarse(of(&self.graph, &state, &self.entries));
        [state, after]
    }
}

fn update(assembly: &Assembly<'_>, block: usize, drawn: Drawn) -> Outcome<Updated> {
    let mut graph = Graph::default();
    let known = inputs(&drawn.after, &mut graph);
    let mut names = known.clone();
    let mut variables = Vec::new();
    for (unknown, Unknown { name, is_whole, .. }) in
        assembly.statement.blocks[block].unknowns().iter().enumerate()
    {
        let (form, bounds) = bounds(assembly, [block, unknown], &known, &mut graph)?;
        let first = drawn.entries.len() + variables.len();
        names.insert(
            name.clone(),
            graph.inputs(Input::State, first..first + form.size()).with_form(form.clone()),
        );
        let each = entries_of(&vec![(name.clone(), form)]).into_iter().zip(bounds);
        variables.extend(each.map(|(entry, bounds)| Chosen {
            entry,
            unknown,
            is_whole: *is_whole,
            bounds,
        }));
        if variables.len() > MOST_CHOSEN {
            let excess = format!(
                "this stage chooses {} numbers, but at most {MOST_CHOSEN} are allowed",
                variables.len()
            );
            return assembly.fault(Part::Unknown(block, unknown, None), excess);
        }
    }
    let part = Part::Update(block);
    let (names, None) = assembly.run(part, |_| names, None, &mut graph)? else {
        return assembly.fault(part, "each line of `update` must be `name = formula`");
    };
    let after = names.iter().map(|(name, own)| (name.clone(), own.form.clone())).collect();
    let entries = names.values().flat_map(|own| own.entries.clone()).collect();
    Ok(Updated { block, drawn: drawn.into(), graph, variables, after, entries })
}

/// The form of an unknown, and the bounds of each of its entries.
fn bounds(
    assembly: &Assembly<'_>,
    [block, place]: [usize; 2],
    known: &Names,
    graph: &mut Graph,
) -> Outcome<(Form, Vec<[Id; 2]>)> {
    let Unknown { name, bounds, is_whole, size } =
        &assembly.statement.blocks[block].unknowns()[place];
    let whole = Part::Unknown(block, place, None);
    if assembly.is_decision(name) {
        return assembly
            .fault(whole, format!("`{name}` is a decision, so it cannot be chosen at a stage"));
    }
    let parts = ["min", "max"].map(|key| Part::Unknown(block, place, Some(key)));
    let mut lower = |side: usize| {
        assembly.in_scope(
            parts[side],
            |_| known.clone(),
            None,
            graph,
            |graph, scope| bounds[side].lower(graph, scope),
        )
    };
    let ends: [Value; 2] = [lower(0)?, lower(1)?];
    let len = size.unwrap_or(1);
    for (end, part) in ends.iter().zip(parts) {
        if end.dims().len() > 1 || ![1, len].contains(&end.entries.len()) {
            let allowed = size
                .map_or("one number. For a vector of choices, give its `size`".into(), |size| {
                    format!("one number, or a vector of {size}")
                });
            return Err((
                part,
                Fault::new(
                    &(0..0),
                    format!(
                        "this bound of `{name}` has {} entries, but must be {allowed}",
                        end.entries.len()
                    ),
                ),
            ));
        }
    }
    let each = Vec::from_iter(
        (0..len).map(|entry| ends.each_ref().map(|end| end.entries[entry % end.entries.len()])),
    );
    for ends in &each {
        let [low, high] = ends.map(|id| graph.number(id));
        let complaint = match (low, high) {
            (Some(bad), _) | (_, Some(bad)) if !bad.is_finite() => {
                format!("a bound of `{name}` is {bad}, but must be finite. It may be generous")
            }
            (Some(low), Some(high)) if low > high => {
                format!("the min of `{name}` is {low}, but must be at most its max, {high}")
            }
            (Some(low), Some(high)) if *is_whole && (low - 1e-9).ceil() > high + 1e-9 => {
                format!("`{name}` is an integer, but none lies from {low} to {high}")
            }
            _ => continue,
        };
        return assembly.fault(whole, complaint);
    }
    let mut form = Form::default();
    form.dims.extend(size);
    Ok((form, each))
}

/// The next stage's value has the form `below`. If that `is_certain`, each summary of it is its argument.
fn value(
    assembly: &Assembly<'_>,
    updated: Rc<Updated>,
    below: Option<Form>,
    is_certain: bool,
) -> Outcome<Valued> {
    // These fits find their own inputs, but a faulty offer is still an error.
    assembly.features(updated.block, &updated.after)?;
    let part = Part::Value(updated.block);
    let mut stated = Graph::default();
    let means = below.as_ref().map_or(0, Form::size);
    let inner = below.map(|form| stated.inputs(Input::Inner, 0..means).with_form(form));
    let advise = |(part, mut fault): (Part, Fault)| {
        if assembly.statement.endless.is_some()
            && means == 1
            && fault.message.contains("for a length of")
        {
            fault.message += ". An endless value that is a vector takes its length from `terminal`";
        }
        (part, fault)
    };
    let result = assembly
        .run(part, |graph| inputs(&updated.after, graph), inner, &mut stated)
        .map_err(advise)?
        .1;
    let Value { entries: mut outputs, form, .. } =
        assembly.check_value(part, &mut stated, result, means == 0)?;
    if is_certain {
        stated.with_certain_next(&mut outputs);
    }
    if outputs.len() > 1 && !updated.variables.is_empty() {
        return assembly.fault(
            part,
            format!(
                "this value has length {}, but a stage that chooses needs one number to compare",
                outputs.len()
            ),
        );
    }
    let mut graph = updated.graph.clone();
    let own = graph.transplant(&stated, |graph, input, _| match input {
        Input::State(entry) => Some(updated.entries[entry]),
        Input::Summary(index) => {
            Some(graph.inputs(Input::Inner, means + index..means + index + 1).entries[0])
        }
        _ => None,
    });
    let inner = means + stated.summaries.len();
    Ok(Valued {
        updated,
        graph,
        outputs: outputs.iter().map(|id| own[id.index()]).collect(),
        inner,
        stated: (stated, outputs),
        form,
    })
}
