//! Tables of known laws, as CSV, and the exact minimum of a bandit's log.

use std::fmt::Write;
use std::path::Path;

use mcco_estimate::Noise;
use mcco_simd::{dot, sum};

/// Saves a problem in `folder` with its table as `data.csv`, and returns the path of the problem.
pub fn save(
    folder: &Path,
    problem: &str,
    data: impl AsRef<[u8]>,
) -> std::io::Result<std::path::PathBuf> {
    std::fs::create_dir_all(folder)?;
    std::fs::write(folder.join("data.csv"), data)?;
    std::fs::write(folder.join("own.toml"), problem)?;
    Ok(folder.join("own.toml"))
}

pub(crate) fn csv(
    header: &str,
    rows: usize,
    digits: usize,
    mut row: impl FnMut() -> Vec<f64>,
) -> String {
    let mut text = format!("{header}\n");
    for _ in 0..rows {
        row().iter().for_each(|number| {
            write!(text, "{number:.digits$},").expect("a string takes any text")
        });
        text.pop();
        text.push('\n');
    }
    text
}

/// Runs of a small model. Learning both response rates is worth [`TRIAL_VALUE`], and the weather nothing.
pub fn treatments(rows: usize, seed: u64) -> String {
    let mut noise = Noise::new(seed, 0);
    csv("response_a,response_b,duration,cost_b,weather,benefit_a,benefit_b", rows, 2, || {
        let [a, b, duration, cost, weather] =
            [(60.0, 10.0), (70.0, 10.0), (3.0, 0.6), (25.0, 8.0), (15.0, 5.0)]
                .map(|(mean, spread)| mean + spread * noise.normal());
        vec![a, b, duration, cost, weather, a * duration, b * duration - cost]
    })
}

/// E max(0, N(5, 1800)) − 5.
pub const TRIAL_VALUE: f64 = 14.543;

/// Runs of the model `partial-information`, with all its inputs and two columns that have no influence.
pub fn partial_information(rows: usize, seed: u64) -> String {
    let names = [
        "response",
        "duration",
        "utility",
        "risk",
        "harm",
        "days",
        "price",
        "admission",
        "stay",
        "benefit",
        "idle",
    ];
    let header =
        ["a", "b"].map(|arm| names.map(|name| format!("{name}_{arm}")).join(",")).join(",");
    let mut noise = Noise::new(seed, 0);
    csv(&header, rows, 5, || {
        let mut normal = |mean: f64, spread: f64| mean + spread * noise.normal();
        let shared = normal(0.0, 0.6f64.sqrt());
        let arm = |k: usize| {
            let [response, duration] = [([0.7, 0.8][k], 0.1), (3.0, [0.5, 1.0][k])]
                .map(|(mean, spread)| mean + spread * normal(shared, 0.4f64.sqrt()));
            let (utility, risk, harm, days) = (
                normal(0.3, [0.1, 0.05][k]),
                normal([0.25, 0.2][k], [0.1, 0.05][k]),
                normal(0.1, 0.02),
                normal(0.5, 0.2),
            );
            let (price, admission, stay) = (
                normal([1000.0, 1500.0][k], 1.0),
                normal([0.1, 0.08][k], 0.02),
                normal([5.2, 6.1][k], 1.0) * normal(400.0, 200.0),
            );
            let benefit = 1e4 * (response * utility * duration - risk * harm * days)
                - price
                - admission * stay;
            [
                response,
                duration,
                utility,
                risk,
                harm,
                days,
                price,
                admission,
                stay,
                benefit,
                normal(0.0, 1.0),
            ]
        };
        [0, 1].map(arm).concat()
    })
}

/// A model of the worth of learning these columns of `data.csv`.
pub fn worth_of(columns: &[&str]) -> String {
    format!(
        "kind = 'model'\ndata = 'data.csv'\nstage = [
            {{ value = 'inner[0] - max(inner[1:])' }},
            {{ observe.learnt = {columns:?}, value = 'concat(max(inner), inner)' }},
            {{ observe.benefit = ['benefit_a', 'benefit_b'], value = 'benefit' }},
        ]"
    )
}

/// Paths of the price of `american-put`, in the columns `price_1` to `price_50`.
pub fn put_paths(rows: usize, seed: u64) -> String {
    let (header, mut noise) = (
        Vec::from_iter((1..=50).map(|date| format!("price_{date}"))).join(","),
        Noise::new(seed, 0),
    );
    csv(&header, rows, 4, || {
        let step = |price: &mut f64, _| {
            *price *= libm::exp(0.0008 + 0.2 * 0.02f64.sqrt() * noise.normal());
            Some(*price)
        };
        (0..50).scan(36.0, step).collect()
    })
}

/// `american-put` on those paths in `data.csv`.
pub const STORED_PUT: &str = "kind = 'model'\ndata = 'data.csv'\nstage = [
    { value = 'exp(-0.0012) * inner' },
    { repeat = 50, observe.s = 'price_{n}', value = 'max(40 - s, exp(-0.0012) * inner)' },
]";

/// A made-up log with three actions, in which a context is a group and two more features.
pub struct Log {
    contexts: Vec<[f64; 3]>,
    /// The context, the action and the cost of each row.
    rows: Vec<(usize, usize, f64)>,
}

/// The bandit of such a log in `data.csv`: μ = 2, the radii 0.3 and 0.1, and the ridge 0.05.
pub const LOGGED_BANDIT: &str = "kind = 'bandit'\nlog = 'data.csv'\ncontext = ['group', 'age', 'dose']\naction = 'treatment'\ncost = 'loss'
policy_by = ['group']\ntemperature = 2\ncontext_radius = 0.3\ncost_radius = 0.1\nridge = 0.05";

impl Log {
    /// Each action is logged once in each context, and as many rows again fall unevenly.
    pub fn new(contexts: usize, seed: u64) -> Self {
        let mut noise = Noise::new(seed, 0);
        let points: Vec<[f64; 3]> = (0..contexts)
            .map(|index| [(index % 2) as f64, noise.normal(), 2.0 * noise.uniform()])
            .collect();
        let row = |row: usize| {
            let (context, action) = (
                if row < 3 * contexts {
                    row / 3
                } else {
                    (noise.uniform().powi(2) * contexts as f64) as usize
                },
                row % 3,
            );
            let [group, age, dose] = points[context];
            (
                context,
                action,
                [
                    2.0 + age - 0.5 * group,
                    2.2 - 0.8 * age + 0.3 * dose,
                    1.6 + dose * dose * (0.4 + 0.4 * group),
                ][action]
                    + 0.5 * noise.normal(),
            )
        };
        Self { rows: (0..6 * contexts).map(row).collect(), contexts: points }
    }

    /// Its file.
    pub fn csv(&self) -> String {
        let line = |&(context, action, cost): &(usize, usize, f64)| {
            let [group, age, dose] = self.contexts[context];
            format!("{group},{age},{dose},{},{cost}\n", ["drug", "rest", "surgery"][action])
        };
        "group,age,dose,treatment,loss\n".to_owned()
            + &self.rows.iter().map(line).collect::<String>()
    }

    /// The objective and its gradient, by summing over all pairs of contexts.
    pub fn objective(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let count = self.contexts.len();
        let (mut weights, mut totals, mut seen) =
            (vec![0.0; count], vec![[0.0; 3]; count], vec![[0.0; 3]; count]);
        for &(context, action, cost) in &self.rows {
            weights[context] += 1.0 / self.rows.len() as f64;
            totals[context][action] += cost;
            seen[context][action] += 1.0;
        }
        let (mean, place) = (
            |u: usize, action: usize| totals[u][action] / seen[u][action],
            |u: usize, action: usize| 1 + 3 * (u % 2) + action,
        );
        let costs: Vec<f64> = (0..count)
            .map(|u| (0..3).map(|action| x[place(u, action)] * mean(u, action)).sum())
            .collect();
        let features: [Vec<f64>; 3] =
            [0, 1, 2].map(|j| self.contexts.iter().map(|context| context[j]).collect());
        let (mut value, [mut shares, mut distances, mut odds]) =
            (0.1 + 0.09 * x[0] + 0.05 * dot(&x[1..], &x[1..]), [(); 3].map(|()| vec![0.0; count]));
        gradient[0] = 0.09;
        for (own, weight) in self.contexts.iter().zip(weights) {
            mcco_simd::vectorized! {
                for (((distance, odd), cost), ((a, b), c)) in distances.iter_mut().zip(&mut odds).zip(&costs).zip(features[0].iter().zip(&features[1]).zip(&features[2])) {
                    *distance = (a - own[0]).powi(2) + (b - own[1]).powi(2) + (c - own[2]).powi(2);
                    *odd = (2.0 * (cost - x[0] * *distance)).max(-200.0);
                }
            }
            mcco_simd::exp(&mut odds);
            let total = sum(&odds);
            value += weight * (total / count as f64).ln() / 2.0;
            gradient[0] -= weight * dot(&odds, &distances) / total;
            mcco_simd::add_scaled(&mut shares, weight / total, &odds);
        }
        gradient[1..].iter_mut().zip(&x[1..]).for_each(|(slope, chance)| *slope = 0.1 * chance);
        (0..count).for_each(|u| {
            (0..3).for_each(|action| gradient[place(u, action)] += shares[u] * mean(u, action))
        });
        value
    }

    /// The least objective, by projected gradient steps from the even policy, until they fall below `precision`.
    pub fn minimum(&self, precision: f64) -> f64 {
        let set = |x: &mut [f64]| {
            x[0] = x[0].max(0.0);
            x[1..].chunks_mut(3).for_each(|chances| {
                mcco_optim::FeasibleSet::project(&mcco_optim::Simplex, chances)
            });
        };
        let function = |x: &[f64], gradient: &mut [f64]| {
            Ok::<_, mcco_optim::Error>(self.objective(x, gradient))
        };
        mcco_optim::minimize_smooth(
            function,
            &set,
            &[&[1.0][..], &[1.0 / 3.0; 6]].concat(),
            precision,
            1000,
        )
        .expect("the objective is smooth")
        .value
    }
}
