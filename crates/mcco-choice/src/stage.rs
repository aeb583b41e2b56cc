//! A model with choices, as programs.
//!
//! A stage draws what is *known* at its choice. The choice then leaves what is *kept* for later stages: first the
//! *outer* entries, which no choice has ever moved, and then the *controlled* ones.

use std::fmt;
use std::sync::Arc;

use mcco_engine::{Columns, ColumnsMut, Error, NoiseLayout};
use mcco_formula::{Arguments, Chance, Graph, Program};

/// With more controlled entries than this, no grid is laid over them.
const MOST_AXES: usize = 2;

#[derive(Clone)]
pub struct Staged {
    pub stages: Vec<Stage>,
    /// The model's `[decision]`, which stays as it is.
    pub start: Vec<f64>,
    /// What is known at the first choice, if that is not drawn.
    pub given: Option<Vec<f64>>,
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
    /// Whether its value is affine and nondecreasing in the inner values, and whether it takes any of them.
    pub is_affine: bool,
    pub is_total: bool,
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
}

/// One chosen number.
pub struct Variable {
    pub entry: Entry,
    pub is_whole: bool,
    /// It writes numbers that are 0 where the value bends, and each has a flag for a jump.
    pub bends: (Program, Vec<bool>),
}

/// A number that two variables move, and along whose levels the value may have a crest.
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

impl Choice {
    pub fn controlled(&self) -> usize {
        self.kept.len() - self.outer
    }
}

impl Staged {
    /// The stages from this one on, where what is `known` at the first is given.
    pub fn starting_at(&self, stage: usize, known: &[f64]) -> Self {
        let mut graph = Graph::default();
        let numbers = Vec::from_iter(known.iter().map(|&number| graph.constant(number)));
        let compile = |outputs| Program::compile(&graph, outputs, |entry| entry);
        let draws =
            Draws { whole: compile(&numbers), shared: (compile(&[]), 0), own: compile(&numbers) };
        let mut stages = self.stages[stage..].to_vec();
        stages[0].draws = Arc::new(draws);
        Self { stages, start: self.start.clone(), given: Some(known.to_vec()) }
    }

    pub fn at<'a>(&'a self, decision: &'a [f64]) -> Model<'a> {
        Model { stages: &self.stages, decision, nudges: &[] }
    }
}

/// Stages at one decision, with their parameters moved by these nudges.
#[derive(Clone, Copy)]
pub struct Model<'a> {
    pub stages: &'a [Stage],
    pub decision: &'a [f64],
    pub nudges: &'a [f64],
}

impl<'a> Model<'a> {
    pub(crate) fn site(self, stage: usize) -> Site<'a> {
        let own = &self.stages[stage];
        Site {
            model: self,
            stage: own,
            choice: &own.choice,
            is_last: stage + 1 == self.stages.len(),
        }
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
