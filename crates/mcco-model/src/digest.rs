//! What a fit is given in place of a wide state: the few numbers that the model's own formulas make of it.

use mcco_engine::{Columns, ColumnsMut, with_scratch};
use mcco_fit::{LEADERS, leaders};
use mcco_formula::{Arguments, Chance, Contest, Graph, Id, Input, Program};
use mcco_guided::NARROW;

/// The most terms that stand beside `inner`, and the most with the arguments of kinks.
const MOST_TERMS: [usize; 2] = [4, 6];
/// Contenders are also ranked after a draw that is so many deviations in their favour, since the wildest have the best chance.
const PUSH: f64 = 2.0;

pub(crate) struct Digest {
    /// It writes the user's features, the terms, and then the parts of each contest.
    program: Program,
    features: usize,
    terms: usize,
    /// The sign and the number of parts of each, and whether it is after a push.
    contests: Vec<(f64, usize, bool)>,
}

/// A graph that reads the entries of one layout, with some of its nodes.
pub(crate) type Formulas<'a> = (&'a Graph, &'a [Id]);

/// Runs a program for a fit. A term may belong to a branch that is not taken, and a true fault shows in the integrand.
pub(crate) fn write_terms(program: &Program, arguments: Arguments<'_>, mut out: ColumnsMut<'_>) {
    if program.run(arguments, Chance::None, out.view_mut()).is_err()
        || !mcco_simd::all_finite(out.as_mut_slice())
    {
        out.as_mut_slice().iter_mut().filter(|term| !term.is_finite()).for_each(|term| *term = 0.0);
    }
}

/// The counterparts in a `graph` of some formulas.
pub(crate) fn copied(graph: &mut Graph, (source, ids): Formulas<'_>) -> Vec<Id> {
    let own = graph.transplant(source, |_, _, _| None);
    ids.iter().map(|id| own[id.index()]).collect()
}

impl Digest {
    /// For a state that `keeps` these entries. The `values` are its own and later ones, and the next `draws` give each entry anew.
    /// A narrow state has no digest, unless it is mostly the parts of a contest.
    pub fn new(
        keeps: &[usize],
        features: Formulas<'_>,
        values: &[Formulas<'_>],
        draws: Option<Formulas<'_>>,
    ) -> Option<Self> {
        let mut graph = Graph::default();
        let features = copied(&mut graph, features);
        let outputs = Vec::from_iter(values.iter().flat_map(|own| copied(&mut graph, *own)));
        let is_known = |graph: &Graph, ids: &[Id]| {
            graph.reads(ids).iter().all(|input| match input {
                Input::State(entry) => keeps.binary_search(entry).is_ok(),
                other => matches!(other, Input::Stage | Input::Nudge(_)),
            })
        };
        let mut contests = graph.contests(&outputs);
        contests.retain(|own| is_known(&graph, &own.parts));
        if keeps.len() <= NARROW && contests.iter().all(|own| 2 * own.parts.len() < keeps.len()) {
            return None;
        }
        let mut terms = Vec::new();
        for (candidates, most) in
            [graph.state_terms(&outputs), graph.kinks(&outputs)].into_iter().zip(MOST_TERMS)
        {
            let is_part = |id: &Id| contests.iter().any(|own| own.parts.contains(id));
            for id in candidates.into_iter().take(8 * most) {
                if terms.len() < most
                    && !terms.contains(&id)
                    && !is_part(&id)
                    && is_known(&graph, &[id])
                {
                    terms.push(id);
                }
            }
        }
        terms.extend(graph.spread_of_sum(&terms.clone()));
        let column = |entry: usize| keeps.partition_point(|&kept| kept < entry);
        let mut all =
            Vec::from_iter(contests.iter().map(|own| (own.sign, own.parts.clone(), false)));
        for (contest, draws) in contests.iter().zip(draws.into_iter().cycle()) {
            let parts = pushed(&mut graph, contest, draws);
            if is_known(&graph, &parts)
                && differ(&graph, [&contest.parts, &parts], keeps.len(), column)
            {
                all.push((contest.sign, parts, true));
            }
        }
        let outputs = Vec::from_iter(
            features.iter().chain(&terms).chain(all.iter().flat_map(|own| &own.1)).copied(),
        );
        Some(Self {
            program: Program::compile(&graph, &outputs, column),
            features: features.len(),
            terms: terms.len(),
            contests: all
                .into_iter()
                .map(|(sign, parts, is_pushed)| (sign, parts.len(), is_pushed))
                .collect(),
        })
    }

    pub fn groups(&self) -> Vec<(String, usize)> {
        let contest = |&(sign, parts, is_pushed): &(f64, usize, bool)| {
            let [end, after] = [
                if sign > 0.0 { "largest" } else { "smallest" },
                if is_pushed { " after a lucky draw" } else { "" },
            ];
            (format!("the {end} of {parts} terms{after}"), LEADERS)
        };
        [("`features`".into(), self.features), ("terms of `value`".into(), self.terms)]
            .into_iter()
            .chain(self.contests.iter().map(contest))
            .collect()
    }

    pub fn write(&self, arguments: Arguments<'_>, inputs: ColumnsMut<'_>) {
        let (mut plain, mut rest) = inputs.split(self.features + self.terms);
        let width = plain.width() + self.contests.iter().map(|own| own.1).sum::<usize>();
        with_scratch(plain.rows(), width, |mut all| {
            write_terms(&self.program, arguments, all.view_mut());
            let (found, mut left) = all.view().split(plain.width());
            plain.as_mut_slice().copy_from_slice(found.as_slice());
            for (place, &(sign, count, _)) in self.contests.iter().enumerate() {
                let parts;
                (parts, left) = left.split(count);
                leaders(parts, sign, rest.view_mut().split(place * LEADERS).1.split(LEADERS).0);
            }
        });
    }
}

/// The parts of a contest after the next `draws` have gone its way.
fn pushed(graph: &mut Graph, contest: &Contest, (draws, entries): Formulas<'_>) -> Vec<Id> {
    let source = graph.clone();
    let drawn = graph.push(draws, PUSH * contest.sign);
    let own = graph.transplant(&source, |_, input, _| {
        if let Input::State(entry) = input { Some(drawn[entries[entry].index()]) } else { None }
    });
    contest.parts.iter().map(|id| own[id.index()]).collect()
}

/// Whether a push moves some parts more than others, where all entries are alike.
fn differ(
    graph: &Graph,
    parts: [&[Id]; 2],
    entries: usize,
    column: impl Fn(usize) -> usize,
) -> bool {
    let (state, mut found) = (vec![1.0; entries], vec![0.0; 2 * parts[0].len()]);
    let mut arguments = Arguments::of(Columns::single(&state));
    arguments.stage = 2.0;
    write_terms(
        &Program::compile(graph, &parts.concat(), column),
        arguments,
        ColumnsMut::new(&mut found, 1, 2 * parts[0].len()),
    );
    let (before, after) = found.split_at(parts[0].len());
    let moves = Vec::from_iter(after.iter().zip(before).map(|(after, before)| after - before));
    moves.iter().any(|own| (own - moves[0]).abs() > 1e-6 * moves[0].abs())
}
