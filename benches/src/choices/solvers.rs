//! Dynamic programming on lattices, and recursions in closed form. They share no code with the product.

use mcco_simd::normal::density;

/// The chances of a normal number at these equally spaced points, which must be closer than its deviation.
fn chances(points: &[f64], mean: f64, deviation: f64) -> Vec<f64> {
    let weights = Vec::from_iter(points.iter().map(|point| density((point - mean) / deviation)));
    let total: f64 = weights.iter().sum();
    weights.into_iter().map(|weight| weight / total).collect()
}

fn lattice(half: i32, step: f64) -> Vec<f64> {
    (-half..=half).map(|index| f64::from(index) * step).collect()
}

fn poisson(rate: f64, counts: usize) -> Vec<f64> {
    let chance = |chance: &mut f64, count: usize| {
        Some(std::mem::replace(chance, *chance * rate / (count + 1) as f64))
    };
    (0..counts).scan(libm::exp(-rate), chance).collect()
}

/// A store whose level moves on a lattice, beside a price that reverts to 0 from there.
pub struct Store<'a> {
    /// The stages that choose.
    pub stages: usize,
    /// The level's steps, the one that it starts at, and the most by which it moves.
    pub steps: [usize; 3],
    /// The persistence and the noise of the price.
    pub price: [f64; 2],
    /// The value after the last stage.
    pub terminal: f64,
    /// For the stage from 1, the price and the steps before and after: a reward, and the factor of what follows.
    pub reward: &'a dyn Fn(usize, f64, [usize; 2]) -> [f64; 2],
}

impl Store<'_> {
    /// The largest value.
    pub fn best(&self) -> f64 {
        let ([steps, start, reach], [persistence, noise]) = (self.steps, self.price);
        let step = noise / 8.0;
        let prices =
            lattice((5.5 * noise / (1.0 - persistence * persistence).sqrt() / step) as i32, step);
        let moves =
            Vec::from_iter(prices.iter().map(|price| chances(&prices, persistence * price, noise)));
        let mut later = vec![vec![self.terminal; steps + 1]; prices.len()];
        for stage in (1..=self.stages).rev() {
            let best = |(price, later): (&f64, &Vec<f64>)| {
                let worth = |from: usize, to: usize| {
                    let [reward, factor] = (self.reward)(stage, *price, [from, to]);
                    reward + factor * later[to]
                };
                Vec::from_iter((0..=steps).map(|from| {
                    (from.saturating_sub(reach)..=steps.min(from + reach))
                        .map(|to| worth(from, to))
                        .fold(f64::MIN, f64::max)
                }))
            };
            let values = Vec::from_iter(prices.iter().zip(&later).map(best));
            for (later, chances) in later.iter_mut().zip(&moves) {
                later.fill(0.0);
                values
                    .iter()
                    .zip(chances)
                    .for_each(|(values, chance)| mcco_simd::add_scaled(later, *chance, values));
            }
        }
        later[prices.len() / 2][start]
    }
}

/// The least cost of meeting a normal demand with a backlog, from no stock. The costs are those of an order, of holding
/// and of a shortage. A stage orders, and pays for what the next one's demand leaves.
pub fn backlog(
    stages: usize,
    [mean, deviation]: [f64; 2],
    [setup, holding, shortage]: [f64; 3],
) -> f64 {
    let step = deviation / 24.0;
    let half = ((stages as f64 * mean + 8.0 * deviation) / step) as i32;
    let stocks = lattice(half, step);
    let demands = Vec::from_iter((-144..=144).map(|index| index + (mean / step) as i32));
    let weights =
        chances(&Vec::from_iter(demands.iter().map(|&own| f64::from(own) * step)), mean, deviation);
    let mut values = vec![0.0; stocks.len()];
    for _ in 0..stages {
        let after = |place: i32| {
            let cost = |demand: i32| {
                let left = f64::from(place - demand - half) * step;
                (holding * left).max(-shortage * left)
                    + values[(place - demand).clamp(0, 2 * half) as usize]
            };
            demands.iter().zip(&weights).map(|(demand, weight)| weight * cost(*demand)).sum::<f64>()
        };
        values = (0..=2 * half).map(after).collect();
        let mut least = f64::MAX;
        for value in values.iter_mut().rev() {
            least = least.min(*value);
            *value = value.min(setup + least);
        }
    }
    values[half as usize]
}

/// The largest utility, c^(1 − aversion) / (1 − aversion) in each stage, of a wealth of 1 that is spent and invested in
/// cash and one lognormal asset. It scales with wealth, so each stage has a closed form but for the best share.
pub fn merton(stages: usize, aversion: f64, patience: f64, [drift, volatility]: [f64; 2]) -> f64 {
    let normals = lattice(40, 0.2);
    let weights = chances(&normals, 0.0, 1.0);
    let moment = |share: f64| {
        let growth = |z: f64| 1.0 + share * libm::expm1(drift + volatility * z);
        normals
            .iter()
            .zip(&weights)
            .map(|(z, weight)| weight * growth(*z).powf(1.0 - aversion))
            .sum::<f64>()
            / (1.0 - aversion)
    };
    let best = (0..=2000).map(|share| moment(f64::from(share) / 2000.0)).fold(f64::MIN, f64::max)
        * (1.0 - aversion);
    let factor = (1..stages).fold(1.0, |later: f64, _| {
        (1.0 + (patience * best * later).powf(1.0 / aversion)).powf(aversion)
    });
    factor / (1.0 - aversion)
}

/// The best takings of the model `pricing`.
pub fn pricing(seats: usize, visitors: f64, typical: f64) -> f64 {
    let demands = Vec::from_iter(
        (40..=1200)
            .map(|half| 0.5 * f64::from(half))
            .map(|price| (price, poisson(visitors * libm::exp(-price / typical), 60))),
    );
    let mut values = vec![0.0; seats + 1];
    for _ in 0..20 {
        let takings = |left: usize, (price, chances): &(f64, Vec<f64>)| {
            chances
                .iter()
                .enumerate()
                .map(|(count, chance)| {
                    chance * (price * count.min(left) as f64 + values[left - count.min(left)])
                })
                .sum::<f64>()
        };
        values = (0..=seats)
            .map(|left| demands.iter().map(|own| takings(left, own)).fold(0.0, f64::max))
            .collect();
    }
    values[seats]
}

/// The terms of the model `lost-sales`.
#[derive(Clone, Debug)]
pub struct LostSales {
    /// The orders on their way.
    pub delay: usize,
    /// The stages that choose.
    pub days: usize,
    /// Each order on its way at the start.
    pub first: usize,
    /// The largest order.
    pub most: usize,
    /// The chance of each demand.
    pub demand: Vec<f64>,
    /// The cost of a lost sale, where holding costs 1.
    pub lost: f64,
    /// The factor of each day.
    pub discount: f64,
}

impl LostSales {
    /// With a Poisson demand.
    pub fn new(delay: usize, days: usize, rate: f64, lost: f64, most: usize) -> Self {
        Self {
            delay,
            days,
            first: rate.round() as usize,
            most,
            demand: poisson(rate, 40),
            lost,
            discount: 1.0,
        }
    }

    /// The least cost. A state is the stock on offer, and the orders after the next.
    pub fn best(&self) -> f64 {
        let orders = self.most + 1;
        let stocks = (self.delay + 2) * orders;
        let pipelines = orders.pow(self.delay as u32 - 1);
        let mut values = vec![0.0; stocks * pipelines];
        for _ in 0..self.days {
            // The least later cost, for what is left and what is on its way. The newest order is the highest digit.
            let ordered = |state: usize| {
                let (left, pipeline) = (state % stocks, state / stocks);
                let after = |order: usize| {
                    let due = pipeline + order * pipelines;
                    values[(left + due % orders).min(stocks - 1) + due / orders * stocks]
                };
                (0..orders).map(after).fold(f64::MAX, f64::min)
            };
            let later = Vec::from_iter((0..values.len()).map(ordered));
            let expected = |state: usize| {
                let offered = state % stocks;
                let cost = |demand: usize| {
                    let sold = demand.min(offered);
                    (offered - sold) as f64
                        + self.lost * (demand - sold) as f64
                        + self.discount * later[state - sold]
                };
                self.demand.iter().enumerate().map(|(demand, chance)| chance * cost(demand)).sum()
            };
            values = (0..values.len()).map(expected).collect();
        }
        values[self.first
            + stocks * (0..self.delay - 1).fold(0, |pipeline, _| pipeline * orders + self.first)]
    }

    /// The mean cost, with its standard error, of the best rule that orders up to a level of stock and orders together.
    pub fn base_stock(&self, paths: u64) -> [f64; 2] {
        let cost = |level: usize, path: u64| {
            let mut noise = mcco_estimate::Noise::new(1, path);
            let mut due = std::collections::VecDeque::from(vec![self.first; self.delay]);
            let (mut stock, mut cost) = (0, 0.0);
            for day in 0..self.days {
                let mut share = noise.uniform();
                let demand = self
                    .demand
                    .iter()
                    .take_while(|chance| {
                        share -= **chance;
                        share > 0.0
                    })
                    .count();
                let offered = stock + due.pop_front().unwrap_or(0);
                stock = offered.saturating_sub(demand);
                cost += stock as f64 + self.lost * demand.saturating_sub(offered) as f64;
                let is_in_time = day + self.delay < self.days;
                due.push_back(if is_in_time {
                    level.saturating_sub(stock + due.iter().sum::<usize>()).min(self.most)
                } else {
                    0
                });
            }
            cost
        };
        let of_level = |level: usize| {
            let [sum, squares] = (0..paths)
                .map(|path| cost(level, path))
                .fold([0.0; 2], |[sum, squares], own| [sum + own, squares + own * own]);
            let mean = sum / paths as f64;
            [mean, ((squares / paths as f64 - mean * mean) / paths as f64).sqrt()]
        };
        let usual = self.first * self.delay;
        (usual * 3 / 4..=usual * 3 / 2 + 5)
            .map(of_level)
            .min_by(|a, b| a[0].total_cmp(&b[0]))
            .expect("there are levels")
    }
}

/// The Riccati value of the model `trading` without its limits. Along each axis of the risk it is a problem in one asset.
pub fn trading(
    assets: usize,
    days: usize,
    [impact, aversion, correlation, persistence]: [f64; 4],
) -> f64 {
    let along = |variance: f64| {
        // What follows a choice is −bend·held² + cross·held·signal + square·signal² + level.
        let [mut bend, mut cross, mut square, mut level] = [0.0; 4];
        for _ in 0..days {
            let total = aversion * variance + bend + impact;
            let gain = square + (1.0 + cross) * (1.0 + cross) / (4.0 * total);
            [bend, cross, square, level] = [
                impact - impact * impact / total,
                persistence * impact * (1.0 + cross) / total,
                gain * persistence * persistence,
                level + 0.25 * gain,
            ];
        }
        level
    };
    along(1.0 - correlation + correlation * assets as f64)
        + (assets - 1) as f64 * along(1.0 - correlation)
}

/// The value of the model `gas-storage` when its level moves in lots. Without a `policy`, this is the best value.
pub fn gas_storage(policy: Option<Levels<'_>>) -> f64 {
    const LOT: f64 = 15_000.0;
    const LEVELS: usize = 7;
    let variance = |dates: usize| 0.94 * 0.94 * -libm::expm1(-0.0058 * dates as f64) / 0.58;
    let factors = lattice(400, 0.0125);
    let moves = Vec::from_iter(
        factors.iter().map(|own| chances(&factors, libm::exp(-0.0029) * own, variance(1).sqrt())),
    );
    let states = Vec::from_iter(
        (0..LEVELS)
            .flat_map(|level| factors.iter().map(move |factor| [level as f64 * LOT, *factor])),
    );
    let mut later = vec![vec![0.0; factors.len()]; LEVELS];
    for date in (1..=100).rev() {
        let chosen = policy.map(|own| own(date + 1, &states));
        let future = 50.0 + 20.0 * libm::sin(0.52 * std::f64::consts::PI * date as f64);
        let value = |row: usize| {
            let (from, point) = (row / factors.len(), row % factors.len());
            let worth = |to: usize| {
                let lots = to as f64 - from as f64;
                later[to][point]
                    - LOT
                        * (future * libm::exp(factors[point] - variance(date) / 2.0) * lots
                            + 0.35 * lots.abs())
            };
            match &chosen {
                Some(levels) => worth((levels[row] / LOT).round() as usize),
                None => (from.saturating_sub(3)..LEVELS.min(from + 5))
                    .map(worth)
                    .fold(f64::MIN, f64::max),
            }
        };
        let values = Vec::from_iter((0..states.len()).map(value));
        later = values
            .chunks(factors.len())
            .map(|values| moves.iter().map(|chances| mcco_simd::dot(chances, values)).collect())
            .collect();
    }
    later[LEVELS - 1][factors.len() / 2]
}

/// The levels after the choices of a stage, from rows of a level and the price's factor.
pub type Levels<'a> = &'a dyn Fn(usize, &[[f64; 2]]) -> Vec<f64>;
