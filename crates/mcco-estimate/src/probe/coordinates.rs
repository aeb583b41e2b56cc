//! The noise of a whole path, as one row of normals.

use std::ops::Range;

use mcco_engine::{Columns, NoiseLayout};

/// Where the numbers of each stage lie among those of a whole path.
pub(super) struct Coordinates<'a> {
    pub layouts: &'a [NoiseLayout],
    starts: Vec<usize>,
}

impl<'a> Coordinates<'a> {
    pub fn new(layouts: &'a [NoiseLayout]) -> Self {
        let mut starts = vec![0];
        layouts.iter().for_each(|layout| starts.push(starts[starts.len() - 1] + layout.len()));
        Self { layouts, starts }
    }

    pub fn len(&self) -> usize {
        self.starts[self.layouts.len()]
    }

    pub fn of(&self, stage: usize) -> Range<usize> {
        self.starts[stage]..self.starts[stage + 1]
    }

    pub fn uniforms_of(&self, stage: usize) -> Range<usize> {
        self.starts[stage] + self.layouts[stage].counts[0]..self.starts[stage + 1]
    }

    pub fn stage_of(&self, coordinate: usize) -> usize {
        self.starts.partition_point(|&start| start <= coordinate) - 1
    }

    pub fn is_uniform(&self, coordinate: usize) -> bool {
        self.uniforms_of(self.stage_of(coordinate)).contains(&coordinate)
    }

    pub fn columns<'c>(&self, stage: usize, normals: Columns<'c>) -> Columns<'c> {
        normals.split(self.starts[stage]).1.split(self.layouts[stage].len()).0
    }
}
