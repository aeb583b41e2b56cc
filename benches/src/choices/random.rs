//! Random models with choices, convex and not.

use mcco_estimate::Noise;

use super::solvers::{self, LostSales, Store};
use super::{Case, LOST_SALES, PRICING, TRADING, with};
use crate::dice::Dice;

/// The problems take turns among so many kinds.
pub const KINDS: u64 = 12;

/// The problem with this number.
pub fn random(number: u64) -> Case {
    let dice = &mut Dice(Noise::new(26, number));
    match number % KINDS {
        0 => store("storage", dice, [0.0, 0.0, 0.0]),
        1 => store("storage with a fee per trade", dice, [1.0, 0.0, 0.0]),
        2 => store("storage with several peaks", dice, [0.0, 1.0, 0.0]),
        3 => store("risk-averse storage", dice, [0.0, 0.0, 1.0]),
        4 => backlog("inventory", dice, 0.0),
        5 => backlog("inventory with a fee per order", dice, 1.0),
        6 => merton(dice),
        7 => pricing(dice),
        8 => lost_sales("lost sales, two states", dice, 1),
        9 => {
            lost_sales("lost sales, three or four states", dice, 2 + (number / KINDS % 2) as usize)
        }
        10 => trading(dice),
        _ => finite(dice),
    }
}

/// The three flags switch on a fee, a wavy reward and an aversion to risk. Amounts and money have units of any size.
fn store(name: &'static str, dice: &mut Dice, flags: [f64; 3]) -> Case {
    const STEPS: usize = 120;
    let stages = 3 + dice.below(10);
    let steps = [STEPS, dice.below(STEPS + 1), 20 + dice.below(60)];
    let price = [dice.between(0.0, 0.85), dice.between(2.0, 8.0)];
    let [swing, efficiency, wear, discount] = [
        dice.between(5.0, 20.0),
        dice.between(0.8, 1.0),
        dice.between(0.0, 20.0),
        dice.between(0.9, 1.0),
    ];
    let [fee, wave, aversion] = [
        flags[0] * dice.between(0.2, 3.0),
        flags[1] * dice.between(0.3, 2.0),
        flags[2] * dice.between(0.01, 0.06),
    ];
    let [unit, money] = [dice.scale(1e-4, 1e4), dice.scale(1e-4, 1e4)];
    let reward = |stage: usize, surprise: f64, [from, to]: [usize; 2]| {
        let [flow, level] = [to as f64 - from as f64, to as f64].map(|own| own / STEPS as f64);
        let price = 50.0 + swing * libm::sin((stage + 1) as f64) + surprise;
        let mut profit =
            price * (efficiency * (-flow).max(0.0) - flow.max(0.0)) - wear * flow * flow + 2.0;
        profit += if wave > 0.0 { wave * libm::cos(12.0 * level) } else { 0.0 }
            - fee * f64::from(from != to);
        if aversion > 0.0 { [0.0, libm::exp(-aversion * profit)] } else { [profit, discount] }
    };
    let terminal = if aversion > 0.0 { -1.0 } else { 0.0 };
    let best = Store { stages, steps, price, terminal, reward: &reward }.best();
    let [start, power] = [steps[1], steps[2]].map(|own| unit * own as f64 / STEPS as f64);
    let (first, value, best) = match aversion {
        0.0 => ("inner".into(), format!("{money} * profit + {discount} * inner"), money * best),
        _ => (
            format!("-log(-inner) / {aversion}"),
            format!("exp(-{aversion} * profit) * inner"),
            -libm::log(-best) / aversion,
        ),
    };
    let extras = [
        (fee, format!("- {fee} * (flow != 0)")),
        (wave, format!("+ {wave} * cos(12 * level / {unit})")),
    ];
    let extras = String::from_iter(extras.into_iter().filter(|own| own.0 > 0.0).map(|own| own.1));
    let text = format!(
        "kind = 'model'
        terminal = {terminal:?}
        [[stage]]
        draw = 'level = {start}; surprise = 0'
        value = '{first}'
        [[stage]]
        repeat = {stages}
        draw = 'surprise = normal({} * surprise, {})'
        maximize.flow = {{ min = '-min({power}, level)', max = 'min({power}, {unit} - level)' }}
        update = 'level = level + flow'
        value = '''share = flow / {unit}
price = 50 + {swing} * sin(stage) + surprise
profit = price * ({efficiency} * max(-share, 0) - max(share, 0)) - {wear} * share^2 + 2 {extras}
{value}'''",
        price[0], price[1]
    );
    Case { name, file: with(&text, &[]), best }
}

/// Its bound on an order may be very generous.
fn backlog(name: &'static str, dice: &mut Dice, has_fee: f64) -> Case {
    let stages = 3 + dice.below(10);
    let mean = dice.scale(1.0, 1000.0);
    let deviation = mean * dice.between(0.1, 0.4);
    let [setup, shortage] = [has_fee * mean * dice.between(0.5, 5.0), dice.between(2.0, 20.0)];
    let most = mean * stages as f64 * dice.scale(2.0, 1e4);
    let fee = if setup > 0.0 { format!("{setup} * (order > 0) + ") } else { String::new() };
    let choice =
        format!("minimize.order = {{ min = 0, max = {most:?} }}\nupdate = 'stock = stock + order'");
    let draw = format!(
        "draw = 'stock = stock - normal({mean}, {deviation}); cost = max(stock, -{shortage} * stock)'"
    );
    let text = format!(
        "kind = 'model'
        [[stage]]\ndraw = 'stock = 0'\n{choice}\nvalue = '{fee}inner'
        [[stage]]\nrepeat = {stages}\n{draw}\n{choice}\nvalue = 'cost + {fee}inner'"
    );
    Case {
        name,
        file: with(&text, &[]),
        best: solvers::backlog(stages, [mean, deviation], [setup, 1.0, shortage]),
    }
}

/// Spending nothing, or everything too soon, is worth −∞.
fn merton(dice: &mut Dice) -> Case {
    let stages = 3 + dice.below(7);
    let aversion = if dice.below(3) == 0 { dice.between(0.3, 0.8) } else { dice.between(1.5, 4.0) };
    let [patience, drift, volatility] =
        [dice.between(0.85, 1.0), dice.between(0.0, 0.06), dice.between(0.1, 0.3)];
    let rest = format!(
        "maximize = {{ spent = {{ min = 0, max = 'wealth' }}, share = {{ min = 0, max = 1 }} }}
        update = 'wealth = wealth - spent'
        value = 'spent^(1 - {aversion}) / (1 - {aversion}) + {patience} * inner'"
    );
    let text = format!(
        "kind = 'model'
        [[stage]]\ndraw = 'wealth = 1'\n{rest}
        [[stage]]\nrepeat = {}\ndraw = 'wealth = wealth * (1 + share * expm1(normal({drift}, {volatility})))'\n{rest}",
        stages - 1
    );
    Case {
        name: "spending and investing",
        file: with(&text, &[]),
        best: solvers::merton(stages, aversion, patience, [drift, volatility]),
    }
}

fn pricing(dice: &mut Dice) -> Case {
    let seats = 3 + dice.below(30);
    let [visitors, typical] = [dice.between(1.0, 8.0), dice.between(40.0, 200.0)];
    let file =
        with(PRICING, &[("seats", seats as f64), ("visitors", visitors), ("typical", typical)]);
    Case { name: "pricing", file, best: solvers::pricing(seats, visitors, typical) }
}

fn lost_sales(name: &'static str, dice: &mut Dice, delay: usize) -> Case {
    let days = 6 + dice.below(10);
    let [rate, lost] = [dice.between(1.0, 5.0), dice.between(2.0, 30.0)];
    let most = (2.0 * rate) as usize + 3;
    let changes = [
        ("delay", delay as f64),
        ("days", days as f64),
        ("rate", rate),
        ("lost", lost),
        ("most", most as f64),
    ];
    Case {
        name,
        file: with(LOST_SALES, &changes),
        best: LostSales::new(delay, days, rate, lost, most).best(),
    }
}

fn trading(dice: &mut Dice) -> Case {
    let [assets, days] = [1 + dice.below(4), 3 + dice.below(6)];
    let terms = [
        dice.between(0.5, 3.0),
        dice.between(0.4, 2.0),
        dice.between(0.0, 0.6),
        dice.between(0.0, 0.9),
    ];
    let names = ["impact", "aversion", "correlation", "persistence"];
    let sizes =
        [("assets", assets as f64), ("days", days as f64), ("limit", dice.scale(5.0, 50.0))];
    let changes = Vec::from_iter(names.into_iter().zip(terms).chain(sizes));
    Case {
        name: "trading, one to four assets",
        file: with(TRADING, &changes),
        best: solvers::trading(assets, days, terms),
    }
}

/// Lost sales whose demand takes a few values.
fn finite(dice: &mut Dice) -> Case {
    let [delay, days, most] = [1 + dice.below(2), 4 + dice.below(8), 3 + dice.below(3)];
    let demand = dice.chances(5);
    let lost = dice.between(2.0, 30.0);
    let text = LOST_SALES.replace("poisson(rate)", &format!("categorical({demand:?})"));
    let changes = [
        ("delay", delay as f64),
        ("days", days as f64),
        ("rate", 2.0),
        ("lost", lost),
        ("most", most as f64),
    ];
    Case {
        name: "finite",
        file: with(&text, &changes),
        best: LostSales { delay, days, first: 2, most, demand, lost, discount: 1.0 }.best(),
    }
}
