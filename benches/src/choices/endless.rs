//! Problems with no last stage.

use mcco_estimate::Noise;

use super::line::{Chain, Inventory, Line, Measure, normal};
use super::solvers::{self, LostSales, Store};
use super::{Case, cases, with};
use crate::dice::Dice;

/// The random problems take turns among so many kinds.
pub const KINDS: u64 = 11;

/// McCall's job search.
pub const JOB_SEARCH: &str = include_str!("../../problems/endless/job-search.toml");

/// The answers come from value iteration on fine grids.
pub fn samples() -> Vec<Case> {
    cases(&[
        ("job-search", JOB_SEARCH, 0.787060),
        ("job-search at 0.999", &JOB_SEARCH.replace("0.95", "0.999"), 0.961730),
        ("perpetual-put", include_str!("../../problems/endless/perpetual-put.toml"), 12.2755),
        ("savings", include_str!("../../problems/endless/savings.toml"), -25.1890),
        ("forest", include_str!("../../problems/endless/forest.toml"), -64.497254),
    ])
}

/// So many stages leave a millionth of the value.
fn enough(discount: f64) -> usize {
    (libm::log(1e-6) / libm::log(discount)) as usize
}

/// The problem with this number.
pub fn random(number: u64) -> Case {
    let dice = &mut Dice(Noise::new(28, number));
    let discount = 1.0 - dice.scale(0.03, 0.3);
    let shortfall = Measure::Shortfall(dice.between(0.2, 0.8), dice.between(0.5, 0.9));
    let strike = dice.between(0.0, 2.0);
    let excess = |x: f64, later: f64| (x - strike).max(0.0) + 0.1 * x * x + discount * later;
    let excess = (&excess as _, format!("max(x - {strike}, 0) + 0.1 * x^2 + {discount} * later"));
    let search = |x: f64, later: f64| {
        (-libm::exp(0.2 * x) / (1.0 - discount)).min(-0.5 * strike + discount * later)
    };
    let search = (
        &search as _,
        format!("max(exp(0.2 * x) / (1 - {discount}), 0.5 * {strike} + {discount} * later)"),
    );
    let put =
        |x: f64, later: f64| (1.0 - libm::exp(0.1 * (x + strike - 1.0))).max(discount * later);
    let put = (&put as _, format!("max(1 - exp(0.1 * (x + {strike} - 1)), {discount} * later)"));
    let persistence = dice.between(0.0, 0.9);
    let (name, measure, persistence, stage, is_reward) = match number % KINDS {
        0 => ("discounted costs", Measure::Mean, persistence, excess, false),
        1 => ("discounted shortfalls", shortfall, persistence, excess, false),
        2 => ("search with lasting wages", Measure::Mean, persistence, search, true),
        3 => ("perpetual options", Measure::Mean, 1.0, put, false),
        4 => return inventory("inventory", dice, discount, 1),
        5 => {
            return inventory(
                "inventory over seasons",
                dice,
                discount,
                2 + (number / KINDS % 3) as usize,
            );
        }
        6 => return replacement(dice, discount),
        7 => return store(dice, discount),
        8 => return merton(dice, discount),
        9 => return lost_sales(dice, discount),
        _ => return control(dice, discount),
    };
    let reach = (5.0 + 3.0 / (1.0 - persistence)).min(40.0);
    let chain = Chain {
        persistence,
        shocks: (normal(0.025), "normal()".into()),
        reach,
        measure,
        is_reward,
        stage,
    };
    let units = [dice.scale(1e-4, 1e4), dice.scale(1e-4, 1e4)];
    Case {
        name,
        file: with(&chain.model("inf", units), &[]),
        best: units[1] * chain.value(enough(discount)),
    }
}

fn inventory(name: &'static str, dice: &mut Dice, discount: f64, seasons: usize) -> Case {
    let mean = dice.scale(1.0, 1000.0);
    let inventory = Inventory {
        seasons: (0..seasons).map(|_| mean * dice.between(0.4, 1.6)).collect(),
        deviation: mean * dice.between(0.1, 0.3),
        fee: mean * dice.between(-1.0, 4.0).max(0.0),
        shortage: dice.between(2.0, 12.0),
        discount,
        measure: Measure::Mean,
    };
    Case {
        name,
        file: with(&inventory.model("inf"), &[]),
        best: inventory.best(enough(discount) / seasons),
    }
}

/// A machine wears, and may be replaced.
fn replacement(dice: &mut Dice, discount: f64) -> Case {
    let [price, spread] = [dice.between(3.0, 30.0), dice.between(0.2, 0.7)];
    let law = normal(0.025);
    let mut kept = Line::zero([0.0, 30.0], 601);
    for _ in 0..enough(discount) {
        kept = kept.back(&law, Measure::Mean, |wear, z| {
            let wear = wear + libm::exp(spread * z);
            (wear + discount * kept.at(wear)).min(price + discount * kept.at(0.0))
        });
    }
    let text = format!(
        "kind = 'model'\n[[stage]]\ndraw = 'wear = 0'\nvalue = 'inner'\n[[stage]]\nrepeat = inf\ndraw = 'wear = wear + lognormal(0, {spread})'
        minimize.renew = {{ min = 0, max = 1, integer = true }}\nupdate = 'wear = wear * (1 - renew)'\nvalue = 'wear + {price} * renew + {discount} * inner'"
    );
    Case { name: "replacement", file: with(&text, &[]), best: kept.at(0.0) }
}

fn store(dice: &mut Dice, discount: f64) -> Case {
    const STEPS: usize = 100;
    let steps = [STEPS, dice.below(STEPS + 1), 20 + dice.below(40)];
    let price = [dice.between(0.0, 0.8), dice.between(3.0, 10.0)];
    let [efficiency, wear] = [dice.between(0.9, 1.0), dice.between(0.0, 10.0)];
    let reward = |_: usize, surprise: f64, [from, to]: [usize; 2]| {
        let flow = (to as f64 - from as f64) / STEPS as f64;
        [
            (30.0 + surprise) * (efficiency * (-flow).max(0.0) - flow.max(0.0))
                - wear * flow * flow
                + 0.5,
            discount,
        ]
    };
    let best =
        Store { stages: enough(discount), steps, price, terminal: 0.0, reward: &reward }.best();
    let [start, power] = [steps[1], steps[2]].map(|own| own as f64 / STEPS as f64);
    let text = format!(
        "kind = 'model'\n[[stage]]\ndraw = 'level = {start}; surprise = 0'\nvalue = 'inner'
        [[stage]]\nrepeat = inf\ndraw = 'surprise = normal({} * surprise, {})'
        maximize.flow = {{ min = '-min({power}, level)', max = 'min({power}, 1 - level)' }}\nupdate = 'level = level + flow'
        value = '(30 + surprise) * ({efficiency} * max(-flow, 0) - max(flow, 0)) - {wear} * flow^2 + 0.5 + {discount} * inner'",
        price[0], price[1]
    );
    Case { name: "storage", file: with(&text, &[]), best }
}

/// Wealth has no bounds, and the utility has none either.
fn merton(dice: &mut Dice, discount: f64) -> Case {
    let (aversion, patience) = (dice.between(0.3, 0.7), discount.min(0.9));
    let [drift, volatility] = [dice.between(0.0, 0.05), dice.between(0.1, 0.25)];
    let rest = format!(
        "maximize = {{ spent = {{ min = 0, max = 'wealth' }}, share = {{ min = 0, max = 1 }} }}
        update = 'wealth = wealth - spent'\nvalue = 'spent^(1 - {aversion}) / (1 - {aversion}) + {patience} * inner'"
    );
    let text = format!(
        "kind = 'model'\n[[stage]]\ndraw = 'wealth = 1'\n{rest}
        [[stage]]\nrepeat = inf\ndraw = 'wealth = wealth * (1 + share * expm1(normal({drift}, {volatility})))'\n{rest}"
    );
    Case {
        name: "spending and investing",
        file: with(&text, &[]),
        best: solvers::merton(2000, aversion, patience, [drift, volatility]),
    }
}

fn lost_sales(dice: &mut Dice, discount: f64) -> Case {
    let (delay, discount) = (1 + dice.below(2), discount.min(0.9));
    let [rate, lost] = [dice.between(1.0, 4.0), dice.between(2.0, 20.0)];
    let terms = LostSales {
        discount,
        ..LostSales::new(delay, enough(discount), rate, lost, (2.0 * rate) as usize + 3)
    };
    let text = format!(
        "kind = 'model'\n[[stage]]\ndraw = 'stock = 0; due = {} * ones({delay})'\nvalue = 'inner'
        [[stage]]\nrepeat = inf\ndraw = 'stock = stock + due[0] - poisson({rate}); cost = max(stock, -{lost} * stock); stock = max(stock, 0)'
        minimize.order = {{ min = 0, max = {}, integer = true }}\nupdate = 'due = {}'\nvalue = 'cost + {discount} * inner'",
        terms.first,
        terms.most,
        ["[order]", "[due[1], order]"][delay - 1]
    );
    Case { name: "lost sales, two or three states", file: with(&text, &[]), best: terms.best() }
}

fn control(dice: &mut Dice, discount: f64) -> Case {
    let [states, actions] = [2 + dice.below(20), 2 + dice.below(4)];
    let costs = crate::dice::rows(&dice.matrix(states, actions, 5.0));
    let moves = Vec::from_iter(
        (0..actions).map(|_| Vec::from_iter((0..states).map(|_| dice.chances(states)))),
    );
    let mut values = vec![0.0; states];
    for _ in 0..3 * enough(discount) {
        let cost = |state: usize, action: usize| {
            costs[state][action]
                + discount
                    * moves[action][state]
                        .iter()
                        .zip(&values)
                        .map(|(chance, value)| chance * value)
                        .sum::<f64>()
        };
        values = (0..states)
            .map(|state| (0..actions).map(|action| cost(state, action)).fold(f64::MAX, f64::min))
            .collect();
    }
    let text = format!(
        "kind = 'control'\nstages = inf\ndiscount = {discount}\nstart = 0\ncost = {costs:?}\ntransitions = {moves:?}"
    );
    Case { name: "finite", file: with(&text, &[]), best: values[0] }
}
