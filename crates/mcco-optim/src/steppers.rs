//! SGD and Adam, as small values that can be stepped by hand.

use crate::error::{require, require_one_or_each};
use crate::{Error, FeasibleSet};

/// The factor on the learning rate at step k, counted from 0.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Schedule {
    /// 1.
    #[default]
    Constant,
    /// 1/√(1 + k/n), for this n.
    InverseSqrt(u64),
    /// 1/(1 + k/n), for this n.
    Inverse(u64),
}

impl Schedule {
    /// The factor at this step.
    pub fn factor(self, step: u64) -> f64 {
        let growth = |steps: u64| 1.0 + step as f64 / steps.max(1) as f64;
        match self {
            Self::Constant => 1.0,
            Self::InverseSqrt(steps) => growth(steps).sqrt().recip(),
            Self::Inverse(steps) => growth(steps).recip(),
        }
    }
}

/// A rule that turns gradients into steps.
pub trait Stepper {
    /// Forgets earlier steps, and checks that the rule suits this dimension and set.
    ///
    /// # Errors
    /// If it does not.
    fn start(&mut self, dim: usize, set: &dyn FeasibleSet) -> Result<(), Error>;

    /// Moves `x` against `gradient`. The caller projects it afterwards.
    fn step(&mut self, x: &mut [f64], gradient: &[f64]);
}

#[derive(Clone, Debug)]
struct Rates {
    rates: Vec<f64>,
    schedule: Schedule,
    steps: u64,
}

impl Rates {
    fn new(rates: &[f64]) -> Result<Self, Error> {
        let valid = !rates.is_empty() && rates.iter().all(|rate| rate.is_finite() && *rate >= 0.0);
        require(valid, "the learning rate", rates, "one or more finite numbers, 0 or more")?;
        Ok(Self { rates: rates.to_vec(), schedule: Schedule::Constant, steps: 0 })
    }

    fn start(&mut self, dim: usize, set: &dyn FeasibleSet) -> Result<(), Error> {
        self.steps = 0;
        require_one_or_each("the learning rate", &self.rates, dim)?;
        let suits = self.rates.len() == 1
            || set
                .blocks(dim)
                .into_iter()
                .all(|block| self.rates[block].windows(2).all(|pair| pair[0] == pair[1]));
        let allowed = "the same for all coordinates unless the feasible set is a box";
        require(suits, "the learning rate", &self.rates, allowed)
    }

    /// The rates of the coming step, one for each coordinate.
    fn next(&mut self) -> impl Iterator<Item = f64> {
        let factor = self.schedule.factor(self.steps);
        self.steps += 1;
        self.rates.iter().cycle().map(move |rate| rate * factor)
    }
}

/// Stochastic gradient descent.
#[derive(Clone, Debug)]
#[must_use]
pub struct Sgd(Rates);

impl Sgd {
    /// With one step size η for all coordinates, or one each.
    ///
    /// # Errors
    /// If a rate is negative or not finite.
    pub fn new(rates: &[f64]) -> Result<Self, Error> {
        Rates::new(rates).map(Self)
    }

    /// Scales the step size over time.
    pub fn schedule(self, schedule: Schedule) -> Self {
        Self(Rates { schedule, ..self.0 })
    }
}

impl Stepper for Sgd {
    fn start(&mut self, dim: usize, set: &dyn FeasibleSet) -> Result<(), Error> {
        self.0.start(dim, set)
    }

    fn step(&mut self, x: &mut [f64], gradient: &[f64]) {
        for ((x, slope), rate) in x.iter_mut().zip(gradient).zip(self.0.next()) {
            *x -= rate * slope;
        }
    }
}

/// Kingma and Ba's Adam. On a set that is not [separable](FeasibleSet::is_separable), all
/// coordinates share one second moment.
#[derive(Clone, Debug)]
#[must_use]
pub struct Adam {
    rates: Rates,
    decays: [f64; 2],
    /// The decays to the power of the number of steps.
    faded: [f64; 2],
    moments: Vec<[f64; 2]>,
    blocks: Vec<std::ops::Range<usize>>,
}

impl Adam {
    /// With one learning rate for all coordinates or one each, and decays of 0.9 and 0.999.
    ///
    /// # Errors
    /// If a rate is negative or not finite.
    pub fn new(rates: &[f64]) -> Result<Self, Error> {
        Ok(Self {
            rates: Rates::new(rates)?,
            decays: [0.9, 0.999],
            faded: [1.0; 2],
            moments: Vec::new(),
            blocks: Vec::new(),
        })
    }

    /// Scales the learning rate over time.
    pub fn schedule(self, schedule: Schedule) -> Self {
        Self { rates: Rates { schedule, ..self.rates }, ..self }
    }

    /// Sets β₁ and β₂.
    ///
    /// # Errors
    /// If either lies outside [0, 1).
    pub fn decays(self, first: f64, second: f64) -> Result<Self, Error> {
        let decays = [first, second];
        let are_valid = decays.iter().all(|decay| (0.0..1.0).contains(decay));
        require(are_valid, "the pair of decays", decays, "at least 0 and below 1")?;
        Ok(Self { decays, ..self })
    }
}

impl Stepper for Adam {
    fn start(&mut self, dim: usize, set: &dyn FeasibleSet) -> Result<(), Error> {
        (self.faded, self.moments, self.blocks) = ([1.0; 2], Vec::new(), set.blocks(dim));
        self.rates.start(dim, set)
    }

    fn step(&mut self, x: &mut [f64], gradient: &[f64]) {
        let [first, second] = self.decays;
        self.faded = [self.faded[0] * first, self.faded[1] * second];
        self.moments.resize(x.len(), [0.0; 2]);
        let mut squares: Vec<f64> = gradient.iter().map(|slope| slope * slope).collect();
        for block in self.blocks.iter().filter(|block| block.len() > 1) {
            let shared = squares[block.clone()].iter().sum::<f64>() / block.len() as f64;
            squares[block.clone()].fill(shared);
        }
        for ((((x, slope), own), [mean, square]), rate) in
            x.iter_mut().zip(gradient).zip(squares).zip(&mut self.moments).zip(self.rates.next())
        {
            *mean = first * *mean + (1.0 - first) * slope;
            *square = second * *square + (1.0 - second) * own;
            // No ε is added, so that steps do not depend on the units of the objective.
            if *square > 0.0 {
                *x -= rate * (*mean / (1.0 - self.faded[0]))
                    / (*square / (1.0 - self.faded[1])).sqrt();
            }
        }
    }
}
