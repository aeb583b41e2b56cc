//! Models with other summaries than the mean.

use mcco_apps::files::ProblemFile;
use mcco_estimate::Noise;

use super::line::{Chain, Inventory, Law, Line, Measure, normal};
use super::{Case, cases, with};
use crate::dice::Dice;

/// The random problems take turns among so many kinds.
pub const KINDS: u64 = 11;

/// Its value is known in closed form.
pub const NESTED_SHORTFALL: &str = include_str!("../../problems/cautious/nested-shortfall.toml");

/// The same with so many costs, and its value. A shock lasts by halves, and its shortfall is that of a normal number.
pub fn nested_shortfall(stages: i32) -> (ProblemFile, f64) {
    let lasting: f64 = (1..=stages).map(|left| 2.0 * (1.0 - 0.5f64.powi(left))).sum();
    (
        with(&NESTED_SHORTFALL.replace("repeat = 11", &format!("repeat = {}", stages - 1)), &[]),
        lasting * 1.754_983_319,
    )
}

/// The answers come from fine grids or closed forms.
pub fn samples() -> Vec<Case> {
    cases(&[
        ("nested-shortfall", NESTED_SHORTFALL, 38.6105),
        ("seller-put", include_str!("../../problems/cautious/seller-put.toml"), 10.8686),
        ("semideviation", include_str!("../../problems/cautious/semideviation.toml"), 25.166),
        ("margin", include_str!("../../problems/cautious/margin.toml"), 80.5276),
        ("reservoir", include_str!("../../problems/cautious/reservoir.toml"), 173.11),
        ("betting", include_str!("../../problems/cautious/betting.toml"), -5.7940),
    ])
}

/// The problem with this number.
pub fn random(number: u64) -> Case {
    let dice = &mut Dice(Noise::new(27, number));
    let shortfall = Measure::Shortfall(dice.between(0.2, 1.4).min(1.0), dice.between(0.5, 0.95));
    let weight = dice.between(0.2, 1.0);
    let smooth = (normal(0.01), "normal()".to_string());
    let [strike, discount] = [dice.between(-0.5, 1.5), dice.between(0.85, 1.0)];
    let square = |x: f64, later: f64| (x - strike).powi(2) + discount * later;
    let square = (&square as _, format!("(x - {strike})^2 + {discount} * later"));
    let excess = |x: f64, later: f64| (x - strike).max(0.0) + 0.3 + discount * later;
    let excess = (&excess as _, format!("max(x - {strike}, 0) + 0.3 + {discount} * later"));
    let wavy = |x: f64, later: f64| 2.0 + libm::sin(2.0 * x) + 0.5 * x + discount * later;
    let wavy = (&wavy as _, format!("2 + sin(2 * x) + 0.5 * x + {discount} * later"));
    let stop = |x: f64, later: f64| (strike - x).max(discount * later);
    let stop = (&stop as _, format!("max({strike} - x, {discount} * later)"));
    let sale = |x: f64, later: f64| (-3.0 - x).min(discount * later);
    let sale = (&sale as _, format!("max(3 + x, {discount} * later)"));
    let (name, measure, shocks, stage, is_reward) = match number % KINDS {
        0 => ("shortfalls of convex costs", shortfall, smooth, square, false),
        1 => ("shortfalls of wavy costs", shortfall, smooth, wavy, false),
        2 => ("shortfalls with stopping", shortfall, smooth, stop, false),
        3 => ("shortfalls of a reward", shortfall, smooth, sale, true),
        4 => ("shortfalls with jumps", shortfall, jumps(dice), excess, false),
        5 => ("semideviations", Measure::Semideviation(weight), smooth, square, false),
        6 => ("standard deviations", Measure::Deviation(weight), smooth, excess, false),
        7 => ("quantiles", Measure::Quantile(dice.between(0.3, 0.95)), smooth, excess, false),
        8 => return inventory(dice, shortfall),
        9 => return margin(dice),
        _ => return finite(dice, shortfall),
    };
    let (persistence, stages) = (dice.between(0.0, 0.8), 2 + dice.below(11));
    let chain = Chain {
        persistence,
        shocks,
        reach: 5.0 + 4.0 / (1.0 - persistence),
        measure,
        is_reward,
        stage,
    };
    let units = [dice.scale(1e-4, 1e4), dice.scale(1e-4, 1e4)];
    Case {
        name,
        file: with(&chain.model(&stages.to_string(), units), &[]),
        best: units[1] * chain.value(stages),
    }
}

/// A normal shock, and sometimes a jump.
fn jumps(dice: &mut Dice) -> (Law, String) {
    let [chance, size] = [dice.scale(0.01, 0.3), dice.between(1.0, 4.0)];
    let both =
        |[z, own]: [f64; 2]| [[0.5 * z, own * (1.0 - chance)], [0.5 * z + size, own * chance]];
    (
        normal(0.02).into_iter().flat_map(both).collect(),
        format!("normal(0, 0.5) + {size} * bernoulli({chance})"),
    )
}

fn inventory(dice: &mut Dice, measure: Measure) -> Case {
    let (mean, stages) = (dice.scale(1.0, 1000.0), 2 + dice.below(7));
    let inventory = Inventory {
        seasons: vec![mean],
        deviation: mean * dice.between(0.1, 0.4),
        fee: mean * dice.between(-3.0, 3.0).max(0.0),
        shortage: dice.between(2.0, 12.0),
        discount: dice.between(0.9, 1.0),
        measure,
    };
    Case {
        name: "shortfalls with choices",
        file: with(&inventory.model(&stages.to_string()), &[]),
        best: inventory.best(stages),
    }
}

/// Each stage adds the shortfall of the next change in a call's worth.
fn margin(dice: &mut Dice) -> Case {
    let (stages, level, strike) =
        (2 + dice.below(6), dice.between(0.8, 0.98), dice.between(-1.0, 1.5));
    let (law, measure) = (normal(0.01), Measure::Shortfall(1.0, level));
    let mut margin = Line::zero([-16.0, 16.0], 401);
    let mut worth: Option<Line> = None;
    for _ in 0..stages {
        let next =
            |x: f64, z: f64| worth.as_ref().map_or((x + z - strike).max(0.0), |own| own.at(x + z));
        let [mean, tail] = [Measure::Mean, measure].map(|own| margin.back(&law, own, next));
        let later = margin.back(&law, Measure::Mean, |x, z| margin.at(x + z));
        (margin, worth) = (margin.map(|x| later.at(x) + tail.at(x) - mean.at(x)), Some(mean));
    }
    let posted = format!("inner[1] + cvar(next[0] - inner[0], {level})");
    let text = format!(
        "kind = 'model'\n[[stage]]\ndraw = 'x = 0'\nvalue = '{posted}'
        [[stage]]\nrepeat = {}\ndraw = 'x = normal(x, 1)'\nvalue = '[inner[0], {posted}]'
        [[stage]]\ndraw = 'x = normal(x, 1)'\nvalue = '[max(x - {strike}, 0), 0]'",
        stages - 1
    );
    Case { name: "margins of a vector", file: with(&text, &[]), best: margin.at(0.0) }
}

/// Whole orders for a demand that takes a few values.
fn finite(dice: &mut Dice, measure: Measure) -> Case {
    const ROOM: usize = 8;
    let (stages, lost) = (2 + dice.below(10), dice.between(2.0, 12.0));
    let demand = dice.chances(5);
    let mut values = vec![0.0; ROOM + 1];
    for _ in 0..stages {
        let ordered = |stock: usize| {
            let cost = |(count, chance): (usize, &f64)| {
                let left = stock.saturating_sub(count);
                [left as f64 + lost * count.saturating_sub(stock) as f64 + values[left], *chance]
            };
            measure.of(&mut Vec::from_iter(demand.iter().enumerate().map(cost)))
        };
        values = (0..=ROOM)
            .map(|stock| {
                (stock..=ROOM)
                    .map(|to| ordered(to) + 2.0 * f64::from(to > stock))
                    .fold(f64::MAX, f64::min)
            })
            .collect();
    }
    let rest = format!(
        "minimize.order = {{ min = 0, max = '{ROOM} - stock', integer = true }}\nupdate = 'stock = stock + order'\nvalue = 'cost + 2 * (order > 0) + {}'",
        measure.formula(false)
    );
    let text = format!(
        "kind = 'model'\n[[stage]]\ndraw = 'stock = 0; cost = 0'\n{rest}\n[[stage]]\nrepeat = {stages}
        draw = 'stock = stock - categorical({demand:?}); cost = max(stock, -{lost} * stock); stock = max(stock, 0)'\n{rest}"
    );
    Case { name: "finite", file: with(&text, &[]), best: values[0] }
}
