//! A regulator as the commands see it.

use mcco_commands::{
    Act, Cell, PolicyKind, PolicyTable, Runnable, Situation, Tabulate, visited_states,
};
use mcco_engine::{Batch, Columns, Error, InvalidInput, Oracle, Problem};
use mcco_gradient::Sloped;
use mcco_guided::{Coordinates, Guide};
use mcco_oracle::StartingAt;
use mcco_simd::{add_scaled, dot, sum};

use super::Lqr;
use crate::lqr::endless::gain_columns;

impl<O: Oracle> Lqr<O> {
    /// For each action, its gain on each coordinate of the disturbance, and then its constant. They are
    /// the slopes of the fitted v across the middle of the `visited` states.
    fn foresight(
        &self,
        guide: &Guide,
        stage: usize,
        visited: Columns<'_>,
    ) -> Result<Vec<Vec<f64>>, InvalidInput> {
        let width = visited.width();
        let count = visited.rows() as f64;
        let center: Vec<f64> = visited.iter().map(|column| sum(column) / count).collect();
        let step = |(column, center): (&[f64], &f64)| {
            column.iter().map(|x| (x - center).abs()).sum::<f64>() / count
        };
        let (steps, mut points): (Vec<f64>, _) =
            (visited.iter().zip(&center).map(step).collect(), Batch::default());
        points.reshape(2 * width + 1, width).fill_rows(&center);
        for (j, (column, step)) in points.view_mut().iter_mut().zip(&steps).enumerate() {
            add_scaled(&mut column[2 * j..][..2], *step, &[-1.0, 1.0]);
        }
        let fitted = guide.continuations(&Coordinates, stage, points.view())?;
        let matrix = &self.stages[stage].action[1];
        let mut actions = Batch::default();
        actions.reshape(2 * width + 1, matrix.nrows()).as_mut_slice().fill(0.0);
        actions.view_mut().add_product(matrix, fitted.view().split(self.dim()).0);
        let gains = |column: &[f64]| {
            let slope = |(pair, step): (&[f64], &f64)| {
                if pair[1] == pair[0] { 0.0 } else { (pair[1] - pair[0]) / (2.0 * step) }
            };
            let mut gains: Vec<f64> = column.chunks_exact(2).zip(&steps).map(slope).collect();
            gains.push(column[2 * width] - dot(&gains, &center));
            gains
        };
        Ok(actions.view().iter().map(gains).collect())
    }
}

impl<O: Oracle> Runnable for Lqr<O> {
    mcco_commands::is_itself!(sloped: dyn Sloped; act, tabulate);

    fn first_step(&self, state: &[f64]) -> Result<Box<dyn Problem + '_>, InvalidInput> {
        Ok(Box::new(self.first_action(state)?))
    }
}

impl<O: Oracle> Act for Lqr<O> {
    /// The system's state comes before the oracle's. At the first stage the two are one.
    fn situation(&self, stage: usize, state: &[f64]) -> Result<Situation<'_>, InvalidInput> {
        let dim = self.dim();
        let noise_dim = self.oracle.state_dim(stage);
        if stage + 1 == self.stages.len() {
            let allowed = "before the last, which has no action";
            return Err(InvalidInput::new("stage", stage + 1, allowed));
        }
        let noise = match state.len() == dim + noise_dim {
            true => &state[dim..],
            false if stage == 0 => state,
            false => {
                let need = format!("{dim} for the state and then {noise_dim} for the disturbance");
                let complaint =
                    format!("has {} numbers, but after stage 1 needs {need}", state.len());
                return Err(InvalidInput::because("state", complaint));
            }
        };
        mcco_oracle::check::all_finite("state", state)?;
        let oracle = StartingAt::from_stage(&self.oracle as &dyn Oracle, stage, noise)?;
        let stages = self.stages[stage..].to_vec();
        let acts_at = Some(state[..dim].to_vec());
        Ok(Situation::new(Lqr { oracle, stages, acts_at }, |_| None))
    }
}

impl<O: Oracle> Tabulate for Lqr<O> {
    fn policy(&self, guide: &Guide, at: &[f64]) -> Result<PolicyTable, Error> {
        let paths = visited_states(self, at)?;
        let mut rows = Vec::new();
        for (stage, matrices) in self.stages.iter().enumerate().take(self.stages.len() - 1) {
            for (action, gains) in
                self.foresight(guide, stage, paths[stage].view())?.into_iter().enumerate()
            {
                let feedback = matrices.action[0].row(action);
                let gains = feedback.iter().copied().chain(gains).map(Cell::Number);
                let head = [stage + 1, action + 1].map(|number| Cell::Whole(number as u64));
                rows.push(head.into_iter().chain(gains).collect());
            }
        }
        let columns = gain_columns(self.dim(), self.oracle.state_dim(0));
        Ok(PolicyTable::new(PolicyKind::Gains, columns, rows))
    }
}
