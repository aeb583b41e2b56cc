//! What the scores of held draws add to a sweep.
//!
//! A score weighs how far a child's value lies from its parent's. A fan gives that for the fitted values, and
//! the path corrects it by what the later fans show the fit to miss.

use mcco_engine::{
    Batch, CallError, Calls, Columns, ColumnsMut, Draw, Error, Fan, FanSampler, Integrands, Nodes,
    Oracle, Problem, forward_integrands, with_scratch,
};
use mcco_simd::{add_products, add_scaled};

use crate::Guide;
use crate::paths::Paths;

/// The nodes of one stage, with their weights if they were picked by importance.
pub(crate) type Step<'a> = (Columns<'a>, &'a [f64]);

/// Scores are large in the tails, so their fans have at least so many members.
const NARROWEST: u32 = 16;

pub(super) fn fan_size(paths: &Paths<'_>) -> u32 {
    paths.guide.fan.unwrap_or(1).max(NARROWEST)
}

/// A problem in which one stage gives its scores, its values, and each score times the values.
struct Weighed<'a> {
    problem: &'a dyn Problem,
    stage: usize,
    scores: usize,
}

impl Integrands for Weighed<'_> {
    forward_integrands!(problem, but values);

    fn value_dim(&self, stage: usize) -> usize {
        let scores = if stage == self.stage { self.scores } else { 0 };
        scores + (1 + scores) * self.problem.value_dim(stage)
    }

    fn evaluate(&self, nodes: Nodes<'_>, out: ColumnsMut<'_>) -> Result<(), CallError> {
        let scores = nodes.states.split(nodes.states.width() - self.scores).1;
        let (mut copies, rest) = out.split(self.scores);
        copies.as_mut_slice().copy_from_slice(scores.as_slice());
        let (mut values, mut products) = rest.split(self.problem.value_dim(nodes.stage));
        self.problem.evaluate(nodes, values.view_mut())?;
        products.as_mut_slice().fill(0.0);
        for (entry, product) in products.iter_mut().enumerate() {
            let value = values.view().column(entry % values.width());
            add_products(product, scores.column(entry / values.width()), value);
        }
        Ok(())
    }
}

impl Problem for Weighed<'_> {
    fn oracle(&self) -> &dyn Oracle {
        self.problem.oracle()
    }
}

/// Goes up a batch of paths.
pub(crate) struct Scoring<'a, 'd> {
    paths: &'a Paths<'a>,
    draw: Draw<'d>,
    fans: FanSampler,
    /// What the fit misses below the node that is next, as its effect on the first stage's value.
    missed: Vec<f64>,
}

impl<'a, 'd> Scoring<'a, 'd> {
    pub fn new(paths: &'a Paths<'a>, draw: Draw<'d>, rows: usize) -> Self {
        Self { paths, draw, fans: FanSampler::default(), missed: vec![0.0; rows] }
    }

    /// Gives the effect of each of a stage's `count` scores. Its values have these `weights`, and the
    /// `guide` has `expected` their mean, unless the stage is the first.
    pub fn step(
        &mut self,
        (guide, calls): (&Guide, Calls<'_>),
        (parents, (states, importance)): (Nodes<'_>, Step<'_>),
        weights: Columns<'_>,
        count: usize,
    ) -> Result<Batch, Error> {
        let (stage, rows, dim) = (parents.stage, parents.rows(), weights.width());
        // A path that has ended, as at a barrier, needs no fan.
        let live = Vec::from_iter((0..rows).filter(|&row| weights.row(row).any(|own| own != 0.0)));
        let (means, totals) = self.fan((guide, calls), (parents, &live), count)?;
        let (scores, rest) = means.view().split(count);
        let (values, products) = rest.split(dim);
        let expected = if stage > 0 { parents.inner.into() } else { of_neighbours(values) };
        self.missed.iter_mut().zip(importance).for_each(|(own, weight)| *own *= weight);
        let mut effects = Batch::zeros(rows, count);
        let drawn = states.split(states.width() - count).1;
        with_scratch(rows, 1, |mut term| {
            let term = term.column(0);
            let mut add_excess = |sum: &mut [f64], entry: usize, mean: &[f64], share: &[f64]| {
                term.fill(0.0);
                add_products(term, expected.view().column(entry), share);
                add_scaled(term, -1.0, mean);
                term.iter_mut().for_each(|own| *own = -*own);
                add_products(sum, weights.column(entry), term);
            };
            for (score, effect) in effects.view_mut().iter_mut().enumerate() {
                add_products(effect, &self.missed, drawn.column(score));
                for entry in 0..dim {
                    add_excess(
                        effect,
                        entry,
                        products.column(score * dim + entry),
                        scores.column(score),
                    );
                }
            }
            for entry in 0..dim {
                add_excess(&mut self.missed, entry, values.column(entry), &totals);
            }
        });
        Ok(effects)
    }

    /// The means below the `live` parents, and the sums of their weights, which under a proposal are 1 only on average.
    fn fan(
        &mut self,
        (guide, calls): (&Guide, Calls<'_>),
        (parents, live): (Nodes<'_>, &[usize]),
        scores: usize,
    ) -> Result<(Batch, Vec<f64>), Error> {
        let (stage, features) = (parents.stage, self.paths.featured.features);
        let weighed = Weighed { problem: calls.problem, stage, scores };
        let fan = Fan {
            calls: Calls { problem: &weighed, at: calls.at },
            stage,
            size: fan_size(self.paths),
            draws: self.paths.draws[stage],
            proposal: &self.paths.guide.proposal,
            fitted: &|states, fitted| guide.stages[stage].write(features, stage, states, fitted),
            anchor: guide.stages.get(stage).map_or(&[], |fit| &fit.anchor),
            goes_on: false,
            further: 0,
        };
        let mut all = Batch::zeros(parents.rows(), weighed.value_dim(stage));
        let mut totals = vec![1.0; parents.rows()];
        if !live.is_empty() {
            let mut states = Batch::zeros(live.len(), parents.states.width());
            for (own, column) in states.view_mut().iter_mut().zip(parents.states.iter()) {
                own.iter_mut().zip(live).for_each(|(own, &row)| *own = column[row]);
            }
            let mut means = Batch::zeros(live.len(), weighed.value_dim(stage));
            self.fans.draw(fan, states.view(), &mut self.draw, means.view_mut())?;
            let scatter = |column: &mut [f64], own: &[f64]| {
                own.iter().zip(live).for_each(|(own, &row)| column[row] = *own)
            };
            all.view_mut()
                .iter_mut()
                .zip(means.view().iter())
                .for_each(|(column, own)| scatter(column, own));
            scatter(&mut totals, &self.fans.totals);
        }
        Ok((all, totals))
    }
}

/// Each row's stand-in for its expected mean, which must not depend on its own noise: the mean of the next row.
fn of_neighbours(means: Columns<'_>) -> Batch {
    let mut shifted = Batch::from(means);
    for column in shifted.view_mut().iter_mut() {
        match column {
            [only] => *only = 0.0,
            _ => column.rotate_left(1),
        }
    }
    shifted
}
