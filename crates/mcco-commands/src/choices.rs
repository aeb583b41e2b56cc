//! What the commands share for a model that is no plain nest.

use mcco_choice::{Choice, Entry, Solution, Solver, Staged};
use mcco_engine::{Batch, Columns, Error, InvalidInput, Purpose, Summary};
use mcco_estimate::internal::Session;
use mcco_estimate::{Parameter, Settings};
use mcco_guided::Mode;

use crate::estimator::guided_mode;
use crate::options::kind;
use crate::{Cell, Options};

/// Refuses what a `command` cannot do with such a model. `own` names the options that belong to it.
pub(crate) fn mode(
    staged: &Staged,
    options: &Options,
    own: &[&str],
    command: &str,
) -> Result<Mode, InvalidInput> {
    options.refuse_others(own, command)?;
    options.refuse(&["max_degree"], kind(staged))?;
    guided_mode(options, kind(staged))
}

pub(crate) fn solver<'a>(
    staged: &'a Staged,
    parameters: &'a [Parameter],
    options: &Options,
    own: &[&str],
    command: &str,
) -> Result<Solver<'a>, InvalidInput> {
    Solver::new(staged, parameters, mode(staged, options, own, command)?, options.fan)
}

pub(crate) fn solve(
    staged: &Staged,
    options: &Options,
    own: &[&str],
    command: &str,
    settings: &Settings,
) -> Result<Solution, Error> {
    solver(staged, &[], options, own, command)?.solve(&mut Session::new(&options.apply(settings))?)
}

/// Fresh paths of the policy. See [`mcco_choice::Policy::simulate`].
pub(crate) fn paths(
    staged: &Staged,
    Solution { estimate, policy }: &Solution,
    count: usize,
) -> Result<Vec<[Batch; 3]>, Error> {
    let run = &estimate.estimate.run;
    policy.simulate(staged.at(&run.at).shown(), count, Purpose::Probe.noise(run.seed, [4, 0], 0))
}

/// What a stage's rule gives: its choice, or in a model without any its inner values.
pub(crate) fn outputs(staged: &Staged, choice: &Choice) -> Vec<Entry> {
    if staged.has_choices() {
        return choice.variables.iter().map(|own| own.entry.clone()).collect();
    }
    let means = choice.inner - choice.formulas.len();
    let name = |summary| match summary {
        Summary::Quantile => "quantile",
        Summary::Shortfall => "cvar",
        _ => "expect",
    };
    let names = Vec::from_iter(
        std::iter::repeat_n("inner", means)
            .chain(choice.formulas.iter().map(|own| name(own.summary))),
    );
    let entry = |(column, name): (usize, &&str)| {
        let count = |names: &[&str]| names.iter().filter(|own| *own == name).count();
        Entry { name: (*name).into(), place: (count(&names) > 1).then(|| count(&names[..column])) }
    };
    names.iter().enumerate().map(entry).collect()
}

pub(crate) fn beside(left: &Batch, right: &Batch) -> Batch {
    let [left, right] = [left.view(), right.view()];
    Columns::new(
        &[left.as_slice(), right.as_slice()].concat(),
        left.rows(),
        left.width() + right.width(),
    )
    .into()
}

/// The columns of a table whose stages each have some of them.
#[derive(Default)]
pub(crate) struct Header {
    pub names: Vec<String>,
    places: std::collections::HashMap<String, usize>,
}

impl Header {
    /// The column of each entry, which is added if it is new.
    pub fn places<E: ToString>(&mut self, entries: impl IntoIterator<Item = E>) -> Vec<usize> {
        let place = |entry: E| {
            *self.places.entry(entry.to_string()).or_insert_with_key(|name| {
                self.names.push(name.clone());
                self.names.len() - 1
            })
        };
        entries.into_iter().map(place).collect()
    }

    /// A cell for each column, of which those at these `places` hold the numbers.
    pub fn cells(&self, places: &[usize], numbers: impl IntoIterator<Item = f64>) -> Vec<Cell> {
        let mut cells = vec![Cell::Missing; self.names.len()];
        for (place, number) in places.iter().zip(numbers).filter(|(_, number)| number.is_finite()) {
            cells[*place] = Cell::Number(number + 0.0);
        }
        cells
    }
}
