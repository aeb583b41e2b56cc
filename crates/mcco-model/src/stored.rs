//! A model that is known only by whole paths: the rows of a table, or draws with hidden names.

use mcco_engine::{Batch, Columns, ColumnsMut, Error, Nodes, Noise, can_pool, check_finite};
use mcco_formula::Chance;
use mcco_gradient::Sloped;
use mcco_guided::{Features, StoredPaths};

use crate::model::FormulaModel;
use crate::nest::{Stage, arguments};

impl StoredPaths for FormulaModel {
    fn problem(&self) -> &dyn Sloped {
        &self.nest
    }

    fn rows(&self) -> Option<usize> {
        self.statement.data.iter().flatten().flatten().next().map(|column| column.numbers.len())
    }

    fn known(&self, stage: usize) -> usize {
        let Stage { sampler, integrand, .. } = &self.nest.stages[stage];
        integrand.terms.1 + sampler.known.len()
    }

    fn inputs(
        &self,
        rows: &[u32],
        decision: &[f64],
        noise: &mut Noise,
    ) -> Result<Vec<Batch>, Error> {
        let mut all = Vec::new();
        let mut parents = Batch::zeros(rows.len(), 0);
        for (stage, Stage { sampler, integrand, .. }) in self.nest.stages.iter().enumerate() {
            let columns = self.statement.data.as_ref().map_or(&[][..], |data| &data[stage]);
            let mut observed = Batch::zeros(rows.len(), columns.len());
            for (out, column) in observed.view_mut().iter_mut().zip(columns) {
                out.iter_mut()
                    .zip(rows)
                    .for_each(|(out, &row)| *out = column.numbers[row as usize]);
            }
            let copied = if sampler.known.len() < sampler.width { sampler.known.len() } else { 0 };
            let mut inputs = Batch::zeros(rows.len(), integrand.terms.1 + copied + sampler.width);
            let (terms, rest) = inputs.view_mut().split(integrand.terms.1);
            let (mut copies, mut states) = rest.split(copied);
            let nodes = Nodes::new(stage, parents.view(), observed.view(), decision);
            let drawn =
                sampler.program.run(arguments(nodes), Chance::Noise(noise), states.view_mut());
            drawn.map_err(|cause| Error::call(stage)(cause.into()))?;
            let blamed = Nodes::new(stage, observed.view(), Columns::empty(rows.len()), decision);
            check_finite(blamed, "`draw`", states.view())?;
            self.nest.write(stage, states.view(), terms);
            for (copy, &column) in copies.iter_mut().zip(&sampler.known) {
                copy.copy_from_slice(states.view().column(column));
            }
            parents = states.view().into();
            all.push(inputs);
        }
        Ok(all)
    }

    fn jumps(&self) -> bool {
        let fitted = usize::from(can_pool(&self.nest))..self.nest.stages.len() - 1;
        fitted.into_iter().any(|stage| !self.nest.stages[stage].integrand.facts.continuous)
    }

    fn restrict(&self, stage: usize, fitted: ColumnsMut<'_>) {
        self.nest.restrict(stage, fitted);
    }
}
