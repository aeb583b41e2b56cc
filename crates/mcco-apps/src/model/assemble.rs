//! From a model's scripts to its compiled stages.
//!
//! Lengths and ranges of names flow forwards through the draws, those of inner values backwards
//! through the values, and the names that are needed backwards too. A stage that meets what its
//! neighbour met takes over the neighbour's work, so a repeated one is compiled once.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use mcco_formula::{Array, Facts, Fault, Graph, Id, Input, Program, Range, Scope, Script, Value};

use super::{Decision, FormulaNest, Integrand, Jacobian, Stage};

/// All stages together may take this many times the work of one.
const STAGES_OF_WORK: usize = 3;
/// The most terms of the state that serve as features.
const MOST_TERMS: usize = 4;
/// A long nest must stay open to the guided estimator, so in it only the last nest takes logarithms.
const SHORT_NEST: usize = 4;

/// One `[[stage]]`.
pub(crate) struct Block {
    pub draw: Script,
    pub value: Script,
    pub repeat: usize,
}

pub(crate) struct Statement {
    pub parameters: BTreeMap<String, Array>,
    pub decision: Decision,
    pub terminal: Array,
    pub blocks: Vec<Block>,
}

/// The script of the block with this index that is at fault.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Part {
    Draw(usize),
    Value(usize),
}

type Outcome<T> = Result<T, (Part, Fault)>;

/// Each name with its length and its columns. Their entries are numbered in this order.
type Layout = Vec<(String, usize, Option<usize>)>;

struct Drawn {
    graph: Graph,
    before: Layout,
    after: Layout,
    /// The new value of each entry.
    entries: Vec<Id>,
}

/// A stage after the forward pass.
struct Forward {
    block: usize,
    drawn: Rc<Drawn>,
    ranges: Rc<Vec<Range>>,
}

/// What a stage's value shows to the stage above.
#[derive(Clone, PartialEq)]
struct Below {
    ranges: Vec<Range>,
    /// Whether it should rather give logarithms, and can.
    offers_logs: bool,
}

struct Valued {
    graph: Graph,
    outputs: Vec<Id>,
    logs: Option<Vec<Id>>,
    takes_logs: bool,
    facts: Vec<Facts>,
    /// Where its true inner values lie.
    bounds: Vec<Range>,
    shown: Below,
}

/// What was last made, and from what.
struct Last<K, V>(Option<(K, V)>);

impl<K: PartialEq, V: Clone> Last<K, V> {
    fn or_make(&mut self, key: K, make: impl FnOnce() -> Outcome<V>) -> Outcome<V> {
        match &self.0 {
            Some((last, made)) if *last == key => Ok(made.clone()),
            _ => Ok(self.0.insert((key, make()?)).1.clone()),
        }
    }
}

struct Assembly<'a> {
    statement: &'a Statement,
    work: std::cell::Cell<usize>,
}

impl Statement {
    pub fn assemble(&self) -> Outcome<FormulaNest> {
        let assembly = Assembly { statement: self, work: 0.into() };
        let forward = assembly.forward()?;
        let valued = assembly.backward(&forward)?;
        Ok(FormulaNest {
            stages: assembly.compile(&forward, &valued)?,
            decision: self.decision.clone(),
        })
    }
}

fn state_entries(graph: &Graph, outputs: &[Id]) -> impl Iterator<Item = usize> + use<> {
    graph
        .reads(outputs)
        .into_iter()
        .filter_map(|input| if let Input::State(entry) = input { Some(entry) } else { None })
}

fn range_of(input: Input, states: &[Range], inner: &[Range]) -> Range {
    match input {
        Input::State(entry) => states[entry],
        Input::Inner(entry) => inner.get(entry).copied().unwrap_or(Range::ALL),
        Input::Stage => Range::new(1.0, mcco_oracle::check::MAX_STAGES as f64),
        _ => Range::ALL,
    }
}

impl Assembly<'_> {
    fn script(&self, part: Part) -> &Script {
        match part {
            Part::Draw(block) => &self.statement.blocks[block].draw,
            Part::Value(block) => &self.statement.blocks[block].value,
        }
    }

    fn fault<T>(&self, part: Part, message: impl Into<String>) -> Outcome<T> {
        Err((part, Fault::new(&self.script(part).ending().0, message)))
    }

    fn spend(&self, part: Part, work: usize) -> Outcome<()> {
        self.work.set(self.work.get() + work);
        if self.work.get() > STAGES_OF_WORK * Graph::MAX_WORK {
            return self.fault(part, "the model is too large: its distinct stages may touch about 5,000,000 entries of vectors in all");
        }
        Ok(())
    }

    /// Why a name that the model has elsewhere means nothing in this part.
    fn excuse(&self, part: Part, name: &str) -> Option<String> {
        let Statement { blocks, decision, .. } = self.statement;
        let assigns = |script: &Script| script.targets().any(|(target, _)| target == name);
        Some(match () {
            () if name.eq_ignore_ascii_case("inner") => "`inner` cannot be used in `draw`: it is the mean of what is drawn later. Use it in `value`".into(),
            () if decision.0.iter().any(|variable| variable.name == name) => format!("`{name}` is a decision, which only `value` may read"),
            () if blocks.iter().any(|block| assigns(&block.draw)) => format!("`{name}` is read before it is drawn. Give it a first value in an earlier line or stage"),
            () if assigns(self.script(part)) => format!("`{name}` is read before it is assigned"),
            () if blocks.iter().any(|block| assigns(&block.value)) => format!("`{name}` is local to the `value` that assigns it. To keep it, assign it in `draw`"),
            () => return None,
        })
    }

    /// Runs a script on the state of this layout. Returns the names after it, and its result.
    fn run(
        &self,
        part: Part,
        layout: &Layout,
        inner: Option<Value>,
        graph: &mut Graph,
    ) -> Outcome<(BTreeMap<String, Value>, Option<Value>)> {
        let (excuse, mut scope, mut first) =
            (|name: &str| self.excuse(part, name), Scope::new(&self.statement.parameters), 0);
        scope.excuse = &excuse;
        if let Some(inner) = inner {
            scope.no_draws = Some("which belongs in `draw`, not in `value`");
            scope.built_in.insert("inner", inner);
            scope.names.extend(self.statement.decision.places().map(|(variable, place)| {
                (variable.name.clone(), graph.inputs(Input::Decision, place))
            }));
        }
        scope.built_in.insert("stage", graph.inputs(|_| Input::Stage, 0..1));
        for (name, len, columns) in layout {
            scope.names.insert(
                name.clone(),
                graph.inputs(Input::State, first..first + len).with_columns(*columns),
            );
            first += len;
        }
        let result = graph.run(self.script(part), &mut scope).map_err(|fault| (part, fault))?;
        self.spend(part, graph.work())?;
        Ok((scope.names, result))
    }

    fn forward(&self) -> Outcome<Vec<Forward>> {
        let (mut stages, mut last_ranges) = (Vec::<Forward>::new(), Last(None));
        for (block, Block { repeat, .. }) in self.statement.blocks.iter().enumerate() {
            for _ in 0..*repeat {
                let drawn = match stages.last() {
                    Some(last) if last.block == block && last.drawn.before == last.drawn.after => {
                        last.drawn.clone()
                    }
                    last => Rc::new(self.draw(
                        block,
                        last.map(|last| last.drawn.after.clone()).unwrap_or_default(),
                    )?),
                };
                let before = stages.last().map(|last| last.ranges.clone()).unwrap_or_default();
                let ranges = last_ranges.or_make((Rc::as_ptr(&drawn), before.clone()), || {
                    self.spend(Part::Draw(block), drawn.graph.work() / 8)?;
                    let facts = drawn.graph.facts(|input| range_of(input, &before, &[]));
                    Ok(Rc::new(Vec::from_iter(
                        drawn.entries.iter().map(|id| facts[id.index()].range.coarse()),
                    )))
                })?;
                stages.push(Forward { block, drawn, ranges });
            }
        }
        Ok(stages)
    }

    fn draw(&self, block: usize, before: Layout) -> Outcome<Drawn> {
        let (part, mut graph) = (Part::Draw(block), Graph::default());
        let is_decision =
            |name: &str| self.statement.decision.0.iter().any(|variable| variable.name == name);
        if let Some((name, span)) = self.script(part).targets().find(|(name, _)| is_decision(name))
        {
            return Err((
                part,
                Fault::new(span, format!("`{name}` is a decision, so it cannot be drawn")),
            ));
        }
        let (names, None) = self.run(part, &before, None, &mut graph)? else {
            return self.fault(part, "each line of `draw` must be `name = formula`");
        };
        let after = names
            .iter()
            .map(|(name, value)| (name.clone(), value.entries.len(), value.columns))
            .collect();
        Ok(Drawn {
            graph,
            before,
            after,
            entries: names.into_values().flat_map(|value| value.entries).collect(),
        })
    }

    fn backward(&self, forward: &[Forward]) -> Outcome<Vec<Rc<Valued>>> {
        let (mut stages, mut last) = (Vec::<Rc<Valued>>::new(), Last(None));
        for (index, stage) in forward.iter().enumerate().rev() {
            // A certain first stage meets only the mean of all trees.
            let is_root = index == 0
                && Program::compile(&stage.drawn.graph, &stage.drawn.entries, |entry| entry)
                    .outcomes()
                    == Some(1);
            let may_take_logs =
                !is_root && (forward.len() <= SHORT_NEST || index + 2 == forward.len());
            let below = stages.last().map(|next| Below {
                offers_logs: next.shown.offers_logs && may_take_logs,
                ..next.shown.clone()
            });
            let key = (Rc::as_ptr(&stage.drawn), stage.ranges.clone(), below.clone());
            stages
                .push(last.or_make(key, || self.value(stage, below, forward.len()).map(Rc::new))?);
        }
        stages.reverse();
        match stages[0].outputs.len() {
            1 => Ok(stages),
            len => self.fault(
                Part::Value(0),
                format!("the first stage's value has length {len}, but must be one number"),
            ),
        }
    }

    fn value(&self, stage: &Forward, below: Option<Below>, stages: usize) -> Outcome<Valued> {
        let (part, mut graph, is_last) =
            (Part::Value(stage.block), Graph::default(), below.is_none());
        let inner = match &below {
            Some(below) => graph.inputs(Input::Inner, 0..below.ranges.len()),
            None => graph.import(&self.statement.terminal),
        };
        let advise = |(part, mut fault): (Part, Fault)| {
            if is_last
                && fault.message.contains("for a length of")
                && self.script(part).canonical().contains("inner [")
            {
                fault.message += &format!(". At stage {stages}, the last, `inner` is `terminal`");
            }
            (part, fault)
        };
        let Some(Value { entries: mut outputs, .. }) =
            self.run(part, &stage.drawn.after, Some(inner), &mut graph).map_err(advise)?.1
        else {
            return self.fault(part, "`value` must end with a formula alone, which is its result");
        };
        if let Some(bad) =
            outputs.iter().find_map(|&id| graph.number(id).filter(|number| !number.is_finite()))
        {
            return self.fault(
                part,
                format!(
                    "this is always {bad}{}",
                    if is_last { " at the last stage, where `inner` is `terminal`" } else { "" }
                ),
            );
        }
        if outputs.is_empty() {
            return self.fault(part, "the value is an empty vector");
        }
        let Below { ranges: mut bounds, offers_logs } =
            below.unwrap_or(Below { ranges: Vec::new(), offers_logs: false });
        // Estimates of the inner values may lie anywhere, and only true ones within their bounds.
        let facts_within = |graph: &Graph, inner: &[Range]| {
            graph.facts(|input| range_of(input, &stage.ranges, inner))
        };
        let true_facts = facts_within(&graph, &bounds);
        let ranges: Vec<Range> =
            outputs.iter().map(|id| true_facts[id.index()].range.coarse()).collect();
        let in_logs =
            offers_logs.then(|| graph.of_inner_logarithms(&outputs, &true_facts)).flatten();
        let takes_logs = in_logs.is_some();
        if let Some(in_logs) = in_logs {
            (outputs, bounds) = (in_logs, Vec::new());
        }
        let may_underflow = ranges.iter().all(|range| range.low >= 0.0)
            && ranges.iter().any(|range| range.low < 1.0);
        let logs = may_underflow
            .then(|| facts_within(&graph, &[]))
            .and_then(|facts| graph.logarithms(&outputs, &facts));
        Ok(Valued {
            facts: facts_within(&graph, &[]),
            shown: Below { ranges, offers_logs: logs.is_some() },
            graph,
            outputs,
            logs,
            takes_logs,
            bounds,
        })
    }

    fn compile(&self, forward: &[Forward], valued: &[Rc<Valued>]) -> Outcome<Vec<Stage>> {
        let gives_logs = |index: usize| index > 0 && valued[index - 1].takes_logs;
        let outputs = |index: usize| {
            valued[index]
                .logs
                .as_ref()
                .filter(|_| gives_logs(index))
                .unwrap_or(&valued[index].outputs)
        };
        let drawn = |index: usize, kept: &[usize]| {
            Vec::from_iter(kept.iter().map(|&entry| forward[index].drawn.entries[entry]))
        };
        // The entries that each state keeps: those that its value or the next draw needs.
        let (mut kept, mut last) =
            (vec![Rc::<Vec<usize>>::default(); forward.len() + 1], Last(None));
        for index in (0..forward.len()).rev() {
            let next = forward.get(index + 1).map(|next| &next.drawn);
            kept[index] = last.or_make(
                (
                    Rc::as_ptr(&valued[index]),
                    gives_logs(index),
                    next.map(Rc::as_ptr),
                    kept[index + 1].clone(),
                ),
                || {
                    self.spend(
                        Part::Value(forward[index].block),
                        (valued[index].graph.work() + next.map_or(0, |next| next.graph.work())) / 8,
                    )?;
                    let mut entries: Vec<usize> =
                        state_entries(&valued[index].graph, outputs(index)).collect();
                    entries.extend(next.iter().flat_map(|next| {
                        state_entries(&next.graph, &drawn(index + 1, &kept[index + 1]))
                    }));
                    entries.sort_unstable();
                    entries.dedup();
                    Ok(Rc::new(entries))
                },
            )?;
        }
        let (mut last_sampler, mut last_integrand) = (Last(None), Last(None));
        let stage = |(index, stage): (usize, &Forward)| {
            let (parents, own) = (
                index.checked_sub(1).map(|before| kept[before].clone()).unwrap_or_default(),
                &kept[index],
            );
            let sampler = last_sampler.or_make(
                (Rc::as_ptr(&stage.drawn), parents.clone(), own.clone()),
                || {
                    self.spend(Part::Draw(stage.block), stage.drawn.graph.work() / 4)?;
                    Ok(Arc::new(Program::compile(
                        &stage.drawn.graph,
                        &drawn(index, own),
                        |entry| parents.partition_point(|&kept| kept < entry),
                    )))
                },
            )?;
            let key = (Rc::as_ptr(&valued[index]), gives_logs(index), own.clone());
            Ok(Stage {
                sampler,
                integrand: last_integrand.or_make(key, || {
                    self.integrand(stage, &valued[index], outputs(index), own).map(Arc::new)
                })?,
            })
        };
        forward.iter().enumerate().map(stage).collect()
    }

    fn integrand(
        &self,
        stage: &Forward,
        valued: &Valued,
        outputs: &[Id],
        kept: &[usize],
    ) -> Outcome<Integrand> {
        let (part, mut graph) = (Part::Value(stage.block), valued.graph.clone());
        let compile = |graph: &Graph, outputs: &[Id]| {
            Program::compile(graph, outputs, |entry| kept.partition_point(|&own| own < entry))
        };
        let mut terms = graph.state_terms(outputs);
        terms.truncate(if kept.len() > 1 { MOST_TERMS } else { 0 });
        let mut jacobian = |wanted: fn(Input) -> Option<usize>| {
            let Some(slopes) = graph.slopes(outputs, wanted) else {
                return self
                    .fault(part, "this stage has too many slopes: about 1,000,000 are allowed");
            };
            let (places, slopes): (_, Vec<Id>) = slopes.into_iter().unzip();
            Ok(Jacobian { program: compile(&graph, &[outputs, &slopes].concat()), places })
        };
        let in_inner =
            jacobian(|input| if let Input::Inner(entry) = input { Some(entry) } else { None })?;
        let in_decision =
            jacobian(|input| if let Input::Decision(entry) = input { Some(entry) } else { None })?;
        self.spend(part, graph.work() / 2)?;
        let mut end = 0;
        let is_kept = |(_, len, _): &&(String, usize, _)| {
            end += len;
            kept.partition_point(|&entry| entry < end)
                > kept.partition_point(|&entry| entry < end - len)
        };
        Ok(Integrand {
            state_dim: kept.len(),
            state_names: stage
                .drawn
                .after
                .iter()
                .filter(is_kept)
                .map(|(name, ..)| name.clone())
                .collect(),
            value_dim: outputs.len(),
            value: compile(&graph, outputs),
            in_inner,
            in_decision,
            terms: (compile(&graph, &terms), terms.len()),
            facts: Facts::of_all(outputs.iter().map(|id| valued.facts[id.index()])),
            takes_logs: valued.takes_logs,
            bounds: valued.bounds.clone(),
        })
    }
}
