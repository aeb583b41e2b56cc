//! What the commands share for a model whose stages choose.

use mcco_choice::{Entry, Solution, Solver, Staged};
use mcco_engine::{Batch, Error, InvalidInput, Purpose};
use mcco_estimate::internal::Session;
use mcco_estimate::{Parameter, Settings};

use crate::estimator::guided_mode;
use crate::{Cell, Options};

/// `own` names the options that belong to the `command`.
pub(crate) fn solver<'a>(
    staged: &'a Staged,
    parameters: &'a [Parameter],
    options: &Options,
    own: &[&str],
    command: &str,
) -> Result<Solver<'a>, InvalidInput> {
    let user = "a model with choices";
    options.refuse_others(own, command)?;
    options.refuse(&["max_degree"], user)?;
    Solver::new(staged, parameters, guided_mode(options, user)?, options.fan)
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
    policy.simulate(staged.at(&run.at), count, Purpose::Probe.noise(run.seed, [4, 0], 0))
}

/// The columns of a table whose stages each have some of them.
#[derive(Default)]
pub(crate) struct Header {
    pub names: Vec<String>,
    places: std::collections::HashMap<String, usize>,
}

impl Header {
    /// The column of each entry, which is added if it is new.
    pub fn places<'a>(&mut self, entries: impl IntoIterator<Item = &'a Entry>) -> Vec<usize> {
        let place = |entry: &Entry| {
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
