//! Dynamic programming on a grid of one number, by any summary. It shares no code with the product.

use mcco_simd::normal::density;

/// Outcomes with their chances.
pub type Law = Vec<[f64; 2]>;

/// A standard normal number on a lattice of this step.
pub fn normal(step: f64) -> Law {
    let half = (6.5 / step) as i32;
    (-half..=half).map(|index| f64::from(index) * step).map(|z| [z, step * density(z)]).collect()
}

/// What is made of a random value.
#[derive(Clone, Copy, Debug)]
pub enum Measure {
    /// The mean.
    Mean,
    /// A mix of the mean and the shortfall: the latter's weight, and its level.
    Shortfall(f64, f64),
    /// The quantile of a continuous law at this level.
    Quantile(f64),
    /// The mean, and this many upper semideviations.
    Semideviation(f64),
    /// The mean, and this many standard deviations.
    Deviation(f64),
}

impl Measure {
    /// As a model writes it. For a `reward`, the low values are the bad ones.
    pub fn formula(self, is_reward: bool) -> String {
        let [plus, sign] = if is_reward { ["-", "-"] } else { ["+", ""] };
        match self {
            Self::Mean => "inner".into(),
            Self::Shortfall(weight, level) => {
                format!("({} * inner {plus} {weight} * cvar({sign}next, {level}))", 1.0 - weight)
            }
            Self::Quantile(level) => format!("({sign}quantile({sign}next, {level}))"),
            Self::Semideviation(weight) => {
                format!("(inner {plus} {weight} * expect(max({sign}(next - inner), 0)))")
            }
            Self::Deviation(weight) => {
                format!("(inner {plus} {weight} * sqrt(expect((next - inner)^2)))")
            }
        }
    }

    /// Of costs with their chances.
    pub fn of(self, costs: &mut [[f64; 2]]) -> f64 {
        let expect = |costs: &[[f64; 2]], of: &dyn Fn(f64) -> f64| {
            costs.iter().map(|[cost, chance]| chance * of(*cost)).sum::<f64>()
        };
        let mean = expect(costs, &|cost| cost);
        if matches!(self, Self::Shortfall(..) | Self::Quantile(_)) {
            costs.sort_by(|a, b| b[0].total_cmp(&a[0]));
        }
        let mut above = 0.0;
        match self {
            Self::Mean => mean,
            Self::Semideviation(weight) => {
                mean + weight * expect(costs, &|cost| (cost - mean).max(0.0))
            }
            Self::Deviation(weight) => {
                mean + weight * expect(costs, &|cost| (cost - mean).powi(2)).sqrt()
            }
            Self::Shortfall(weight, level) => {
                let taken = |[cost, chance]: &[f64; 2]| {
                    above += chance;
                    cost * (chance - (above - (1.0 - level)).clamp(0.0, *chance))
                };
                (1.0 - weight) * mean
                    + weight * costs.iter().map(taken).sum::<f64>() / (1.0 - level)
            }
            Self::Quantile(level) => {
                // Each outcome stands for the middle of its probability.
                let between = |pair: &[[f64; 2]]| {
                    let share = (1.0 - level - above - 0.5 * pair[0][1])
                        / (0.5 * (pair[0][1] + pair[1][1]));
                    above += pair[0][1];
                    (share <= 1.0).then(|| pair[0][0] + share * (pair[1][0] - pair[0][0]))
                };
                costs.windows(2).find_map(between).expect("the level is inside the law")
            }
        }
    }
}

/// A function of one number, known at equally spaced points.
#[derive(Clone, Debug)]
pub struct Line {
    low: f64,
    step: f64,
    values: Vec<f64>,
}

impl Line {
    /// Zero at so many points.
    pub fn zero([low, high]: [f64; 2], points: usize) -> Self {
        Self { low, step: (high - low) / (points - 1) as f64, values: vec![0.0; points] }
    }

    /// Another function on the same points.
    pub fn map(&self, mut of: impl FnMut(f64) -> f64) -> Self {
        let values =
            (0..self.values.len()).map(|place| of(self.low + place as f64 * self.step)).collect();
        Self { values, ..*self }
    }

    /// On a parabola between the points, and on a straight line beyond them.
    pub fn at(&self, x: f64) -> f64 {
        let place = (x - self.low) / self.step;
        let middle = ((place + 0.5) as usize).clamp(1, self.values.len() - 2);
        let [before, own, after] = [middle - 1, middle, middle + 1].map(|own| self.values[own]);
        let by = place - middle as f64;
        own + 0.5 * by * (after - before + by.clamp(-1.0, 1.0) * (after - 2.0 * own + before))
    }

    /// At each point, the `measure` of a cost that depends on the point and on an outcome of the `law`.
    pub fn back(&self, law: &Law, measure: Measure, cost: impl Fn(f64, f64) -> f64) -> Self {
        let mut costs = Vec::new();
        self.map(|x| {
            costs.clear();
            costs.extend(law.iter().map(|[outcome, chance]| [cost(x, *outcome), *chance]));
            measure.of(&mut costs)
        })
    }

    /// The least value from each point upwards.
    pub fn least_above(&self) -> Self {
        let mut least = self.clone();
        for place in (0..self.values.len() - 1).rev() {
            least.values[place] = least.values[place].min(least.values[place + 1]);
        }
        least
    }
}

/// Stock meets a normal demand, with a backlog. Holding costs 1.
pub struct Inventory {
    /// The mean demand of each stage of a round.
    pub seasons: Vec<f64>,
    /// Its deviation.
    pub deviation: f64,
    /// The cost of an order.
    pub fee: f64,
    /// The cost of a unit that is short.
    pub shortage: f64,
    /// The factor of each stage.
    pub discount: f64,
    /// How each stage judges the next.
    pub measure: Measure,
}

impl Inventory {
    /// The least cost of so many rounds, from no stock and before the first order.
    pub fn best(&self, rounds: usize) -> f64 {
        let most = self.seasons.iter().fold(0.0, |most: f64, own| most.max(*own));
        let law = normal(0.04);
        let mut ordered = Line::zero([-2.0 * most, 9.0 * most], 600);
        let value = |ordered: &Line, least: &Line, stock: f64| {
            ordered.at(stock).min(self.fee + least.at(stock))
        };
        for mean in (0..rounds).flat_map(|_| self.seasons.iter().rev()) {
            let least = ordered.least_above();
            ordered = ordered.back(&law, self.measure, |stock, z| {
                let left = stock - mean - self.deviation * z;
                left.max(-self.shortage * left) + self.discount * value(&ordered, &least, left)
            });
        }
        value(&ordered, &ordered.least_above(), 0.0)
    }

    /// The same as a model. `repeat` may be `inf`.
    pub fn model(&self, repeat: &str) -> String {
        let Self { deviation, fee, shortage, discount, .. } = self;
        let later = self.measure.formula(false);
        let fee = if *fee > 0.0 { format!("{fee} * (order > 0) + ") } else { String::new() };
        let choice = format!(
            "minimize.order = {{ min = 0, max = {:?} }}\nupdate = 'stock = stock + order'",
            30.0 * self.seasons[0]
        );
        let season = |mean: &f64| {
            format!(
                "[[stage.stage]]\ndraw = 'stock = stock - normal({mean}, {deviation}); cost = max(stock, -{shortage} * stock)'
                {choice}\nvalue = 'cost + {discount} * ({fee}{later})'\n"
            )
        };
        format!(
            "kind = 'model'\n[[stage]]\ndraw = 'stock = 0'\n{choice}\nvalue = '{fee}{later}'\n[[stage]]\nrepeat = {repeat}\n{}",
            String::from_iter(self.seasons.iter().map(season))
        )
    }
}

/// A number that reverts to 0 from there, with a cost at each stage.
pub struct Chain<'a> {
    /// The share of it that is left after a stage.
    pub persistence: f64,
    /// What is added to it: its law, and that as a formula.
    pub shocks: (Law, String),
    /// The grid goes so far each way.
    pub reach: f64,
    /// How each stage judges the next.
    pub measure: Measure,
    /// Whether the model states rewards, which are minus the costs.
    pub is_reward: bool,
    /// A stage's cost from the number and the measure of the next, and the model's value as a formula of `x` and `later`.
    pub stage: (&'a dyn Fn(f64, f64) -> f64, String),
}

impl Chain<'_> {
    /// The value of so many stages.
    pub fn value(&self, stages: usize) -> f64 {
        let mut later = Line::zero([-self.reach, self.reach], 401);
        for _ in 0..stages {
            later = later.back(&self.shocks.0, self.measure, |x, shock| {
                let next = self.persistence * x + shock;
                self.stage.0(next, later.at(next))
            });
        }
        if self.is_reward { -later.at(0.0) } else { later.at(0.0) }
    }

    /// The same as a model, in these units of the number and of the value. `repeat` may be `inf`.
    pub fn model(&self, repeat: &str, [unit, money]: [f64; 2]) -> String {
        let later = self.measure.formula(self.is_reward);
        format!(
            "kind = 'model'\n[[stage]]\ndraw = 'level = 0'\nvalue = '{later}'\n[[stage]]\nrepeat = {repeat}
            draw = 'level = {} * level + {unit} * ({})'\nvalue = 'x = level / {unit}; later = {later} / {money}; {money} * ({})'",
            self.persistence, self.shocks.1, self.stage.1
        )
    }
}
