//! A regression on terms that were chosen one at a time.
//!
//! A term is a product of inputs and of rounded corners in them, much as in Friedman's adaptive splines.
//! Noisy targets need that: a full basis would fit their noise, and a linear one would miss interactions.

use mcco_estimate::engine::{Guard, with_scratch};
use mcco_estimate::{Columns, ColumnsMut, Error};
use mcco_oracle::Batch;
use mcco_simd::{add_gram, add_scaled, vectorized};

use super::cells::Cells;
use super::search::{Richness, Search};
use crate::fit::Equations;

/// An input, held to the range of the training rows and standardised, or a corner in that.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Factor {
    pub input: usize,
    pub range: [f64; 2],
    pub center: f64,
    pub scale: f64,
    pub is_corner: bool,
}

impl Factor {
    pub fn multiply(self, input: &[f64], out: &mut [f64]) {
        let (Self { range: [low, high], center, is_corner, .. }, inverse) =
            (self, 1.0 / self.scale);
        vectorized! {
            for (out, &x) in out.iter_mut().zip(input) {
                let raised = if x < low { low } else { x };
                let own = (if raised > high { high } else { raised } - center) * inverse;
                // Single precision is several times as fast, and only makes the corner another.
                *out *= if is_corner { f64::from((own.mul_add(own, 1.0) as f32).sqrt()) } else { own };
            }
        }
    }
}

/// Some rows: each input's column, and the targets.
pub(super) type Part<'a> = (Vec<&'a [f64]>, Columns<'a>);

pub(super) struct Fit {
    terms: Vec<Vec<Factor>>,
    /// For each target, the coefficient of each term, and the range of the target.
    targets: Vec<(Vec<f64>, [f64; 2])>,
    cells: Option<Cells>,
}

pub(super) fn range_of<'a>(columns: impl Iterator<Item = &'a [f64]>) -> [f64; 2] {
    columns.flatten().fold([f64::MAX, f64::MIN], |[low, high], &x| {
        [if x < low { x } else { low }, if x > high { x } else { high }]
    })
}

fn expand(terms: &[Vec<Factor>], inputs: &[&[f64]], mut out: ColumnsMut<'_>) {
    for (term, column) in terms.iter().zip(out.iter_mut()) {
        column.fill(1.0);
        term.iter().for_each(|factor| factor.multiply(inputs[factor.input], column));
    }
}

impl Fit {
    /// The rows must be in a random order.
    pub fn new(
        parts: &[Part<'_>],
        richness: Richness,
        guard: &mut Guard<'_>,
    ) -> Result<Self, Error> {
        let ((terms, cells), targets) =
            (Search::new(parts).run(richness, guard)?, parts[0].1.width());
        let mut equations = Equations::new(terms.len(), targets);
        let [mut expanded, mut padded] = <[Batch; 2]>::default();
        for (inputs, own) in parts {
            expand(&terms, inputs, expanded.reshape(own.rows(), terms.len()));
            // The kernel takes whole vectors, and rows of zeros add nothing.
            let mut all = padded.reshape(own.rows().next_multiple_of(8), terms.len() + targets);
            for (column, source) in all.iter_mut().zip(expanded.view().iter().chain(own.iter())) {
                let (head, tail) = column.split_at_mut(source.len());
                head.copy_from_slice(source);
                tail.fill(0.0);
            }
            add_gram(
                all.as_mut_slice(),
                terms.len() + targets,
                terms.len(),
                &mut equations.entries,
            );
        }
        equations.eliminate(terms.len(), 1e-13);
        let target = |target| {
            (
                equations.solution(terms.len(), target),
                range_of(parts.iter().map(|(_, own)| own.column(target))),
            )
        };
        Ok(Self { targets: (0..targets).map(target).collect(), terms, cells })
    }

    pub fn write(&self, inputs: &[&[f64]], mut fitted: ColumnsMut<'_>) {
        with_scratch(fitted.rows(), self.terms.len(), |mut terms| {
            expand(&self.terms, inputs, terms.view_mut());
            for (column, (coefficients, _)) in fitted.iter_mut().zip(&self.targets) {
                column.fill(0.0);
                terms
                    .view()
                    .iter()
                    .zip(coefficients)
                    .for_each(|(term, &coefficient)| add_scaled(column, coefficient, term));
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
