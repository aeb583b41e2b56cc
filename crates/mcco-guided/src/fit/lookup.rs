//! The exact inner values of a problem whose every outcome is listed, and whose states are few.

use std::cmp::Ordering;

use mcco_estimate::engine::{
    Calls, Draw, Draws, Fan, Fanner, Purpose, Session, can_pool, first_state, path_capacity,
};
use mcco_estimate::{Columns, ColumnsMut, Error};
use mcco_oracle::Batch;
use serde::{Deserialize, Serialize};

use super::Basis;
use crate::features::{Terrain, write_inputs};
use crate::guide::{Guide, StageFit};

/// A stage may have as many states as outcomes. More are tabulated only while all stages together
/// take at most this many numbers, and none has more than the second number of states.
const MOST_NUMBERS: usize = 1 << 21;
const MOST_STATES: usize = 1 << 14;

/// The inner values at every state of one stage that can be reached.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Lookup {
    /// In lexical order.
    states: Vec<Vec<f64>>,
    values: Vec<Vec<f64>>,
}

fn order(left: &[f64], right: impl Iterator<Item = f64>) -> Ordering {
    left.iter()
        .zip(right)
        .map(|(left, right)| left.total_cmp(&right))
        .find(|order| order.is_ne())
        .unwrap_or(Ordering::Equal)
}

impl Lookup {
    /// A state that cannot be reached gets the values of a neighbour.
    pub fn write(&self, states: Columns<'_>, mut fitted: ColumnsMut<'_>) {
        for row in 0..states.rows() {
            let place = self.states.partition_point(|state| order(state, states.row(row)).is_lt());
            fitted.set_row(row, self.values[place.min(self.values.len() - 1)].iter().copied());
        }
    }
}

fn as_batch(states: &[Vec<f64>]) -> Batch {
    Batch::stacked(states.iter().map(|state| Columns::single(state)))
}

/// The table of every stage but the last, unless a stage is not listed or the states are too many.
pub(crate) fn tabulate(
    terrain: Terrain<'_>,
    at: &[f64],
    draws: &[Draws],
    session: &mut Session,
) -> Result<Option<Guide>, Error> {
    let calls = Calls { problem: terrain.problem, at };
    let Some(reachable) = reachable(calls, draws, session)? else { return Ok(None) };
    let paths = reachable.iter().map(Vec::len).max().unwrap_or(0) as u64;
    let mut stages: Vec<StageFit> = Vec::new();
    for (stage, states) in reachable.into_iter().enumerate().rev() {
        let chunks: Vec<Batch> =
            states.chunks(path_capacity(calls.problem)).map(as_batch).collect();
        let outputs = calls.problem.value_dim(stage + 1);
        let means =
            session.collect_tasks(chunks.len(), Fanner::default, |fanner, chunk, guard| {
                let fitted = |states: Columns<'_>, fitted: ColumnsMut<'_>| {
                    stages[stages.len() - 1].write(terrain.features, stage + 1, states, fitted)
                };
                let fan = Fan {
                    calls,
                    stage: stage + 1,
                    size: 1,
                    draws: draws[stage + 1],
                    fitted: &fitted,
                    onward: None,
                };
                let (parents, mut means) = (chunks[chunk].view(), Batch::default());
                fanner.draw(
                    fan,
                    parents,
                    &mut Draw { noise: Purpose::Fit.noise(0, [0, 0], 0), guard },
                    means.reshape(parents.rows(), outputs),
                )?;
                Ok(means)
            })?;
        let values = means
            .iter()
            .flat_map(|means| (0..means.view().rows()).map(|row| means.view().row(row).collect()))
            .collect();
        let (degrees, mut inputs) = (terrain.inputs(stage, false).0, Batch::default());
        write_inputs(
            terrain.features,
            stage,
            Columns::single(&states[0]),
            false,
            inputs.reshape(1, degrees.len()),
        );
        let unused = StageFit::polynomial(
            Basis::new(inputs.view(), &[1.0], &degrees, 0, false),
            Vec::new(),
            vec![0.0; outputs],
        );
        stages.push(StageFit {
            state_dim: calls.state_dim(stage),
            lookup: Some(Lookup { states, values }),
            ..unused
        });
    }
    stages.reverse();
    Ok(Some(Guide { degree: 0, units: 0, paths, fan: None, exact: true, stages }))
}

fn reachable(
    calls: Calls<'_>,
    draws: &[Draws],
    session: &mut Session,
) -> Result<Option<Vec<Vec<Vec<f64>>>>, Error> {
    let first = usize::from(can_pool(calls.problem));
    if draws[first..].iter().any(|draws| draws.outcomes.is_none()) {
        return Ok(None);
    }
    let mut all = if first == 1 { vec![vec![first_state(calls)?]] } else { Vec::new() };
    let mut numbers = 0;
    for (stage, own) in (first..calls.last_stage()).zip(&draws[first..]) {
        let (count, dim) = (own.outcomes.unwrap_or(0), calls.state_dim(stage));
        let parents = all.last().map_or(Columns::empty(1).into(), |states| as_batch(states));
        let room = (MOST_NUMBERS.saturating_sub(numbers)
            / (dim + calls.problem.value_dim(stage + 1)))
        .min(MOST_STATES)
        .max(count as usize);
        let found = session.collect_tasks(
            1,
            || (),
            |(), _, guard| {
                let mut draw = Draw { noise: Purpose::Fit.noise(0, [0, 0], 0), guard };
                let (mut states, mut children, mut chances) =
                    (Vec::<Vec<f64>>::new(), Batch::default(), Vec::new());
                for index in 0..count {
                    calls.outcome(
                        stage,
                        index,
                        parents.view(),
                        &mut draw,
                        children.reshape(parents.view().rows(), dim),
                        &mut chances,
                    )?;
                    states.extend(
                        (0..chances.len())
                            .filter(|&row| chances[row] > 0.0)
                            .map(|row| children.view().row(row).collect()),
                    );
                    states.sort_by(|left, right| order(left, right.iter().copied()));
                    states.dedup_by(|left, right| order(left, right.iter().copied()).is_eq());
                    if states.len() > room {
                        return Ok(None);
                    }
                }
                Ok(Some(states).filter(|states| !states.is_empty()))
            },
        )?;
        let Some(states) = found.into_iter().flatten().next() else { return Ok(None) };
        numbers += states.len() * (dim + calls.problem.value_dim(stage + 1));
        all.push(states);
    }
    Ok(Some(all))
}
