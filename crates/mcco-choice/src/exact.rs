//! Exact dynamic programming, where all outcomes and choices can be listed and few states can be reached.

use std::collections::HashMap;

use mcco_engine::{Batch, Columns, Coverage, Error, Guard, Nodes, WholeFan};
use mcco_fit::{Fit, Lookup, Rows};
use mcco_formula::Chance;
use serde::{Deserialize, Serialize};

use crate::search::Objective;
use crate::stage::{Model, Site};

/// The most steps from a state to an outcome or a choice, and the most states that face a choice.
const MOST_STEPS: f64 = 2e7;
const MOST_STATES: usize = 500_000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Exact {
    /// The best choice in each state that can be reached, or in a model without choices the inner values.
    pub(crate) choices: Vec<Lookup>,
    pub(crate) value: f64,
}

/// The distinct rows so far.
#[derive(Default)]
struct States {
    numbers: HashMap<Box<[u64]>, u32>,
    rows: Vec<f64>,
    key: Vec<u64>,
}

impl States {
    fn number(&mut self, row: impl Iterator<Item = f64>) -> u32 {
        self.key.clear();
        self.key.extend(row.map(|entry| (entry + 0.0).to_bits()));
        if let Some(number) = self.numbers.get(&self.key[..]) {
            return *number;
        }
        self.rows.extend(self.key.iter().map(|bits| f64::from_bits(*bits)));
        self.numbers.insert(self.key[..].into(), self.numbers.len() as u32);
        self.numbers.len() as u32 - 1
    }

    fn into_batch(self, width: usize) -> Batch {
        let mut batch = Batch::zeros(self.numbers.len(), width);
        for (row, entries) in self.rows.chunks(width.max(1)).enumerate() {
            batch.view_mut().set_row(row, entries.iter().copied());
        }
        batch
    }
}

/// One stage of all that can happen.
struct Layer<'a> {
    /// For each outcome and each state kept before: its chance, and the known state that it leads to.
    outcomes: Vec<Vec<(f64, u32)>>,
    parents: Batch,
    known: Batch,
    objective: Objective<'a>,
    /// For each combination of choices and each known state, the state that is kept.
    moves: Vec<Vec<u32>>,
}

impl Exact {
    pub(crate) fn is_finite(model: Model<'_>) -> bool {
        model.cycle.is_none()
            && model.stages.iter().all(|stage| {
                stage.draws.whole.outcomes().is_some()
                    && stage.choice.variables.iter().all(|own| own.is_whole)
            })
    }

    /// Solves a [finite](Exact::is_finite) model from its start, or from `given` states that are known at its first
    /// choice. Gives `None` if too much can happen.
    pub(crate) fn solve(
        model: Model<'_>,
        mut given: Option<Columns<'_>>,
        guard: &mut dyn Guard,
    ) -> Result<Option<Self>, Error> {
        let (mut steps, mut states) = (0.0, 0);
        let mut kept = Batch::zeros(1, 0);
        let mut layers = Vec::new();
        for stage in 0..model.stages.len() {
            let site = model.site(stage);
            // States seldom grow fewer, so much of this work will come again at each later stage.
            let mut affords = |work: f64| {
                steps += work;
                steps + 0.5 * work * (model.stages.len() - stage - 1) as f64 <= MOST_STEPS
            };
            let count = site.stage.draws.whole.outcomes().unwrap_or(1);
            if !affords((count * kept.view().rows()) as f64) {
                return Ok(None);
            }
            let (outcomes, known) = match given.take() {
                Some(known) => {
                    let mut distinct = States::default();
                    (0..known.rows()).for_each(|row| _ = distinct.number(known.row(row)));
                    (Vec::new(), distinct.into_batch(known.width()))
                }
                None => list_outcomes(site, kept.view(), count, guard)?,
            };
            let mut objective = Objective::new(site, known.view(), 1);
            objective.check_ranges(known.view(), true).map_err(|fault| site.fault(fault))?;
            let all = Vec::from_iter(0..objective.dim());
            let combinations = objective.combinations(&all).into_iter().fold(1.0, f64::max);
            states += objective.rows();
            if states > MOST_STATES || !affords(combinations * objective.rows() as f64) {
                return Ok(None);
            }
            let parents = kept.clone();
            let mut reached = States::default();
            let mut moves = Vec::new();
            for index in 0..combinations as usize {
                guard.count(objective.rows(), false)?;
                objective.set_combination(&all, index);
                objective.write_kept(kept.reshape(objective.rows(), site.choice.kept.len()));
                moves.push(
                    (0..objective.rows()).map(|row| reached.number(kept.view().row(row))).collect(),
                );
            }
            kept = reached.into_batch(site.choice.kept.len());
            layers.push(Layer { outcomes, parents, known, objective, moves });
        }
        Self::backwards(model, layers, kept.view().rows(), guard).map(Some)
    }

    fn backwards(
        model: Model<'_>,
        layers: Vec<Layer<'_>>,
        last_states: usize,
        guard: &mut dyn Guard,
    ) -> Result<Self, Error> {
        let mut inner = Batch::zeros(last_states, 0);
        let mut choices = Vec::new();
        let mut fault = None;
        for (stage, mut layer) in layers.into_iter().enumerate().rev() {
            let values = layer.choose(inner.view(), guard)?;
            let Layer { outcomes, parents, known, objective, moves } = layer;
            fault = fault.or_else(|| {
                objective
                    .check_values(known.view(), values.view())
                    .err()
                    .map(|own| objective.site.fault(own))
            });
            let mut reached = Batch::default();
            let rows = Rows {
                inputs: known.view(),
                targets: if model.has_choices() {
                    objective.choice()
                } else {
                    reached.gather(inner.view(), &moves[0])
                },
                weights: &vec![1.0; objective.rows()],
            };
            choices.push(Lookup::train(&[rows], (), &mut || Ok::<_, Error>(()))?);
            if stage > 0 && !model.stages[stage - 1].choice.formulas.is_empty() {
                let mut whole = WholeFan::default();
                for outcome in &outcomes {
                    let (chances, states): (Vec<f64>, Vec<u32>) = outcome.iter().copied().unzip();
                    whole.add(reached.gather(values.view(), &states), &chances);
                }
                let parents = Nodes::new(
                    stage - 1,
                    parents.view(),
                    Columns::empty(parents.view().rows()),
                    &[],
                );
                let mut summed = whole.summarize(&model, parents, Coverage::Listed);
                (fault, inner) = (fault.or(summed.fault.take()), summed.inner);
                continue;
            }
            inner = Batch::zeros(outcomes.first().map_or(1, Vec::len), values.view().width());
            for (means, values) in inner.view_mut().iter_mut().zip(values.view().iter()) {
                for outcome in &outcomes {
                    for (mean, &(chance, state)) in
                        means.iter_mut().zip(outcome).filter(|(_, own)| own.0 > 0.0)
                    {
                        *mean += chance * values[state as usize];
                    }
                }
            }
        }
        choices.reverse();
        // A state without a value does no harm if the policy can keep away from it.
        let value = inner.view().as_slice()[0];
        fault.filter(|_| !value.is_finite()).map_or(Ok(Self { choices, value }), Err)
    }
}

/// For each row, the chance of one outcome and the state that it leads to.
type Moves = Vec<(f64, u32)>;

fn list_outcomes(
    site: Site<'_>,
    kept: Columns<'_>,
    count: usize,
    guard: &mut dyn Guard,
) -> Result<(Vec<Moves>, Batch), Error> {
    let rows = kept.rows();
    let mut reached = States::default();
    let mut known = Batch::zeros(rows, site.choice.known.len());
    let mut chances = vec![0.0; rows];
    let mut outcomes = Vec::new();
    for index in 0..count {
        guard.count(rows, site.is_last)?;
        let outcome = Chance::Outcome(index, &mut chances);
        site.run(&site.stage.draws.whole, [kept, Columns::empty(rows)], outcome, known.view_mut())
            .map_err(|fault| site.fault(fault))?;
        let step = |(row, &chance): (usize, &f64)| {
            (chance, if chance > 0.0 { reached.number(known.view().row(row)) } else { 0 })
        };
        outcomes.push(chances.iter().enumerate().map(step).collect());
    }
    Ok((outcomes, reached.into_batch(site.choice.known.len())))
}

impl Layer<'_> {
    /// Moves each state to its best choice, and gives the values there.
    fn choose(&mut self, inner: Columns<'_>, guard: &mut dyn Guard) -> Result<Batch, Error> {
        let objective = &mut self.objective;
        let all = Vec::from_iter(0..objective.dim());
        let mut reached = Batch::default();
        if all.is_empty() {
            return Ok(objective.values(reached.gather(inner, &self.moves[0])));
        }
        for (index, moves) in self.moves.iter().enumerate() {
            guard.count(objective.rows(), false)?;
            objective.attempt(|objective| {
                objective.set_combination(&all, index);
                let mut scores =
                    objective.values(reached.gather(inner, moves)).view().as_slice().to_vec();
                objective.to_scores(&mut scores);
                objective.scores = scores;
            });
        }
        let values = Vec::from_iter(
            objective.scores.iter().map(|score| objective.site.choice.sense * score),
        );
        Ok(Columns::new(&values, values.len(), 1).into())
    }
}
