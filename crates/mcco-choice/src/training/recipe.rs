//! How large a training is at each level.

use super::explore::ROWS;

use crate::stage::{Choice, Model};

/// The most terms of a full quadratic.
pub(super) const ROOM: usize = 1400;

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
    /// Each level is finer than the one before. The first has no policy to follow.
    pub fn new(model: Model<'_>, level: u32) -> Self {
        if model.has_grid() {
            Self::with_grid(model, level as usize)
        } else {
            Self::without_grid(model, level as usize)
        }
    }

    fn with_grid(model: Model<'_>, level: usize) -> Self {
        let knots =
            1 + grown(12, if widest(model, Choice::controlled) < 2 { 1.5 } else { 1.4 }, level);
        // An entry that has one value at a stage, as at the start, counts there as outer. So the median stage decides.
        let mut outers = Vec::from_iter(model.stages.iter().map(|stage| stage.choice.outer));
        outers.sort_unstable();
        let outer = outers[outers.len() / 2].clamp(1, 16);
        let samples = grown(if level == 0 { 12 } else { 24 } * outer, 1.4, level);
        Self {
            paths: (4 * samples).max(32 * knots).next_multiple_of(2 * ROWS),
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
