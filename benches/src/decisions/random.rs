//! Random problems with known optima, in any units and from any start.

use mcco_estimate::Noise;
use mcco_oracle::nalgebra::{DMatrix, DVector};
use mcco_simd::normal::{density, quantile};

use super::{Case, Objective, least, over_poisson, positive_part, provided, sold};
use crate::dice::{Dice, rows};
use crate::exact::normal_cdf;

/// A problem of least cost in its own units, in which `Y` is the decision.
struct Plain {
    /// The usual size of each entry.
    sizes: Vec<f64>,
    is_positive: bool,
    is_whole: bool,
    constraint: Option<String>,
    /// How often each stage is repeated, its draw and its value. The first occurs once.
    stages: Vec<(usize, String, String)>,
    terminal: f64,
    objective: Objective,
    best: f64,
}

impl Plain {
    fn new(
        sizes: Vec<f64>,
        [draw, value]: [String; 2],
        objective: impl Fn(&[f64]) -> f64 + Send + Sync + 'static,
        best: f64,
    ) -> Self {
        let (stages, objective) = (vec![(1, draw, value)], Box::new(objective));
        Self {
            sizes,
            is_positive: false,
            is_whole: false,
            constraint: None,
            stages,
            terminal: 0.0,
            objective,
            best,
        }
    }

    fn then(mut self, repeat: usize, draw: String, value: String) -> Self {
        self.stages.push((repeat, draw, value));
        self
    }
}

/// The problem with this number. Its value and each entry of its decision are scaled by 10⁻⁶ to 10⁶.
pub fn random(number: u64) -> Case {
    type Maker = fn(&mut Dice) -> Plain;
    let makers: [(&str, Maker); 12] = [
        ("one expectation", regression),
        ("one expectation", shortfall),
        ("one expectation", saddle),
        ("one expectation", insurance),
        ("constraints", stall),
        ("constraints", ellipsoid),
        ("jumps", asking_price),
        ("jumps", spares),
        ("whole numbers", knapsack),
        ("short nests", instruments),
        ("long nests", offers),
        ("long nests", hedge),
    ];
    let dice = &mut Dice(Noise::new(number, 2));
    let (name, make) = makers[number as usize % makers.len()];
    let Plain { sizes, is_positive, is_whole, constraint, mut stages, terminal, objective, best } =
        make(dice);
    let units =
        Vec::from_iter(sizes.iter().map(|_| if is_whole { 1.0 } else { dice.scale(1e-6, 1e6) }));
    let (goal, worth) = [("minimize", 1.0), ("maximize", -1.0)][dice.below(2)];
    let worth = worth * dice.scale(1e-6, 1e6);
    let is_from_zero = dice.below(5) == 0;
    let mut start = |(size, unit): (&f64, &f64)| {
        let sign = if is_positive { 1.0 } else { [-1.0, 1.0][dice.below(2)] };
        let own = if is_from_zero { 0.0 } else { sign * size * unit * dice.scale(1e-3, 30.0) };
        if is_whole { own.round() } else { own }
    };
    let start = Vec::from_iter(sizes.iter().zip(&units).map(&mut start));
    let width = dice.scale(100.0, 1e6);
    let far = |sign: f64| {
        Vec::from_iter(sizes.iter().zip(&units).map(|(size, unit)| sign * width * size * unit))
    };
    let mut bounds = if is_positive { ", min = 0".to_owned() } else { String::new() };
    if dice.below(2) == 0 {
        bounds += &format!(", max = {:?}", far(1.0));
        bounds += &if is_positive { String::new() } else { format!(", min = {:?}", far(-1.0)) };
    }
    stages[0].2 = format!("{worth:e} * ({})", stages[0].2);
    let table = |(repeat, draw, value): &(usize, String, String)| {
        format!("[[stage]]\nrepeat = {repeat}\ndraw = '{draw}'\nvalue = '{value}'\n")
    };
    let text = format!(
        "kind = 'model'\ngoal = '{goal}'\nterminal = {terminal:?}\nsubject_to = {:?}\nparameters.units = {units:?}\n\
         decision.x = {{ start = {start:?}{bounds}, integer = {is_whole} }}\n{}",
        Vec::from_iter(constraint),
        String::from_iter(stages.iter().map(table))
    );
    let plain = move |x: &[f64]| {
        worth * objective(&Vec::from_iter(x.iter().zip(&units).map(|(x, unit)| x / unit)))
    };
    Case {
        name,
        text: text.replace('Y', "(x / units)"),
        objective: Box::new(plain),
        best: worth * best,
    }
}

fn numbers(dice: &mut Dice, len: usize, [low, high]: [f64; 2]) -> Vec<f64> {
    (0..len).map(|_| dice.scale(low, high)).collect()
}

/// A matrix whose singular values go down from 1 to this one, in random directions.
fn skewed(dice: &mut Dice, len: usize, smallest: f64) -> DMatrix<f64> {
    let sizes = DVector::from_fn(len, |k, _| smallest.powf(k as f64 / (len - 1).max(1) as f64));
    DMatrix::from_diagonal(&sizes) * dice.matrix(len, len, 1.0).qr().q()
}

/// Least squares on up to 12 inputs that nearly agree.
fn regression(dice: &mut Dice) -> Plain {
    let (len, smallest, noise) = (2 + dice.below(11), dice.scale(1e-3, 1.0), dice.scale(0.1, 3.0));
    let (mixing, signal) = (skewed(dice, len, smallest), dice.matrix(len, 1, 2.0));
    let size = mixing.clone().lu().solve(&signal).expect("it has an inverse").amax();
    let misses = format!("{:?} @ Y - {:?}", rows(&mixing), signal.as_slice());
    let formulas = [
        format!("z = normal(0, 1, {len}); e = normal(0, {noise:?})"),
        format!("(z @ ({misses}) - e)^2"),
    ];
    let objective = move |y: &[f64]| {
        (&mixing * DVector::from_column_slice(y) - &signal).norm_squared() + noise * noise
    };
    Plain::new(vec![size; len], formulas, objective, noise * noise)
}

/// A hedge of least expected shortfall, with its threshold.
fn shortfall(dice: &mut Dice) -> Plain {
    let (tail, exposure, own, mean) = (
        dice.scale(0.01, 0.3),
        dice.between(-3.0, 3.0),
        dice.scale(0.2, 2.0),
        dice.between(0.0, 2.0),
    );
    let formulas = [
        format!("z = normal(); loss = normal({mean:?} + {exposure:?} * z, {own:?})"),
        format!("Y[1] + max(loss - Y[0] * z - Y[1], 0) / {tail:?}"),
    ];
    let objective =
        move |y: &[f64]| y[1] + positive_part(mean - y[1], own.hypot(exposure - y[0])) / tail;
    Plain::new(vec![1.0; 2], formulas, objective, mean + own * density(quantile(tail)) / tail)
}

fn saddle(dice: &mut Dice) -> Plain {
    let (gain, ridge) = (dice.scale(1.0, 10.0), dice.scale(0.01, 0.5));
    let formulas = [
        format!("z = normal(); target = normal({gain:?} * z)"),
        format!("(Y[0] * Y[1] * z - target)^2 + {ridge:?} * sum(Y^2)"),
    ];
    let objective =
        move |y: &[f64]| (y[0] * y[1] - gain).powi(2) + 1.0 + ridge * (y[0] * y[0] + y[1] * y[1]);
    Plain::new(vec![1.0; 2], formulas, objective, 1.0 + 2.0 * ridge * gain - ridge * ridge)
}

/// Spending that lowers a rare loss.
fn insurance(dice: &mut Dice) -> Plain {
    let (chance, worth) = (dice.scale(1e-8, 1e-2), dice.scale(2.0, 50.0));
    let formulas = [
        format!("price = normal(1, 0.3); lost = uniform() < {chance:e}"),
        format!("price * Y[0] + {:e} * lost * exp(-Y[0])", worth / chance),
    ];
    let objective = move |y: &[f64]| y[0] + worth * (-y[0]).exp();
    Plain { is_positive: true, ..Plain::new(vec![1.0], formulas, objective, 1.0 + worth.ln()) }
}

/// Up to 20 products with normal demands, under a budget that may bind.
fn stall(dice: &mut Dice) -> Plain {
    let len = dice.scale(1.0, 21.0) as usize;
    let (means, prices) = (numbers(dice, len, [10.0, 1e3]), numbers(dice, len, [1.2, 6.0]));
    let (spread, charge) =
        (dice.between(0.1, 0.3), dice.between(-0.3, 1.0).max(0.0) * (prices[0] - 1.0) * 0.9);
    let order = |(mean, price): (&f64, &f64)| {
        let share = 1.0 - (1.0 + charge) / price;
        if share > 0.0 { mean * (1.0 + spread * quantile(share)).max(0.0) } else { 0.0 }
    };
    let orders = Vec::from_iter(means.iter().zip(&prices).map(order));
    let budget = orders.iter().sum::<f64>() * if charge > 0.0 { 1.0 } else { 1.3 };
    let formulas = [
        format!("demand = {means:?} * normal(1, {spread:?}, {len})"),
        format!("sum(Y - {prices:?} * min(Y, demand))"),
    ];
    let sizes = means.clone();
    let objective = move |y: &[f64]| {
        let each = (0..len).map(|k| y[k] - prices[k] * sold(y[k], means[k], spread * means[k]));
        provided(y.iter().sum(), budget, each.sum())
    };
    let (best, constraint) = (objective(&orders), Some(format!("sum(Y) <= {budget:?}")));
    Plain { is_positive: true, constraint, ..Plain::new(sizes, formulas, objective, best) }
}

/// A linear cost within an ellipsoid, or on it.
fn ellipsoid(dice: &mut Dice) -> Plain {
    let (len, smallest) = (2 + dice.below(6), dice.scale(0.03, 1.0));
    let (shape, means) = (skewed(dice, len, smallest), dice.matrix(len, 1, 1.0));
    let best = -shape.transpose().lu().solve(&means).expect("it has an inverse").norm();
    let formulas = [
        format!("costs = {:?} * lognormal(-0.125, 0.5, {len})", means.as_slice()),
        "costs @ Y".into(),
    ];
    let constraint =
        Some(format!("sum(({:?} @ Y)^2) {} 1", rows(&shape), ["<=", "=="][dice.below(2)]));
    let objective = move |y: &[f64]| {
        let y = DVector::from_column_slice(y);
        provided((&shape * &y).norm_squared(), 1.0, means.dot(&y))
    };
    Plain { constraint, ..Plain::new(vec![1.0; len], formulas, objective, best) }
}

/// The prices at which up to three buyers take one item each.
fn asking_price(dice: &mut Dice) -> Plain {
    let (len, spread) = (1 + dice.below(3), dice.scale(0.2, 1.0));
    let formulas =
        [format!("worth = lognormal(0, {spread:?}, {len})"), "-sum(Y * (worth > Y))".into()];
    let one = move |price: f64| -price * normal_cdf(-price.ln() / spread);
    let best = len as f64 * least(one, [0.1, 5.0]);
    Plain {
        is_positive: true,
        ..Plain::new(vec![1.0; len], formulas, move |y| y.iter().copied().map(one).sum(), best)
    }
}

fn cost_of_stock(stock: f64, mean: f64, penalty: f64) -> f64 {
    stock + penalty * over_poisson(mean, |count| (count - stock).max(0.0))
}

/// Stocks against counts, so that the best lies at a kink of F itself.
fn spares(dice: &mut Dice) -> Plain {
    let (len, penalty) = (1 + dice.below(3), dice.scale(1.5, 30.0));
    let means = numbers(dice, len, [0.5, 40.0]);
    let best =
        means.iter().map(|&mean| least(|own| cost_of_stock(own, mean, penalty), [0.0, 99.0])).sum();
    let formulas = [
        format!("needed = poisson({means:?})"),
        format!("sum(Y + {penalty:?} * max(needed - Y, 0))"),
    ];
    let sizes = means.clone();
    let objective = move |y: &[f64]| {
        y.iter().zip(&means).map(|(&own, &mean)| cost_of_stock(own, mean, penalty)).sum()
    };
    Plain { is_positive: true, ..Plain::new(sizes, formulas, objective, best) }
}

/// Whole stocks of up to four parts, in a store of limited room.
fn knapsack(dice: &mut Dice) -> Plain {
    let (len, penalty) = (1 + dice.below(4), dice.scale(2.0, 20.0));
    let means = numbers(dice, len, [2.0, 200.0]);
    let volumes = Vec::from_iter((0..len).map(|_| 1.0 + dice.below(3) as f64));
    let room = (mcco_simd::dot(&means, &volumes) * dice.between(0.6, 1.5)) as usize;
    let add_part = |least: Vec<f64>, (&mean, &volume): (&f64, &f64)| {
        let costs =
            Vec::from_iter((0..300).map(|stock| cost_of_stock(f64::from(stock), mean, penalty)));
        let within = |left: usize| {
            let fitting = costs.iter().zip((0..=left).rev().step_by(volume as usize));
            fitting.map(|(own, rest)| own + least[rest]).fold(f64::MAX, f64::min)
        };
        Vec::from_iter((0..=room).map(within))
    };
    let best = means.iter().zip(&volumes).fold(vec![0.0; room + 1], add_part)[room];
    let formulas = [
        format!("needed = poisson({means:?})"),
        format!("sum(Y + {penalty:?} * max(needed - Y, 0))"),
    ];
    let (sizes, constraint) = (means.clone(), Some(format!("{volumes:?} @ Y <= {room}")));
    let objective = move |y: &[f64]| {
        let costs = y
            .iter()
            .zip(&means)
            .map(|(&own, &mean)| provided(own.fract(), 0.0, cost_of_stock(own, mean, penalty)));
        provided(mcco_simd::dot(y, &volumes), room as f64, costs.sum())
    };
    Plain {
        is_positive: true,
        is_whole: true,
        constraint,
        ..Plain::new(sizes, formulas, objective, best)
    }
}

/// A regression on instruments, whose inner noise biases a plain sample.
fn instruments(dice: &mut Dice) -> Plain {
    let (len, noise, floor) = (1 + dice.below(4), dice.scale(0.2, 1.5), dice.scale(0.5, 2.0));
    let truth = dice.matrix(len, 1, 2.0).as_slice().to_vec();
    let formulas = [
        format!("z = normal(0, 1, {len}); e = normal(0, {floor:?})"),
        format!("(inner - z @ {truth:?} - e)^2"),
    ];
    let objective = move |y: &[f64]| {
        y.iter().zip(&truth).map(|(y, own)| (y - own).powi(2)).sum::<f64>() + floor * floor
    };
    Plain::new(vec![1.0; len], formulas, objective, floor * floor).then(
        1,
        format!("w = normal(z, {noise:?})"),
        "w @ Y".into(),
    )
}

/// Pay for better offers, and then take the best moment to accept one.
fn offers(dice: &mut Dice) -> Plain {
    let (count, reserve, cost) =
        (2 + dice.below(20), dice.between(0.0, 0.3), dice.between(0.2, 0.6));
    let net = move |top: f64| {
        let step =
            |later: f64, _| if later >= top { later } else { (top + later * later / top) / 2.0 };
        cost * top * top / 2.0 - (0..count).fold(reserve, step)
    };
    // Paying nothing is a best of its own, so the least offer is fixed above the reserve.
    let formulas = [String::new(), format!("{cost:?} * (0.5 + Y[0])^2 / 2 - inner")];
    let plain = Plain::new(vec![1.0], formulas, move |y| net(0.5 + y[0]), least(net, [0.5, 9.0]));
    Plain { is_positive: true, terminal: reserve, ..plain }.then(
        count,
        "u = uniform()".into(),
        "max((0.5 + Y[0]) * u, inner)".into(),
    )
}

/// A hedge under a nest of means plus deviations.
fn hedge(dice: &mut Dice) -> Plain {
    let (count, kept, basis, weight) =
        (2 + dice.below(8), dice.between(0.0, 0.7), dice.scale(0.5, 2.0), dice.between(0.2, 0.8));
    let risk = move |share: f64| {
        let step = |[slope, constant]: [f64; 2], _| {
            let exposure = 1.0 - share + slope;
            [kept * exposure, constant + weight * exposure.hypot(basis * share)]
        };
        (0..count).fold([0.0; 2], step)[1]
    };
    let judged = format!("inner[0] + {weight:?} * sqrt(max(inner[-1] - inner[0]^2, 0))");
    let plain = Plain::new(
        vec![1.0],
        ["p = 0".into(), judged.clone()],
        move |y| risk(y[0]),
        least(risk, [0.0, 1.0]),
    );
    let draw = format!("p = normal({kept:?} * p, 1); b = normal(0, {basis:?})");
    plain.then(count, draw, format!("cost = (1 - Y[0]) * p + Y[0] * b + {judged}; [cost, cost^2]"))
}
