//! Runs in parts: shards of a fixed plan, and the tasks of an executor.

use crate::choices::solver;
use mcco_engine::{Error, check_scalar};
use mcco_estimate::internal::{run_task, shard_by};
use mcco_estimate::{Estimate, Settings, Shard};
use mcco_gradient::{Coupled, Gradient};
use serde::Serialize;

use crate::adapters::differentiable;
use crate::estimator::{check_request, with_strategy};
use crate::profile::with_exposure;
use crate::risk::with_tail;
use crate::sensitivity::Varied;
use crate::{Options, Quantity, Runnable};

/// What merging gives.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub enum Merged {
    /// From parts of an estimate.
    Value(Estimate),
    /// From parts of a gradient.
    Gradient(Gradient),
}

/// Runs part `index` (from 1) of `count` parts of a fixed plan.
pub fn shard(
    subject: &dyn Runnable,
    quantity: Quantity,
    [index, count]: [u64; 2],
    options: &Options,
    settings: &Settings,
) -> Result<Shard, Error> {
    options.check(subject, &["independent"], "a shard")?;
    check_scalar(subject.problem())?;
    check_request(subject, quantity, options)?;
    let settings = options.apply(settings);
    Ok(with_strategy(subject, quantity, options, |own| shard_by(own, index, count, &settings))?.0)
}

/// Joins all parts of a run. Each comes with the name by which it would be refused.
pub fn merge<'a>(
    subject: &dyn Runnable,
    quantity: Quantity,
    shards: impl Iterator<Item = (&'a str, &'a Shard)>,
) -> Result<Merged, Error> {
    if quantity == Quantity::Value {
        return Ok(Merged::Value(mcco_estimate::merge(subject.problem(), shards)?.try_into()?));
    }
    let coupled = Coupled::new(differentiable(subject)?)?;
    Ok(Merged::Gradient(mcco_estimate::merge(&coupled, shards)?.into()))
}

/// Does on a worker what an executor was handed.
pub fn work(
    subject: &dyn Runnable,
    command: &str,
    options: &Options,
    task: &str,
) -> Result<String, Error> {
    if command == "sensitivity" {
        return run_task(Varied::new(subject, options)?.method(options)?.strategy(), task);
    }
    if let Some(own) = subject.abilities().choose {
        let taken = ["optimizer", "stage", "paths"];
        return run_task(&mut solver(own.staged(), &[], options, &taken, command)?, task);
    }
    let estimate = |quantity| with_strategy(subject, quantity, options, |own| run_task(own, task));
    match command {
        "profile" => with_exposure(subject, options, |mut own| run_task(&mut own, task)),
        "risk" => with_tail(subject, options, |mut own| run_task(&mut own, task)),
        "optimize" => crate::optimize::work(subject, options, task),
        "gradient" => Ok(estimate(Quantity::Gradient)?.0),
        _ => Ok(estimate(Quantity::Value)?.0),
    }
}
