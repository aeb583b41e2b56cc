//! Parts of a fixed plan that run apart, and their merging.

use serde::{Deserialize, Serialize};

use crate::engine::{
    Calls, Envelope, Identity, Nested, Sampling, Session, Strategy, Subject, Work, identity,
    resume_or_start,
};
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

/// The first block of the part after `index`. Blocks are shared out evenly by their trees.
pub(crate) fn boundary(sampling: &Sampling, index: u64, count: u64) -> u64 {
    let trees = u128::from(sampling.forest.plan.trees()) * u128::from(index) / u128::from(count);
    sampling.forest.blocks_for(trees as u64)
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
    drive_shard(
        &mut Nested { subject: Subject::new(problem), goal: plan.into() },
        index,
        count,
        settings,
    )
}

#[doc(hidden)]
pub fn drive_shard(
    strategy: &mut dyn Strategy,
    index: u64,
    count: u64,
    settings: &Settings,
) -> Result<Shard, Error> {
    if !(1..=count).contains(&index) {
        return Err(InvalidInput::new(
            "shard",
            format!("{index}/{count}"),
            "I/N with I from 1 to N",
        )
        .into());
    }
    if strategy.tolerance().is_some() {
        return Err(InvalidInput::because(
            "shard",
            "needs a fixed plan: give a method and a number of trees",
        )
        .into());
    }
    let mut session = Session::new(settings)?;
    session.shard = Some([index, count]);
    let at = session.decision(strategy.subject().problem)?;
    let (mut sampling, _) = resume_or_start(strategy, &at, &mut session)?;
    let plan = sampling.forest.plan.clone();
    session.begin(
        "sampling",
        Some(plan.trees() as f64 / count as f64 * sampling.forest.scenarios_per_tree()),
    );
    let status =
        match sampling.advance(strategy.subject(), boundary(&sampling, index, count), &mut session)
        {
            Err(Error::Stopped { status, .. }) => status,
            outcome => outcome?.unwrap_or(Status::Complete),
        };
    let (trees, seconds, method) =
        (sampling.tally.total().trees, session.seconds(), strategy.method().map(String::from));
    let warning = sampling.checkpoint_warning();
    let content = Content {
        identity: identity(strategy, &at, &session)?,
        index,
        count,
        sampling,
        method,
        spent: session.spent,
        seconds,
    };
    Ok(Shard {
        index,
        count,
        status,
        trees,
        scenarios: session.spent.scenarios,
        seconds,
        seed: session.seed(),
        warnings: session.warnings.into_iter().chain(warning).collect(),
        plan,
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
        shard
            .data
            .open(KIND)
            .map(|content| (name, content))
            .map_err(|complaint| InvalidInput::because(name, complaint))
    };
    let mut parts: Vec<(&str, Content)> = shards.into_iter().map(open).collect::<Result<_, _>>()?;
    let (first_name, first) =
        parts.first().ok_or_else(|| InvalidInput::because("the list of shards", "is empty"))?;
    for (name, part) in &parts {
        part.identity.check(&first.identity, format!("{name}, unlike {first_name},"))?;
        if (part.count, &part.sampling.forest, &part.sampling.state)
            != (first.count, &first.sampling.forest, &first.sampling.state)
        {
            return Err(InvalidInput::because(
                name,
                format!(
                    "is part {}/{} of another run than {first_name}, which is one of {}",
                    part.index, part.count, first.count
                ),
            )
            .into());
        }
        if part.sampling.tally.end() != boundary(&part.sampling, part.index, part.count) {
            return Err(InvalidInput::because(
                name,
                format!("is unfinished: run shard {}/{} to its end", part.index, part.count),
            )
            .into());
        }
    }
    let mut session = Session::new(&Settings::new().at(&first.identity.at))?;
    let at = session.decision(problem)?;
    first.identity.check_problem(Calls { problem, at: &at }, first_name)?;
    let count = first.count;
    parts.sort_by_key(|(_, part)| part.index);
    if let Some(twins) = parts.windows(2).find(|pair| pair[0].1.index == pair[1].1.index) {
        return Err(InvalidInput::because(
            twins[1].0,
            format!("repeats shard {}/{count}, which {} holds", twins[0].1.index, twins[0].0),
        )
        .into());
    }
    let missing: Vec<String> = (1..=count)
        .filter(|index| parts.binary_search_by_key(index, |(_, part)| part.index).is_err())
        .take(10)
        .map(|index| format!("{index}/{count}"))
        .collect();
    if !missing.is_empty() {
        return Err(InvalidInput::because(
            "the list of shards",
            format!("is missing {} of {count}: {}", count - parts.len() as u64, missing.join(", ")),
        )
        .into());
    }
    let (_, Content { mut sampling, method, spent, seconds, .. }) = parts.remove(0);
    (session.spent, session.earlier_seconds) = (spent, seconds);
    for (_, part) in parts {
        // Every part repeats the preparation, which one run would make once.
        session.spent.scenarios += part.spent.scenarios - part.sampling.preparation;
        session.earlier_seconds += part.seconds;
        sampling.tally.append(part.sampling.tally);
    }
    let mut result = sampling.result(Subject::new(problem), Status::Complete, &session)?;
    result.run.method = method.unwrap_or(result.run.method);
    Ok(result)
}
