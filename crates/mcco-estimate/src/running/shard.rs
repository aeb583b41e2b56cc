//! Parts of a fixed plan that run apart, and their merging.

use mcco_engine::Calls;
use serde::{Deserialize, Serialize};

use super::estimation::{Estimation, boundary};
use super::{Nested, Strategy};
use crate::driver::drive;
use crate::sampling::{Sampling, Subject};
use crate::session::{Session, Work};
use crate::storing::{Envelope, Identity};
use crate::warning::in_words;
use crate::{Error, FORMAT, InvalidInput, Plan, Problem, Settings, Status, VectorEstimate};

const KIND: &str = "shard";

/// One part of a fixed plan. Its size grows only with the logarithm of its trees.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Shard {
    /// Which part this is, from 1.
    pub index: u64,
    /// How many parts there are.
    pub count: u64,
    /// Why the part ended. Only a complete one can be merged.
    pub status: Status,
    /// Reasons to doubt the result.
    pub warnings: Vec<String>,
    /// The trees of this part.
    pub trees: u64,
    /// Its leaves.
    pub scenarios: u64,
    /// Its computing time.
    pub seconds: f64,
    /// The seed.
    #[serde(deserialize_with = "perhaps_rounded")]
    pub seed: u64,
    /// The plan of the whole run.
    pub plan: Plan,
    /// The version of the JSON form.
    pub format: u32,
    /// The version of MCCO.
    pub version: String,
    /// What merging reads. The fields above only describe it.
    data: Envelope,
}

/// A JSON tool may have made a double of a large seed. Merging reads the exact one in `data`.
fn perhaps_rounded<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
    let number = serde_json::Number::deserialize(deserializer)?;
    Ok(number.as_u64().unwrap_or_else(|| number.as_f64().unwrap_or_default() as u64))
}

#[derive(Serialize, Deserialize)]
struct Content {
    identity: Identity,
    index: u64,
    count: u64,
    sampling: Sampling,
    method: Option<String>,
    spent: Work,
    seconds: f64,
}

/// Runs part `index` (from 1) of `count` parts of a fixed plan.
///
/// # Errors
/// As [`estimate`](crate::estimate), and if `index` is not from 1 to `count`.
pub fn shard(
    problem: &dyn Problem,
    plan: &Plan,
    index: u64,
    count: u64,
    settings: &Settings,
) -> Result<Shard, Error> {
    let mut strategy = Nested { subject: Subject::new(problem), goal: plan.into() };
    shard_by(&mut strategy, index, count, settings)
}

/// [`shard`], by any strategy with a fixed plan.
#[doc(hidden)]
pub fn shard_by(
    strategy: &mut dyn Strategy,
    index: u64,
    count: u64,
    settings: &Settings,
) -> Result<Shard, Error> {
    if !(1..=count).contains(&index) {
        let allowed = "I/N with I from 1 to N";
        return Err(InvalidInput::new("shard", format!("{index}/{count}"), allowed).into());
    }
    if strategy.tolerance().is_some() {
        let complaint = "needs a fixed plan: give a method and a number of trees";
        return Err(InvalidInput::because("shard", complaint).into());
    }
    let mut session = Session::new(settings)?;
    session.parts = count;
    let (sampling, status) =
        drive(&mut Estimation::new(strategy, Some([index, count])), &mut session)?;
    let calls = Calls { problem: strategy.subject().problem, at: &sampling.forest.at };
    let content = Content {
        identity: Identity::new(calls, strategy.describe(), settings)?,
        index,
        count,
        sampling,
        method: strategy.method().map(String::from),
        spent: session.spent,
        seconds: session.seconds(),
    };
    Ok(Shard {
        index,
        count,
        status,
        trees: content.sampling.tally.total().trees,
        scenarios: session.spent.scenarios,
        seconds: content.seconds,
        seed: session.seed(),
        warnings: in_words(&session.warnings),
        plan: content.sampling.forest.plan.clone(),
        format: FORMAT,
        version: env!("CARGO_PKG_VERSION").into(),
        data: Envelope::seal(KIND, &content),
    })
}

/// Joins all parts of a run, in any order, into the very result that one run would give.
///
/// Each part comes with a name, such as its file's, by which a missing, repeated, unfinished,
/// damaged or foreign one is refused. A scalar result converts with `try_into`.
///
/// # Errors
/// If a part is missing, repeated, unfinished or damaged, or belongs to another run.
pub fn merge<'a>(
    problem: &dyn Problem,
    shards: impl IntoIterator<Item = (&'a str, &'a Shard)>,
) -> Result<VectorEstimate, Error> {
    let open = |(name, shard): (&'a str, &Shard)| {
        let content = shard.data.open(KIND);
        content.map(|content| (name, content)).map_err(|fault| InvalidInput::because(name, fault))
    };
    let mut parts: Vec<(&str, Content)> = shards.into_iter().map(open).collect::<Result<_, _>>()?;
    let (first_name, first) =
        parts.first().ok_or_else(|| InvalidInput::because("the list of shards", "is empty"))?;
    for (name, part) in &parts {
        check_part(name, part, first_name, first)?;
    }
    let mut session = Session::new(&Settings::new().at(&first.identity.at))?;
    let at = session.decision(problem)?;
    first.identity.check_problem(Calls { problem, at: &at }, first_name)?;
    parts.sort_by_key(|(_, part)| part.index);
    check_complete(&parts)?;
    let (_, Content { mut sampling, method, spent, seconds, .. }) = parts.remove(0);
    (session.spent, session.earlier_seconds) = (spent, seconds);
    for (_, part) in parts {
        // Every part repeats the preparation, which one run would make once.
        session.spent.scenarios += part.spent.scenarios - part.sampling.preparation;
        session.earlier_seconds += part.seconds;
        sampling.tally.append(part.sampling.tally);
    }
    let outcome = sampling.outcome(Subject::new(problem), Status::Complete, &session)?;
    let mut result = VectorEstimate::from(outcome);
    result.run.method = method.unwrap_or(result.run.method);
    Ok(result)
}

/// Refuses a part that is unfinished, or belongs to another run than the `first`.
fn check_part(
    name: &str,
    part: &Content,
    first_name: &str,
    first: &Content,
) -> Result<(), InvalidInput> {
    part.identity.check(&first.identity, format!("{name}, unlike {first_name},"))?;
    let Content { index, count, sampling, .. } = part;
    let is_alike =
        sampling.forest == first.sampling.forest && sampling.state == first.sampling.state;
    let complaint = if *count != first.count || !is_alike {
        let parts = first.count;
        format!("is part {index}/{count} of another run than {first_name}, which is one of {parts}")
    } else if sampling.tally.end() != boundary(sampling, *index, *count) {
        format!("is unfinished: run shard {index}/{count} to its end")
    } else {
        return Ok(());
    };
    Err(InvalidInput::because(name, complaint))
}

/// Refuses sorted parts among which one is repeated or missing.
fn check_complete(parts: &[(&str, Content)]) -> Result<(), InvalidInput> {
    let count = parts[0].1.count;
    if let Some([(first, part), (second, _)]) =
        parts.windows(2).find(|pair| pair[0].1.index == pair[1].1.index)
    {
        let complaint = format!("repeats shard {}/{count}, which {first} holds", part.index);
        return Err(InvalidInput::because(second, complaint));
    }
    let is_missing =
        |index: &u64| parts.binary_search_by_key(index, |(_, part)| part.index).is_err();
    let missing = (1..=count).filter(is_missing).take(10).map(|index| format!("{index}/{count}"));
    let missing = Vec::from_iter(missing).join(", ");
    if missing.is_empty() {
        return Ok(());
    }
    let complaint = format!("is missing {} of {count}: {missing}", count - parts.len() as u64);
    Err(InvalidInput::because("the list of shards", complaint))
}
