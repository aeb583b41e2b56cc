//! The exact inner values of a problem whose every outcome is listed, and whose states are few.

use mcco_engine::{
    Batch, Calls, Columns, ColumnsMut, Draw, Error, Fan, FanSampler, Guard, NoiseLayout, Purpose,
    can_pool, listed, path_capacity,
};
use mcco_estimate::internal::Session;
use mcco_fit::{Fit, Lookup, Regression, Rows, lexical_order};

use super::Threads;
use super::thresholds::THRESHOLDS;
use crate::features::Featured;
use crate::guide::{Guide, StageFit};

fn as_batch(states: &[Vec<f64>]) -> Batch {
    Batch::stacked(states.iter().map(|state| Columns::single(state)))
}

/// The table of every stage but the last, unless a stage is not listed or the states are too many.
pub(crate) fn tabulate(
    featured: Featured<'_>,
    at: &[f64],
    draws: &[NoiseLayout],
    session: &mut Session,
) -> Result<Option<Guide>, Error> {
    let calls = Calls { problem: featured.problem, at };
    let Some(reachable) = reachable(calls, draws, session)? else { return Ok(None) };
    let paths = reachable.iter().map(Vec::len).max().unwrap_or(0) as u64;
    let mut stages: Vec<StageFit> = Vec::new();
    for (stage, states) in reachable.into_iter().enumerate().rev() {
        let chunks: Vec<Batch> =
            states.chunks(path_capacity(calls.problem)).map(as_batch).collect();
        let outputs = calls.problem.value_dim(stage + 1);
        let means =
            session.collect_tasks(chunks.len(), FanSampler::default, |fans, chunk, guard| {
                let fitted = |states: Columns<'_>, fitted: ColumnsMut<'_>| {
                    stages[stages.len() - 1].write(featured.features, stage + 1, states, fitted)
                };
                let fan = Fan {
                    calls,
                    stage: stage + 1,
                    size: 1,
                    draws: draws[stage + 1],
                    fitted: &fitted,
                    proposal: &Default::default(),
                    anchor: &[],
                    goes_on: false,
                    further: 0,
                };
                let mut means = Batch::zeros(chunks[chunk].view().rows(), outputs);
                let mut draw = Draw { noise: Purpose::Fit.noise(0, [0, 0], 0), guard };
                fans.draw(fan, chunks[chunk].view(), &mut draw, means.view_mut())?;
                Ok(means)
            })?;
        let inputs = as_batch(&states);
        let targets = Batch::stacked(means.iter().map(Batch::view));
        let weights = vec![1.0; states.len()];
        let rows = Rows { inputs: inputs.view(), targets: targets.view(), weights: &weights };
        let lookup = Lookup::train(&[rows], (), &mut Threads(session))?;
        // The stored form of a stage always has a regression, by which its features are recognised.
        let (degrees, _) = featured.with_all().listed(stage, false);
        let mut first = Batch::zeros(1, degrees.len());
        featured.features.write(stage, Columns::single(&states[0]), first.view_mut());
        let regression = Regression::unused(first.view(), &degrees, outputs);
        let unused = StageFit::new(calls.state_dim(stage), regression);
        stages.push(StageFit { lookup: Some(lookup), ..unused });
    }
    stages.reverse();
    Ok(Some(Guide { paths, exact: true, stages, ..Guide::empty() }))
}

fn reachable(
    calls: Calls<'_>,
    draws: &[NoiseLayout],
    session: &mut Session,
) -> Result<Option<Vec<Vec<Vec<f64>>>>, Error> {
    let first = usize::from(can_pool(calls.problem));
    if draws[first..].iter().any(|draws| draws.outcomes.is_none()) {
        return Ok(None);
    }
    let mut all = if first == 1 { vec![vec![calls.first_state()?]] } else { Vec::new() };
    let mut numbers = 0;
    for (stage, own) in (first..calls.last_stage()).zip(&draws[first..]) {
        let count = own.outcomes.unwrap_or(0);
        let dim = calls.state_dim(stage);
        let parents = all.last().map_or(Columns::empty(1).into(), |states| as_batch(states));
        let room = (THRESHOLDS.table_numbers.saturating_sub(numbers)
            / (dim + calls.problem.value_dim(stage + 1)))
        .min(THRESHOLDS.table_states)
        .max(count as usize);
        let found = session.guarded(|guard| children(calls, stage, parents.view(), room, guard))?;
        let Some(states) = found else { return Ok(None) };
        numbers += states.len() * (dim + calls.problem.value_dim(stage + 1));
        all.push(states);
    }
    Ok(Some(all))
}

/// The distinct states of `stage` that can follow these parents, unless there is no `room` for them.
fn children(
    calls: Calls<'_>,
    stage: usize,
    parents: Columns<'_>,
    room: usize,
    guard: &mut dyn Guard,
) -> Result<Option<Vec<Vec<f64>>>, Error> {
    let mut draw = Draw { noise: Purpose::Fit.noise(0, [0, 0], 0), guard };
    let mut drawn = Batch::zeros(parents.rows(), calls.state_dim(stage));
    let mut states = Vec::<Vec<f64>>::new();
    let mut chances = Vec::new();
    for index in 0..listed(calls.problem, stage).unwrap_or(0) {
        calls.outcome(stage, index, parents, &mut draw, drawn.view_mut(), &mut chances)?;
        let possible = (0..chances.len()).filter(|&row| chances[row] > 0.0);
        states.extend(possible.map(|row| drawn.view().row(row).collect()));
        states.sort_by(|left, right| lexical_order(left, right.iter().copied()));
        states.dedup_by(|left, right| lexical_order(left, right.iter().copied()).is_eq());
        if states.len() > room {
            return Ok(None);
        }
    }
    Ok(Some(states).filter(|states| !states.is_empty()))
}
