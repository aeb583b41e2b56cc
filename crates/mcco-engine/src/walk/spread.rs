//! Lays out the noise of a fan, so that its members cover their law evenly.
//!
//! An oracle is called once for each member, on the same parents. Half the members read digitally
//! shifted Sobol points, and half their mirror images. Every number of a call has a random shift of
//! its own, so each call alone sees independent noise, whatever the oracle does with it.

use mcco_oracle::Tape;
use mcco_simd::{inverse_normals, uniform_from_bits, vectorized};

use super::calls::Purpose;
use super::listing::listed;
use crate::{Batch, Columns, Error, Noise, Problem};

/// How an oracle reads the noise of one stage. The default lays nothing out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct NoiseLayout {
    /// The normals and the uniforms of one node.
    pub counts: [usize; 2],
    /// Whether it finishes one node before the next, and not one coordinate.
    by_node: bool,
    /// The number of its outcomes, if they are listed in place of any noise.
    pub outcomes: Option<u32>,
}

impl NoiseLayout {
    /// Reorders a tape that goes coordinate by coordinate, if the oracle goes node by node.
    fn arrange(self, tape: &mut Tape, rows: usize, spare: &mut Vec<f64>) {
        for numbers in [&mut tape.normals, &mut tape.uniforms].into_iter().filter(|_| self.by_node)
        {
            spare.clone_from(numbers);
            let count = numbers.len() / rows;
            for (j, column) in spare.chunks(rows).enumerate() {
                numbers[j..].iter_mut().step_by(count).zip(column).for_each(|(slot, x)| *slot = *x);
            }
        }
    }

    /// Fresh normals for one call, with each node's multiplied by its own scale.
    pub fn widened(self, scales: &[f64], noise: &mut Noise) -> Tape {
        let mut tape = Tape::default();
        let count = self.counts[0];
        tape.normals.resize(count * scales.len(), 0.0);
        noise.normals(&mut tape.normals);
        if self.by_node && count > 0 {
            for (normals, scale) in tape.normals.chunks_mut(count).zip(scales) {
                normals.iter_mut().for_each(|z| *z *= scale);
            }
        } else {
            for normals in tape.normals.chunks_mut(scales.len()) {
                normals.iter_mut().zip(scales).for_each(|(z, scale)| *z *= scale);
            }
        }
        // Oracles may count on no normal being larger than the stream's own.
        tape.normals.iter_mut().for_each(|z| *z = z.clamp(-9.0, 9.0));
        tape.rewind(false);
        tape
    }
}

/// Finds how each stage reads its noise. A wrong finding would cost variance, but no bias.
pub fn probe_draws(problem: &dyn Problem) -> Result<Vec<NoiseLayout>, Error> {
    const ROWS: usize = 8;
    let oracle = problem.oracle();
    let mut parents = Batch::from(Columns::empty(ROWS));
    let mut all = Vec::new();
    for stage in 0..problem.stages() {
        let sample = |parents: Columns<'_>, mut tape: Tape| {
            let mut states = Batch::default();
            let mut noise = Purpose::Probe.noise(0, [0, 0], stage as u64);
            tape.rewind(false);
            noise.swap_tape(&mut tape);
            let out = states.reshape(parents.rows(), oracle.state_dim(stage));
            oracle.sample(stage, parents, &mut noise, out).map_err(Error::call(stage))?;
            noise.swap_tape(&mut tape);
            Ok::<_, Error>((states, tape.drawn()))
        };
        let first: Vec<f64> = parents.view().row(0).collect();
        let (_, counts) = sample(Columns::single(&first), Tape::default())?;
        let (states, totals) = sample(parents.view(), Tape::default())?;
        let mut draws = NoiseLayout { outcomes: listed(problem, stage), ..NoiseLayout::default() };
        if draws.outcomes.is_none() && totals == counts.map(|count| count * ROWS) {
            // Changing one node's worth of leading numbers moves only the first node, or else more.
            let with_leading = |leading: f64| {
                let mut tape = Tape::default();
                for (numbers, count) in
                    [&mut tape.normals, &mut tape.uniforms].into_iter().zip(counts)
                {
                    numbers
                        .extend((0..count * ROWS).map(|at| if at < count { leading } else { 0.5 }));
                }
                sample(parents.view(), tape).map(|(states, _)| states)
            };
            let by_node = counts.iter().any(|&count| count > 1) && {
                let (low, high) = (with_leading(0.01)?, with_leading(0.99)?);
                low.view().iter().zip(high.view().iter()).all(|(low, high)| low[1..] == high[1..])
            };
            draws = NoiseLayout { counts, by_node, outcomes: None };
        }
        all.push(draws);
        parents = states;
    }
    Ok(all)
}

/// The noise of the members of one batch of fans.
#[derive(Default)]
pub struct Spread {
    draws: NoiseLayout,
    rows: usize,
    /// One for each number of a call, coordinate by coordinate.
    shifts: Vec<u64>,
    spare: Vec<f64>,
    pub tape: Tape,
}

impl Spread {
    /// Starts new fans below `rows` parents.
    pub fn begin(&mut self, draws: NoiseLayout, rows: usize, noise: &mut Noise) {
        let [normals, uniforms] = draws.counts;
        (self.draws, self.rows) = (draws, rows);
        self.shifts.resize((normals + uniforms) * rows, 0);
        self.tape.normals.resize(normals * rows, 0.0);
        self.tape.uniforms.resize(uniforms * rows, 0.0);
        noise.words(&mut self.shifts);
    }

    /// Puts a member's noise on the tape. Members must come in order.
    pub fn lay(&mut self, member: u32) {
        let is_mirror = member % 2 == 1;
        self.tape.rewind(is_mirror);
        if is_mirror {
            return;
        }
        let points = (0..).map(|dimension| sobol(member / 2, dimension));
        let mut coordinates = self.shifts.chunks(self.rows).zip(points);
        for (normals, (shifts, point)) in
            self.tape.normals.chunks_mut(self.rows).zip(&mut coordinates)
        {
            inverse_normals(shifts, point, normals);
        }
        for (uniforms, (shifts, point)) in self.tape.uniforms.chunks_mut(self.rows).zip(coordinates)
        {
            vectorized! {
                for (uniform, shift) in uniforms.iter_mut().zip(shifts) {
                    *uniform = uniform_from_bits(shift ^ point);
                }
            }
        }
        self.draws.arrange(&mut self.tape, self.rows, &mut self.spare);
    }
}

/// Sobol points for all the rows of one call.
pub struct Lattice {
    draws: NoiseLayout,
    rows: usize,
    /// Coordinate by coordinate.
    points: Vec<u64>,
}

impl Lattice {
    pub fn new(draws: NoiseLayout, rows: usize) -> Self {
        let dimensions = 0..draws.counts.iter().sum::<usize>() as u32;
        Self {
            draws,
            rows,
            points: dimensions
                .flat_map(|dimension| (0..rows as u32).map(move |row| sobol(row, dimension)))
                .collect(),
        }
    }

    /// The points under a fresh shift, so that each row alone has the right law.
    pub fn tape(&self, noise: &mut Noise) -> Tape {
        let mut tape = Tape::default();
        let mut shifts = vec![0; self.points.len() / self.rows];
        noise.words(&mut shifts);
        let mut coordinates = self.points.chunks(self.rows).zip(shifts);
        tape.normals.resize(self.draws.counts[0] * self.rows, 0.0);
        for (normals, (points, shift)) in tape.normals.chunks_mut(self.rows).zip(&mut coordinates) {
            inverse_normals(points, shift, normals);
        }
        tape.uniforms.extend(coordinates.flat_map(|(points, shift)| {
            points.iter().map(move |point| uniform_from_bits(shift ^ point))
        }));
        self.draws.arrange(&mut tape, self.rows, &mut Vec::new());
        tape.rewind(false);
        tape
    }
}

/// A coordinate of a Sobol point, as a binary fraction. Past the last dimension they start again.
fn sobol(index: u32, dimension: u32) -> u64 {
    let dimension = dimension % sobol_burley::NUM_DIMENSIONS;
    let reversed = sobol_burley::parts::sobol_rev(index.reverse_bits(), dimension);
    u64::from(reversed.reverse_bits()) << 32
}
