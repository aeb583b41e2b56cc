//! Random model files with rare, joint and heavy-tailed draws and restricted domains.

use std::f64::consts::TAU;

use mcco_simd::normal::{density, quantile};

use super::{Case, Dice};
use crate::exact::normal_cdf;

/// How often a stage is repeated, its draw and its value.
type Stage = (usize, String, String);

pub(super) fn random(number: u64, dice: &mut Dice) -> Case {
    type Maker = fn(&mut Dice) -> (Vec<Stage>, f64);
    let makers: [(&str, Maker); 8] = [
        ("rare event", rare_event),
        ("rare event", latent_event),
        ("joint event", together),
        ("joint event", streak),
        ("heavy tail", heavy_tail),
        ("restricted domain", power_mean),
        ("restricted domain", recursive_utility),
        ("jump option", jump_put),
    ];
    let (family, make) = makers[number as usize % makers.len()];
    let (stages, truth) = make(dice);
    let table = |(repeat, draw, value): Stage| {
        format!("[[stage]]\nrepeat = {repeat}\ndraw = '{draw}'\nvalue = '{value}'\n")
    };
    let terminal = u8::from(family == "restricted domain");
    let tables: String = stages.into_iter().map(table).collect();
    Case {
        family,
        text: format!("kind = 'model'\nterminal = {terminal}\n{tables}"),
        truth,
        wrt: None,
    }
}

/// One of many ways to write an event of this probability.
fn event(dice: &mut Dice, chance: f64) -> String {
    match dice.below(8) {
        0 => format!("bernoulli({chance:e})"),
        1 => format!("(uniform() < {chance:e})"),
        2 => format!("(uniform() > 1 - {chance:e})"),
        3 => format!("(normal() < {:?})", quantile(chance)),
        4 => format!("(exponential() > {:?})", -chance.ln()),
        5 => format!("(poisson({:e}) > 0)", -(-chance).ln_1p()),
        6 => format!("(categorical([0.3, {chance:e}, 0.7 - {chance:e}]) == 1)"),
        _ => format!("(abs(uniform() - 0.4) < {chance:e} / 2)"),
    }
}

/// A running cost, and a loss that is paid at once. Its probability may come from a table.
fn rare_event(dice: &mut Dice) -> (Vec<Stage>, f64) {
    let (stages, chance, worth) =
        (dice.scale(1.0, 30.0) as usize, dice.scale(1e-9, 1e-3), dice.scale(0.03, 3.0));
    let mut factors = vec![1.0; stages];
    let mut lost = event(dice, chance);
    if dice.below(3) == 0 {
        factors.fill_with(|| dice.scale(0.1, 10.0));
        lost = format!("bernoulli({chance:e} * {factors:?}[stage - 1])");
    }
    let draw = format!("cost = normal(1, {:?}); lost = {lost}", dice.scale(0.01, 1.0));
    let value = format!("cost + {:e} * lost + inner", worth / chance);
    (vec![(stages, draw, value)], stages as f64 + worth * factors.iter().sum::<f64>())
}

/// A flaw that arises once, and multiplies a wandering cost some stages later.
fn latent_event(dice: &mut Dice) -> (Vec<Stage>, f64) {
    let (chance, worth) = (dice.scale(1e-9, 1e-3), dice.scale(0.03, 3.0));
    let step = || "cost = normal(cost, 0.1)".to_owned();
    let stages = vec![
        (1, "cost = 1".into(), "inner".into()),
        (1, format!("{}; flawed = {}", step(), event(dice, chance)), "inner".into()),
        (1 + dice.below(8), step(), "inner".into()),
        (1, step(), format!("cost * (1 + {:e} * flawed)", worth / chance)),
    ];
    (stages, 1.0 + worth)
}

/// A loss only if two to four things fail in one stage.
fn together(dice: &mut Dice) -> (Vec<Stage>, f64) {
    let (stages, parts, worth) = (1 + dice.below(6), 2 + dice.below(3), dice.scale(0.03, 3.0));
    let chances = Vec::from_iter((0..parts).map(|_| dice.scale(1e-3, 0.05)));
    let events = Vec::from_iter(chances.iter().map(|&chance| event(dice, chance)));
    let draw = format!("cost = normal(1, 0.2); failed = [{}]", events.join(", "));
    let value =
        format!("cost + {:e} * prod(failed) + inner", worth / chances.iter().product::<f64>());
    (vec![(stages, draw, value)], stages as f64 * (1.0 + worth))
}

/// A prize for a success at every stage.
fn streak(dice: &mut Dice) -> (Vec<Stage>, f64) {
    let (length, whole, worth) =
        (dice.scale(3.0, 30.0) as usize, dice.scale(1e-8, 1e-4), dice.scale(0.03, 3.0));
    let chance = whole.powf(1.0 / length as f64);
    let success =
        [format!("bernoulli({chance:?})"), format!("(normal() < {:?})", quantile(chance))];
    let stages = vec![
        (1, "fee = normal(1, 0.1); count = 0".into(), "inner".into()),
        (length, format!("count = count + {}", success[dice.below(2)]), "inner".into()),
        (1, "paid = fee".into(), format!("paid + {:e} * (count == {length})", worth / whole)),
    ];
    (stages, 1.0 + worth)
}

fn heavy_tail(dice: &mut Dice) -> (Vec<Stage>, f64) {
    let (spread, index, edge) =
        (dice.between(1.0, 3.0), dice.between(1.5, 3.0), dice.between(3.5, 6.0));
    let excess = density(edge) - edge * normal_cdf(-edge);
    let (claim, mean) = match dice.below(5) {
        0 => (format!("lognormal(0, {spread:?})"), (spread * spread / 2.0).exp()),
        1 => (format!("uniform()^(-1 / {index:?})"), index / (index - 1.0)),
        2 => (format!("1 + max(normal() - {edge:?}, 0) / {excess:e}"), 2.0),
        3 => (format!("1 / gamma({index:?})"), 1.0 / (index - 1.0)),
        _ => {
            let ratio = libm::tgamma((index + 1.0) / 2.0) / libm::tgamma(index / 2.0);
            (
                format!("abs(standard_t({index:?}))"),
                2.0 * (2.0 * index / TAU).sqrt() * ratio / (index - 1.0),
            )
        }
    };
    let stages = 1 + dice.below(5);
    (vec![(stages, format!("claim = {claim}"), "claim + inner".into())], stages as f64 * mean)
}

/// Discounted losses under nested entropic risk, whose logarithm is linear in the loss.
fn power_mean(dice: &mut Dice) -> (Vec<Stage>, f64) {
    let (stages, memory) = (2 + dice.below(12), dice.between(0.0, 0.8));
    let (noise, discount) = (dice.between(0.1, 0.5), dice.between(0.7, 1.0));
    let (mut slope, mut level) = (0.0, 0.0);
    for _ in 0..stages {
        let exposure = 1.0 + discount * slope;
        (slope, level) = (memory * exposure, discount * level + (exposure * noise).powi(2) / 2.0);
    }
    let value = [
        format!("exp(loss + {discount:?} * log(inner))"),
        format!("exp(loss) * inner^{discount:?}"),
    ];
    let draw = format!("loss = normal({memory:?} * loss, {noise:?})");
    let root = (1, "loss = 0".into(), "1 + log(inner)".into());
    (vec![root, (stages, draw, value[dice.below(2)].clone())], 1.0 + level)
}

/// A grid about 0 for one state.
struct Grid {
    step: f64,
    half: usize,
}

impl Grid {
    fn points(&self) -> impl Iterator<Item = f64> {
        (0..=2 * self.half).map(|index| (index as f64 - self.half as f64) * self.step)
    }

    /// The mean of `values` under a normal law, by the trapezoid rule.
    fn mean(&self, values: &[f64], center: f64, spread: f64) -> f64 {
        let place =
            |x: f64| (x / self.step + self.half as f64).clamp(0.0, 2.0 * self.half as f64) as usize;
        let (mut total, mut mass) = (0.0, 0.0);
        let first = place(center - 8.0 * spread);
        for (value, point) in values[first..=place(center + 8.0 * spread)]
            .iter()
            .zip((first..).map(|index| (index as f64 - self.half as f64) * self.step))
        {
            let weight = density((point - center) / spread).max(1e-300);
            (total, mass) = (total + weight * value, mass + weight);
        }
        total / mass
    }
}

/// Epstein–Zin utility, to the power 1 − aversion.
fn recursive_utility(dice: &mut Dice) -> (Vec<Stage>, f64) {
    let (stages, power, rho) =
        (2 + dice.below(12), -dice.between(1.0, 9.0), dice.between(0.2, 0.6));
    let (memory, noise, patience) =
        (dice.between(0.5, 0.95), dice.between(0.05, 0.2), dice.between(0.8, 0.97));
    let grid = Grid { step: noise / 3.0, half: 200 };
    let mut inner = vec![1.0; 2 * grid.half + 1];
    for _ in 0..stages {
        let utility = |(s, inner): (f64, &f64)| {
            ((1.0 - patience) * (rho * s).exp() + patience * inner.powf(rho / power))
                .powf(power / rho)
        };
        let values = Vec::from_iter(grid.points().zip(&inner).map(utility));
        inner = grid.points().map(|s| grid.mean(&values, memory * s, noise)).collect();
    }
    let value = format!(
        "((1 - {patience:?}) * exp(s)^{rho:?} + {patience:?} * inner^({rho:?} / {power:?}))^({power:?} / {rho:?})"
    );
    let root = (1, "s = 0".into(), format!("inner^(1 / {power:?})"));
    let later = (stages, format!("s = normal({memory:?} * s, {noise:?})"), value);
    (vec![root, later], inner[grid.half].powf(1.0 / power))
}

/// A Bermudan put on a price that may crash, at most once between two dates.
fn jump_put(dice: &mut Dice) -> (Vec<Stage>, f64) {
    let (dates, strike) = (dice.scale(2.0, 30.0) as usize, dice.between(0.75, 1.1));
    let (noise, discount) =
        (dice.between(0.1, 0.25) / (dates as f64).sqrt(), (-0.05 / dates as f64).exp());
    let (chance, crash) = (dice.scale(1e-3, 0.3) / dates as f64, -dice.between(0.3, 1.2));
    let drift = -discount.ln() - noise * noise / 2.0;
    let grid = Grid { step: noise / 12.0, half: (36.0 / noise) as usize };
    let mut inner = vec![0.0; 2 * grid.half + 1];
    for _ in 0..dates {
        let best = |(log, inner): (f64, &f64)| (strike - log.exp()).max(discount * inner);
        let values = Vec::from_iter(grid.points().zip(&inner).map(best));
        let after = |log: f64| grid.mean(&values, log + drift, noise);
        inner = grid
            .points()
            .map(|log| (1.0 - chance) * after(log) + chance * after(log + crash))
            .collect();
    }
    let draw =
        format!("s = s * exp(normal({drift:?}, {noise:?}) + {crash:?} * bernoulli({chance:?}))");
    let root = (1, "s = 1".into(), format!("{discount:?} * inner"));
    let later = (dates, draw, format!("max({strike:?} - s, {discount:?} * inner)"));
    (vec![root, later], discount * inner[grid.half])
}
