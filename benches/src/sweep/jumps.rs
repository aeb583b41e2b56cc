//! Random models whose parameters move a jump, with derivatives from differences of exact values.

use super::{Case, Dice};
use crate::exact::Walk;

/// A derivative is asked for only if its parameters' product times it is this share of F, or more.
const LEAST_EFFECT: f64 = 0.1;
const PRICE_STEP: &str =
    "s = s * exp(normal((rate - volatility^2 / 2) * dt, volatility * sqrt(dt)))";

type Terms = std::collections::BTreeMap<&'static str, f64>;

struct Model {
    terms: Terms,
    /// How often each is repeated, its draw and its value.
    stages: Vec<(usize, String, String)>,
    derivatives: &'static [&'static str],
    value: Box<dyn Fn(&Terms) -> f64>,
}

pub(super) fn random(number: u64, dice: &mut Dice) -> Case {
    type Maker = fn(&mut Dice) -> Model;
    let makers: [(&str, Maker); 6] = [
        ("knock-out", knock_out),
        ("knock-out", knock_out),
        ("knock-in", knock_in),
        ("autocall", autocall),
        ("counts", stop_loss),
        ("defaults", defaults),
    ];
    let (family, make) = makers[number as usize % makers.len()];
    loop {
        let model = make(dice);
        let wrt = model.derivatives[dice.below(model.derivatives.len())];
        let names = Vec::from_iter(wrt.split(':'));
        let (value, truth) = ((model.value)(&model.terms), model.slope(&model.terms, &names));
        let scale: f64 = names.iter().map(|name| model.terms[name]).product();
        if value > 1e-3 && (truth * scale).abs() >= LEAST_EFFECT * value {
            return Case { family, text: model.text(), truth, wrt: Some(wrt.into()) };
        }
    }
}

impl Model {
    fn slope(&self, terms: &Terms, names: &[&'static str]) -> f64 {
        let Some((&name, rest)) = names.split_first() else { return (self.value)(terms) };
        let step = 5e-4 * terms[name];
        let [low, high] = [-step, step].map(|change| {
            let mut moved = terms.clone();
            moved.insert(name, terms[name] + change);
            self.slope(&moved, rest)
        });
        (high - low) / (2.0 * step)
    }

    fn text(&self) -> String {
        let terms = self.terms.iter().map(|(name, value)| format!("{name} = {value:?}\n"));
        let stages = self.stages.iter().filter(|own| own.0 > 0).map(|(repeat, draw, value)| {
            format!("[[stage]]\nrepeat = {repeat}\ndraw = '{draw}'\nvalue = '{value}'\n")
        });
        format!("kind = 'model'\n[parameters]\n{}", String::from_iter(terms.chain(stages)))
    }
}

/// A price and a barrier on this `side` of it, for so many dates.
fn market(dice: &mut Dice, side: f64) -> (Terms, usize) {
    let (dates, spot) = (dice.scale(1.0, 25.0) as usize, dice.scale(1.0, 1000.0));
    let (volatility, years) = (dice.scale(0.08, 0.6), dice.scale(0.1, 3.0));
    let spread = volatility * years.sqrt();
    let terms = [
        ("spot", spot),
        ("volatility", volatility),
        ("dt", years / dates as f64),
        ("rate", dice.between(0.0, 0.08)),
        ("strike", spot * libm::exp(spread * dice.between(-0.5, 0.5))),
        ("barrier", spot * libm::exp(side * spread * dice.between(0.1, 1.3))),
    ];
    (terms.into(), dates)
}

fn walk(terms: &Terms, dates: usize) -> Walk {
    let [spot, rate, volatility, step] =
        ["spot", "rate", "volatility", "dt"].map(|name| terms[name]);
    Walk::new(spot, rate, volatility, step, dates, &[terms["strike"], terms["barrier"]])
}

fn today(draw: &str) -> (usize, String, String) {
    (1, draw.into(), "exp(-rate * dt) * inner".into())
}

/// A call or a put, perhaps with early exercise, that pays a rebate once a barrier is passed.
fn knock_out(dice: &mut Dice) -> Model {
    let [side, direction] = [(); 2].map(|()| [1.0, -1.0][dice.below(2)]);
    let (mut terms, dates) = market(dice, side);
    terms.insert("rebate", dice.below(2) as f64 * dice.between(0.0, 0.05) * terms["spot"]);
    let is_bermudan = dice.below(3) > 0;
    let payoff = if direction > 0.0 { "s - strike" } else { "strike - s" };
    let sign = if side > 0.0 { '>' } else { '<' };
    let unless_out = |held: &str| format!("where(s {sign} barrier, rebate, {held})");
    let waiting = "exp(-rate * dt) * inner";
    let held = if is_bermudan { format!("max({payoff}, {waiting})") } else { waiting.into() };
    let value = move |terms: &Terms| {
        walk(terms, dates).value(|date, price, waiting| match () {
            () if side * (price - terms["barrier"]) > 0.0 => terms["rebate"],
            () if is_bermudan || date == dates => {
                waiting.max(direction * (price - terms["strike"]))
            }
            () => waiting,
        })
    };
    Model {
        terms,
        stages: vec![
            today("s = spot"),
            (dates - 1, PRICE_STEP.into(), unless_out(&held)),
            (1, PRICE_STEP.into(), unless_out(&format!("max({payoff}, 0)"))),
        ],
        derivatives: &["spot", "volatility", "barrier", "spot:spot", "spot:volatility"],
        value: Box::new(value),
    }
}

/// A put that comes to life below a barrier. The state remembers that by a flag, or by the least price.
fn knock_in(dice: &mut Dice) -> Model {
    let (terms, dates) = market(dice, -1.0);
    let (first, later, is_alive) = [
        ("seen = 0", "seen = max(seen, s < barrier)", "seen"),
        ("seen = spot", "seen = min(seen, s)", "(seen < barrier)"),
    ][dice.below(2)];
    let draw = format!("{PRICE_STEP}; {later}");
    let value = move |terms: &Terms| {
        let put = |barrier: f64| {
            walk(terms, dates).value(|date, price, waiting| match () {
                () if price < barrier => 0.0,
                () if date == dates => (terms["strike"] - price).max(0.0),
                () => waiting,
            })
        };
        put(0.0) - put(terms["barrier"])
    };
    Model {
        terms,
        stages: vec![
            today(&format!("s = spot; {first}")),
            (dates - 1, draw.clone(), "exp(-rate * dt) * inner".into()),
            (1, draw, format!("{is_alive} * max(strike - s, 0)")),
        ],
        derivatives: &["spot", "volatility", "barrier"],
        value: Box::new(value),
    }
}

/// A note that is repaid with its coupons above the strike, and loses with the price below a barrier.
fn autocall(dice: &mut Dice) -> Model {
    let (mut terms, dates) = market(dice, -1.0);
    terms.insert("coupon", dice.between(0.0, 0.15) * terms["dt"]);
    terms.insert("start", terms["spot"]);
    let unless_called =
        |held: &str| format!("where(s >= strike, 1 + coupon * (stage - 1), {held})");
    let value = move |terms: &Terms| {
        walk(terms, dates).value(|date, price, waiting| match () {
            () if price >= terms["strike"] => 1.0 + terms["coupon"] * date as f64,
            () if date < dates => waiting,
            () if price >= terms["barrier"] => 1.0,
            () => price / terms["start"],
        })
    };
    Model {
        terms,
        stages: vec![
            today("s = spot"),
            (dates - 1, PRICE_STEP.into(), unless_called("exp(-rate * dt) * inner")),
            (1, PRICE_STEP.into(), unless_called("where(s >= barrier, 1, s / start)")),
        ],
        derivatives: &["spot", "volatility", "barrier", "strike", "spot:spot"],
        value: Box::new(value),
    }
}

/// Cover for the claims beyond a retention, which lapses unless a premium is paid.
fn stop_loss(dice: &mut Dice) -> Model {
    const MOST_CLAIMS: usize = 250;
    let (periods, frequency) = (2 + dice.below(5), dice.scale(0.3, 4.0));
    let (chance, storm) = (dice.between(0.05, 0.4), dice.between(0.5, 3.0));
    let expected = periods as f64 * frequency * (1.0 + chance * storm);
    let retention = (expected * dice.between(0.7, 1.3)).round();
    let premium = dice.below(2) as f64 * dice.between(0.0, 0.3) * expected.sqrt() / periods as f64;
    let value = move |terms: &Terms| {
        let poisson = |mean: f64, count: f64| {
            libm::exp(count * libm::log(mean) - mean - libm::lgamma(count + 1.0))
        };
        let (usual, chance) = (terms["frequency"], terms["chance"]);
        let counts = || (0..MOST_CLAIMS).map(|count| count as f64);
        let chances = Vec::from_iter(counts().map(|count| {
            (1.0 - chance) * poisson(usual, count) + chance * poisson(usual * (1.0 + storm), count)
        }));
        let mut values = Vec::from_iter(counts().map(|claims| (claims - retention).max(0.0)));
        for _ in 0..periods {
            let mean = |claims| mcco_simd::dot(&values[claims..], &chances[..MOST_CLAIMS - claims]);
            values = (0..MOST_CLAIMS).map(|claims| (mean(claims) - premium).max(0.0)).collect();
        }
        values[0]
    };
    let draw =
        format!("claims = claims + poisson(frequency * (1 + {storm:?} * bernoulli(chance)))");
    Model {
        terms: [("frequency", frequency), ("chance", chance)].into(),
        stages: vec![
            (1, "claims = 0".into(), format!("inner - {premium:?}")),
            (periods - 1, draw.clone(), format!("max(0, inner - {premium:?})")),
            (1, draw, format!("max(claims - {retention:?}, 0)")),
        ],
        derivatives: &["frequency", "chance"],
        value: Box::new(value),
    }
}

/// Protection against a default, whose loss has a gamma law and counts above a deductible.
fn defaults(dice: &mut Dice) -> Model {
    let (periods, deductible) = (dice.scale(1.0, 30.0) as usize, dice.between(0.0, 2.0));
    let event = ["bernoulli(chance)", "(uniform() < chance)", "(exponential() > -log(chance))"];
    let draw = format!("fails = {}; loss = gamma(shape)", event[dice.below(3)]);
    let value = move |terms: &Terms| {
        let (chance, shape, step) = (terms["chance"], terms["shape"], 0.002);
        let term = |node: u32| {
            let excess = step * (f64::from(node) + 0.5);
            let loss = deductible + excess;
            step * excess * libm::exp((shape - 1.0) * libm::log(loss) - loss - libm::lgamma(shape))
        };
        (1.0 - (1.0 - chance).powi(periods as i32)) * (0..25_000).map(term).sum::<f64>()
    };
    Model {
        terms: [("chance", dice.scale(0.003, 0.3)), ("shape", dice.scale(1.0, 6.0))].into(),
        stages: vec![(
            periods,
            draw,
            format!("where(fails, max(loss - {deductible:?}, 0), inner)"),
        )],
        derivatives: &["chance", "shape", "chance:shape"],
        value: Box::new(value),
    }
}
