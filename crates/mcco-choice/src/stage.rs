//! A model as programs.
//!
//! A stage draws what is *known* at its choice. The choice then leaves what is *kept* for later stages: first the
//! *outer* entries, which no choice has ever moved, and then the *controlled* ones.

use std::fmt;
use std::sync::Arc;

use mcco_engine::{
    Columns, ColumnsMut, Error, Formula, Nodes, NoiseLayout, Shape, Summaries, check,
};
use mcco_formula::{Arguments, Chance, Graph, Input, Program};

/// With more controlled entries than this, no grid is laid over them.
pub const MOST_AXES: usize = 2;
/// No path of an endless model is longer.
pub(crate) const MOST_STAGES: usize = 20_000;
/// Paths of an endless problem are shown until the discount is e to the minus this.
pub const SHOWN_POWER: f64 = 3.0;

#[derive(Clone)]
pub struct Staged {
    pub stages: Vec<Stage>,
    pub cycle: Option<Cycle>,
    /// The model's `[decision]`, which stays as it is.
    pub start: Vec<f64>,
    /// What is known at the first choice, if that is not drawn.
    pub given: Option<Vec<f64>>,
}

/// The last stages, where they repeat for ever.
#[derive(Clone, Copy, Debug)]
pub struct Cycle {
    /// The first stage of the endless part. Its early rounds may differ in what they keep, so the round that repeats may `start` later.
    pub first: usize,
    pub start: usize,
    /// The most that is left of a change of the values one round earlier.
    pub factor: f64,
}

#[derive(Clone)]
pub struct Stage {
    /// Its place in the whole model.
    pub index: usize,
    pub draws: Arc<Draws>,
    pub choice: Arc<Choice>,
    pub listing: Arc<Listing>,
    /// 1 if a better choice raises the first stage's value, −1 if it lowers that, and 0 without a choice.
    pub side: f64,
    /// What is proven of its values as functions of the next stage's, and whether they take any inner values.
    pub shape: Shape,
    pub is_total: bool,
    /// In an endless part, the most that is left here of a change of the next stage's values.
    pub factor: f64,
    /// The most choices that it can have in any state, if they are whole numbers.
    pub combinations: Option<f64>,
}

/// A name, or one entry of it.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub name: String,
    pub place: Option<usize>,
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)?;
        self.place.map_or(Ok(()), |place| write!(f, "[{place}]"))
    }
}

pub struct Draws {
    /// From what was kept to what is known.
    pub whole: Program,
    /// The same in two steps, so that many controlled states can meet one noise. The first reads the outer
    /// entries and writes so many columns. The second reads the controlled ones, and then those columns.
    pub shared: (Program, usize),
    pub own: Program,
}

/// All that follows a stage's draws.
#[derive(Clone)]
pub struct Choice {
    /// 1 to maximise, −1 to minimise, and 0 if nothing is chosen.
    pub sense: f64,
    pub variables: Vec<Variable>,
    pub known: Vec<Entry>,
    pub kept: Vec<Entry>,
    /// The numbers of outer entries, of inner values and of values.
    pub outer: usize,
    pub inner: usize,
    pub values: usize,
    /// From what is known to so many columns, the setting: the outer entries, the lower and the upper bounds, and
    /// all else that the choice leaves alone.
    pub prepare: (Program, usize),
    /// These read the setting and then the choice. They give the controlled entries, and the values.
    pub moves: Program,
    pub value: Program,
    /// The value and its slopes in the choice. One inner value is followed by its slopes in the controlled entries.
    pub gradient: Option<Program>,
    pub ridges: Vec<Ridge>,
    pub has_jumps: bool,
    pub is_smooth: bool,
    /// These read what is kept, the fitted values, what is known and the choice. They give the values, and those
    /// with all their slopes in the inner values.
    pub integrand: Program,
    pub with_slopes: Program,
    /// The summaries that it takes beyond the means, which come first among its inner values. Their programs read what is kept.
    pub formulas: Vec<Formula>,
    pub arguments: Vec<Program>,
}

/// One chosen number.
#[derive(Clone)]
pub struct Variable {
    pub entry: Entry,
    pub is_whole: bool,
    /// It writes numbers that are 0 where the value bends, and each has a flag for a jump.
    pub bends: (Program, Vec<bool>),
}

/// A number that two variables move, and along whose levels the value may have a crest.
#[derive(Clone)]
pub struct Ridge {
    pub level: Program,
    pub pair: [usize; 2],
}

/// The same stage with all its names, needed or not.
pub struct Listing {
    /// From the names after the stage before to those after the draws, and from those and the choice to those after it.
    pub draws: Program,
    pub update: Program,
    pub drawn: Vec<Entry>,
    pub after: Vec<Entry>,
    /// Which of the drawn entries are the known ones.
    pub known: Vec<usize>,
}

impl Draws {
    /// How the whole program reads its noise.
    pub(crate) fn layout(&self) -> NoiseLayout {
        NoiseLayout::by_coordinate(
            self.whole.noise(),
            self.whole.outcomes().map(|count| count as u32),
        )
    }
}

impl Stage {
    pub fn is_affine(&self) -> bool {
        self.shape.convex
            && self.shape.concave
            && self.shape.nondecreasing
            && self.choice.formulas.is_empty()
    }
}

impl Choice {
    /// The same, but worth its one inner value.
    fn worth_inner(&self) -> Self {
        let mut graph = Graph::default();
        let outputs = [graph.inputs(Input::Inner, 0..1).entries[0], graph.constant(1.0)];
        let [value, with_slopes] =
            [&outputs[..1], &outputs].map(|own| Program::compile(&graph, own, |entry| entry));
        Self { values: 1, integrand: value.clone(), value, with_slopes, ..self.clone() }
    }

    /// Whether it chooses nothing and has one inner value, so that this is its whole rule.
    pub fn only_waits(&self) -> bool {
        self.variables.is_empty() && self.inner == 1
    }

    pub fn controlled(&self) -> usize {
        self.kept.len() - self.outer
    }
}

impl Staged {
    /// The stages from this one on, where what is `known` at the first is given. If that [only waits](Choice::only_waits), it is worth its inner value.
    pub fn starting_at(&self, stage: usize, known: &[f64]) -> Self {
        let mut graph = Graph::default();
        let numbers = Vec::from_iter(known.iter().map(|&number| graph.constant(number)));
        let compile = |outputs| Program::compile(&graph, outputs, |entry| entry);
        let draws =
            Draws { whole: compile(&numbers), shared: (compile(&[]), 0), own: compile(&numbers) };
        let stage = self.at(&[]).place(stage);
        let mut stages = self.stages[stage..].to_vec();
        stages[0].draws = Arc::new(draws);
        if stages[0].choice.only_waits() {
            stages[0].choice = Arc::new(stages[0].choice.worth_inner());
            (stages[0].shape, stages[0].is_total) =
                (Shape::default().convex().concave().nondecreasing(), true);
        }
        let cycle = self.cycle.map(|cycle| {
            match cycle.start.checked_sub(stage).filter(|start| *start > 0) {
                Some(start) => Cycle { first: cycle.first.saturating_sub(stage), start, ..cycle },
                None => {
                    let start = stages.len();
                    stages.extend_from_slice(&self.stages[cycle.start..]);
                    Cycle { first: 0, start, ..cycle }
                }
            }
        });
        Self { stages, cycle, start: self.start.clone(), given: Some(known.to_vec()) }
    }

    pub fn has_choices(&self) -> bool {
        self.at(&[]).has_choices()
    }

    pub fn at<'a>(&'a self, decision: &'a [f64]) -> Model<'a> {
        Model {
            stages: &self.stages,
            cycle: self.cycle,
            len: self.stages.len(),
            decision,
            nudges: &[],
        }
    }
}

/// Stages at one decision, with their parameters moved by these nudges.
#[derive(Clone, Copy)]
pub struct Model<'a> {
    pub stages: &'a [Stage],
    pub cycle: Option<Cycle>,
    /// The stages of a path, which may go round the cycle many times.
    pub len: usize,
    pub decision: &'a [f64],
    pub nudges: &'a [f64],
}

impl<'a> Model<'a> {
    pub(crate) fn site(self, stage: usize) -> Site<'a> {
        let own = self.stage(stage);
        Site { model: self, stage: own, choice: &own.choice, is_last: stage + 1 == self.len }
    }

    /// Where a stage of a path lies among the `stages`.
    pub fn place(self, stage: usize) -> usize {
        self.cycle
            .filter(|own| stage > own.start)
            .map_or(stage, |own| own.start + (stage - own.start) % self.round())
    }

    pub fn stage(self, stage: usize) -> &'a Stage {
        &self.stages[self.place(stage)]
    }

    /// The stages of the cycle.
    pub fn round(self) -> usize {
        self.cycle.map_or(0, |own| self.stages.len() - own.start)
    }

    /// The stage of the cycle whose rule is that of this stage too, if there is one.
    pub fn stationary(self, stage: usize) -> Option<usize> {
        let cycle = self.cycle.filter(|own| stage >= own.first)?;
        let twin = self.place(stage + cycle.start.next_multiple_of(self.round()));
        Arc::ptr_eq(&self.stage(stage).choice, &self.stages[twin].choice).then_some(twin)
    }

    /// With paths that go round the cycle about as often as it takes to discount by e to this power.
    pub(crate) fn lasting(self, power: f64) -> Self {
        let rounds = |cycle: Cycle| {
            ((power / (1.0 - cycle.factor)).ceil() as usize).min(MOST_STAGES / self.round()).max(2)
        };
        Self {
            len: self.cycle.map_or(self.len, |own| own.start + self.round() * rounds(own)),
            ..self
        }
    }

    /// With paths as long as users are shown.
    pub fn shown(self) -> Self {
        Self {
            len: self.lasting(SHOWN_POWER).len.min(check::MAX_STAGES).max(self.stages.len()),
            ..self
        }
    }

    /// The number of stages, each counted by the most that it may be worth today.
    pub(crate) fn length(self) -> f64 {
        self.cycle.map_or(self.len as f64, |own| {
            own.start as f64 + self.round() as f64 / (1.0 - own.factor)
        })
    }

    pub fn has_choices(self) -> bool {
        self.stages.iter().any(|stage| stage.side != 0.0)
    }

    pub fn has_formulas(self) -> bool {
        self.stages.iter().any(|stage| !stage.choice.formulas.is_empty())
    }

    /// 1 if all stages are convex and rise with the next stage's values, or −1 if they are concave. The tangent and the dual of a
    /// policy's paths then lie on either side of its value.
    pub fn bend(self) -> Option<f64> {
        let all = |holds: fn(Shape) -> bool| {
            self.stages.iter().all(|stage| stage.shape.nondecreasing && holds(stage.shape))
        };
        all(|own| own.convex).then_some(1.0).or(all(|own| own.concave).then_some(-1.0))
    }

    /// Whether the controlled entries are few enough for a grid.
    pub fn has_grid(self) -> bool {
        self.stages.iter().all(|stage| stage.choice.controlled() <= MOST_AXES)
    }

    /// The side of the first choice.
    pub(crate) fn side(self) -> f64 {
        self.stages.iter().map(|stage| stage.side).find(|side| *side != 0.0).unwrap_or(1.0)
    }

    pub(crate) fn is_certain(self) -> bool {
        self.stages.iter().all(|stage| stage.draws.whole.outcomes() == Some(1))
    }
}

impl Summaries for Model<'_> {
    fn formulas(&self, stage: usize) -> &[Formula] {
        &self.stage(stage).choice.formulas
    }

    fn write(&self, index: usize, nodes: Nodes<'_>, out: ColumnsMut<'_>) -> Result<(), Error> {
        let site = self.site(nodes.stage);
        site.run(&site.choice.arguments[index], [nodes.states, nodes.inner], Chance::None, out)
            .map_err(|fault| site.fault(fault))
    }
}

/// One stage of a model.
#[derive(Clone, Copy)]
pub(crate) struct Site<'a> {
    model: Model<'a>,
    pub stage: &'a Stage,
    pub choice: &'a Choice,
    pub is_last: bool,
}

impl Site<'_> {
    pub fn run(
        self,
        program: &Program,
        [states, inner]: [Columns<'_>; 2],
        chance: Chance<'_>,
        out: ColumnsMut<'_>,
    ) -> Result<(), String> {
        let mut arguments = Arguments::of(states);
        arguments.inner = inner;
        arguments.decision = self.model.decision;
        arguments.nudges = self.model.nudges;
        arguments.stage = self.stage.index as f64 + 1.0;
        program.run(arguments, chance, out)
    }

    /// For states and choices that are only tried. Whatever is out of range comes out as NaN.
    pub fn try_out(self, program: &Program, states: Columns<'_>, out: ColumnsMut<'_>) {
        _ = self.run(program, [states, Columns::empty(states.rows())], Chance::None, out);
    }

    pub fn fault(self, message: String) -> Error {
        Error::call(self.stage.index)(message.into())
    }
}
