//! Shards that carry their problem file, so that merging needs nothing else.

use mcco_engine::{Error, InvalidInput};
use mcco_estimate::internal::{run_task, shard_by};
use mcco_estimate::{Estimate, Settings, Shard};
use mcco_formula::Value;
use mcco_gradient::{Coupled, Gradient};
use serde::{Deserialize, Serialize};

use super::strategies::with_strategy;
use super::{Options, Quantity, Runnable, differentiable};
use crate::files::{Bundle, ProblemFile};

/// One part of a run on a problem file.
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

/// What [`merge`] gives.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub enum Merged {
    /// From parts of an estimate.
    Value(Estimate),
    /// From parts of a gradient.
    Gradient(Gradient),
}

/// Runs part `index` (from 1) of `count` parts of a fixed plan.
///
/// # Errors
/// As [`estimate`](super::estimate), and if the plan is not fixed.
pub fn shard(
    file: &ProblemFile,
    quantity: Quantity,
    [index, count]: [u64; 2],
    options: &Options,
    settings: &Settings,
) -> Result<Part, Error> {
    options.check(file.runnable()?, &["independent"], "a shard")?;
    let settings = options.apply(settings).label(file.label());
    let (shard, _) = with_strategy(file.runnable()?, quantity, options, |strategy| {
        shard_by(strategy, index, count, &settings)
    })?;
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
    Ok(match first.quantity {
        Quantity::Value => {
            Merged::Value(mcco_estimate::merge(file.runnable()?.problem(), shards)?.try_into()?)
        }
        Quantity::Gradient => Merged::Gradient(
            mcco_estimate::merge(&Coupled::new(differentiable(file.runnable()?)?)?, shards)?.into(),
        ),
    })
}

/// Does on a worker what an executor was handed.
#[doc(hidden)]
pub fn work(
    subject: &dyn Runnable,
    command: &str,
    options: &Options,
    task: &str,
) -> Result<String, Error> {
    let quantity = match command {
        "sensitivity" => {
            return run_task(
                &mut super::sensitivity::strategy(
                    &subject.offer(options.wrt.as_deref())?,
                    options,
                )?,
                task,
            );
        }
        "risk" => {
            return super::risk::with_strategy(subject, options, |mut strategy| {
                run_task(&mut strategy, task)
            });
        }
        "gradient" => Quantity::Gradient,
        _ => Quantity::Value,
    };
    Ok(with_strategy(subject, quantity, options, |strategy| run_task(strategy, task))?.0)
}
