//! A model whose paths are the rows of a table.

use mcco_engine::{Batch, Columns, ColumnsMut, Error, Nodes, check_finite};
use mcco_formula::Chance;
use mcco_gradient::Sloped;
use mcco_guided::{Features, StoredPaths};

use crate::model::FormulaModel;
use crate::nest::{Stage, arguments};

impl StoredPaths for FormulaModel {
    fn problem(&self) -> &dyn Sloped {
        &self.nest
    }

    fn rows(&self) -> usize {
        let mut columns = self.statement.data.iter().flatten().flatten();
        columns.next().map_or(0, |column| column.numbers.len())
    }

    fn inputs(&self, rows: &[u32], decision: &[f64]) -> Result<Vec<Batch>, Error> {
        let mut all = Vec::new();
        let mut parents = Batch::zeros(rows.len(), 0);
        for (stage, columns) in self.statement.data.iter().flatten().enumerate() {
            let mut observed = Batch::zeros(rows.len(), columns.len());
            for (out, column) in observed.view_mut().iter_mut().zip(columns) {
                out.iter_mut()
                    .zip(rows)
                    .for_each(|(out, &row)| *out = column.numbers[row as usize]);
            }
            let Stage { sampler, integrand, .. } = &self.nest.stages[stage];
            let mut inputs = Batch::zeros(rows.len(), integrand.terms.1 + sampler.width);
            let (terms, mut states) = inputs.view_mut().split(integrand.terms.1);
            let nodes = Nodes::new(stage, parents.view(), observed.view(), decision);
            let drawn = sampler.program.run(arguments(nodes), Chance::None, states.view_mut());
            drawn.map_err(|cause| Error::call(stage)(cause.into()))?;
            let blamed = Nodes::new(stage, observed.view(), Columns::empty(rows.len()), decision);
            check_finite(blamed, "`draw`", states.view())?;
            self.nest.write(stage, states.view(), terms);
            parents = states.view().into();
            all.push(inputs);
        }
        Ok(all)
    }

    fn restrict(&self, stage: usize, fitted: ColumnsMut<'_>) {
        self.nest.restrict(stage, fitted);
    }
}
