//! The backward least-squares fit.
//!
//! Paths come in waves of bounded memory. Each wave is swept from the last stage to the first, adds
//! to every stage's normal equations, and carries its targets back through the fit so far.

use std::sync::{Mutex, PoisonError};

use mcco_estimate::engine::{
    Calls, Draw, Purpose, Session, Summary, can_pool, check_finite, path_capacity,
};
use mcco_estimate::{Columns, Error, Nodes};
use mcco_oracle::Batch;

use crate::Guide;
use crate::guide::StageFit;
use crate::polynomial::{Basis, NormalEquations};
use crate::tangent::Terrain;

/// The numbers that a wave keeps: 128 MB.
const WAVE_NUMBERS: usize = 1 << 24;
const SCALING_ROWS: usize = 4096;
/// A fit matters where the integrand bends, so rows count by their exposure to an error of this share
/// of a path's spread. Rows with none keep a small weight, which holds the fit in place elsewhere.
const EXPOSURE: f64 = 0.25;
const LEAST_WEIGHT: f64 = 0.02;

/// Some paths, and their values from the stage that the sweep has reached.
struct Block {
    states: Vec<Batch>,
    values: Batch,
}

pub(crate) struct Fitting<'a> {
    pub terrain: Terrain<'a>,
    pub at: &'a [f64],
    pub degree: u32,
    pub paths: u64,
    /// An earlier fit, which tells where the kinks lie.
    pub previous: Option<&'a Guide>,
    pub round: [u64; 2],
}

impl Fitting<'_> {
    /// The guide, and the values of its own paths at the stage where trees start.
    pub fn run(&self, session: &mut Session) -> Result<(Guide, Summary), Error> {
        let problem = self.terrain.problem;
        let (rows, last) = (path_capacity(problem), problem.stages() - 1);
        let numbers: usize = (0..=last).map(|stage| problem.oracle().state_dim(stage) + 1).sum();
        let (blocks, per_wave) =
            (self.paths.div_ceil(rows as u64), (WAVE_NUMBERS / numbers / rows).max(1));
        let mut equations: Vec<Option<(Basis, NormalEquations)>> = vec![None; last];
        let (mut stages, mut trees) = (Vec::new(), Summary::default());
        for first in (0..blocks).step_by(per_wave) {
            let wave = self.sample(first, per_wave.min((blocks - first) as usize), session)?;
            stages.clear();
            for stage in (0..last).rev() {
                let (basis, sums) = match &mut equations[stage] {
                    Some(started) => started,
                    empty => empty.insert(self.start(stage, &wave)?),
                };
                self.accumulate(stage, &wave, stages.last(), basis, sums, session)?;
                let (coefficients, spreads) = sums.solve().ok_or_else(|| {
                    Error::non_finite(stage, "regression", f64::INFINITY, "; scale the values down")
                })?;
                stages.push(StageFit {
                    state_dim: problem.oracle().state_dim(stage),
                    basis: basis.clone(),
                    coefficients,
                    spreads,
                });
            }
            for block in wave {
                let mut block = block.into_inner().unwrap_or_else(PoisonError::into_inner);
                self.step_back(&mut block, 0, stages.last().filter(|_| !can_pool(problem)))?;
                trees.add(trees.trees, block.values.view(), &mut Vec::new());
            }
        }
        stages.reverse();
        Ok((Guide { degree: self.degree, paths: blocks * rows as u64, stages }, trees))
    }

    fn sample(
        &self,
        first: u64,
        blocks: usize,
        session: &mut Session,
    ) -> Result<Vec<Mutex<Block>>, Error> {
        let (calls, seed) = (Calls { problem: self.terrain.problem, at: self.at }, session.seed());
        let (rows, last) = (path_capacity(calls.problem), calls.last_stage());
        session.collect_tasks(
            blocks,
            || (),
            |(), block, guard| {
                let mut draw = Draw {
                    noise: Purpose::Fit.noise(seed, self.round, first + block as u64),
                    guard,
                };
                let (mut states, mut values) = (Vec::<Batch>::new(), Batch::default());
                for stage in 0..=last {
                    let (mut next, parents) =
                        (Batch::default(), states.last().map_or(Columns::empty(rows), Batch::view));
                    calls.sample(
                        stage,
                        parents,
                        &mut draw,
                        next.reshape(rows, calls.state_dim(stage)),
                    )?;
                    states.push(next);
                }
                calls.evaluate(
                    last,
                    states[last].view(),
                    Columns::empty(rows),
                    values.reshape(rows, calls.problem.value_dim(last)),
                )?;
                Ok(Mutex::new(Block { states, values }))
            },
        )
    }

    fn inputs(&self, stage: usize, states: Columns<'_>, count: usize) -> Result<Batch, Error> {
        let mut inputs = Batch::default();
        self.terrain.features.write(stage, states, inputs.reshape(states.rows(), count));
        check_finite(
            Nodes::new(stage, states, Columns::empty(states.rows()), self.at),
            "features",
            inputs.view(),
        )?;
        Ok(inputs)
    }

    /// A stage's basis, scaled to the first paths, and its empty equations.
    fn start(
        &self,
        stage: usize,
        wave: &[Mutex<Block>],
    ) -> Result<(Basis, NormalEquations), Error> {
        let problem = self.terrain.problem;
        let degrees = self.terrain.features.degrees(stage, problem.oracle().state_dim(stage));
        let inputs = |block: &Mutex<Block>| {
            self.inputs(
                stage,
                block.lock().unwrap_or_else(PoisonError::into_inner).states[stage].view(),
                degrees.len(),
            )
        };
        let parts = wave
            .iter()
            .take(SCALING_ROWS.div_ceil(path_capacity(problem)))
            .map(inputs)
            .collect::<Result<Vec<_>, _>>()?;
        let basis =
            Basis::new(Batch::stacked(parts.iter().map(Batch::view)).view(), &degrees, self.degree);
        let equations = NormalEquations::new(basis.len(), problem.value_dim(stage + 1));
        Ok((basis, equations))
    }

    /// Makes a block's values those of `stage`, by its tangent at `fit`.
    fn step_back(
        &self,
        block: &mut Block,
        stage: usize,
        fit: Option<&StageFit>,
    ) -> Result<(), Error> {
        if let Some(fit) = fit {
            block.values = self
                .terrain
                .tangent(fit, stage, block.states[stage].view(), self.at)?
                .at(block.values.view());
        }
        Ok(())
    }

    /// Adds a wave to this stage's equations. `next` is the fit of the stage after it, if it has one.
    fn accumulate(
        &self,
        stage: usize,
        wave: &[Mutex<Block>],
        next: Option<&StageFit>,
        basis: &Basis,
        sums: &mut NormalEquations,
        session: &mut Session,
    ) -> Result<(), Error> {
        session.run_tasks(
            0..wave.len() as u64,
            || (),
            |(), block, guard| {
                let block =
                    &mut *wave[block as usize].lock().unwrap_or_else(PoisonError::into_inner);
                guard.count(block.values.view().rows(), false)?;
                self.step_back(block, stage + 1, next)?;
                let (states, mut part) = (
                    block.states[stage].view(),
                    NormalEquations::new(basis.len(), block.values.view().width()),
                );
                part.add_rows(
                    basis,
                    self.inputs(stage, states, basis.inputs())?.view_mut(),
                    &self.root_weights(stage, states)?,
                    block.values.view(),
                );
                Ok(part)
            },
            |_, part, _| {
                sums.merge(&part);
                Ok(())
            },
        )
    }

    fn root_weights(&self, stage: usize, states: Columns<'_>) -> Result<Vec<f64>, Error> {
        let Some(previous) = self.previous else { return Ok(vec![1.0; states.rows()]) };
        let mut weights = self
            .terrain
            .tangent(&previous.stages[stage], stage, states, self.at)?
            .exposure(EXPOSURE, None)?;
        let mean = (mcco_simd::sum(&weights) / states.rows() as f64).max(f64::MIN_POSITIVE);
        weights
            .iter_mut()
            .for_each(|exposure| *exposure = (*exposure / mean + LEAST_WEIGHT).min(30.0).sqrt());
        Ok(weights)
    }
}
