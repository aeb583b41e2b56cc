//! Parametric policies.

use mcco_engine::{Columns, ColumnsMut};

/// A family of policies πθ, which give each action a probability in each context.
///
/// Both methods take contexts by number, and the costs of the actions there, a column each.
pub trait Policy: Send + Sync {
    /// The number of contexts.
    fn contexts(&self) -> usize;

    /// The number of actions.
    fn actions(&self) -> usize;

    /// The lower and upper bound of each parameter.
    fn bounds(&self) -> Vec<(f64, f64)>;

    /// Writes Σₐ πθ(a | context)·costₐ for each row.
    fn average_cost(
        &self,
        theta: &[f64],
        contexts: &[f64],
        costs: Columns<'_>,
        averages: &mut [f64],
    );

    /// Writes the derivative of that in each parameter, a column each.
    fn average_cost_slopes(
        &self,
        theta: &[f64],
        contexts: &[f64],
        costs: Columns<'_>,
        slopes: ColumnsMut<'_>,
    );
}

/// Two actions. The first is taken with probability θ_g in the contexts of group g.
#[derive(Clone, Debug)]
pub struct GroupPolicy {
    groups: Vec<u16>,
}

impl GroupPolicy {
    /// The group of each context, from 0.
    pub fn new(groups: &[u16]) -> Self {
        Self { groups: groups.to_vec() }
    }

    /// Each row's group, and the costs of its two actions.
    fn rows<'a>(
        &'a self,
        contexts: &'a [f64],
        costs: Columns<'a>,
    ) -> impl Iterator<Item = (usize, (&'a f64, &'a f64))> {
        let groups = contexts.iter().map(|&context| self.groups[context as u32 as usize].into());
        groups.zip(costs.column(0).iter().zip(costs.column(1)))
    }
}

impl Policy for GroupPolicy {
    fn contexts(&self) -> usize {
        self.groups.len()
    }

    fn actions(&self) -> usize {
        2
    }

    fn bounds(&self) -> Vec<(f64, f64)> {
        vec![(0.0, 1.0); self.groups.iter().max().map_or(0, |&last| usize::from(last) + 1)]
    }

    fn average_cost(
        &self,
        theta: &[f64],
        contexts: &[f64],
        costs: Columns<'_>,
        averages: &mut [f64],
    ) {
        for (average, (group, (first, second))) in
            averages.iter_mut().zip(self.rows(contexts, costs))
        {
            *average = second + theta[group] * (first - second);
        }
    }

    fn average_cost_slopes(
        &self,
        _theta: &[f64],
        contexts: &[f64],
        costs: Columns<'_>,
        mut slopes: ColumnsMut<'_>,
    ) {
        let slopes = slopes.as_mut_slice();
        slopes.fill(0.0);
        for (row, (group, (first, second))) in self.rows(contexts, costs).enumerate() {
            slopes[group * contexts.len() + row] = first - second;
        }
    }
}
