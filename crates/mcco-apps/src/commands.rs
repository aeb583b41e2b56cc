//! The commands of the `mcco` program and the Python package, with their options.

pub use mcco_commands::{
    Action, Cell, Chosen, Comparison, Merged, Method, Options, Policy, PolicyTable, Profile,
    Quantity, Runnable, Simulation, Solvable, action, action_by_name, diagnose, estimate, gradient,
    optimize, parse_count, parse_level, policy, profile, risk, sensitivity, simulate,
};
#[doc(hidden)]
pub use mcco_commands::{Optimized, PolicyKind, optimize_with_table, rule_values, set_up, work};

use mcco_engine::{Error, InvalidInput};
use mcco_estimate::{Settings, Shard};
use serde::{Deserialize, Serialize};

use crate::files::{Bundle, ProblemFile};
pub use crate::over::Over;
pub use crate::rule::DecisionRule;

/// One part of a run. It carries its problem file, so that merging needs nothing else.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Part {
    /// What is estimated.
    pub quantity: Quantity,
    /// The samples.
    #[serde(flatten)]
    pub shard: Shard,
    /// The problem file.
    pub problem: Bundle,
}

/// Runs part `index` (from 1) of `count` parts of a fixed plan.
///
/// # Errors
/// As [`estimate`], and if the plan is not fixed.
pub fn shard(
    file: &ProblemFile,
    quantity: Quantity,
    [index, count]: [u64; 2],
    options: &Options,
    settings: &Settings,
) -> Result<Part, Error> {
    let settings = settings.clone().label(file.label());
    let shard =
        mcco_commands::shard(file.runnable()?, quantity, [index, count], options, &settings)?;
    Ok(Part { quantity, shard, problem: file.bundle().clone() })
}

/// Joins all parts of a run. Each comes with the name by which it would be refused.
///
/// # Errors
/// If a part is missing, repeated, unfinished or damaged, or belongs to another run.
pub fn merge(parts: &[(String, Part)]) -> Result<Merged, Error> {
    let (name, first) =
        parts.first().ok_or_else(|| InvalidInput::because("the list of shards", "is empty"))?;
    let file = ProblemFile::from_bundle(first.problem.clone())
        .map_err(|error| InvalidInput::because(name, format!("is damaged: {error}")))?;
    let shards = parts.iter().map(|(name, part)| (name.as_str(), &part.shard));
    mcco_commands::merge(file.runnable()?, first.quantity, shards)
}
