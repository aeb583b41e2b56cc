//! Random problem files that the exact solvers can answer, to hunt for wrong results.

mod jumps;
mod models;

use mcco_apps::commands::{self, Options};
use mcco_apps::files::ProblemFile;
use mcco_estimate::{Error, Estimate, Noise, Settings, Status, Tolerance};
use mcco_oracle::nalgebra::DMatrix;
use mcco_oracle::{GaussianVar, MarkovChain};

use crate::dice::{Dice, rows};
use crate::exact::{self, Tables, Vanilla};

/// The relative tolerance of a value.
pub const TOLERANCE: f64 = 0.01;
const DERIVATIVE_TOLERANCE: f64 = 0.02;
/// No option is cheaper than this share of its strike.
const LEAST_PRICE: f64 = 1e-5;

/// One problem and its answer.
#[derive(Clone, Debug)]
pub struct Case {
    /// Its kind.
    pub family: &'static str,
    /// The problem file.
    pub text: String,
    /// The exact value, or that of the derivative.
    pub truth: f64,
    /// The derivative that is asked for, if any.
    pub wrt: Option<String>,
}

/// How a run did.
#[derive(Clone, Debug)]
pub struct Outcome {
    /// The run.
    pub estimate: Estimate,
    /// Whether it converged.
    pub converged: bool,
    /// Whether it left nothing to chance, so that its interval says nothing of sampling.
    pub is_exact: bool,
    /// Whether its interval holds the truth.
    pub covered: bool,
    /// Its error, in tolerances.
    pub error: f64,
}

impl Case {
    /// The case with this number.
    pub fn numbered(number: u64) -> Self {
        let dice = &mut Dice(Noise::new(number, 0));
        match number % 10 {
            0..=2 => option("option", dice, 1, [-3.0, 2.0]),
            3 | 4 => option("far option", dice, 1, [2.0, 4.2]),
            5 => option("geometric basket", dice, 2 + number as usize / 10 % 7, [-2.0, 4.0]),
            6..=8 => control(dice),
            _ => regulator(dice),
        }
    }

    /// The model file with this number.
    pub fn model(number: u64) -> Self {
        models::random(number, &mut Dice(Noise::new(number, 1)))
    }

    /// The derivative through a jump with this number.
    pub fn jump(number: u64) -> Self {
        jumps::random(number, &mut Dice(Noise::new(number, 2)))
    }

    /// Estimates it as the command would.
    pub fn run(&self, settings: &Settings) -> Result<Outcome, Error> {
        let file =
            ProblemFile::parse(self.text.as_bytes(), self.family).expect("the case is valid");
        let mut options = Options::default();
        let share = if self.wrt.is_some() { DERIVATIVE_TOLERANCE } else { TOLERANCE };
        options.tolerance = Some(Tolerance::Relative(share));
        let (value, [low, high], estimate) = if let Some(name) = &self.wrt {
            options.wrt = Some(vec![name.clone()]);
            let result = commands::sensitivity(file.runnable()?, &options, settings)?;
            let own = &result.sensitivities[name];
            (own.value[0], own.interval[0], result.estimate)
        } else {
            let estimate = commands::estimate(file.runnable()?, &options, settings)?.estimate;
            (estimate.value, estimate.interval, estimate)
        };
        // The exact solvers round too, and their differences more so.
        let rounding = if self.wrt.is_some() { 1e-5 } else { 1e-10 } * self.truth.abs();
        Ok(Outcome {
            converged: estimate.run.status == Status::Converged,
            is_exact: high - low <= 1e-6 * self.truth.abs(),
            covered: (low - rounding..=high + rounding).contains(&self.truth),
            error: (value - self.truth).abs() / (share * self.truth.abs()),
            estimate,
        })
    }
}

/// `away` is the range of the spot's distance from the money, in standard deviations.
fn option(family: &'static str, dice: &mut Dice, assets: usize, away: [f64; 2]) -> Case {
    loop {
        let (direction, payoff) = [(1.0, "call"), (-1.0, "put")][dice.below(2)];
        let (volatility, maturity, dates) =
            (dice.scale(0.05, 1.0), dice.scale(0.05, 15.0), dice.scale(1.0, 250.0) as usize);
        let (strike, rate, dividend) = (
            dice.scale(0.01, 1e4),
            dice.between(-0.04, 0.12),
            dice.between(-0.04, 0.1).max(0.0) - dice.below(2) as f64 * dice.between(0.0, 0.02),
        );
        let correlation = dice.between(0.0, 0.9);
        // A geometric mean of such prices is itself a geometric Brownian motion.
        let joint = volatility * (correlation + (1.0 - correlation) / assets as f64).sqrt();
        let spot = strike
            * libm::exp(-direction * dice.between(away[0], away[1]) * joint * maturity.sqrt());
        let yields = dividend + (volatility * volatility - joint * joint) / 2.0;
        let truth = Vanilla {
            direction,
            spot,
            strike,
            rate,
            dividend: yields,
            volatility: joint,
            maturity,
            dates,
        }
        .price();
        if truth >= LEAST_PRICE * strike {
            let text = format!(
                "kind = 'bermudan'\npayoff = '{payoff}'\nbasket = 'geometric'\nassets = {assets}\ncorrelation = {correlation:?}\nspot = {spot:?}\nstrike = {strike:?}\n\
                 rate = {rate:?}\ndividend = {dividend:?}\nvolatility = {volatility:?}\ndates = {{ count = {dates}, maturity = {maturity:?} }}\n"
            );
            return Case { family, text, truth, wrt: None };
        }
    }
}

/// Some outcomes are rare, and lead to a state whose costs are as large. Some costs stand for "not allowed".
fn control(dice: &mut Dice) -> Case {
    let (states, actions, outcomes) =
        (dice.scale(2.0, 40.0) as usize, 2 + dice.below(4), dice.scale(2.0, 12.0) as usize);
    let (stages, unit, rarity) = (
        dice.scale(2.0, 200.0) as usize,
        dice.scale(1e-4, 1e6),
        [1.0, dice.scale(1e-9, 1e-2)][dice.below(2)],
    );
    let has_penalties = dice.below(3) == 0;
    let cost = |state: usize, action: usize, dice: &mut Dice| match () {
        () if has_penalties && action > 0 && dice.below(4) == 0 => 1e9 * unit,
        () if state == 0 => unit * dice.between(0.0, 1.0) / rarity,
        () => unit * dice.between(-0.3, 1.0),
    };
    let costs: Vec<Vec<f64>> = (0..states)
        .map(|state| (0..actions).map(|action| cost(state, action, dice)).collect())
        .collect();
    let terminal_cost = (0..states).map(|state| cost(state, 0, dice)).collect();
    let mut next = |outcome: usize| {
        if outcome == 0 { dice.below(2) * dice.below(states) } else { 1 + dice.below(states - 1) }
    };
    let next_state = (0..states)
        .map(|_| (0..actions).map(|_| (0..outcomes).map(&mut next).collect()).collect())
        .collect();
    let allowed = (0..outcomes)
        .map(|_| (0..actions).map(|action| action == 0 || dice.below(5) > 0).collect())
        .collect();
    let mut chances = || {
        let weights: Vec<f64> = (0..outcomes)
            .map(|outcome| {
                if outcome == 0 {
                    rarity
                } else {
                    dice.scale(0.01, 1.0) * f64::from(outcome == 1 || dice.below(3) > 0)
                }
            })
            .collect();
        Vec::from_iter(weights.iter().map(|weight| weight / weights.iter().sum::<f64>()))
    };
    let (initial, transition) = (chances(), Vec::from_iter((0..outcomes).map(|_| chances())));
    let chain = MarkovChain::new(
        &initial,
        DMatrix::from_row_slice(outcomes, outcomes, &transition.concat()),
    )
    .expect("the chain is valid");
    let aversion = (rarity == 1.0 && !has_penalties && dice.below(2) == 0)
        .then(|| dice.scale(0.1, 100.0) / unit / stages as f64);
    let tables = Tables { cost: costs, terminal_cost, next_state, allowed };
    let Tables { cost, terminal_cost, next_state, allowed } = &tables;
    let risk = aversion.map_or(String::new(), |theta| format!("risk_aversion = {theta:?}\n"));
    let text = format!(
        "kind = 'control'\nstages = {stages}\nstart = 1\n{risk}cost = {cost:?}\nterminal_cost = {terminal_cost:?}\nnext_state = {next_state:?}\n\
         allowed = {allowed:?}\n[noise]\ninitial = {initial:?}\ntransition = {transition:?}\n"
    );
    Case {
        family: "control",
        text,
        truth: exact::control(&tables, &chain, stages, 1, aversion).0,
        wrt: None,
    }
}

fn regulator(dice: &mut Dice) -> Case {
    let (states, actions, stages) =
        (1 + dice.below(6), 1 + dice.below(3), dice.scale(2.0, 100.0) as usize);
    let (size, effort) =
        (1.0 / (states as f64).sqrt(), DMatrix::identity(actions, actions) * dice.scale(1e-3, 1.0));
    let system = [
        dice.matrix(states, states, 1.6 * size),
        dice.matrix(states, actions, 1.0),
        dice.square(states),
        dice.square(actions) + effort,
        dice.square(states),
    ];
    let (mean, transition, covariance) = (
        dice.matrix(states, 1, 1.0),
        dice.matrix(states, states, size),
        dice.square(states) * dice.scale(0.01, 100.0),
    );
    let [a, b, q, r, terminal] = system.each_ref().map(rows);
    let text = format!(
        "kind = 'lqr'\nstages = {stages}\na = {a:?}\nb = {b:?}\nq = {q:?}\nr = {r:?}\nterminal = {terminal:?}\n[noise]\nmean = {:?}\ntransition = {:?}\ncovariance = {:?}\n",
        mean.as_slice(),
        rows(&transition),
        rows(&covariance)
    );
    let noise = GaussianVar::builder(states)
        .mean(mean.as_slice())
        .transition(transition)
        .covariance(covariance);
    Case {
        family: "regulator",
        text,
        truth: exact::lqr(&system, &noise.build().expect("the noise is valid"), stages).0,
        wrt: None,
    }
}
