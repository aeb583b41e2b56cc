//! What the inner values are regressed on.

use mcco_engine::{Columns, ColumnsMut};
use mcco_fit::{LEADERS, Lens, leaders};
use mcco_gradient::Sloped;

/// Inputs for the fit of the inner values. They are scaled automatically, and may be constant or
/// collinear. Polynomials take these alone, and learned units take the state as well. A state of more than 32
/// numbers enters through a few directions that the fit learns.
pub trait Features: Send + Sync {
    /// One entry for each input at this stage, whose states have `state_dim` numbers: the degree that
    /// the input counts as. A higher one gives it fewer terms, and 0 gives it one linear term.
    fn degrees(&self, stage: usize, state_dim: usize) -> Vec<u32>;

    /// Writes the inputs, a column each.
    fn write(&self, stage: usize, states: Columns<'_>, inputs: ColumnsMut<'_>);

    /// Moves fitted values into the range where true inner values are known to lie. A bracket
    /// relies on that range.
    fn restrict(&self, _stage: usize, _fitted: ColumnsMut<'_>) {}

    /// Whether the inputs say all that matters of a state, so that learned units can do without it.
    fn replaces_state(&self, _state_dim: usize) -> bool {
        false
    }

    /// So many leading inputs may be all that a fit needs, and [`Features::write`] may be asked for those
    /// alone. The others then join once they are seen to help.
    #[doc(hidden)]
    fn leading(&self, _stage: usize) -> Option<usize> {
        None
    }

    /// The first so many inputs, in words.
    #[doc(hidden)]
    fn name(&self, _stage: usize, count: usize) -> String {
        format!("{count} features")
    }

    /// A wide state is better fitted through a few numbers that digest it, and a few directions that the fit learns. This
    /// gives the groups of those numbers, each with its words and its size.
    #[doc(hidden)]
    fn digest(&self, stage: usize, state_dim: usize) -> Option<Vec<(String, usize)>> {
        let is_wide = state_dim > WIDEST_RAW_STATE && !self.replaces_state(state_dim);
        let count = is_wide.then(|| self.degrees(stage, state_dim).len())?;
        Some(vec![(self.name(stage, count), count)])
    }

    /// Writes them.
    #[doc(hidden)]
    fn write_digest(&self, stage: usize, states: Columns<'_>, inputs: ColumnsMut<'_>) {
        self.write(stage, states, inputs);
    }
}

/// A state with more numbers than this is [digested](Features::digest).
#[doc(hidden)]
pub const NARROW: usize = 16;

/// The default features: the state's own coordinates. Of more than 16, a fit takes the largest and the smallest few, and
/// learns the directions that matter.
#[derive(Clone, Copy, Debug, Default)]
pub struct Coordinates;

impl Features for Coordinates {
    fn degrees(&self, _stage: usize, state_dim: usize) -> Vec<u32> {
        vec![1; state_dim.min(100)]
    }

    fn write(&self, _stage: usize, states: Columns<'_>, mut inputs: ColumnsMut<'_>) {
        let used = states.split(inputs.width()).0;
        inputs.as_mut_slice().copy_from_slice(used.as_slice());
    }

    fn replaces_state(&self, _state_dim: usize) -> bool {
        true
    }

    fn name(&self, _stage: usize, _count: usize) -> String {
        "the state".into()
    }

    fn digest(&self, _stage: usize, state_dim: usize) -> Option<Vec<(String, usize)>> {
        (state_dim > NARROW)
            .then(|| vec![("the state's largest and smallest entries".into(), 2 * LEADERS)])
    }

    fn write_digest(&self, _stage: usize, states: Columns<'_>, inputs: ColumnsMut<'_>) {
        let (largest, smallest) = inputs.split(LEADERS);
        leaders(states, 1.0, largest);
        leaders(states, -1.0, smallest);
    }
}

/// A wider state would leave room for too few units beside its features, so those serve as its digest.
const WIDEST_RAW_STATE: usize = 32;

/// A problem with its features.
#[derive(Clone, Copy)]
pub(crate) struct Featured<'a> {
    pub problem: &'a dyn Sloped,
    pub features: &'a dyn Features,
    /// Whether fits keep to the [leading](Features::leading) features, or to a digest.
    pub is_lean: bool,
}

impl Featured<'_> {
    pub fn with_all(self) -> Self {
        Self { is_lean: false, ..self }
    }

    /// The size of the stage's digest and the number of directions beside it, if it has one.
    pub fn digest(&self, stage: usize) -> Option<[usize; 2]> {
        let groups = self.features.digest(stage, self.problem.oracle().state_dim(stage))?;
        let size = groups.iter().map(|group| group.1).sum();
        Some([size, if self.is_lean && size > 0 { 0 } else { Lens::DIRECTIONS }])
    }

    /// The degree of each input of a new fit at this stage.
    pub fn degrees(&self, stage: usize, is_learned: bool) -> Vec<u32> {
        self.digest(stage).map_or_else(
            || self.listed(stage, is_learned).0,
            |[size, directions]| vec![1; size + directions],
        )
    }

    /// The same without a digest, and whether the state's coordinates end the list.
    pub fn listed(&self, stage: usize, is_learned: bool) -> (Vec<u32>, bool) {
        let dim = self.problem.oracle().state_dim(stage);
        let mut degrees = self.features.degrees(stage, dim);
        if let Some(leading) = self.features.leading(stage).filter(|_| self.is_lean) {
            degrees.truncate(leading);
        }
        let with_state =
            is_learned && dim <= WIDEST_RAW_STATE && !self.features.replaces_state(dim);
        degrees.resize(degrees.len() + if with_state { dim } else { 0 }, 1);
        (degrees, with_state)
    }
}

/// Writes the features, and after them the state if it is wanted.
pub(crate) fn write_inputs(
    features: &dyn Features,
    stage: usize,
    states: Columns<'_>,
    with_state: bool,
    inputs: ColumnsMut<'_>,
) {
    let raw = if with_state { states } else { Columns::empty(states.rows()) };
    let count = inputs.width() - raw.width();
    let (own, mut rest) = inputs.split(count);
    features.write(stage, states, own);
    rest.as_mut_slice().copy_from_slice(raw.as_slice());
}
