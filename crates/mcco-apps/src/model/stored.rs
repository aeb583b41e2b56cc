//! A model whose paths are the rows of a table.

use mcco_estimate::engine::check_finite;
use mcco_estimate::{Columns, ColumnsMut, Error, Nodes, Oracle};
use mcco_formula::Chance;
use mcco_gradient::Sloped;
use mcco_guided::{Features, StoredPaths};
use mcco_oracle::Batch;

use super::FormulaModel;
use super::nest::arguments;

impl StoredPaths for FormulaModel {
    fn problem(&self) -> &dyn Sloped {
        &self.nest
    }

    fn rows(&self) -> usize {
        self.statement
            .data
            .iter()
            .flatten()
            .flatten()
            .next()
            .map_or(0, |column| column.numbers.len())
    }

    fn states(&self, rows: &[u32], decision: &[f64]) -> Result<Vec<Batch>, Error> {
        let (mut all, mut observed) = (Vec::<Batch>::new(), Batch::default());
        for (stage, columns) in self.statement.data.iter().flatten().enumerate() {
            for (out, column) in observed.reshape(rows.len(), columns.len()).iter_mut().zip(columns)
            {
                out.iter_mut()
                    .zip(rows)
                    .for_each(|(out, &row)| *out = column.numbers[row as usize]);
            }
            let (nodes, mut states) = (
                Nodes::new(
                    stage,
                    all.last().map_or(Columns::empty(rows.len()), Batch::view),
                    observed.view(),
                    decision,
                ),
                Batch::default(),
            );
            let out = states.reshape(rows.len(), self.nest.state_dim(stage));
            self.nest.stages[stage]
                .sampler
                .program
                .run(arguments(nodes), Chance::None, out)
                .map_err(|cause| Error::call(stage)(cause.into()))?;
            check_finite(
                Nodes::new(stage, nodes.inner, Columns::empty(rows.len()), decision),
                "`draw`",
                states.view(),
            )?;
            all.push(states);
        }
        Ok(all)
    }

    fn terms(&self, stage: usize, states: Columns<'_>) -> Batch {
        let mut terms = Batch::default();
        self.nest.write(
            stage,
            states,
            terms.reshape(states.rows(), self.nest.stages[stage].integrand.terms.1),
        );
        terms
    }

    fn restrict(&self, stage: usize, fitted: ColumnsMut<'_>) {
        self.nest.restrict(stage, fitted);
    }
}
