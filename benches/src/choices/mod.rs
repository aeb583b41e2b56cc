//! Models with choices, with other summaries or with no end, and their values by dynamic programming.

pub mod cautious;
pub mod endless;
pub mod line;
mod random;
pub mod solvers;

use mcco_apps::commands::{self, Options};
use mcco_apps::files::{ProblemFile, example};
use mcco_estimate::{Error, Settings, Tolerance};
use mcco_guided::GuidedEstimate;

pub use random::{KINDS, random};

/// A model file of `problems/choices`.
macro_rules! model {
    ($name:literal) => {
        include_str!(concat!("../../problems/choices/", $name, ".toml"))
    };
}

/// Inventory with a lead time.
pub const LOST_SALES: &str = model!("lost-sales");
/// Trading with quadratic costs.
pub const TRADING: &str = model!("trading");
const PRICING: &str = model!("pricing");

/// One problem and its answer.
pub struct Case {
    /// Its name, or its kind.
    pub name: &'static str,
    /// The problem file.
    pub file: ProblemFile,
    /// Its best value.
    pub best: f64,
}

/// A model with some of its parameters replaced.
pub fn with(text: &str, changes: &[(&str, f64)]) -> ProblemFile {
    let changes = Vec::from_iter(
        changes.iter().map(|(name, value)| (name.to_string(), format!("{value:?}"))),
    );
    ProblemFile::parse(text.as_bytes(), "choices.toml")
        .and_then(|file| file.with_changes(&changes))
        .expect("the model is valid")
}

/// The answers come from fine grids, but for that of `trading`, which is its Riccati value.
pub fn samples() -> Vec<Case> {
    cases(&[
        ("battery", example("battery").expect("it is built in"), 17.703),
        ("gas-storage", model!("gas-storage"), 64_123_369.0),
        ("savings", model!("savings"), -17.7455),
        ("fixed-cost", model!("fixed-cost"), 541.663),
        ("annuity", model!("annuity"), 100.007),
        ("pricing", PRICING, 3734.84),
        ("lost-sales", LOST_SALES, 124.8848),
        ("trading", TRADING, 11.41737),
    ])
}

fn cases(all: &[(&'static str, &str, f64)]) -> Vec<Case> {
    all.iter().map(|&(name, text, best)| Case { name, file: with(text, &[]), best }).collect()
}

impl Case {
    /// Estimates it as the command would, to a relative tolerance.
    pub fn run(&self, tolerance: f64, settings: &Settings) -> Result<GuidedEstimate, Error> {
        commands::estimate(
            self.file.runnable()?,
            &Options::from(Tolerance::Relative(tolerance)),
            settings,
        )
    }
}
