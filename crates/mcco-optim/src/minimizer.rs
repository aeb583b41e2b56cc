//! The loop around a stepper: projection, budgets, observers and the choice of output.

use std::ops::ControlFlow;
use std::time::Instant;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use crate::error::{require, require_finite, require_one_or_each};
use crate::sets::feasible_start;
use crate::{Error, FeasibleSet, Stepper, Unconstrained};

/// A source of gradient estimates. A closure with the signature of the one method is one.
pub trait StochasticGradient {
    /// How the source fails. The optimiser's own errors become this too.
    type Error: From<Error>;

    /// Writes a fresh estimate at `x` and returns its cost, or `None` if the source has run out.
    ///
    /// # Errors
    /// Whatever it returns ends the descent.
    fn sample(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<Option<u64>, Self::Error>;
}

impl<E: From<Error>, F: FnMut(&[f64], &mut [f64]) -> Result<Option<u64>, E>> StochasticGradient
    for F
{
    type Error = E;

    fn sample(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<Option<u64>, E> {
        self(x, gradient)
    }
}

/// Which point a run returns. Each applies to the steps that were taken, however the run ends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Output {
    /// The last iterate.
    #[default]
    Last,
    /// One of x₁ … x_K, drawn uniformly with this seed, as in the paper's algorithm.
    Uniform(u64),
    /// The mean of the later iterates: between the last half and the last three quarters of them
    /// if the run is cut short, and otherwise the last half.
    TailAverage,
}

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Ending {
    /// All steps were taken.
    Steps,
    /// A budget or the gradient source ran out.
    Budget,
    /// The observer said so.
    Observer,
}

/// The decision after some steps.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Iterate {
    /// Steps so far.
    pub step: u64,
    /// The cost of their gradients.
    pub cost: u64,
    /// The decision.
    pub x: Vec<f64>,
}

impl Iterate {
    #[doc(hidden)]
    pub fn new(step: u64, cost: u64, x: Vec<f64>) -> Self {
        Self { step, cost, x }
    }
}

/// What a [`Minimizer`] found.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Minimum {
    /// The point that [`Output`] selects.
    pub x: Vec<f64>,
    /// The steps taken.
    pub steps: u64,
    /// The cost of their gradients.
    pub cost: u64,
    /// Why the run ended.
    pub ending: Ending,
    /// Whether the start lay outside the feasible set, and was projected onto it.
    pub start_was_projected: bool,
    /// The start and up to 2,000 evenly spaced iterates.
    pub trace: Vec<Iterate>,
}

type Observer<'a> = Box<dyn FnMut(&Iterate) -> ControlFlow<()> + 'a>;

/// Projected stochastic descent. Each gradient is clipped, given its ridge term and carried through
/// the softplus, in that order.
#[must_use]
pub struct Minimizer<'a> {
    stepper: Box<dyn Stepper + 'a>,
    steps: u64,
    set: &'a dyn FeasibleSet,
    clip: Vec<f64>,
    ridge: Vec<f64>,
    softplus: Vec<usize>,
    output: Output,
    max_cost: u64,
    max_seconds: f64,
    observer: Option<Observer<'a>>,
}

impl<'a> Minimizer<'a> {
    /// Takes `steps` steps (K), without constraints.
    pub fn new(stepper: impl Stepper + 'a, steps: u64) -> Self {
        Self {
            stepper: Box::new(stepper),
            steps,
            set: &Unconstrained,
            clip: vec![f64::INFINITY],
            ridge: vec![0.0],
            softplus: Vec::new(),
            output: Output::Last,
            max_cost: u64::MAX,
            max_seconds: f64::INFINITY,
            observer: None,
        }
    }

    /// Projects each iterate onto `set`.
    pub fn within(self, set: &'a dyn FeasibleSet) -> Self {
        Self { set, ..self }
    }

    /// Limits the size of each coordinate of a gradient: one limit for all, or one each.
    pub fn clip(self, limits: &[f64]) -> Self {
        Self { clip: limits.to_vec(), ..self }
    }

    /// Adds Σ weightᵢ·xᵢ² to the objective: one weight for all, or one each.
    pub fn ridge(self, weights: &[f64]) -> Self {
        Self { ridge: weights.to_vec(), ..self }
    }

    /// Keeps these coordinates positive by stepping in z, where x = log(1 + eᶻ).
    pub fn softplus(self, coordinates: &[usize]) -> Self {
        Self { softplus: coordinates.to_vec(), ..self }
    }

    /// Chooses the point to return.
    pub fn output(self, output: Output) -> Self {
        Self { output, ..self }
    }

    /// Takes no further step once the gradients have cost this much.
    pub fn max_cost(self, max_cost: u64) -> Self {
        Self { max_cost, ..self }
    }

    /// Takes no further step after this time.
    pub fn max_seconds(self, max_seconds: f64) -> Self {
        Self { max_seconds, ..self }
    }

    /// Shows every iterate to `observer`, which may end the run.
    pub fn observe(self, observer: impl FnMut(&Iterate) -> ControlFlow<()> + 'a) -> Self {
        Self { observer: Some(Box::new(observer)), ..self }
    }

    /// Runs from `start`, which is projected if it is not feasible.
    ///
    /// # Errors
    /// If the start, the set and the rule do not fit together, a gradient is not finite, or the source fails.
    pub fn run<G: StochasticGradient + ?Sized>(
        self,
        start: &[f64],
        source: &mut G,
    ) -> Result<Minimum, G::Error> {
        let mut steps = self.begin(start)?;
        let mut gradient = vec![0.0; start.len()];
        while steps.ending().is_none()
            && let Some(cost) = source.sample(steps.x(), &mut gradient)?
        {
            steps.take(&mut gradient, cost)?;
        }
        Ok(steps.finish())
    }

    /// Sets out from `start`, for a caller that has a loop of its own.
    #[doc(hidden)]
    pub fn begin(mut self, start: &[f64]) -> Result<Steps<'a>, Error> {
        let (x, start_was_projected) = feasible_start(self.set, start)?;
        self.check(&x)?;
        let now = Iterate { step: 0, cost: 0, x };
        Ok(Steps {
            selection: Selection::new(self.output, self.steps, &now.x),
            minimizer: self,
            started: Instant::now(),
            trace: vec![now.clone()],
            now,
            start_was_projected,
            was_told_to_stop: false,
        })
    }

    fn check(&mut self, x: &[f64]) -> Result<(), Error> {
        require(self.steps > 0, "steps", self.steps, "1 or more")?;
        require(self.max_seconds > 0.0, "max_seconds", self.max_seconds, "above 0")?;
        require_one_or_each("clip", &self.clip, x.len())?;
        require(self.clip.iter().all(|&limit| limit > 0.0), "clip", &self.clip, "above 0")?;
        require_one_or_each("ridge", &self.ridge, x.len())?;
        let is_valid = self.ridge.iter().all(|weight| (0.0..f64::INFINITY).contains(weight));
        require(is_valid, "ridge", &self.ridge, "finite and 0 or more")?;
        self.softplus.sort_unstable();
        self.softplus.dedup();
        for &i in &self.softplus {
            let allowed = format!("below {}, and the feasible set a box", x.len());
            require(i < x.len() && self.set.is_separable(), "a softplus coordinate", i, allowed)?;
            require(x[i] > 0.0, "the start of a softplus coordinate", x[i], "above 0")?;
        }
        self.stepper.start(x.len(), self.set)
    }

    fn step(&mut self, x: &mut [f64], gradient: &mut [f64]) {
        let terms = self.clip.iter().cycle().zip(self.ridge.iter().cycle());
        for ((slope, x), (&limit, weight)) in gradient.iter_mut().zip(&*x).zip(terms) {
            *slope = slope.clamp(-limit, limit) + 2.0 * weight * x;
        }
        self.set.flatten(gradient);
        for &i in &self.softplus {
            let sigmoid = -(-x[i]).exp_m1();
            gradient[i] *= sigmoid;
            x[i] += sigmoid.ln();
        }
        self.stepper.step(x, gradient);
        for &i in &self.softplus {
            x[i] = (x[i].max(0.0) + (-x[i].abs()).exp().ln_1p()).max(f64::MIN_POSITIVE);
        }
        self.set.project(x);
    }
}

/// A descent under way.
#[doc(hidden)]
pub struct Steps<'a> {
    minimizer: Minimizer<'a>,
    selection: Selection,
    started: Instant,
    now: Iterate,
    trace: Vec<Iterate>,
    start_was_projected: bool,
    was_told_to_stop: bool,
}

#[doc(hidden)]
impl Steps<'_> {
    pub fn x(&self) -> &[f64] {
        &self.now.x
    }

    pub fn taken(&self) -> u64 {
        self.now.step
    }

    /// Why no further step is to be taken, if none is.
    pub fn ending(&self) -> Option<Ending> {
        let Minimizer { steps, max_cost, max_seconds, .. } = self.minimizer;
        let is_spent =
            self.now.cost >= max_cost || self.started.elapsed().as_secs_f64() > max_seconds;
        if self.was_told_to_stop {
            Some(Ending::Observer)
        } else if self.now.step >= steps {
            Some(Ending::Steps)
        } else {
            is_spent.then_some(Ending::Budget)
        }
    }

    /// Steps against a gradient at [`Steps::x`].
    pub fn take(&mut self, gradient: &mut [f64], cost: u64) -> Result<(), Error> {
        let Self { minimizer, selection, now, .. } = self;
        now.step += 1;
        now.cost = now.cost.saturating_add(cost);
        require_finite("gradient", now.step, gradient)?;
        selection.before_step(now);
        minimizer.step(&mut now.x, gradient);
        require_finite("iterate", now.step, &now.x)?;
        selection.after_step(now);
        if now.step.is_multiple_of(minimizer.steps.div_ceil(2000)) {
            self.trace.push(now.clone());
        }
        self.was_told_to_stop =
            minimizer.observer.as_mut().is_some_and(|observer| observer(now).is_break());
        Ok(())
    }

    pub fn finish(self) -> Minimum {
        let ending = self.ending().unwrap_or(Ending::Budget);
        let Self { minimizer, selection, now, trace, start_was_projected, .. } = self;
        let mut x = selection.finish(now.x);
        minimizer.set.project(&mut x);
        Minimum { x, steps: now.step, cost: now.cost, ending, start_was_projected, trace }
    }
}

/// What [`Output`] needs, in memory that does not grow with the steps.
enum Selection {
    Last,
    Reservoir(Box<ChaCha8Rng>, Vec<f64>),
    /// Counts and sums of two stretches of iterates, which end at K, K/2, K/4 and so on.
    Tail {
        steps: u64,
        stretches: [(f64, Vec<f64>); 2],
    },
}

impl Selection {
    fn new(output: Output, steps: u64, start: &[f64]) -> Self {
        match output {
            Output::Last => Self::Last,
            Output::Uniform(seed) => {
                Self::Reservoir(Box::new(ChaCha8Rng::seed_from_u64(seed)), start.to_vec())
            }
            Output::TailAverage => {
                Self::Tail { steps, stretches: [(); 2].map(|()| (0.0, vec![0.0; start.len()])) }
            }
        }
    }

    fn before_step(&mut self, now: &Iterate) {
        if let Self::Reservoir(rng, kept) = self
            && rng.random_range(0..now.step) == 0
        {
            kept.copy_from_slice(&now.x);
        }
    }

    fn after_step(&mut self, now: &Iterate) {
        let Self::Tail { steps, stretches: [earlier, current] } = self else { return };
        current.0 += 1.0;
        current.1.iter_mut().zip(&now.x).for_each(|(sum, x)| *sum += x);
        if (0..u64::BITS).any(|halvings| *steps >> halvings == now.step) {
            *earlier = std::mem::replace(current, (0.0, vec![0.0; now.x.len()]));
        }
    }

    fn finish(self, last: Vec<f64>) -> Vec<f64> {
        match self {
            Self::Reservoir(_, kept) => kept,
            Self::Tail { stretches: [(m, earlier), (n, current)], .. } if m + n > 0.0 => {
                earlier.iter().zip(current).map(|(a, b)| (a + b) / (m + n)).collect()
            }
            _ => last,
        }
    }
}
