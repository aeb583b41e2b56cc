//! Sensitivities and tails with known answers. One table drives their tests and their docs.

use mcco_apps::commands::{self, Options};
use mcco_apps::files::{ProblemFile, example};
use mcco_estimate::{Error, Settings, Status, Tolerance};

use crate::reference::Score;

/// The loss of Giles and Haji-Ali (2019): 0.02·(y² − 1), so both tails of the state lose.
pub const TWO_TAILS: &str = "kind = 'model'
stage = [
    { draw = 'y = normal()', value = 'inner' },
    { draw = 'loss = 0.02 * (y^2 - normal()^2) + 0.28 * y * normal()', value = 'loss' },
]";

/// A chi-square in 20 dimensions, under skewed noise that grows with it.
pub const SKEWED: &str = "kind = 'model'
parameters.dimensions = 20
stage = [
    { draw = 'z = normal(0, 1, dimensions)', value = 'inner' },
    { draw = 'loss = mean(z^2) * lognormal(-0.125, 0.5) + exponential() - 1', value = 'loss' },
]";

/// A normal's excess over 2.5, which is 0 with a probability of 99.4%.
pub const MOSTLY_ZERO: &str = "kind = 'model'
stage = [
    { draw = 'z = normal()', value = 'max(inner - 2.5, 0)' },
    { draw = 'y = z + gamma(2) - 2', value = 'y' },
]";

/// The loss over a month on a put that was bought for 4.5, and that then has four quarterly dates.
pub const HELD_PUT: &str = "kind = 'model'
stage = [
    { draw = 's = 36 * lognormal(0.005, 0.2 / sqrt(12))', value = '4.5 - exp(-0.015) * inner' },
    { repeat = 4, draw = 's = s * lognormal(0.01, 0.1)', value = 'max(40 - s, exp(-0.015) * inner)' },
]";

/// A command on a problem, with the true value of some of its answers.
pub struct Case {
    /// The problem's name.
    pub name: &'static str,
    /// Each answer's name and truth. For a sensitivity it is that of the first entry.
    pub truths: Vec<(&'static str, f64)>,
    /// What is asked.
    pub options: Options,
    /// The problem.
    pub file: ProblemFile,
}

/// A value with its interval.
type Found = (f64, [f64; 2]);

impl Case {
    fn new(
        name: &'static str,
        text: &str,
        tolerance: Tolerance,
        truths: &[(&'static str, f64)],
    ) -> Self {
        let mut options = Options::default();
        options.tolerance = Some(tolerance);
        Self {
            name,
            truths: truths.to_vec(),
            options,
            file: ProblemFile::parse(text.as_bytes(), name).expect("the problem is valid"),
        }
    }

    fn asking(mut self, level: Option<f64>, threshold: Option<f64>) -> Self {
        (self.options.level, self.options.threshold) = (level, threshold);
        self
    }

    /// Asks for the derivatives that have truths, and no others.
    fn named(mut self) -> Self {
        self.options.wrt = Some(self.truths.iter().map(|(name, _)| name.to_string()).collect());
        self
    }

    fn run(&self, settings: &Settings) -> Result<(Vec<Found>, mcco_estimate::Run), Error> {
        let (subject, names) = (self.file.runnable()?, self.truths.iter().map(|(name, _)| *name));
        if self.options.level.or(self.options.threshold).is_none() {
            let result = commands::sensitivity(subject, &self.options, settings)?;
            let found = names
                .map(|name| &result.sensitivities[name])
                .map(|own| (own.value[0], own.interval[0]))
                .collect();
            return Ok((found, result.estimate.run));
        }
        let result = commands::risk(subject, &self.options, settings)?;
        let answers = [result.value_at_risk, result.expected_shortfall, result.probability];
        Ok((
            answers.into_iter().flatten().map(|answer| (answer.value, answer.interval)).collect(),
            result.run,
        ))
    }

    /// A score for each truth, from one run for each seed, and the mean seconds of a run.
    pub fn scores(&self, seeds: std::ops::Range<u64>) -> Result<(Vec<Score>, f64), Error> {
        let runs = seeds
            .map(|seed| self.run(&Settings::new().seed(seed)))
            .collect::<Result<Vec<_>, _>>()?;
        let count = runs.len() as f64;
        let score = |(index, &(_, truth)): (usize, &(&str, f64))| Score {
            error_ratio: (runs
                .iter()
                .map(|(found, _)| (found[index].0 - truth).powi(2))
                .sum::<f64>()
                / count)
                .sqrt()
                / self.options.tolerance.unwrap_or_default().for_size(truth),
            covered: runs
                .iter()
                .filter(|(found, _)| (found[index].1[0]..=found[index].1[1]).contains(&truth))
                .count(),
            converged: runs.iter().filter(|(_, run)| run.status == Status::Converged).count(),
            scenarios: runs.iter().map(|(_, run)| run.scenarios as f64).sum::<f64>() / count,
        };
        Ok((
            self.truths.iter().enumerate().map(score).collect(),
            runs.iter().map(|(_, run)| run.seconds).sum::<f64>() / count,
        ))
    }
}

fn built_in(name: &'static str, tolerance: Tolerance, truths: &[(&'static str, f64)]) -> Case {
    Case::new(name, example(name).expect("the example exists"), tolerance, truths)
}

/// From differences of quadratures. Alike assets have equal shares of the delta and of the vega.
pub fn sensitivities() -> Vec<Case> {
    let (share, put) = (
        Tolerance::Relative(0.01),
        [
            ("spot", -0.6959),
            ("volatility", 10.955),
            ("rate", -10.491),
            ("strike", 0.7382),
            ("gamma", 0.0867),
        ],
    );
    vec![
        built_in("put-fifty-dates", share, &put),
        built_in(
            "max-call-2",
            share,
            &[
                ("spot", 0.6688 / 2.0),
                ("volatility", 96.67 / 2.0),
                ("rate", 92.67),
                ("strike", -0.5298),
            ],
        ),
        built_in(
            "geometric-put",
            share,
            &[
                ("spot", -0.6026 / 5.0),
                ("volatility", 7.868 / 5.0),
                ("rate", -12.906),
                ("strike", 0.6254),
            ],
        ),
        built_in("american-put", share, &put[..4]),
    ]
}

/// A problem file of `problems/greeks`.
pub fn contract(name: &str) -> String {
    let path = format!("{}/problems/greeks/{name}.toml", env!("CARGO_MANIFEST_DIR"));
    std::fs::read_to_string(path).expect("the file exists")
}

/// Derivatives through jumps, and second ones: from a closed form, quadratures and dynamic programming.
pub fn jumps() -> Vec<Case> {
    let share = Tolerance::Relative(0.02);
    let case = |name, truths: &[_]| Case::new(name, &contract(name), share, truths).named();
    vec![
        case("digital", &[("spot", 2.3051), ("volatility", 75.273), ("spot:spot", 0.07527)]),
        case("autocall", &[("spot", 0.50719), ("volatility", -41.495)]),
        case("stop-loss", &[("chance", 6.7605), ("frequency", 1.9024)]),
        case(
            "knock-out-put",
            &[
                ("spot", -0.51156),
                ("volatility", 22.910),
                ("barrier", 0.19716),
                ("spot:spot", 0.01496),
            ],
        ),
        built_in("american-put", share, &[("spot:spot", 0.0867)]).named(),
    ]
}

/// The value at risk and the expected shortfall of [`HELD_PUT`] at 0.99. Its loss rises with the price.
fn held_put() -> [f64; 2] {
    let loss = |z: f64| {
        let spot = 36.0 * (0.005 + 0.2 / 12f64.sqrt() * z).exp();
        4.5 - crate::exact::Vanilla {
            direction: -1.0,
            spot,
            strike: 40.0,
            rate: 0.06,
            dividend: 0.0,
            volatility: 0.2,
            maturity: 1.0,
            dates: 4,
        }
        .price()
    };
    let (quantile, step) = (2.326_347_874, 0.05);
    let weighted = |node: u32| {
        let (z, simpson) = (
            quantile + step * f64::from(node),
            if node == 0 { 1.0 } else { f64::from(2 + 2 * (node % 2)) },
        );
        simpson * step / 3.0 * loss(z) * (-z * z / 2.0).exp() / std::f64::consts::TAU.sqrt()
    };
    [loss(quantile), (0..80).map(weighted).sum::<f64>() / 0.01]
}

/// From closed forms, but for the held put, which is by quadrature.
pub fn tails() -> Vec<Case> {
    let (within, pair) = (Tolerance::Absolute, |[quantile, shortfall]: [f64; 2]| {
        [("value at risk", quantile), ("shortfall", shortfall)]
    });
    vec![
        built_in("portfolio-loss", within(0.002), &pair([1.22054, 1.29879]))
            .asking(Some(0.99), None),
        built_in("portfolio-loss", within(0.002), &pair([1.39019, 1.43369]))
            .asking(Some(0.999), None),
        built_in("portfolio-loss", within(0.0001), &[("probability", 0.009954)])
            .asking(None, Some(1.221)),
        Case::new("two tails", TWO_TAILS, within(0.002), &[("probability", 0.024984)])
            .asking(None, Some(0.0805)),
        Case::new("mostly zero", MOSTLY_ZERO, within(0.02), &pair([0.0, 0.200414]))
            .asking(Some(0.99), None),
        Case::new("skewed, 20 dimensions", SKEWED, within(0.02), &pair([1.878312, 2.048358]))
            .asking(Some(0.99), None),
        Case::new("held put", HELD_PUT, within(0.01), &pair(held_put())).asking(Some(0.99), None),
    ]
}
