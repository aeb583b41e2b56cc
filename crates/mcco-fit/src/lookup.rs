//! A table of values, for inputs that take only a few.

use std::cmp::Ordering;

use mcco_oracle::{Columns, ColumnsMut};
use serde::{Deserialize, Serialize};

use crate::{Fit, Rows, Workers};

/// The mean targets of each distinct row of inputs. A row that was not seen gets those of a neighbour.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Lookup {
    /// In lexical order.
    #[serde(rename = "states")]
    inputs: Vec<Vec<f64>>,
    values: Vec<Vec<f64>>,
}

/// Orders two rows by their first entry that differs.
pub fn lexical_order(left: &[f64], right: impl Iterator<Item = f64>) -> Ordering {
    let mut orders = left.iter().zip(right).map(|(left, right)| left.total_cmp(&right));
    orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
}

impl Lookup {
    /// The targets of a row that was seen.
    pub fn get(&self, inputs: &[f64]) -> Option<&[f64]> {
        let place = self.inputs.binary_search_by(|own| lexical_order(own, inputs.iter().copied()));
        place.ok().map(|place| &self.values[place][..])
    }
}

impl Fit for Lookup {
    type Options<'a> = ();

    fn train<W: Workers>(parts: &[Rows<'_>], (): (), _: &mut W) -> Result<Self, W::Error> {
        let mut rows: Vec<(Vec<f64>, Vec<f64>, f64)> = Vec::new();
        for Rows { inputs, targets, weights } in parts {
            let weighted = weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0);
            for (i, &weight) in weighted {
                rows.push((inputs.row(i).collect(), targets.row(i).collect(), weight));
            }
        }
        rows.sort_by(|left, right| lexical_order(&left.0, right.0.iter().copied()));
        rows.dedup_by(|(inputs, targets, weight), (kept, means, total)| {
            let is_same = lexical_order(kept, inputs.iter().copied()).is_eq();
            if is_same {
                *total += *weight;
                for (mean, target) in means.iter_mut().zip(targets) {
                    *mean += (*target - *mean) * *weight / *total;
                }
            }
            is_same
        });
        let (inputs, values) = rows.into_iter().map(|(inputs, means, _)| (inputs, means)).unzip();
        Ok(Self { inputs, values })
    }

    fn predict(&self, inputs: Columns<'_>, mut targets: ColumnsMut<'_>) {
        for row in 0..inputs.rows() {
            let place =
                self.inputs.partition_point(|own| lexical_order(own, inputs.row(row)).is_lt());
            targets.set_row(row, self.values[place.min(self.values.len() - 1)].iter().copied());
        }
    }
}
