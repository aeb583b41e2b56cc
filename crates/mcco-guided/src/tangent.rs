//! An integrand's tangent at the fitted value, and what it leaves out.

use mcco_estimate::engine::{Calls, Linearization, check_finite, with_scratch};
use mcco_estimate::{Columns, ColumnsMut, Error, Nodes};
use mcco_gradient::Sloped;
use mcco_oracle::Batch;

use crate::guide::StageFit;
use crate::{Features, Guide};

/// A problem with its features.
#[derive(Clone, Copy)]
pub(crate) struct Terrain<'a> {
    pub problem: &'a dyn Sloped,
    pub features: &'a dyn Features,
}

/// The tangents at a batch of nodes: offsets + slopes·inner.
pub(crate) struct Tangent<'a> {
    calls: Calls<'a>,
    features: &'a dyn Features,
    fit: &'a StageFit,
    stage: usize,
    states: Columns<'a>,
    fitted: Batch,
    offsets: Batch,
    pub slopes: Batch,
}

/// Adds `sign`·slopes·inner to each row of `out`.
fn add_products(mut out: ColumnsMut<'_>, sign: f64, slopes: Columns<'_>, inner: Columns<'_>) {
    mcco_simd::vectorized! {
        for (entry, slopes) in slopes.iter().enumerate() {
            let products = slopes.iter().zip(inner.column(entry % inner.width()));
            for (total, (slope, inner)) in out.column(entry / inner.width()).iter_mut().zip(products) {
                *total += sign * slope * inner;
            }
        }
    }
}

impl<'a> Terrain<'a> {
    fn write_tangent(
        &self,
        nodes: Nodes<'_>,
        mut offsets: ColumnsMut<'_>,
        mut slopes: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        self.problem
            .slopes(nodes, offsets.view_mut(), slopes.view_mut())
            .map_err(Error::call(nodes.stage))?;
        add_products(offsets.view_mut(), -1.0, slopes.view(), nodes.inner);
        // A slope that is not finite spoils its offset, so one check finds both.
        check_finite(nodes, "integrand or its slope, at the fitted value,", offsets.view())
    }

    pub fn tangent(
        &self,
        fit: &'a StageFit,
        stage: usize,
        states: Columns<'a>,
        at: &'a [f64],
    ) -> Result<Tangent<'a>, Error> {
        let (rows, outputs, inputs) =
            (states.rows(), self.problem.value_dim(stage), fit.spreads.len());
        let [mut fitted, mut offsets, mut slopes] = <[Batch; 3]>::default();
        fit.write(self.features, stage, states, fitted.reshape(rows, inputs));
        self.write_tangent(
            Nodes::new(stage, states, fitted.view(), at),
            offsets.reshape(rows, outputs),
            slopes.reshape(rows, outputs * inputs),
        )?;
        Ok(Tangent {
            calls: Calls { problem: self.problem, at },
            features: self.features,
            fit,
            stage,
            states,
            fitted,
            offsets,
            slopes,
        })
    }
}

impl Tangent<'_> {
    /// The tangent's value at these inner values.
    pub fn at(&self, inner: Columns<'_>) -> Batch {
        let mut values = Batch::from(self.offsets.view());
        add_products(values.view_mut(), 1.0, self.slopes.view(), inner);
        values
    }

    /// The integrand less its tangent, at these inner values. It is not finite outside the domain.
    pub fn remainder(&self, inner: Columns<'_>) -> Result<Batch, Error> {
        let mut values = Batch::from(self.offsets.view());
        self.calls.evaluate_unchecked(self.stage, self.states, inner, values.view_mut())?;
        mcco_simd::add_scaled(
            values.view_mut().as_mut_slice(),
            -1.0,
            self.at(inner).view().as_slice(),
        );
        Ok(values)
    }

    /// What each node would lose if its fit were off by `size` times the spread of a path, with the
    /// values counted by `weights` or else equally. It is large near a kink and 0 far from one.
    pub fn exposure(&self, size: f64, weights: Option<Columns<'_>>) -> Result<Vec<f64>, Error> {
        let mut exposure = vec![0.0; self.states.rows()];
        for direction in [-size, size] {
            let mut moved = Batch::from(self.fitted.view());
            for (j, (column, spread)) in
                moved.view_mut().iter_mut().zip(&self.fit.spreads).enumerate()
            {
                // Signs vary, since moving all values alike would never cross a minimum's kink.
                let flips = |row: u32| (row.wrapping_mul(0x9e37_79b9) >> (31 - j % 24)) & 1;
                column.iter_mut().zip(0..).for_each(|(x, row)| {
                    *x += direction * spread * f64::from(1 - 2 * flips(row) as i32)
                });
            }
            self.features.restrict(self.stage, moved.view_mut());
            for (i, losses) in self.remainder(moved.view())?.view().iter().enumerate() {
                for (row, (total, loss)) in exposure.iter_mut().zip(losses).enumerate() {
                    let loss = (loss * weights.map_or(1.0, |weights| weights.column(i)[row])).abs();
                    *total += if loss.is_finite() { loss } else { 0.0 };
                }
            }
        }
        Ok(exposure)
    }
}

/// The problem with every integrand replaced by its tangent at the guide.
pub(crate) struct Linearized<'a> {
    pub terrain: Terrain<'a>,
    pub guide: Guide,
}

impl Linearization for Linearized<'_> {
    fn linearize(
        &self,
        stage: usize,
        states: Columns<'_>,
        at: &[f64],
        offsets: ColumnsMut<'_>,
        slopes: ColumnsMut<'_>,
    ) -> Result<(), Error> {
        let fit = &self.guide.stages[stage];
        with_scratch(states.rows(), fit.spreads.len(), |mut fitted| {
            fit.write(self.terrain.features, stage, states, fitted.view_mut());
            self.terrain.write_tangent(
                Nodes::new(stage, states, fitted.view(), at),
                offsets,
                slopes,
            )
        })
    }
}
