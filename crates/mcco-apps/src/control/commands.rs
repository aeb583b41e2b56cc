//! A control problem as the commands see it.

use mcco_commands::{Act, Cell, PolicyKind, PolicyTable, Runnable, Situation, Tabulate};
use mcco_engine::{Columns, ColumnsMut, Error, InvalidInput, Oracle, Problem};
use mcco_gradient::Sloped;
use mcco_guided::{Features, Guide};
use mcco_oracle::StartingAt;

use super::{Control, Terms, tables};

/// Below this θ, the entropic risk is the mean to within rounding.
const NEUTRAL: f64 = 1e-12;

impl<O: Oracle> Control<O> {
    /// The next outcomes that can follow each outcome, with their probabilities.
    pub(super) fn successors(&self, stage: usize) -> Result<Vec<Vec<(usize, f64)>>, Error> {
        let is_plain = |stage| self.oracle.state_dim(stage) == 1;
        let count = self.oracle.outcomes(stage).filter(|_| is_plain(stage - 1) && is_plain(stage));
        let count = count.ok_or_else(|| {
            InvalidInput::because("the noise", "must be a Markov chain for a policy to be a table")
        })?;
        let seen: Vec<f64> = (0..self.tables().outcomes()).map(|outcome| outcome as f64).collect();
        let mut all = vec![Vec::new(); seen.len()];
        let mut next = seen.clone();
        let mut chances = seen.clone();
        for index in 0..count {
            let out = ColumnsMut::new(&mut next, seen.len(), 1);
            self.oracle
                .outcome(stage, index, Columns::new(&seen, seen.len(), 1), out, &mut chances)
                .map_err(Error::call(stage))?;
            for ((own, &next), &chance) in
                all.iter_mut().zip(&next).zip(&chances).filter(|(_, chance)| **chance > 0.0)
            {
                own.push((self.tables().outcome(next)?, chance));
            }
        }
        Ok(all)
    }
}

impl<O: Oracle> Runnable for Control<O> {
    mcco_commands::is_itself!(sloped: dyn Sloped, features: dyn Features; act, tabulate);

    fn first_step(&self, state: &[f64]) -> Result<Box<dyn Problem + '_>, InvalidInput> {
        Ok(Box::new(self.first_q_values(state)?))
    }

    fn best_action(&self, state: &[f64], q_values: &[f64]) -> Option<usize> {
        self.best_action(*state.first()? as usize, q_values)
    }
}

impl<O: Oracle> Act for Control<O> {
    /// The system's state may come before the oracle's. It is the start otherwise.
    fn situation(&self, stage: usize, state: &[f64]) -> Result<Situation<'_>, InvalidInput> {
        let terms = &self.terms;
        let stages = self.terms.stages - stage;
        if stages < 2 {
            let allowed = "before the last, which has no action";
            return Err(InvalidInput::new("stage", stage + 1, allowed));
        }
        let has_system =
            !terms.tables.has_transitions && state.len() == self.oracle.state_dim(stage) + 1;
        let (system, state) = state.split_at(has_system.into());
        StartingAt::from_stage(&self.oracle, stage, state)?;
        let (start, outcome) = terms.situation(state[0])?;
        let start = system.first().map_or(Ok(start), |&system| {
            tables::numbered("the state", system, terms.finals.len())
        })?;
        let first = [&[outcome as f64], &state[1..]].concat();
        let oracle = StartingAt::from_stage(&self.oracle as &dyn Oracle, stage, &first)?;
        // In this stage's money, a cost weighs less than it would today.
        let theta = terms.risk.map(|risk| risk.theta * terms.worth(stage));
        let theta = theta.filter(|&theta| stage == 0 || theta > NEUTRAL);
        let later =
            Terms { start, stages, risk: None, ..terms.clone() }.priced(terms.discount, theta)?;
        let best = move |q_values: &[f64]| terms.best_action(start, outcome, q_values);
        Ok(Situation::new(Control { oracle, terms: later, q_values_after: Some(outcome) }, best))
    }
}

impl<O: Oracle> Tabulate for Control<O> {
    /// The fit holds only what can be reached from the start, so the whole table is summed afresh.
    fn policy(&self, _guide: &Guide, _at: &[f64]) -> Result<PolicyTable, Error> {
        let Terms { tables, stages, finals, .. } = &self.terms;
        let (mut later, mut rows): (Vec<Vec<f64>>, _) =
            (finals.iter().map(|&value| vec![value; tables.outcomes()]).collect(), Vec::new());
        for stage in (0..stages - 1).rev() {
            let successors = self.successors(stage + 1)?;
            let steps = self.terms.steps(stage);
            let mut values = later.clone();
            for (state, outcome) in (0..finals.len())
                .flat_map(|state| (0..tables.outcomes()).map(move |outcome| (state, outcome)))
                .rev()
            {
                let q_value = |pair: usize| {
                    let after = |&(next, chance): &(usize, f64)| {
                        let moves = tables.moves(pair, next).iter();
                        chance
                            * moves.map(|&(state, chance)| chance * later[state][next]).sum::<f64>()
                    };
                    steps[pair].0
                        + steps[pair].1 * successors[outcome].iter().map(after).sum::<f64>()
                };
                let q_values: Vec<f64> =
                    (state * tables.actions..(state + 1) * tables.actions).map(q_value).collect();
                let action = self.terms.best_action(state, outcome, &q_values);
                let action = action.expect("the tables allow an action everywhere");
                values[state][outcome] = q_values[action];
                let row = [stage + 1, state, outcome, action];
                rows.push(row.map(|number| Cell::Whole(number as u64)).into());
            }
            later = values;
        }
        rows.reverse();
        Ok(PolicyTable::new(PolicyKind::Actions, ["stage", "state", "outcome", "action"], rows))
    }
}
