//! Problems with known answers. One table drives the accuracy tests and the accuracy docs.

use std::f64::consts::{FRAC_2_PI, PI};

use mcco_apps::commands::{self, Method, Options, Runnable};
use mcco_apps::files::{ProblemFile, example};
use mcco_estimate::{Error, Estimate, Nest, Noise, Settings, Status, Tolerance};
use mcco_gradient::{DualNest, DualNum};

enum Statement {
    File(ProblemFile),
    Code(Box<dyn Runnable>),
}

/// A problem, its true value, and a tolerance at which a run takes a moment.
pub struct Reference {
    /// The problem's name.
    pub name: &'static str,
    /// The true value. No estimator sees it.
    pub truth: f64,
    /// The tolerance of the accuracy table.
    pub tolerance: f64,
    statement: Statement,
}

/// How a method did over many seeds.
#[derive(Debug)]
pub struct Score {
    /// The measured root mean squared error, divided by the tolerance.
    pub error_ratio: f64,
    /// How many intervals held the truth.
    pub covered: usize,
    /// How many runs said that they had converged.
    pub converged: usize,
    /// The mean number of scenarios.
    pub scenarios: f64,
}

impl Score {
    /// The score of all these runs together, given how many each score stands for.
    pub fn pooled(scores: &[(Self, u64)]) -> Self {
        let runs: u64 = scores.iter().map(|(_, runs)| runs).sum();
        let mean = |of: fn(&Self) -> f64| {
            scores.iter().map(|(score, count)| of(score) * *count as f64).sum::<f64>() / runs as f64
        };
        Self {
            error_ratio: mean(|score| score.error_ratio.powi(2)).sqrt(),
            covered: scores.iter().map(|(score, _)| score.covered).sum(),
            converged: scores.iter().map(|(score, _)| score.converged).sum(),
            scenarios: mean(|score| score.scenarios),
        }
    }
}

impl Reference {
    fn file(name: &'static str, truth: f64, tolerance: f64) -> Self {
        Self::text(name, example(name).expect("the example exists"), truth, tolerance)
    }

    /// An example with 20 stages in place of its four.
    fn lengthened(name: &'static str, truth: f64, tolerance: f64) -> Self {
        let text = example(name.trim_end_matches(", 20 stages")).expect("the example exists");
        Self::text(name, &text.replace("stages = 4", "stages = 20"), truth, tolerance)
    }

    fn text(name: &'static str, text: &str, truth: f64, tolerance: f64) -> Self {
        let file = ProblemFile::parse(text.as_bytes(), name);
        Self {
            name,
            truth,
            tolerance,
            statement: Statement::File(file.expect("the example is valid")),
        }
    }

    fn code(
        name: &'static str,
        truth: f64,
        tolerance: f64,
        problem: impl Runnable + 'static,
    ) -> Self {
        Self { name, truth, tolerance, statement: Statement::Code(Box::new(problem)) }
    }

    /// The problem.
    pub fn runnable(&self) -> &dyn Runnable {
        match &self.statement {
            Statement::File(file) => file.runnable().expect("the example states a problem"),
            Statement::Code(problem) => problem.as_ref(),
        }
    }

    /// One run to an absolute tolerance.
    pub fn run(
        &self,
        method: Method,
        tolerance: f64,
        settings: &Settings,
    ) -> Result<Estimate, Error> {
        let mut options = Options::default();
        (options.method, options.tolerance) = (method, Some(Tolerance::Absolute(tolerance)));
        Ok(commands::estimate(self.runnable(), &options, settings)?.estimate)
    }

    /// Runs to the tolerance once for each seed.
    pub fn score(
        &self,
        method: Method,
        tolerance: f64,
        seeds: std::ops::Range<u64>,
    ) -> Result<Score, Error> {
        let runs = seeds
            .map(|seed| self.run(method, tolerance, &Settings::new().seed(seed)))
            .collect::<Result<Vec<_>, _>>()?;
        let mean =
            |of: &dyn Fn(&Estimate) -> f64| runs.iter().map(of).sum::<f64>() / runs.len() as f64;
        Ok(Score {
            error_ratio: mean(&|run| (run.value - self.truth).powi(2)).sqrt() / tolerance,
            covered: runs
                .iter()
                // An exact solver rounds too.
                .filter(|run| {
                    (run.interval[0] - 1e-12..=run.interval[1] + 1e-12).contains(&self.truth)
                })
                .count(),
            converged: runs.iter().filter(|run| run.run.status == Status::Converged).count(),
            scenarios: mean(&|run| run.run.scenarios as f64),
        })
    }
}

fn normal(_: f64, noise: &mut Noise) -> f64 {
    noise.normal()
}

/// E max(0, E[Z + Z′ | Z]).
fn partial_information() -> Nest {
    Nest::new()
        .stage(normal, |_, inner, _| inner.max(0.0))
        .stage(|z, noise| z + noise.normal(), |sum, _, _| sum)
}

/// The log-likelihood example of Rainforth et al. (2018).
fn log_likelihood() -> Nest {
    Nest::new().stage(|_, noise| 2.0 * noise.uniform() - 1.0, |_, inner, _| libm::log(inner)).stage(
        |y, noise| y - noise.normal(),
        |gap, _, _| FRAC_2_PI.sqrt() * libm::exp(-2.0 * gap * gap),
    )
}

/// The portfolio loss probability of Giles and Haji-Ali (2019), whose integrand jumps.
fn loss_probability() -> Nest {
    const TAU: f64 = 0.02;
    let loss = |y: f64, noise: &mut Noise| {
        TAU * (y * y - noise.normal().powi(2))
            + 2.0 * (TAU * (1.0 - TAU)).sqrt() * y * noise.normal()
    };
    Nest::new()
        .stage(normal, |_, inner, _| f64::from(inner > 0.0805))
        .stage(loss, |loss, _, _| loss)
}

/// Problems of up to six stages. The options' values come from quadrature, but for the basket
/// put's, which is that of a fitted policy on 1.7·10⁷ Sobol paths.
pub fn short_horizons() -> Vec<Reference> {
    vec![
        Reference::file("sine-chain", (-0.5f64).exp(), 0.002),
        Reference::file("basket-put", 2.1613, 0.01),
        Reference::file("call-four-dates", 5.7303, 0.03),
        Reference::file("geometric-put", 1.7455, 0.04),
        Reference::code(
            "partial information",
            (2.0 * PI).sqrt().recip(),
            0.002,
            partial_information(),
        ),
        Reference::code(
            "log-likelihood",
            0.5 * (0.4 / PI).ln() - 2.0 / 15.0,
            0.005,
            log_likelihood(),
        ),
        Reference::code("loss probability", 0.02498, 0.002, loss_probability()),
    ]
}

/// Ten stages of sin²ξ + 0.9·log(exp(ξ/2) + exp(inner)) along an autoregression.
fn soft_chain() -> DualNest {
    let next = |xi: f64, noise: &mut Noise| 0.7 * xi + 0.3 + noise.normal();
    let soft = |xi: f64, inner: mcco_gradient::Dual, _: &[_]| {
        (inner.exp() + (xi / 2.0).exp()).ln() * 0.9 + xi.sin().powi(2)
    };
    (1..9)
        .fold(DualNest::new().stage(normal, soft), |nest, _| nest.stage(next, soft))
        .stage(next, |xi, _, _| xi.into())
}

/// Problems of 10 to 127 stages. The value of max-call-5 is the middle of Broadie and Cao's interval
/// of 26.115 to 26.164. Those of the other options come from quadrature.
pub fn long_horizons() -> Vec<Reference> {
    let (regulator, inventory) =
        (crate::exact::example_lqr(20), crate::exact::example_inventory(20));
    vec![
        Reference::file("max-call-2", 13.9018, 0.005),
        Reference::file("max-call-5", 26.14, 0.08),
        Reference::file("put-fifty-dates", 4.47781, 0.001),
        Reference::code("soft chain", 3.911504, 0.0005, soft_chain()),
        Reference::lengthened("lqr, 20 stages", regulator, 0.05),
        Reference::lengthened("inventory, 20 stages", inventory, 0.05),
        Reference::text(
            "plain-call",
            include_str!("../problems/plain-call.toml"),
            0.690400,
            0.00069,
        ),
        Reference::text("daily-put", include_str!("../problems/daily-put.toml"), 10.60379, 0.01),
        Reference::text(
            "negative-rates-put",
            include_str!("../problems/negative-rates-put.toml"),
            7.474174,
            0.0074,
        ),
    ]
}

/// A file of `benches/problems`.
macro_rules! file {
    ($name:literal, $truth:literal, $tolerance:literal) => {
        Reference::text(
            $name,
            include_str!(concat!("../problems/", $name, ".toml")),
            $truth,
            $tolerance,
        )
    };
}

/// Problems of the kinds on which estimators tend to go wrong. Their values come from quadrature,
/// dynamic programming and the Riccati recursion, and their tolerances are 2% or less.
pub fn awkward() -> Vec<Reference> {
    vec![
        file!("far-call", 0.029772, 0.00059),
        file!("far-put", 0.005140, 0.0001),
        file!("wild-call", 0.756906, 0.015),
        file!("cross-term", 8.551980, 0.008),
        file!("free-control", 7.528755, 0.007),
    ]
}

/// Model files. Their values come from quadrature or a closed form.
pub fn models() -> Vec<Reference> {
    vec![
        Reference::file("american-put", 4.47781, 0.002),
        Reference::file("basket", 2.1613, 0.004),
        Reference::file("swing", 21.98085, 0.01),
        Reference::file("cash-dividend", 11.93586, 0.005),
        Reference::file("partial-information", 247.94, 0.5),
        Reference::file("information-gain", 2.307560, 0.02),
        Reference::file("best-strike", -2.08266, 0.002),
    ]
}

/// Model files with rare events, heavy tails and restricted domains. Their values come from closed forms,
/// quadrature and dynamic programming.
pub fn traps() -> Vec<Reference> {
    vec![
        file!("jump-put", 4.3494, 0.02),
        file!("yearly-rates", 3.6, 0.08),
        file!("wear", 4.965988, 0.1),
        file!("latent-claim", 1.5, 0.07),
        file!("two-failures", 3.36, 0.05),
        file!("streak", 2.0, 0.15),
        file!("far-tail", 1.200067, 0.03),
        file!("pareto", 6.0, 0.3),
        file!("epstein-zin", 0.831219, 0.004),
        file!("entropic", 4.754394, 0.03),
        file!("life-cycle", -14.28843, 0.07),
    ]
}
