//! Lays out the noise of a fan, so that its members cover their law evenly.
//!
//! An oracle is called once for each member, on the same parents. Half the members read digitally
//! shifted Sobol points, and half their mirror images. Every number of a call has a random shift of
//! its own, so each call alone sees independent noise, whatever the oracle does with it.

use mcco_oracle::Tape;
use mcco_simd::{inverse_normals, normal, uniform_from_bits, vectorized};

use super::calls::Purpose;
use super::listing::listed;
use crate::{Batch, Columns, ColumnsMut, Error, Noise, Problem};

/// The furthest normal whose probability a uniform number can tell from 0 and from 1.
pub const NORMAL_REACH: f64 = 8.2;

/// In which order an oracle reads the numbers of a batch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Order {
    #[default]
    ByCoordinate,
    ByNode,
    /// Such noise can be spread and mirrored, but no weight can be given to the node that it goes to.
    Unknown,
}

/// How an oracle reads the noise of one stage. The default lays nothing out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct NoiseLayout {
    /// The normals and the uniforms of one node.
    pub counts: [usize; 2],
    order: Order,
    /// The number of its outcomes, if they are listed. A fan then reads no noise.
    pub outcomes: Option<u32>,
}

impl NoiseLayout {
    /// That of an oracle which reads so many normals and uniforms, coordinate by coordinate.
    pub fn by_coordinate(counts: [usize; 2], outcomes: Option<u32>) -> Self {
        Self { counts, order: Order::ByCoordinate, outcomes }
    }

    /// The normals and the uniforms of one node together.
    pub fn len(self) -> usize {
        self.counts[0] + self.counts[1]
    }

    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    /// The same, without numbers that cannot be steered.
    pub fn steerable(self) -> Self {
        if self.order == Order::Unknown {
            Self { outcomes: self.outcomes, ..Self::default() }
        } else {
            self
        }
    }

    /// The layout that has a normal in place of each number.
    pub(super) fn as_normals(self) -> Self {
        Self { counts: [self.len(), 0], ..Self::default() }
    }

    /// Lends `work` a stream that starts with these normals. The last columns become its uniforms.
    pub fn read_from<T>(
        self,
        normals: Columns<'_>,
        noise: &mut Noise,
        work: impl FnOnce(&mut Noise) -> T,
    ) -> T {
        noise.swap_tape(&mut self.tape_of(normals));
        let done = work(noise);
        noise.swap_tape(&mut Tape::default());
        done
    }

    pub fn tape_of(self, normals: Columns<'_>) -> Tape {
        let (own, others) = normals.split(self.counts[0]);
        let within_reach = |z: &f64| z.clamp(-NORMAL_REACH, NORMAL_REACH);
        let mut tape = Tape::default();
        tape.normals.extend(own.as_slice().iter().map(within_reach));
        tape.uniforms.extend(others.as_slice().iter().map(within_reach));
        normal::cdfs(&mut tape.uniforms);
        self.arrange(&mut tape, normals.rows(), &mut Vec::new());
        tape.rewind(false);
        tape
    }

    /// Reorders a tape that goes coordinate by coordinate, if the oracle goes node by node.
    fn arrange(self, tape: &mut Tape, rows: usize, spare: &mut Vec<f64>) {
        for numbers in [&mut tape.normals, &mut tape.uniforms]
            .into_iter()
            .filter(|_| self.order == Order::ByNode)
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
        if self.order == Order::ByNode && count > 0 {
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

/// Finds how each stage reads its noise.
pub fn probe_draws(problem: &dyn Problem) -> Result<Vec<NoiseLayout>, Error> {
    const ROWS: usize = 24;
    let oracle = problem.oracle();
    let mut parents = Batch::from(Columns::empty(ROWS));
    let mut all = Vec::new();
    for stage in 0..problem.stages() {
        let fresh = Purpose::Probe.noise(0, [0, 0], stage as u64);
        let sample = |parents: Columns<'_>, mut tape: Tape| {
            let (mut states, mut noise) = (Batch::default(), fresh.clone());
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
        if totals == counts.map(|count| count * ROWS) {
            draws.counts = counts;
        }
        if draws.counts.iter().any(|&count| count > 1) {
            let sample = |tape| sample(parents.view(), tape).map(|(states, _)| states);
            draws.order = Order::Unknown;
            for order in [Order::ByCoordinate, Order::ByNode] {
                if draws.order == Order::Unknown
                    && keeps_rows_apart(NoiseLayout { order, ..draws }, ROWS, sample)?
                {
                    draws.order = order;
                }
            }
        }
        all.push(draws);
        parents = states;
    }
    Ok(all)
}

/// Whether the early rows of a call stay as they are when, by this layout, only the later ones get other noise.
/// That noise is extreme, if the oracle takes it, since only such noise moves a rare outcome.
fn keeps_rows_apart(
    layout: NoiseLayout,
    rows: usize,
    sample: impl Fn(Tape) -> Result<Batch, Error>,
) -> Result<bool, Error> {
    let with = |size: f64, later_sign: f64| {
        let mut normals = Batch::zeros(rows, layout.len());
        for (coordinate, column) in normals.view_mut().iter_mut().enumerate() {
            for (row, z) in column.iter_mut().enumerate() {
                // The signs run through the patterns of the bits of the row's number.
                let sign = if (row / 2) >> (coordinate % 3) & 1 == row % 2 { size } else { -size };
                *z = if row < rows / 2 { sign } else { sign * later_sign };
            }
        }
        sample(layout.tape_of(normals.view()))
    };
    let compare = |size| {
        let (before, after) = (with(size, 1.0)?, with(size, -1.0)?);
        let early = |column: &[f64]| Vec::from_iter(column[..rows / 2].iter().map(|x| x.to_bits()));
        Ok(before.view().iter().zip(after.view().iter()).all(|(a, b)| early(a) == early(b)))
    };
    match compare(NORMAL_REACH) {
        Err(Error::Call { .. }) => compare(2.0),
        outcome => outcome,
    }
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
        let [normals, uniforms] = if draws.outcomes.is_some() { [0, 0] } else { draws.counts };
        (self.draws, self.rows) = (draws, rows);
        self.shifts.resize((normals + uniforms) * rows, 0);
        self.tape.normals.resize(normals * rows, 0.0);
        self.tape.uniforms.resize(uniforms * rows, 0.0);
        noise.words(&mut self.shifts);
    }

    /// Writes the noise of a member of fans that read only normals. Members must come in order.
    pub fn write(&mut self, member: u32, mut normals: ColumnsMut<'_>) {
        self.lay(member);
        let sign = if member % 2 == 1 { -1.0 } else { 1.0 };
        normals
            .as_mut_slice()
            .iter_mut()
            .zip(&self.tape.normals)
            .for_each(|(out, z)| *out = sign * z);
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

    /// The points under a fresh shift, all as normals.
    pub fn normals(&self, noise: &mut Noise) -> Batch {
        let mut normals = Batch::zeros(self.rows, self.draws.len());
        let mut shifts = vec![0; self.draws.len()];
        noise.words(&mut shifts);
        let coordinates = self.points.chunks(self.rows).zip(shifts);
        for (normals, (points, shift)) in normals.view_mut().iter_mut().zip(coordinates) {
            inverse_normals(points, shift, normals);
        }
        normals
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
