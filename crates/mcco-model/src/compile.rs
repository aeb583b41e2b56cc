//! From a model's graphs to the programs of its stages.

use crate::digest::{Digest, copied};
use std::collections::BTreeMap;
use std::convert::Infallible;
use std::rc::Rc;
use std::sync::Arc;

use mcco_engine::Summary;
use mcco_formula::{Density, Facts, Graph, Id, Input, Motion, Program, Range, Traced};

use crate::assemble::{Assembly, Forward, Layout, Memo, Outcome, Valued, range_of, state_entries};
use crate::effect::{Effect, Motions};
use crate::nest::{FormulaNest, Integrand, Jacobian, Margins, Sampler, Stage};
use crate::statement::{Part, Statement};

/// The most terms of the state that serve as features.
const MOST_TERMS: usize = 4;
/// The most margins of one formula. The last are kept, since they are made of those before.
const MOST_MARGINS: usize = 32;

/// A model after both passes.
pub(crate) struct Assembled<'a> {
    assembly: Assembly<'a>,
    forward: Vec<Forward>,
    valued: Vec<Rc<Valued>>,
    /// The entries that each state keeps: those that its value or the next draw needs.
    kept: Vec<Rc<Vec<usize>>>,
    /// If the outcomes of draws are held, how each of those entries still moves.
    held: Option<Vec<Motions>>,
}

/// The derivatives in the decision that a state carries after its own entries. Each is that of an entry in
/// a decision variable.
type Tangents = Rc<Vec<[usize; 2]>>;

/// The columns of a state. A graph numbers its entries as the layout does, and any others after those.
#[derive(Clone, Copy)]
struct View<'a> {
    kept: &'a [usize],
    entries: usize,
}

impl<'a> View<'a> {
    fn new(kept: &'a [usize], layout: &Layout) -> Self {
        Self { kept, entries: layout.iter().map(|(_, form)| form.size()).sum() }
    }

    fn column(self, entry: usize) -> usize {
        self.kept.partition_point(|&kept| kept < entry) + entry.saturating_sub(self.entries)
    }

    fn compile(self, graph: &Graph, outputs: &[Id]) -> Program {
        Program::compile(graph, outputs, |entry| self.column(entry))
    }

    /// The margins of the conditions in the `outputs` of a `part`, in a program that writes `leading` first.
    fn margins(self, graph: &mut Graph, part: Part, outputs: &[Id], leading: &[Id]) -> Margins {
        let all = graph.margins(outputs);
        let kept = &all[all.len().saturating_sub(MOST_MARGINS)..];
        if kept.is_empty() {
            return Margins::default();
        }
        let first = MOST_MARGINS
            * match part {
                Part::Draw(block) => 2 * block,
                Part::Value(block)
                | Part::Update(block)
                | Part::Features(block)
                | Part::Unknown(block, ..) => 2 * block + 1,
            };
        let names = (first..first + kept.len()).map(|name| name as u64).collect();
        Margins { program: self.compile(graph, &[leading, kept].concat()), names }
    }

    fn further(self, graph: &mut Graph, count: usize) -> Vec<Id> {
        graph.inputs(Input::State, self.entries..self.entries + count).entries
    }

    /// Where a backward sweep puts the derivative in an input: the state's columns, and then the nudges.
    fn adjoint(self, input: Input) -> Option<usize> {
        match input {
            Input::State(entry) if entry < self.entries => Some(self.column(entry)),
            Input::Nudge(entry) => Some(self.kept.len() + entry),
            _ => None,
        }
    }
}

impl<'a> Assembled<'a> {
    /// `nudged` names the parameters in which derivatives are to be taken.
    pub fn new(statement: &'a Statement, nudged: &'a [&'a str]) -> Outcome<Self> {
        Self::of(Assembly::new(statement, nudged))
    }

    pub fn of(assembly: Assembly<'a>) -> Outcome<Self> {
        let statement = assembly.statement;
        let forward = assembly.forward()?;
        let valued = assembly.backward(&forward)?;
        let kept = vec![Rc::default(); forward.len() + 1];
        let mut all = Self { assembly, forward, valued, kept, held: None };
        let mut memo = Memo::new();
        for index in (0..all.forward.len()).rev() {
            // With whole paths, what a name says of the future is known only from those.
            if statement.is_by_paths() && index + 1 < all.forward.len() {
                all.kept[index] = Rc::new((0..all.forward[index].drawn.entries.len()).collect());
                continue;
            }
            let valued = &all.valued[index];
            let next = all.forward.get(index + 1).map(|next| &next.drawn);
            let key = (all.value_key(index), next.map(Rc::as_ptr), all.kept[index + 1].clone());
            all.kept[index] = memo.or_make(key, || {
                let work = valued.graph.work() + next.map_or(0, |next| next.graph.work());
                all.assembly.spend(Part::Value(all.forward[index].block), work / 8)?;
                let mut entries: Vec<usize> =
                    state_entries(&valued.graph, all.outputs(index)).collect();
                entries.extend(
                    next.iter().flat_map(|next| state_entries(&next.graph, &all.drawn(index + 1))),
                );
                entries.extend(
                    next.iter().flat_map(|_| state_entries(&valued.features.0, &valued.features.1)),
                );
                entries.sort_unstable();
                entries.dedup();
                Outcome::Ok(Rc::new(entries))
            })?;
        }
        Ok(all)
    }

    /// Whether its stages take no other summaries than plain means.
    pub fn is_plain(&self) -> bool {
        self.valued.iter().all(|own| own.graph.summaries.is_empty())
    }

    fn gives_logs(&self, index: usize) -> bool {
        index > 0 && self.valued[index - 1].summary == Summary::LogMeanExp
    }

    /// Stages with one key have the same outputs.
    fn value_key(&self, index: usize) -> (*const Valued, bool) {
        (Rc::as_ptr(&self.valued[index]), self.gives_logs(index))
    }

    fn outputs(&self, index: usize) -> &[Id] {
        let Valued { logs, outputs, .. } = &*self.valued[index];
        logs.as_ref().filter(|_| self.gives_logs(index)).unwrap_or(outputs)
    }

    /// The new values of the kept entries.
    fn drawn(&self, index: usize) -> Vec<Id> {
        self.kept[index].iter().map(|&entry| self.forward[index].drawn.entries[entry]).collect()
    }

    fn kept_before(&self, index: usize) -> Rc<Vec<usize>> {
        index.checked_sub(1).map(|before| self.kept[before].clone()).unwrap_or_default()
    }

    /// Holds the outcomes of draws, so that the inputs that are `moved` move their densities instead.
    pub fn holding_draws(mut self, moved: fn(Input) -> bool) -> Result<Self, String> {
        self.held = Some(Vec::new());
        let Effect { jump, states, .. } = self.effect(moved);
        jump.map_or(Ok(Self { held: Some(states), ..self }), Err)
    }

    /// A stage's draws, and the density of those whose outcomes are held.
    fn draws(&self, index: usize) -> (Graph, Density) {
        let mut graph = self.forward[index].drawn.graph.clone();
        let density = self.held.as_ref().map(|_| {
            let before = index.checked_sub(1).map_or(&[][..], |own| &self.forward[own].ranges);
            let facts = graph.facts(|input| range_of(input, before, &[]));
            graph.hold_draws(&self.drawn(index), &facts)
        });
        (graph, density.unwrap_or_default())
    }

    /// What else than a stage's draws decides which of them are held, and which scores they have.
    fn holding_key(&self, index: usize) -> Option<(Rc<Vec<Range>>, Motions)> {
        let before = index.checked_sub(1)?;
        let motions = self.held.as_ref()?.get(before).cloned().unwrap_or_default();
        Some((self.forward[before].ranges.clone(), motions))
    }

    /// What the inputs that are `moved` do to the stages.
    pub fn effect(&self, moved: fn(Input) -> bool) -> Effect {
        let mut effect = Effect::default();
        let mut states = Vec::<Motions>::new();
        let trace = |graph: &Graph,
                     outputs: &[Id],
                     (kept, state): (&[usize], &[Motion]),
                     inner: &[Motion]| {
            let of_input = |input| match input {
                Input::State(entry) => {
                    kept.binary_search(&entry).map_or(Motion::default(), |place| state[place])
                }
                Input::Inner(entry) => {
                    inner.get(entry).map_or(Motion::default(), |own| own.averaged())
                }
                _ => Motion::of_input(moved(input)),
            };
            let is_read = graph.reads(outputs).into_iter().any(moved);
            Ok::<_, Infallible>(Rc::new((graph.trace(outputs, of_input), is_read)))
        };
        let mut note = |found: &(Traced, bool), index: usize, part: Part| {
            effect.note(found, index, part, self.assembly.script(part));
            found.0.outputs.clone()
        };
        let mut memo = Memo::new();
        for (index, Forward { block, drawn, .. }) in self.forward.iter().enumerate() {
            let (kept, before) =
                (self.kept_before(index), states.last().cloned().unwrap_or_default());
            let key = (Rc::as_ptr(drawn), kept.clone(), self.kept[index].clone(), before.clone());
            let Ok(found) = memo.or_make((key, self.holding_key(index)), || {
                trace(&self.draws(index).0, &self.drawn(index), (&kept, &before), &[])
            });
            states.push(Rc::new(note(&found, index, Part::Draw(*block))));
        }
        let mut inner = Vec::<Motion>::new();
        let mut memo = Memo::new();
        for (index, state) in states.iter().enumerate().rev() {
            let (graph, kept) = (&self.valued[index].graph, &self.kept[index]);
            let key = (self.value_key(index), kept.clone(), state.clone(), inner.clone());
            let Ok(found) =
                memo.or_make(key, || trace(graph, self.outputs(index), (kept, state), &inner));
            inner = note(&found, index, Part::Value(self.forward[index].block));
        }
        Effect { states, ..effect }
    }

    /// With `carries_tangents`, states also hold their derivatives in the decision.
    pub fn compile(&self, carries_tangents: bool) -> Outcome<FormulaNest> {
        let mut samplers = Memo::new();
        let mut integrands = Memo::new();
        let mut digests = Memo::new();
        let mut tangents = Tangents::default();
        let stage = |index: usize| {
            let own = &self.kept[index];
            let sampler = Rc::as_ptr(&self.forward[index].drawn);
            let key = (sampler, self.kept_before(index), own.clone(), tangents.clone());
            let sampler;
            (sampler, tangents) = samplers.or_make((key, self.holding_key(index)), || {
                self.sampler(index, carries_tangents.then_some(&tangents))
            })?;
            let key = (self.value_key(index), own.clone(), tangents.clone());
            let integrand = integrands.or_make(key, || self.integrand(index, &tangents))?;
            let sources = self.digested_stages(index);
            let next = self.forward.get(index + 1).map(|next| Rc::as_ptr(&next.drawn));
            let key =
                (Vec::from_iter(sources.iter().map(|&own| self.value_key(own))), own.clone(), next);
            let digest =
                digests.or_make(key, || Outcome::Ok(self.digest(index, &sources).map(Arc::new)))?;
            Ok(Stage { sampler, integrand, digest })
        };
        let stages: Vec<Stage> = (0..self.forward.len()).map(stage).collect::<Outcome<_>>()?;
        Ok(FormulaNest { stages, start: self.assembly.statement.decision.start() })
    }

    /// The stages whose values say what matters in this one's state: itself, the next of another block, and the last. All have its names.
    /// There are none if it is too narrow to digest.
    fn digested_stages(&self, index: usize) -> Vec<usize> {
        if self.kept[index].len() < 3 || self.assembly.statement.is_by_paths() {
            return Vec::new();
        }
        let Forward { block, drawn, .. } = &self.forward[index];
        let is_alike = |&own: &usize| {
            Rc::ptr_eq(&self.forward[own].drawn, drawn)
                || self.forward[own].drawn.after == drawn.after
        };
        let others = || {
            (index..self.forward.len())
                .take_while(is_alike)
                .filter(|&own| self.forward[own].block != *block)
        };
        let mut stages =
            Vec::from_iter([index].into_iter().chain(others().next()).chain(others().last()));
        stages.dedup_by_key(|own| self.forward[*own].block);
        stages
    }

    fn digest(&self, index: usize, sources: &[usize]) -> Option<Digest> {
        let next = &self.forward.get(index + 1).filter(|_| !sources.is_empty())?.drawn;
        let values =
            Vec::from_iter(sources.iter().map(|&own| (&self.valued[own].graph, self.outputs(own))));
        let (graph, features) = &self.valued[index].features;
        Digest::new(
            &self.kept[index],
            (graph, features),
            &values,
            (next.after == next.before).then_some((&next.graph, &next.entries)),
        )
    }

    fn slopes(
        &self,
        part: Part,
        graph: &mut Graph,
        outputs: &[Id],
        wanted: impl Fn(Input) -> Option<usize>,
    ) -> Outcome<Vec<([usize; 2], Id)>> {
        let excess = "this stage has too many slopes: about 1,000,000 are allowed";
        graph.slopes(outputs, wanted).map_or_else(|| self.assembly.fault(part, excess), Ok)
    }

    /// The slopes in the decision: those of the formulas, and those that the state brings along.
    fn decision_slopes(
        &self,
        part: Part,
        graph: &mut Graph,
        outputs: &[Id],
        view: View<'_>,
        tangents: &[[usize; 2]],
    ) -> Outcome<Vec<([usize; 2], Id)>> {
        let own = self.slopes(part, graph, outputs, |input| {
            if let Input::Decision(entry) = input { Some(entry) } else { None }
        })?;
        let of_entry = |entry: usize| {
            tangents.partition_point(|tangent| tangent[0] < entry)
                ..tangents.partition_point(|tangent| tangent[0] <= entry)
        };
        let in_state = self.slopes(part, graph, outputs, |input| {
            if let Input::State(entry) = input {
                (!of_entry(entry).is_empty()).then_some(entry)
            } else {
                None
            }
        })?;
        let carried = view.further(graph, tangents.len());
        let one = graph.constant(1.0);
        let mut terms: BTreeMap<[usize; 2], Vec<(Id, Id)>> =
            own.into_iter().map(|(place, slope)| (place, vec![(one, slope)])).collect();
        for ([output, entry], slope) in in_state {
            self.assembly.spend(part, 4 * of_entry(entry).len())?;
            of_entry(entry).for_each(|k| {
                terms.entry([output, tangents[k][1]]).or_default().push((slope, carried[k]))
            });
        }
        Ok(terms.into_iter().map(|(place, terms)| (place, graph.weighted_sum(terms))).collect())
    }

    /// The slopes of the weighted outputs in the state and the nudges, if there are any nudges.
    fn adjoints(
        &self,
        part: Part,
        graph: &mut Graph,
        pairs: impl Iterator<Item = (Id, Id)>,
        view: View<'_>,
    ) -> Outcome<(Vec<[usize; 2]>, Vec<Id>)> {
        if self.assembly.nudged.is_empty() || self.assembly.moves.is_some() {
            return Ok(Default::default());
        }
        let total = graph.weighted_sum(pairs);
        Ok(self.slopes(part, graph, &[total], |input| view.adjoint(input))?.into_iter().unzip())
    }

    fn sampler(
        &self,
        index: usize,
        tangents: Option<&Tangents>,
    ) -> Outcome<(Arc<Sampler>, Tangents)> {
        let Forward { block, drawn, .. } = &self.forward[index];
        let parents = self.kept_before(index);
        let part = Part::Draw(*block);
        let view = View::new(&parents, &drawn.before);
        let (mut graph, density) = self.draws(index);
        let mut outputs = self.drawn(index);
        self.assembly.spend(part, graph.work() / 4)?;
        let slopes = tangents.map_or(Ok(Vec::new()), |tangents| {
            self.decision_slopes(part, &mut graph, &outputs, view, tangents)
        })?;
        let mut backwards = graph.clone();
        let weights = backwards.inputs(Input::Inner, 0..outputs.len()).entries;
        let weighted = weights.into_iter().zip(outputs.iter().copied());
        let (places, adjoints) = self.adjoints(part, &mut backwards, weighted, view)?;
        outputs.extend(slopes.iter().map(|(_, slope)| *slope));
        outputs.extend(backwards.replay_draws(&adjoints, |k| Input::State(view.entries + k)));
        let motions = self.holding_key(index).map(|own| own.1).unwrap_or_default();
        let moves = |&column: &usize| motions.get(column).is_none_or(|own| own.moves);
        let Some(scores) = graph.scores(&density, |input| view.adjoint(input).filter(moves)) else {
            return self.assembly.fault(part, "this stage has too many scores");
        };
        outputs.extend(scores.iter().map(|own| own.1));
        let stated = &self.assembly.statement.blocks[*block];
        let hidden = crate::hidden::entries(&drawn.after, stated);
        let sampler = Sampler {
            scores: scores.iter().map(|own| own.0).collect(),
            margins: view.margins(&mut graph, part, &self.drawn(index), &outputs),
            program: view.compile(&graph, &outputs),
            needs_paths: !stated.observed.is_empty() || !stated.hidden.is_empty(),
            known: (0..self.kept[index].len())
                .filter(|&own| hidden[self.kept[index][own]].is_none())
                .collect(),
            width: outputs.len(),
            tangents: slopes.iter().map(|(place, _)| *place).collect(),
            pull_back: Jacobian { program: view.compile(&backwards, &adjoints), places },
        };
        let carried =
            sampler.tangents.iter().map(|&[output, variable]| [self.kept[index][output], variable]);
        let carried = Rc::new(carried.collect());
        Ok((Arc::new(sampler), carried))
    }

    fn integrand(&self, index: usize, tangents: &[[usize; 2]]) -> Outcome<Arc<Integrand>> {
        let Forward { block, drawn, .. } = &self.forward[index];
        let valued = &self.valued[index];
        let outputs = self.outputs(index);
        let part = Part::Value(*block);
        let view = View::new(&self.kept[index], &drawn.after);
        let mut graph = valued.graph.clone();
        let mut terms = graph.state_terms(outputs);
        if let [term] = terms[..] {
            terms.extend(graph.spread_of_sum(&[term]));
        }
        terms.truncate(if view.kept.len() > 1 { MOST_TERMS } else { 0 });
        if index + 1 < self.forward.len() {
            terms.extend(copied(&mut graph, (&valued.features.0, &valued.features.1)));
        }
        let in_inner = self.slopes(part, &mut graph, outputs, |input| {
            if let Input::Inner(entry) = input { Some(entry) } else { None }
        })?;
        let in_decision = self.decision_slopes(part, &mut graph, outputs, view, tangents)?;
        let weights = view.further(&mut graph, outputs.len());
        let weighted = weights.into_iter().zip(outputs.iter().copied());
        let (places, adjoints) = self.adjoints(part, &mut graph, weighted, view)?;
        self.assembly.spend(part, graph.work() / 2)?;
        let margins = view.margins(&mut graph, part, outputs, &[]);
        let with_values = |slopes: Vec<([usize; 2], Id)>| {
            let (places, slopes): (_, Vec<Id>) = slopes.into_iter().unzip();
            Jacobian { program: view.compile(&graph, &[outputs, &slopes].concat()), places }
        };
        let names = drawn.after.iter().flat_map(|(name, form)| {
            (0..form.size()).map(move |place| (name, (form.size() > 1).then_some(place)))
        });
        let kept = names.enumerate().filter(|(entry, _)| view.kept.binary_search(entry).is_ok());
        Ok(Arc::new(Integrand {
            state: kept.map(|(_, (name, place))| (name.clone(), place)).collect(),
            lengths: drawn.after.iter().map(|(name, form)| (name.clone(), form.size())).collect(),
            value_dim: outputs.len(),
            value: view.compile(&graph, outputs),
            in_inner: with_values(in_inner),
            in_decision: with_values(in_decision),
            pull_back: Jacobian { program: view.compile(&graph, &adjoints), places },
            terms: (view.compile(&graph, &terms), terms.len()),
            facts: Facts::of_all(outputs.iter().map(|id| valued.facts[id.index()])),
            summary: valued.summary,
            bounds: valued.bounds.clone(),
            margins,
        }))
    }
}
