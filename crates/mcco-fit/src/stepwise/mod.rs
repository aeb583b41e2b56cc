//! A regression on terms that were chosen one at a time.
//!
//! A term is a product of inputs and of rounded corners in them, much as in Friedman's adaptive splines.
//! Noisy targets need that: a full basis would fit their noise, and a linear one would miss interactions.

mod cells;
mod factor;
mod search;

use mcco_oracle::{Batch, Columns, ColumnsMut, with_scratch};
use mcco_simd::{add_gram, add_scaled};

use crate::equations::Equations;
use crate::ranges::range_of;
use crate::{Fit, Rows, Workers};
use cells::Cells;
use factor::Term;
use search::Search;

/// How many terms a fit takes.
#[non_exhaustive]
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Richness {
    /// Only terms that chance would hardly have offered.
    Sure,
    /// Half as many again, and three more.
    Lavish,
}

/// A fit to rows that are in a random order.
pub struct Stepwise {
    terms: Vec<Term>,
    /// For each target, the coefficient of each term, and the range of the target.
    targets: Vec<(Vec<f64>, [f64; 2])>,
    cells: Option<Cells>,
}

/// Multiplies each column by its term.
fn expand(terms: &[Term], inputs: Columns<'_>, mut out: ColumnsMut<'_>) {
    for (term, column) in terms.iter().zip(out.iter_mut()) {
        term.iter().for_each(|factor| factor.multiply(inputs.column(factor.input), column));
    }
}

impl Fit for Stepwise {
    type Options<'a> = Richness;

    fn train<W: Workers>(
        parts: &[Rows<'_>],
        richness: Richness,
        workers: &mut W,
    ) -> Result<Self, W::Error> {
        let (terms, cells) = Search::new(parts).run(richness, workers)?;
        let width = terms.len() + parts[0].targets.width();
        let mut equations = Equations::new(terms.len(), width - terms.len());
        let mut padded = Batch::default();
        for Rows { inputs, targets, weights } in parts {
            // The kernel takes whole vectors, and rows without weight add nothing.
            let mut roots = Vec::from_iter(weights.iter().map(|weight| weight.sqrt()));
            roots.resize(weights.len().next_multiple_of(8), 0.0);
            let mut all = padded.reshape(roots.len(), width);
            all.iter_mut().for_each(|column| column.copy_from_slice(&roots));
            let (expanded, mut weighted) = all.view_mut().split(terms.len());
            expand(&terms, *inputs, expanded);
            for (column, targets) in weighted.iter_mut().zip(targets.iter()) {
                column.iter_mut().zip(targets).for_each(|(root, target)| *root *= target);
            }
            add_gram(all.as_mut_slice(), width, terms.len(), &mut equations.entries);
        }
        equations.eliminate(terms.len(), 1e-13);
        let target = |target| {
            let range = range_of(parts.iter().map(|part| part.targets.column(target)));
            (equations.solution(terms.len(), target), range)
        };
        let targets = (0..width - terms.len()).map(target).collect();
        let smooth = Self { targets, terms, cells: None };
        let fitted = |part: &Rows<'_>| {
            let mut fitted = Batch::zeros(part.inputs.rows(), part.targets.width());
            smooth.predict(part.inputs, fitted.view_mut());
            fitted
        };
        let cells =
            cells.map(|trial| Search::finer_cells(parts, fitted, richness).unwrap_or(trial));
        Ok(Self { cells, ..smooth })
    }

    fn predict(&self, inputs: Columns<'_>, mut fitted: ColumnsMut<'_>) {
        with_scratch(fitted.rows(), self.terms.len(), |mut terms| {
            terms.as_mut_slice().fill(1.0);
            expand(&self.terms, inputs, terms.view_mut());
            for (column, (coefficients, _)) in fitted.iter_mut().zip(&self.targets) {
                column.fill(0.0);
                for (term, &coefficient) in terms.view().iter().zip(coefficients) {
                    add_scaled(column, coefficient, term);
                }
            }
        });
        if let Some(cells) = &self.cells {
            cells.add(inputs, fitted.view_mut());
        }
        for (column, (_, [low, high])) in fitted.iter_mut().zip(&self.targets) {
            column.iter_mut().for_each(|value| *value = value.clamp(*low, *high));
        }
    }
}
