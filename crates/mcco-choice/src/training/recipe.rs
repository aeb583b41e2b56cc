//! How large a training is at each level.

use super::explore::ROWS;

use crate::stage::{Choice, Model};

/// The most terms of a full quadratic.
pub(super) const ROOM: usize = 1400;
/// Members that need no search are cheap, so fans are this many times larger.
const WITHOUT_SEARCH: u32 = 4;

/// The sizes of one training.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Recipe {
    pub paths: usize,
    pub fan: u32,
    pub units: usize,
    /// With a grid: the knots of each axis, and the samples of the outer entries.
    pub knots: usize,
    pub samples: usize,
}

impl Recipe {
    /// Each level is finer than the one before. The first has no policy to follow. The paths of the main run have this `fan`.
    pub fn new(model: Model<'_>, level: u32, fan: u32) -> Self {
        let mut recipe = if model.has_grid() {
            Self::with_grid(model, level as usize)
        } else {
            Self::without_grid(model, level as usize)
        };
        if model.has_formulas() {
            // A small fan's bias would add up over the stages, and no regression averages that away.
            recipe.fan = recipe.fan.max(fan / 2);
        } else if !model.has_choices() {
            recipe.fan *= WITHOUT_SEARCH;
        }
        recipe
    }

    fn with_grid(model: Model<'_>, level: usize) -> Self {
        let is_line = widest(model, Choice::controlled) < 2;
        let knots = 1 + grown(
            if is_line && !model.has_choices() { 48 } else { 12 },
            if is_line { 1.5 } else { 1.4 },
            level,
        );
        // An entry that has one value at a stage, as at the start, counts there as outer. So the median stage decides.
        let mut outers = Vec::from_iter(model.stages.iter().map(|stage| stage.choice.outer));
        outers.sort_unstable();
        let outer = outers[outers.len() / 2].clamp(1, 16);
        let samples = grown(if level == 0 { 12 } else { 24 } * outer, 1.4, level);
        Self {
            paths: (4 * samples)
                .max(if model.has_choices() { 32 * knots } else { 0 })
                .next_multiple_of(2 * ROWS),
            fan: if level == 0 { 4 } else { 8 << (level / 3) },
            units: (2 + 2 * level) * outer.isqrt(),
            knots,
            samples,
        }
    }

    /// Many more rows than weights leave a search little to exploit. A very wide state starts with the quadratic alone.
    fn without_grid(model: Model<'_>, level: usize) -> Self {
        let width = widest(model, |choice| choice.kept.len());
        let terms = ((width + 1) * (width + 2) / 2).min(ROOM);
        let units = (8 + 4 * level).min((100 + 25 * level) / (width + 1));
        Self {
            paths: grown((ROWS * width.min(8)).max(4 * terms), 1.4, level).next_multiple_of(ROWS),
            fan: 4 << (level / 3),
            units: if units < 6 { 0 } else { units },
            knots: 0,
            samples: 0,
        }
    }
}

fn widest(model: Model<'_>, count: fn(&Choice) -> usize) -> usize {
    model.stages.iter().map(|stage| count(&stage.choice)).max().unwrap_or(0)
}

/// What is `first` at the levels 0 and 1, and grows by this factor with each after those.
fn grown(first: usize, factor: f64, level: usize) -> usize {
    (1..level).fold(first as f64, |size, _| size * factor) as usize
}
