//! Estimates and minimises nests of conditional expectations,
//!
//! ```text
//! F(x) = E[ f1(ξ1, E[ f2(ξ2, … E[ fT(ξT, x) | ξ1…ξT-1 ] …) | ξ1 ]) ],
//! ```
//!
//! given only a way to sample each stage. Each command of the `mcco` program is a function here, and
//! chooses its method in the same way.
//!
//! ```
//! // Keep one of 60 uniform draws, to make it as large as possible.
//! let mut best_of = mcco::Nest::new();
//! for _ in 0..60 {
//!     best_of = best_of.stage(|_, noise| noise.uniform(), |draw, later, _| draw.max(later));
//! }
//! let result = mcco::estimate(&best_of, 0.001)?;
//! assert_eq!(result.run.status, mcco::Status::Converged);
//! assert!((result.value - 0.9696).abs() < 0.004);
//! # Ok::<(), mcco::Error>(())
//! ```
//!
//! The same nest as formulas gets a proven bracket, since its shape can be read from the text. In place
//! of a tolerance, every function takes [`Options`].
//!
//! ```
//! let best_of = mcco::model("stage = [{ repeat = 60, draw = 'u = uniform()', value = 'max(u, inner)' }]")?;
//! let mut options = mcco::Options::from(mcco::Tolerance::Relative(0.001));
//! (options.seed, options.max_seconds) = (Some(7), Some(30.0));
//! assert!(mcco::estimate(&best_of, options)?.bracket.is_some());
//! # Ok::<(), mcco::Error>(())
//! ```
//!
//! A run that is out of budget still returns what it has, so look at its [`Status`]. For a progress
//! observer, an interrupt, a label or the fit behind an estimate, use [`commands`] with [`Settings`].

mod files;

pub use files::{example, load, model};
pub use mcco_apps::commands::{
    self, Action, Comparison, DecisionRule, Method, Options, Over, Policy, Profile, Simulation,
    Solvable,
};
pub use mcco_apps::files::{FileError, ProblemFile};
pub use mcco_estimate::{
    Answer, Bracket, Error, Estimate, Interrupt, Nest, Noise, Settings, Status, Tolerance,
};
pub use mcco_gradient::{Dual, DualNest, DualNum, Gradient, Limit, Optimum};
pub use mcco_guided::{Risk, Sensitivities};

use commands::Runnable;

fn run<T>(
    problem: &impl Solvable,
    options: impl Into<Options>,
    command: impl FnOnce(&dyn Runnable, &Options, &Settings) -> Result<T, Error>,
) -> Result<T, Error> {
    let (subject, label) = problem.labelled()?;
    command(subject, &options.into(), &Settings::new().label(label))
}

/// Estimates F(x) to a tolerance, by whichever method reaches it soonest.
///
/// # Errors
/// If the problem or an option is refused, a stage gives a number that is not finite, or a budget runs
/// out before there is anything to show.
pub fn estimate(problem: &impl Solvable, options: impl Into<Options>) -> Result<Estimate, Error> {
    Ok(run(problem, options, commands::estimate)?.estimate)
}

/// Estimates ∇F(x), to a tolerance on its Euclidean norm.
///
/// # Errors
/// As [`estimate`], and if the problem has no decision or no derivatives. A [`DualNest`] has them, and
/// so has a model.
pub fn gradient(problem: &impl Solvable, options: impl Into<Options>) -> Result<Gradient, Error> {
    run(problem, options, commands::gradient)
}

/// Finds the best feasible decision nearby, and its value, to [`Options::tolerance`].
///
/// # Errors
/// As [`estimate`], and if the problem has no decision or nothing meets its constraints.
pub fn optimize(problem: &impl Solvable, options: Options) -> Result<Optimum, Error> {
    run(problem, options, commands::optimize)
}

/// Estimates F and its derivatives in the parameters of an option or a model, or in [`Options::wrt`].
/// There `a:b` is a second derivative.
///
/// # Errors
/// As [`estimate`], and if a parameter is unknown or has no derivative.
pub fn sensitivity(
    problem: &impl Solvable,
    options: impl Into<Options>,
) -> Result<Sensitivities, Error> {
    run(problem, options, commands::sensitivity)
}

/// Estimates the tail of the first stage's value, at [`Options::level`] or [`Options::threshold`]. With
/// neither, the level is 0.99.
///
/// # Errors
/// As [`estimate`], and if the first stage is not random.
pub fn risk(problem: &impl Solvable, options: impl Into<Options>) -> Result<Risk, Error> {
    run(problem, options, commands::risk)
}

/// Estimates the exposure at each stage: its mean, its positive mean, and its quantile at [`Options::level`].
///
/// # Errors
/// As [`estimate`], and if the problem is no plain nest of means.
pub fn profile(problem: &impl Solvable, options: impl Into<Options>) -> Result<Profile, Error> {
    run(problem, options, commands::profile)
}

/// Estimates the best action in `state`, at [`Options::stage`] or else at the first.
///
/// # Errors
/// As [`estimate`], and if the problem has no actions or the state does not fit it.
pub fn action(
    problem: &impl Solvable,
    state: &[f64],
    options: impl Into<Options>,
) -> Result<Action, Error> {
    run(problem, options, |subject, options, settings| {
        commands::action(subject, state, options, settings)
    })
}

/// Fits the rule that earns F, and gives it as a table. For a model with choices, [`DecisionRule::new`] makes an
/// object of it.
///
/// # Errors
/// As [`estimate`], and if the problem has only one stage.
pub fn policy(problem: &impl Solvable, options: impl Into<Options>) -> Result<Policy, Error> {
    run(problem, options, commands::policy)
}

/// Fits the policy of a model with choices, and follows it on [`Options::paths`] fresh paths.
///
/// # Errors
/// As [`estimate`], and if the problem has no choices.
pub fn simulate(problem: &impl Solvable, options: impl Into<Options>) -> Result<Simulation, Error> {
    run(problem, options, commands::simulate)
}
