//! From a model's scripts to a graph for each draw and each value.
//!
//! Lengths and ranges of names flow forwards through the draws, and those of inner values backwards
//! through the values. A stage that meets what an earlier one met takes over that one's work, so a
//! repeated stage or block is handled once.

use std::collections::BTreeMap;
use std::rc::Rc;

use mcco_engine::Summary;
use mcco_formula::{Facts, Fault, Form, Graph, Id, Input, Program, Range, Scope, Script, Value};

use crate::hidden;
use crate::statement::{Block, Part, Statement};

/// All stages together may take this many times the work of one.
const STAGES_OF_WORK: usize = 3;
/// A long nest must stay open to the guided estimator, so in it only the last nest takes logarithms.
const SHORT_NEST: usize = 4;
const MOST_FEATURES: usize = 50;

pub(crate) type Outcome<T> = Result<T, (Part, Fault)>;

/// Each name with its form. Their entries are numbered in this order.
pub(crate) type Layout = Vec<(String, Form)>;

pub(crate) type Names = BTreeMap<String, Value>;

/// The names of a layout as the entries of the state.
pub(crate) fn inputs(layout: &Layout, graph: &mut Graph) -> Names {
    let mut first = 0;
    let named = |(name, form): &(String, Form)| {
        first += form.size();
        (
            name.clone(),
            graph.inputs(Input::State, first - form.size()..first).with_form(form.clone()),
        )
    };
    layout.iter().map(named).collect()
}

/// The entries of the state that these outputs read.
pub(crate) fn state_entries(graph: &Graph, outputs: &[Id]) -> impl Iterator<Item = usize> + use<> {
    let entry = |input| if let Input::State(entry) = input { Some(entry) } else { None };
    graph.reads(outputs).into_iter().filter_map(entry)
}

pub(crate) struct Drawn {
    pub graph: Graph,
    pub before: Layout,
    pub after: Layout,
    /// The new value of each entry.
    pub entries: Vec<Id>,
}

/// A stage after the forward pass.
pub(crate) struct Forward {
    pub block: usize,
    pub drawn: Rc<Drawn>,
    pub ranges: Rc<Vec<Range>>,
}

/// What a stage's value shows to the stage above.
#[derive(Clone, PartialEq)]
struct Below {
    ranges: Vec<Range>,
    form: Form,
    /// Whether it should rather give logarithms, and can.
    offers_logs: bool,
}

pub(crate) struct Valued {
    pub graph: Graph,
    pub outputs: Vec<Id>,
    pub logs: Option<Vec<Id>>,
    /// What the user offers the fit.
    pub features: (Graph, Vec<Id>),
    pub summary: Summary,
    pub facts: Vec<Facts>,
    /// Where its true inner values lie.
    pub bounds: Vec<Range>,
    shown: Below,
}

/// What was made so far, and from what.
pub(crate) struct Memo<K, V>(Vec<(K, V)>);

impl<K: PartialEq, V: Clone> Memo<K, V> {
    pub fn new() -> Self {
        Self(Vec::new())
    }

    pub fn or_make<E>(&mut self, key: K, make: impl FnOnce() -> Result<V, E>) -> Result<V, E> {
        if let Some((_, made)) = self.0.iter().rfind(|(own, _)| *own == key) {
            return Ok(made.clone());
        }
        let made = make()?;
        self.0.push((key, made.clone()));
        Ok(made)
    }
}

pub(crate) struct Assembly<'a> {
    pub statement: &'a Statement,
    /// The parameters in which derivatives are to be taken.
    pub nudged: &'a [&'a str],
    /// If these are given, each of their entries is moved by so much instead.
    pub moves: Option<&'a [f64]>,
    work: std::cell::Cell<usize>,
}

pub(crate) fn range_of(input: Input, states: &[Range], inner: &[Range]) -> Range {
    match input {
        Input::State(entry) => states[entry],
        Input::Inner(entry) => inner.get(entry).copied().unwrap_or(Range::ALL),
        Input::Nudge(_) => Range::new(0.0, 0.0),
        Input::Stage => Range::new(1.0, mcco_oracle::check::MAX_STAGES as f64),
        _ => Range::ALL,
    }
}

impl<'a> Assembly<'a> {
    pub fn new(statement: &'a Statement, nudged: &'a [&'a str]) -> Self {
        Self { statement, nudged, moves: None, work: 0.into() }
    }

    pub fn moved_by(self, moves: &'a [f64]) -> Self {
        Self { moves: Some(moves), ..self }
    }

    pub fn script(&self, part: Part) -> Option<&'a Script> {
        let blocks = &self.statement.blocks;
        match part {
            Part::Draw(block) => Some(&blocks[block].draw),
            Part::Value(block) => Some(&blocks[block].value),
            Part::Update(block) => blocks[block].update.as_ref(),
            Part::Features(block) => blocks[block].features.as_ref(),
            Part::Unknown(..) => None,
        }
    }

    pub fn fault<T>(&self, part: Part, message: impl Into<String>) -> Outcome<T> {
        Err((
            part,
            Fault::new(&self.script(part).map_or(0..0, |script| script.ending().0), message),
        ))
    }

    pub fn spend(&self, part: Part, work: usize) -> Outcome<()> {
        self.work.set(self.work.get() + work);
        if self.work.get() > STAGES_OF_WORK * Graph::MAX_WORK {
            return self.fault(part, "the model is too large: its distinct stages may touch about 5,000,000 entries of vectors in all");
        }
        Ok(())
    }

    /// Why a name that the model has elsewhere means nothing in this part.
    fn excuse(&self, part: Part, name: &str) -> Option<String> {
        let blocks = &self.statement.blocks;
        let assigns = |script: &Script| script.targets().any(|(target, _)| target == name);
        Some(match () {
            () if name.eq_ignore_ascii_case("next")
                && !blocks.iter().flat_map(Block::names).any(|own| own == name) =>
            {
                format!(
                    "`next` cannot be used in {}: it is the next stage's value. Use it in `value`, inside `expect`, `quantile` or `cvar`",
                    part.place()
                )
            }
            () if name.eq_ignore_ascii_case("inner") => format!(
                "`inner` cannot be used in {}: it is the mean of what is drawn later. Use it in `value`",
                part.place()
            ),
            () if blocks.iter().flat_map(Block::unknowns).any(|own| own.name == name) => format!(
                "`{name}` is read before it is chosen. The order in a stage is `draw`, the choice, `update` and `value`"
            ),
            () if blocks.iter().flat_map(Block::names).any(|own| own == name) => format!(
                "`{name}` is read before it is drawn. Give it a first value in an earlier line or stage"
            ),
            () if self.script(part).is_some_and(assigns) => {
                format!("`{name}` is read before it is assigned")
            }
            () if blocks.iter().any(|block| assigns(&block.value)) => format!(
                "`{name}` is local to the `value` that assigns it. To keep it, assign it in `draw`"
            ),
            () => return None,
        })
    }

    /// Runs a script on the names that `state` gives. Returns the names after it, and its result.
    /// Without `inner`, a value gets the terminal one.
    pub fn run(
        &self,
        part: Part,
        state: impl FnOnce(&mut Graph) -> Names,
        inner: Option<Value>,
        graph: &mut Graph,
    ) -> Outcome<(Names, Option<Value>)> {
        if let Some((name, span)) = self
            .script(part)
            .into_iter()
            .flat_map(Script::targets)
            .find(|(name, _)| self.is_decision(name))
            && !matches!(part, Part::Value(_) | Part::Features(_))
        {
            let verb = if let Part::Draw(_) = part { "drawn" } else { "updated" };
            return Err((
                part,
                Fault::new(span, format!("`{name}` is a decision, so it cannot be {verb}")),
            ));
        }
        let found = self.in_scope(part, state, inner, graph, |graph, scope| {
            let result = self.script(part).map_or(Ok(None), |script| graph.run(script, scope))?;
            Ok((std::mem::take(&mut scope.names), result))
        })?;
        self.spend(part, graph.work()).map(|()| found)
    }

    pub fn is_decision(&self, name: &str) -> bool {
        self.statement.decision.0.iter().any(|variable| variable.name == name)
    }

    /// Lends `work` all that the formulas of a part may read.
    pub fn in_scope<T>(
        &self,
        part: Part,
        state: impl FnOnce(&mut Graph) -> Names,
        inner: Option<Value>,
        graph: &mut Graph,
        work: impl FnOnce(&mut Graph, &mut Scope<'_>) -> Result<T, Fault>,
    ) -> Outcome<T> {
        let excuse = |name: &str| self.excuse(part, name);
        let scope = self.statement.scope(self.nudged, self.moves, graph);
        let mut scope = scope.or_else(|fault| self.fault(part, fault.message))?;
        if let Part::Value(_) = part {
            let inner = inner
                .map_or_else(|| self.statement.terminal.lower(graph, &mut scope), Ok)
                .or_else(|fault| self.fault(part, fault.message))?;
            scope.built_in.extend([("next", graph.next_of(&inner)), ("inner", inner)]);
        }
        scope.no_draws = match part {
            Part::Draw(_) => None,
            Part::Value(_) => Some("which belongs in `draw`, not in `value`"),
            Part::Features(_) => Some("which belongs in `draw`, not in `features`"),
            Part::Update(_) => Some("which belongs in `draw`, not in `update`"),
            Part::Unknown(..) => Some("which belongs in `draw`, not in a bound"),
        };
        scope.excuse = &excuse;
        scope.symbols.extend(self.statement.decision.places().map(|(variable, place)| {
            (variable.name.clone(), graph.inputs(Input::Decision, place))
        }));
        scope.built_in.insert("stage", graph.inputs(|_| Input::Stage, 0..1));
        scope.names = state(graph);
        if let (Part::Draw(block), Some(_)) = (part, &self.statement.data) {
            // A sampler has no inner values, so the observed columns take their place.
            let mut first = 0;
            for (name, len) in &self.statement.blocks[block].observed {
                scope.names.insert(name.clone(), graph.inputs(Input::Inner, first..first + len));
                first += len;
            }
        }
        work(graph, &mut scope).map_err(|fault| (part, fault))
    }

    pub fn forward(&self) -> Outcome<Vec<Forward>> {
        let mut stages = Vec::<Forward>::new();
        let mut known_ranges = Memo::new();
        let mut draws = Memo::new();
        for &block in &self.statement.order {
            let layout = stages.last().map(|last| last.drawn.after.clone()).unwrap_or_default();
            let drawn =
                draws.or_make((block, layout.clone()), || self.draw(block, layout).map(Rc::new))?;
            let before = stages.last().map(|last| last.ranges.clone()).unwrap_or_default();
            let ranges = known_ranges.or_make((Rc::as_ptr(&drawn), before.clone()), || {
                self.spend(Part::Draw(block), drawn.graph.work() / 8)?;
                let facts = drawn.graph.facts(|input| range_of(input, &before, &[]));
                Outcome::Ok(Rc::new(Vec::from_iter(
                    drawn.entries.iter().map(|id| facts[id.index()].range.coarse()),
                )))
            })?;
            stages.push(Forward { block, drawn, ranges });
        }
        Ok(stages)
    }

    pub fn draw(&self, block: usize, before: Layout) -> Outcome<Drawn> {
        let part = Part::Draw(block);
        let mut graph = Graph::default();
        let (names, None) = self.run(part, |graph| inputs(&before, graph), None, &mut graph)?
        else {
            return self.fault(part, "each line of `draw` must be `name = formula`");
        };
        let after = names.iter().map(|(name, own)| (name.clone(), own.form.clone()));
        let after = after.collect();
        Ok(Drawn {
            graph,
            before,
            after,
            entries: names.into_values().flat_map(|value| value.entries).collect(),
        })
    }

    pub fn backward(&self, forward: &[Forward]) -> Outcome<Vec<Rc<Valued>>> {
        let mut stages = Vec::<Rc<Valued>>::new();
        let mut memo = Memo::new();
        for (index, stage) in forward.iter().enumerate().rev() {
            // A certain first stage meets only the mean of all trees.
            let is_root = index == 0
                && Program::compile(&stage.drawn.graph, &stage.drawn.entries, |entry| entry)
                    .outcomes()
                    == Some(1);
            let may_take_logs = !is_root
                && !self.statement.is_by_paths()
                && (forward.len() <= SHORT_NEST && self.nudged.is_empty()
                    || index + 2 == forward.len());
            let below = stages.last().map(|next| Below {
                offers_logs: next.shown.offers_logs && may_take_logs,
                ..next.shown.clone()
            });
            let key = (Rc::as_ptr(&stage.drawn), stage.ranges.clone(), below.clone());
            let make = || {
                let found = self.value(stage, below.clone(), forward.len());
                let is_sound = |found: &Outcome<Valued>| {
                    found.as_ref().is_ok_and(|own| index > 0 || own.outputs.len() == 1)
                };
                // Version 0.1.1 gave the mean of a matrix as one long vector, and files may index it so.
                let flat = below.filter(|own| own.form.dims.len() == 2 && !is_sound(&found)).map(
                    |mut own| {
                        own.form.dims = vec![own.ranges.len()];
                        self.value(stage, Some(own), forward.len())
                    },
                );
                flat.filter(is_sound).unwrap_or(found).map(Rc::new)
            };
            stages.push(memo.or_make(key, make)?);
        }
        stages.reverse();
        match stages[0].outputs.len() {
            len @ 2.. if self.statement.is_by_paths() => self.fault(
                Part::Value(0),
                format!("the first stage's value has length {len}, but with `data` or `hidden` it must be one number"),
            ),
            _ => Ok(stages),
        }
    }

    /// The `features` of a block, as formulas of this layout.
    pub fn features(&self, block: usize, layout: &Layout) -> Outcome<(Graph, Vec<Id>)> {
        let (part, mut graph) = (Part::Features(block), Graph::default());
        if self.script(part).is_none() {
            return Ok((graph, Vec::new()));
        }
        let Some(Value { entries, .. }) =
            self.run(part, |graph| inputs(layout, graph), None, &mut graph)?.1
        else {
            return self.fault(
                part,
                "`features` must end with a formula alone, such as `concat(max(s), mean(s))`",
            );
        };
        if entries.len() > MOST_FEATURES {
            return self.fault(part, format!("these are {} features, but at most {MOST_FEATURES} are allowed. The fit sees the state itself anyway", entries.len()));
        }
        if !graph.summaries.is_empty()
            || graph.reads(&entries).iter().any(|input| matches!(input, Input::Decision(_)))
        {
            return self.fault(part, "`features` may read only names, parameters and `stage`, and no decision or summary");
        }
        Ok((graph, entries))
    }

    /// Refuses a `result` that no stage can have as its value.
    pub fn check_value(
        &self,
        part: Part,
        graph: &mut Graph,
        result: Option<Value>,
        is_last: bool,
    ) -> Outcome<Value> {
        let Some(mut value) = result else {
            return self.fault(part, "`value` must end with a formula alone, which is its result");
        };
        if graph.reads(&value.entries).iter().any(|input| matches!(input, Input::Next(_))) {
            return self.fault(part, "`next` is still random, so it may stand only inside `expect`, `quantile` or `cvar`. Its mean is `inner`");
        }
        if is_last {
            graph.with_certain_next(&mut value.entries);
        }
        if let Some(bad) = value
            .entries
            .iter()
            .find_map(|&id| graph.number(id).filter(|number| !number.is_finite()))
        {
            let place =
                if is_last { " at the last stage, where `inner` is `terminal`" } else { "" };
            return self.fault(part, format!("this is always {bad}{place}"));
        }
        if value.entries.is_empty() {
            return self.fault(part, "the value is an empty vector");
        }
        // A mean of truths is a number.
        value.form.is_mask = false;
        Ok(value)
    }

    /// Refuses formulas that read a hidden name.
    fn check_known(
        &self,
        part: Part,
        stage: &Forward,
        (graph, outputs): (&Graph, &[Id]),
    ) -> Outcome<()> {
        let hidden = hidden::entries(&stage.drawn.after, &self.statement.blocks[stage.block]);
        state_entries(graph, outputs).find_map(|entry| hidden[entry]).map_or(Ok(()), |name| {
            let place = part.place();
            self.fault(
                part,
                format!(
                    "`{name}` is hidden at this stage, so {place} may not read it. Only draws may"
                ),
            )
        })
    }

    fn value(&self, stage: &Forward, below: Option<Below>, stages: usize) -> Outcome<Valued> {
        let part = Part::Value(stage.block);
        let mut graph = Graph::default();
        let is_last = below.is_none();
        let inner = below.as_ref().map(|below| {
            graph.inputs(Input::Inner, 0..below.ranges.len()).with_form(below.form.clone())
        });
        let advise = |(part, mut fault): (Part, Fault)| {
            if is_last
                && fault.message.contains("for a length of")
                && self.script(part).is_some_and(|script| script.canonical().contains("inner ["))
            {
                fault.message += &format!(". At stage {stages}, the last, `inner` is `terminal`");
            }
            (part, fault)
        };
        let result = self
            .run(part, |graph| inputs(&stage.drawn.after, graph), inner, &mut graph)
            .map_err(advise)?
            .1;
        let Value { entries: mut outputs, form, .. } =
            self.check_value(part, &mut graph, result, is_last)?;
        let features = self.features(stage.block, &stage.drawn.after)?;
        self.check_known(part, stage, (&graph, &outputs))?;
        self.check_known(Part::Features(stage.block), stage, (&features.0, &features.1))?;
        let (mut bounds, offers_logs) =
            below.map(|own| (own.ranges, own.offers_logs)).unwrap_or_default();
        // Estimates of the inner values may lie anywhere, and only true ones within their bounds.
        let facts_within = |graph: &Graph, inner: &[Range]| {
            graph.facts(|input| range_of(input, &stage.ranges, inner))
        };
        let true_facts = facts_within(&graph, &bounds);
        let ranges: Vec<Range> =
            outputs.iter().map(|id| true_facts[id.index()].range.coarse()).collect();
        let in_logs =
            offers_logs.then(|| graph.of_inner_logarithms(&outputs, &true_facts)).flatten();
        let summary = if in_logs.is_some() { Summary::LogMeanExp } else { Summary::Mean };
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
            shown: Below { ranges, form, offers_logs: logs.is_some() },
            features,
            graph,
            outputs,
            logs,
            summary,
            bounds,
        })
    }
}
